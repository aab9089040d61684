"""Risk to each colony under prey scenarios."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from offtake.advice.decision import AdviceResult
from offtake.common.arrays import LOWER, UPPER, ratio
from offtake.common.notes import Note, caution, grave
from offtake.common.words import exact, listed, number, percent, signed_percent
from offtake.draws.fit import Fit
from offtake.models.colony_network import fishery
from offtake.models.colony_network.dynamics import PAIRS, USUAL_YEARS, catches_prey
from offtake.models.colony_network.policies import CovariateLevels, PreyCut, PreySeries
from offtake.models.colony_network.population import baseline_name
from offtake.models.colony_network.prey import indices, prey_record
from offtake.models.colony_network.settings import Projection, Settings
from offtake.projections.outcomes import parts_of, years_of
from offtake.reports import grids, phrases
from offtake.reports.content import Findings, Grid
from offtake.reports.outlook import outlook
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary

_SETTLES = {"prey": "breeding success or survival, measured over lean and rich years,"}


def findings(fit: Fit, settings: Settings, advised: list[AdviceResult]) -> Findings:
    [advice_result], data = advised, fit.data
    options: Projection = advice_result.settings
    fished = catches_prey(data, options)
    hunted = advice_result.score == "mean_harvest" and not fished
    words = Vocabulary("adult females", "the adults", settles=_SETTLES, taken_unit="adult birds")
    if options.measure == "pairs":
        words = replace(words, abundance="breeding pairs", unit="pairs")
    if not hunted:
        closed = baseline_name(data).lower()
        words = replace(words, rate="the prey", closed=closed, taken_unit=options.prey_unit)
    found = outlook(advised, words)
    if not hunted:
        found.advice += _effects(advice_result, words)
        found.decision = [_total(advice_result, words, fished)]
    colonies = [part for part in parts_of(advice_result.trials[0].outcomes) if part != PAIRS]
    found.decision.append(grids.parts_grid(advice_result, colonies, "Colony"))
    found.cautions[:0] = _colonies_at_risk(advice_result, colonies)
    if hunted and "prey" in data and options.harvest_of is None:
        found.advice.insert(
            1,
            "These quotas and rates kill adult birds. They are not a catch of the prey: for that, "
            "add its past catches to the table of prey, as INDEX_catch.",
        )
    series = [policy for policy in advice_result.own if isinstance(policy, PreySeries)]
    found.cautions += _cautions(settings, fit, options, series)
    return found


def _against_baseline(advice_result: AdviceResult, policy: str, baseline: str | None = None) -> str:
    """The final numbers, or that the effect on them is not known."""
    final = phrases.required(advice_result)[0].outcomes["final_abundance"]
    other = final.sel(policy=baseline) if baseline else final[0]
    effect = ratio(final.sel(policy=policy).values, other.values, 1.0) - 1
    low, high = np.quantile(effect, [LOWER, UPPER])
    if low < 0 < high:
        return f"not known ({signed_percent(low)} to {signed_percent(high)})"
    by_prey = not isinstance(advice_result.tried[policy], CovariateLevels)
    if "prey" in advice_result.prior_driven and low < high and by_prey:
        return f"not known: the priors give {interval(effect, signed_percent)}"
    return interval(effect, signed_percent)


def _switched_off(advice_result: AdviceResult) -> dict[str, str]:
    """For each policy whose last covariate is 1 everywhere, any that differs only by a 0 there."""
    levels = {
        label: policy.values
        for label, policy in advice_result.tried.items()
        if isinstance(policy, CovariateLevels)
    }
    return {
        on: off
        for on, values in levels.items()
        for off, others in levels.items()
        if values[last := next(reversed(values))] == 1 and others == {**values, last: 0}
    }


def _effects(advice_result: AdviceResult, words: Vocabulary) -> Iterator[str]:
    trial = advice_result.trials[0]
    off_for = _switched_off(advice_result)
    for policy in trial.policies[1:]:
        if policy in off_for.values():
            continue
        baseline = off_for.get(policy)
        against = "0 everywhere, and all else alike" if baseline else words.closed
        yield (
            f"{policy}: the effect on {words.abundance} by {years_of(trial.outcomes)[1]}, against "
            f"{against}, is {_against_baseline(advice_result, policy, baseline)}."
        )


def _total(advice_result: AdviceResult, words: Vocabulary, fished: bool) -> Grid:
    trial = phrases.required(advice_result)[0]
    first, last = years_of(trial.outcomes)
    start, pairs = trial.outcomes["start_abundance"], trial.outcomes["final_abundance"]
    if PAIRS in parts_of(trial.outcomes):
        start, pairs = (
            trial.outcomes[f"part_{end}_abundance"].sel(part=PAIRS) for end in ("start", "final")
        )
    rows = [
        [
            policy,
            *([number(trial.values().loc[policy, "mean_harvest"])] if fished else []),
            *(
                phrases.worst_chance(advice_result, policy, metric)
                for metric in ("p_decline", "p_crash")
            ),
            phrases.change(trial, policy),
            interval(pairs.sel(policy=policy)),
            _against_baseline(advice_result, policy) if row else "–",
            grids.verdict(advice_result, policy),
        ]
        for row, policy in enumerate(trial.policies)
    ]
    header = ["Scenario", *([f"Mean catch ({words.harvest_unit})"] if fished else [])]
    header += ["Chance of decline", "Chance of a crash", f"Change by {last}", f"Pairs in {last}"]
    caption = (
        f"The {words.abundance} of all colonies together, with 95% intervals. Pairs are as they "
        f"would be counted: {interval(start[0])} in {first}. Scenarios share their luck."
    )
    tried = advice_result.tried.values()
    if any(isinstance(policy, CovariateLevels) for policy in tried):
        caption += (
            f" Under '{trial.policies[0]}', covariates such as closures stay as they lately were."
        )
    if fished and any(isinstance(policy, PreyCut) and policy.cut >= 0 for policy in tried):
        caption += " A cut's catch is the steady one that would leave as much prey."
    if len(phrases.required(advice_result)) > 1:
        caption += " Chances are the worst of the futures, and changes are the long run's."
    chosen = trial.policies.index(advice_result.chosen) if advice_result.chosen else None
    return Grid(caption, [*header, f"Against {words.closed}", "Within the limits?"], rows, chosen)


def _colonies_at_risk(advice_result: AdviceResult, colonies: list[str]) -> Iterator[Note]:
    """Those that have no limit of their own, and would not meet the whole population's."""
    if not advice_result.chosen:
        return
    limited = {limit.part for limit in advice_result.limits}
    over = [
        colony
        for colony in colonies
        if colony not in limited
        and any(
            trial.values(colony).loc[advice_result.chosen].get(limit.metric, 0) > limit.most
            for trial in phrases.required(advice_result)
            for limit in advice_result.limits
            if not limit.part
        )
    ]
    if over:
        yield grave(
            "colonies_at_risk",
            f"The limits are for all colonies together. Singly, {listed(over)} would not meet "
            "them. To protect a colony, give it a [[projection.limit]].",
        )


