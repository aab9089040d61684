"""What a report says of the best long-term control rules."""

import pandas as pd

from offtake.advice.decision import AdviceResult, BestRules
from offtake.common.words import chance, number, percent
from offtake.reports import content, phrases, risk
from offtake.reports.content import Chart, Grid, Layer, Panel, Topic, Yearly
from offtake.reports.vocabulary import Vocabulary


def rules_topic(advice_result: AdviceResult, words: Vocabulary, assumptions: str) -> Topic:
    found = advice_result.best_rules
    assert found is not None
    options, best = found.options, found.best
    text = [
        f"Each rule was followed for {options.years} years. {assumptions} Yield is the mean "
        f"harvest. Utility is the mean of the harvest to the power {options.utility_power:g}, "
        "which counts lean years more. These are long-run results, and not this year's advice."
    ]
    if options.max_p_crash is not None:
        met = "The search kept to" if best else "No rule, not even closure, met"
        text.append(f"{met} the limit of a {percent(options.max_p_crash)} chance of a crash.")
    rows = [
        [
            name,
            found.rules[name],
            number(row["mean_harvest"]),
            number(row["utility"] ** (1 / options.utility_power)),
            chance(row["p_crash"], options.max_p_crash),
            f"{row['p_closure']:.0%}",
        ]
        for name, row in found.trial.values().iterrows()
    ]
    header = ["", "Rule", "Mean harvest", "Steady harvest of equal utility", "Chance of a crash"]
    caption = (
        "Scored on draws and random numbers that the search did not see. A rising rate takes "
        f"nothing below its number of {words.abundance}, and nears its rate far above it. A crash "
        f"is {phrases.crash(advice_result, words)} at any time."
    )
    fans = risk.fans(found.trial, words, "long-term-projections")
    charts = [_trade_off(found.tried, best, words), fans]
    if panels := [
        Panel(f"Harvest ({words.unit})", [band], title=name)
        for name, band in _harvests(found).items()
    ]:
        caption = "Each year's harvest under each rule: the median, with 50% and 95% bands."
        charts.append(Chart("long-term-harvests", caption, panels, share_y=True))
    grid = Grid(caption, [*header, "Years closed"], rows)
    return Topic("The best long-term rules", text, [grid], charts, is_advice=True)


def _harvests(found: BestRules) -> dict[str, Layer]:
    outcomes = found.trial.outcomes
    return {
        name: content.band(outcomes["year"][:-1], path[:-1].T, colour=1)
        for name, path in zip(found.trial.policies[1:], outcomes["harvest"].values[1:], strict=True)
    }


def harvest_series(found: BestRules) -> list[Yearly]:
    each = _harvests(found).items()
    return [
        row for name, band in each for row in content.yearly(band, "harvest", "long term", name)
    ]


def _trade_off(tried: pd.DataFrame, best: list[tuple[float, float]], words: Vocabulary) -> Chart:
    constant = tried.index.get_level_values("threshold") == 0
    kinds = {"Threshold rules": tried[~constant], "Constant rates": tried[constant]}
    harvest, panels = f"Mean yearly harvest ({words.unit})", []
    for column, label in {"crashed": "Chance of a crash", "closed": "Years closed"}.items():
        layers = [
            content.points(rules["harvest"], rules[column], label=name, colour=colour)
            for (name, rules), colour in zip(kinds.items(), (5, 2), strict=True)
        ]
        layers += [
            content.marked(tried["harvest"][at], tried[column][at], "" if order else "Best")
            for order, at in enumerate(best)
        ]
        panels.append(Panel(label, layers, harvest, y_scale="percent"))
    rates = tried[constant].sort_index().droplevel("threshold")["harvest"]
    rates = rates[rates.index <= 4 * max(rates.idxmax(), 0.01)]
    curve = [content.line(rates.index, rates, colour=2)]
    panels.append(Panel(harvest, curve, "Constant harvest rate", x_percent=True))
    caption = "Every rule that the search tried: its harvest against its risk and its closures."
    return Chart("control-rules", caption, panels, 3)
