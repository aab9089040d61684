"""The life table run over all years as one PyTensor Op, with its exact gradient.

This is the likelihood's form of `dynamics.advance`; a property test holds the two equal.
A `scan` gives the same numbers, but compiles and samples several times more slowly.
"""

import inspect
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

from offtake.arrays import Array


@numba.njit(cache=True)
def _forward(
    start: Array,
    productivity: Array,
    harvest: Array,
    survival: Array,
    vulnerability: Array,
    maturity: Array,
    max_rate: Array,
) -> Array:
    years, ages = productivity.size, start.size
    numbers = np.zeros((years + 1, ages))
    for age in range(ages):
        numbers[0, age] = start[age]
    for year in range(years):
        vulnerable = breeders = 0.0
        for age in range(ages):
            vulnerable += numbers[year, age] * vulnerability[age]
            breeders += numbers[year, age] * maturity[age]
        rate = max_rate[0]
        if harvest[year] < rate * vulnerable:
            rate = harvest[year] / vulnerable
        numbers[year + 1, 0] = breeders * productivity[year]
        for age in range(ages):
            left = numbers[year, age] * survival[age] * (1 - vulnerability[age] * rate)
            numbers[year + 1, min(age + 1, ages - 1)] += left
    return numbers


@numba.njit(cache=True)
def _backward(
    numbers: Array,
    d_numbers: Array,
    productivity: Array,
    harvest: Array,
    survival: Array,
    vulnerability: Array,
    maturity: Array,
    max_rate: Array,
) -> tuple[Array, Array, Array, Array]:
    years, ages = productivity.size, survival.size
    d_productivity, d_harvest, d_survival = np.zeros(years), np.zeros(years), np.zeros(ages)
    later, now = np.zeros(ages), np.zeros(ages)
    for age in range(ages):
        later[age] = d_numbers[years, age]
    for year in range(years - 1, -1, -1):
        vulnerable = breeders = d_rate = d_vulnerable = 0.0
        for age in range(ages):
            vulnerable += numbers[year, age] * vulnerability[age]
            breeders += numbers[year, age] * maturity[age]
        supplied = harvest[year] < max_rate[0] * vulnerable
        rate = harvest[year] / vulnerable if supplied else max_rate[0]
        d_productivity[year] = later[0] * breeders
        for age in range(ages):
            onward, spared = later[min(age + 1, ages - 1)], 1 - vulnerability[age] * rate
            d_survival[age] += onward * numbers[year, age] * spared
            d_rate -= onward * numbers[year, age] * survival[age] * vulnerability[age]
            now[age] = onward * survival[age] * spared
        if supplied:
            d_harvest[year] = d_rate / vulnerable
            d_vulnerable = -d_rate * rate / vulnerable
        d_breeders = later[0] * productivity[year]
        for age in range(ages):
            indirect = d_breeders * maturity[age] + d_vulnerable * vulnerability[age]
            later[age] = d_numbers[year, age] + now[age] + indirect
    return later, d_productivity, d_harvest, d_survival


class _Gradient(Op):
    __props__ = ()
    gufunc_signature = "(n,a),(n,a),(t),(t),(a),(a),(a),(1)->(a),(t),(t),(a)"

    def make_node(self, *inputs: Any) -> Apply[Any]:
        return Apply(self, list(inputs), [pt.dvector() for _ in range(4)])

    def perform(self, node: Any, inputs: Sequence[Any], output_storage: Any) -> None:
        for cell, value in zip(output_storage, _backward(*inputs), strict=True):
            cell[0] = value


class _Recursion(Op):
    """Numbers at age, shaped (years + 1, ages), from the first year's numbers."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply[Any]:
        vectors = [pt.as_tensor(value).astype("float64") for value in inputs]
        return Apply(self, vectors, [pt.dmatrix()])

    def perform(self, node: Any, inputs: Sequence[Any], output_storage: Any) -> None:
        output_storage[0][0] = _forward(*inputs)

    def infer_shape(self, node: Any, shapes: Any) -> list[tuple[Any, Any]]:
        return [(shapes[1][0] + 1, shapes[0][0])]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradients = _Gradient()(outputs[0], cotangents[0], *inputs[1:], return_list=True)
        return [*gradients, *(grad_not_implemented(self, i, inputs[i]) for i in (4, 5, 6))]


def _register(op: type[Op], kernel: Callable[..., Any]) -> None:
    # PyTensor's cache key knows only the Op's name, so salt it with the kernel's source.
    version = zlib.crc32(inspect.getsource(kernel.py_func).encode())  # type: ignore[attr-defined]
    register_funcify_default_op_cache_key(op)(lambda op, **_: (kernel, version))


_register(_Recursion, _forward)
_register(_Gradient, _backward)
numbers_at_age = _Recursion()
