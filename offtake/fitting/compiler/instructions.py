"""Each operation of a tape, and its slope, as LLVM text."""

import struct
from collections.abc import Callable, Sequence

import numpy as np

type Step = tuple[str, int, int, int]
type Slot = int | str
"""Its number, or the register that holds its number."""

_ARITHMETIC = {"Add": "fadd", "Sub": "fsub", "Mul": "fmul", "TrueDiv": "fdiv"}
CALLS = {"Log": "log", "Exp": "exp", "Log1p": "log1p", "Expm1": "expm1", "Sqrt": "llvm.sqrt.f64"}
CALLS |= {"GammaLn": "lgamma", "Erf": "erf", "Erfc": "erfc", "Trunc": "trunc"}
CALLS |= {"Tanh": "tanh", "Sin": "sin", "Cos": "cos"}
_PEAK = 2 / np.sqrt(np.pi)
_CHOICES = ("Gate", "Minimum", "Maximum")


def has_slope(op: str, side: int) -> bool:
    return op not in ("LT", "LE", "EQ", "Trunc") and (op, side) != ("Gate", 0)


class Function:
    """The LLVM text of one function. An operand is the name of a register, or a number."""

    def __init__(self, constants: int) -> None:
        """The first slots hold this many `constants`, which have no slopes."""
        self.lines: list[str] = []
        self._constants, self._values = constants, dict[Slot, str]()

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

    def load(self, array: str, slot: Slot) -> str:
        address = self._line(f"getelementptr double, ptr %{array}, i64 {slot}")
        return self._line(f"load double, ptr {address}")

    def store(self, array: str, slot: Slot, value: str) -> None:
        address = self._line(f"getelementptr double, ptr %{array}, i64 {slot}")
        self.lines.append(f"store double {value}, ptr {address}")

    def value(self, slot: Slot) -> str:
        if slot not in self._values:
            self._values[slot] = self.load("v", slot)
        return self._values[slot]

    def text(self, name: str, result: str = "void") -> str:
        head = f"define {result.split()[0]} @{name}(ptr noalias %v, ptr noalias %d) {{"
        return "\n".join([head, *self.lines, f"ret {result}", "}"])

    def forward(self, steps: Sequence[Step]) -> None:
        for op, out, left, right in steps:
            self._values[out] = self.result(op, self.value(left), self.value(right))
            self.store("v", out, self._values[out])

    def result(self, op: str, x: str, y: str) -> str:
        if op in _ARITHMETIC:
            return self.do(_ARITHMETIC[op], x, y)
        if op in CALLS:
            return self.call(CALLS[op], x)
        if op == "Pow":
            return self.call("pow", x, y)
        if op == "Sigmoid":
            return self.do("fdiv", 1, self.do("fadd", 1, self.call("exp", self.do("fsub", 0, x))))
        if op == "Softplus":
            return self.choose("ogt", x, 35, x, self.call("log1p", self.call("exp", x)))
        if op in ("Minimum", "Maximum"):
            # Either one's NaN is passed on.
            chosen = self.choose("olt" if op == "Minimum" else "ogt", y, x, y, x)
            return self.choose("uno", y, 0, y, chosen)
        choices: dict[str, tuple[str, str, str | float, str | float, str | float]] = {
            "LT": ("olt", x, y, 1, 0),
            "LE": ("ole", x, y, 1, 0),
            "EQ": ("oeq", x, y, 1, 0),
            "Gate": ("une", x, 0, y, 0),
        }
        return self.choose(*choices[op])

    def backward(self, steps: Sequence[Step], written: set[int], optional: set[int]) -> None:
        """`written` holds the slots to which an earlier function has given a slope.

        `optional` holds those in a branch that may not be taken, whose values may then be NaN.
        """
        slopes: dict[int, str] = {}

        def slope(slot: int) -> str | None:
            return slopes.pop(slot, None) or (self.load("d", slot) if slot in written else None)

        for op, out, left, right in reversed(steps):
            if (weight := slope(out)) is None:
                continue
            if op in _CHOICES or out in optional:
                optional.update((left, right))
            for side, slot in enumerate((left, right)):
                if slot >= self._constants and has_slope(op, side):
                    share, so_far = self.share(op, side, weight, out, left, right), slope(slot)
                    if op == "Mul" and out in optional:
                        share = self.choose("une", weight, 0, share, 0)
                    slopes[slot] = self.do("fadd", so_far, share) if so_far else share
        for slot, total in slopes.items():
            self.store("d", slot, total)
        written.update(slopes)

    def share(self, op: str, side: int, weight: str, out: Slot, left: Slot, right: Slot) -> str:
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
            ("Pow", 0): lambda: self.choose(
                "une", x, 0, do("fdiv", do("fmul", y, z), x), self._slope_at_zero(y)
            ),
            ("Pow", 1): lambda: self.choose("une", x, 0, do("fmul", z, self.call("log", x)), 0),
            ("Log", 0): lambda: do("fdiv", 1, x),
            ("Exp", 0): lambda: z,
            ("Log1p", 0): lambda: do("fdiv", 1, do("fadd", 1, x)),
            ("Expm1", 0): lambda: do("fadd", 1, z),
            ("Sqrt", 0): lambda: do("fdiv", 0.5, z),
            ("Sigmoid", 0): lambda: do("fmul", z, do("fsub", 1, z)),
            ("Softplus", 0): lambda: self.call("exp", do("fsub", x, z)),
            ("GammaLn", 0): lambda: self._digamma(x),
            ("Erf", 0): lambda: do("fdiv", _PEAK, self.call("exp", do("fmul", x, x))),
            ("Erfc", 0): lambda: do("fdiv", -_PEAK, self.call("exp", do("fmul", x, x))),
            ("Tanh", 0): lambda: do("fsub", 1, do("fmul", z, z)),
            ("Sin", 0): lambda: self.call("cos", x),
            ("Cos", 0): lambda: do("fsub", 0, self.call("sin", x)),
        }
        # A branch that was not taken has no weight, whatever its own values came to.
        return self.choose("une", weight, 0, do("fmul", weight, slopes[op, side]()), 0)

    def _slope_at_zero(self, power: str) -> str:
        steep = self.choose("oeq", power, 0, 0, np.inf)
        return self.choose("ogt", power, 1, 0, self.choose("oeq", power, 1, 1, steep))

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
