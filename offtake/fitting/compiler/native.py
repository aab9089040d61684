"""A tape and its reverse-mode gradient as machine code, in the form that nutpie calls."""

import ctypes
import itertools
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel

from offtake.common.arrays import Array
from offtake.fitting.compiler.instructions import CALLS, Function, has_slope
from offtake.fitting.compiler.tape import Program, UnsupportedError

_STEPS_A_FUNCTION = 500
"""Longer functions take LLVM disproportionately long, and could overflow a thread's stack."""
_QUICK_STEPS = 6000
_CACHED_STEPS, _WIDE_BLOCK = 12_000, 5
"""Longer straight-line code leaves the processor's cache, and loops over wide blocks beat it."""
# Chains share the code, so each call has its own values (v) and slopes (d). The constants are
# nutpie's user data. A positive result tells it that the point is impossible.
_MODULE = """
declare ptr @malloc(i64)
declare void @free(ptr)
declare ptr @memcpy(ptr, ptr, i64)
declare ptr @memset(ptr, i32, i64)
declare double @pow(double, double) nounwind readnone
{declarations}
{functions}
define i64 @density(i64 %size, ptr %point, ptr %gradient, ptr %value, ptr %constants) {{
%v = call ptr @malloc(i64 {all_bytes})
call ptr @memcpy(ptr %v, ptr %constants, i64 {constant_bytes})
%d = getelementptr double, ptr %v, i64 {slots}
call ptr @memset(ptr %d, i32 0, i64 {slot_bytes})
%inputs = getelementptr double, ptr %v, i64 {first}
call ptr @memcpy(ptr %inputs, ptr %point, i64 {input_bytes})
%seed = getelementptr double, ptr %d, i64 {result}
store double 1.0, ptr %seed
{calls}
%slopes = getelementptr double, ptr %d, i64 {first}
call ptr @memcpy(ptr %gradient, ptr %slopes, i64 {input_bytes})
%result = getelementptr double, ptr %v, i64 {result}
call ptr @memcpy(ptr %value, ptr %result, i64 8)
%total = call double @total(ptr %v, ptr %d)
call void @free(ptr %v)
%nothing = fsub double %total, %total
%bad = fcmp uno double %nothing, 0.0
%status = select i1 %bad, i64 3, i64 0
ret i64 %status
}}
define i64 @store(i64 %size, i64 %stored, ptr %point, ptr %out, ptr %unused) {{
call ptr @memcpy(ptr %out, ptr %point, i64 {input_bytes})
ret i64 0
}}
"""
_LOOP = """
define void @{name}(ptr noalias %v, ptr noalias %d, ptr %table, i64 %first, i64 %count) {{
entry:
br label %top
top:
%i = phi i64 [0, %entry], [%next, %top]
%out = add i64 %first, %i
%at.left = getelementptr [2 x i64], ptr %table, i64 %i, i64 0
%at.right = getelementptr [2 x i64], ptr %table, i64 %i, i64 1
%left = load i64, ptr %at.left
%right = load i64, ptr %at.right
{body}
%next = add i64 %i, 1
%more = icmp ult i64 %next, %count
br i1 %more, label %top, label %end
end:
ret void
}}
"""


class _Code(NamedTuple):
    functions: list[str]
    calls: list[str]
    arrays: tuple[Array, ...] = ()
    """Those whose addresses the calls hold."""


def _unrolled(program: Program) -> _Code:
    """An instruction for each step."""
    constants, result = len(program.constants), int(program.wanted[0])
    steps = [
        (op, *slots)
        for op, *arrays in program.blocks
        for slots in zip(*(array.tolist() for array in arrays), strict=True)
    ]
    batches: list[Any] = list(itertools.batched(steps, _STEPS_A_FUNCTION))
    functions, written = [Function(constants) for _ in range(2 * len(batches))], {result}
    optional: set[int] = set()
    for function, batch in zip(functions, batches, strict=False):
        function.forward(batch)
    for function, batch in zip(functions[len(batches) :], reversed(batches), strict=True):
        function.backward(batch, written, optional)
    return _Code(
        [function.text(f"part{at}") for at, function in enumerate(functions)],
        [f"call void @part{at}(ptr %v, ptr %d)" for at in range(len(functions))],
    )


def _loop(name: str, op: str, sides: tuple[int, ...]) -> str:
    """A block's values or, given `sides`, its slopes in those operands."""
    body, operands = Function(0), ("%left", "%right")
    if not sides:
        body.store("v", "%out", body.result(op, *map(body.value, operands)))
    for side in sides:
        weight = body.load("d", "%out")
        share = body.choose("une", weight, 0, body.share(op, side, weight, "%out", *operands), 0)
        body.store("d", operands[side], body.do("fadd", body.load("d", operands[side]), share))
    return _LOOP.format(name=name, body="\n".join(body.lines))


