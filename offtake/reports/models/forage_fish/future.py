"""What fishing risks for the stock and the seabirds, and what each rule buys."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from offtake.advice.decision import AdviceResult, Trial
from offtake.common.notes import Note, caution, grave, routine
from offtake.common.words import chance, listed, number
from offtake.draws.fit import Fit
from offtake.models.forage_fish.dynamics import measures
from offtake.models.forage_fish.settings import Projection, Settings
from offtake.projections.population import Role
from offtake.reports import content, grids, phrases
from offtake.reports.content import Chart, Findings, Grid, Panel, Topic
from offtake.reports.models.forage_fish.past import past_poor_years, threshold
from offtake.reports.outlook import outlook
from offtake.reports.vocabulary import Vocabulary

WORDS = Vocabulary(
    "spawning biomass",
    "the biomass open to the fishery",
    "tonnes",
    settles={"growth": "recruitment measured at a low stock"},
    closed="no fishing",
    worlds="worlds",
)
_CHANGES = {"mean_recruits": "Recruits", "mean_ssb": "SSB", "mean_harvest": "Catch"}


def findings(fit: Fit, settings: Settings, advised: list[AdviceResult]) -> Findings:
    if not advised:
        more = "For advice on fishing, add [data.stock] and [data.ages]."
        return Findings([threshold(fit.draws, settings), *past_poor_years(fit, None), more])
    [advice_result] = advised
    options = advice_result.settings
    words = replace(WORDS, timeless=bool(options.burn_in_years))
    found = outlook(advised, words)
    worlds = [trial for trial in advice_result.trials if trial.role is not Role.RECENT]
    levels = [f"F_{name}" for name in advice_result.background["level"].values]
    values = pd.concat({trial.world: trial.values().loc[levels] for trial in worlds})
    found.decision = [_rules(advice_result)]
    found.cautions += _cautions(settings, fit, advice_result, values)
    tables = [
        _grid(values, "_uncrashed", "Means and sds leave out the runs that crashed.", options),
        _grid(values, "", "The same, with the runs that crashed", options, folded=True),
    ]
    charts = [_changes(values), *_poor_years(worlds, levels)]
    text = past_poor_years(fit, options.prey_threshold)
    found.topics.append(Topic("Each level of fishing, in each world", text, tables, charts))
    return found


def _cautions(
    settings: Settings, fit: Fit, advice_result: AdviceResult, values: pd.DataFrame
) -> Iterator[Note]:
    options, background = advice_result.settings, advice_result.background
    yield routine(
        "unfished_level",
        f"Unfished, spawning biomass is about {number(float(background['unfished']))} t.",
    )
    poor = advice_result.trials[0].values().get("poor_years")
    if settings.curve == "ricker" and poor is not None and poor.iloc[0] > poor.min():
        yield caution(
            "ricker_right_side",
            "Some rules give the birds fewer poor years than no harvest does. On a Ricker curve a "
            "large stock has fewer recruits, so this rests on the curve's right side. Try "
            'curve = "beverton_holt" before relying on it.',
        )
    if options.burn_in_years:
        yield grave(
            "long_run_only",
            "Each run starts from the long-run level of its own rule, and not from today's. This "
            "compares ways of fishing, and does not set this year's catch.",
        )
    if fit.draws["recruitment_autocorrelation"].any():
        yield caution(
            "fitted_autocorrelation",
            "Every world keeps the fitted autocorrelation of recruitment, even 'independent'.",
        )
    if "poor_years" in values and fit.data["recruit_lag"] and 0 in settings.prey_ages:
        yield caution("no_age_0", "The ages start at 1, so age 0 is not counted as prey.")
    if "prey_biomass" in fit.data:
        seen, simulated = float(fit.data["prey_biomass"].mean()), values["mean_prey"].iloc[0]
        if not seen / 2 < simulated < 2 * seen:
            yield caution(
                "prey_mismatch",
                f"Prey averages {number(simulated)} t in the trials, and {number(seen)} t in the "
                "seabirds' table. Unless they measure the same ages, the poor years are wrong.",
            )
    if closed := [f"F_{name}" for name, f in background["f"].to_series().items() if not f]:
        yield caution(
            "no_replacement",
            f"{listed(closed)}: even unfished, such years do not replace the stock, so f is 0.",
        )


def _grid(
    values: pd.DataFrame, end: str, caption: str, options: Projection, folded: bool = False
) -> Grid:
    columns = {
        "Recruits (millions)": "mean_recruits",
        "SSB (t)": "mean_ssb",
        "Catch (t)": "mean_harvest",
    }
    rows = []
    for (world, level), row in values.iterrows():
        scaled = row.mask(row.index.str.contains("recruits"), row / 1e6)
        cells = [
            " ± ".join(number(scaled[key]) for key in (name + end, f"{name}{end}_sd") if key in row)
            for name in columns.values()
        ]
        rows.append(
            [
                f"{level}, {world}",
                chance(row["p_crash"], options.max_p_crash),
                *cells,
                *_birds(row, end),
            ]
        )
    header = ["World and fishing", "Chance of a crash", *columns, *_bird_header(values, options)]
    return Grid(caption, header, rows, folded=folded)


def _bird_header(values: pd.DataFrame, options: Projection) -> list[str]:
    names = [f"Poor years in {options.years}", f"Chance of {options.poor_run_years} running"]
    return names if "poor_years" in values else []


def _birds(row: pd.Series, end: str = "") -> list[str]:
    if pd.isna(row.get(f"poor_years{end}")):
        return ["–", "–"] if "poor_years" in row else []
    return [f"{row[f'poor_years{end}']:.1f}", chance(row[f"p_poor_run{end}"])]


def _changes(values: pd.DataFrame) -> Chart:
    worlds = values.index.unique(0)
    means = values.reindex(columns=[f"{name}_uncrashed" for name in _CHANGES])
    level = "F_med" if "F_med" in means.index.unique(1) else means.index[0][1]
    change = 100 * (means / means.loc[worlds[0], level] - 1)
    places, panels = np.arange(1, len(worlds) + 1), []
    for name, own in change.groupby(level=1, sort=False):
        layers = [
            content.points(places + 0.18 * (at - 1), own.iloc[:, at], label=label, colour=at)
            for at, label in enumerate(_CHANGES.values())
        ]
        panels.append(Panel("Change (%)", [*layers, content.level(0)], "World", str(name), "free"))
    key = "; ".join(f"{at}, {world}" for at, world in enumerate(worlds, start=1))
    caption = f"Change from world 1 at {level}, without crashed runs. Worlds: {key}."
    return Chart("changes", caption, panels, 3, share_y=True)


def _poor_years(trials: list[Trial], levels: list[str]) -> list[Chart]:
    panels = []
    for trial in trials:
        layers, years = [], trial.outcomes.sizes["year"]
        for colour, policy in enumerate(levels):
            row = trial.policies.index(policy)
            left, found = ~trial.outcomes["crashed"].values[row], measures(trial.outcomes, row)
            if "poor_years" in found and left.any():
                counts = np.bincount(found["poor_years"][left].round().astype(int), minlength=years)
                layers.append(
                    content.line(range(years), counts / counts.sum(), policy, colour, True)
                )
        if layers:
            panels.append(Panel("Share of runs", layers, "Poor years", trial.world, "percent"))
    caption = "How many years are poor for the seabirds, in runs that did not crash."
    return [Chart("poor-years", caption, panels, 2, share_y=True)] if panels else []


def _rules(advice_result: AdviceResult) -> Grid:
    trials, options = phrases.required(advice_result), advice_result.settings
    values, named = trials[0].values(), advice_result.background["f"].to_series()
    rows = []
    for policy, row in values.iterrows():
        level = str(policy).removeprefix("F_")
        rows.append(
            [
                f"{policy} (f = {named[level]:.3g})" if level in named else str(policy),
                number(row["mean_harvest"]),
                f"{row['p_closure']:.0%}",
                phrases.worst_chance(advice_result, str(policy), "p_crash"),
                *_birds(row),
                grids.verdict(advice_result, str(policy)),
            ]
        )
    header = ["Rule", "Mean catch (t)", "Years closed", "Chance of a crash"]
    header += [*_bird_header(values, options), "Within the limits?"]
    start = "its own long-run level" if options.burn_in_years else "today's numbers"
    caption = (
        f"What each rule gives the fleet and the birds, from {start}. The chance of a crash is the "
        f"worst of {len(trials)} worlds, and the rest is for {trials[0].world}. Runs that crashed "
        "are included."
    )
    chosen = trials[0].policies.index(advice_result.chosen) if advice_result.chosen else None
    return Grid(caption, header, rows, chosen)
