"""Risk to each colony under prey scenarios."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from offtake.advice.decision import Appraisal
from offtake.common.arrays import LOWER, UPPER, ratio
from offtake.common.words import listed, percent, signed_percent
from offtake.models.colony_network.dynamics import indices
from offtake.models.colony_network.inputs import prey_record
from offtake.models.colony_network.policies import PreySeries
from offtake.models.colony_network.settings import Projection, Settings
from offtake.projections.outcomes import parts_of, years_of
from offtake.reports import grids, phrases
from offtake.reports.content import Findings, Grid
from offtake.reports.outlook import outlook
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary
from offtake.storage.fit import Fit

WORDS = Vocabulary(
    "adult females",
    "the adults",
    settles={"prey": "breeding success or survival, measured over lean and rich years,"},
)


def findings(fit: Fit, settings: Settings, appraisals: list[Appraisal]) -> Findings:
    [appraisal] = appraisals
    of_prey = appraisal.score == "abundance_lost"
    found = outlook(appraisals, replace(WORDS, closed="no fishing") if of_prey else WORDS)
    if of_prey:
        found.advice += _effects(appraisal)
        found.decision = [_total(appraisal)]
    colonies = parts_of(appraisal.trials[0].outcomes)
    found.decision.append(grids.parts_grid(appraisal, colonies, "Colony"))
    found.cautions[:0] = _colonies_at_risk(appraisal, colonies)
    series = [policy for policy in appraisal.own if isinstance(policy, PreySeries)]
    found.cautions += _cautions(settings, fit, appraisal.settings, series)
    return found


def _against_no_fishing(appraisal: Appraisal, policy: str) -> str:
    """The final numbers, or that the effect on them is not known."""
    final = phrases.required(appraisal)[0].outcomes["final_abundance"]
    effect = ratio(final.sel(policy=policy).values, final.values[0], 1.0) - 1
    low, high = np.quantile(effect, [LOWER, UPPER])
    if low < 0 < high:
        return f"not known ({signed_percent(low)} to {signed_percent(high)})"
    if "prey" in appraisal.unfounded and low < high:
        return f"not known: the priors give {interval(effect, signed_percent)}"
    return interval(effect, signed_percent)


def _effects(appraisal: Appraisal) -> Iterator[str]:
    trial = appraisal.trials[0]
    for policy in trial.policies[1:]:
        yield (
            f"{policy}: the effect on adult females by {years_of(trial.outcomes)[1]}, against no "
            f"fishing, is {_against_no_fishing(appraisal, policy)}."
        )


def _total(appraisal: Appraisal) -> Grid:
    trial = phrases.required(appraisal)[0]
    rows = [
        [
            policy,
            *(
                phrases.worst_chance(appraisal, policy, metric)
                for metric in ("p_decline", "p_crash")
            ),
            phrases.change(trial, policy),
            _against_no_fishing(appraisal, policy) if row else "–",
            grids.verdict(appraisal, policy),
        ]
        for row, policy in enumerate(trial.policies)
    ]
    last = years_of(trial.outcomes)[1]
    header = ["Scenario", "Chance of decline", "Chance of a crash", f"Change by {last}"]
    caption = "All colonies together, with 95% intervals. Scenarios share their luck."
    if len(phrases.required(appraisal)) > 1:
        caption += " Chances are the worst of the futures, and changes are the long run's."
    chosen = trial.policies.index(appraisal.chosen) if appraisal.chosen else None
    return Grid(caption, [*header, "Against no fishing", "Within the limits?"], rows, chosen)


def _colonies_at_risk(appraisal: Appraisal, colonies: list[str]) -> Iterator[str]:
    """Those that have no limit of their own, and would not meet the whole population's."""
    if not appraisal.chosen:
        return
    limited = {limit.part for limit in appraisal.limits}
    over = [
        colony
        for colony in colonies
        if colony not in limited
        and any(
            trial.values(colony).loc[appraisal.chosen].get(limit.metric, 0) > limit.most
            for trial in phrases.required(appraisal)
            for limit in appraisal.limits
            if not limit.part
        )
    ]
    if over:
        yield (
            f"The limits are for all colonies together. Singly, {listed(over)} would not meet "
            "them. "
            "To protect a colony, give it a [[projection.limit]]."
        )


def _cautions(
    settings: Settings, fit: Fit, options: Projection, series: list[PreySeries]
) -> Iterator[str]:
    if "prey" not in fit.data:
        yield "There are no prey data, so the future is taken to be like the average past."
    elif not any(each.no_fishing for each in series):
        past = prey_record(fit.data, indices(fit.data)[0])
        future = options.prey.describe(past)
        if options.prey.scenario == "ar":
            future = "varies as it did in the past"
        yield (
            f"With 'no fishing', prey {future}. If those years were fished, it means no further "
            "fishing, and a true closure would leave more."
        )
    for index in indices(fit.data):
        record = fit.data["prey"].sel(prey_index=index)
        given = {each.label: [*each.values[index].values()] for each in series}
        for name, values in (
            given | {"[projection] prey": [*options.prey.values.values()]}
        ).items():
            if values and not record.min() / 2 < np.median(np.hstack(values)) < 2 * record.max():
                yield f"{name}: '{index}' lies far outside its record. Check its unit."
    if "prey" in fit.data and settings.stage < 3:
        yield (
            "Prey acts here only on breeding. If it also affects adult survival, fishing costs "
            "more than is shown: fit stage 3 to see."
        )
    if settings.stage == 1:
        yield "Survival is constant in stage 1, so the range of outcomes is too narrow."
    if options.spill_chance:
        yield f"Each colony's chance of a spill is {percent(options.spill_chance)} a year."
