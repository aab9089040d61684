"""A management strategy evaluation in words, tables and figures."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import stats

from offtake.advice.decision import Breach, Limit
from offtake.common.arrays import INTERVAL, QUANTILES
from offtake.common.files import slug
from offtake.common.words import (
    capital,
    chance,
    exact,
    exact_percent,
    listed,
    number,
    percent,
    spans,
)
from offtake.projections.population import Role
from offtake.reports import content, phrases
from offtake.reports.content import Chart, Grid, Panel, Topic
from offtake.reports.since import amount_of
from offtake.reports.summaries import interval
from offtake.review.mse.management import RISKS
from offtake.review.mse.procedures import ADVICE, NO_HARVEST, PERFECT, TODAY, Procedure
from offtake.review.mse.scores import Overrun, Scores
from offtake.review.mse.study import Study
from offtake.review.mse.worlds import FITTED, World

_NAMES = {
    NO_HARVEST: "No harvest",
    ADVICE: "Our advice",
    PERFECT: "With perfect knowledge",
    TODAY: "Today's harvest",
}
_CHANGES = {
    "drop": "Stop '{}'",
    "alternate": "Skip the next '{}', and every other one",
    "double": "Double the sample of '{}'",
}
_FEW_RUNS, _MANY_FALLBACKS, _MISJUDGED = 30, 0.1, 1.2


def topics(study: Study, scores: list[Scores]) -> list[Topic]:
    """The first holds the findings in sentences."""
    tried = [each for each in study.procedures if not each.change]
    changed = [each for each in study.procedures if each.change]
    found = [
        Topic("What the trial found", [*_findings(study, scores)], is_advice=True),
        Topic("Stated against realised risk", grids=[_stated(study, scores)]),
        Topic("Risk under each procedure", grids=[_risks(study, scores, tried)]),
        Topic("Harvest, closures and change", grids=[_harvests(study, scores, tried)]),
    ]
    if changed:
        text = [*_worth(study, scores, changed)]
        found.append(Topic("What monitoring is worth", text, [_monitoring(study, scores, changed)]))
    charts = [_paths(study, each, tried) for each in scores]
    return [
        *found,
        Topic("The true population", charts=charts),
        Topic("How it was run", [*_method(study, scores)]),
    ]


def _name(procedure: Procedure) -> str:
    if change := procedure.change:
        return _CHANGES[change.kind].format(change.survey)
    return _NAMES.get(procedure.name, procedure.name)


def _world(study: Study, own: Scores) -> World:
    return next(world for world in study.worlds if world.name == own.world)


def _title(world: World) -> str:
    """It can end a sentence, or stand alone."""
    if world.worsening:
        return "if conditions worsen" + f" by {world.worsening:g} sds" * (world.worsening != 1)
    if world.bias != 1:
        return f"if counts read {world.bias:g} times the truth"
    if world.reported != 1:
        return f"if only {exact_percent(world.reported)} of the harvest is reported"
    if world.is_other:
        return f"if '{world.name.removeprefix('truth:')}' is the truth"
    return "if the model is right"


def _where(study: Study, own: Scores) -> str:
    title = _title(_world(study, own))
    return f"{own.group}, {title}" if own.group else capital(title)


def _realised(study: Study, own: Scores, procedure: str, risk: str) -> str:
    return _interval(own.count(procedure, risk), study.runs)


def _interval(count: int, runs: int) -> str:
    low, high = stats.binomtest(count, runs).proportion_ci(INTERVAL)
    return f"{count / runs:.0%} ({low:.0%}–{high:.0%})"


def _share(found: tuple[float, float], signed: bool = False) -> str:
    value, error = found
    if np.isnan(value):
        return "–"
    places = int(0 < error < 0.0095)
    text = f"{round(100 * value, places) + 0.0:{'+' * signed},.{places}f}%"
    return f"{text} ± {100 * error:.{places}f}" if error > 1e-12 else text


def _how_often(study: Study, limit: Limit, share: float) -> str:
    if limit.metric not in RISKS:
        return percent(share)
    count = round(share * study.runs)
    return f"{count} in {study.runs} runs, or {_interval(count, study.runs)}"


def _overrun(study: Study, own: Scores, found: Overrun) -> str:
    limit = found.limit
    return (
        f"{phrases.risk(limit, own.opening.advice_result)} was "
        f"{_how_often(study, limit, found.value)}, against a limit of {exact_percent(limit.most)}"
    )


def _findings(study: Study, scores: list[Scores]) -> Iterator[str]:
    years = study.setup.years
    for own in scores:
        over, values = own.overruns(ADVICE), own.values
        verdict = "the advice kept within its risk limits"
        if over and over[0].is_clear:
            verdict = f"THE ADVICE BROKE A LIMIT: {_overrun(study, own, over[0])}"
        elif own.is_understated():
            verdict = "THE ADVICE UNDERSTATED THE CHANCE OF A CRASH"
            if over:
                verdict += f", and may have broken a limit: {_overrun(study, own, over[0])}"
        elif over:
            verdict = f"more runs are needed to judge it: {_overrun(study, own, over[0])}"
        text = (
            f"{_where(study, own)}, {verdict}. Followed for {years} years, it led to a crash in "
            f"{own.count(ADVICE, 'p_crash')} of {study.runs} runs, or "
            f"{_realised(study, own, ADVICE, 'p_crash')}; the forecast for those years was "
            f"{chance(own.opening.forecast['p_crash'][0])}."
        )
        if over:
            limit = over[0].limit
            unhunted = _how_often(study, limit, values[NO_HARVEST, limit.part, limit.metric][0])
            risk = phrases.risk(limit, own.opening.advice_result)
            text += f" With no harvest, {risk} was {unhunted}."
        if np.isfinite((share := values[ADVICE, "", "harvest_over_perfect"])[0]):
            text += f" The harvest was {_share(share)} of that with perfect knowledge."
        seen = values[ADVICE, "", "estimate_over_truth"][0]
        if not 1 / _MISJUDGED < seen < _MISJUDGED:
            text += f" The refits put numbers at {number(seen, 2)} times the truth."
        if (failed := values[ADVICE, "", "p_fallback"][0]) > _MANY_FALLBACKS:
            text += f" In {failed:.0%} of later years there was no new advice, and the old stood."
        yield text
    for own in scores:
        for each in (each for each in study.procedures if each.kind in ("rule", "today")):
            over = own.overruns(each.name) if each.name in own.stories else []
            if over and over[0].is_clear and each.name != NO_HARVEST:
                name = "today's harvest" if each.name == TODAY else f"'{each.name}'"
                yield (
                    f"{_where(study, own)}, {name} broke a limit: {_overrun(study, own, over[0])}."
                )
    yield from (_tried(own) for own in scores if own.world == study.worlds[0].name)
    horizon = study.setup.agency.request.settings.years
    if years < horizon:
        yield (
            f"The limits are for {horizon} years, and the trial ran for {years}. A crash has had "
            "less time to come, so passing here does not show that they hold to the end."
        )
    if study.runs < _FEW_RUNS:
        yield f"With only {study.runs} runs, even a procedure that is far over a limit can pass."


def _tried(own: Scores) -> str:
    found = own.opening.advice_result
    assert found.decision is not None
    points, today = found.points, interval(found.trials[0].outcomes["start_abundance"][0])
    floor = number(points.limit)
    if points.crash_fraction and points.limit_is != "given":
        floor = f"{exact_percent(points.crash_fraction)} of that"
    target = f", and the target is {number(points.target)}" * points.has_target
    return (
        f"{phrases.prefix(found)}The first advice, for {found.decision.year}, is "
        f"{amount_of(found.decision)}. Today's numbers are {today}. A crash is a fall below "
        f"{floor}{target}."
    )


def _risk_names(own: Scores) -> dict[str, str]:
    events = phrases.events([own.opening.advice_result])
    return {metric: capital(name) for metric, name in reversed(events.items())}


def _stated(study: Study, scores: list[Scores]) -> Grid:
    rows = []
    for own in scores:
        for at, (risk, name) in enumerate(_risk_names(own).items()):
            limit = phrases.limit_on(risk, own.opening.advice_result)
            rows.append(
                [
                    _where(study, own) * (at == 0),
                    name,
                    "none" if limit is None else exact_percent(limit),
                    _share(own.values[ADVICE, "", f"stated_{risk}"]),
                    _share(own.opening.forecast[risk]),
                    _realised(study, own, ADVICE, risk),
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


def _each(
    study: Study, scores: list[Scores], procedures: list[Procedure]
) -> Iterator[tuple[list[str], Scores, str]]:
    """A row's first cells, with its scores and its procedure."""
    for own in scores:
        named = {each.name: _name(each) for each in procedures if each.name in own.stories}
        for at, (name, label) in enumerate(named.items()):
            yield [_where(study, own) * (at == 0), label], own, name


