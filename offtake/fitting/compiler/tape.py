"""A tape of scalar operations, recorded array by array. A slot holds one number.

Taping is how ADMB and TMB get their gradients. PyTensor's own backends give the same numbers,
but take about a minute to compile each model.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from offtake.common.arrays import Array
from offtake.common.errors import InputError

MAX_SLOTS = 5_000_000
ZERO, ONE = np.array(0), np.array(1)
UNARY: dict[str, Any] = {
    "Log": np.log,
    "Exp": np.exp,
    "Log1p": np.log1p,
    "Expm1": np.expm1,
    "Sqrt": np.sqrt,
    "Sigmoid": special.expit,
    "Softplus": lambda x: np.logaddexp(0, x),
    "GammaLn": special.gammaln,
    "Erf": special.erf,
    "Erfc": special.erfc,
    "Tanh": np.tanh,
    "Sin": np.sin,
    "Cos": np.cos,
    "Trunc": np.trunc,
}
BINARY: dict[str, Any] = {
    "Add": np.add,
    "Sub": np.subtract,
    "Mul": np.multiply,
    "TrueDiv": np.divide,
    "Pow": np.power,
    "Minimum": np.minimum,
    "Maximum": np.maximum,
    "LT": np.less,
    "LE": np.less_equal,
    "EQ": np.equal,
    "Gate": lambda condition, x: np.where(condition, x, 0),
}
_CELLS, _POINTS = 8_000_000, 500
"""The most slots x points, and the most points, that are evaluated together."""


class UnsupportedError(NotImplementedError):
    """The tape cannot do this, and PyTensor must."""


class Block(NamedTuple):
    op: str
    out: Array
    left: Array
    right: Array

    def apply(self, values: Array) -> None:
        if self.op in UNARY:
            values[self.out] = UNARY[self.op](values[self.left])
        else:
            values[self.out] = BINARY[self.op](values[self.left], values[self.right])


@dataclass(frozen=True)
class Program:
    """Its slots hold the constants, then the inputs, then the results of the blocks."""

    constants: Array
    inputs: int
    blocks: list[Block]
    wanted: Array
    setup: "Program | None" = None
    """Where data were left open: from them to the constants."""

    def given(self, data: Array) -> "Program":
        return replace(self, constants=self.setup(data[None])[0]) if self.setup else self

    @property
    def size(self) -> int:
        return len(self.constants) + self.inputs + sum(len(block.out) for block in self.blocks)

    def __call__(self, points: Array) -> Array:
        """The wanted slots, for each row of inputs."""
        first, step = len(self.constants), max(1, min(len(points), _POINTS, _CELLS // self.size))
        found, scratch = np.empty((len(points), len(self.wanted))), np.empty((self.size, step))
        scratch[:first] = self.constants[:, None]
        for at in range(0, len(points), step):
            values = scratch[:, : len(points) - at]
            values[first : first + self.inputs] = points[at : at + step].T
            with np.errstate(all="ignore"):
                for block in self.blocks:
                    block.apply(values)
            found[at : at + step] = values[self.wanted].T
        return found


class Tape:
    """Its methods take and give arrays of slot numbers.

    Unless it is `strict`, a product with a constant 0 is 0, even if the other factor is not finite.
    """

    def __init__(self, strict: bool) -> None:
        self.strict = strict
        self._blocks: list[Block] = []
        self._constants = {0.0: 0, 1.0: 1}
        self._inputs, self._data = [np.arange(0)], [np.arange(0)]
        self._known: dict[str, dict[int, int]] = defaultdict(dict)
        self._size = 2

    def _new(self, count: int) -> Array:
        self._size += count
        if self._size > MAX_SLOTS:
            raise InputError("The model is too large to fit at once. Use fewer groups or years.")
        return np.arange(self._size - count, self._size)

    def inputs(self, shape: tuple[int, ...]) -> Array:
        self._inputs.append(self._new(math.prod(shape)))
        return self._inputs[-1].reshape(shape)

    def data(self, shape: tuple[int, ...]) -> Array:
        """Numbers that are given later, and then stay the same from one point to the next."""
        self._data.append(self._new(math.prod(shape)))
        return self._data[-1].reshape(shape)

    def constants(self, values: Any) -> Array:
        if np.size(values) == 1 and (slot := self._constants.get(np.asarray(values).item())):
            return np.full(np.shape(values), slot)
        distinct, places = np.unique(np.asarray(values, dtype=float), return_inverse=True)
        numbers = distinct.tolist()
        fresh = [number for number in numbers if number not in self._constants]
        self._constants |= zip(fresh, self._new(len(fresh)).tolist(), strict=True)
        slots = np.array([self._constants[number] for number in numbers], dtype=int)
        return slots[places.ravel()].reshape(np.shape(values))

    def record(self, op: str, left: Array, right: Array = ZERO) -> Array:
        left, right = np.broadcast_arrays(left, right)
        if op in ("Add", "Mul"):
            left, right = np.minimum(left, right), np.maximum(left, right)
        slots = np.full(left.shape, -1)
        # Slots 0 and 1 hold those numbers, so masks and absent links cost nothing.
        if op in ("Add", "Sub", "Mul", "TrueDiv"):
            np.copyto(slots, left, where=right == (op in ("Mul", "TrueDiv")))
        if op in ("Add", "Mul", "Gate"):
            np.copyto(slots, right, where=left == (op != "Add"))
        if op == "Gate" or (op == "Mul" and not self.strict):
            slots[(left == 0) | (right == 0)] = 0
        if (new := slots < 0).any():
            # An operation that is on the tape already is not recorded again.
            known, pairs = self._known[op], (left[new] * MAX_SLOTS + right[new]).tolist()
            if fresh := [pair for pair in dict.fromkeys(pairs) if pair not in known]:
                self._blocks.append(Block(op, self._new(len(fresh)), *np.divmod(fresh, MAX_SLOTS)))
                known |= zip(fresh, self._blocks[-1].out.tolist(), strict=True)
                if op == "TrueDiv" and not self.strict:
                    # b * (a / b) is a, so a transform that a model undoes costs nothing.
                    _, out, top, bottom = self._blocks[-1]
                    products = np.minimum(out, bottom) * MAX_SLOTS + np.maximum(out, bottom)
                    for product, slot in zip(products.tolist(), top.tolist(), strict=True):
                        self._known["Mul"].setdefault(product, slot)
            slots[new] = [known[pair] for pair in pairs]
        return slots

    def reduce(self, op: str, slots: Array) -> Array:
        """Over the first axis, in pairs."""
        if not len(slots):
            return np.full(slots.shape[1:], int(op == "Mul"))
        while len(slots) > 1:
            half = len(slots) // 2
            pairs = self.record(op, slots[:half], slots[half : 2 * half])
            slots = np.concatenate([pairs, slots[2 * half :]])
        return np.asarray(slots[0])

    def finish(self, wanted: Array) -> Program:
        """Only what `wanted` needs, with all that follows from constants worked out."""
        program, fixed = self._program(np.concatenate(self._inputs), wanted)
        if not len(data := np.concatenate(self._data)):
            return program
        return replace(program, setup=self._program(data, fixed)[0])

    def _program(self, inputs: Array, wanted: Array) -> tuple[Program, Array]:
        """With the slots that became its constants."""
        values = np.zeros(self._size)
        varies, needed = np.zeros((2, self._size), bool)
        varies[inputs] = needed[wanted] = True
        values[list(self._constants.values())] = list(self._constants)
        with np.errstate(all="ignore"):
            for block in self._blocks:
                varies[block.out] = varies[block.left] | varies[block.right]
                block.apply(values)
        live = []
        for op, out, left, right in reversed(self._blocks):
            if (kept := needed[out] & varies[out]).any():
                live.append((op, out[kept], left[kept], right[kept]))
                needed[left[kept]] = needed[right[kept]] = True
        live.reverse()
        fixed = np.flatnonzero(needed & ~varies)
        order = np.concatenate([fixed, inputs, *(block[1] for block in live)])
        renamed = np.zeros(self._size, int)
        renamed[order] = np.arange(len(order))
        blocks = [Block(op, *(renamed[each] for each in slots)) for op, *slots in live]
        return Program(values[fixed], len(inputs), blocks, renamed[wanted]), fixed
