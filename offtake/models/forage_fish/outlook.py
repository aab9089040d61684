"""What fishing risks for the stock and the seabirds, and what each rule buys."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from offtake.errors import InputError
from offtake.fitting.saved import Fit
from offtake.models.base import Request
from offtake.models.forage_fish.dynamics import World
from offtake.models.forage_fish.settings import (
    CatchLimit,
    Escapement,
    FixedF,
    Projection,
    SeabirdClosure,
    Settings,
)
from offtake.models.forage_fish.trials import Trials, measures, scenarios
from offtake.projections.engine import Outcomes
from offtake.projections.metrics import by_policy
from offtake.projections.policies import Policy, with_baseline
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Grid, Panel, Topic
from offtake.reports.risk import CLOSE_CALL, Comparison, Vocabulary
from offtake.words import chance, listed, number, percent

WORDS = Vocabulary("spawning biomass", "the biomass open to the fishery", "tonnes")
_CHANGES = {"mean_recruits": "Recruits", "mean_ssb": "SSB", "mean_harvest": "Catch"}


def check(settings: Projection, has_numbers: bool) -> None:
    if not (settings.burn_in_years or has_numbers):
        raise InputError("[projection] burn_in_years: with none, the ages need numbers. Add them.")


def advise(settings: Settings, fit: Fit, request: Request[Projection]) -> Findings:
    trials = Trials(settings, request.settings, fit.data, fit.draws, request.seed)
    runs = list(trials.each())
    table = pd.concat([scenarios(outcomes, world.label) for world, outcomes in runs])
    values = table.pivot(index=["group", "scenario"], columns="metric", values="value")
    values = values.loc[[(world.label, outcomes.policies[0]) for world, outcomes in runs]]
    findings = Findings(scenarios=list(table.itertuples(index=False, name=None)))
    findings.scenarios += [(f"F_{name}", "", "f", f, 0.0) for name, f in trials.levels.items()]
    findings.advice, findings.recommended[""] = _advice(values, trials)
    findings.cautions = list(_cautions(trials, fit, values))
    crashes = table[table["metric"] == "p_crash"]
    worst = crashes.sort_values("value").groupby("scenario").last()
    if ((worst["value"] - request.settings.max_p_crash).abs() < 2 * worst["mc_se"]).any():
        findings.cautions.append(CLOSE_CALL)
    grids = [
        _grid(values, "_uncrashed", "Means and sds leave out the runs that crashed.", trials),
        _grid(values, "", "The same, with the runs that crashed", trials, folded=True),
    ]
    charts = [_changes(values, trials), *_poor_years(runs)]
    findings.topics = [Topic("Each level of fishing, in each world", grids=grids, charts=charts)]
    findings.extend(_rules(trials, values, request))
    return findings


def _advice(values: pd.DataFrame, trials: Trials) -> tuple[list[str], str | None]:
    by_level, limit = values.groupby("scenario", sort=False), trials.options.max_p_crash
    low, high = by_level.min(), by_level.max()
    safe = [str(name) for name in high.index[high["p_crash"] <= limit]]
    headline = "No level of fishing tried keeps the chance of a crash"
    if safe:
        headline = f"{safe[-1]} is the heaviest fishing that keeps the chance of a crash"
    if safe and not trials.levels[safe[-1].removeprefix("F_")]:
        headline = "Of the levels tried, only a closed fishery keeps the chance of a crash"
    sentences = [f"{headline} within {percent(limit)} in all {len(trials.worlds)} worlds tried."]

    def risk(value: float) -> str:
        hidden = value > limit and chance(value) == percent(limit)
        return f"just over {chance(value)}" if hidden else chance(value)

    def span(level: str, metric: str, written: Callable[[float], str] = risk) -> str:
        return " to ".join(dict.fromkeys(written(end.loc[level, metric]) for end in (low, high)))

    for name, f in zip(high.index, trials.levels.values(), strict=True):
        birds = ""
        if "poor_years" in values:
            years = span(name, "poor_years", "{:.1f}".format)
            birds = f", and {years} of {trials.options.years} years are poor for the seabirds"
        sentences.append(
            f"At {name} (f = {f:.3g}) the chance of a crash is {span(name, 'p_crash')}{birds}."
        )
    sentences.append("The ranges are over the worlds, and include the runs that crashed.")
    return sentences, safe[-1] if safe else None


def _cautions(trials: Trials, fit: Fit, values: pd.DataFrame) -> Iterator[str]:
    options = trials.options
    yield (
        f"A crash is spawning biomass under {number(trials.engine.crash_abundance or 0)} t for "
        f"{options.crash_years} years running. Unfished, it is about {number(trials.unfished)} t. "
        "That definition and the risk limit are management choices."
    )
    if options.burn_in_years:
        yield (
            "Each run starts from the stock's long-run level, and not from today's. This compares "
            "ways of fishing, and does not set this year's catch."
        )
    if fit.draws["recruitment_autocorrelation"].any():
        yield "Every world keeps the fitted autocorrelation of recruitment, even 'independent'."
    if "poor_years" in values and fit.data["recruit_lag"] and 0 in trials.settings.prey_ages:
        yield "The ages start at 1, so age 0 is not counted as prey."
    if "prey_biomass" in fit.data:
        seen, simulated = float(fit.data["prey_biomass"].mean()), values["mean_prey"].iloc[0]
        if not seen / 2 < simulated < 2 * seen:
            yield (
                f"Prey averages {number(simulated)} t in the trials, and {number(seen)} t in the "
                "seabirds' table. Unless they measure the same ages, the poor years are wrong."
            )
    if closed := [f"F_{name}" for name, f in trials.levels.items() if not f]:
        yield f"{listed(closed)}: even unfished, such years do not replace the stock, so f is 0."


def _grid(
    values: pd.DataFrame, end: str, caption: str, trials: Trials, folded: bool = False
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
        rows.append([f"{level}, {world}", chance(row["p_crash"]), *cells, *_birds(row, end)])
    header = ["World and fishing", "Chance of a crash", *columns, *_bird_header(values, trials)]
    return Grid(caption, header, rows, folded=folded)


def _bird_header(values: pd.DataFrame, trials: Trials) -> list[str]:
    options = trials.options
    names = [f"Poor years in {options.years}", f"Chance of {options.poor_run_years} running"]
    return names * ("poor_years" in values)


def _birds(row: pd.Series, end: str = "") -> list[str]:
    if pd.isna(row.get(f"poor_years{end}")):
        return ["–", "–"] * ("poor_years" in row)
    return [f"{row[f'poor_years{end}']:.1f}", chance(row[f"p_poor_run{end}"])]


def _changes(values: pd.DataFrame, trials: Trials) -> Chart:
    means = values.reindex(columns=[f"{name}_uncrashed" for name in _CHANGES])
    level = "F_med" if "med" in trials.levels else means.index[0][1]
    change = 100 * (means / means.loc[trials.worlds[0].label, level] - 1)
    places, panels = np.arange(1, len(trials.worlds) + 1), []
    for name, own in change.groupby("scenario", sort=False):
        layers = [
            content.points(places + 0.18 * (at - 1), own.iloc[:, at], label=label, colour=at)
            for at, label in enumerate(_CHANGES.values())
        ]
        panels.append(Panel("Change (%)", [*layers, content.level(0)], "World", str(name), "free"))
    key = "; ".join(f"{at}, {world.label}" for at, world in enumerate(trials.worlds, start=1))
    caption = f"Change from world 1 at {level}, without crashed runs. Worlds: {key}."
    return Chart("changes", caption, panels, 3, share_y=True)


def _poor_years(runs: list[tuple[World, Outcomes]]) -> list[Chart]:
    panels: dict[World, Panel] = {}
    for world, outcomes in runs:
        left, found = ~outcomes.population["crashed"][0, 0], measures(outcomes, 0)
        if "poor_years" in found and left.any():
            counts = np.bincount(
                found["poor_years"][left].round().astype(int), minlength=outcomes.years + 1
            )
            fresh = Panel("Share of runs", [], "Poor years", world.label, "percent")
            layers = panels.setdefault(world, fresh).layers
            shares = counts / counts.sum()
            layers.append(
                content.line(range(len(counts)), shares, outcomes.policies[0], len(layers), True)
            )
    caption = "How many years are poor for the seabirds, in runs that did not crash."
    return [Chart("poor-years", caption, [*panels.values()], 2, share_y=True)] * bool(panels)


def _rules(trials: Trials, values: pd.DataFrame, request: Request[Projection]) -> Findings:
    world, f = trials.worlds[0], trials.levels.get("med", 0.0)
    defaults: list[Policy] = []
    if f:
        usual = values.loc[world.label, "F_med"]
        limit, kept = (float(f"{usual[m] / 2:.2g}") for m in ("mean_harvest", "mean_ssb"))
        defaults = [FixedF(), CatchLimit(limit=limit), Escapement(escapement=kept)]
        defaults += [SeabirdClosure()] * ("poor_years" in values)
    if "poor_years" not in values and any(isinstance(p, SeabirdClosure) for p in request.policies):
        raise InputError("A seabird_closure needs [data.seabirds], or [projection] prey_threshold.")
    outcomes = trials.run(world, f, with_baseline(request.tried(defaults)), paths=True)
    table = scenarios(outcomes, "rules")
    found = by_policy(table, "rules")
    rows = [
        [
            str(name),
            number(row["mean_harvest"]),
            f"{row['p_closure']:.0%}",
            chance(row["p_crash"]),
            *_birds(row),
        ]
        for name, row in found.iterrows()
    ]
    header = [
        "Rule",
        "Mean catch (t)",
        "Years closed",
        "Chance of a crash",
        *_bird_header(found, trials),
    ]
    start = (
        f"the long-run level at f = {f:.3g}" if trials.options.burn_in_years else "today's numbers"
    )
    caption = (
        f"What each rule costs the fleet and buys the birds, from {start}, with {world.label}. "
        "Runs that crashed are included."
    )
    cautions = []
    poor = found.get("poor_years")
    if trials.settings.curve == "ricker" and poor is not None and poor.iloc[0] > poor.min():
        cautions.append(
            "Some rules give the birds fewer poor years than no harvest does. On a Ricker curve a "
            "large stock has fewer recruits, so this rests on the curve's right side. Try "
            'curve = "beverton_holt" before relying on it.'
        )
    evidence = Comparison(outcomes, trials.engine, WORDS).evidence()
    return Findings(
        decision=[Grid(caption, header, rows)],
        topics=[Topic("The rules", charts=evidence.topics[0].charts[:1])],
        cautions=cautions,
        notes=evidence.notes,
        scenarios=list(table.itertuples(index=False, name=None)),
    )
