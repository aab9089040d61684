"""Names and figures, as every part of a trial's page writes them."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from offtake.advice.decision import Limit
from offtake.common.arrays import INTERVAL
from offtake.common.words import (
    capital,
    exact_percent,
    percent,
    region,
)
from offtake.reports import phrases
from offtake.review.mse.management import RISKS
from offtake.review.mse.procedures import ADVICE, NO_HARVEST, PERFECT, TODAY, Procedure
from offtake.review.mse.scores import Overrun, Scores
from offtake.review.mse.study import Study
from offtake.review.mse.worlds import World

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


def name_of(procedure: Procedure) -> str:
    if change := procedure.change:
        return _CHANGES[change.kind].format(change.survey)
    return _NAMES.get(procedure.name, procedure.name)


def world_of(study: Study, own: Scores) -> World:
    return next(world for world in study.worlds if world.name == own.world)


def title_of(world: World) -> str:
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


def where(study: Study, own: Scores) -> str:
    title = title_of(world_of(study, own))
    return f"{region(own.group, is_first=True)}, {title}" if own.group else capital(title)


def realised(study: Study, own: Scores, procedure: str, risk: str) -> str:
    return _interval(own.count(procedure, risk), study.runs)


def _interval(count: int, runs: int) -> str:
    low, high = stats.binomtest(count, runs).proportion_ci(INTERVAL)
    return f"{count / runs:.0%} ({low:.0%}–{high:.0%})"


def with_error(found: tuple[float, float], signed: bool = False) -> str:
    value, error = found
    if np.isnan(value):
        return "–"
    places = int(0 < error < 0.0095)
    text = f"{round(100 * value, places) + 0.0:{'+' * signed},.{places}f}%"
    return f"{text} ± {100 * error:.{places}f}" if error > 1e-12 else text


def how_often(study: Study, limit: Limit, share: float) -> str:
    if limit.metric not in RISKS:
        return percent(share)
    return out_of(round(share * study.runs), study.runs)


def out_of(count: int, runs: int) -> str:
    return f"{count} in {runs} runs, or {_interval(count, runs)}"


def overrun(study: Study, own: Scores, found: Overrun) -> str:
    limit = found.limit
    return (
        f"{phrases.risk(limit, own.opening.advice_result)} was "
        f"{how_often(study, limit, found.value)}, against a limit of {exact_percent(limit.most)}"
    )


def risk_names(own: Scores) -> dict[str, str]:
    events = phrases.events([own.opening.advice_result])
    return {metric: capital(name) for metric, name in reversed(events.items())}


def rows_of(
    study: Study, scores: list[Scores], procedures: list[Procedure]
) -> Iterator[tuple[list[str], Scores, str]]:
    """A row's first cells, with its scores and its procedure."""
    for own in scores:
        named = {each.name: name_of(each) for each in procedures if each.name in own.stories}
        for at, (name, label) in enumerate(named.items()):
            yield [where(study, own) * (at == 0), label], own, name
