"""A tape and its reverse-mode gradient as machine code, in the form that nutpie calls."""

import itertools
import struct
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from nutpie.compile_pymc import CompiledPyMCModel

from offtake.arrays import Array
from offtake.fitting.tape import Program

type _Step = tuple[str, int, int, int]

_STEPS_A_FUNCTION = 500
"""Longer functions take LLVM disproportionately long, and could overflow a thread's stack."""
_ARITHMETIC = {"Add": "fadd", "Sub": "fsub", "Mul": "fmul", "TrueDiv": "fdiv"}
_CALLS = {"Log": "log", "Exp": "exp", "Log1p": "log1p", "Expm1": "expm1", "Sqrt": "llvm.sqrt.f64"}
_CALLS |= {"GammaLn": "lgamma", "Erfc": "erfc"}
# Chains share the code, so each call has its own values (v) and slopes (d). A positive result
# tells nutpie that the point is impossible.
_MODULE = """
declare ptr @malloc(i64)
declare void @free(ptr)
declare ptr @memcpy(ptr, ptr, i64)
declare ptr @memset(ptr, i32, i64)
declare double @pow(double, double) nounwind readnone
{declarations}
{functions}
define i64 @density(i64 %size, ptr %point, ptr %gradient, ptr %value, ptr %unused) {{
%v = call ptr @malloc(i64 {all_bytes})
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


class _Function:
    """The LLVM text of one function. An operand is the name of a register, or a number."""

    def __init__(self, constants: list[float]) -> None:
        self.lines: list[str] = []
        self._constants, self._values = constants, dict[int, str]()

    def _line(self, text: str) -> str:
        self.lines.append(f"%r{len(self.lines)} = {text}")
        return f"%r{len(self.lines) - 1}"

    def _text(self, operand: str | float) -> str:
        return operand if isinstance(operand, str) else f"0x{struct.pack('>d', operand).hex()}"

    def do(self, instruction: str, x: str | float, y: str | float) -> str:
        return self._line(f"{instruction} double {self._text(x)}, {self._text(y)}")

    def call(self, name: str, *operands: str) -> str:
        return self._line(f"call double @{name}({', '.join(f'double {x}' for x in operands)})")

    def choose(self, test: str, x: str, y: str | float, yes: str | float, no: str | float) -> str:
        holds = self.do(f"fcmp {test}", x, y)
        return self._line(f"select i1 {holds}, double {self._text(yes)}, double {self._text(no)}")

    def load(self, array: str, slot: int) -> str:
        address = self._line(f"getelementptr double, ptr %{array}, i64 {slot}")
        return self._line(f"load double, ptr {address}")

    def store(self, array: str, slot: int, value: str) -> None:
        address = self._line(f"getelementptr double, ptr %{array}, i64 {slot}")
        self.lines.append(f"store double {value}, ptr {address}")

    def value(self, slot: int) -> str:
        if slot < len(self._constants):
            return self._text(self._constants[slot])
        if slot not in self._values:
            self._values[slot] = self.load("v", slot)
        return self._values[slot]

    def text(self, name: str, result: str = "void") -> str:
        head = f"define {result.split()[0]} @{name}(ptr noalias %v, ptr noalias %d) {{"
        return "\n".join([head, *self.lines, f"ret {result}", "}"])

    def forward(self, steps: Sequence[_Step]) -> None:
        for op, out, left, right in steps:
            self._values[out] = self._result(op, self.value(left), self.value(right))
            self.store("v", out, self._values[out])

    def _result(self, op: str, x: str, y: str) -> str:
        if op in _ARITHMETIC:
            return self.do(_ARITHMETIC[op], x, y)
        if op in _CALLS:
            return self.call(_CALLS[op], x)
        if op == "Pow":
            return self.call("pow", x, y)
        if op == "Sigmoid":
            return self.do("fdiv", 1, self.do("fadd", 1, self.call("exp", self.do("fsub", 0, x))))
        if op == "Softplus":
            return self.choose("ogt", x, 35, x, self.call("log1p", self.call("exp", x)))
        choices: dict[str, tuple[str, str, str | float, str | float, str | float]] = {
            "Minimum": ("olt", y, x, y, x),
            "Maximum": ("ogt", y, x, y, x),
            "LT": ("olt", x, y, 1, 0),
            "EQ": ("oeq", x, y, 1, 0),
            "Gate": ("une", x, 0, y, 0),
        }
        return self.choose(*choices[op])

    def backward(self, steps: Sequence[_Step], written: set[int]) -> None:
        """`written` holds the slots to which an earlier function has given a slope."""
        slopes: dict[int, str] = {}

        def slope(slot: int) -> str | None:
            return slopes.pop(slot, None) or (self.load("d", slot) if slot in written else None)

        for op, out, left, right in reversed(steps):
            if (weight := slope(out)) is None or op in ("LT", "EQ"):
                continue
            for side, slot in enumerate((left, right)):
                if slot >= len(self._constants) and (op, side) != ("Gate", 0):
                    share, so_far = self._share(op, side, weight, out, left, right), slope(slot)
                    slopes[slot] = self.do("fadd", so_far, share) if so_far else share
        for slot, total in slopes.items():
            self.store("d", slot, total)
        written.update(slopes)

    def _share(self, op: str, side: int, weight: str, out: int, left: int, right: int) -> str:
        """`weight` times the slope of an operation in its left (0) or right (1) operand."""
        do, value = self.do, self.value
        if op in ("Add", "Sub"):
            return do("fsub", 0, weight) if (op, side) == ("Sub", 1) else weight
        if op == "Mul":
            return do("fmul", weight, value(left if side else right))
        if op == "Gate":
            return self.choose("une", value(left), 0, weight, 0)
        if op in ("Minimum", "Maximum"):
            return self.choose("une" if side else "oeq", value(out), value(left), weight, 0)
        x, y, z = value(left), value(right), value(out)
        slopes: dict[tuple[str, int], Callable[[], str]] = {
            ("TrueDiv", 0): lambda: do("fdiv", 1, y),
            ("TrueDiv", 1): lambda: do("fmul", z, do("fdiv", -1, y)),
            ("Pow", 0): lambda: do("fdiv", do("fmul", y, z), x),
            ("Pow", 1): lambda: do("fmul", z, self.call("log", x)),
            ("Log", 0): lambda: do("fdiv", 1, x),
            ("Exp", 0): lambda: z,
            ("Log1p", 0): lambda: do("fdiv", 1, do("fadd", 1, x)),
            ("Expm1", 0): lambda: do("fadd", 1, z),
            ("Sqrt", 0): lambda: do("fdiv", 0.5, z),
            ("Sigmoid", 0): lambda: do("fmul", z, do("fsub", 1, z)),
            ("Softplus", 0): lambda: self.call("exp", do("fsub", x, z)),
            ("GammaLn", 0): lambda: self._digamma(x),
            ("Erfc", 0): lambda: do(
                "fdiv", -2 / np.sqrt(np.pi), self.call("exp", do("fmul", x, x))
            ),
        }
        # A branch that was not taken has no weight, whatever its own values came to.
        return self.choose("une", weight, 0, do("fmul", weight, slopes[op, side]()), 0)

    def _digamma(self, x: str) -> str:
        """For positive x: six steps of the recurrence, then the asymptotic series."""
        do, far = self.do, self.do("fadd", x, 6)
        square, series = do("fdiv", 1, do("fmul", far, far)), self._text(0)
        for term in (-1 / 240, 1 / 252, -1 / 120, 1 / 12):
            series = do("fmul", square, do("fadd", term, series))
        total = do("fsub", do("fsub", self.call("log", far), series), do("fdiv", 0.5, far))
        for step in range(6):
            total = do("fsub", total, do("fdiv", 1, do("fadd", x, step)))
        return total


def _source(program: Program) -> str:
    constants, result = program.constants.tolist(), int(program.wanted[0])
    steps = [
        (op, *slots)
        for op, *arrays in program.blocks
        for slots in zip(*(array.tolist() for array in arrays), strict=True)
    ]
    batches: list[Any] = list(itertools.batched(steps, _STEPS_A_FUNCTION))
    functions, written = [_Function(constants) for _ in range(2 * len(batches))], {result}
    for function, batch in zip(functions, batches, strict=False):
        function.forward(batch)
    for function, batch in zip(functions[len(batches) :], reversed(batches), strict=True):
        function.backward(batch, written)
    check = _Function(constants)
    total = check.value(result)
    for slot in range(len(constants), len(constants) + program.inputs):
        total = check.do("fadd", total, check.load("d", slot))
    texts = [function.text(f"part{at}") for at, function in enumerate(functions)]
    declarations = [f"declare double @{f}(double) nounwind readnone" for f in _CALLS.values()]
    return _MODULE.format(
        declarations="\n".join(declarations),
        functions="\n".join([*texts, check.text("total", f"double {total}")]),
        calls="\n".join(f"call void @part{at}(ptr %v, ptr %d)" for at in range(len(functions))),
        slots=program.size,
        slot_bytes=8 * program.size,
        all_bytes=16 * program.size,
        input_bytes=8 * program.inputs,
        first=len(constants),
        result=result,
    )


def for_nutpie(program: Program, start: Callable[[int], Array]) -> CompiledPyMCModel:
    """The program's first wanted slot as a log density."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # Optimising takes ten times as long, and gains little on straight-line code.
    machine = llvm.Target.from_default_triple().create_target_machine(opt=0, jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(_source(program)), machine)
    engine.finalize_object()
    # Each holds the engine, so that its address stays valid.
    density, store = (
        SimpleNamespace(address=engine.get_function_address(name), engine=engine)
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
        user_data=np.zeros(1),
        n_expanded=size,
        shape_info=(["point"], [slice(0, size)], [(size,)]),
        logp_func=None,
        expand_func=None,
        _n_dim=size,
        _shapes={"point": (size,)},
        _coords={"parameter": [str(place) for place in range(size)]},
    )
