"""Record a PyTensor graph on a tape, with the model's present data as constants.

Whatever depends on data alone is worked out by PyTensor. Whatever only moves numbers about is
applied to slot numbers, and so costs nothing when the tape runs. A `scan` is unrolled.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.elemwise import CAReduce, Elemwise

from offtake.common.arrays import Array
from offtake.fitting.compiler.tape import BINARY, ONE, UNARY, ZERO, Program, Tape

_MOVERS = {
    *("DimShuffle", "Reshape", "Join", "Split", "Alloc", "MakeVector", "SpecifyShape", "Repeat"),
    *("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "IncSubtensor"),
    *("AdvancedIncSubtensor", "AdvancedIncSubtensor1", "JoinDims", "SplitDims"),
}
_LOGICAL = {"AND": "Mul", "OR": "Maximum"}


@dataclass(frozen=True)
class _Traced:
    slots: Array


class Traced:
    """`outputs` as a function of `inputs`, which are given with their shapes."""

    def __init__(self, inputs: Mapping[Any, tuple[int, ...]], outputs: Sequence[Any]) -> None:
        tracer = _Tracer()
        given = {variable: _Traced(tracer.tape.inputs(shape)) for variable, shape in inputs.items()}
        with np.errstate(all="ignore"):
            slots = [tracer.slots(value) for value in tracer.run(given, outputs)]
        self.shapes = [each.shape for each in slots]
        self.program: Program = tracer.tape.finish(np.concatenate([s.ravel() for s in slots]))

    def __call__(self, points: Array) -> list[Array]:
        """Each output, for points that hold all of the inputs along their last axis."""
        lead = points.shape[:-1]
        values = self.program(points.reshape(math.prod(lead), points.shape[-1]))
        pieces = np.split(values, np.cumsum([math.prod(s) for s in self.shapes])[:-1], axis=1)
        return [p.reshape((*lead, *shape)) for p, shape in zip(pieces, self.shapes, strict=True)]


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, inputs, cells)
    return [cell[0] for cell in cells]


class _Tracer:
    def __init__(self) -> None:
        self.tape = Tape()
        self._orders: dict[tuple[Any, ...], list[Any]] = {}

    def slots(self, value: Any) -> Array:
        return value.slots if isinstance(value, _Traced) else self.tape.constants(value)

    def run(self, given: Mapping[Any, Any], outputs: Sequence[Any]) -> list[Any]:
        values = dict(given)

        def value(variable: Any) -> Any:
            if variable in values:
                return values[variable]
            if isinstance(variable, SharedVariable):
                return variable.get_value(borrow=True)
            if isinstance(variable, Constant):
                return variable.data
            raise ValueError(f"{variable} is neither an input nor data.")

        if (key := tuple(outputs)) not in self._orders:
            self._orders[key] = list(toposort(outputs, blockers=given))
        for node in self._orders[key]:
            results = self._apply(node, [value(variable) for variable in node.inputs])
            values |= zip(node.outputs, results, strict=True)
        return [value(variable) for variable in outputs]

    def _apply(self, node: Any, inputs: list[Any]) -> Sequence[Any]:
        op, name = node.op, type(node.op).__name__
        if isinstance(op, CheckAndRaise):
            return inputs[:1]
        if isinstance(op, OpFromGraph):
            return self.run(dict(zip(op.inner_inputs, inputs, strict=True)), op.inner_outputs)
        if isinstance(op, Scan):
            return self._scan(op, inputs)
        if not any(isinstance(value, _Traced) for value in inputs):
            return _perform(node, inputs)
        if name == "Blockwise" and not op.batch_ndim(node):
            return self._apply(op.core_op.make_node(*node.inputs), inputs)
        if name in ("Shape", "Shape_i"):
            return _perform(node, [inputs[0].slots])
        if name in ("ScalarFromTensor", "TensorFromScalar", "ViewOp", "TransformedValue"):
            return inputs[:1]
        if not getattr(op, "set_instead_of_inc", True):
            return [_Traced(self._increment(node, *inputs))]
        if name in _MOVERS:
            moved = [
                self.slots(value).astype(float)
                if isinstance(value, _Traced) or "float" in getattr(variable.type, "dtype", "")
                else value
                for variable, value in zip(node.inputs, inputs, strict=True)
            ]
            return [_Traced(np.asarray(slots).astype(int)) for slots in _perform(node, moved)]
        if isinstance(op, Elemwise):
            return [self._elementwise(type(op.scalar_op).__name__, inputs)]
        return [_Traced(self._across(op, name, *map(self.slots, inputs)))]

    def _increment(self, node: Any, base: Any, added: Any, *places: Any) -> Array:
        base, added = self.slots(base), self.slots(added)
        placed, hits = (
            _perform(node, [np.zeros(base.shape), np.asarray(values, float), *places])[0]
            for values in (added, np.ones(added.shape))
        )
        if hits.max(initial=0) > 1:
            raise NotImplementedError("The tape cannot add twice to one cell. Use a sum.")
        return self.tape.record("Add", base, placed.astype(int))

    def _across(self, op: Any, name: str, slots: Array, *others: Array) -> Array:
        tape = self.tape
        if isinstance(op, CAReduce):
            axes = range(slots.ndim) if op.axis is None else op.axis
            front = np.moveaxis(slots, axes, range(len(axes)))
            flat = front.reshape(math.prod(front.shape[: len(axes)]), *front.shape[len(axes) :])
            name = type(op.scalar_op).__name__
            return tape.reduce(_LOGICAL.get(name, name), flat)
        if name == "CumOp":
            code = "Add" if op.mode == "add" else "Mul"
            rows = map(np.asarray, np.moveaxis(slots, op.axis, 0))
            totals = itertools.accumulate(rows, lambda so_far, row: tape.record(code, so_far, row))
            return np.stack(list(totals), op.axis)
        if name == "Dot":
            return tape.reduce("Add", tape.record("Mul", slots.T[..., None], others[0][:, None]))
        raise NotImplementedError(f"The tape has no {name}. Write the model without it.")

    def _elementwise(self, name: str, inputs: list[Any]) -> Any:
        if name == "Second" and not isinstance(inputs[1], _Traced):
            return np.broadcast_arrays(inputs[0].slots, inputs[1])[1]
        do, slots = self.tape.record, [self.slots(value) for value in inputs]
        if name == "Switch" and not isinstance(inputs[0], _Traced):
            return _Traced(np.where(inputs[0], slots[1], slots[2]))
        if name == "Pow" and not isinstance(inputs[1], _Traced) and np.all(inputs[1] == 2):
            name = "Sqr"
        if name in UNARY:
            return _Traced(do(name, slots[0]))
        if (name := _LOGICAL.get(name, name)) in BINARY:
            return _Traced(reduce(lambda x, y: do(name, x, y), slots))

        def negated(x: Array) -> Array:
            return do("EQ", x, ZERO)

        others: dict[str, Callable[..., Array]] = {
            "Cast": lambda x: x,
            "Identity": lambda x: x,
            "Second": lambda x, y: np.broadcast_arrays(x, y)[1],
            "Neg": lambda x: do("Sub", ZERO, x),
            "Sqr": lambda x, *_: do("Mul", x, x),
            "Reciprocal": lambda x: do("TrueDiv", ONE, x),
            "Abs": lambda x: do("Maximum", x, do("Sub", ZERO, x)),
            "Clip": lambda x, low, high: do("Minimum", do("Maximum", x, low), high),
            "Invert": negated,
            "GT": lambda x, y: do("LT", y, x),
            "GE": lambda x, y: negated(do("LT", x, y)),
            "LE": lambda x, y: negated(do("LT", y, x)),
            "NEQ": lambda x, y: negated(do("EQ", x, y)),
            "IsInf": lambda x: do("EQ", do("Mul", x, x), self.slots(np.inf)),
            "Switch": lambda c, x, y: do("Add", do("Gate", c, x), do("Gate", negated(c), y)),
        }
        if name not in others:
            raise NotImplementedError(f"The tape has no {name}. Write the model without it.")
        return _Traced(others[name](*slots))

    def _scan(self, op: Any, inputs: list[Any]) -> list[Any]:
        """For sequences, and for outputs that look back one step or none."""
        info, steps = op.info, int(inputs[0])
        if len(op.inner_outputs) != info.n_sit_sot + info.n_nit_sot:
            raise NotImplementedError("The tape takes a scan that looks back one step at most.")

        def at(value: Any, step: int) -> Any:
            traced = isinstance(value, _Traced)
            return _Traced(np.asarray(value.slots[step])) if traced else np.asarray(value[step])

        rows = [[at(buffer, 0)] for buffer in op.outer_sitsot(inputs)]
        rows += [[] for _ in range(info.n_nit_sot)]
        for step in range(steps):
            given = [at(sequence, step) for sequence in op.outer_seqs(inputs)]
            given += [*(row[-1] for row in rows[: info.n_sit_sot]), *op.outer_non_seqs(inputs)]
            results = self.run(dict(zip(op.inner_inputs, given, strict=True)), op.inner_outputs)
            for row, result in zip(rows, results, strict=True):
                row.append(result)
        return [_Traced(np.stack([self.slots(value) for value in row])) for row in rows]
