"""Each operation of a tape, as instructions.

Exponentials and logarithms are most of a density's cost, and the system's library takes them one
at a time. So they are written out here, for several numbers at once, to within a few roundings.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import add, mul

from offtake.fitting.compiler.assembly import REAL, REALS, WHOLES, Value

LIBRARY = {"Erf": "erf", "Erfc": "erfc", "Tanh": "tanh", "Sin": "sin", "Cos": "cos"}
LIBRARY |= {"Trunc": "trunc", "Pow": "pow"}
"""The rare ones, which the system's library does."""

_ROUNDER = 1.5 * 2**52
"""A sum with this is rounded to a whole number, which is then in its last bits."""
_LOG_2 = 0.693145751953125, 1.4286068203094173e-06
"""In two parts, the first so short that its whole multiples are exact."""
_ONE, _ROOT_HALF, _FRACTION = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 2**52 - 1
_BERNOULLI = 1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6
_FAR = 8
"""From here on, Stirling's series with those terms is exact to rounding."""


def _series(x: Value, terms: Sequence[float]) -> Value:
    """A polynomial, summed in pairs so that the processor need not wait on each term."""
    sums = [x.like(term) for term in terms]
    while len(sums) > 1:
        pairs = [low + high * x for low, high in zip(sums[::2], sums[1::2], strict=False)]
        sums, x = pairs + sums[2 * len(pairs) :], x * x
    return sums[0]


def _two_to(power: Value) -> Value:
    return (power + (_ROUNDER + 1023)).cast(WHOLES).do("shl", 52).cast(REALS)


def _exp(x: Value, less_one: bool = False) -> Value:
    """2^k exp(r), with r near 0."""
    x = x.choose("olt", -746, -746, x.choose("ogt", 710, 710, x))
    k = x * (1 / math.log(2)) + _ROUNDER - _ROUNDER
    r = x - k * _LOG_2[0] - k * _LOG_2[1]
    excess = r + r * r * _series(r, [1 / math.factorial(n) for n in range(2, 14)])
    # In two steps, as 2^k itself may be out of range.
    half = k * 0.5 + _ROUNDER - _ROUNDER
    found = (excess + 1) * _two_to(half) * _two_to(k - half)
    return k.choose("oeq", 0, excess, found - 1) if less_one else found


def _log(x: Value) -> Value:
    """k log 2 + log m, with m near 1."""
    bits = x.choose("olt", 1e-300, x * 2.0**64, x).cast(WHOLES) + (_ONE - _ROOT_HALF)
    k = bits.do("lshr", 52).do("or", x.like(_ROUNDER).cast(WHOLES)).cast(REALS) - _ROUNDER
    k = k - x.choose("olt", 1e-300, 1023 + 64, 1023)
    m = (bits.do("and", _FRACTION) + _ROOT_HALF).cast(REALS)
    s = (m - 1) / (m + 1)
    found = s * _series(s * s, [2 / n for n in range(1, 22, 2)]) + k * _LOG_2[1] + k * _LOG_2[0]
    at_most_zero = x.choose("oeq", 0, -math.inf, math.nan)
    return x.choose("ogt", 0, x.choose("olt", math.inf, found, x), at_most_zero)


def _log1p(x: Value) -> Value:
    rounded = x + 1
    lost = (x - (rounded - 1)) / rounded
    return _log(rounded) + lost.choose("ord", 0, lost, 0)


def _softplus(x: Value) -> Value:
    return x.choose("ogt", 0, x, 0) + _log1p(_exp(x.choose("ogt", 0, -x, x)))


def _gammaln(x: Value) -> Value:
    """For x of 0 or more. A small one is first stepped up."""
    far = x.choose("olt", _FAR, x + _FAR, x)
    steps = x.choose("olt", _FAR, reduce(mul, (x + step for step in range(_FAR))), 1)
    terms = [b / (2 * n * (2 * n - 1)) for n, b in enumerate(_BERNOULLI, start=1)]
    inverse = 1 / far
    rest = inverse * _series(inverse * inverse, terms) + (math.log(2 * math.pi) - 1) / 2
    return x.choose("oge", 0, (far - 0.5) * (_log(far) - 1) + rest - _log(steps), math.nan)


def _digamma(x: Value) -> Value:
    inverse = 1 / (x + _FAR)
    square, terms = inverse * inverse, [b / (2 * n) for n, b in enumerate(_BERNOULLI, start=1)]
    steps = reduce(add, (1 / (x + step) for step in range(_FAR)))
    return -_log(inverse) - inverse * 0.5 - square * _series(square, terms) - steps


def _extreme(relation: str) -> Callable[[Value, Value], Value]:
    """Either one's NaN is passed on."""
    return lambda x, y: y.choose("uno", 0, y, y.choose(relation, x, y, x))


def _from_library(name: str) -> Callable[[Value, Value], Value]:
    return lambda x, y: x.function.call(REAL, name, *((x, y) if name == "pow" else (x,)))


ARITHMETIC: dict[str, Callable[[Value, Value], Value]] = {
    "Mul": lambda x, y: x * y,
    "Add": lambda x, y: x + y,
    "Sub": lambda x, y: x - y,
    "TrueDiv": lambda x, y: x / y,
    "Sqrt": lambda x, _: x.function.call(REAL, "llvm.sqrt.f64", x),
    "Minimum": _extreme("olt"),
    "Maximum": _extreme("ogt"),
    "LT": lambda x, y: x.choose("olt", y, 1, 0),
    "LE": lambda x, y: x.choose("ole", y, 1, 0),
    "EQ": lambda x, y: x.choose("oeq", y, 1, 0),
    "Gate": lambda x, y: x.choose("une", 0, y, 0),
}
ONE_BY_ONE = ARITHMETIC | {op: _from_library(name) for op, name in LIBRARY.items()}
IN_LANES: dict[str, Callable[[Value], Value]] = {
    "Exp": _exp,
    "Expm1": lambda x: _exp(x, less_one=True),
    "Log": _log,
    "Log1p": _log1p,
    "Sigmoid": lambda x: 1 / (_exp(-x) + 1),
    "Softplus": _softplus,
    "GammaLn": _gammaln,
    "Digamma": _digamma,
}
OPS = [*ONE_BY_ONE, *IN_LANES]
