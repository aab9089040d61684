"""Take limits: whether a harvest is sustainable, judged from a life history and one count."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from offtake.arrays import Array
from offtake.errors import InputError
from offtake.fitting.saved import Fit
from offtake.models.base import Quantity, RateModel, Request
from offtake.models.take_limit import verdict
from offtake.models.take_limit.settings import Projection, Settings
from offtake.projections import take_limits
from offtake.projections.policies import Rule
from offtake.rates import Given
from offtake.reports.content import Findings
from offtake.words import percent

_HEAVIEST_BIRD_KG = 20
_FASTEST_GROWTH = 5
_REDRAWS = 50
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


class TakeLimit(RateModel[Settings, Projection]):
    title = "Take limits"
    settings_type = Settings
    projection_type = Projection
    rules: ClassVar[tuple[type[Rule], ...]] = ()
    quantities: ClassVar[Mapping[str, Quantity]] = {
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
            case = _Case(name, values, np.random.default_rng(seed))
            rows |= dict(case.rows())
            notes += case.notes
        nothing = np.full(len(next(iter(draws.values()))), np.nan)
        variables = {
            key: (("draw", "case"), np.stack([row.get(key, nothing) for row in rows.values()], 1))
            for key in self.quantities
        }
        methods = ("case", [row["method"] for row in rows.values()])
        return xr.Dataset(variables, {"case": list(rows), "method": methods}), notes

    def advise(self, fit: Fit, request: Request[Projection]) -> Findings:
        if request.policies:
            raise InputError("Take limits have no policies. Add a case with another harvest.")
        return verdict.advise(fit, request.settings)


class _Case:
    def __init__(self, name: str, values: dict[str, Any], rng: np.random.Generator) -> None:
        self.name, self.values, self.rng = name, values, rng
        self.place = f"[settings], case '{name}'" if name else "[settings]"
        self.count = len(values["abundance"])
        self.notes: list[str] = []

    def rows(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """One for each factor."""
        values = self.values
        residual = self.rng.normal(0, take_limits.THETA_SD, self.count)
        growth = rate = values["max_growth"] = self._growth()
        peg = values.get("method") == "peg"
        if peg:
            values.pop("theta", None)
        else:
            if regression := values.get("theta_regression"):
                residual *= regression == "random"
                values["theta"] = take_limits.theta_from_growth(growth, residual)
            theta = values.setdefault("theta", np.ones(self.count))
            rate = values["msy_rate"] = take_limits.msy_rate(growth, theta)
        factors = values.get("factors", (0.5,) if peg else (1,))
        for factor in factors:
            label = [self.name, f"factor {factor:g}" * (len(factors) > 1)]
            method = f"{'PEG' if peg else 'PTL'}, factor {factor:g}"
            limit = factor * rate * values["abundance"]
            yield ", ".join(filter(None, label)), values | {"take_limit": limit, "method": method}

    def _growth(self) -> Array:
        values = self.values
        if "body_mass_kg" in values:
            values["survival"] = self._survival()
        if "survival" in values:
            long_lived = values["life_history"] == "long_lived"
            age = values["age_at_first_breeding"]
            return take_limits.max_growth(values["survival"], age, long_lived)
        growth: Array = values["max_lambda"] - 1 if "max_lambda" in values else values["max_growth"]
        if np.median(growth) > _FASTEST_GROWTH:
            raise InputError(
                f"{self.place}: the population would grow over {_FASTEST_GROWTH + 1}-fold in a "
                "year. Write a growth of 8% as max_growth = 0.08, or max_lambda = 1.08."
            )
        return growth

    def _survival(self) -> Array:
        values, rng, count = self.values, self.rng, self.count
        if (mass := np.median(values["body_mass_kg"])) > _HEAVIEST_BIRD_KG:
            raise InputError(
                f"{self.place} body_mass_kg: no flying bird weighs {mass:.3g} kg. If that is in "
                f"grams, write {mass / 1000:.3g}. For other animals, give survival instead."
            )
        first, second = take_limits.SURVIVORS
        survival, redrawn = np.full(count, np.nan), []
        for _ in range(_REDRAWS):
            survivors = np.full(count, first / (first + second))
            if values.get("random_survivors", True):
                survivors = rng.beta(first, second, count)
            spread = take_limits.LIFESPAN_SD * values.get("random_lifespan", True)
            drawn = take_limits.survival_from_mass(
                values["body_mass_kg"],
                values["age_at_first_breeding"],
                values.get("survival_to_breeding", np.ones(count)),
                survivors,
                rng.normal(0, spread, count),
            )
            survival = np.where(np.isnan(survival), drawn, survival)
            redrawn.append(float(np.isnan(survival).mean()))
            if not redrawn[-1]:
                break
        else:
            raise InputError(
                f"{self.place}: a bird of that mass would not live to breed. Check body_mass_kg, "
                "age_at_first_breeding and survival_to_breeding."
            )
        if redrawn[0]:
            self.notes.append(
                f"{self.place}: {percent(redrawn[0])} of the lifespans drawn ended before "
                "breeding, and were drawn again."
            )
        return survival
