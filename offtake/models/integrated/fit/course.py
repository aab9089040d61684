"""The population's course through the years, in PyTensor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from offtake.common.arrays import Array
from offtake.fitting.builder import recur
from offtake.fitting.families import Tensor
from offtake.models.integrated.declare.biology import Conditions, Herd, through_the_year
from offtake.models.integrated.declare.cycle import Stage
from offtake.models.integrated.declare.declaration import Declaration
from offtake.models.integrated.declare.rates import Rate

_NOTES = 2


class Drivers(NamedTuple):
    """All that the course follows from."""

    start: Tensor  # (classes, regions)
    usual: Tensor  # (regions): the numbers that density is measured against
    predictors: Tensor  # (rates in steps, classes, years, regions)
    slopes: Tensor  # the same
    scores: Tensor  # (draws of chance, years, regions)
    bags: Tensor  # (cells of every known bag, years, regions)
    started: Tensor  # (years, regions)


class Breeding(NamedTuple):
    """A year's, by region, before the year's effect on it."""

    others: Tensor
    births: Tensor
    response: Tensor
    """How far log births move with that effect."""
    started: Tensor


@dataclass(frozen=True)
class Reparameterisation:
    """A breeding rate whose year effect is settled as the year comes."""

    rate: Rate
    given: Tensor  # (years, regions)
    settle: Callable[[Tensor, Breeding], tuple[Tensor, Tensor]]
    """The effect, and any other value that is wanted, from the year's row of `given`."""


@dataclass(frozen=True)
class Course:
    declared: Declaration
    cells: dict[str, Array]
    """Of each known bag, by step."""
    grid: tuple[int, int]
    """How many years and regions there are."""

    def states(self, drivers: Drivers) -> Tensor:
        """The numbers at each position and each harvest's bag: (those, classes, years, regions)."""
        return self._run(drivers, None)[:, 2 + _NOTES :].transpose(1, 2, 0, 3)

    def settled(self, drivers: Drivers, change: Reparameterisation) -> tuple[Tensor, Tensor]:
        """What `settle` gave: both (years, regions)."""
        found = self._run(drivers, change)
        return found[:, 2, 0], found[:, 3, 0]

    def _run(self, drivers: Drivers, change: Reparameterisation | None) -> Tensor:
        cycle, drivers = self.declared.cycle, self._shaped(drivers)
        rows = 1 + _NOTES + len(cycle.present) + len(cycle.hunts)
        start = pt.stack([drivers.start, *[pt.zeros_like(drivers.start)] * rows])
        given = pt.specify_shape(change.given, self.grid) if change else drivers.started

        def year(last: Tensor, *rows: Tensor) -> Tensor:
            return self._year(
                last, Drivers(drivers.start, drivers.usual, *rows[:-1]), rows[-1], change
            )

        return recur(year, start, *(pt.moveaxis(x, -2, 0) for x in (*drivers[2:], given)))[1:]

    def _shaped(self, drivers: Drivers) -> Drivers:
        """Scan must know which axes have a length of 1, and PyMC forgets."""
        grid, count = self.grid, self.declared.classes.count
        rates = max(len(self.declared.rates.in_steps), 1), count, *grid
        scores = len(self.declared.cycle.score_labels()), *grid
        bags = max(sum(map(len, self.cells.values())), 1), *grid
        shapes = (count, grid[1]), grid[1:], rates, rates, scores, bags, grid
        return Drivers(*map(pt.specify_shape, drivers, shapes))

    def _year(
        self, last: Tensor, own: Drivers, given: Tensor, change: Reparameterisation | None
    ) -> Tensor:
        """Its rows are the mean and variance that it ends with, the notes, and its states."""
        declared, zero = self.declared, pt.zeros_like(last[0])
        herd = Herd(declared.cycle, last[0], last[1], pt)
        density = last[0].sum(axis=0) / own.usual - 1
        predictors = {rate: own.predictors[at] for at, rate in enumerate(declared.rates.in_steps)}
        for at, rate in enumerate(predictors):
            if "density" in rate.names:
                predictors[rate] += own.slopes[at] * density
        ends = np.cumsum([0, *map(len, self.cells.values())])
        bags = {
            name: (cells, own.bags[ends[at] : ends[at + 1]])
            for at, (name, cells) in enumerate(self.cells.items())
        }
        now = Conditions(declared.rate_function(predictors.__getitem__, pt), own.scores, bags)
        notes = [zero] * _NOTES

        def before(stage: Stage) -> None:
            if not (change and stage.position == min(change.rate.positions)):
                return
            rate, stages = change.rate, declared.cycle.stages
            births = sum(herd.produced(stages[at], now).sum(axis=0) for at in set(rate.positions))
            response = 1 - 0.9 * rate.is_chance * pt.sigmoid(predictors[rate][stage.of.argmax()])
            breeding = Breeding(herd.mean.sum(axis=0), births + 1e-9, response, own.started)
            effect, other = change.settle(given, breeding)
            changed = predictors | {rate: predictors[rate] + effect}
            now.rate = declared.rate_function(changed.__getitem__, pt)
            notes[:] = effect + zero, other + zero

        states = through_the_year(herd, now, before)
        ended = pt.where(own.started, pt.stack([herd.mean, herd.variance]), last[:2])
        return pt.concatenate([ended, pt.stack([*notes, *(each + zero for each in states)])])
