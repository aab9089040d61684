"""A sample of one rate: survivors out of animals followed, or young out of mothers."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import refuse
from offtake.models.integrated.data.cells import MOST_ROWS, Cells, Frame
from offtake.models.integrated.declare.biology import TINY
from offtake.models.integrated.declare.declaration import cells_of
from offtake.models.integrated.declare.keys import Expression
from offtake.models.integrated.declare.rates import Rate
from offtake.models.integrated.observations.base import RateOf
from offtake.models.integrated.observations.yearly import Laid, Yearly
from offtake.models.integrated.operating.monitoring import Visit
from offtake.models.parts.operating import Row
from offtake.spec.distributions import Prior
from offtake.tables import Column

if TYPE_CHECKING:
    from offtake.fitting.builder import Builder

_FAR_OFF = 0.3


class Sample(Yearly):
    class Keys(Yearly.Keys):
        rate: Expression | None = None
        events: str = "events"
        trials: str = "trials"

        needs = ("rate",)
        timing = "refused"

    given: Keys
    is_timed = False
    adds_rows_up = True

    @property
    def _rate(self) -> str:
        return str(self.given.rate)

    @property
    def _is_chance(self) -> bool:
        return self.declared.rates.is_chance(self._rate)

    def _within(self) -> list[Rate]:
        return self.declared.rates.within(self._rate)

    def _is_mixed(self, cells: Array) -> bool:
        """Whether any cell has classes that differ in the rate."""
        kinds = np.array(self.declared.rates.kinds(self._rate))
        return any(len(set(kinds[mask])) != 1 for mask in cells)

    def observed_rates(self) -> list[str]:
        return [self._rate]

    def describe(self) -> str:
        return f"samples {self._rate}"

    def columns(self) -> list[Column]:
        events, trials = self.given.events, self.given.trials
        return [Column(events, "sample"), Column(trials, "sample", required=trials != "trials")]

    def moment(self) -> int:
        return max((rate.position + bool(rate.positions) for rate in self._within()), default=0)

    def possible_classes(self) -> Array:
        return np.asarray(self.of & self.declared.rates.classes_with(self._rate))

    def lacking(self) -> str:
        return (
            f"no step uses '{self._rate}' for that class. Correct it, or leave it out with where."
        )

    def check(self, own: Cells) -> None:
        # A row with no events is evidence too, so none may be dropped.
        rows, events = own.table.frame, self.given.events
        dropped = ~rows.index.isin(own.rows["row"]) & rows[events].notna()
        refuse(own.table.problems(dropped, events, self.lacking()))

    def lay(self, own: Cells, frame: Frame, notes: list[str]) -> Laid:
        given, table = self.given, own.table
        events, trials = table.frame[given.events], table.frame[given.trials]
        if not table.has(given.trials):
            trials = events * 0 + 1
        has_trials = (trials > 0) & table.has(given.trials)
        faults = {
            f"it has no {given.trials} beside it. Add that.": events.notna() & trials.isna(),
            f"there are {given.trials} beside it. Write 0 for none, or leave both empty.": (
                events.isna() & has_trials & (given.events == "events")
            ),
            f"it is more than the {given.trials}, which is 1 if there is no such column. "
            "Correct it.": (events > trials) & (self._is_chance | (trials == 0)),
        }
        refuse(
            problem
            for fault, at in faults.items()
            for problem in table.problems(at, given.events, fault)[:MOST_ROWS]
        )
        if self._is_mixed(own.masks):
            notes.append(
                f"{table.place}: its rows span classes that differ in '{self._rate}', and are "
                "taken as a random sample of them. If they are not, add the class columns, or of."
            )
        usable = events.notna() & (trials > 0)
        values, out_of = (
            own.laid(frame, each.where(usable)[own.rows["row"]].set_axis(own.rows.index))
            for each in (events, trials)
        )
        return Laid(values, {"trials": out_of})

    def information(self, data: xr.Dataset, rate: Rate) -> Array | float:
        if rate not in self._within():
            return 0.0
        events, trials = (
            np.nansum(data[name].values, 0) for name in (self.variable, f"{self.name}_trials")
        )
        return np.asarray(events * (1 - rate.is_chance * events / np.maximum(trials, 1)))

    def table_warnings(self, data: xr.Dataset) -> Iterator[str]:
        rate = self.declared.rates.simple.get(self._rate)
        if rate and rate.given is not None and rate.is_chance:
            given = Prior(rate.given, "").middle
            seen = float(data[self.variable].sum() / data[f"{self.name}_trials"].sum())
            if abs(seen - given) > _FAR_OFF:
                yield (
                    f"{self.place}: its events are {seen:.2f} of its trials, but '{rate.name}' is "
                    f"given as about {given:.2f}. Check that neither is the other's opposite."
                )

    def score(self, builder: "Builder", states: Any, rate: RateOf) -> None:
        import pytensor.tensor as pt

        from offtake.fitting import families
        from offtake.models.integrated.observations.parts.scoring import binomial, summed

        cells = cells_of(builder.inputs, self.name)
        if self._is_mixed(cells):
            numbers = states[min(each.position for each in self._within())] + TINY
            value = summed(cells, numbers * rate(self._rate)) / summed(cells, numbers)
        else:
            value = rate(self._rate)[cells.argmax(axis=1)]
        if self._is_chance:
            value = pt.clip(value, TINY, 1 - TINY)
            binomial(builder, self, pt.log(value) - pt.log1p(-value))
        else:
            trials = builder.data(f"{self.name}_trials")
            builder.observe(self.variable, families.POISSON, value * trials)

    def simulate(self, visit: Visit) -> Iterator[Row]:
        life, view, column = visit.life, visit.view, self.given.trials
        position = min((rate.position for rate in self._within()), default=0)
        numbers = life.states[position, :, visit.at, 0] + TINY
        rates = life.rate(self._rate)[:, visit.at, 0]
        for slot in visit.slots:
            value = np.average(rates, weights=visit.masks[slot.cell] * numbers)
            trials = view.size(np.nan_to_num(slot.usual.get(column, 1), nan=1))
            if self._is_chance:
                yield {slot.column: view.rng.binomial(trials, min(value, 1)), column: trials}
            else:
                yield {slot.column: view.rng.poisson(value * trials), column: trials}
