"""An MSE's performance metrics, with their Monte Carlo errors, and the limits that were broken."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from offtake.advice.decision import Limit
from offtake.common.arrays import Array
from offtake.projections.metrics import population_metrics
from offtake.projections.outcomes import labelled, parts_of, yearly_means
from offtake.review.mse.management import RISKS
from offtake.review.mse.procedures import ADVICE, PERFECT
from offtake.review.mse.study import Study

COLUMNS = ["procedure", "world", "group", "metric", "value", "mc_se"]
AT_THE_TARGET = ("p_miss_target", "p_under_target", "p_over_target")
_BY_CHANCE = 0.025
"""A risk is over its limit if one at the limit would give so many bad runs less often than this."""


@dataclass(frozen=True)
class Overrun:
    limit: Limit
    value: float
    is_clear: bool
    """Whether it is more than Monte Carlo error explains."""


def share_and_error(happened: Array) -> tuple[float, float]:
    """The error is Agresti and Coull's, which does not vanish when no run or every run had it."""
    drawn_in = (happened.sum() + 2) / (len(happened) + 4)
    return float(happened.mean()), float(np.sqrt(drawn_in * (1 - drawn_in) / (len(happened) + 4)))


def _mean_and_error(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def ratio_and_error(top: Array, bottom: Array) -> tuple[float, float]:
    """Of the means of paired runs, by the delta method."""
    if not bottom.any():
        return np.nan, np.nan
    ratio = top.mean() / bottom.mean()
    return float(ratio), float(_mean_and_error(top - ratio * bottom)[1] / bottom.mean())


class Scores:
    """Of one group in one world."""

    def __init__(self, study: Study, world: str, group: str) -> None:
        self.world, self.group, self.opening = world, group, study.openings[world, group]
        names = (procedure.name for procedure in study.procedures)
        self.stories = {
            name: study.stories[world, group, name]
            for name in dict.fromkeys(names)
            if (world, group, name) in study.stories
        }
        self.outcomes = self._outcomes(study.setup.years)
        by_part = {part: population_metrics(self.outcomes, part) for part in self.parts}
        by_part[""] |= {name: self.outcomes[name].values for name in yearly_means(self.outcomes)}
        by_part[""] |= self._against_the_target()
        self._runs = {
            (procedure, part, metric): values[row]
            for row, procedure in enumerate(self.stories)
            for part, metrics in by_part.items()
            for metric, values in metrics.items()
            if not np.isnan(values[row]).all()
        }
        self.values = dict(self._values())

    @property
    def parts(self) -> list[str]:
        return ["", *parts_of(self.outcomes)]

    def _outcomes(self, years: int) -> xr.Dataset:
        """As the engine gives them, with a procedure for each policy and a run for each path."""
        runs = [[story["outcomes"] for story in each] for each in self.stories.values()]
        arrays = {
            name: np.moveaxis(np.array([[run[name] for run in each] for each in runs]), 1, -1)
            for name in runs[0][0]
        }
        first = self.opening.advice_result.trials[0].outcomes
        span = first["year"].values[0] + np.arange(years + 1)
        return labelled(arrays, self.group, self.world, list(self.stories), parts_of(first), span)

    def _against_the_target(self) -> dict[str, Array]:
        """From both sides, in the target's year, if the trial reaches that."""
        goal = self.opening.advice_result.points.goal
        if goal is None or "due_measure" not in self.outcomes:
            return {}
        due = self.outcomes["due_measure"].values
        return {
            "p_under_target": 1.0 * (due < goal.low),
            "p_over_target": 1.0 * (due > goal.high),
            "share_of_target": due / goal.middle,
        }

    def _values(self) -> Iterator[tuple[tuple[str, str, str], tuple[float, float]]]:
        for (procedure, part, metric), runs in self._runs.items():
            known = runs[~np.isnan(runs)]
            summary = share_and_error if metric in (*RISKS, *AT_THE_TARGET) else _mean_and_error
            yield (procedure, part, metric), summary(known)
        for procedure in self.stories:
            harvests = self._runs[procedure, "", "mean_harvest"]
            for name, other in {"perfect": PERFECT, "advice": ADVICE}.items():
                ratio = ratio_and_error(harvests, self._runs[other, "", "mean_harvest"])
                yield (procedure, "", f"harvest_over_{name}"), ratio
            for risk in RISKS:
                more = self._runs[procedure, "", risk] - self._runs[ADVICE, "", risk]
                value, error = _mean_and_error(more)
                # That no pair of runs differed does not show that none would.
                error = max(error, 1 / len(more)) * (procedure != ADVICE)
                yield (procedure, "", f"{risk}_over_advice"), (value, error)
            is_over = any(each.is_clear for each in self.overruns(procedure))
            yield (procedure, "", "over_limit"), (float(is_over), np.nan)
        yield (ADVICE, "", "risk_understated"), (float(self.is_understated()), np.nan)
        for risk, found in self.opening.forecast.items():
            yield (ADVICE, "", f"forecast_{risk}"), found
        if course := self.opening.advice_result.course:
            yield (ADVICE, "", "forecast_p_miss_target"), (1 - course.chance, np.nan)

    def count(self, procedure: str, risk: str) -> int:
        return int(self._runs[procedure, "", risk].sum())

    def is_understated(self) -> bool:
        """Whether the advice led to more crashes than its forecast and Monte Carlo error allow."""
        forecast, error = self.opening.forecast["p_crash"]
        # A report claims no more of a small risk than that it is under 1%.
        stated = float(np.clip(forecast + 2 * error, 0.01, 1))
        runs = self._runs[ADVICE, "", "p_crash"]
        return bool(stats.binom.sf(runs.sum() - 1, len(runs), stated) < _BY_CHANCE)

    def misses_too_often(self) -> bool:
        """Whether the advice missed its target more than it said, and Monte Carlo error allow."""
        course, runs = self.opening.advice_result.course, self._runs[ADVICE, "", "p_miss_target"]
        assert course is not None
        stated = max(1 - course.chance, 0.01)
        return bool(stats.binom.sf(runs.sum() - 1, len(runs), stated) < _BY_CHANCE)

    def overruns(self, procedure: str) -> list[Overrun]:
        """The limits of the first advice that were passed, the clearest first."""
        found = []
        for limit in self.opening.advice_result.limits:
            runs = self._runs[procedure, limit.part, limit.metric]
            if limit.metric in RISKS:
                chance = stats.binom.sf(runs.sum() - 1, len(runs), limit.most)
            else:
                gap, error = _mean_and_error(runs - limit.most)
                chance = stats.t.sf(gap / (error + 1e-12), len(runs) - 1)
            if runs.mean() > limit.most + 1e-12:
                found.append((chance, Overrun(limit, float(runs.mean()), chance < _BY_CHANCE)))
        return [each for _, each in sorted(found, key=lambda pair: pair[0])]


def scores_of(study: Study) -> list[Scores]:
    return [Scores(study, world, group) for world, group in study.openings]


def table_of(scores: list[Scores]) -> pd.DataFrame:
    """The rows of `tables/evaluation.csv`."""
    rows = [
        (procedure, each.world, " / ".join(filter(None, [each.group, part])), metric, *found)
        for each in scores
        for wanted in each.stories
        for (procedure, part, metric), found in each.values.items()
        if procedure == wanted
    ]
    return pd.DataFrame(rows, columns=COLUMNS)
