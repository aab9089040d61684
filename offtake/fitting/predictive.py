"""Prior draws, predictive draws and pointwise log-likelihoods.

PyMC's own functions give the same results, but compile a loop over draws. These evaluate each
likelihood once over all draws, with NumPy, which takes a fraction of the time.
"""

import logging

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
        family, cells = builder.observations[name].family, _cells(builder, name)
        with np.errstate(all="ignore"):
            values = family.draw(rng, *parameters, (*_samples(draws), *cells.shape))
        replicates[name] = _label(values, draws, builder.inputs[name])
    return xr.Dataset(replicates)


def log_likelihood(builder: Builder, draws: xr.Dataset) -> xr.Dataset:
    """The log-likelihood of each observation, which is NaN where it is missing."""
    terms = {}
    for name, parameters in _parameters(builder, draws).items():
        cells = _cells(builder, name)
        # As constants, large arrays would be hashed and folded while the graph is rewritten.
        given = [pytensor.shared(p, shape=np.shape(p), borrow=True) for p in parameters]
        logp = builder.observations[name].family.logp(builder.data(name).get_value(), *given)
        with np.errstate(all="ignore"):
            terms[name] = _label(logp.eval(mode=UNCOMPILED), draws, cells).where(cells.notnull())
    return xr.Dataset(terms)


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


def _parameters(builder: Builder, draws: xr.Dataset) -> dict[str, list[Array]]:
    """Each likelihood's parameters for every draw, shaped to broadcast over its data."""
    variables = builder.model.named_vars
    stored = {variables[name]: draws[name].values for name in draws.data_vars if name in variables}
    wanted = [
        pt.atleast_Nd(parameter, n=builder.inputs[name].ndim)
        for name, observation in builder.observations.items()
        for parameter in observation.parameters
    ]
    needed = [v for v in ancestors(wanted, blockers=stored) if v in stored]
    results = iter(over_draws(needed, wanted)(*(stored[v] for v in needed)))
    return {
        name: [next(results) for _ in observation.parameters]
        for name, observation in builder.observations.items()
    }
