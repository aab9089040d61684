"""Known fates: collared animals that are followed for twelve months, with each cause of death."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError, refuse
from offtake.common.words import listed
from offtake.models.integrated.data.cells import Cells, Frame
from offtake.models.integrated.declare.biology import TINY
from offtake.models.integrated.declare.cycle import KILLING
from offtake.models.integrated.declare.declaration import cells_of
from offtake.models.integrated.declare.keys import Words
from offtake.models.integrated.declare.rates import Rate
from offtake.models.integrated.observations.base import RateOf
from offtake.models.integrated.observations.parts.following import (
    followed,
    refuse_moves,
    twelve_months,
)
from offtake.models.integrated.observations.parts.shares import one_by_one
from offtake.models.integrated.observations.yearly import Laid, Yearly
from offtake.models.integrated.operating.monitoring import Visit
from offtake.models.parts.operating import Row
from offtake.tables import Column

if TYPE_CHECKING:
    from offtake.fitting.builder import Builder


class Fates(Yearly):
    class Keys(Yearly.Keys):
        causes: dict[str, Words] = {}
        """For each column of deaths, the steps in which they happen."""
        survived: str = "survived"

        needs = ("causes",)
        timing = "optional"

    given: Keys
    adds_rows_up = True

    def _steps(self) -> list[str]:
        return [step for steps in self.given.causes.values() for step in steps]

    def _weights(self, cells: Array, states: Any, rate: RateOf, xp: Any) -> Any:
        """The animals of each cell that die of each cause, and then that survive."""
        dying, _, surviving = twelve_months(self.declared, self.position, states, rate, xp)
        causes = [sum(dying.get(step, 0) for step in steps) for steps in self.given.causes.values()]
        numbers = states[self.position] + TINY
        return xp.stack([xp.tensordot(cells * 1.0, x * numbers, 1) for x in (*causes, surviving)])

    def locate(self) -> None:
        cycle = self.declared.cycle
        named = [cycle.named(step, self.place) for step in self._steps()]
        refuse(
            f"{self.place}: '{stage.name}' must be a step that survives or harvests, and under one "
            "cause alone. Correct causes."
            for stage in dict.fromkeys(named)
            if stage.do not in KILLING or named.count(stage) > 1
        )
        if not (self.given.before or self.given.after):
            self.position = min(stage.position for stage in named)
        # Classes that none of the causes can befall wear no collars.
        met = [stage.of[now] for stage, now in followed(cycle, self.position)[0] if stage in named]
        self.of = self.of & np.any([self.of & False, *met], axis=0)
        super().locate()

    def describe(self) -> str:
        return "follows collared animals from here on"

    def columns(self) -> list[Column]:
        names = *self.given.causes, self.given.survived
        return [Column(name, "sample", complete=True) for name in names]

    def value_columns(self) -> dict[str, None]:
        return {self.given.survived: None}

    def moment(self) -> int:
        return len(self.declared.cycle.stages)

    def delay(self) -> int:
        return int(self.position > self.declared.cycle.census)

    def check(self, own: Cells) -> None:
        dropped = pd.Series(~own.table.frame.index.isin(own.rows["row"]))
        refuse(own.table.problems(dropped, self.given.survived, self.lacking()))
        collared = own.masks.any(axis=0)
        refuse_moves(self, collared, "Use a sample")
        left = [
            stage.name
            for stage, now in followed(self.declared.cycle, self.position)[0]
            if stage.name not in self._steps() and stage.of[now[collared]].any()
        ]
        if left:
            raise InputError(
                f"{self.place}: these animals may also die in {listed(map(repr, left))}. Add that "
                "to one of the causes."
            )

    def lay(self, own: Cells, frame: Frame, notes: list[str]) -> Laid:
        rows, causes = own.table.frame.loc[own.rows["row"]], list(self.given.causes)
        dead = [own.laid(frame, rows[cause].set_axis(own.rows.index)) for cause in causes]
        counts = np.array([*dead, own.laid(frame, own.values())])
        values, trials = (x.reshape(-1, *x.shape[2:]) for x in one_by_one(counts))
        labels = [
            cause if len(own.labels) == 1 else f"{cause}, {label}"
            for cause in causes
            for label in own.labels
        ]
        return Laid(values, {"trials": trials}, labels)

    def information(self, data: xr.Dataset, rate: Rate) -> Array | float:
        if not set(KILLING) & set(rate.uses):
            return 0.0
        return np.asarray(np.nansum(data[self.variable].values, axis=0) / 2)

    def score(self, builder: "Builder", states: Any, rate: RateOf) -> None:
        import pytensor.tensor as pt

        from offtake.models.integrated.observations.parts.scoring import binomial, log_odds

        weights = self._weights(cells_of(builder.inputs, self.name), states, rate, pt)
        odds = log_odds(weights + TINY)
        binomial(builder, self, odds.reshape(builder.inputs[self.variable].shape))

    def simulate(self, visit: Visit) -> Iterator[Row]:
        view, columns = visit.view, [*self.given.causes, self.given.survived]
        weights = self._weights(visit.masks, visit.life.states, visit.life.rate, np)
        for slot in visit.slots:
            chances = weights[:, slot.cell, visit.at, 0] + TINY
            collared = view.size(sum(slot.usual[name] for name in columns))
            fates = view.rng.multinomial(collared, chances / chances.sum())
            yield dict(zip(columns, fates, strict=True))
