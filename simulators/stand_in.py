"""A cheap stand-in for a refit of `surplus_production`, with which to tune the defaults.

Draws of the model's priors are weighted by an extended Kalman filter on log numbers, and each that
is kept gets a history by backward sampling. Nothing that is published rests on it.
"""

import numpy as np
import xarray as xr

import offtake
from offtake.common.arrays import Array

_TRIED, _KEPT = 4000, 400
_ALL = slice(None)


def stand_in(data: xr.Dataset, rng: np.random.Generator) -> offtake.Fit:
    """`data` are as the model prepares them, with one count in every year."""
    counts, harvests = np.log(data["index"].values[0]), data["harvest"].values
    r = rng.lognormal(np.log(0.3), 0.6, _TRIED)
    capacity = rng.lognormal(np.log(1.5) + counts.max(), 0.7, _TRIED)
    process, seeing = 0.015 / rng.gamma(4, size=_TRIED), 0.02 / rng.gamma(2, size=_TRIED)

    def following(logs: Array, harvest: Array, at: Array | slice = _ALL) -> tuple[Array, Array]:
        crowding, rate = r[at] * np.exp(logs) / capacity[at], harvest / np.exp(logs)
        growth = np.maximum(1 + r[at] - crowding - rate, 0.05)
        return logs + np.log(growth), 1 + (rate - crowding) / growth

    mean, variance, fit, steps = np.log(0.7 * capacity), np.full(_TRIED, 0.36), 0.0, []
    for count, harvest in zip(counts, harvests, strict=True):
        total = variance + seeing
        fit = fit - (np.log(total) + (count - mean) ** 2 / total) / 2
        mean, variance = mean + variance / total * (count - mean), variance * seeing / total
        expected, slope = following(mean, harvest)
        steps.append(np.array([mean, variance, expected, slope]))
        mean, variance = expected, slope**2 * variance + process

    weights = np.exp(fit - fit.max())
    kept = rng.choice(_TRIED, _KEPT, p=weights / weights.sum())
    path = [rng.normal(steps[-1][0, kept], np.sqrt(steps[-1][1, kept]))]
    for mean, variance, expected, slope in (step[:, kept] for step in steps[-2::-1]):
        gain = variance * slope / (slope**2 * variance + process[kept])
        spread = np.sqrt(variance * (1 - gain * slope))
        path.insert(0, rng.normal(mean + gain * (path[0] - expected), spread))
    logs = np.array(path)
    errors = logs[1:] - following(logs[:-1], harvests[:-1, None], kept)[0]
    yearly = {
        "abundance": np.exp(logs),
        "harvest_rate": harvests[:, None] / np.exp(logs),
        "process_error": np.concatenate([0 * errors[:1], errors]),
    }
    r, capacity = r[kept], capacity[kept]
    draws = {"max_growth": r, "capacity": capacity, "theta": np.ones(_KEPT)}
    draws |= {"process_variance": process[kept], "msy_rate": r / 2, "msy_abundance": capacity / 2}
    posterior = xr.Dataset(
        {name: ("draw", each) for name, each in (draws | {"msy": r * capacity / 4}).items()}
        | {name: (("draw", "year"), each.T) for name, each in yearly.items()},
        {"year": data["year"]},
    )
    groups = {"posterior": posterior.expand_dims("chain"), "constant_data": data}
    return offtake.Fit(xr.DataTree.from_dict(groups))
