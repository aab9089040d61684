"""Prior draws, predictive draws and pointwise log-likelihoods.

PyMC's own functions give the same results, but compile each model again. These run a tape
where they can.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from offtake.common.arrays import Array
from offtake.fitting.builder import Builder
from offtake.fitting.compiler.tape import UnsupportedError
from offtake.fitting.compiler.tracing import Traced
from offtake.fitting.families import Family
from offtake.spec.distributions import Distribution, Prior

_MOST_REPLICATED = 6_000_000
_VAST = 1e100


def labelled(model: pm.Model, values: Mapping[str, Array], data: xr.Dataset) -> xr.Dataset:
    """The model's variables as a dataset. Each array leads with a chain and a draw axis."""

    def dims(name: str) -> list[str]:
        own = model.named_vars_to_dims.get(name) or [None] * (values[name].ndim - 2)
        return ["chain", "draw", *(dim or f"{name}_dim_{at}" for at, dim in enumerate(own))]

    draws = xr.Dataset({name: (dims(name), each) for name, each in values.items()})
    labels = {name: np.arange(size) for name, size in draws.sizes.items()}
    labels |= {name: np.array(each) for name, each in model.coords.items() if each is not None}
    labels |= {name: data[name].values for name in data.dims}
    return draws.assign_coords({name: labels[name] for name in draws.dims})


def _given_draws(builder: Builder, draws: xr.Dataset, outputs: Sequence[Any]) -> list[Array]:
    """`outputs` for each draw of the free parameters."""
    if not outputs:
        return []
    free = {rv: draws[rv.name].values for rv in builder.unknowns}
    if builder.states is not None and "states" in draws:
        free[builder.states] = draws["states"].values
    if builder.taped and builder.trusted:
        with suppress(UnsupportedError):
            traced = Traced({rv: v.shape[2:] for rv, v in free.items()}, outputs, trusted=True)
            points = np.concatenate([v.reshape(*v.shape[:2], -1) for v in free.values()], -1)
            return traced(points, as_sampled=builder.course is not None)
    compiled = pm.compile([*free], list(outputs), on_unused_input="ignore")
    with np.errstate(all="ignore"):
        found = [compiled(*(v[at] for v in free.values())) for at in np.ndindex(_samples(draws))]
    return [
        np.reshape(each, (*_samples(draws), *each[0].shape)) for each in zip(*found, strict=True)
    ]


def _drawn(priors: Sequence[Prior], size: tuple[int, ...], rng: np.random.Generator) -> Array:
    """From one prior for all, or from each group's along the second axis."""
    if len(priors) > 1:
        return np.stack([_drawn([each], (size[0], *size[2:]), rng) for each in priors], axis=1)
    given = priors[0].value
    return given.draw(rng, size) if isinstance(given, Distribution) else np.full(size, given)


def prior_draws(builder: Builder, count: int, rng: np.random.Generator) -> xr.Dataset:
    return prior_to_draw(builder, count, rng)()


def prior_to_draw(
    builder: Builder, count: int, rng: np.random.Generator
) -> Callable[[], xr.Dataset]:
    """All that is needed of `rng` is taken now, so that the slow part can be done anywhere."""
    # PyMC cannot draw from a very vague prior, nor from a narrow slice of one.
    own = {rv: _drawn(each, (count, *shape), rng) for rv, (each, shape) in builder.stated.items()}
    own = {rv: np.clip(each, -_VAST, _VAST) for rv, each in own.items()}
    own |= {rv: rng.standard_normal((count, *shape)) for rv, shape in builder.standard.items()}
    rest = [rv for rv in builder.unknowns if rv not in own]
    return partial(_completed, builder, count, own, rest, int(rng.integers(2**32)) if rest else 0)


def _completed(
    builder: Builder, count: int, own: Mapping[Any, Array], rest: list[Any], seed: int
) -> xr.Dataset:
    model, values = builder.model, {rv.name: each[None] for rv, each in own.items()}
    if rest:
        # Nothing here is worth compiling.
        draw = pm.compile([*own], rest, seed, mode="FAST_COMPILE", on_unused_input="ignore")
        with np.errstate(all="ignore"):
            drawn = [draw(*(each[at] for each in own.values())) for at in range(count)]
        values |= {
            rv.name: np.array([one[at] for one in drawn])[None] for at, rv in enumerate(rest)
        }
    derived = _given_draws(builder, labelled(model, values, builder.inputs), model.deterministics)
    values |= {v.name: each for v, each in zip(model.deterministics, derived, strict=True)}
    return labelled(model, values, builder.inputs)


