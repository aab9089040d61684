"""Marked animals that are recaptured alive, recovered dead, or both."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.models.integrated.data.tables import REGION, factor_columns
from offtake.models.integrated.declare.biology import TINY
from offtake.models.integrated.declare.keys import Expression
from offtake.models.integrated.declare.rates import RARE, Rate, Use
from offtake.models.integrated.observations.base import Observation, RateOf, Reading
from offtake.models.integrated.observations.parts import m_arrays, new_histories
from offtake.models.integrated.observations.parts.following import followed, paths, twelve_months
from offtake.models.integrated.operating.life import Life
from offtake.models.parts import histories
from offtake.models.parts.operating import Survey, View
from offtake.models.parts.published import listed_fates, m_array
from offtake.tables import Column, Reshaped, Table, TableSource, TableSpec
from offtake.tables.cells import Grid

if TYPE_CHECKING:
    from offtake.fitting.builder import Builder


class Marks(Observation):
    class Keys(Observation.Keys):
        rate: Expression | None = None
        """Their yearly survival, where the steps cannot give it."""
        recapture: Expression | None = None
        recovery: Expression | None = None
        reporting: Expression | None = None
        band_recovery: Expression | None = None
        unvisited: tuple[int, ...] = ()
        first_year: int | None = None
        format: Literal["live", "live_dead", "yearly"] | None = None

        @property
        def death_rates(self) -> list[str]:
            """Those at which the dead are reported."""
            return [key for key in (self.recovery, self.reporting, self.band_recovery) if key]

        def faults(self) -> Iterator[str]:
            yield from super().faults()
            if not (self.death_rates or self.recapture):
                yield (
                    "marks need recapture, or one of recovery, reporting and band_recovery. "
                    "Add one."
                )
            if len(self.death_rates) > 1:
                yield "give only one of recovery, reporting and band_recovery."

    given: Keys
    has_own_table = True

    @property
    def finds_dead(self) -> bool:
        return bool(self.given.death_rates)

    @property
    def is_shot(self) -> bool:
        """Whether the dead that are found are those in the bag."""
        return bool(self.given.reporting or self.given.band_recovery)

    @property
    def lag(self) -> int:
        """1 if the animals meet their first hunt in the year after that of their release."""
        hunt = self.declared.cycle.hunt
        return int(bool(self.is_shot and hunt and hunt.position < self.position))

    def yearly_rates(self, states: Any, rate: RateOf, xp: Any) -> tuple[Any, Any]:
        """A marked animal's survival, and the chance that its death is reported."""
        given = self.given
        _, bagged, survival = twelve_months(self.declared, self.position, states, rate, xp)
        outlives = followed(self.declared.cycle, self.position)[1] >= 0
        survival = xp.where(outlives[:, None, None], survival, 0.0)
        survival = xp.clip(rate(given.rate) if given.rate else survival, TINY, 1 - TINY)
        if not self.is_shot:
            return survival, rate(given.recovery or "0.5")
        # Brownie's f is (1 - S) r. No more can be reported than die.
        reported = (
            rate(given.band_recovery)
            if given.band_recovery
            else bagged * rate(str(given.reporting))
        )
        return survival, xp.clip(reported / (1 - survival), TINY, histories.MOST_REPORTED)

    def own_rates(self) -> Iterator[Use]:
        following, later = followed(self.declared.cycle, self.position)[1], self.of & False
        for _ in self.of:
            later[[at for at in following[self.of | later] if at >= 0]] = True
        roles = {"band_recovery": RARE, "rate": "survive"}
        for key in ("reporting", "recapture", "recovery", "band_recovery", "rate"):
            if text := getattr(self.given, key):
                yield Use(
                    key, text, later if key == "recapture" else self.of | later, roles.get(key)
                )

    def describe(self) -> str:
        return "follows marked animals from here on"

    def columns(self) -> list[Column]:
        return []

    def table_spec(self, usual: TableSpec | None) -> TableSpec:
        if usual is not None:
            raise InputError(f"{self.place}: marks need a table of their own. Name another.")
        return TableSpec(
            (*histories.TABLE.columns[:2], *self._labels()),
            key=(),
            weight="freq",
            reshape=self._as_histories,
            other_headers=(*histories.TABLE.other_headers, "birds"),
        )

    def _labels(self) -> tuple[Column, ...]:
        return REGION, Column("group", "name", required=False), *factor_columns(self.declared)

    def _as_histories(self, grid: Grid, source: TableSource) -> Reshaped | None:
        form = "live" if self.given.recapture else "yearly" if self.lag else "live_dead"
        return listed_fates(grid, source, self._labels(), self.lag) or m_array(
            self.given.format or form, grid, source, self._labels()
        )

    def settled(self, tables: Mapping[str, Table]) -> Keys:
        return self.given.model_copy(update=dict(tables[self.given.table].facts))

    def read(self, table: Table, regions: list[str]) -> Reading:
        study = m_arrays.read(self, table, regions)
        return Reading(study.dates, study.laid)

    def information(self, data: xr.Dataset, rate: Rate) -> Array:
        given, years = self.given, data[f"{self.name}_year"]
        fates = data[self.variable].values.sum(axis=1)
        met = fates[:, :-1].reshape(-1, 2, len(years)).sum(axis=1).T
        texts = given.recapture, *given.death_rates
        own = [each for text in texts for each in self.declared.rates.within(text)]
        is_direct = rate in own or ("harvest" in rate.uses and given.reporting)
        weight = 0.5 if is_direct else 0.03 * ("survive" in rate.uses)
        found = np.zeros(data["started"].shape)
        found[np.isin(data["year"], years)] = weight * met
        return found

    def until(self, data: xr.Dataset, year: int) -> xr.Dataset:
        """As if the study had ended with that year's recoveries."""
        name = self.name
        kept, occasions = data[f"{name}_year"] <= year, data[f"{name}_release_occasion"].values
        fates = histories.until(data[self.variable].values, occasions, kept.values)
        changed = {key: data[key] * kept for key in (f"{name}_visited", f"{name}_searched")}
        changed[self.variable] = data[self.variable].copy(data=fates)
        changed[f"{name}_total"] = data[f"{name}_total"].copy(data=fates.sum(axis=-1))
        return data.assign(changed)

    def score(self, builder: "Builder", states: Any, rate: RateOf) -> None:
        import pytensor.tensor as pt

        from offtake.fitting import families
        from offtake.models.parts.rings import log_chances

        name, data = self.name, builder.inputs
        survival, recovery = self.yearly_rates(states, rate, pt)
        path = paths(self.declared.cycle, self.position)
        classes, oldest = data[f"{name}_release_class"].values, path.shape[1] - 1
        years = np.flatnonzero(np.isin(data["year"], data[f"{name}_year"]))
        releases = xr.Dataset(
            {
                "release_group": ("release", classes),
                "release_age": ("release", np.where(path[classes, -1] == classes, oldest, 0)),
                "release_occasion": ("release", data[f"{name}_release_occasion"].values),
            },
            {"year": years, "age_in_years": np.arange(oldest + 1)},
        )
        chances, shape = [], (len(path), len(years))
        for at in range(data.sizes["region"]):
            rates = survival, rate(self.given.recapture or "0.5"), recovery
            lived, seen, found = (x[:, years, at][path] for x in rates)
            visited = pt.broadcast_to(builder.data(f"{name}_visited")[:, at], shape)
            searched = builder.data(f"{name}_searched")[:, at]
            chances.append(
                log_chances(releases, lived, pt.ones_like(lived), seen, found, visited, searched)
            )
        released = builder.data(f"{name}_total")
        builder.observe(self.variable, families.MULTINOMIAL, released, pt.stack(chances))

    def survey(self) -> Survey:
        return Survey(self.name, self.given.table, ("ch",), "marks")

    def marking_years(self, life: Life) -> list[int]:
        return new_histories.marking_years(self, life)

    def follow(
        self, life: Life, frame: pd.DataFrame, like: Mapping[int, int], view: View
    ) -> pd.DataFrame:
        return new_histories.a_year_on(self, life, frame, like, view)
