"""The chain rule on a tape, as a list of links.

A link says: add the slope of one slot, times the value of another, to the slope of a third.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from offtake.common.arrays import Array
from offtake.fitting.compiler.tape import Block

NUMBERS = 0.0, 1.0, -1.0, 0.5, 2 / math.sqrt(math.pi)
"""The first slots must hold these."""
_ZERO, _ONE, _MINUS_ONE, _HALF, _PEAK = range(len(NUMBERS))

type _Slots = Array | int


class Links(NamedTuple):
    operand: Array
    result: Array
    factor: Array
    """The slot that holds the slope of `result` in `operand`."""


def links_of(blocks: list[Block], constants: int, size: int) -> tuple[Links, list[Block]]:
    """In the order of their results. With the blocks that fill their factors, from slot `size`."""
    added: list[Block] = []

    def do(op: str, left: _Slots, right: _Slots = _ZERO) -> Array:
        first = added[-1].out[-1] + 1 if added else size
        pairs, places = np.unique(np.asarray(left) << 32 | right, return_inverse=True)
        added.append(Block(op, first + np.arange(len(pairs)), *np.divmod(pairs, 2**32)))
        return np.asarray(first + places)

    rules, found = _rules(do), [np.zeros((3, 0), int)]
    for op in dict.fromkeys(block.op for block in blocks):
        out, *operands = np.concatenate([np.array(b[1:]) for b in blocks if b.op == op], axis=1)
        for operand, rule in zip(operands, rules.get(op, ()), strict=False):
            if rule and (varies := operand >= constants).any():
                factor = rule(*(each[varies] for each in (*operands, out)))
                found.append(np.array(np.broadcast_arrays(operand[varies], out[varies], factor)))
    links = np.concatenate(found, axis=1)
    return Links(*links[:, np.argsort(links[1], kind="stable")]), added


def _rules(do: Callable[..., Array]) -> dict[str, list[Callable[..., _Slots] | None]]:
    """For z = op(x, y), the slot of its slope in x, and of that in y."""

    def bell(x: Array) -> Array:
        return do("TrueDiv", _PEAK, do("Exp", do("Mul", x, x)))

    def minus(x: Array) -> Array:
        return do("Sub", _ZERO, x)

    chosen: list[Callable[..., _Slots] | None] = [
        lambda x, y, z: do("EQ", z, x),
        lambda x, y, z: do("Sub", _ONE, do("EQ", z, x)),
    ]
    return {
        "Add": [lambda x, y, z: _ONE, lambda x, y, z: _ONE],
        "Sub": [lambda x, y, z: _ONE, lambda x, y, z: _MINUS_ONE],
        "Mul": [lambda x, y, z: y, lambda x, y, z: x],
        "TrueDiv": [
            lambda x, y, z: do("TrueDiv", _ONE, y),
            lambda x, y, z: minus(do("TrueDiv", z, y)),
        ],
        "Pow": [
            lambda x, y, z: do("Gate", y, do("Mul", y, do("Pow", x, do("Sub", y, _ONE)))),
            lambda x, y, z: do("Gate", x, do("Mul", z, do("Log", x))),
        ],
        "Minimum": chosen,
        "Maximum": chosen,
        "Gate": [None, lambda x, y, z: do("Gate", x, _ONE)],
        "Log": [lambda x, y, z: do("TrueDiv", _ONE, x)],
        "Exp": [lambda x, y, z: z],
        "Log1p": [lambda x, y, z: do("TrueDiv", _ONE, do("Add", _ONE, x))],
        "Expm1": [lambda x, y, z: do("Add", _ONE, z)],
        "Sqrt": [lambda x, y, z: do("TrueDiv", _HALF, z)],
        "Sigmoid": [lambda x, y, z: do("Mul", z, do("Sub", _ONE, z))],
        "Softplus": [lambda x, y, z: do("Sigmoid", x)],
        "GammaLn": [lambda x, y, z: do("Digamma", x)],
        "Erf": [lambda x, y, z: bell(x)],
        "Erfc": [lambda x, y, z: minus(bell(x))],
        "Tanh": [lambda x, y, z: do("Sub", _ONE, do("Mul", z, z))],
        "Sin": [lambda x, y, z: do("Cos", x)],
        "Cos": [lambda x, y, z: minus(do("Sin", x))],
    }


def shortened(links: Links, size: int, own: Array) -> tuple[Links, Array]:
    """Without the links that only copy a slope, and where each slot's slope is then kept.

    The slots of `own` keep a place of their own.
    """
    uses = np.bincount(np.concatenate([links.operand, own, own]), minlength=size)
    copies = (links.factor == _ONE) & (uses[links.operand] == 1)
    home = np.arange(size)
    home[links.operand[copies]] = links.result[copies]
    while (home != home[home]).any():
        home = home[home]
    kept = Links(*(each[~copies] for each in links))
    homes = np.unique(home[np.concatenate([kept.operand, kept.result, own])])
    return kept, np.searchsorted(homes, home)
