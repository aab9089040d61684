"""The same trials from a given recruitment curve, with nothing to fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.common.words import percent
from offtake.draws.fit import Fit
from offtake.models import protocols
from offtake.models.base import RULES, RateModel, Request
from offtake.models.forage_fish import inputs, unused_keys
from offtake.models.forage_fish.population import check_start, population
from offtake.models.forage_fish.settings import FISHING
from offtake.models.forage_rates.settings import Projection, Settings
from offtake.projections.policies import HarvestControlRule, Policy
from offtake.projections.population import Population
from offtake.spec.distributions import Distribution, Prior
from offtake.spec.rates import Given
from offtake.tables import Table, TableSpec

_MEANINGS = {
    "recruits_per_tonne": "Slope of the curve at the origin (a)",
    "density_dependence": "For each tonne of SSB (b)",
    "reference_recruits": "Recruits on the curve at reference_ssb",
    "recruitment_cv": "Variation about the curve",
}
_WEAKEST = 1.05


class ForageRates(
    RateModel[Settings, Projection],
    protocols.ChecksProjection[Projection],
    protocols.NamesUnusedSettings[Projection],
    protocols.NamesUnusedProjection[Projection],
):
    title = "Forage fish and seabirds, from given rates"
    settings_type = Settings
    projection_type = Projection
    rules: ClassVar[tuple[type[HarvestControlRule], ...]] = (*RULES, *FISHING)

    def tables(self) -> dict[str, TableSpec]:
        return {"ages": replace(inputs.AGES, required=True)}

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[str]]:
        data = inputs.ages(tables["ages"], self.settings)
        if isinstance(slope := self.settings.recruits_per_tonne, Distribution):
            slope = float(slope.scipy().median())
        if isinstance(slope, float):
            inputs.check_units(data, slope, "[settings] recruits_per_tonne")
        return data, []

    def rates(self) -> dict[str, Given]:
        return {
            name: Given(value, meaning, may_touch=name == "recruitment_cv")
            for name, meaning in _MEANINGS.items()
            if (value := getattr(self.settings, name)) is not None
        }

    def arrange(
        self, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[xr.Dataset, list[str]]:
        found, notes = dict(draws), []
        if ssb := self.settings.reference_ssb:
            # A point on the curve is nearly independent of its slope, which b is not.
            loss = draws["recruits_per_tonne"] * ssb / draws["reference_recruits"]
            if weak := float(np.mean(loss < _WEAKEST)):
                notes.append(
                    f"In {percent(weak)} of draws the slope was too low to reach "
                    "reference_recruits, and the curve passes under it."
                )
            loss = np.maximum(loss, _WEAKEST)
            found["density_dependence"] = (
                np.log(loss) if self.settings.curve == "ricker" else loss - 1
            ) / ssb
        found["recruitment_autocorrelation"] = 0 * found["recruitment_cv"]
        return super().arrange(found, rng)[0], notes

    def check_projection(
        self, data: xr.Dataset, settings: Projection, policies: Sequence[Policy]
    ) -> None:
        check_start(settings, bool(data["numbers"].any()))
        if not settings.f_levels:
            raise InputError("[projection]: add f_levels = { low = ..., med = ..., high = ... }.")

    def unused_settings(
        self, data: xr.Dataset, priors: Mapping[str, Prior], projection: Projection
    ) -> dict[str, str]:
        return unused_keys.in_settings(data)

    def unused_in_projection(
        self, data: xr.Dataset, settings: Projection, policies: Sequence[Policy]
    ) -> dict[str, str]:
        return unused_keys.in_projection(data, settings)

    def populations(self, fit: Fit, request: Request[Projection]) -> list[Population]:
        slope = float(fit.draws["recruits_per_tonne"].median())
        inputs.check_units(fit.data, slope, "[settings] recruits_per_tonne")
        return [population(self.settings, fit, request)]
