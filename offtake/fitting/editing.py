"""Our models, with a modeller's `Edit` applied as they are declared."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size

from offtake.common.arrays import Array
from offtake.common.errors import InputError, refuse, suggest
from offtake.common.words import listed
from offtake.fitting.builder import UNCOMPILED, Builder
from offtake.fitting.families import Family, Tensor
from offtake.spec.edits import Edit


def build_edited(build: Callable[[Builder], None], edit: Edit, builder: Builder) -> None:
    refuse(
        f"Edit, priors: there is no parameter '{name}'. {suggest(name, builder.priors)}"
        for name in edit.priors
        if name not in builder.priors
    )
    builder.trusted, builder.model.check_bounds = False, True
    builder.own_priors = {name: _declarer(name, given) for name, given in edit.priors.items()}
    builder.own_families = {name: _replacer(name, each) for name, each in edit.likelihoods.items()}
    build(builder)
    refuse(
        f"Edit, likelihoods: there is no stream '{name}'. {suggest(name, builder.observations)}"
        for name in edit.likelihoods
        if name not in builder.observations
    )
    refuse(
        f"Edit, priors: the model ties '{name}' to its own family. Set it in [priors]."
        for name in edit.priors
        if name not in builder.replaced
    )
    if edit.add:
        edit.add(builder.model)


def _require_distribution(given: Any, place: str) -> None:
    if not hasattr(getattr(getattr(given, "owner", None), "op", None), "ndim_supp") or given.name:
        raise InputError(f"{place}: give a PyMC distribution made with .dist().")


def _declarer(name: str, given: Any) -> Callable[[str, Any, tuple[int, ...]], Tensor]:
    _require_distribution(given, f"Edit, priors, {name}")

    def declare(label: str, dims: Any, shape: tuple[int, ...]) -> Tensor:
        # A copy, as each region and each refit declares the model anew.
        fresh = change_dist_size(given, shape)
        return pm.modelcontext(None).register_rv(fresh, label, dims=dims)

    return declare


def _replacer(name: str, make: Callable[..., Any]) -> Callable[[Family], Family]:
    def replace(ours: Family) -> Family:
        names = list(inspect.signature(ours.logp).parameters)[1:]
        try:
            inspect.signature(make).bind(*names)
        except TypeError:
            raise InputError(
                f"Edit, likelihoods, {name}: its function must take {listed(names)}."
            ) from None
        if ours.signature:
            raise InputError(f"Edit, likelihoods, {name}: a multinomial cannot be replaced.")

        def logp(value: Tensor, *parameters: Tensor) -> Tensor:
            return pm.logp(make(*parameters), value)

        def draw(rng: np.random.Generator, *given: Any) -> Array:
            *parameters, size = given
            spread = [pt.as_tensor(np.broadcast_to(each, size)) for each in parameters]
            seed = int(rng.integers(2**32))
            return np.broadcast_to(pm.draw(make(*spread), 1, seed, mode=UNCOMPILED), size)

        return Family(logp, draw)

    return replace


def written(name: str, given: Any) -> str:
    """A prior in words, as PyMC prints it."""
    with pm.Model() as model:
        variable = _declarer(name, given)(name, None, ())
    return str(pm.printing.str_for_dist(model[variable.name])).partition(" ~ ")[2]


def log_density(given: Any, draws: Array) -> Array:
    return np.asarray(pm.logp(given, draws).eval(mode=UNCOMPILED))
