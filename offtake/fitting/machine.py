"""Runs a tape of scalar operations forwards for values, and backwards for a gradient.

This is the only machine code that fitting needs, and it is the same for every model, so it is
compiled once. A slot holds one number: first the constants, then the inputs, then one for each
operation.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import types

from offtake.arrays import Array

ADD, MUL, SUB, DIV, GATE, LESS, EQUAL, MIN, MAX, POW = range(10)
LOG, EXP, LOG1P, EXPM1, SQRT, SIGMOID, SOFTPLUS, LGAMMA, ERFC = range(10, 19)
_DOUBLES = types.CPointer(types.double)
_kernel = numba.njit(cache=True, error_model="numpy", nogil=True)


@_kernel
def _digamma(x: float) -> float:
    """For positive x, by recurrence up to 8 and then the asymptotic series."""
    total = 0.0
    for _ in range(8):
        if x < 8:
            total, x = total - 1 / x, x + 1
    r = 1 / (x * x)
    return total + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@_kernel
def _function(op: int, x: float, y: float) -> tuple[float, float, float]:
    """The value, and its slopes in x and y."""
    if op == LOG:
        return math.log(x), 1 / x, 0.0
    if op == EXP:
        value = math.exp(x)
        return value, value, 0.0
    if op == SIGMOID:
        value = 1 / (1 + math.exp(-x))
        return value, value * (1 - value), 0.0
    if op == SOFTPLUS:
        small = math.exp(-abs(x))
        return max(x, 0.0) + math.log1p(small), (1.0 if x > 0 else small) / (1 + small), 0.0
    if op == LOG1P:
        return math.log1p(x), 1 / (1 + x), 0.0
    if op == EXPM1:
        value = math.expm1(x)
        return value, value + 1, 0.0
    if op == SQRT:
        value = math.sqrt(x)
        return value, 0.5 / value, 0.0
    if op == GATE:
        return (y, 0.0, 1.0) if x != 0 else (0.0, 0.0, 0.0)
    if op == MIN:
        return (y, 0.0, 1.0) if y < x else (x, 1.0, 0.0)
    if op == MAX:
        return (y, 0.0, 1.0) if y > x else (x, 1.0, 0.0)
    if op == LESS:
        return 1.0 * (x < y), 0.0, 0.0
    if op == EQUAL:
        return 1.0 * (x == y), 0.0, 0.0
    if op == POW:
        value = x**y
        return value, y * x ** (y - 1), value * math.log(x) if x > 0 else 0.0
    if op == LGAMMA:
        return math.lgamma(x), _digamma(x), 0.0
    return math.erfc(x), -2 / math.sqrt(math.pi) * math.exp(-x * x), 0.0


@_kernel
def _forward(runs: Array, left: Array, right: Array, v: Array, slopes: Array) -> None:
    """Each row of `runs` is an operation, and the first and last slots that it fills."""
    for run in range(len(runs)):
        op, first, end = runs[run, 0], runs[run, 1], runs[run, 2]
        if op == ADD:
            for i in range(first, end):
                v[i] = v[left[i]] + v[right[i]]
        elif op == MUL:
            for i in range(first, end):
                v[i] = v[left[i]] * v[right[i]]
        elif op == SUB:
            for i in range(first, end):
                v[i] = v[left[i]] - v[right[i]]
        elif op == DIV:
            for i in range(first, end):
                slopes[i, 0] = 1 / v[right[i]]
                v[i] = v[left[i]] * slopes[i, 0]
                slopes[i, 1] = -v[i] * slopes[i, 0]
        else:
            for i in range(first, end):
                v[i], slopes[i, 0], slopes[i, 1] = _function(op, v[left[i]], v[right[i]])


@_kernel
def _backward(runs: Array, left: Array, right: Array, v: Array, slopes: Array, d: Array) -> None:
    # A branch that was not taken has no weight, whatever its own values came to.
    for run in range(len(runs) - 1, -1, -1):
        op, first, end = runs[run, 0], runs[run, 1], runs[run, 2]
        if op in (ADD, SUB):
            sign = 1.0 if op == ADD else -1.0
            for i in range(first, end):
                weight = d[i]
                d[left[i]] += weight
                d[right[i]] += sign * weight
        elif op == MUL:
            for i in range(first, end):
                weight, a, b = d[i], left[i], right[i]
                if weight != 0:
                    d[a] += weight * v[b]
                    d[b] += weight * v[a]
        else:
            for i in range(first, end):
                weight = d[i]
                if weight != 0:
                    d[left[i]] += weight * slopes[i, 0]
                    d[right[i]] += weight * slopes[i, 1]


@_kernel
def evaluate(
    runs: Array, left: Array, right: Array, constants: Array, wanted: Array, points: Array
) -> Array:
    """The slots in `wanted`, for each row of inputs."""
    v, slopes = np.empty(len(left)), np.empty((len(left), 2))
    values = np.empty((len(points), len(wanted)))
    for i in range(len(constants)):
        v[i] = constants[i]
    for row in range(len(points)):
        for i in range(points.shape[1]):
            v[len(constants) + i] = points[row, i]
        _forward(runs, left, right, v, slopes)
        for i in range(len(wanted)):
            values[row, i] = v[wanted[i]]
    return values


@_kernel
def depths(left: Array, right: Array, is_input: Array, is_wanted: Array) -> Array:
    """How many operations lie between each slot and the inputs.

    It is 0 for a constant or what follows from constants, and -1 for a slot that nothing needs.
    """
    depth = np.zeros(len(left), np.int64)
    for i in range(len(left)):
        below = max(depth[left[i]], depth[right[i]])
        depth[i] = 1 if is_input[i] else below + (below > 0)
    for i in range(len(left) - 1, -1, -1):
        if not (is_wanted[i] or is_input[i]):
            depth[i] = -1
        elif depth[i] > 1:
            is_wanted[left[i]] = is_wanted[right[i]] = True
    return depth


@numba.extending.intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], numba.core.cgutils.voidptr_t)

    return types.voidptr(address), generate


@numba.cfunc(types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr), cache=True)
def density(size: int, point: Any, gradient: Any, value: Any, header: Any) -> int:
    """nutpie's log density. A positive result tells it that the point is impossible."""
    given = numba.carray(header, 8, np.int64)
    count, fixed, result = given[5], given[6], given[7]
    runs = numba.carray(_pointer(given[0]), (given[4], 3), np.uint32)
    left = numba.carray(_pointer(given[1]), count, np.uint32)
    right = numba.carray(_pointer(given[2]), count, np.uint32)
    constants = numba.carray(_pointer(given[3]), fixed, np.float64)
    # Chains share the tape, so each call has scratch space of its own.
    v, slopes, d = np.empty(count), np.empty((count, 2)), np.zeros(count)
    for i in range(fixed):
        v[i] = constants[i]
    for i in range(np.int64(size)):
        v[fixed + i] = point[i]
    _forward(runs, left, right, v, slopes)
    d[result] = 1
    _backward(runs, left, right, v, slopes, d)
    value[0], total = v[result], 0.0
    for i in range(np.int64(size)):
        gradient[i] = d[fixed + i]
        total += gradient[i]
    return 0 if math.isfinite(total + value[0]) else 3


@numba.cfunc(types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr), cache=True)
def store(size: int, stored: int, point: Any, out: Any, header: Any) -> int:
    """What nutpie keeps of a draw: the point itself."""
    for i in range(size):
        out[i] = point[i]
    return 0
