"""A compiled density in a `Metric`'s coordinates, without compiling the density again."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel

from offtake.common.arrays import Array
from offtake.fitting.metric import Metric

# add_scaled: out += a * b, where a moves by `stride`. add_product: out += vector @ matrix.
# The density finds the metric, and the density that it wraps, in a table of addresses.
_MODULE = """
declare ptr @calloc(i64, i64)
declare void @free(ptr)
declare ptr @memcpy(ptr, ptr, i64)
declare ptr @memset(ptr, i32, i64)
define void @add_scaled(ptr noalias %out, ptr %a, i64 %stride, ptr %b, i64 %count) {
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
}
define void @add_product(ptr %out, ptr %vector, ptr %matrix, i64 %rows, i64 %columns) {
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
}
define ptr @field(ptr %table, i64 %at) {
%place = getelementptr ptr, ptr %table, i64 %at
%found = load ptr, ptr %place
ret ptr %found
}
define i64 @density(i64 %size, ptr %y, ptr %gradient, ptr %value, ptr %table) {
%rank = load i64, ptr %table
%inner = call ptr @field(ptr %table, i64 1)
%constants = call ptr @field(ptr %table, i64 2)
%centre = call ptr @field(ptr %table, i64 3)
%scale = call ptr @field(ptr %table, i64 4)
%directions = call ptr @field(ptr %table, i64 5)
%directions.t = call ptr @field(ptr %table, i64 6)
%moves = call ptr @field(ptr %table, i64 7)
%moves.t = call ptr @field(ptr %table, i64 8)
%bytes = mul i64 %size, 8
%pairs = add i64 %size, %rank
%point = call ptr @calloc(i64 %pairs, i64 16)
%slopes = getelementptr double, ptr %point, i64 %size
%along = getelementptr double, ptr %slopes, i64 %size
%back = getelementptr double, ptr %along, i64 %rank
call ptr @memcpy(ptr %point, ptr %centre, i64 %bytes)
call void @add_scaled(ptr %point, ptr %scale, i64 1, ptr %y, i64 %size)
call void @add_product(ptr %along, ptr %y, ptr %directions, i64 %size, i64 %rank)
call void @add_product(ptr %point, ptr %along, ptr %moves.t, i64 %rank, i64 %size)
%status = call i64 %inner(i64 %size, ptr %point, ptr %slopes, ptr %value, ptr %constants)
call ptr @memset(ptr %gradient, i32 0, i64 %bytes)
call void @add_scaled(ptr %gradient, ptr %scale, i64 1, ptr %slopes, i64 %size)
call void @add_product(ptr %back, ptr %slopes, ptr %moves, i64 %size, i64 %rank)
call void @add_product(ptr %gradient, ptr %back, ptr %directions.t, i64 %rank, i64 %size)
call void @free(ptr %point)
ret i64 %status
}
"""


@cache
def _engine() -> Any:
    """For this processor's vectors. No sum is reordered, so the numbers are the same on any."""
    machine = llvm.Target.from_default_triple().create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=3, jit=True
    )
    module = llvm.parse_assembly(_MODULE)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    passes = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


def preconditioned(
    compiled: CompiledPyMCModel, metric: Metric, start: Callable[[int], Array]
) -> CompiledPyMCModel:
    """Its draws, and what `start` gives, are in the metric's coordinates."""
    moves = metric.scale[:, None] * metric.directions * (metric.stretch - 1)
    given = metric.centre, metric.scale, metric.directions, metric.directions.T, moves, moves.T
    arrays = [compiled.user_data, *(np.ascontiguousarray(each, float) for each in given)]
    table = [moves.shape[1], compiled.compiled_logp_func.address, *(a.ctypes.data for a in arrays)]
    address = _engine().get_function_address("density")
    return replace(
        compiled,
        compiled_logp_func=SimpleNamespace(address=address, held=(arrays, compiled)),
        user_data=np.array(table, np.uint64),
        initial_point_func=start,
    )
