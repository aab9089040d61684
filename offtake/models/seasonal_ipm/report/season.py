"""The advised seasons, and the policy behind each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from offtake.advice.decision import OPTIMAL, Appraisal, Solved
from offtake.common.arrays import QUANTILES
from offtake.common.words import chance, listed, number, percent, rough_percent
from offtake.models.seasonal_ipm.dynamics import season_rate
from offtake.models.seasonal_ipm.settings import Projection
from offtake.reports import content
from offtake.reports import optimum as optimum_report
from offtake.reports.content import Chart, Findings, Grid, Layer, Panel, Topic
from offtake.reports.risk import Comparison
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary
from offtake.storage.files import slug

WORDS = Vocabulary("animals in spring", "the autumn population")
_UNSURE = 0.25
_DAYS = "Season (days)"


@dataclass(frozen=True)
class Verdict:
    name: str
    year: int
    days: float | None
    row: list[str]
    findings: Findings
    decline: str = ""
    """The fall to be expected, where its chance is over the limit."""


def verdict_of(appraisal: Appraisal, draws: xr.Dataset, seen: list[Layer]) -> Verdict:
    settings, name, solved = appraisal.settings, appraisal.group, appraisal.solved
    assert solved is not None
    comparison = Comparison(appraisal, WORDS)
    prefix, year = comparison.prefix, comparison.first_year
    findings = comparison.evidence(appraisal.chosen)
    grids = findings.decision if appraisal.own else findings.topics[0].grids
    grids.append(comparison.grid(appraisal.chosen))
    findings.notes += [prefix + note for note in optimum_report.grid_notes(solved)]
    spring = interval(solved.abundance)
    if solved.objection:
        findings.cautions.append(f"{prefix}No season is advised, because {solved.objection}.")
        return Verdict(name, year, None, [spring, "not advised", "–", "–", "–"], findings)

    days, risk = solved.action, comparison.values.loc[OPTIMAL]
    if risk["p_crash"] > settings.max_p_crash:
        findings.cautions.append(
            f"{prefix}Under the optimal policy the chance of a crash by {comparison.last_year} is "
            f"{chance(risk['p_crash'])}, over the limit of {percent(settings.max_p_crash)}. With "
            f"no harvest it is {chance(comparison.values['p_crash'].iloc[0])}."
        )
    findings.followed = {name: OPTIMAL}
    findings.topics.insert(0, season_topic(name, solved, draws, seen))
    chances = solved.chances
    if chances[days] < _UNSURE:
        findings.cautions.append(
            f"{prefix}No one season is likely to be the best. {days:g} days does best on average "
            "over what this spring's population may be."
        )
    harvest = comparison.outcomes["first_harvest"].sel(policy=OPTIMAL)
    sure = chance(chances[days]) if np.ptp(solved.abundance) else "–"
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


def season_topic(name: str, solved: Solved, draws: xr.Dataset, seen: list[Layer]) -> Topic:
    """`seen` are the past seasons' harvest rates."""
    prefix = f"{name}: " if name else ""
    longest = max(*solved.chances, *(max(layer.x) for layer in seen), 1)
    days = np.linspace(0, longest, 60)[:, None]
    b1, a2, b2 = (
        draws[rate].values.ravel() for rate in ("h0_half_season", "h1_max_rate", "h1_half_season")
    )
    curves = {"H0": season_rate(days, 1, b1), "H1": season_rate(days, a2, b2)}
    layers = [
        content.band(days, np.quantile(curve, QUANTILES, axis=1), label, colour)
        for (label, curve), colour in zip(curves.items(), (3, 2), strict=True)
    ]
    panels = [
        Panel("Harvest rate", layers + seen, _DAYS, "The two hypotheses", "percent"),
        *optimum_report.panels(solved, "Spring population", _DAYS, "{:g}".format),
    ]
    share, (under_h0, under_h1) = max(solved.information, 0) / solved.worth, solved.under_each
    learning = (
        "Under H0 longer seasons keep raising the harvest rate, and under H1 it levels off. H0 has "
        f"a weight of {chance(solved.weights[0])}. If H0 were known to hold, the season would be "
        f"{under_h0:g} days, and if H1, {under_h1:g} days. Knowing which would raise the "
        f"objective by {rough_percent(round(share, 5))}."
    )
    caption = f"{prefix}How the season's length sets the harvest rate, and the season that follows."
    chart = Chart(slug(f"{name} season"), caption, panels, len(panels))
    text = [optimum_report.describe(solved), learning]
    return Topic(f"{prefix}Season length", text, charts=[chart], is_advice=True)
