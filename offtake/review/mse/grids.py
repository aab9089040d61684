"""The tables of a trial's page."""

from collections.abc import Iterator

from scipy import stats

from offtake.advice.decision import Breach
from offtake.common.arrays import INTERVAL
from offtake.common.words import (
    exact_percent,
    listed,
    number,
)
from offtake.projections.population import Role
from offtake.reports import phrases
from offtake.reports.content import Grid
from offtake.reports.summaries import interval
from offtake.review.mse.procedures import ADVICE, NO_HARVEST, Procedure
from offtake.review.mse.scores import AT_THE_TARGET, Scores
from offtake.review.mse.study import Study
from offtake.review.mse.wording import (
    name_of,
    realised,
    risk_names,
    rows_of,
    where,
    with_error,
)


def stated_grid(study: Study, scores: list[Scores]) -> Grid:
    rows = []
    for own in scores:
        for at, (risk, name) in enumerate(risk_names(own).items()):
            limit = phrases.limit_on(risk, own.opening.advice_result)
            rows.append(
                [
                    where(study, own) * (at == 0),
                    name,
                    "none" if limit is None else exact_percent(limit),
                    with_error(own.values[ADVICE, "", f"stated_{risk}"]),
                    with_error(own.opening.forecast[risk]),
                    realised(study, own, ADVICE, risk),
                ]
            )
    years, horizon = study.setup.years, study.setup.agency.request.settings.years
    header = ["World", "Risk", "Limit", f"Stated, for {horizon} years"]
    header += [f"Forecast, for {years} years", f"Realised, in {years} years"]
    caption = (
        "For our advice. 'Stated' is the mean of what each year's advice said of itself. "
        "'Forecast' is the first advice's own figure over the trial's years, and so is the one to "
        "set beside 'Realised'. Both are against the first advice's reference points. Brackets "
        "hold 95% intervals, and ± is one Monte Carlo standard error, in points."
    )
    return Grid(caption, header, rows)


def _verdict(own: Scores, procedure: str) -> str:
    if not (over := own.overruns(procedure)):
        return "Yes"
    limit = over[0].limit
    what = phrases.short(Breach(limit, "", Role.LONG_RUN, over[0].value), own.opening.advice_result)
    return f"NO: {what}" if over[0].is_clear else f"Unclear: {what}"


def risks_grid(study: Study, scores: list[Scores], procedures: list[Procedure]) -> Grid:
    names = risk_names(scores[0])
    rows = [
        [
            *first,
            *(realised(study, own, name, risk) for risk in names),
            with_error(own.values[name, "", "change"], signed=True),
            _verdict(own, name),
        ]
        for first, own, name in rows_of(study, scores, procedures)
    ]
    header = ["World", "Procedure", *names.values(), "Mean change", "Within the limits?"]
    caption = (
        "Shares of the runs, with 95% intervals. 'Unclear' is over a limit by no more than Monte "
        "Carlo error: more runs would settle it."
    )
    return Grid(caption, header, rows)


def target_grid(study: Study, scores: list[Scores], procedures: list[Procedure]) -> Grid:
    rows = [
        [
            *first,
            *(realised(study, own, name, metric) for metric in AT_THE_TARGET),
            interval(own.outcomes["due_measure"].sel(policy=name)),
        ]
        for first, own, name in rows_of(study, scores, procedures)
    ]
    header = ["World", "Procedure", "Missed", "Under it", "Over it", "Numbers"]
    caption = (
        "In the target's year, in its units: shares of the runs, and the median of numbers, with "
        "95% intervals. A band is missed on either side. A single number is missed on the side "
        "that the population comes from."
    )
    return Grid(caption, header, rows)


def harvests_grid(study: Study, scores: list[Scores], procedures: list[Procedure]) -> Grid:
    metrics = ["harvest_over_perfect", "p_closure", "harvest_change", "p_fallback"]
    hunted = [each for each in procedures if each.name != NO_HARVEST]
    rows = []
    for first, own, name in rows_of(study, scores, hunted):
        harvest, error = own.values[name, "", "mean_harvest"]
        shares = (with_error(own.values[name, "", metric]) for metric in metrics)
        rows.append([*first, f"{number(harvest)} ± {number(error, 2)}", *shares])
    header = ["World", "Procedure", "Mean yearly harvest", "Against perfect knowledge"]
    header += ["Years closed", "Change from year to year", "Years with no new advice"]
    caption = (
        "Harvests are what was truly taken, reported or not. More than with perfect knowledge is "
        "no gain if it breaks a limit. The change includes that from missing a quota. ± is one "
        "Monte Carlo standard error."
    )
    return Grid(caption, header, rows)


def _gains(own: Scores, name: str) -> dict[str, tuple[float, float]]:
    ratio, error = own.values[name, "", "harvest_over_advice"]
    risks = list(risk_names(own))[:2]
    return {"harvest": (ratio - 1, error)} | {
        risk: own.values[name, "", f"{risk}_over_advice"] for risk in risks
    }


def monitoring_grid(study: Study, scores: list[Scores], procedures: list[Procedure]) -> Grid:
    rows = [
        [
            *first,
            *(
                with_error(found, signed=True).replace("%", "%" * (metric == "harvest"))
                for metric, found in _gains(own, name).items()
            ),
            with_error(own.values[name, "", "harvest_change"]),
            _verdict(own, name),
        ]
        for first, own, name in rows_of(study, scores, procedures)
    ]
    risks = [f"{name}, in points" for name in [*risk_names(scores[0]).values()][:2]]
    header = [
        "World",
        "Change",
        "Harvest",
        *risks,
        "Change from year to year",
        "Within the limits?",
    ]
    caption = (
        "Our advice with the monitoring changed from now on, against our advice with it as it is, "
        "on the same random numbers. ± is one Monte Carlo standard error."
    )
    return Grid(caption, header, rows)


def worth(study: Study, scores: list[Scores], procedures: list[Procedure]) -> Iterator[str]:
    beyond = stats.t.isf((1 - INTERVAL) / 2, study.runs - 1)
    for own in scores:
        names = {"harvest": "the harvest"} | {
            risk: f"the chance of {name.lower()}" for risk, name in risk_names(own).items()
        }
        for each in procedures:
            gains = _gains(own, each.name)
            clear = [
                f"{'raises' if value > 0 else 'lowers'} {names[metric]} by "
                f"{abs(100 * value):.2g}{'%' if metric == 'harvest' else ' points'}"
                for metric, (value, error) in gains.items()
                if abs(value) > beyond * error
            ]
            if clear:
                label = name_of(each)
                yield f"{where(study, own)}: to {label[0].lower()}{label[1:]} {listed(clear)}."
    yield (
        "Any other difference in the table is within Monte Carlo error, which does not show that "
        "there is none. Past surveys stay in every fit, so a loss grows with the years. A survey "
        "is worth most when something changes, so try a world that worsens too."
    )
