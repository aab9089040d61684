"""The machine code that runs any tape: a loop for each operation, and one for the chain rule.

It is compiled once, and reads a model from tables.
"""

from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from offtake.fitting.compiler.assembly import (
    ADDRESS,
    LANES,
    REAL,
    REALS,
    SLOT,
    WHOLE,
    Function,
    Value,
)
from offtake.fitting.compiler.instructions import IN_LANES, LIBRARY, ONE_BY_ONE, OPS
from offtake.fitting.compiler.tape import UnsupportedError

_NAN = "0x7ff8000000000000"
_IMPOSSIBLE = 3
"""A positive status tells nutpie that a point has no density."""


class Plan(NamedTuple):
    """A model, as a row of sizes and then of addresses. `Layout` says what most of them are."""

    slots: Any
    slopes: Any
    widest: Any
    """The most numbers that a stage reads, with room to pad them."""
    constant_count: Any
    stage_count: Any
    result: Any
    """Its row of `shown`."""
    constants: Any
    blocks: Any
    operands: Any
    links: Any
    shown: Any
    stages: Any


class Stage(NamedTuple):
    """The same for one stage, whose inputs are `centre + scale * z + (reads @ u) @ moves`.

    z is the sampler's coordinates for them. u is z, and then the values that they follow.
    """

    first_block: Any
    end_block: Any
    first_link: Any
    end_link: Any
    own: Any
    read: Any
    rank: Any
    """The lengths of z and of u, and the rows of the matrices, which are padded to whole lanes."""
    rows: Any
    """Of `shown`, for each of u."""
    centre: Any
    """For each of u."""
    scale: Any
    reads: Any
    moves: Any
    forward: Any
    backward: Any
    table: Any
    """The last three are those of `Unrolled`."""


def _fields(row: Value, count: int, sizes: int) -> list[Value]:
    return [row.load(at, WHOLE if at < sizes else ADDRESS) for at in range(count)]


def _padded(count: Value) -> Value:
    return (count + (LANES - 1)).do("and", -LANES)


class _Call:
    """Chains share the code, so each call has its own values and slopes."""

    def __init__(self, function: Function, point: Value, plan: Value) -> None:
        self.f, self.point = function, point
        self.plan = p = Plan(*_fields(plan, len(Plan._fields), Plan._fields.index("constants")))
        # The last lanes of a block may be written past its end.
        room = p.slots + LANES
        self.values = function.call(ADDRESS, "malloc", (room + p.slopes + p.widest * 2) * 8)
        self.slopes = self.values.shifted(room)
        self.given = self.slopes.shifted(p.slopes)
        self.made = self.given.shifted(p.widest)
        function.call(ADDRESS, "memcpy", self.values, p.constants, p.constant_count * 8)

    def stage(self, at: Value) -> Stage:
        row = self.plan.stages.shifted(at * len(Stage._fields), WHOLE)
        return Stage(*_fields(row, len(Stage._fields), Stage._fields.index("rows")))

    def slot(self, row: Value) -> Value:
        return self.plan.shown.load(row * 2, SLOT)

    def slope(self, row: Value) -> Value:
        return self.plan.shown.load(row * 2 + 1, SLOT)

    def clear(self, array: Value, count: Value) -> None:
        self.f.call(ADDRESS, "memset", array, self.f.number(SLOT, 0), count * 8)

    def product(self, rank: Value, first: Value, given: Value, second: Value, made: Value) -> None:
        """made = (first @ given) @ second, where `given` and `made` are the lengths."""
        f, total = self.f, self.f.variable(REALS)
        with f.loop(given, _padded(given)) as at:
            self.given.store(at, f.number(REAL, 0))
        given, made = _padded(given), _padded(made)
        self.clear(self.made, made)
        with f.loop(0, rank) as row:
            total.store(0, f.number(REALS, 0))
            with f.loop(0, given, LANES) as at:
                term = first.load(row * given + at, REALS) * self.given.load(at, REALS)
                total.store(0, total.load(0, REALS) + term)
            sums = total.load(0, REALS)
            weight = f.lanes([sum(map(sums.lane, range(1, LANES)), sums.lane(0))] * LANES)
            with f.loop(0, made, LANES) as at:
                term = second.load(row * made + at, REALS) * weight
                self.made.store(at, self.made.load(at, REALS) + term)

    def forward(self) -> None:
        f, plan = self.f, self.plan
        with f.loop(0, plan.stage_count) as number:
            s = self.stage(number)
            with f.loop(0, s.own) as at:
                self.given.store(at, self.point.load(s.rows.load(at, SLOT)))
            with f.loop(s.own, s.read) as at:
                followed = self.values.load(self.slot(s.rows.load(at, SLOT)))
                self.given.store(at, followed - s.centre.load(at))
            self.product(s.rank, s.reads, s.read, s.moves, s.own)
            with f.loop(0, s.own) as at:
                plain = s.centre.load(at) + s.scale.load(at) * self.given.load(at)
                self.values.store(self.slot(s.rows.load(at, SLOT)), plain + self.made.load(at))
            is_listed = s.forward.cast(WHOLE, "ptrtoint").test("eq", 0)
            with f.when(is_listed), f.loop(s.first_block, s.end_block) as at:
                op, first, end = (plan.blocks.load(at * 3 + field, SLOT) for field in range(3))
                for case in f.cases(op, len(OPS)):
                    f.run(OPS[case], self.values, plan.operands, first, end)
            with f.when(is_listed.do("xor", 1)):
                f.run(s.forward, self.values, self.slopes, plan.operands, s.table)

    def backward(self, gradient: Value, is_careful: Value) -> None:
        f, plan, slopes = self.f, self.plan, self.slopes
        self.clear(slopes, plan.slopes)
        slopes.store(self.slope(plan.result), f.number(REAL, 1))
        with f.loop(0, plan.stage_count) as back:
            s = self.stage(plan.stage_count - back - 1)
            is_listed = s.backward.cast(WHOLE, "ptrtoint").test("eq", 0).do("or", is_careful)
            with f.when(is_listed), f.loop(s.first_link * 3, s.end_link * 3, 3) as at:
                self.link(*(plan.links.load(at + field, SLOT) for field in range(3)))
            with f.when(is_listed.do("xor", 1)):
                f.run(s.backward, self.values, slopes, plan.operands, s.table)
            with f.loop(0, s.own) as at:
                self.given.store(at, slopes.load(self.slope(s.rows.load(at, SLOT))))
            self.product(s.rank, s.moves, s.own, s.reads, s.read)
            with f.loop(0, s.own) as at:
                total = s.scale.load(at) * self.given.load(at) + self.made.load(at)
                gradient.store(s.rows.load(at, SLOT), total)
            with f.loop(s.own, s.read) as at:
                place = self.slope(s.rows.load(at, SLOT))
                slopes.store(place, slopes.load(place) + self.made.load(at))

    def link(self, operand: Value, result: Value, factor: Value) -> None:
        weight, by, share = (
            self.slopes.load(result),
            self.values.load(factor),
            self.f.variable(REAL),
        )
        share.store(0, product := weight * by)
        # A branch that was not taken has no weight, whatever its own values came to.
        with self.f.when(product.test("uno", 0), is_rare=True):
            share.store(0, weight.choose("oeq", 0, 0, by.choose("oeq", 0, 0, product)))
        self.slopes.store(operand, self.slopes.load(operand) + share.load(0))


