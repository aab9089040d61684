"""This year's season for one population: the optimum, its risks, and their report."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from offtake.arrays import QUANTILES, Array
from offtake.files import slug
from offtake.models.base import Request
from offtake.models.seasonal_ipm.dynamics import Seasons, season_rate
from offtake.models.seasonal_ipm.settings import FixedSeason, Projection
from offtake.projections.engine import project
from offtake.projections.lookup import OPTIMAL, Lookup, Optimum, World, optimise
from offtake.projections.policies import with_baseline
from offtake.reports import content
from offtake.reports import optimum as optimum_report
from offtake.reports.content import Chart, Findings, Grid, Layer, Panel, Topic
from offtake.reports.risk import Comparison, Vocabulary
from offtake.reports.summaries import interval
from offtake.words import chance, listed, number, percent, rough_percent

WORDS = Vocabulary("animals in spring", "the autumn population")
_UNSURE = 0.25
_DAYS = "Season (days)"


@dataclass(frozen=True)
class Case:
    name: str
    dynamics: Seasons
    worlds: list[World]
    """H0, then H1."""
    abundance: Array
    on_record: tuple[float, float]
    """The lowest and highest abundance, which scale the objective."""
    past: Layer | None = None
    seasons_seen: list[Layer] = field(default_factory=list)


@dataclass(frozen=True)
class Verdict:
    name: str
    year: int
    days: float | None
    row: list[str]
    findings: Findings
    decline: str = ""
    """The fall to be expected, where its chance is over the limit."""


def worlds_of(
    dynamics: Seasons, shock: dict[str, Array], usual: dict[str, Array], weights: Array
) -> list[World]:
    worlds = []
    for h0, support in (
        (True, dynamics.rates["h0_weight"]),
        (False, 1 - dynamics.rates["h0_weight"]),
    ):
        joint, which = weights * support, {"h0": np.array(h0)}
        own = joint / joint.sum() if joint.any() else weights
        worlds.append(World(float(joint.sum()), dynamics, shock | which, usual | which, own))
    return worlds


def solve(case: Case, settings: Projection) -> Optimum:
    goal, fixed = settings.optimise.scaled(*case.on_record), bool(settings.optimise.max_abundance)
    return optimise(case.worlds, "season", np.array(settings.seasons), case.abundance, goal, fixed)


def decide(case: Case, request: Request[Projection]) -> Verdict:
    settings, name = request.settings, case.name
    prefix, year = f"{name}: " if name else "", case.dynamics.first_year
    optimum = solve(case, settings)
    objection = optimum.objection()

    steps = np.unique(np.linspace(0, len(settings.seasons) - 1, 4).round().astype(int))
    fixed = [FixedSeason(days=settings.seasons[at]) for at in steps if settings.seasons[at]]
    policies = request.tried(fixed)
    if not objection:
        policies.insert(0, Lookup(OPTIMAL, "season", optimum.grid, optimum.table()))
    outcomes = project(case.dynamics, with_baseline(policies, name), settings, request.seed)
    comparison = Comparison(outcomes, settings, WORDS, name)
    chosen = None if objection else OPTIMAL
    findings = comparison.evidence(case.past, chosen)
    # A user who names policies wants to see them beside the advice.
    grids = findings.decision if request.policies else findings.topics[0].grids
    grids.append(comparison.grid(chosen))
    findings.notes += [prefix + note for note in optimum_report.grid_notes(optimum)]
    spring = interval(case.abundance)
    if objection:
        findings.cautions.append(f"{prefix}No season is advised, because {objection}.")
        return Verdict(name, year, None, [spring, "not advised", "–", "–", "–"], findings)

    days, risk = optimum.choice(), comparison.values.loc[OPTIMAL]
    if risk["p_crash"] > settings.max_p_crash:
        findings.cautions.append(
            f"{prefix}Under the optimal policy the chance of a crash by {comparison.last_year} is "
            f"{chance(risk['p_crash'])}, over the limit of {percent(settings.max_p_crash)}. With "
            f"no harvest it is {chance(comparison.values['p_crash'].iloc[0])}."
        )
    findings.followed = {name: OPTIMAL}
    gain, under_each = optimum.information()
    findings.topics.insert(0, _topic(case, optimum, gain, under_each))
    findings.policy = [(name, *pair) for pair in zip(optimum.grid, optimum.table(), strict=True)]
    chances = dict(zip(settings.seasons, optimum.chances(), strict=True))
    if chances[days] < _UNSURE:
        findings.cautions.append(
            f"{prefix}No one season is likely to be the best. {days:g} days does best on average "
            "over what this spring's population may be."
        )
    exact = {
        "season_days": days,
        "long_run_abundance": optimum.long_run_mean(),
        "value_of_information": gain,
        **{f"p_best_{season:g}_days": value for season, value in chances.items()},
    }
    findings.scenarios += [(OPTIMAL, name, key, float(v), np.nan) for key, v in exact.items()]
    shock = {
        k: v[0] for k, v in case.dynamics.shocks(np.random.default_rng(request.seed), 1).items()
    }
    harvest = case.dynamics.take(case.dynamics.start(), "season", np.array(days), shock).harvest
    sure = chance(chances[days]) if np.ptp(case.abundance) else "–"
    row = [spring, f"{days:g} days", sure, interval(harvest, lambda v: number(v, 2))]
    decline = ""
    if risk["p_decline"] > settings.max_p_decline:
        decline = f"{prefix}chance {chance(risk['p_decline'])}, mean change {risk['change']:+.0%}"
    return Verdict(name, year, days, [*row, chance(risk["p_crash"])], findings, decline)


def gather(verdicts: Sequence[Verdict], settings: Projection) -> Findings:
    """All regions' findings, led by their seasons."""
    findings = Findings()
    if not verdicts:
        return findings
    latest = max(verdict.year for verdict in verdicts)

    def label(verdict: Verdict) -> str:
        return verdict.name + (f" ({verdict.year})" if verdict.year < latest else "")

    advised = [verdict for verdict in verdicts if verdict.days is not None]
    if advised:
        seasons = listed(f"{label(v)} {v.days:g} days".strip() for v in advised)
        findings.advice = [
            f"The advised season for {latest} is: {seasons}.",
            "A season is advised when it gives the best long-run balance of harvest and abundance, "
            "if it is chosen anew each year from the spring population.",
        ]
    findings.recommended = {
        v.name: None if v.days is None else FixedSeason(days=v.days).label for v in verdicts
    }
    header = ["Region", "Spring population", "Season", "Chance it is the best", "Expected harvest"]
    caption = (
        "Brackets hold 95% intervals. The chance of being the best reflects the uncertainty in "
        "this spring's population. The chance of a crash is for following the policy for "
        f"{settings.years} years; each region's own table defines it."
    )
    rows = [[label(verdict) or "All", *verdict.row] for verdict in verdicts]
    findings.decision = [Grid(caption, [*header, "Chance of a crash"], rows, is_advice=True)]
    findings.cautions = [
        "The objective is a management choice, and another would give other seasons. It is stated "
        "with each region's policy, under Risk."
    ]
    if declines := "; ".join(verdict.decline for verdict in verdicts if verdict.decline):
        findings.cautions.append(
            f"The objective does not aim to hold today's numbers. Over {settings.years} years of "
            f"the policy, a decline is likelier than the limit of {percent(settings.max_p_decline)}"
            f" allows ({declines})."
        )
    for verdict in verdicts:
        findings.extend(verdict.findings)
    return findings


