"""Scales on which the parameters are nearly normal.

A survival near 1 has a long flat tail on the logit scale, and an sd near 0 has one on the log
scale. NUTS crawls along it, and what trades off against such a parameter does so along a curve.
So each is written as

    centre + slope w + high p(w)² - low p(-w)²,    p(w) = (w + sqrt(w² + 1)) / 2

and NUTS moves w. That always rises, and its Jacobian joins the density. So the posterior is the
same.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize, special

from offtake.common.arrays import Array
from offtake.fitting.compiler.native import Density
from offtake.fitting.compiler.tape import ONE, Block, Program, Tape

_LEAST_SLOPE = 0.3
"""As a share of the draws' sd, so that a pilot's luck cannot make a scale very sharp."""


def _terms(w: Array) -> Array:
    up = (w + np.sqrt(w**2 + 1)) / 2
    return np.array([w**0, w, up**2, -((up - w) ** 2)])


@dataclass(frozen=True)
class Bends:
    places: Array
    weights: Array
    """A row for each of the four terms, and a column for each place."""

    @classmethod
    def straight(cls, places: Array) -> Self:
        return cls(places, np.outer([0.0, 1, 0, 0], np.ones(len(places))))

    @classmethod
    def learnt(cls, places: Array, points: Array) -> Self:
        """By matching the quantiles of some draws to a normal's."""
        terms = _terms(special.ndtri((np.arange(len(points)) + 0.5) / len(points))).T
        middle, weights = terms.mean(axis=0), np.zeros((4, len(places)))
        for at, values in enumerate(np.sort(points[:, places], axis=0).T):
            least = _LEAST_SLOPE * values.std() + 1e-9
            weights[1:, at] = optimize.nnls((terms - middle)[:, 1:], values - least * terms[:, 1])[
                0
            ]
            weights[1, at] += least
            weights[0, at] = values.mean() - middle @ weights[:, at]
        return cls(places, weights)

    def applied(self, density: Density) -> Density:
        """To a density of a program that was `bent` at these places."""
        others = density.constants[: len(density.constants) - self.weights.size]
        return replace(density, constants=np.append(others, self.weights))

    def _bent(self, w: Array) -> Array:
        """In the tape's own order, so that it gives the same to the last digit."""
        (centre, slope, high, low), terms = self.weights, _terms(w)
        return np.asarray(centre + slope * w + (high * terms[2] + low * terms[3]))

    def points(self, coordinates: Array) -> Array:
        found = coordinates.copy()
        found[..., self.places] = self._bent(coordinates[..., self.places])
        return found

    def coordinates(self, points: Array) -> Array:
        wanted = points[..., self.places]
        step = np.abs(wanted - self._bent(0 * wanted)) / self.weights[1]
        found, w = points.copy(), 0 * wanted
        for _ in range(60):
            step = step / 2
            w = w + np.where(self._bent(w) < wanted, step, -step)
        found[..., self.places] = w
        return found


def _recorded(count: int) -> Program:
    """From the weights and then w, to the parameters and then the log of the Jacobian."""
    tape = Tape(strict=False)
    do, (centre, slope, high, low, w) = tape.record, tape.inputs((5, count))
    root = do("Sqrt", do("Add", do("Mul", w, w), ONE))
    up = do("Mul", do("Add", w, root), tape.constants(0.5))
    down = do("Sub", up, w)
    over, under = do("Mul", high, do("Mul", up, up)), do("Mul", low, do("Mul", down, down))
    value = do("Add", do("Add", centre, do("Mul", slope, w)), do("Sub", over, under))
    both = do("TrueDiv", do("Add", over, under), root)
    logs = do("Log", do("Add", slope, do("Add", both, both)))
    return tape.finish(np.append(value, tape.reduce("Add", logs)))


def bent(program: Program, places: Array) -> Program:
    """A log density in w. Its constants are the program's and then others, the weights last."""
    if not len(places):
        return program
    bend, before = _recorded(len(places)), len(program.constants)
    constants = np.concatenate([program.constants, bend.constants, *Bends.straight(places).weights])
    first, given = len(constants), len(constants) + program.inputs
    middle = given + bend.size - len(bend.constants) - bend.inputs
    size = middle + program.size - before - program.inputs
    ours = np.concatenate([np.arange(before, first), first + places, np.arange(given, middle)])
    theirs = np.concatenate([np.arange(before), np.arange(first, given), np.arange(middle, size)])
    theirs[before + places] = ours[bend.wanted[:-1]]
    blocks = [
        Block(op, *(renamed[each] for each in slots))
        for part, renamed in ((bend, ours), (program, theirs))
        for op, *slots in part.blocks
    ]
    blocks.append(
        Block("Add", np.array([size]), theirs[program.wanted[:1]], ours[bend.wanted[-1:]])
    )
    return Program(constants, program.inputs, blocks, np.append(size, theirs[program.wanted[1:]]))
