"""A short-lived fish stock, its fishery, and the seabirds that feed on it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from offtake.common.errors import InputError
from offtake.common.words import percent
from offtake.draws.fit import Fit
from offtake.models import protocols
from offtake.models.base import RULES, FittedModel, Quantity, Request
from offtake.models.forage_fish import inputs, unused_keys
from offtake.models.forage_fish.population import check_start, population
from offtake.models.forage_fish.settings import FISHING, Projection, Settings
from offtake.projections.policies import HarvestControlRule, Policy
from offtake.projections.population import Population
from offtake.spec.distributions import Prior, gamma, lognormal
from offtake.tables import Table, TableSpec

if TYPE_CHECKING:
    from offtake.fitting.builder import Builder

_FURTHEST = 10
"""The threshold is capped at this multiple of the most prey on record."""


class ForageFish(
    FittedModel[Settings, Projection],
    protocols.ChecksProjection[Projection],
    protocols.NamesUnusedSettings[Projection],
    protocols.NamesUnusedProjection[Projection],
    protocols.Derives,
    protocols.ReviewsPosterior,
    protocols.CarriesForward,
):
    title = "Forage fish and seabirds"
    settings_type = Settings
    projection_type = Projection
    rules: ClassVar[tuple[type[HarvestControlRule], ...]] = (*RULES, *FISHING)
    sampler_defaults: ClassVar[Mapping[str, Any]] = {"target_accept": 0.95}
    relationships: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "recruitment": (
            "recruits_per_tonne",
            "density_dependence",
            "recruitment_cv",
            "recruitment_autocorrelation",
        ),
        "breeding": (
            *("breeding_maximum", "breeding_midpoint", "breeding_width"),
            *("breeding_sd", "threshold_biomass"),
        ),
    }
    quantities: Mapping[str, Quantity] = {
        "expected_recruits": Quantity("Recruits on the curve", "fish", "ssb"),
        "threshold_biomass": Quantity("Prey below which breeding fails", "tonnes"),
    }

    def tables(self) -> dict[str, TableSpec]:
        return inputs.TABLES

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[str]]:
        return inputs.prepare(tables, self.settings)

    def priors(self, data: xr.Dataset) -> dict[str, Prior]:
        priors: dict[str, Prior] = {}
        if "ssb" in data:
            ratio, ssb = (float(x.median()) for x in (data["recruits"] / data["ssb"], data["ssb"]))
            priors |= {
                "recruits_per_tonne": Prior(lognormal(2.5 * ratio, 1), "Slope at the origin (a)"),
                "density_dependence": Prior(lognormal(0.7 / ssb, 1), "For each tonne of SSB (b)"),
                "recruitment_cv": Prior(gamma(0.8, 0.35), "Variation about the curve"),
                "recruitment_autocorrelation": Prior(0.0, "Of log residuals", -1, 1),
            }
        if "prey_biomass" in data:
            prey, best = float(data["prey_biomass"].median()), float(data["breeding_success"].max())
            priors |= {
                "breeding_maximum": Prior(lognormal(max(best, 0.1), 0.4), "Chicks with ample prey"),
                "breeding_midpoint": Prior(lognormal(prey, 0.8), "Prey that gives half of that, t"),
                "breeding_width": Prior(lognormal(prey / 3, 0.7), "Scale of the logistic curve, t"),
                "breeding_sd": Prior(gamma(0.25, 0.12), "Scatter about the curve, chicks a nest"),
            }
        return priors

    def build(self, builder: "Builder") -> None:
        from offtake.models.forage_fish.likelihood import build

        build(builder, self.settings)

    def derive(
        self, posterior: xr.Dataset, data: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        if "prey_biomass" not in data:
            return xr.Dataset()
        spare = (posterior["breeding_maximum"] / self.settings.failure_below - 1).clip(min=1e-300)
        prey = posterior["breeding_midpoint"] - posterior["breeding_width"] * np.log(spare)
        most = _FURTHEST * float(data["prey_biomass"].max())
        return xr.Dataset({"threshold_biomass": prey.where(spare > 1e-300, most).clip(0, most)})

    def review(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        if "prey_biomass" not in data:
            return []
        prey = posterior["threshold_biomass"]
        ends = {
            f"never reaches the failure line, and the threshold is capped at {_FURTHEST} times the "
            "most prey on record": prey >= _FURTHEST * data["prey_biomass"].max(),
            "is above the failure line even with no prey, and the threshold is 0": prey == 0,
        }
        return [
            f"In {percent(float(where.mean()))} of draws the breeding curve {what}."
            for what, where in ends.items()
            if where.any()
        ]

    def headline(self, posterior: xr.Dataset, data: xr.Dataset) -> dict[str, xr.DataArray]:
        labels = {
            "recruits_per_tonne": "Recruits a tonne, when rare",
            "breeding_midpoint": "Prey for half success",
        }
        return {label: posterior[name] for name, label in labels.items() if name in posterior}

    def check_projection(
        self, data: xr.Dataset, settings: Projection, policies: Sequence[Policy]
    ) -> None:
        check_start(settings, "ssb" not in data or bool(data["numbers"].any()))

    def unused_settings(
        self, data: xr.Dataset, priors: Mapping[str, Prior], projection: Projection
    ) -> dict[str, str]:
        return unused_keys.in_settings(data)

    def unused_in_projection(
        self, data: xr.Dataset, settings: Projection, policies: Sequence[Policy]
    ) -> dict[str, str]:
        return unused_keys.in_projection(data, settings)

    def populations(self, fit: Fit, request: Request[Projection]) -> list[Population]:
        if "ssb" in fit.data:
            return [population(self.settings, fit, request)]
        if request.policies:
            raise InputError("Policies need a stock. Add [data.stock] and [data.ages].")
        return []
