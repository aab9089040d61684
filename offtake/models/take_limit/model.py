"""Take limits: whether a harvest is sustainable, judged from a life history and one count."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.draws.fit import Fit
from offtake.models.base import Quantity, RateModel, Request
from offtake.models.take_limit.biology import Limits
from offtake.models.take_limit.settings import Projection, Settings
from offtake.projections.policies import HarvestControlRule
from offtake.projections.population import TakeCase
from offtake.spec.rates import Given
from offtake.tables import Table

_RATES: dict[str, tuple[Any, ...]] = {
    "abundance": ("Population exposed to the harvest", 0, np.inf, False),
    "harvest": ("Yearly harvest",),
    "max_growth": ("Rmax, the greatest yearly growth", -np.inf),
    "max_lambda": ("1 + Rmax", 0, np.inf, False),
    "survival": ("Adult survival under ideal conditions", 0, 1, False),
    "body_mass_kg": ("Adult body mass, kg", 0, np.inf, False),
    "age_at_first_breeding": ("Age at first breeding, years", 0, np.inf, False),
    "survival_to_breeding": ("Share of a cohort that lives to breed (j)", 0, 1),
    "theta": ("Shape of density dependence", 0, np.inf, False),
}
_FOR_MASS = ("survival_to_breeding", "random_lifespan", "random_survivors")


class TakeLimit(RateModel[Settings, Projection]):
    title = "Take limits"
    settings_type = Settings
    projection_type = Projection
    rules: ClassVar[tuple[type[HarvestControlRule], ...]] = ()
    quantities: Mapping[str, Quantity] = {
        "survival": Quantity("Adult survival", "annual"),
        "max_growth": Quantity("Rmax", "per year"),
        "theta": Quantity("Shape of density dependence", "theta"),
        "msy_rate": Quantity("Harvest rate at maximum sustained yield", "share"),
        "take_limit": Quantity("Take limit", "individuals"),
        "abundance": Quantity("Population", "individuals"),
        "harvest": Quantity("Harvest", "individuals"),
    }

    def rates(self) -> dict[str, Given]:
        return {
            place: Given(value, *_RATES[key])
            for inputs in self.settings.cases().values()
            for key, (place, value) in inputs.items()
            if key in _RATES
        }

    def arrange(
        self, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[xr.Dataset, list[str]]:
        rows: dict[str, dict[str, Any]] = {}
        notes, seed = [], rng.integers(2**63)
        for name, inputs in self.settings.cases().items():
            values = {key: draws.get(place, value) for key, (place, value) in inputs.items()}
            # Every case meets the same random numbers, so their differences are precise.
            case = Limits(name, values, np.random.default_rng(seed))
            rows |= dict(case.rows())
            notes += case.notes
        nothing = np.full(len(next(iter(draws.values()))), np.nan)
        variables = {
            key: (("draw", "case"), np.stack([row.get(key, nothing) for row in rows.values()], 1))
            for key in self.quantities
        }
        methods = ("case", [row["method"] for row in rows.values()])
        return xr.Dataset(variables, {"case": list(rows), "method": methods}), notes

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[str]]:
        used, given = set[str](), dict[str, str]()
        for inputs in self.settings.cases().values():
            spare = set() if "body_mass_kg" in inputs else set(_FOR_MASS)
            if not inputs.keys() & {"survival", "body_mass_kg"}:
                spare |= {"age_at_first_breeding", "life_history"}
            if inputs.get("method", ("", "ptl"))[1] == "peg":
                spare |= {"theta", "theta_regression"}
            given |= {place: key for key, (place, _) in inputs.items()}
            used |= {place for key, (place, _) in inputs.items() if key not in spare}
        if not (unused := [key for key in {**self.settings.given(), **given} if key not in used]):
            return xr.Dataset(), []
        why = "no case's method or source of growth takes it"
        return xr.Dataset(), [f"[settings] {', '.join(unused)}: this has no effect, because {why}."]

    def populations(self, fit: Fit, request: Request[Projection]) -> list[TakeCase]:
        if request.policies:
            raise InputError("Take limits have no policies. Add a case with another harvest.")
        options, cases = request.settings, fit.draws.isel(chain=0)
        return [
            TakeCase(
                str(case["case"].item()),
                str(case["method"].item()),
                case["harvest"].values,
                case["take_limit"].values,
                options.max_p_unsustainable,
                options,
            )
            for case in (cases.isel(case=at) for at in range(cases.sizes["case"]))
        ]
