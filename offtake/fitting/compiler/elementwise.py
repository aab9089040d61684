"""PyTensor's scalar operations, each written with the few that the tape has."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from offtake.common.arrays import Array
from offtake.fitting.compiler.tape import BINARY, ONE, UNARY, ZERO, Tape, UnsupportedError

LOGICAL = {"AND": "Mul", "OR": "Maximum"}
_FAR = 25.0
"""Beyond this, erfc underflows and its asymptotic series is exact to rounding."""


class Operations:
    """They take and give slot numbers."""

    def __init__(self, tape: Tape) -> None:
        self._strict, self._do, self._number = tape.strict, tape.record, tape.constants
        do = self._do
        self._others: dict[str, Callable[..., Array]] = {
            "Identity": lambda x: x,
            "Second": lambda x, y: np.broadcast_arrays(x, y)[1],
            "Neg": self._negative,
            "Sqr": lambda x: do("Mul", x, x),
            "Reciprocal": partial(do, "TrueDiv", ONE),
            "Sign": lambda x: do("Add", self._sign(x), do("Gate", self._is_nan(x), x)),
            "Abs": self._size,
            "Clip": self._clip,
            "Floor": lambda x: do("Sub", do("Trunc", x), do("LT", x, do("Trunc", x))),
            "Ceil": lambda x: do("Add", do("Trunc", x), do("LT", do("Trunc", x), x)),
            "Invert": self._is_zero,
            "GT": lambda x, y: do("LT", y, x),
            "GE": lambda x, y: do("LE", y, x),
            "NEQ": lambda x, y: self._is_zero(do("EQ", x, y)),
            "IsInf": lambda x: do("EQ", self._size(x), self._number(np.inf)),
            "IsNan": self._is_nan,
            "Switch": self._choose,
            "Log2": lambda x: do("TrueDiv", do("Log", x), self._number(np.log(2))),
            "Log10": lambda x: do("TrueDiv", do("Log", x), self._number(np.log(10))),
            "Log1mexp": self._log1mexp,
            "Erfcx": self._erfcx,
        }

    def __call__(self, name: str, *slots: Array) -> Array:
        if name == "GammaLn" and self._strict:
            return self._reflected_gammaln(*slots)
        if name in UNARY:
            return self._do(name, *slots)
        if (name := LOGICAL.get(name, name)) in BINARY:
            return reduce(partial(self._do, name), slots)
        if name not in self._others:
            raise UnsupportedError(f"the tape has no {name}")
        return self._others[name](*slots)

    def _negative(self, x: Array) -> Array:
        return self._do("Sub", ZERO, x)

    def _is_zero(self, x: Array) -> Array:
        # Slots 0 and 1 hold those numbers, so a mask that is known still drops its branch.
        return np.where(x <= ONE, ONE - x, self._do("EQ", x, ZERO))

    def _is_nan(self, x: Array) -> Array:
        return self._is_zero(self._do("EQ", x, x))

    def _sign(self, x: Array) -> Array:
        return self._do("Sub", self._do("LT", ZERO, x), self._do("LT", x, ZERO))

    def _size(self, x: Array) -> Array:
        return self._do("Mul", x, self._sign(x))

    def _choose(self, test: Array, yes: Array, no: Array) -> Array:
        do = self._do
        return do("Add", do("Gate", test, yes), do("Gate", self._is_zero(test), no))

    def _clip(self, x: Array, low: Array, high: Array) -> Array:
        do = self._do
        return self._choose(do("LT", x, low), low, self._choose(do("LT", high, x), high, x))

    def _log1mexp(self, x: Array) -> Array:
        do, minus = self._do, self._negative
        far, near = do("Log1p", minus(do("Exp", x))), do("Log", minus(do("Expm1", x)))
        return self._choose(do("LT", x, self._number(-np.log(2))), far, near)

    def _erfcx(self, x: Array) -> Array:
        do, square, series = self._do, self._do("Mul", x, x), ONE
        for odd in range(13, 0, -2):
            term = do("Mul", series, do("TrueDiv", self._number(odd / 2), square))
            series = do("Sub", ONE, term)
        far = do("TrueDiv", series, do("Mul", x, self._number(np.sqrt(np.pi))))
        near = do("Mul", do("Exp", square), do("Erfc", x))
        return self._choose(do("LT", x, self._number(_FAR)), near, far)

    def _reflected_gammaln(self, x: Array) -> Array:
        """The tape's slope of it holds only for positive numbers."""
        do, below = self._do, self._do("LT", x, ZERO)
        value = do("GammaLn", self._choose(below, do("Sub", ONE, x), x))
        wave = do("Sin", do("Mul", self._number(np.pi), do("Sub", x, do("Trunc", x))))
        total = do("Sub", self._number(np.log(np.pi)), do("Log", self._size(wave)))
        return self._choose(below, do("Sub", total, value), value)
