"""LLVM text, written with Python's own arithmetic."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

LANES = 4
"""The numbers that one instruction can work on."""
REAL, WHOLE, SLOT, ADDRESS = "double", "i64", "i32", "ptr"
REALS, WHOLES = f"<{LANES} x double>", f"<{LANES} x i64>"

type Operand = Value | float


@dataclass(slots=True, eq=False)
class Value:
    """A register. Arithmetic on it adds instructions to its function."""

    function: "Function"
    kind: str
    name: str

    def __str__(self) -> str:
        return f"{self.kind} {self.name}"

    def like(self, other: Operand) -> "Value":
        return other if isinstance(other, Value) else self.function.number(self.kind, other)

    def do(self, instruction: str, other: Operand) -> "Value":
        return self.function.line(self.kind, f"{instruction} {self}, {self.like(other).name}")

    def _arithmetic(self, name: str, other: Operand) -> "Value":
        return self.do(f"f{name}" if REAL in self.kind else name, other)

    def __add__(self, other: Operand) -> "Value":
        return self._arithmetic("add", other)

    def __sub__(self, other: Operand) -> "Value":
        return self._arithmetic("sub", other)

    def __mul__(self, other: Operand) -> "Value":
        return self._arithmetic("mul", other)

    def __truediv__(self, other: Operand) -> "Value":
        return self.do("fdiv", other)

    def __rtruediv__(self, other: float) -> "Value":
        return self.like(other) / self

    def __neg__(self) -> "Value":
        return self.function.line(self.kind, f"fneg {self}")

    def test(self, relation: str, other: Operand) -> "Value":
        """`relation` is LLVM's: 'olt' is false for a NaN, and 'une' true."""
        kind = f"<{LANES} x i1>" if self.kind == REALS else "i1"
        compare = "fcmp" if REAL in self.kind else "icmp"
        return self.function.line(kind, f"{compare} {relation} {self}, {self.like(other).name}")

    def choose(self, relation: str, other: Operand, yes: Operand, no: Operand) -> "Value":
        holds = self.test(relation, other)
        return self.function.line(self.kind, f"select {holds}, {self.like(yes)}, {self.like(no)}")

    def cast(self, kind: str, how: str = "bitcast") -> "Value":
        return self.function.line(kind, f"{how} {self} to {kind}")

    def lane(self, at: int) -> "Value":
        return self.function.line(REAL, f"extractelement {self}, i32 {at}")

    def shifted(self, by: "Value | int", kind: str = REAL) -> "Value":
        """Of an address: that of a later element."""
        count = by.name if isinstance(by, Value) else by
        return self.function.line(ADDRESS, f"getelementptr {kind}, ptr {self.name}, i64 {count}")

    def load(self, at: "Value | int", kind: str = REAL) -> "Value":
        element = REAL if kind == REALS else kind
        found = self.function.line(kind, f"load {kind}, {self.shifted(at, element)}, align 4")
        return found.cast(WHOLE, "zext") if kind == SLOT else found

    def store(self, at: "Value | int", value: "Value") -> None:
        self.function.lines.append(f"store {value}, {self.shifted(at)}, align 8")


class Function:
    def __init__(self, name: str, *kinds: str) -> None:
        self.arguments = [Value(self, kind, f"%a{at}") for at, kind in enumerate(kinds)]
        self.lines = [f"define i64 @{name}({', '.join(map(str, self.arguments))}) {{"]
        self.declarations: set[str] = set()
        self.label("entry")

    def text(self, result: Value | None = None) -> str:
        return "\n".join([*self.lines, f"ret {result or 'i64 0'}", "}"])

    def line(self, kind: str, text: str) -> Value:
        self.lines.append(f"%r{len(self.lines)} = {text}")
        return Value(self, kind, f"%r{len(self.lines) - 1}")

    def label(self, name: str) -> None:
        self.lines.append(f"{name}:")

    def number(self, kind: str, number: float) -> Value:
        text = f"0x{struct.pack('>d', number).hex()}" if REAL in kind else str(number)
        if kind in (REALS, WHOLES):
            text = f"<{', '.join([f'{REAL if kind == REALS else WHOLE} {text}'] * LANES)}>"
        return Value(self, kind, text)

    def lanes(self, values: list[Value]) -> Value:
        found = Value(self, REALS, "poison")
        for at, value in enumerate(values):
            found = self.line(REALS, f"insertelement {found}, {value}, i32 {at}")
        return found

    def call(self, kind: str, name: str, *operands: Value) -> Value:
        self.declarations.add(f"declare {kind} @{name}({', '.join(x.kind for x in operands)})")
        text = f"call {kind} @{name}({', '.join(map(str, operands))})"
        if kind == "void":
            self.lines.append(text)
            return Value(self, kind, "")
        return self.line(kind, text)

    def run(self, code: "Value | str", *operands: Value) -> None:
        """Call another of our functions, by its name or at its address."""
        name = code.name if isinstance(code, Value) else f"@{code}"
        self.line(WHOLE, f"call i64 {name}({', '.join(map(str, operands))})")

    def variable(self, kind: str) -> Value:
        """The address of one, which the compiler turns into a register."""
        self.lines.append("")
        self.lines.insert(2, f"%v{len(self.lines)} = alloca {kind}")
        return Value(self, ADDRESS, f"%v{len(self.lines) - 1}")

    @contextmanager
    def when(self, holds: Value, is_rare: bool = False) -> Iterator[None]:
        yes, end = f"yes{len(self.lines)}", f"end{len(self.lines)}"
        weights = ', !prof !{!"branch_weights", i32 1, i32 10000}' if is_rare else ""
        self.lines.append(f"br {holds}, label %{yes}, label %{end}{weights}")
        self.label(yes)
        yield
        self.lines.append(f"br label %{end}")
        self.label(end)

    @contextmanager
    def loop(self, first: Value | int, end: Value, step: int = 1) -> Iterator[Value]:
        """As over `range(first, end, step)`."""
        counter, top = self.variable(WHOLE), f"top{len(self.lines)}"
        counter.store(0, end.like(first))
        with self.when(end.like(first).test("slt", end)):
            self.lines.append(f"br label %{top}")
            self.label(top)
            at = counter.load(0, WHOLE)
            yield at
            counter.store(0, following := at + step)
            self.lines.append(f"br {following.test('slt', end)}, label %{top}, label %past{top}")
            self.label(f"past{top}")

    def cases(self, chosen: Value, count: int) -> Iterator[int]:
        """What is written for each number runs only if that is the one `chosen`."""
        name = f"case{len(self.lines)}"
        others = " ".join(f"i64 {at}, label %{name}.{at}" for at in range(1, count))
        self.lines.append(f"switch {chosen}, label %{name}.0 [{others}]")
        for at in range(count):
            self.label(f"{name}.{at}")
            yield at
            self.lines.append(f"br label %{name}")
        self.label(name)