def _block(op: str) -> Function:
    f = Function(op, ADDRESS, ADDRESS, WHOLE, WHOLE)
    values, operands, first, end = f.arguments

    def operand(slot: Value, side: int) -> Value:
        return values.load(operands.load(slot * 2 + side, SLOT))

    if op in ONE_BY_ONE:
        with f.loop(first, end) as at:
            values.store(at, ONE_BY_ONE[op](operand(at, 0), operand(at, 1)))
    else:
        with f.loop(first, end, LANES) as at:
            slots = [(at + lane).choose("slt", end, at + lane, at) for lane in range(1, LANES)]
            values.store(at, IN_LANES[op](f.lanes([operand(slot, 0) for slot in (at, *slots)])))
    return f


def _source() -> str:
    """`run` serves both of nutpie's functions: it shows some values, or else gives the gradient."""
    f = Function("run", WHOLE, ADDRESS, ADDRESS, ADDRESS, ADDRESS, WHOLE)
    size, point, out, value, plan, shown = f.arguments
    call, total = _Call(f, point, plan), f.variable(REAL)

    def is_bad() -> Value:
        return (total.load(0) * 0).test("uno", 0)

    call.forward()
    with f.loop(0, shown) as row:
        out.store(row, call.values.load(call.slot(row)))
    total.store(0, f.line(REAL, f"select {shown.test('eq', 0)}, double {_NAN}, double 0.0"))
    # Unrolled code does not look out for a NaN, so a gradient that has one is done again.
    with f.loop(0, f.number(WHOLE, 2)) as turn, f.when(is_bad()):
        call.backward(out, turn.test("eq", 1))
        value.store(0, call.values.load(call.slot(call.plan.result)))
        total.store(0, value.load(0))
        with f.loop(0, size) as at:
            total.store(0, total.load(0) + out.load(at))
    f.call("void", "free", call.values)
    body, blocks = f.text(is_bad().cast(WHOLE, "zext") * _IMPOSSIBLE), [*map(_block, OPS)]
    declarations = sorted({each for function in (f, *blocks) for each in function.declarations})
    return "\n".join([*declarations, *(each.text() for each in blocks), body, _FOR_NUTPIE])


_FOR_NUTPIE = """
define i64 @density(i64 %size, ptr %point, ptr %gradient, ptr %value, ptr %plan) {
%status = call i64 @run(i64 %size, ptr %point, ptr %gradient, ptr %value, ptr %plan, i64 0)
ret i64 %status
}
define i64 @show(i64 %size, i64 %shown, ptr %point, ptr %out, ptr %plan) {
%status = call i64 @run(i64 %size, ptr %point, ptr %out, ptr null, ptr %plan, i64 %shown)
ret i64 %status
}
"""


@cache
def engine() -> Any:
    """For this processor's vectors. No sum is reordered, so the numbers are the same on any."""
    try:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_default_triple().create_target_machine(
            llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=2, jit=True
        )
        module = llvm.parse_assembly(_source())
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        found = llvm.create_mcjit_compiler(module, machine)
        # LLVM would end the process at a function that the system's library lacks.
        if absent := [name for name in LIBRARY.values() if not llvm.address_of_symbol(name)]:
            raise RuntimeError(f"the system has no {absent[0]}")
        found.finalize_object()
    except (RuntimeError, OSError) as error:
        raise UnsupportedError(f"machine code could not be built ({error})") from error
    return found
