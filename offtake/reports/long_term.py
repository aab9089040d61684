"""The best long-term control rules, scored on fresh random numbers, and their report."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from offtake.projections.dynamics import Dynamics
from offtake.projections.metrics import by_policy, summarise
from offtake.projections.policies import NoHarvest, Rule
from offtake.projections.rules import RuleSearch, Search, rule_at
from offtake.projections.settings import ProjectionSettings
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Grid, Panel, Topic
from offtake.reports.risk import Comparison, Vocabulary
from offtake.words import chance, number, percent

GROUP = "long term"
_SCORED = 3
"""Times as many trajectories score the chosen rules as searched for them."""


def control_rules(
    dynamics: Callable[[xr.Dataset, int], Dynamics],
    draws: xr.Dataset,
    options: RuleSearch,
    settings: ProjectionSettings,
    seed: int,
    words: Vocabulary,
    assumptions: str,
) -> Findings:
    """`dynamics` makes the long-term world from some draws and a number of trajectories."""
    if not options.search:
        return Findings()
    # A rule is chosen on half of the draws, and scored on the other half.
    first, second = (draws.isel(draw=slice(half, None, 2)) for half in (0, 1))
    search = Search(dynamics(first, options.trajectories), options, settings, seed)
    best = {f"Best {kind} for {goal}": at for (kind, goal), at in search.best().items()}
    rules: list[Rule] = [NoHarvest()]
    rules += [rule_at(*at).model_copy(update={"name": name}) for name, at in best.items()]
    fresh = dynamics(second, _SCORED * options.trajectories)
    outcomes = options.run(fresh, rules, settings, [seed, 2], paths=True)
    comparison = Comparison(outcomes, settings, words)
    scenarios = summarise(outcomes, GROUP)
    values = by_policy(scenarios, GROUP)
    findings = Findings(scenarios=list(scenarios.itertuples(index=False, name=None)))
    for name, point in best.items():
        pairs = zip(("rule_threshold", "rule_rate"), point, strict=True)
        findings.scenarios += [(name, GROUP, key, value, np.nan) for key, value in pairs]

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
            rule.label,
            rule.describe(),
            number(row["mean_harvest"]),
            number(row["utility"] ** (1 / options.utility_power)),
            chance(row["p_crash"]),
            f"{row['p_closure']:.0%}",
        ]
        for rule, (_, row) in zip(rules, values.iterrows(), strict=True)
    ]
    header = ["", "Rule", "Mean harvest", "Steady harvest of equal utility", "Chance of a crash"]
    caption = (
        "Scored on draws and random numbers that the search did not see. A surplus rule takes "
        f"nothing below its number of {words.abundance}, and nears its rate far above it. A crash "
        f"is {comparison.crash()} at any time."
    )
    fans = comparison.fans(None, "long-term-projections")
    charts = [_trade_off(search.tried, [*best.values()], words), fans]
    grid = Grid(caption, [*header, "Years closed"], rows)
    findings.topics = [Topic("The best long-term rules", text, [grid], charts, is_advice=True)]
    return findings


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
            content.marked(tried["harvest"][at], tried[column][at], "Best" * (not order))
            for order, at in enumerate(best)
        ]
        panels.append(Panel(label, layers, harvest, y_scale="percent"))
    rates = tried[constant].sort_index().droplevel("threshold")["harvest"]
    rates = rates[rates.index <= 4 * max(rates.idxmax(), 0.01)]
    curve = [content.line(rates.index, rates, colour=2)]
    panels.append(Panel(harvest, curve, "Constant harvest rate", x_percent=True))
    caption = "Every rule that the search tried: its harvest against its risk and its closures."
    return Chart("control-rules", caption, panels, 3)