def _verdict(own: Scores, procedure: str) -> str:
    if not (over := own.overruns(procedure)):
        return "Yes"
    limit = over[0].limit
    what = phrases.short(Breach(limit, "", Role.LONG_RUN, over[0].value), own.opening.advice_result)
    return f"NO: {what}" if over[0].is_clear else f"Unclear: {what}"


def _risks(study: Study, scores: list[Scores], procedures: list[Procedure]) -> Grid:
    names = _risk_names(scores[0])
    rows = [
        [
            *first,
            *(_realised(study, own, name, risk) for risk in names),
            _share(own.values[name, "", "change"], signed=True),
            _verdict(own, name),
        ]
        for first, own, name in _each(study, scores, procedures)
    ]
    header = ["World", "Procedure", *names.values(), "Mean change", "Within the limits?"]
    caption = (
        "Shares of the runs, with 95% intervals. 'Unclear' is over a limit by no more than Monte "
        "Carlo error: more runs would settle it."
    )
    return Grid(caption, header, rows)


def _harvests(study: Study, scores: list[Scores], procedures: list[Procedure]) -> Grid:
    metrics = ["harvest_over_perfect", "p_closure", "harvest_change", "p_fallback"]
    hunted = [each for each in procedures if each.name != NO_HARVEST]
    rows = []
    for first, own, name in _each(study, scores, hunted):
        harvest, error = own.values[name, "", "mean_harvest"]
        shares = (_share(own.values[name, "", metric]) for metric in metrics)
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
    risks = list(_risk_names(own))[:2]
    return {"harvest": (ratio - 1, error)} | {
        risk: own.values[name, "", f"{risk}_over_advice"] for risk in risks
    }