def _cautions(
    settings: Settings, fit: Fit, options: Projection, series: list[PreySeries]
) -> Iterator[Note]:
    if "prey" not in fit.data:
        yield caution(
            "no_prey_data",
            "There are no prey data, so the future is taken to be like the average past.",
        )
    elif catches_prey(fit.data, options):
        past = fishery.unfished_record(fit.data, options.carry_over)
        yield caution(
            "carry_over",
            f"Each unit that is caught leaves {exact(options.carry_over)} less of "
            f"'{fishery.fished_index(fit.data)}' a year later (carry_over). That is an assumption, "
            "and what fishing costs the birds is about in proportion to it. Fishing is taken not "
            "to harm the prey's own breeding, so this is no advice on the fish stock, and no catch "
            "above the largest on record is searched.",
        )
        if options.prey.scenario != "ar" and not any(each.no_fishing for each in series):
            future = options.prey.describe(past)
            yield caution(
                "future_prey", f"With no fishing, prey {future}, with past catches put back."
            )
    elif not any(each.no_fishing for each in series):
        past = prey_record(fit.data, indices(fit.data)[0])
        future = options.prey.describe(past)
        if options.prey.scenario == "ar":
            future = "varies as it did in the past"
        yield caution(
            "future_prey",
            f"With 'no fishing', prey {future}. If those years were fished, it means no further "
            "fishing, and a true closure would leave more.",
        )
    for index in indices(fit.data):
        record = fit.data["prey"].sel(prey_index=index)
        given = {each.label: [*each.values[index].values()] for each in series}
        for name, values in (
            given | {"[projection] prey": [*options.prey.values.values()]}
        ).items():
            if values and not record.min() / 2 < np.median(np.hstack(values)) < 2 * record.max():
                yield caution(
                    "prey_unit", f"{name}: '{index}' lies far outside its record. Check its unit."
                )
    if "prey" in fit.data and settings.stage < 3:
        yield caution(
            "prey_and_survival",
            "Prey acts here only on breeding. If it also affects adult survival, fishing costs "
            "more than is shown: fit stage 3 to see.",
        )
    if "covariates" in fit.data:
        rest = "the other covariates" if options.covariates else "covariates"
        yield caution(
            "future_covariates",
            f"Unless a scenario sets them, {rest} stay at each colony's mean over the last "
            f"{USUAL_YEARS} years.",
        )
    if settings.stage > 1 and not fit.draws.get("mortality_autocorrelation", np.zeros(1)).any():
        yield caution(
            "independent_years",
            "Good and bad years are taken to come at random. In real colonies they come in runs, "
            "so the range of outcomes is too narrow.",
        )
    if settings.stage == 1:
        yield caution(
            "constant_survival",
            "Survival is constant in stage 1, so the range of outcomes is too narrow.",
        )
    if options.spill_chance:
        yield caution(
            "spills", f"Each colony's chance of a spill is {percent(options.spill_chance)} a year."
        )
