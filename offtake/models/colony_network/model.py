"""Age-structured colonies that share a prey and exchange young birds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import xarray as xr

from offtake.common.errors import InputError
from offtake.common.words import percent
from offtake.draws.fit import Fit
from offtake.models import protocols
from offtake.models.base import RULES, FittedModel, Quantity, Request
from offtake.models.colony_network import biology, covariates, estimates, inputs, prey
from offtake.models.colony_network.dynamics import PAIRS, catches_prey
from offtake.models.colony_network.policies import CovariateLevels, PreyCut, PreySeries
from offtake.models.colony_network.population import population
from offtake.models.colony_network.settings import Projection, Settings
from offtake.projections.policies import HarvestControlRule, Policy
from offtake.projections.population import Population
from offtake.spec.distributions import (
    Distribution,
    Prior,
    autocorrelation,
    beta,
    by_group,
    gamma,
    lognormal,
    normal,
)
from offtake.tables import Table, TableSpec

if TYPE_CHECKING:
    from offtake.fitting.builder import Builder

_GUARDED = 0.9
_BY_COLONY = {"base_survival", "max_juvenile_survival", "max_fledging", "steepness", "prey_effect"}
_BY_COLONY |= {"initial_abundance", "capacity_factor", "pairs_detection", "moult_detection"}
_BY_COLONY |= {"pairs_cv", "moult_cv", "juvenile_share_sd", "fledging_error_sd"}
_BY_COLONY |= {"base_chick_survival", "chick_survival_sd"}


class ColonyNetwork(
    FittedModel[Settings, Projection],
    protocols.ChecksProjection[Projection],
    protocols.NamesUnusedSettings[Projection],
    protocols.NamesUnusedProjection[Projection],
    protocols.HasParts,
    protocols.Derives,
    protocols.ReviewsPosterior,
    protocols.CarriesForward,
    protocols.Tracked,
    protocols.Peels,
):
    title = "Colony network"
    settings_type = Settings
    projection_type = Projection
    rules: ClassVar[tuple[type[HarvestControlRule], ...]] = (
        *RULES,
        PreyCut,
        PreySeries,
        CovariateLevels,
    )
    sampler_defaults: ClassVar[Mapping[str, Any]] = {
        "target_accept": 0.95,
        "adaptation": "pooled",
        "draws": 1300,
    }
    tracked = "adult_females"
    relationships: ClassVar[Mapping[str, tuple[str, ...]]] = {
        # The curves of prey are left out, as their scale moves with each year of prey.
        "survival": ("base_survival", "max_juvenile_survival", "mortality_sd"),
    }
    quantities: Mapping[str, Quantity] = {
        "breeders": Quantity("Breeders", "individuals"),
        "adult_females": Quantity("Females aged 2 and over", "individuals"),
        "adult_survival": Quantity("Adult survival", "annual"),
        "juvenile_survival": Quantity("Juvenile survival", "annual"),
        "fledging_success": Quantity("Fledging success", "chicks a pair"),
        "mortality_anomaly": Quantity("Adult mortality, against usual", "log scale"),
        "destination_share": Quantity("Share of a colony's emigrants", "share"),
        "movers": Quantity("Females moving", "individuals"),
        "adult_deaths": Quantity("Adult females that die", "individuals"),
        "breeding_share": Quantity("Share of the mature that breeds", "share"),
        "maturity_share": Quantity("Share of the young that matures on time", "share"),
    }

    def tables(self) -> dict[str, TableSpec]:
        return inputs.TABLES

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[str]]:
        return inputs.prepare(tables, self.settings)

    def priors(self, data: xr.Dataset) -> dict[str, Prior]:
        settings = self.settings
        steep = Distribution(distribution="beta", mean=0.8, sd=0.12, lower=0.2)

        def share(value: float | Distribution, meaning: str, lower: float = 0) -> Prior:
            return Prior(value, meaning, lower, 1, may_touch=True)

        def spread(value: float | Distribution, meaning: str) -> Prior:
            return Prior(value, meaning, may_touch=True)

        always = {
            "base_survival": Prior(beta(0.82, 0.07), "Adult survival in a usual year (S)", 0, 1),
            "max_juvenile_survival": Prior(beta(0.6, 0.17), "Uncrowded juvenile survival", 0, 1),
            "max_fledging": Prior(lognormal(1, 0.25), "Chicks a pair when prey is at its highest"),
            "fledging_sd": spread(0.0, "Yearly variation in log fledging success"),
            "initial_abundance": Prior(lognormal(1.4, 0.7), "First females, over the first count"),
            "capacity_factor": Prior(10.0, "Capacity (K), over a colony's highest count of pairs"),
            "pairs_detection": Prior(0.9, "Share of the pairs that is counted (q)"),
            "pairs_cv": Prior(lognormal(0.15, 0.4), "Error in counts of pairs, beyond Poisson"),
        }
        optional = {
            "mortality_sd": (
                settings.stage > 1,
                spread(gamma(0.5, 0.2), "Yearly variation in log adult mortality"),
            ),
            "mortality_autocorrelation": (
                settings.stage > 1,
                replace(autocorrelation("adult mortality"), value=beta(0.6, 0.2)),
            ),
            "mortality_synchrony": (
                settings.stage > 1
                and not settings.shared_year_effects
                and data.sizes["colony"] > 1,
                Prior(
                    beta(0.5, 0.2), "Correlation of two colonies' adult mortality", 0, 1, True, True
                ),
            ),
            "juvenile_sd": (
                settings.stage > 1,
                spread(0.0, "Yearly variation in log juvenile mortality"),
            ),
            "prey_effect": (
                settings.stage == 3,
                Prior(normal(0, 0.4), "Change in log mortality for one sd of log prey", -np.inf),
            ),
            "steepness": ("prey" in data, share(steep, "Fledging left at 20% of peak prey", 0.2)),
            "breeding_response": (
                "prey" in data,
                share(beta(0.33, 0.18), "Share that would skip breeding with no prey"),
            ),
            "maturity_response": (
                "prey" in data,
                share(0.0, "Share of the young that would put off maturing with no prey"),
            ),
            "emigration": (
                settings.links,
                share(beta(0.45, 0.22), "Share of the young that leave"),
            ),
            "destination_weight": (
                settings.links,
                Prior(gamma(1, 0.8), "A destination's weight in its source's emigrants"),
            ),
            "moult_detection": (
                "moult_count" in data,
                Prior(lognormal(0.9, 0.5), "Share of adult moulters that is counted"),
            ),
            "moult_cv": (
                "moult_count" in data,
                Prior(lognormal(0.15, 0.4), "Error in moult counts, beyond Poisson"),
            ),
            "juvenile_share_sd": (
                "juvenile_share" in data,
                Prior(gamma(0.06, 0.03), "Error in the juvenile proportion"),
            ),
            "fledging_error_sd": (
                "fledging_estimate" in data,
                Prior(gamma(0.2, 0.1), "Scatter of observed fledging success"),
            ),
            "base_chick_survival": (
                "chick_survival" in data,
                Prior(beta(0.65, 0.2), "Chick survival, with covariates at 0 or their means", 0, 1),
            ),
            "chick_year_sd": (
                "chick_survival" in data,
                spread(
                    gamma(0.15, 0.08), "Yearly variation in log chick survival, in all colonies"
                ),
            ),
            "chick_survival_sd": (
                "chick_survival" in data,
                Prior(lognormal(0.05, 0.4), "Scatter of observed chick survival"),
            ),
        }
        priors = always | {name: prior for name, (used, prior) in optional.items() if used}
        own = {name: prior for name, prior in priors.items() if name in _BY_COLONY}
        priors |= by_group(own, data["colony"].values)
        if settings.links:
            priors |= by_group({"emigration": priors["emigration"]}, settings.links)
        for rate in covariates.RATES:
            meaning = f"Change in log {rate} for a covariate's 1, or for one sd of it"
            if names := covariates.acting_on(rate, settings, data):
                priors |= by_group(
                    {f"{rate}_effect": Prior(normal(0, 0.3), meaning, -np.inf)}, names
                )
        return priors

    def build(self, builder: "Builder") -> None:
        from offtake.models.colony_network.likelihood import build

        build(builder, self.settings)

    def derive(
        self, posterior: xr.Dataset, data: xr.Dataset, rng: np.random.Generator
    ) -> xr.Dataset:
        return estimates.yearly(posterior, data)

    def review(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        females, notes = posterior["adult_females"], []
        if crowded := float((females > _GUARDED * posterior["capacity"]).mean()):
            notes.append(
                f"In {percent(crowded)} of colony-years numbers were near or over capacity, where "
                "juvenile survival is bent to stay positive."
            )
        most = biology.MOST_KILLED * females * posterior["adult_survival"]
        killed = biology.FEMALE_SHARE * data["adults_killed"]
        if capped := float((killed > most).any(("colony", "year")).mean()):
            notes.append(
                f"In {percent(capped)} of draws an event killed more adults than a colony had, "
                f"and was capped at {percent(biology.MOST_KILLED)} of them."
            )
        return notes

    def headline(self, posterior: xr.Dataset, data: xr.Dataset) -> dict[str, xr.DataArray]:
        last = int(data["year"][-1])
        return {
            f"Breeders in {last}": posterior["breeders"].sel(year=last).sum("colony"),
            "Usual adult survival": estimates.usual_survival(posterior),
        }

    def parts(self, data: xr.Dataset) -> list[str]:
        return [*map(str, data["colony"].values), PAIRS]

    def peeled(self, data: xr.Dataset, year: int) -> xr.Dataset:
        most = data["pairs_count"].max("year").clip(min=1)
        return data.assign(most_pairs=most.fillna(data["most_pairs"]))

    def check_projection(
        self, data: xr.Dataset, settings: Projection, policies: Sequence[Policy]
    ) -> None:
        indices, first = prey.indices(data), int(data["year"][-1]) + 1
        if settings.harvest_of == "prey" and "catch" not in data:
            raise InputError(
                "[projection] harvest_of: the prey's catch is not on record. Add it to the table "
                "of prey as INDEX_catch, in the index's unit, and fit again."
            )
        if settings.measure == "pairs" and any(own.part == PAIRS for own in settings.limit):
            raise InputError(f"[[projection.limit]]: '{PAIRS}' are the whole here. Remove part.")
        covariates.check(settings.covariates, data, "[projection] covariates")
        if settings.prey.scenario == "series" and len(indices) != 1:
            raise InputError("[projection] prey: a series is for one index. Use a prey_series.")
        if min(settings.prey.values.values(), default=1) <= 0:
            raise InputError("[projection] prey: each value must be above 0. Correct it.")
        for index in indices:
            past = prey.prey_record(data, index)
            years = range(first, first + settings.years)
            settings.prey.future(past, years, 1, np.random.default_rng(0))
        for policy in policies:
            if isinstance(policy, CovariateLevels):
                covariates.check(policy.values, data, f"Policy '{policy.label}'")

    def unused_settings(
        self, data: xr.Dataset, priors: Mapping[str, Prior], projection: Projection
    ) -> dict[str, str]:
        settings, unused = self.settings, {}
        if "mortality_synchrony" in priors and priors["mortality_synchrony"].is_fixed_at(1):
            raise InputError("[priors] mortality_synchrony: for 1, set shared_year_effects = true.")
        if not settings.links:
            unused["moving_age"] = "there are no links"
        if settings.stage == 1:
            why = "stage 1 has no yearly effects"
            unused |= dict.fromkeys(["shared_year_effects", "varying_colonies"], why)
        if settings.stage < 3:
            unused["prey.mortality"] = "prey drives mortality only at stage 3"
        for rate in ("breeding", "maturity") if "prey" in data else ():
            if priors[f"{rate}_response"].is_fixed_at(0):
                unused[f"prey.{rate}"] = f"{rate}_response is fixed at 0"
        return unused

    def unused_in_projection(
        self, data: xr.Dataset, settings: Projection, policies: Sequence[Policy]
    ) -> dict[str, str]:
        unused = {}
        if "prey" not in data:
            unused["prey"] = "there are no prey data"
        if not settings.spill_chance:
            unused |= dict.fromkeys(["spill_adult_loss", "spill_chick_loss"], "spill_chance is 0")
        if not catches_prey(data, settings):
            unused |= dict.fromkeys(
                ["carry_over", "prey_unit"], "no catch of the prey is projected"
            )
        if not (
            catches_prey(data, settings) or any(p.control in ("rate", "quota") for p in policies)
        ):
            unused |= dict.fromkeys(["max_change", "max_p_shortfall"], "no policy takes birds")
        return unused

    def populations(self, fit: Fit, request: Request[Projection]) -> list[Population]:
        return [population(self.settings, fit, request)]
