"""A draw of the stock reduction model, living on and being monitored."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import Array
from offtake.models.parts.operating import (
    FollowsMarks,
    OperatingModel,
    Row,
    Survey,
    View,
    harvest_record,
    log_sd,
)
from offtake.models.stock_reduction.dynamics import capped, dome
from offtake.models.stock_reduction.inputs import sst_record
from offtake.models.stock_reduction.settings import Projection, Settings
from offtake.projections.drivers import autocorrelated

_LONGEST_SEASON = 366


class OperatingColony(OperatingModel[Settings], FollowsMarks):
    def _shocks(self, rng: np.random.Generator) -> dict[str, Array]:
        worse, data, options = self.origin.worse[:, None], self.origin.fit.data, self.origin.options
        given = self.value("anomaly_autocorrelation"), np.array(self.value("final_anomaly_score"))
        scores, sd = (
            autocorrelated(rng.standard_normal(worse.shape), *given),
            self.value("anomaly_sd"),
        )
        anomalies = capped(sd * scores, self.settings.anomaly_cap) - sd * worse
        found = {
            "productivity": self.value("base_recruitment") * np.exp(anomalies),
            "score": scores,
        }
        if "sst" in data:
            assert isinstance(options, Projection)
            years = range(self.first_year, self.first_year + len(worse) - 1)
            warmth = options.sst.future(sst_record(data), years, 1, rng)
            # The last year is reached, and not lived through.
            found["sst"] = np.concatenate([warmth, warmth[-1:]])
            curve = self.value("sst_optimum"), self.value("sst_width")
            found["productivity"] *= dome(found["sst"], *curve)
        return found

    def _present(self) -> dict[str, Any]:
        fallen = np.exp(-self.value("anomaly_sd") * self.worse)
        found = {
            "final_numbers": xr.DataArray(self.state.ravel(), dims="age"),
            "base_recruitment": self.value("base_recruitment") * fallen,
        }
        if (score := self.last_year("score")) is not None:
            found["final_anomaly_score"] = score
        return found

    def surveys(self) -> list[Survey]:
        tables = self.origin.tables
        found = [
            harvest_record("series"),
            Survey("index", "series", ("index",)),
            Survey("breeders", "abundance", ("breeders",)),
            Survey("sst", "sst" if "sst" in tables else "series", ("sst",), "covariate"),
            Survey("rings", "rings", ("ringed",), "marks"),
        ]
        return [survey for survey in found if survey.table in tables]

    def _counted(self, name: str, weights: Array, year: int) -> float | None:
        numbers = self.states[year].ravel()
        if self.settings.is_after(name):
            if year not in self.seasons:
                return None
            numbers = numbers * (1 - self.settings.life_table().vulnerability * self._rate(year))
        return float(weights @ numbers)

    def _rate(self, year: int) -> float:
        if year < self.first_year:
            return self.value("harvest_rate", year=year)
        return self.effort(year)

    def _index(self, year: int, cv: float, view: View) -> float | None:
        counted = self._counted("index", self.settings.index_weights(), year)
        sd = view.narrowed(np.hypot(self.value("index_sd"), log_sd(cv)))
        error = np.exp(sd * view.rng.standard_t(self.settings.index_degrees_of_freedom))
        return counted and float(view.bias * self.value("catchability") * counted * error)

    def observe(self, survey: Survey, year: int, like: list[Row], view: View) -> list[Row] | None:
        [usual] = like
        if survey.name == "sst":
            return [{"sst": self.shock(year)["sst"].item()}]
        if survey.name == "index":
            index = self._index(year, cv := usual.get("index_cv", np.nan), view)
            return None if index is None else [{"index": index, "index_cv": view.narrowed(cv)}]
        if survey.name == "breeders":
            counted = self._counted("abundance", self.settings.life_table().maturity, year)
            if counted is None:
                return None
            estimate = view.bias * counted * view.error(log_sd(usual["cv"]))
            return [{"breeders": estimate, "cv": view.narrowed(usual["cv"])}]
        harvest = round(view.reported * self.harvest(year))
        days = np.nan if harvest else 0.0
        if harvest and self.origin.tables["series"]["index"].isna().all():
            # The harvest a day is the index, so the season lasts as long as the harvest needs.
            days = self.harvest(year) / (self._index(year, 0, view) or np.nan)
        return [{"harvest": harvest, "season_days": days if days <= _LONGEST_SEASON else np.nan}]

    def marking_years(self, survey: Survey) -> list[int]:
        return sorted(self.origin.tables["rings"].query("ringed > 0")["year"])

    def _recoverable(self, born: int, until: int) -> float:
        """The share of a year's ringed chicks that is expected back by the end of a season."""
        table = self.settings.life_table()
        survival = table.survival ** self.value("mortality_multiplier")
        alive, taken = 1.0, 0.0
        for year in range(born + 1, until + 1):
            age = min(year - born, len(survival)) - 1
            rate = table.vulnerability[age] * self._rate(year)
            alive, taken = alive * (1 - rate) * survival[age], taken + alive * rate
        return taken * self.value("ringed_survival") * self.value("ring_reporting")

    def follow(
        self, survey: Survey, frame: pd.DataFrame, like: Mapping[int, int], view: View
    ) -> pd.DataFrame:
        season, rows = self.year - 1, frame.set_index("year")[["ringed", "recovered"]].copy()
        shape, first = self.value("ring_cv") ** -2, int(self.draw["year"][0])
        for born, (ringed, recovered) in rows[rows.index >= first].iterrows():
            before, after = (ringed * self._recoverable(born, y) for y in (season - 1, season))
            # A cohort's own luck in being recovered, given what has come back so far.
            luck = view.rng.gamma(shape + recovered, 1 / (shape + before))
            more = view.rng.poisson(luck * (after - before))
            rows.loc[born, "recovered"] = min(recovered + more, ringed)
        if season in like:
            rows.loc[season] = view.size(rows.loc[like[season], "ringed"]), 0
        return rows.reset_index()
