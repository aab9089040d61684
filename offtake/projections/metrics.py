"""Risk and harvest metrics, each with its Monte Carlo error."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from offtake.arrays import LOWER, UPPER, Array
from offtake.projections.engine import Outcomes

COLUMNS = ["scenario", "group", "metric", "value", "mc_se"]
_BATCHES = 40
_RENAMED = {
    "harvest": "mean_harvest",
    "closed": "p_closure",
    "capped": "p_shortfall",
    "shortfall": "mean_shortfall",
}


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


def ratio(top: Array, bottom: Array, otherwise: float) -> Array:
    top, bottom = np.broadcast_arrays(top, bottom)
    return np.asarray(
        np.divide(top, bottom, np.full(top.shape, otherwise, float), where=bottom > 0)
    )


def _population_metrics(outcomes: Outcomes, part: int) -> Iterator[tuple[str, Array]]:
    start, final, mean, crashed = (
        outcomes.population[name][:, part] for name in ("start", "final", "mean", "crashed")
    )
    growth = ratio(final, start, 0.0)
    declined = (growth < 1).astype(float)
    yield "growth_rate", growth ** (1 / outcomes.years)
    yield "p_decline", declined
    yield "change", growth - 1
    yield "p_crash", crashed
    yield "mean_abundance", mean
    yield "final_abundance", final
    # Against the first policy, on the same random numbers.
    yield "p_decline_added", declined - declined[0]
    yield "p_crash_added", crashed.astype(float) - crashed[0]
    yield "abundance_lost", 1 - ratio(final, final[0], 1.0)


def _harvest_metrics(outcomes: Outcomes) -> Iterator[tuple[str, Array]]:
    yearly = dict(outcomes.yearly)
    mean, squared = yearly["harvest"], yearly.pop("harvest_squared")
    for name, values in yearly.items():
        yield _RENAMED.get(name, name), values
    spread = squared - mean**2
    yield "harvest_cv", ratio(np.sqrt(np.where(spread > 1e-12 * squared, spread, 0)), mean, 0.0)


def summarise(outcomes: Outcomes, group: str = "") -> pd.DataFrame:
    """The rows of `tables/scenarios.csv`. The first policy is the baseline for differences."""
    metrics = [(group, *metric) for metric in _population_metrics(outcomes, 0)]
    metrics += [(group, *metric) for metric in _harvest_metrics(outcomes)]
    for part, name in enumerate(outcomes.parts, start=1):
        metrics += [(name, *metric) for metric in _population_metrics(outcomes, part)]
    summaries = [(name, metric, *mean_and_error(values)) for name, metric, values in metrics]
    rows = [
        (policy, name, metric, float(value[row]), float(error[row]))
        for row, policy in enumerate(outcomes.policies)
        for name, metric, value, error in summaries
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def by_policy(scenarios: pd.DataFrame, group: str = "", column: str = "value") -> pd.DataFrame:
    """One group's metrics, with a row for each policy in their given order."""
    rows = scenarios[scenarios["group"] == group]
    wide = rows.pivot(index="scenario", columns="metric", values=column)
    return wide.loc[rows["scenario"].unique()]
