"""A management strategy evaluation in words and figures."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from offtake.common.arrays import QUANTILES
from offtake.common.files import slug
from offtake.common.words import (
    capital,
    chance,
    exact,
    exact_percent,
    listed,
    number,
    spans,
)
from offtake.reports import content, phrases, units
from offtake.reports.content import Chart, Panel, Topic
from offtake.reports.since import amount_of
from offtake.reports.summaries import interval
from offtake.review.mse.grids import (
    harvests_grid,
    monitoring_grid,
    risks_grid,
    stated_grid,
    target_grid,
    worth,
)
from offtake.review.mse.procedures import ADVICE, NO_HARVEST, TODAY, Procedure
from offtake.review.mse.scores import Scores
from offtake.review.mse.study import Study
from offtake.review.mse.wording import (
    how_often,
    name_of,
    out_of,
    overrun,
    realised,
    title_of,
    where,
    with_error,
)
from offtake.review.mse.worlds import FITTED

_FEW_RUNS, _MANY_FALLBACKS, _MISJUDGED = 30, 0.1, 1.2


def topics(study: Study, scores: list[Scores]) -> list[Topic]:
    """The first holds the findings in sentences."""
    tried = [each for each in study.procedures if not each.change]
    changed = [each for each in study.procedures if each.change]
    found = [
        Topic("What the trial found", [*_findings(study, scores)], is_advice=True),
        Topic("Stated against realised risk", grids=[stated_grid(study, scores)]),
        Topic("Risk under each procedure", grids=[risks_grid(study, scores, tried)]),
        Topic("Harvest, closures and change", grids=[harvests_grid(study, scores, tried)]),
    ]
    if aimed := [own for own in scores if "due_measure" in own.outcomes]:
        found.insert(1, Topic("The target", grids=[target_grid(study, aimed, tried)]))
    if changed:
        text = [*worth(study, scores, changed)]
        found.append(
            Topic("What monitoring is worth", text, [monitoring_grid(study, scores, changed)])
        )
    charts = [_paths(study, each, tried) for each in scores]
    return [
        *found,
        Topic("The true population", charts=charts),
        Topic("How it was run", [*_method(study, scores)]),
    ]


def _findings(study: Study, scores: list[Scores]) -> Iterator[str]:
    years = study.setup.years
    for own in scores:
        over, values = own.overruns(ADVICE), own.values
        verdict = "the advice kept within its risk limits"
        if over and over[0].is_clear:
            verdict = f"THE ADVICE BROKE A LIMIT: {overrun(study, own, over[0])}"
        elif own.is_understated():
            verdict = "THE ADVICE UNDERSTATED THE CHANCE OF A CRASH"
            if over:
                verdict += f", and may have broken a limit: {overrun(study, own, over[0])}"
        elif over:
            verdict = f"more runs are needed to judge it: {overrun(study, own, over[0])}"
        text = (
            f"{where(study, own)}, {verdict}. Followed for {years} years, it led to a crash in "
            f"{own.count(ADVICE, 'p_crash')} of {study.runs} runs, or "
            f"{realised(study, own, ADVICE, 'p_crash')}; the forecast for those years was "
            f"{chance(own.opening.forecast['p_crash'][0])}."
        )
        if over:
            limit = over[0].limit
            unhunted = how_often(study, limit, values[NO_HARVEST, limit.part, limit.metric][0])
            risk = phrases.risk(limit, own.opening.advice_result)
            text += f" With no harvest, {risk} was {unhunted}."
        if np.isfinite((share := values[ADVICE, "", "harvest_over_perfect"])[0]):
            text += f" The harvest was {with_error(share)} of that with perfect knowledge."
        seen = values[ADVICE, "", "estimate_over_truth"][0]
        if not 1 / _MISJUDGED < seen < _MISJUDGED:
            text += f" The refits put numbers at {number(seen, 2)} times the truth."
        if (failed := values[ADVICE, "", "p_fallback"][0]) > _MANY_FALLBACKS:
            text += f" In {failed:.0%} of later years there was no new advice, and the old stood."
        yield text
        yield from _target(study, own)
    for own in scores:
        for each in (each for each in study.procedures if each.kind in ("rule", "today")):
            over = own.overruns(each.name) if each.name in own.stories else []
            if over and over[0].is_clear and each.name != NO_HARVEST:
                name = "today's harvest" if each.name == TODAY else f"'{each.name}'"
                yield (
                    f"{where(study, own)}, {name} broke a limit: {overrun(study, own, over[0])}."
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


def _target(study: Study, own: Scores) -> Iterator[str]:
    found = own.opening.advice_result
    if not ((goal := found.points.goal) and found.course):
        return
    if "due_measure" not in own.outcomes:
        yield f"The target is for {goal.year}. To score it, run the trial for {goal.step} years."
        return
    met = study.runs - own.count(ADVICE, "p_miss_target")
    verdict = "THE TARGET WAS MISSED MORE OFTEN THAN WAS STATED. " * own.misses_too_often()
    yield (
        f"{verdict}{where(study, own)}, numbers were {units.target(found)} in {goal.year} in "
        f"{out_of(met, study.runs)}; the first advice gave that a chance of "
        f"{phrases.at_least(found.course.chance, goal.chance)}."
    )


def _tried(own: Scores) -> str:
    found = own.opening.advice_result
    assert found.decision is not None
    points, today = found.points, interval(found.trials[0].outcomes["start_abundance"][0])
    if found.in_its_own_units:
        today = units.today(found)
    floor = number(points.limit * points.per_animal)
    if points.crash_fraction and points.limit_is != "given":
        floor = f"{exact_percent(points.crash_fraction)} of that"
    target = f", and the target is {number(points.target * points.per_animal)}"
    target *= points.has_target and not points.goal
    return (
        f"{phrases.prefix(found)}The first advice, for {found.decision.year}, is "
        f"{amount_of(found.decision)}. Today's numbers are {today}. A crash is a fall below "
        f"{floor}{target}."
    )


def _paths(study: Study, own: Scores, procedures: list[Procedure]) -> Chart:
    years, panels = own.outcomes["year"].values, []
    shown = [each for each in procedures if each.name in own.stories and each.name != NO_HARVEST]
    found = own.opening.advice_result
    numbers = {"abundance": "True population"}
    if found.regime.measure:
        numbers = {"measure": f"'{found.regime.measure}', with no error"}
    for name, label in (numbers | {"harvest": "Harvest"}).items():
        layers = units.goal_layers(found) if name in numbers else []
        for colour, each in enumerate(shown):
            paths = [story["paths"][name] for story in own.stories[each.name]]
            bands = np.quantile(paths, QUANTILES, axis=0)
            if each.name == ADVICE:
                layers.append(content.band(years, bands, name_of(each)))
            else:
                layers.append(content.line(years, bands[2], name_of(each), colour))
        panels.append(Panel(label, layers, title=where(study, own)))
    caption = (
        f"{where(study, own)}: medians of the simulated runs. The bands hold 50% and 95% of those "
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
    plan = setup.agency.request.settings.plan
    if plan.target is not None and not plan.by:
        yield "The plan gives its target no year, so the first advice's year is kept throughout."
    if setup.lead:
        yield (
            f"Each season is set {setup.lead} {'year' if setup.lead == 1 else 'years'} ahead. The "
            "trial's years begin once those that are set already have passed."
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
        yield f"'{capital(title_of(world))}': {what}"
    for own in (own for own in scores if own.world == study.worlds[0].name):
        today, prefix = own.opening.today, phrases.prefix(own.opening.advice_result)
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