def possible(builder: Builder, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """One chain's draws from the prior, each kept with the chance that the potentials give it.

    What follows from their `states`, if they have their own, is worked out again.
    """
    model = builder.model
    derived = model.deterministics if "states" in draws else []
    found = _given_draws(builder, draws, [*derived, *model.potentials])
    again = {v.name: draws[v.name].copy(data=each) for v, each in zip(derived, found, strict=False)}
    log_chance = sum(found[len(derived) :], np.zeros(_samples(draws)))[0]
    return draws.assign(again).isel(draw=np.log(rng.uniform(size=len(log_chance))) < log_chance)


def predict(
    builder: Builder, draws: xr.Dataset, rng: np.random.Generator
) -> tuple[xr.Dataset, xr.Dataset]:
    """Replicate data, including the cells that are missing; and discrepancies, where checked.

    Large data are replicated for only some of the draws, which keep their labels.
    """
    cells = sum(builder.inputs[name].size for name in builder.observations)
    step = math.ceil(cells * math.prod(_samples(draws)) / _MOST_REPLICATED)
    draws = draws.isel(draw=slice(None, None, step))
    wanted = [
        pt.atleast_Nd(parameter, n=_cells(builder, name).ndim)
        for name, observation in builder.observations.items()
        for parameter in observation.parameters
    ]
    results, replicates, gaps = iter(_given_draws(builder, draws, wanted)), {}, {}
    for name, observation in builder.observations.items():
        family, parameters = observation.family, [next(results) for _ in observation.parameters]
        values = _replicated(
            family, parameters, (*_samples(draws), *_cells(builder, name).shape), rng
        )
        replicates[name] = _label(values, draws, builder.inputs[name])
        if family.expected:
            # Freeman and Tukey's statistic, which sparse counts do not upset.
            root, axes = np.sqrt(family.expected(*parameters)), tuple(range(2, values.ndim))
            both = (
                np.nansum((x**0.5 - root) ** 2, axes) for x in (builder.inputs[name].values, values)
            )
            gaps[name] = ("chain", "draw", "data"), np.stack(list(both), axis=-1)
    labels = {"chain": draws["chain"], "draw": draws["draw"], "data": ["observed", "replicated"]}
    return xr.Dataset(replicates), xr.Dataset(gaps, labels)


def _replicated(
    family: Family, parameters: list[Array], size: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """NaN where a draw is too extreme to have any."""
    undefined = [np.isnan(each) | np.isposinf(each) for each in parameters]
    stand_ins = [np.where(gap, 1, each) for gap, each in zip(undefined, parameters, strict=True)]
    with np.errstate(all="ignore"):
        values = family.draw(rng, *stand_ins, size).astype(float)
    for gap in undefined:
        # A vector's own parameters have one more axis than its total does.
        values[
            np.broadcast_to(gap.reshape(gap.shape + (1,) * (values.ndim - gap.ndim)), values.shape)
        ] = np.nan
    return values


def log_likelihood(builder: Builder, draws: xr.Dataset) -> xr.Dataset:
    """The log-likelihood of each observation, which is NaN where it is missing."""
    terms = {
        name: observation.family.logp(builder.data(name), *observation.parameters)
        for name, observation in builder.observations.items()
    }
    found = {}
    for name, values in zip(terms, _given_draws(builder, draws, [*terms.values()]), strict=True):
        cells = _cells(builder, name)
        found[name] = _label(values, draws, cells).where(cells.notnull())
    return xr.Dataset(found)


def _cells(builder: Builder, name: str) -> xr.DataArray:
    """One value for each observation, which may itself be a vector."""
    observed = builder.inputs[name]
    vector = builder.observations[name].family.signature
    return observed.isel({observed.dims[-1]: 0}, drop=True) if vector else observed


def _samples(draws: xr.Dataset) -> tuple[int, int]:
    return draws.sizes["chain"], draws.sizes["draw"]


def _label(values: Array, draws: xr.Dataset, like: xr.DataArray) -> xr.DataArray:
    coords = {"chain": draws["chain"], "draw": draws["draw"], **like.coords}
    full = np.broadcast_to(values, (*_samples(draws), *like.shape)).astype(float)
    return xr.DataArray(full, coords, ("chain", "draw", *like.dims))