def _monitoring(study: Study, scores: list[Scores], procedures: list[Procedure]) -> Grid:
    rows = [
        [
            *first,
            *(
                _share(found, signed=True).replace("%", "%" * (metric == "harvest"))
                for metric, found in _gains(own, name).items()
            ),
            _share(own.values[name, "", "harvest_change"]),
            _verdict(own, name),
        ]
        for first, own, name in _each(study, scores, procedures)
    ]
    risks = [f"{name}, in points" for name in [*_risk_names(scores[0]).values()][:2]]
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


def _worth(study: Study, scores: list[Scores], procedures: list[Procedure]) -> Iterator[str]:
    beyond = stats.t.isf((1 - INTERVAL) / 2, study.runs - 1)
    for own in scores:
        names = {"harvest": "the harvest"} | {
            risk: f"the chance of {name.lower()}" for risk, name in _risk_names(own).items()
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
                label = _name(each)
                yield f"{_where(study, own)}: to {label[0].lower()}{label[1:]} {listed(clear)}."
    yield (
        "Any other difference in the table is within Monte Carlo error, which does not show that "
        "there is none. Past surveys stay in every fit, so a loss grows with the years. A survey "
        "is worth most when something changes, so try a world that worsens too."
    )


def _paths(study: Study, own: Scores, procedures: list[Procedure]) -> Chart:
    years, panels = own.outcomes["year"].values, []
    shown = [each for each in procedures if each.name in own.stories and each.name != NO_HARVEST]
    for name, label in {"abundance": "True population", "harvest": "Harvest"}.items():
        layers = []
        for colour, each in enumerate(shown):
            paths = [story["paths"][name] for story in own.stories[each.name]]
            bands = np.quantile(paths, QUANTILES, axis=0)
            if each.name == ADVICE:
                layers.append(content.band(years, bands, _name(each)))
            else:
                layers.append(content.line(years, bands[2], _name(each), colour))
        panels.append(Panel(label, layers, title=_where(study, own)))
    caption = (
        f"{_where(study, own)}: medians of the simulated runs. The bands hold 50% and 95% of those "
        "under our advice."
    )
    return Chart(slug(f"evaluation {own.group} {own.world}"), caption, panels)


def _method(study: Study, scores: list[Scores]) -> Iterator[str]:
    setup = study.setup
    yield (
        f"All of it is simulated. Each of {study.runs} runs takes one draw of the fit for the true "
        "population. Each year that population is monitored, the assessment is refitted with the "
        "priors that it has now, and its advice is carried out. Every procedure meets the same "
        "good and bad years. Perfect knowledge is the same advice from someone who knows the true "
        "numbers, rates and present conditions, but not the coming years' luck."
    )
    yield (
        "A rate is set as the quota that it was expected to give, and a quota is missed by a CV "
        f"of {exact_percent(setup.implementation_cv)}. A season's harvest varies as it has on "
        "record. Where a refit is not accepted after its retries, last year's quota or season "
        "stands."
    )
    for world in (world for world in study.worlds if world.name != FITTED and not world.is_other):
        if world.worsening:
            what = (
                "growth, breeding and survival fall steadily, until the usual year is "
                f"worse than now by {world.worsening:g} sd. One sd makes it as bad as about one "
                "year in six is today."
            )
        elif world.bias != 1:
            what = "that holds of every new count and index. The record so far is right."
        else:
            what = "that holds from now on. A quota is then overshot, and reported as kept."
        yield f"'{capital(_title(world))}': {what}"
    for own in (own for own in scores if own.world == study.worlds[0].name):
        today, prefix = own.opening.today, f"{own.group}: " * bool(own.group)
        made = [
            f"'{name}' in {spans(years)}" if years else f"'{name}' no more"
            for name, years in study.surveys[own.group].items()
        ]
        kept = f"a quota of {number(today.amount)}, the mean of the last three open seasons"
        kept = f"a season of {exact(today.amount)} days" if today.control == "season" else kept
        yield (
            f"{prefix}Surveys repeat their recent gaps and sample sizes, and so are made: "
            f"{'; '.join(made)}. The harvest is reported every year. Today's harvest is {kept}."
        )
    reasons = Counter[str]()
    for stories in study.stories.values():
        for story in stories:
            reasons.update(story["fallbacks"])
    if reasons:
        counted = listed(f"{count:,} because {why}" for why, count in reasons.most_common(3))
        yield f"Over all runs, {reasons.total():,} years had no new advice: {counted}."
