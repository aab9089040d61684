"""A model's log density and gradient as machine code, in the form that nutpie calls.

`nutpie.compile_pymc_model` builds the same thing, but compiles its wrapper again in every
process, which costs more than sampling. This wrapper is kept in PyTensor's cache, and reads all
data and shapes at run time, so it also serves next year's longer series.
"""

import hashlib
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numba import types
from nutpie.compile_pymc import CompiledPyMCModel, address_as_void_pointer
from pytensor.compile import SharedVariable
from pytensor.graph import clone_replace, graph_inputs, rewrite_graph
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key

from offtake.arrays import Array

_DOUBLES = types.CPointer(types.double)
# `layout` holds an address and then a shape for each input. A parameter's address is an offset.
_WRAPPER = """
def density(size, point, gradient, value, user_data):
    layout = carray(user_data, {length}, np.int64)
    x = carray(point, size)
    out = carray(gradient, size)
    start = np.int64(x.ctypes.data)
    arguments = {arguments}
    try:
        logp, slopes = graph(*arguments)
    except Exception:
        return 1
    value[0] = logp.item()
    for i in range(slopes.size):
        out[i] = slopes[i]
        if not np.isfinite(slopes[i]):
            return 3
    return 0 if np.isfinite(value[0]) else 4
"""


@numba.cfunc(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr), cache=True)
def _store(size: int, stored: int, point: Any, out: Any, user_data: Any) -> int:
    for i in range(size):
        out[i] = point[i]
    return 0


class Density:
    def __init__(self, model: pm.Model) -> None:
        rewrites = ["canonicalize", "stabilize", "local_remove_check_parameter"]
        logp = rewrite_graph(model.logp(), include=rewrites)
        slopes = pt.concatenate([slope.ravel() for slope in pt.grad(logp, model.value_vars)])
        self._shared = [v for v in graph_inputs([logp, slopes]) if isinstance(v, SharedVariable)]
        plain = {variable: variable.type() for variable in self._shared}
        inputs = [*model.value_vars, *plain.values()]
        function = pytensor.function(
            inputs, clone_replace([logp, slopes], plain), mode="NUMBA", on_unused_input="ignore"
        )
        self._function = _wrap(function.maker.fgraph, len(model.value_vars))

    def bind(
        self, shapes: Sequence[tuple[int, ...]], start: Callable[[int], Array]
    ) -> CompiledPyMCModel:
        """For nutpie: the density with the model's present data, and parameters of `shapes`."""
        arrays = [np.array(variable.get_value(), order="C") for variable in self._shared]
        layout, size = [], 0
        for shape in shapes:
            layout += [8 * size, *shape]
            size += int(np.prod(shape))
        for array in arrays:
            layout += [array.ctypes.data, *array.shape]
        return CompiledPyMCModel(
            dims={"point": ("parameter",)},
            compiled_logp_func=self._function,
            compiled_expand_func=_store,
            initial_point_func=start,
            # Held here so that the addresses stay valid.
            shared_data=dict(enumerate(arrays)),
            shared_var_keys={},
            user_data=np.array(layout, dtype=np.int64),
            n_expanded=size,
            shape_info=(["point"], [slice(0, size)], [(size,)]),
            logp_func=None,
            expand_func=None,
            _n_dim=size,
            _shapes={"point": (size,)},
            _coords={"parameter": [str(place) for place in range(size)]},
        )


def _wrap(graph: Any, parameters: int) -> Any:
    arguments, at = [], 0
    for place, variable in enumerate(graph.inputs):
        address = f"start + layout[{at}]" if place < parameters else f"layout[{at}]"
        shape = "".join(f"layout[{at + 1 + axis}], " for axis in range(variable.ndim))
        arguments.append(f"carray(pointer({address}), ({shape}), np.{np.dtype(variable.dtype)})")
        at += 1 + variable.ndim
    # Python builds a tuple of over 30 items in a way that Numba cannot follow.
    tuples = " + ".join(f"({', '.join(batch)},)" for batch in itertools.batched(arguments, 25))
    source = _WRAPPER.format(length=at, arguments=tuples)
    function, key = numba_funcify_and_cache_key(graph)
    names = {"graph": function, "carray": numba.carray, "pointer": address_as_void_pointer}
    salt = f"{key} {source} {pytensor.__version__} {pytensor.config.numba__fastmath}"
    wrapper = compile_numba_function_src(
        source,
        "density",
        names | {"np": np, "__name__": __name__},
        cache_key=key and hashlib.sha256(salt.encode()).hexdigest(),
    )
    signature = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
    return numba.cfunc(signature, cache=key is not None)(wrapper)
