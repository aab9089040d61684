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
    settles={
        "scale": "one count of the whole population, or a harvest rate from rings,",
        "growth": "more years of autumn age samples, at both high and low numbers,",
    },
)
_DAYS = "Season (days)"
_BY_THE_RULE = (
    "The control rule sets the longest season whose expected rate, at recent effort, is within "
    "its own; the shortest opens once half of its rate is allowed. Of seasons that take nearly the "
    "same, it keeps the nearest to last year's."
)


def seasons(
    advised: Sequence[AdviceResult], draws: Mapping[str, xr.Dataset], seen: Mapping[str, Layer]
) -> Findings:
    """`draws`, and the harvest rates `seen` in past seasons, are by group."""
    found = outlook(advised, WORDS)
    for each in advised:
        if each.solved and not each.solved.objection:
            past = [seen[each.group]] if each.group in seen else []
            last = max(at for at, topic in enumerate(found.topics) if topic.group == each.group)
            found.topics.insert(last, _topic(each, each.solved, draws[each.group], past))
            found.notes += [
                phrases.prefix(each) + n for n in optimum_report.grid_notes(each.solved)
            ]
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
    solved, decision = found.solved, found.decision
    is_wanted = found.settings.optimise.is_asked_for or found.history is None
    if solved and solved.objection and is_wanted:
        instead = "The control rule stands in its place" if decision else "No season is advised"
        yield grave(
            "no_optimal_policy",
            f"There is no optimal policy, because {solved.objection}. {instead}.",
        )
    if solved and found.follows_sdp and solved.strictly_best > solved.action:
        yield routine(
            "flat_objective",
            f"The objective is nearly flat, so {solved.action:g} days is as good as "
            f"{solved.strictly_best:g}. Of such seasons, the nearest to last year's is advised, or "
            "the shortest if that is not known.",
        )
    if decision and decision.flagged("edge_of_search"):
        yield routine(
            "longest_season",
            f"{max(found.settings.seasons):g} days is the end of the list of seasons, and nothing "
            "longer was tried.",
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
    panels = [Panel("Harvest rate", layers + seen, _DAYS, "The two hypotheses", "percent")]
    weighed = (
        "Under H0 longer seasons keep raising the harvest rate, and under H1 it levels off. H0 has "
        f"a weight of {chance(solved.weights[0])}."
    )
    if not found.follows_sdp:
        caption = f"{prefix}How the season's length sets the harvest rate."
        text = [f"{weighed} {_BY_THE_RULE * (not found.only_own)}".strip()]
        text += optimum_report.not_advised(found)
        chart = Chart(slug(f"{name} season"), caption, panels, 1)
        return Topic("Season length", text, charts=[chart], is_advice=True, group=name)
    given = "Spring population", _DAYS, found.index_per_animal
    panels += optimum_report.panels(solved, *given, "{:g}".format)
    share, (under_h0, under_h1) = max(solved.information, 0) / solved.worth, solved.under_each
    learning = (
        f"{weighed} If H0 were known to hold, the best season would be {under_h0:g} days, and if "
        f"H1, {under_h1:g} days. Knowing which would raise the "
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
        f"{solved.near_best.get(solved.action, 0):.0%}."
    )
    if solved.free_action > solved.action:
        text += f" But for the limits, the season would be {solved.free_action:g} days."
    if solved.outlook != 1:
        text += (
            f" This summer's young put the autumn's numbers at {solved.outlook:.0%} of the usual "
            "for such a spring, so the policy is read at that share of the spring population."
        )
    return text
