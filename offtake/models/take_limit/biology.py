"""Draws of one case's take limits. `projections/take_limits.py` has the equations."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.common.words import percent
from offtake.projections import take_limits

_HEAVIEST_BIRD_KG = 20
_FASTEST_GROWTH = 5
_REDRAWS = 50


class Limits:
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
                if regression == "median":
                    residual = np.zeros(self.count)
                values["theta"] = take_limits.theta_from_growth(growth, residual)
            theta = values.setdefault("theta", np.ones(self.count))
            rate = values["msy_rate"] = take_limits.msy_rate(growth, theta)
        factors = values.get("factors", (0.5,) if peg else (1,))
        for factor in factors:
            label = [self.name, f"factor {factor:g}" if len(factors) > 1 else ""]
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
            spread = take_limits.LIFESPAN_SD if values.get("random_lifespan", True) else 0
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
