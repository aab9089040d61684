"""A state-space theta-logistic (Pella-Tomlinson) model of harvests and indices."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.errors import InputError, percent_hint, refuse
from offtake.common.notes import Note, grave
from offtake.common.words import percent
from offtake.draws.fit import Fit
from offtake.draws.given_rates import Borrowed, draw_rates
from offtake.models import protocols
from offtake.models.base import RULES, FittedModel, Quantity, Request
from offtake.models.surplus_production import inputs, surveys
from offtake.models.surplus_production.dynamics import FLOOR, surplus
from offtake.models.surplus_production.estimates import kill_rate
from offtake.models.surplus_production.operating import OperatingStock
from offtake.models.surplus_production.population import population
from offtake.models.surplus_production.settings import IndexRule, LifeHistory, Projection, Settings
from offtake.projections.policies import HarvestControlRule
from offtake.projections.population import Population
from offtake.projections.take_limits import max_growth
from offtake.spec.distributions import Distribution, Prior, autocorrelation, by_group, lognormal
from offtake.spec.rates import Given
from offtake.tables import Table, TableSpec

if TYPE_CHECKING:
    from offtake.fitting.builder import Builder

_CAPACITY_IN_HARVESTS, _CAPACITY_LOG_SD = 40, 1.7
_LOW_THETA, _LOW_MSY_RATE = 0.7, 0.12
_METHOD_LOG_SD = 0.25
"""Added to the prior from a life history, since the method itself is only a rule of thumb."""


class SurplusProduction(
    FittedModel[Settings, Projection],
    protocols.TunesPriors,
    protocols.ReviewsPosterior,
    protocols.CarriesForward,
    protocols.Monitored,
    protocols.Tracked,
    protocols.HasOperatingModel,
    protocols.SharesCode,
):
    title = "Surplus-production model"
    settings_type = Settings
    projection_type = Projection
    rules: ClassVar[tuple[type[HarvestControlRule], ...]] = (*RULES, IndexRule)
    sampler_defaults: ClassVar[Mapping[str, Any]] = {
        "target_accept": 0.95,
        "adaptation": "low_rank",
    }
    tracked = "abundance"
    operating_model = OperatingStock
    relationships: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "production": ("max_growth", "capacity", "theta")
    }
    quantities: Mapping[str, Quantity] = {
        "abundance": Quantity("Population", "as the harvest"),
        "depletion": Quantity("Population over capacity", "share"),
        "harvest_rate": Quantity("Harvest rate", "share", "has_season"),
        "abundance_over_msy": Quantity("Population over its level for MSY", "ratio"),
        "rate_over_msy": Quantity("Harvest rate over the rate for MSY", "ratio", "has_season"),
        "msy": Quantity("Maximum sustained yield", "as the harvest"),
        "msy_rate": Quantity("Harvest rate for MSY", "share"),
        "msy_abundance": Quantity("Population for MSY", "as the harvest"),
    }

    def tables(self) -> dict[str, TableSpec]:
        return {"series": inputs.table(self.settings)}

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[str]]:
        return inputs.prepare(tables, self.settings)

    def published(self, data: xr.Dataset) -> dict[str, pd.Series]:
        return surveys.published(data)

    def advice_year(self, data: xr.Dataset) -> int:
        return int(data["year"][-1])

    def priors(self, data: xr.Dataset) -> dict[str, Prior]:
        counted = data["index"].where(data["relative"] == 0).max().fillna(0)
        size, spread = 1.5 * float(counted), 0.7
        if not counted:
            # A harvest says only that the population is larger. It may be 30% of it, or 0.1%.
            size, spread = _CAPACITY_IN_HARVESTS * float(data["harvest"].max()), _CAPACITY_LOG_SD
        growth = lognormal(0.3, 0.6)
        if self.settings.growth_from:
            growth = _growth_prior(self.settings.growth_from)

        def variance(alpha: float, beta: float) -> Distribution:
            return Distribution(distribution="inverse_gamma", alpha=alpha, beta=beta)

        priors = {
            "max_growth": Prior(growth, "Yearly growth when rare (r)"),
            "capacity": Prior(lognormal(size, spread), "Carrying capacity (K)"),
            "theta": Prior(1.0, "Shape of density dependence; 0 is Fox's curve", may_touch=True),
            "initial_depletion": Prior(lognormal(0.7, 0.6), "The first year's share of capacity"),
            "process_variance": Prior(variance(4, 0.015), "Of yearly log growth"),
            "process_autocorrelation": autocorrelation("process error"),
            "observation_variance": Prior(variance(2, 0.02), "Of each log index"),
        }
        priors |= by_group(
            {"observation_variance": priors["observation_variance"]}, data["series"].values
        )
        if data["relative"].any():
            index = float(data["index"][int(data["relative"].argmax("series"))].median())
            meaning = "Index for each animal (q); for later indices, on the first's scale"
            priors["catchability"] = Prior(lognormal(2 * index / size, 3), meaning)
        if (lost := self.settings.crippling_loss) is not None:
            loss = Prior(lost, "Share of the kill that is not bagged", upper=1, may_touch=lost == 0)
            if problem := loss.problem():
                hint = percent_hint(lost) if isinstance(lost, float) else ""
                raise InputError(f"[settings] crippling_loss: {problem}{hint}")
            priors["crippling_loss"] = loss
        if data["harvest"].isnull().any():
            priors["unknown_harvest_log_sd"] = Prior(0.5, "Spread of an unknown harvest, log scale")
        return priors

    def retuned(
        self, defaults: Mapping[str, Prior], priors: Mapping[str, Prior]
    ) -> dict[str, Prior]:
        """Under a theta below 1, r's default gives the same rate for MSY as it does at 1."""
        theta, usual = priors["theta"].middle, defaults["max_growth"]
        if theta >= 1 or (self.settings.growth_from and theta):
            return dict(defaults)
        assert isinstance(usual.value, Distribution) and usual.value.log_sd
        median = usual.middle / 2 / (theta / (1 + theta) if theta else 1)
        meaning = usual.meaning if theta else "Fox's r, which is the harvest rate for MSY"
        return {**defaults, "max_growth": Prior(lognormal(median, usual.value.log_sd), meaning)}

    def prior_warnings(self, priors: Mapping[str, Prior]) -> list[Note]:
        theta, r = priors["theta"].middle, priors["max_growth"].middle
        if not 0 < theta < _LOW_THETA or r * theta / (1 + theta) > _LOW_MSY_RATE:
            return []
        text = (
            "The prior on max_growth puts the harvest rate for MSY at about "
            f"{percent(r * theta / (1 + theta))}, as theta is {theta:.3g}. JABBA's r is "
            f"max_growth x theta: if {r:.3g} is meant as that, give {r / theta:.3g}."
        )
        return [grave("jabba_growth", text)]

    def build(self, builder: "Builder") -> None:
        from offtake.models.surplus_production.likelihood import build

        build(builder)

    def review(self, posterior: xr.Dataset, data: xr.Dataset) -> list[str]:
        given = (posterior[name] for name in ("depletion", "max_growth", "theta"))
        left = 1 + xr.apply_ufunc(surplus, *given) - kill_rate(posterior)
        bent = float((left < FLOOR).any("year").mean())
        note = f"In {percent(bent)} of draws a harvest left next to nothing, and a floor applied."
        return [note] if bent else []

    def headline(self, posterior: xr.Dataset, data: xr.Dataset) -> dict[str, xr.DataArray]:
        now = posterior["depletion"].isel(year=-1)
        return {"MSY": posterior["msy"], f"Depletion in {int(now['year'])}": now}

    def populations(self, fit: Fit, request: Request[Projection]) -> list[Population]:
        return [population(self.settings, fit, request)]


def _growth_prior(given: LifeHistory) -> Distribution:
    rates = {
        "survival": Given(given.survival, "", 0, 1, may_touch=False),
        "age_at_first_breeding": Given(given.age_at_first_breeding, "", may_touch=False),
    }
    refuse(
        f"[settings] growth_from.{name}: {problem}"
        for name, rate in rates.items()
        if (problem := rate.problem(getattr(given, name)))
    )
    survival, age = draw_rates(rates, Borrowed({}), 4000, np.random.default_rng(0)).values()
    logs = np.log(max_growth(survival, age, given.life_history == "long_lived"))
    return lognormal(np.exp(logs.mean()), round(float(np.hypot(logs.std(), _METHOD_LOG_SD)), 2))
