"""A draw of the surplus-production model, living on and being counted."""

from typing import Any

import numpy as np

from offtake.common.arrays import Array
from offtake.models.parts.operating import (
    OperatingModel,
    Row,
    Survey,
    View,
    harvest_record,
    log_sd,
)
from offtake.models.surplus_production.dynamics import FLOOR
from offtake.models.surplus_production.estimates import index_per_animal
from offtake.models.surplus_production.settings import Settings


class OperatingStock(OperatingModel[Settings]):
    @property
    def _sd(self) -> float:
        return float(np.sqrt(self.value("process_variance")))

    def _shocks(self, rng: np.random.Generator) -> dict[str, Array]:
        worse = self.origin.worse
        luck = self.dynamics.shocks(rng, len(worse))["luck"]
        return {"luck": luck * np.exp(-self._sd * worse[:, None])}

    def _present(self) -> dict[str, Any]:
        found = {"abundance": self.state.item(), "drift": -self._sd * self.worse}
        if (luck := self.last_year("luck")) is not None:
            found["process_error"] = np.log(luck)
        return found

    def surveys(self) -> list[Survey]:
        names = map(str, self.origin.fit.data["series"].values)
        return [harvest_record("series"), *(Survey(name, "series", (name,)) for name in names)]

    def observe(self, survey: Survey, year: int, like: list[Row], view: View) -> list[Row] | None:
        name, data = survey.name, self.origin.fit.data
        if survey.kind == "record":
            cv = like[0].get("harvest_cv", np.nan) if like else np.nan
            harvest, error = view.reported * self.harvest(year), {}
            if cv > 0:
                harvest, error = harvest * view.error(log_sd(cv)), {"harvest_cv": cv}
            is_whole = (data["harvest"].fillna(0) % 1 == 0).all()
            return [{"harvest": round(harvest) if is_whole else harvest, **error}]
        expected = view.bias * self.states[year].item()
        if "counted_after" in data and data["counted_after"].sel(series=name):
            if year not in self.seasons:
                return None
            bagged = 1 - float(self.draw.get("crippling_loss", 0))
            expected *= max(1 - self.effort(year) / bagged, FLOOR)
        if data["relative"].sel(series=name):
            expected *= float(index_per_animal(self.draw, data, name))
        cv = like[0].get(f"{name}_cv", np.nan)
        sd = np.hypot(np.sqrt(self.value("observation_variance", series=name)), log_sd(cv))
        return [{name: expected * view.error(sd), f"{name}_cv": view.narrowed(cv)}]
