"""The advised seasons, and the policy behind each."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from offtake.advice.decision import AdviceResult, Solved
from offtake.common.arrays import QUANTILES
from offtake.common.files import slug
from offtake.common.notes import Note, grave, routine
from offtake.common.words import chance, rough_percent
from offtake.models.seasonal_ipm.dynamics import season_rate
from offtake.projections.population import SINGLE_DRAWS
from offtake.reports import content, phrases
from offtake.reports import optimum as optimum_report
from offtake.reports.cautions import shared
from offtake.reports.content import Chart, Findings, Layer, Panel, Topic
from offtake.reports.outlook import outlook
from offtake.reports.vocabulary import Vocabulary

WORDS = Vocabulary(
    "animals in spring",
    "the autumn population",
    goal="the lowest spring on record before any fall that is under way",
    settles={
        "scale": "one count of the whole population, or a harvest rate from rings,",
        "growth": "more years of autumn age samples, at both high and low numbers,",
    },
)
_DAYS = "Season (days)"


def seasons(
    advised: Sequence[AdviceResult], draws: Mapping[str, xr.Dataset], seen: Mapping[str, Layer]
) -> Findings:
    """`draws`, and the harvest rates `seen` in past seasons, are by group."""
    found = outlook(advised, WORDS)
    topics = []
    for each, risks in zip(advised, found.topics, strict=True):
        if each.solved and not each.solved.objection:
            past = [seen[each.group]] if each.group in seen else []
            topics.append(_topic(each, each.solved, draws[each.group], past))
            found.notes += [
                phrases.prefix(each) + n for n in optimum_report.grid_notes(each.solved)
            ]
        topics.append(risks)
    found.topics = topics
    if any(each.follows_sdp for each in advised):
        found.cautions.append(
            routine(
                "objective",
                "The objective is a management choice too, and another would give other seasons. "
                "It is stated under Season length.",
            )
        )
    found.cautions += shared([(each.group, list(_cautions(each))) for each in advised])
    return found


def _cautions(found: AdviceResult) -> Iterator[Note]:
    solved, costs = found.solved, found.season_costs
    if solved and solved.objection:
        instead = (
            "Fixed seasons are searched in its place" if found.decision else "No season is advised"
        )
        yield grave(
            "no_optimal_policy",
            f"There is no optimal policy, because {solved.objection}. {instead}.",
        )
    if not (solved and costs):
        return
    days, longest = solved.action, max(costs.harvests)
    if costs.strictly_best > days:
        share = costs.harvests[days] / costs.harvests[costs.strictly_best]
        yield routine(
            "flat_objective",
            f"The objective is nearly flat, so {days:g} days is preferred to "
            f"{costs.strictly_best:g}. It gives {share:.0%} of that season's harvest this year, "
            f"and {costs.mean_share:.0%} over {found.settings.years} years.",
        )
    if costs.strictly_best == longest:
        yield routine(
            "longest_season",
            f"{longest:g} days is the end of the list of seasons, and nothing longer was tried.",
        )
    if costs.nearly < days:
        share = costs.harvests[costs.nearly] / costs.harvests[days]
        yield routine(
            "nearly_as_good",
            f"{costs.nearly:g} days would give {share:.0%} of the harvest of {days:g}.",
        )


def _topic(found: AdviceResult, solved: Solved, draws: xr.Dataset, seen: list[Layer]) -> Topic:
    name, prefix = found.group, phrases.prefix(found)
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
    weight = draws["h0_weight"].values.ravel()
    if found.settings.h0_weight is not None:
        weight = found.settings.h0_weight
    average = (weight * curves["H0"] + (1 - weight) * curves["H1"]).mean(axis=1)
    layers.append(content.line(days, average, "Weighted mean", 0))
    panels = [
        Panel("Harvest rate", layers + seen, _DAYS, "The two hypotheses", "percent"),
        *optimum_report.panels(solved, "Spring population", _DAYS, "{:g}".format),
    ]
    share, (under_h0, under_h1) = max(solved.information, 0) / solved.worth, solved.under_each
    learning = (
        "Under H0 longer seasons keep raising the harvest rate, and under H1 it levels off. H0 has "
        f"a weight of {chance(solved.weights[0])}. If H0 were known to hold, the best season would "
        "be "
        f"{under_h0:g} days, and if H1, {under_h1:g} days. Knowing which would raise the "
        f"objective by {rough_percent(round(share, 5))}."
    )
    caption = f"{prefix}How the season's length sets the harvest rate, and the season that follows."
    chart = Chart(slug(f"{name} season"), caption, panels, len(panels))
    text = [optimum_report.describe(solved), _sureness(solved), learning]
    return Topic("Season length", text, charts=[chart], is_advice=True, group=name)


def _sureness(solved: Solved) -> str:
    text = (
        f"If each of {SINGLE_DRAWS} draws of the rates were known to be the truth, and the limits "
        f"were set aside, {solved.action:g} days would be the best season this year for "
        f"{solved.chances.get(solved.action, 0):.0%} of them, and the best or nearly so for "
        f"{solved.near_best:.0%}."
    )
    if solved.free_action > solved.action:
        text += f" But for the limits, the season would be {solved.free_action:g} days."
    if solved.outlook != 1:
        text += (
            f" This summer's young put the autumn's numbers at {solved.outlook:.0%} of the usual "
            "for such a spring, so the policy is read at that share of the spring population."
        )
    return text