def _topic(case: Case, optimum: Optimum, gain: float, under_each: list[float]) -> Topic:
    prefix, rates = f"{case.name}: " if case.name else "", case.dynamics.rates
    days = np.linspace(0, max(optimum.actions[-1], *(max(s.x) for s in case.seasons_seen), 1), 60)
    curves = {
        "H0": season_rate(days[:, None], 1, rates["h0_half_season"]),
        "H1": season_rate(days[:, None], rates["h1_max_rate"], rates["h1_half_season"]),
    }
    layers = [
        content.band(days, np.quantile(curve, QUANTILES, axis=1), name, colour)
        for (name, curve), colour in zip(curves.items(), (3, 2), strict=True)
    ]
    panels = [
        Panel("Harvest rate", layers + case.seasons_seen, _DAYS, "The two hypotheses", "percent"),
        *optimum_report.panels(optimum, "Spring population", _DAYS, "{:g}".format),
    ]
    share = max(gain, 0) / optimum.solution.worth(optimum.start)
    learning = (
        "Under H0 longer seasons keep raising the harvest rate, and under H1 it levels off. H0 has "
        f"a weight of {chance(optimum.weights[0])}. If H0 were known to hold, the season would be "
        f"{under_each[0]:g} days, and if H1, {under_each[1]:g} days. Knowing which would raise the "
        f"objective by {rough_percent(round(share, 5))}."
    )
    caption = f"{prefix}How the season's length sets the harvest rate, and the season that follows."
    chart = Chart(slug(f"{case.name} season"), caption, panels, len(panels))
    text = [optimum_report.describe(optimum), learning]
    return Topic(f"{prefix}Season length", text, charts=[chart], is_advice=True)
