"""Stages written out as machine code of their own, which is twice as quick as reading tables.

Years that do the same operations share one piece of code, so a year is compiled once.
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from offtake.common.arrays import Array
from offtake.fitting.compiler.assembly import ADDRESS, SLOT, Function, Value
from offtake.fitting.compiler.instructions import ARITHMETIC, OPS
from offtake.fitting.compiler.layout import Layout
from offtake.fitting.compiler.machine import engine
from offtake.fitting.compiler.slopes import NUMBERS

_MOST_STEPS = 24_000
"""More code than this would leave the processor's cache, and be slower than the tables."""
_STEPS_A_FUNCTION = 400
"""Longer functions take LLVM disproportionately long."""


class Unrolled(NamedTuple):
    addresses: Array
    """A row for each stage: its code forward and backward, and its table. 0 where it has none."""
    held: Any


type _Place = tuple[int, str, int]
"""Its array, how it is found, and its number."""
_VALUES, _SLOPES = range(2)


class _Code:
    """For some stages that are alike. It finds each number at one place for all of them, or near
    a first one of the stage's own, or else through the stage's table."""

    def __init__(self, layout: Layout, stages: list[int]) -> None:
        self._layout, self._bounds = layout, layout.bounds[stages]
        self.table = [layout.blocks[self._bounds[:, 0], 1], layout.links[self._bounds[:, 2], 1]]
        """Its columns."""
        self._listed: dict[tuple[int, bytes], int] = {}

    def _places(self, array: int, numbers: Array) -> Iterator[_Place]:
        """For each column of (stages, places)."""
        near = numbers - self.table[array][:, None]
        is_same, is_near = ((each == each[0]).all(axis=0).tolist() for each in (numbers, near))
        for at, column in enumerate(numbers.T):
            if is_same[at] or is_near[at]:
                yield (array, "same", column[0]) if is_same[at] else (array, "near", near[0, at])
                continue
            if (key := (array, column.tobytes())) not in self._listed:
                self._listed[key] = len(self.table)
                self.table.append(column)
            yield array, "listed", self._listed[key]

    def _address(self, array: int, how: str, number: int) -> tuple[Value, Value | int]:
        arrays = self._f.arguments
        if how == "listed":
            return arrays[array], arrays[3].load(number, SLOT)
        return (self._own if how == "near" else arrays)[array], number

    def _read(self, place: _Place) -> Value:
        return self._recent.get(place) or Value.load(*self._address(*place))

    def _write(self, place: _Place, value: Value) -> None:
        Value.store(*self._address(*place), value)
        self._recent[place] = value

    def _step(self, op: str, out: _Place, left: _Place, right: _Place) -> None:
        self._write(out, ARITHMETIC[op](self._read(left), self._read(right)))

    def _block(self, op: str, begin: int, end: int) -> None:
        values, _, operands, _ = self._f.arguments
        code = Value(self._f, ADDRESS, f"inttoptr (i64 {engine().get_function_address(op)} to ptr)")
        self._f.run(code, values, operands, self._first + begin, self._first + end)
        self._recent.clear()

    def _link(self, operand: _Place, result: _Place, factor: _Place) -> None:
        share = self._read(result)
        if factor != (_VALUES, "same", NUMBERS.index(1)):
            share = share * self._read(factor)
        self._write(operand, share + self._read(operand))

    def forward(self) -> Iterator[Callable[[], None]]:
        blocks = self._layout.blocks[slice(*self._bounds[0, :2])]
        first = int(blocks[0, 1])
        slots = self.table[_VALUES][:, None] + np.arange(blocks[-1, 2] - first)
        each = slots, *np.moveaxis(self._layout.operands[slots], -1, 0)
        steps = list(zip(*(self._places(_VALUES, one) for one in each), strict=True))
        for number, begin, end in (blocks - [0, first, first]).tolist():
            if (op := OPS[number]) in ARITHMETIC:
                yield from (partial(self._step, op, *step) for step in steps[begin:end])
            else:
                yield partial(self._block, op, begin, end)

    def backward(self) -> Iterator[Callable[[], None]]:
        first, end = self._bounds[:, 2:].T
        links = self._layout.links[first[:, None] + np.arange(end[0] - first[0])]
        each = map(self._places, (_SLOPES, _SLOPES, _VALUES), np.moveaxis(links, -1, 0))
        return (partial(self._link, *link) for link in zip(*each, strict=True))

    def functions(self, name: str, steps: Iterator[Callable[[], None]]) -> Iterator[Function]:
        """Each takes the values, the slopes, the layout's operands and the stage's table."""
        whole = Function(name, *[ADDRESS] * 4)
        for at, batch in enumerate(itertools.batched(steps, _STEPS_A_FUNCTION)):
            self._f, self._recent = Function(f"{name}.{at}", *[ADDRESS] * 4), dict[_Place, Value]()
            values, slopes, _, table = self._f.arguments
            self._first = table.load(_VALUES, SLOT)
            self._own = [values.shifted(self._first), slopes.shifted(table.load(_SLOPES, SLOT))]
            for step in batch:
                step()
            whole.run(f"{name}.{at}", *whole.arguments)
            yield self._f
        yield whole


def _pattern(numbers: Array) -> bytes:
    """Which of them are the same."""
    _, firsts, places = np.unique(numbers, return_index=True, return_inverse=True)
    return firsts[places].tobytes()


def _alike_stages(layout: Layout) -> Iterator[list[int]]:
    """Those that are worth compiling, the commonest first."""
    groups = defaultdict(list)
    for stage, (first, end, first_link, end_link) in enumerate(layout.bounds.tolist()):
        op, begin, stop = layout.blocks[first:end].T
        if end_link > first_link:
            size = int((stop - begin).sum()) + end_link - first_link
            slopes = _pattern(layout.links[first_link:end_link, :2])
            groups[size, op.tobytes(), (stop - begin).tobytes(), slopes].append(stage)
    room = _MOST_STEPS
    for (size, *_), stages in sorted(groups.items(), key=lambda each: (-len(each[1]), each[0][0])):
        if size <= room:
            room -= size
            yield stages


def unrolled(layout: Layout) -> Unrolled:
    groups, tables, functions = list(_alike_stages(layout)), [], list[Function]()
    for at, stages in enumerate(groups):
        code = _Code(layout, stages)
        functions += code.functions(f"forward{at}", code.forward())
        functions += code.functions(f"backward{at}", code.backward())
        tables.append(np.ascontiguousarray(np.transpose(code.table), np.int32))
    # On straight-line code, optimising takes ten times as long, and gains little.
    machine = llvm.Target.from_default_triple().create_target_machine(opt=0, jit=True)
    source = [*{d for f in functions for d in f.declarations}, *(f.text() for f in functions)]
    compiled = llvm.create_mcjit_compiler(llvm.parse_assembly("\n".join(source)), machine)
    compiled.finalize_object()
    addresses = np.zeros((len(layout.bounds), 3), np.uint64)
    for at, (stages, table) in enumerate(zip(groups, tables, strict=True)):
        names = f"forward{at}", f"backward{at}"
        addresses[stages, :2] = [*map(compiled.get_function_address, names)]
        addresses[stages, 2] = [row.ctypes.data for row in table]
    return Unrolled(addresses, (compiled, tables))
