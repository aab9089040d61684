"""Prior draws, predictive draws and pointwise log-likelihoods.

PyMC's own functions give the same results, but compile a loop over draws. These evaluate each
likelihood once over all draws, with NumPy, which takes a fraction of the time.
"""

import logging
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph import ancestors

from offtake.arrays import Array
from offtake.fitting.builder import Builder
from offtake.fitting.vectorised import UNCOMPILED, over_draws


def prior_draws(builder: Builder, count: int, rng: np.random.Generator) -> xr.Dataset:
    model = builder.model
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        with np.errstate(all="ignore"):
            tree = pm.sample_prior_predictive(
                count,
                model=model,
                var_names=[v.name for v in [*model.free_RVs, *model.deterministics]],
                random_seed=rng,
                compile_kwargs={"mode": UNCOMPILED},
            )
    finally:
        logger.setLevel(level)
    draws: xr.Dataset = tree["prior"].to_dataset().drop_attrs()
    return draws


def predict(builder: Builder, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Replicate data for each draw, including the cells that are missing."""
    replicates = {}
    for name, parameters in _parameters(builder, draws).items():
        observed = builder.inputs[name]
        shape = (draws.sizes["chain"], draws.sizes["draw"], *observed.shape)
        distribution = builder.observations[name].family(*parameters, size=shape)
        with np.errstate(all="ignore"):
            values = pm.draw(distribution, random_seed=rng, mode=UNCOMPILED)
        replicates[name] = _label(values, draws, observed)
    return xr.Dataset(replicates)


def log_likelihood(builder: Builder, draws: xr.Dataset) -> xr.Dataset:
    """The log-likelihood of each cell, which is NaN where the cell is missing."""
    terms = {}
    for name, parameters in _parameters(builder, draws).items():
        observed = builder.inputs[name]
        distribution = builder.observations[name].family(*parameters, size=None)
        with np.errstate(all="ignore"):
            values = pm.logp(distribution, builder.data(name).get_value()).eval(mode=UNCOMPILED)
        terms[name] = _label(values, draws, observed).where(observed.notnull())
    return xr.Dataset(terms)


def _label(values: Array, draws: xr.Dataset, observed: xr.DataArray) -> xr.DataArray:
    coords = {"chain": draws["chain"], "draw": draws["draw"], **observed.coords}
    shape = (draws.sizes["chain"], draws.sizes["draw"], *observed.shape)
    full = np.broadcast_to(values, shape).astype(float)
    return xr.DataArray(full, coords, ("chain", "draw", *observed.dims))


def _parameters(builder: Builder, draws: xr.Dataset) -> dict[str, list[Any]]:
    """Each likelihood's parameters for every draw, shaped to broadcast over its data."""
    stored = {builder.model[str(name)]: draws[name].values for name in draws.data_vars}
    wanted = [
        pt.atleast_Nd(parameter, n=builder.inputs[name].ndim)
        for name, observation in builder.observations.items()
        for parameter in observation.parameters
    ]
    needed = [v for v in ancestors(wanted, blockers=stored) if v in stored]
    results = iter(over_draws(needed, wanted)(*(stored[v] for v in needed)))
    return {
        name: [_variable(next(results)) for _ in observation.parameters]
        for name, observation in builder.observations.items()
    }


def _variable(values: Array) -> Any:
    # As a constant, a large array would be hashed and folded while the graph is rewritten.
    return pytensor.shared(values, shape=np.shape(values), borrow=True)
