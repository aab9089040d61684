"""Risk and harvest metrics, each with its Monte Carlo error."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import LOWER, UPPER, Array, ratio
from offtake.projections.outcomes import parts_of, policies_of, yearly_means

type Row = tuple[str, str, str, float, float]
"""A policy, a part ("" for the whole population), a metric, its value and its error."""

_BATCHES = 40


def mean_and_error(values: Array) -> tuple[Array, Array]:
    """The mean over the last axis, and its standard error by batch means.

    Neighbouring trajectories share a draw or follow one another in a chain, so they are not
    independent. Long batches of them very nearly are.
    """
    count = values.shape[-1]
    edges = np.linspace(0, count, min(_BATCHES, count) + 1).astype(int)
    batches = np.add.reduceat(values.astype(float), edges[:-1], axis=-1) / np.diff(edges)
    return values.mean(axis=-1), batches.std(axis=-1, ddof=1) / np.sqrt(len(edges) - 1)


def quantile_and_error(values: Array, share: float) -> tuple[float, float]:
    """A quantile, and half the span of quantiles within one standard error of its rank."""
    middle = np.quantile(values, share, method="inverted_cdf")
    error = mean_and_error(values <= middle)[1]
    ends = np.quantile(values, np.clip([share - error, share + error], 0, 1), method="inverted_cdf")
    return float(middle), 0.0 if ends[0] == ends[1] else float(ends[1] - ends[0]) / 2


def quantile_rows(name: str, values: Array) -> list[tuple[str, float, float]]:
    """Metrics for a median and its interval."""
    shares = {"": 0.5, "_lower": LOWER, "_upper": UPPER}
    return [(name + end, *quantile_and_error(values, share)) for end, share in shares.items()]


def population_metrics(outcomes: xr.Dataset, part: str = "") -> dict[str, Array]:
    """Each metric of abundance for each trajectory, shaped (policies, trajectories)."""

    def variable(name: str) -> Array:
        if not part:
            return outcomes[name].values
        return outcomes[f"part_{name}"].values[:, parts_of(outcomes).index(part)]

    final, crashed = variable("final_abundance"), variable("crashed").astype(float)
    growth = ratio(final, variable("start_abundance"), 0.0)
    declined = (growth < 1).astype(float)
    return {
        "growth_rate": growth ** (1 / (outcomes.sizes["year"] - 1)),
        "p_decline": declined,
        "change": growth - 1,
        "p_crash": crashed,
        "p_below_goal": variable("below_goal").astype(float),
        "p_below_target": variable("below_target").astype(float),
        "mean_abundance": variable("mean_abundance"),
        "final_abundance": final,
        # Against the first policy, on the same random numbers.
        "p_decline_added": declined - declined[0],
        "p_crash_added": crashed - crashed[0],
        "abundance_lost": 1 - ratio(final, final[0], 1.0),
    }


def _each_metric(outcomes: xr.Dataset) -> Iterator[tuple[str, str, Array]]:
    for name, values in population_metrics(outcomes).items():
        yield "", name, values
    for name in yearly_means(outcomes):
        yield "", name, outcomes[name].values
    for part in parts_of(outcomes):
        for name, values in population_metrics(outcomes, part).items():
            yield part, name, values


def summarise(outcomes: xr.Dataset) -> list[Row]:
    """Every metric's mean over the trajectories. The first policy is the baseline."""
    means = [(part, name, *mean_and_error(v)) for part, name, v in _each_metric(outcomes)]
    return [
        (policy, part, metric, float(value[row]), float(error[row]))
        for row, policy in enumerate(policies_of(outcomes))
        for part, metric, value, error in means
    ]


def by_policy(rows: Sequence[Row], part: str = "", errors: bool = False) -> pd.DataFrame:
    """One part's metrics, or their errors, with a row for each policy in their given order."""
    table: dict[str, dict[str, float]] = {}
    for policy, owner, metric, value, error in rows:
        if owner == part:
            table.setdefault(policy, {})[metric] = error if errors else value
    return pd.DataFrame(list(table.values()), index=list(table))
