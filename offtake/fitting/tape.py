"""A tape of scalar operations: recorded array by array, then pruned and put in running order.

Taping is how ADMB and TMB get their gradients. PyTensor's own backends give the same numbers,
but take about a minute to compile each model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel

from offtake.arrays import Array
from offtake.errors import InputError
from offtake.fitting import machine
from offtake.fitting.machine import ADD, DIV, GATE, MUL, SUB

MAX_SLOTS = 20_000_000
ZERO, ONE = np.array(0), np.array(1)
_CONSTANT, _INPUT = -1, -2


@dataclass(frozen=True)
class Program:
    runs: Array
    left: Array
    right: Array
    constants: Array
    wanted: Array
    inputs: int

    def __call__(self, points: Array) -> Array:
        """The wanted slots, for each row of inputs."""
        given = self.runs, self.left, self.right, self.constants, self.wanted
        return np.asarray(machine.evaluate(*given, np.array(points, dtype=float, order="C")))

    def for_nutpie(self, start: Callable[[int], Array]) -> Any:
        """The first wanted slot as a log density."""
        arrays, size = [self.runs, self.left, self.right, self.constants], self.inputs
        sizes = [len(self.runs), len(self.left), len(self.constants), self.wanted[0]]
        return CompiledPyMCModel(
            dims={"point": ("parameter",)},
            compiled_logp_func=machine.density,
            compiled_expand_func=machine.store,
            initial_point_func=start,
            # Held here so that the addresses stay valid.
            shared_data=dict(enumerate(arrays)),
            shared_var_keys={},
            user_data=np.array([*(a.ctypes.data for a in arrays), *sizes], dtype=np.int64),
            n_expanded=size,
            shape_info=(["point"], [slice(0, size)], [(size,)]),
            logp_func=None,
            expand_func=None,
            _n_dim=size,
            _shapes={"point": (size,)},
            _coords={"parameter": [str(place) for place in range(size)]},
        )


class Tape:
    """Its methods take and give arrays of slot numbers."""

    def __init__(self) -> None:
        self._blocks: list[tuple[int, Array, Array]] = []
        self._constants: list[Array] = []
        self._recorded: dict[Any, Array] = {}
        self._size = 0
        self._new_constants(np.array([0.0, 1.0]))

    def _append(self, op: int, left: Array, right: Array) -> Array:
        self._blocks.append((op, left, right))
        self._size += len(left)
        if self._size > MAX_SLOTS:
            raise InputError("The model is too large to fit at once. Use fewer groups or years.")
        return np.arange(self._size - len(left), self._size)

    def _new_constants(self, values: Array) -> Array:
        self._constants.append(values)
        return self._append(_CONSTANT, *np.zeros((2, len(values)), int))

    def inputs(self, shape: tuple[int, ...]) -> Array:
        return self._append(_INPUT, *np.zeros((2, np.prod(shape, dtype=int)), int)).reshape(shape)

    def constants(self, values: Any) -> Array:
        values = np.asarray(values, dtype=float)
        key = values.shape, values.tobytes()
        if key not in self._recorded:
            slots, other = np.array(values == 1, dtype=int), (values != 0) & (values != 1)
            distinct, places = np.unique(values[other], return_inverse=True)
            slots[other] = self._new_constants(distinct)[places]
            self._recorded[key] = slots
        return self._recorded[key]

    def record(self, op: int, left: Array, right: Array = ZERO) -> Array:
        key = op, left.shape, right.shape, left.tobytes(), right.tobytes()
        if key not in self._recorded:
            left, right = np.broadcast_arrays(left, right)
            slots = np.full(left.shape, -1)
            # Slots 0 and 1 hold those numbers, so masks and absent links cost nothing.
            if op in (ADD, SUB, MUL, DIV):
                np.copyto(slots, left, where=right == (op in (MUL, DIV)))
            if op in (ADD, MUL, GATE):
                np.copyto(slots, right, where=left == (op != ADD))
            if op in (MUL, GATE):
                slots[(left == 0) | (right == 0)] = 0
            new = slots < 0
            slots[new] = self._append(op, left[new], right[new])
            self._recorded[key] = slots
        return self._recorded[key]

    def reduce(self, op: int, slots: Array) -> Array:
        """Over the first axis, in pairs."""
        if not len(slots):
            return np.full(slots.shape[1:], int(op == MUL))
        while len(slots) > 1:
            half = len(slots) // 2
            pairs = self.record(op, slots[:half], slots[half : 2 * half])
            slots = np.concatenate([pairs, slots[2 * half :]])
        return np.asarray(slots[0])

    def finish(self, wanted: Array) -> Program:
        """Only what `wanted` needs, with all that follows from constants worked out."""
        ops = np.concatenate([np.full(len(left), op) for op, left, _ in self._blocks])
        left, right = (np.concatenate([block[side] for block in self._blocks]) for side in (1, 2))
        values = np.zeros(len(ops))
        values[ops == _CONSTANT] = np.concatenate(self._constants)
        every = np.arange(len(ops))
        values = _program(ops, left, right, values, every, 0)(np.zeros((1, 0)))[0]

        depth = machine.depths(left, right, ops == _INPUT, np.isin(every, wanted))
        kept = np.flatnonzero(depth >= 0)
        # Operations of one kind and depth run together, as one tight loop.
        kept = kept[np.lexsort((ops[kept], depth[kept]))]
        renamed = np.zeros(len(ops), int)
        renamed[kept] = np.arange(len(kept))
        return _program(
            np.where(depth[kept] > 1, ops[kept], _CONSTANT),
            renamed[left[kept]],
            renamed[right[kept]],
            values[kept[depth[kept] == 0]],
            renamed[wanted],
            int((ops == _INPUT).sum()),
            depth[kept],
        )


def _program(
    ops: Array,
    left: Array,
    right: Array,
    constants: Array,
    wanted: Array,
    inputs: int,
    depth: Array | None = None,
) -> Program:
    changes = np.diff(ops, prepend=-9) != 0
    firsts = np.flatnonzero(changes if depth is None else changes | (np.diff(depth, prepend=0) > 0))
    runs = np.stack([ops[firsts], firsts, [*firsts[1:], len(ops)]], axis=1)[ops[firsts] >= 0]
    runs, left, right, wanted = (
        a.astype(np.uint32, order="C") for a in (runs, left, right, wanted)
    )
    return Program(runs, left, right, constants, wanted, inputs)
