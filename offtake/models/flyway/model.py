"""A two-sex flyway population from given rates: its past, and its future under regulations."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.draws.fit import Fit
from offtake.models import protocols
from offtake.models.base import RULES, Quantity, RateModel, Request
from offtake.models.flyway import inputs, timeline
from offtake.models.flyway.dynamics import PARTS
from offtake.models.flyway.population import population
from offtake.models.flyway.settings import CLASSES, RATES, Flyway, Projection, Regulation
from offtake.projections.policies import HarvestControlRule
from offtake.projections.population import Population
from offtake.spec.distributions import Prior
from offtake.spec.rates import Given
from offtake.tables import Table, TableSpec


class FlywayModel(
    RateModel[Flyway, Projection],
    protocols.NamesUnusedSettings[Projection],
    protocols.HasParts,
):
    title = "Two-sex flyway projection"
    settings_type = Flyway
    projection_type = Projection
    rules: ClassVar[tuple[type[HarvestControlRule], ...]] = (*RULES, Regulation)
    quantities: Mapping[str, Quantity] = {
        "growth_rate": Quantity("Growth rate at the first year's rates", "lambda"),
        "midwinter_abundance": Quantity("Birds at midwinter", "individuals"),
        "adult_female_share": Quantity("Females among adults", "share"),
        **{name: Quantity(meaning, "rate") for name, (meaning, *_) in RATES.items()},
    }

    def tables(self) -> dict[str, TableSpec]:
        return {"bag": inputs.TABLE}

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[str]]:
        self.settings.require((), "bag" in tables, "[settings]")
        return inputs.prepare(tables), []

    def parts(self, data: xr.Dataset) -> list[str]:
        return list(PARTS)

    def rates(self) -> dict[str, Given]:
        return self.settings.given()

    def arrange(
        self, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[xr.Dataset, list[str]]:
        return timeline.reconstruct(self.settings, draws)

    def unused_settings(
        self, data: xr.Dataset, priors: Mapping[str, Prior], projection: Projection
    ) -> dict[str, str]:
        if "bagged" in data and len(self.settings.hunting_share) < len(CLASSES):
            return {}
        return {"recent_years": "no hunting share is taken from a bag"}

    def populations(self, fit: Fit, request: Request[Projection]) -> list[Population]:
        return [population(self.settings, fit.draws, fit.data, request)]
