"""nutpie's NUTS on a compiled density, in one stage or after a pilot run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import SamplingError
from offtake.fitting.compiler.native import evaluate
from offtake.fitting.compiler.preconditioned import preconditioned
from offtake.fitting.metric import Metric
from offtake.spec.sampler import SamplerSettings

_PILOTS, _PILOT_DEPTH, _PILOT_ACCEPT = 3, 8, 0.85
_ASTRAY = 4
"""A pilot chain has not arrived if its density is this many sds of a normal's under the best."""
_failed: list[Any] = []
"""Runs whose threads may still be calling the compiled code, which must stay in memory."""

type Progress = Callable[[int], None]


def nuts(
    compiled: Any, settings: SamplerSettings, seed: int, update: Progress, **options: Any
) -> xr.DataTree:
    running = nutpie.sample(
        compiled,
        chains=settings.chains,
        draws=settings.draws,
        tune=settings.tune,
        target_accept=settings.target_accept,
        adaptation="low_rank" if settings.adaptation == "low_rank" else "diag",
        mindepth=settings.min_depth,
        seed=int(seed),
        save_warmup=False,
        progress_bar=False,
        progress_callback=lambda chains: update(sum(c.finished_draws for c in chains)),
        blocking=False,
        **options,
    )
    return _wait(running, compiled)


def in_two_stages(
    compiled: Any, settings: SamplerSettings, seeds: Array, update: Progress
) -> xr.DataTree:
    """Two thirds of the tuning are a pilot run, from which all chains learn one metric."""
    third = settings.tune // 3
    brief: dict[str, float] = {"tune": third, "draws": third}
    brief["min_depth"] = min(settings.min_depth, _PILOT_DEPTH)
    brief["target_accept"] = min(settings.target_accept, _PILOT_ACCEPT)
    points, is_smooth = _pilot(compiled, settings.model_copy(update=brief), seeds[0], update)
    metric = Metric.learnt(points, gradients_at(compiled, points))
    rest = settings.model_copy(update={"tune": settings.tune - 2 * third})
    if is_smooth and settings.smooth_accept:
        rest = rest.model_copy(update={"target_accept": settings.smooth_accept})
    done = 2 * third * settings.chains
    return with_metric(compiled, metric, points, rest, seeds[1], lambda n: update(done + n))


def gradients_at(compiled: Any, points: Array) -> Array:
    return np.array([evaluate(compiled, point)[2] for point in points])


def with_metric(
    compiled: Any,
    metric: Metric,
    starts: Array,
    settings: SamplerSettings,
    seed: int,
    update: Progress,
    **options: Any,
) -> xr.DataTree:
    """Each chain begins at one of `starts`."""
    moved = preconditioned(compiled, metric, _any_of(metric.coordinates(starts)))
    trace = nuts(moved, settings, seed, update, **options)
    trace.posterior["point"].values[:] = metric.points(trace.posterior["point"].values)
    return trace


def _pilot(
    compiled: Any, settings: SamplerSettings, seed: int, update: Progress
) -> tuple[Array, bool]:
    """The draws of the chains that have arrived, and whether none diverged.

    It goes on from the best while most have not arrived.
    """
    for attempt in range(_PILOTS):
        trace = nuts(compiled, settings, int(seed) + attempt, update, maxdepth=_PILOT_DEPTH)
        points, densities = trace.posterior["point"].values, trace.sample_stats["logp"].values
        early, late = (half.mean(axis=1) for half in np.array_split(densities, 2, axis=1))
        arrived = np.minimum(early, late) > late.max() - _ASTRAY * np.sqrt(points.shape[-1] / 2)
        if 2 * arrived.sum() > settings.chains:
            return np.concatenate(points[arrived]), not trace.sample_stats["diverging"].any()
        best = points[late.argmax(), settings.draws // 2 :]
        compiled = replace(compiled, initial_point_func=_any_of(best))
    return np.concatenate(points), False


def _any_of(points: Array) -> Callable[[int], Array]:
    return lambda seed: points[np.random.default_rng(seed).integers(len(points))].copy()


def _wait(running: Any, compiled: Any) -> xr.DataTree:
    # Left to itself, nutpie answers Ctrl-C by returning the draws so far as if they were all.
    try:
        trace: xr.DataTree = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    except RuntimeError as error:
        _failed.append(compiled)
        raise SamplingError(str(error).partition("\n")[0]) from error
    return trace