def _looped(program: Program) -> _Code:
    """A call for each block, to a loop that looks its operands up in a table."""
    constants, loops = len(program.constants), dict[str, str]()
    tables = [np.stack([b.left, b.right], axis=1).astype(np.int64) for b in program.blocks]

    def address(array: Array) -> str:
        return f"ptr inttoptr (i64 {array.ctypes.data} to ptr)"

    def call(op: str, out: Array, table: Array, sides: tuple[int, ...] = ()) -> str:
        if (name := op + "".join(map(str, sides))) not in loops:
            loops[name] = _loop(name, op, sides)
        return f"call void @{name}(ptr %v, ptr %d, {address(table)}, i64 {out[0]}, i64 {len(out)})"

    forward, backward = [], []
    for (op, out, _, _), table in zip(program.blocks, tables, strict=True):
        forward.append(call(op, out, table))
        varying = np.flatnonzero(table.max(axis=0) >= constants).tolist()
        if sides := tuple(side for side in varying if has_slope(op, side)):
            backward.append(call(op, out, table, sides))
    return _Code([*loops.values()], [*forward, *backward[::-1]], tuple(tables))


def _source(program: Program, code: _Code) -> str:
    first, result = len(program.constants), int(program.wanted[0])
    check = Function(first)
    total = check.value(result)
    for slot in range(first, first + program.inputs):
        total = check.do("fadd", total, check.load("d", slot))
    declarations = [f"declare double @{f}(double) nounwind readnone" for f in CALLS.values()]
    return _MODULE.format(
        declarations="\n".join(declarations),
        functions="\n".join([*code.functions, check.text("total", f"double {total}")]),
        calls="\n".join(code.calls),
        slots=program.size,
        slot_bytes=8 * program.size,
        all_bytes=16 * program.size,
        constant_bytes=8 * first,
        input_bytes=8 * program.inputs,
        first=first,
        result=result,
    )


def _compiled(program: Program) -> tuple[Any, _Code]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    looped = program.size > max(_CACHED_STEPS, _WIDE_BLOCK * len(program.blocks))
    code = _looped(program) if looped else _unrolled(program)
    # On straight-line code, optimising takes ten times as long, which pays only if it is reused.
    level = 2 if looped or (program.setup and program.size < _QUICK_STEPS) else 0
    machine = llvm.Target.from_default_triple().create_target_machine(opt=level, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(_source(program, code)), machine)
    # LLVM would end the process at a function that the system's library lacks.
    called = {"pow", *(CALLS.get(block.op, "pow") for block in program.blocks)}
    if absent := [f for f in called if "." not in f and not llvm.address_of_symbol(f)]:
        raise RuntimeError(f"the system has no {absent[0]}")
    engine.finalize_object()
    return engine, code


def for_nutpie(program: Program, start: Callable[[int], Array]) -> CompiledPyMCModel:
    """The program's first wanted slot as a log density."""
    try:
        engine, code = _compiled(program)
    except (RuntimeError, OSError) as error:
        raise UnsupportedError(f"machine code could not be built ({error})") from error
    # Each holds the engine and the arrays, so that their addresses stay valid.
    density, store = (
        SimpleNamespace(address=engine.get_function_address(name), held=(engine, code.arrays))
        for name in ("density", "store")
    )
    size = program.inputs
    return CompiledPyMCModel(
        dims={"point": ("parameter",)},
        compiled_logp_func=density,
        compiled_expand_func=store,
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=_user_data(program),
        n_expanded=size,
        shape_info=(["point"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"point": (size,)},
        _coords={"parameter": [str(place) for place in range(size)]},
    )


def _user_data(program: Program) -> Array:
    return np.append(program.constants, 0.0)


def with_constants(compiled: CompiledPyMCModel, program: Program) -> CompiledPyMCModel:
    """The same machine code, for the same program with other data."""
    return replace(compiled, user_data=_user_data(program))


def evaluate(compiled: CompiledPyMCModel, point: Array) -> tuple[int, float, Array]:
    """The status, value and gradient that nutpie gets. A status of 0 means that all are finite."""
    density = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 5)
    arrays = np.array(point, dtype=float), np.zeros(len(point)), np.zeros(1)
    addresses = (array.ctypes.data for array in arrays)
    status = density(compiled.compiled_logp_func.address)(
        len(point), *addresses, compiled.user_data.ctypes.data
    )
    return status, arrays[2][0], arrays[1]
