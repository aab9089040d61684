"""A draw of one region of the seasonal model, living on and being monitored."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from offtake.common.arrays import Array
from offtake.models.parts.operating import (
    OperatingModel,
    Row,
    Survey,
    View,
    harvest_record,
    log_sd,
)
from offtake.models.seasonal_ipm.dynamics import EFFECTS, Seasons
from offtake.models.seasonal_ipm.settings import Settings

_SURVIVALS = {"adult": "adult_seasonal_survival", "juvenile": "juvenile_winter_survival"}
_SHARE = len(EFFECTS) ** -0.5
"""Of its own sd, by which each year effect falls so that together they fall by about one."""
_CVS = 0.003, 2.9
"""Just inside those that a table may state."""
_SURVEYS = [
    harvest_record("monitoring"),
    Survey("spring_abundance", "monitoring", ("spring_abundance",)),
    Survey("fall_abundance", "monitoring", ("fall_abundance",)),
    Survey("fall_ages", "monitoring", ("fall_juveniles", "fall_adults")),
    Survey("spring_ages", "monitoring", ("spring_juveniles", "spring_adults")),
]


class OperatingRegion(OperatingModel[Settings]):
    @property
    def _rates(self) -> dict[str, float]:
        assert isinstance(self.dynamics, Seasons)
        rates = self.dynamics.rates
        return {name: each.item() for name, each in rates.items() if each.size == 1}

    def _worsened(self, age: str, survival: Any, by: Any) -> Any:
        return expit(logit(survival) - _SHARE * by * self._rates[f"{age}_survival_sd"])

    def _shocks(self, rng: np.random.Generator) -> dict[str, Array]:
        worse = self.origin.worse[:, None]
        shocks = self.dynamics.shocks(rng, len(worse))
        shocks["anomaly"] = shocks["anomaly"] - _SHARE * worse * self._rates["reproduction_sd"]
        return shocks | {age: self._worsened(age, shocks[age], worse) for age in _SURVIVALS}

    def _young(self, year: int) -> float:
        rates, anomaly = self._rates, self.shock(year)["anomaly"].item()
        return float(
            np.exp(rates["intercept"] + anomaly - rates["slope"] * self.states[year].item())
        )

    def _present(self) -> dict[str, Any]:
        rates = self._rates
        found = {n: self._worsened(age, rates[n], self.worse) for age, n in _SURVIVALS.items()}
        fallen = np.exp(-_SHARE * self.worse * rates["reproduction_sd"])
        found["mean_reproduction"] = rates["mean_reproduction"] * fallen
        found["spring_abundance"] = self.state.item()
        # It is read only where the young are counted before the season is set.
        young = np.array([np.log(self._young(self.year)), 0])
        found["young_rates"] = xr.DataArray(young, dims="young_rate")
        if "h0_weight" in rates:
            found["h0_weight"] = float(self.shocks["h0"][0].item())
        return found

    def surveys(self) -> list[Survey]:
        return _SURVEYS

    def observe(self, survey: Survey, year: int, like: list[Row], view: View) -> list[Row] | None:
        [usual], shock = like, self.shock(year)
        if survey.kind == "record":
            return [self._season(year, usual, view)]
        if survey.name == "spring_ages":
            last = self.shock(year - 1) if year > self.first_year else None
            if last is None:
                return []
            odds = self._young(year - 1) * (last["juvenile"] / last["adult"]).item()
            return [self._aged("spring", odds, usual, view)]
        if survey.name == "fall_ages":
            # Unless the record shows otherwise, the sample is from the bag.
            is_closed = year in self.seasons and not self.harvest(year) and usual["harvest"] > 0
            return [] if is_closed else [self._aged("fall", self._young(year), usual, view)]
        data = self.origin.fit.data.sel(region=self.origin.group)
        per_animal = view.bias / self.value("reference_abundance")
        if survey.name == "spring_abundance":
            index = self.states[year].item() * per_animal * float(data["typical_spring"])
            return [self._estimate("spring", survey.name, index, usual, view)]
        fall = self.dynamics.harvestable(self.states[year], shock).item()
        if self.settings.fall_counted == "after_season":
            if year not in self.seasons:
                return None
            fall -= self.harvest(year)
        scale = view.bias
        if self.settings.fall_index:
            scale = per_animal * self.value("fall_scale") * float(data["typical_fall"])
        return [self._estimate("fall", survey.name, fall * scale, usual, view)]

    def _estimate(self, stream: str, column: str, true: float, usual: Row, view: View) -> Row:
        cv = usual.get(f"{stream}_se", np.nan) / usual[column]
        sd = log_sd(cv) if cv > 0 else self.value(f"{stream}_log_sd")
        estimate = true * view.error(sd)
        return {column: estimate, f"{stream}_se": estimate * np.clip(view.narrowed(cv), *_CVS)}

    def _aged(self, season: str, odds: float, usual: Row, view: View) -> Row:
        young, old = f"{season}_juveniles", f"{season}_adults"
        size, share = view.size(usual[young] + usual[old]), odds / (1 + odds)
        if correlation := self.value("age_sample_correlation"):
            share = view.rng.beta(*np.array([share, 1 - share]) * (1 / correlation - 1))
        found = view.rng.binomial(size, share)
        return {young: found, old: size - found}

    def _season(self, year: int, usual: Row, view: View) -> Row:
        order = self.seasons[year][0]
        if not self.harvest(year):
            return {"harvest": 0, "season_days": 0}
        row = self._estimate("harvest", "harvest", view.reported * self.harvest(year), usual, view)
        if order.control == "season":
            row["season_days"] = order.amount
        if np.fmax(usual["hunter_days"], usual["hunters"] * usual["days_per_hunter"]) > 0:
            row["hunter_days"] = -np.log1p(-self.effort(year)) / self.value("catchability")
        return row
