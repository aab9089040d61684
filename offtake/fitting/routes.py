"""Two ways from a PyMC model to NUTS: the tape, and nutpie's own, which PyTensor compiles."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from pymc.initial_point import make_initial_point_expression

from offtake.common.arrays import Array
from offtake.common.errors import InputError, SamplingError
from offtake.common.words import listed
from offtake.fitting.builder import UNCOMPILED
from offtake.fitting.compiler.native import evaluate, for_nutpie, with_constants
from offtake.fitting.compiler.tape import UnsupportedError
from offtake.fitting.compiler.tracing import Traced, stabilised

_JITTER, _STARTS, _COMPARED = 0.5, 50, 3


def refuse_discrete(model: pm.Model) -> None:
    if names := [repr(variable.name) for variable in model.discrete_value_vars]:
        raise InputError(
            f"The model has discrete unknowns, which NUTS cannot sample: {listed(names)}. Sum them "
            "out, or make them continuous. For missing counts, leave those cells out of the data."
        )
    if not model.free_RVs:
        raise InputError("The model has nothing to estimate. Give a parameter a distribution.")


def _require_a_start(compiled: Any) -> None:
    """When nutpie fails to start, its other threads run on, and crash as Python exits."""
    tried = (evaluate(compiled, compiled.initial_point_func(seed)) for seed in range(_STARTS))
    # It takes its first scales from the gradient, so no part of that may be 0.
    if not any(status == 0 and gradient.all() for status, _, gradient in tried):
        raise SamplingError("the model has no usable density near its starting values")


def _near(first: Sequence[Array]) -> Callable[[int], Array]:
    centre = np.concatenate([value.ravel() for value in first], dtype=float)
    return lambda seed: centre + np.random.default_rng(seed).uniform(-_JITTER, _JITTER, len(centre))


class Graphs:
    """What is needed of a model whatever its data, and so is worked out once."""

    def __init__(
        self, model: pm.Model, trusted: bool, zeros: Mapping[Any, tuple[int, ...]] | None = None
    ) -> None:
        """`zeros` holds the shapes of the unknowns whose coordinates start at 0."""
        self.model, self.trusted, self.logp = model, trusted, model.logp()
        # Going there and back through a model's own transform would only cost time.
        plain = {rv: np.zeros(shape) for rv, shape in (zeros or {}).items()}
        self.start = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms | dict.fromkeys(plain),
            initval_strategies=model.rvs_to_initial_values | plain,
            return_transformed=True,
        )


class Taped:
    """The model, with its present data, as machine code. `open_data` may change later."""

    def __init__(
        self, graphs: Graphs, stored: Sequence[Any], open_data: Mapping[Any, Array] | None = None
    ) -> None:
        model, trusted = graphs.model, graphs.trusted
        if trusted:
            self._first = Traced({}, graphs.start, trusted, open_data)
            first = self._first(np.zeros(0))
        else:
            point = model.initial_point(0)
            first = [point[variable.name] for variable in model.value_vars]
        self._shapes = {v: x.shape for v, x in zip(model.value_vars, first, strict=True)}
        self._density = Traced(self._shapes, [graphs.logp], trusted, open_data)
        self.compiled = for_nutpie(self._density.program, _near(first))
        self._names = [variable.name for variable in stored]
        self._stored = Traced(self._shapes, stored, trusted, open_data)
        self.sizes = self._density.program.inputs, len(self._stored.program.wanted)
        """Of a draw, as nutpie holds it and as it is kept."""
        if not trusted:
            self._compare(graphs)
        _require_a_start(self.compiled)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the unknowns that make up a point, in their order."""
        return {variable.name: shape for variable, shape in self._shapes.items()}

    def reread(self) -> None:
        """Take up the present values of the open data."""
        for traced in (self._first, self._density, self._stored):
            traced.reread()
        compiled = with_constants(self.compiled, self._density.program)
        self.compiled = replace(compiled, initial_point_func=_near(self._first(np.zeros(0))))
        _require_a_start(self.compiled)

    def _compare(self, graphs: Graphs) -> None:
        model, stable = graphs.model, stabilised([graphs.logp])[0]
        theirs = model.compile_fn(
            stable, inputs=model.value_vars, mode=UNCOMPILED, on_unused_input="ignore"
        )
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self._shapes.values()])
        for seed in range(_COMPARED):
            point = self.compiled.initial_point_func(seed)
            pieces = zip(self._shapes.items(), np.split(point, ends), strict=False)
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                expected = theirs({v.name: x.reshape(shape) for (v, shape), x in pieces})
            value = evaluate(self.compiled, point)[1]
            finite = np.isfinite([value, expected]).any()
            if finite and not np.isclose(value, expected, rtol=1e-7, atol=1e-6):
                raise UnsupportedError("the tape's density differs from PyTensor's")

    def values(self, posterior: xr.Dataset) -> dict[str, Array]:
        return dict(zip(self._names, self._stored(posterior["point"].values), strict=True))


class Compiled:
    """The same by nutpie's own route, which takes any model and compiles slowly."""

    def __init__(self, graphs: Graphs, stored: Sequence[Any]) -> None:
        self._names = [variable.name for variable in stored]
        with warnings.catch_warnings(action="ignore"):
            self.compiled = nutpie.compile_pymc_model(graphs.model, freeze_model=True)
        self.sizes = (self.compiled.n_expanded,) * 2
        _require_a_start(self.compiled)

    def values(self, posterior: xr.Dataset) -> dict[str, Array]:
        return {name: posterior[name].values for name in self._names}


def route(
    graphs: Graphs,
    stored: Sequence[Any],
    backend: str,
    open_data: Mapping[Any, Array] | None = None,
) -> tuple[Taped | Compiled, str]:
    """The model made ready, and why it is not on the tape, if it should have been."""
    reason = ""
    if backend == "auto":
        try:
            return Taped(graphs, stored, open_data), ""
        except UnsupportedError as error:
            reason = str(error)
        except Exception as error:
            # PyTensor is the authority on a model that is not ours, and on its faults too.
            if graphs.trusted:
                raise
            reason = f"the tape could not run it ({type(error).__name__})"
    return Compiled(graphs, stored), reason
