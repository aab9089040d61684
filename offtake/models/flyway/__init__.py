"""A two-sex flyway population from given rates: its past, and its future under regulations."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import xarray as xr

from offtake.arrays import Array
from offtake.fitting.saved import Fit
from offtake.models.base import Quantity, RateModel, Request
from offtake.models.flyway import hunting, outlook, timeline
from offtake.models.flyway.settings import RATES, Flyway, Projection, Regulation
from offtake.projections.policies import RULES, Rule
from offtake.rates import Given
from offtake.reports.content import Findings
from offtake.tables import Table, TableSpec


class FlywayModel(RateModel[Flyway, Projection]):
    title = "Two-sex flyway projection"
    settings_type = Flyway
    projection_type = Projection
    rules: ClassVar[tuple[type[Rule], ...]] = (*RULES, Regulation)
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "growth_rate": Quantity("Growth rate at the first year's rates", "lambda"),
        "midwinter_abundance": Quantity("Birds at midwinter", "individuals"),
        "adult_female_share": Quantity("Females among adults", "share"),
        **{name: Quantity(meaning, "rate") for name, (meaning, *_) in RATES.items()},
    }

    def tables(self) -> dict[str, TableSpec]:
        return {"bag": hunting.TABLE}

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[str]]:
        self.settings.require((), "bag" in tables, "[settings]")
        return hunting.prepare(tables), []

    def rates(self) -> dict[str, Given]:
        return self.settings.given()

    def arrange(
        self, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[xr.Dataset, list[str]]:
        return timeline.reconstruct(self.settings, draws)

    def advise(self, fit: Fit, request: Request[Projection]) -> Findings:
        return outlook.advise(self.settings, fit.draws, fit.data, request)
