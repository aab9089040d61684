"""A compiled density in a `Metric`'s coordinates, without compiling the density again."""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace

import llvmlite.binding as llvm
import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel

from offtake.common.arrays import Array
from offtake.fitting.metric import Metric

# add_scaled: out += a * b, where a moves by `stride`. add_product: out += vector @ matrix.
_MODULE = """
declare ptr @calloc(i64, i64)
declare void @free(ptr)
declare ptr @memcpy(ptr, ptr, i64)
declare ptr @memset(ptr, i32, i64)
define void @add_scaled(ptr noalias %out, ptr %a, i64 %stride, ptr %b, i64 %count) {{
entry:
br label %top
top:
%i = phi i64 [0, %entry], [%next, %top]
%j = mul i64 %i, %stride
%at.out = getelementptr double, ptr %out, i64 %i
%at.a = getelementptr double, ptr %a, i64 %j
%at.b = getelementptr double, ptr %b, i64 %i
%old = load double, ptr %at.out
%x = load double, ptr %at.a
%y = load double, ptr %at.b
%product = fmul double %x, %y
%new = fadd double %old, %product
store double %new, ptr %at.out
%next = add i64 %i, 1
%more = icmp ult i64 %next, %count
br i1 %more, label %top, label %end
end:
ret void
}}
define void @add_product(ptr %out, ptr %vector, ptr %matrix, i64 %rows, i64 %columns) {{
entry:
br label %top
top:
%i = phi i64 [0, %entry], [%next, %top]
%first = mul i64 %i, %columns
%weight = getelementptr double, ptr %vector, i64 %i
%row = getelementptr double, ptr %matrix, i64 %first
call void @add_scaled(ptr %out, ptr %weight, i64 0, ptr %row, i64 %columns)
%next = add i64 %i, 1
%more = icmp ult i64 %next, %rows
br i1 %more, label %top, label %end
end:
ret void
}}
define i64 @density(i64 %size, ptr %y, ptr %gradient, ptr %value, ptr %unused) {{
%point = call ptr @calloc(i64 {cells}, i64 8)
%slopes = getelementptr double, ptr %point, i64 {size}
%along = getelementptr double, ptr %slopes, i64 {size}
%back = getelementptr double, ptr %along, i64 {rank}
call ptr @memcpy(ptr %point, {centre}, i64 {bytes})
call void @add_scaled(ptr %point, {scale}, i64 1, ptr %y, i64 {size})
call void @add_product(ptr %along, ptr %y, {directions}, i64 {size}, i64 {rank})
call void @add_product(ptr %point, ptr %along, {moves_t}, i64 {rank}, i64 {size})
%status = call i64 {inner}(i64 %size, ptr %point, ptr %slopes, ptr %value, ptr %unused)
call ptr @memset(ptr %gradient, i32 0, i64 {bytes})
call void @add_scaled(ptr %gradient, {scale}, i64 1, ptr %slopes, i64 {size})
call void @add_product(ptr %back, ptr %slopes, {moves}, i64 {size}, i64 {rank})
call void @add_product(ptr %gradient, ptr %back, {directions_t}, i64 {rank}, i64 {size})
call void @free(ptr %point)
ret i64 %status
}}
"""


def straightened(
    compiled: CompiledPyMCModel, metric: Metric, start: Callable[[int], Array]
) -> CompiledPyMCModel:
    """Its draws, and what `start` gives, are in the metric's coordinates."""
    moves = metric.scale[:, None] * metric.directions * (metric.stretch - 1)
    given = {"centre": metric.centre, "scale": metric.scale, "directions": metric.directions}
    given |= {"directions_t": metric.directions.T, "moves": moves, "moves_t": moves.T}
    arrays = {name: np.ascontiguousarray(each, float) for name, each in given.items()}
    size, rank = moves.shape
    source = _MODULE.format(
        **{name: f"ptr inttoptr (i64 {each.ctypes.data} to ptr)" for name, each in arrays.items()},
        inner=f"inttoptr (i64 {compiled.compiled_logp_func.address} to ptr)",
        size=size,
        rank=rank,
        bytes=8 * size,
        cells=2 * (size + rank),
    )
    machine = llvm.Target.from_default_triple().create_target_machine(opt=2, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source), machine)
    engine.finalize_object()
    held = engine, arrays, compiled
    density = SimpleNamespace(address=engine.get_function_address("density"), held=held)
    return replace(compiled, compiled_logp_func=density, initial_point_func=start)
