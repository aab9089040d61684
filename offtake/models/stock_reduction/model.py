"""Stock reduction analysis: how large a population must have been to yield its harvests."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.errors import InputError
from offtake.common.notes import Remark
from offtake.common.words import percent, spans
from offtake.draws.fit import Fit
from offtake.models import protocols
from offtake.models.base import FittedModel, Quantity, Request
from offtake.models.stock_reduction import inputs
from offtake.models.stock_reduction.dynamics import stationary_numbers
from offtake.models.stock_reduction.estimates import mean_harvest_rate
from offtake.models.stock_reduction.operating import OperatingColony
from offtake.models.stock_reduction.population import population
from offtake.models.stock_reduction.settings import Projection, Settings
from offtake.models.stock_reduction.surveys import published
from offtake.projections.policies import Policy
from offtake.projections.population import Population
from offtake.spec.distributions import Distribution, Prior, beta, half_normal, lognormal
from offtake.tables import Table, TableSpec

if TYPE_CHECKING:
    from offtake.fitting.builder import Builder


class StockReduction(
    FittedModel[Settings, Projection],
    protocols.ChecksProjection[Projection],
    protocols.NamesUnusedProjection[Projection],
    protocols.ReviewsPosterior,
    protocols.HasVariants,
    protocols.CarriesForward,
    protocols.Monitored,
    protocols.Tracked,
    protocols.HasOperatingModel,
    protocols.SharesCode,
):
    title = "Stock reduction analysis"
    settings_type = Settings
    projection_type = Projection
    sampler_defaults: ClassVar[Mapping[str, Any]] = {"target_accept": 0.95, "tune": 500}
    tracked = "breeders"
    operating_model = OperatingColony
    relationships: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "recruitment": (
            *("base_recruitment", "sst_optimum", "sst_width"),
            *("anomaly_sd", "anomaly_autocorrelation"),
        )
    }
    quantities: Mapping[str, Quantity] = {
        "breeders": Quantity("Breeders", "individuals"),
        "vulnerable": Quantity("Vulnerable to harvest", "individuals"),
        "recruits": Quantity("Recruits at age 1", "individuals"),
        "harvest": Quantity("Harvest", "individuals", "has_season"),
        "harvest_rate": Quantity("Harvest rate", "share of the vulnerable", "has_season"),
        "recruits_per_breeder": Quantity("Recruits per breeder", "by year of birth"),
        "recruitment_anomaly": Quantity("Recruitment anomaly", "log scale"),
        "ring_recovery_rate": Quantity("Ringed chicks recovered", "share", "ringed"),
    }

    def tables(self) -> dict[str, TableSpec]:
        return inputs.TABLES

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[Remark]]:
        data, notes = inputs.prepare(tables, self.settings)
        given = self.settings.model_dump(exclude={"index_of", "counted_after"})
        if all(
            given[key] == Settings(structure=given["structure"]).model_dump()[key] for key in given
        ):
            notes.append(
                "The life table is the default one, for the Atlantic puffin. For another species, "
                "set it in [settings], and base_recruitment and the temperature curve in [priors]."
            )
        return data, notes

    def priors(self, data: xr.Dataset) -> dict[str, Prior]:
        table = self.settings.life_table()
        breeders = float(np.exp(np.log(data["breeder_estimate"]).mean()))
        steady = stationary_numbers(breeders, table.survival, table.maturity)
        base = 0.135 if self.settings.structure == "age" else 0.11
        priors = {
            "initial_breeders": Prior(lognormal(breeders, 1), "Breeders in the first year"),
            "base_recruitment": Prior(base, "Recruits per breeder at the best temperature (B)"),
            "anomaly_sd": Prior(half_normal(0.7), "Spread of recruitment anomalies before the cap"),
            "anomaly_autocorrelation": Prior(
                0.0, "Correlation of one year's anomaly with the next", -0.99, 1
            ),
            "mortality_multiplier": Prior(1.0, "Multiplies natural mortality at every age"),
            "catchability": Prior(
                lognormal(
                    float(data["index"].median()) / (steady @ self.settings.index_weights()), 2
                ),
                "Index for each animal that it counts (q)",
            ),
            "index_sd": Prior(half_normal(0.5), "Scale of the index's error, on the log scale"),
        }
        if "sst" in data:
            priors["sst_optimum"] = Prior(7.1, "Best sea temperature, °C", -np.inf)
            priors["sst_width"] = Prior(1.024, "Sd of the temperature curve, °C")
        if data["harvest"].isnull().any():
            priors["unknown_harvest_log_sd"] = Prior(0.5, "Spread of an unknown harvest, log scale")
        if "ringed" in data:
            priors |= {
                "ringed_survival": Prior(beta(0.6, 0.08), "Of ringed chicks, to age 1", 0, 1, True),
                "ring_reporting": Prior(
                    beta(0.9, 0.06), "Share of rings taken that is reported", 0, 1, True
                ),
                "ring_cv": Prior(
                    lognormal(0.25, 0.5), "Variation in recoveries between cohorts, beyond Poisson"
                ),
            }
        return priors

    def build(self, builder: "Builder") -> None:
        from offtake.models.stock_reduction.likelihood import build

        build(builder, self.settings)

    def review(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        notes = []
        cap, limit = self.settings.anomaly_cap, self.settings.max_harvest_rate
        near = float((posterior["recruitment_anomaly"] > cap - 0.05).mean())
        if near >= 0.01:
            notes.append(
                f"The recruitment anomaly lies within 0.05 of its cap of {cap:g} in about "
                f"{near:.0%} of years, so the cap shapes the fit."
            )
        bound = posterior["harvest_rate"] >= limit
        if bound.any():
            notes.append(
                f"In {percent(float(bound.any('year').mean()))} of draws the population could not "
                f"supply a recorded harvest ({spans(data['year'][bound.any(('chain', 'draw'))])}), "
                f"and the harvest rate was capped at {percent(limit)}."
            )
        return notes

    def headline(self, posterior: xr.Dataset, data: xr.Dataset) -> dict[str, xr.DataArray]:
        first, last = (int(year) for year in data["year"][[0, -1]])
        return {
            f"Breeders in {first}": posterior["breeders"].sel(year=first),
            f"Breeders in {last}": posterior["breeders"].sel(year=last),
            "Mean harvest rate (%)": 100 * mean_harvest_rate(posterior, data),
        }

    def variants(
        self, data: xr.Dataset, priors: Mapping[str, Prior]
    ) -> dict[str, tuple[xr.Dataset, Mapping[str, Prior]]]:
        fewer = data.assign(breeder_estimate=0.75 * data["breeder_estimate"])
        variants = {"Breeder estimates 25% lower": (fewer, priors)}
        if "ringed" in data:
            without = data["ring_recoveries"].copy(data=np.full(data.sizes["year"], np.nan))
            variants["Without the rings"] = data.assign(ring_recoveries=without), priors
        base = priors["base_recruitment"]
        if not isinstance(base.value, Distribution):
            higher = {**priors, "base_recruitment": replace(base, value=1.2 * base.value)}
            variants[f"Base recruitment 20% higher ({1.2 * base.value:.3g})"] = (data, higher)
        return variants

    def check_projection(
        self, data: xr.Dataset, settings: Projection, policies: Sequence[Policy]
    ) -> None:
        ends = int(data["year"][0]), inputs.advice_year(data)
        start, end = settings.replay_years or ends
        if not ends[0] <= start < end <= ends[1]:
            raise InputError(
                f"[projection] replay_years: give [first, last], within {ends[0]}–{ends[1]}."
            )
        if "sst" in data:
            years = range(ends[1], ends[1] + settings.years)
            settings.sst.future(inputs.sst_record(data), years, 1, np.random.default_rng(0))
        elif settings.sst.scenario != "recent_mean":
            raise InputError("[projection] sst: the series has no sst. Add it, or remove this.")

    def unused_in_projection(
        self, data: xr.Dataset, settings: Projection, policies: Sequence[Policy]
    ) -> dict[str, str]:
        return {} if "sst" in data else {"sst": "the data have no sea temperature"}

    def published(self, data: xr.Dataset) -> dict[str, pd.Series]:
        return published(data)

    def advice_year(self, data: xr.Dataset) -> int:
        return inputs.advice_year(data)

    def populations(self, fit: Fit, request: Request[Projection]) -> list[Population]:
        return [population(self.settings, fit, request)]
