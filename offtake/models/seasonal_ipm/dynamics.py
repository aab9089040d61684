"""The yearly transition of the seasonal model, from spring to spring.

    r[t]   = exp(intercept - slope * N[t] + anomaly[t])      young per adult in autumn
    F[t]   = N[t] * s[t] * (1 + r[t])                        autumn numbers, before the season
    N[t+1] = N[t] * s[t] * (1 - h[t]) * (r[t] * w[t] + s[t])

s is adult survival over six months, and w the winter survival of the young.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from offtake.common.arrays import Array
from offtake.projections import protocols
from offtake.projections.drivers import autocorrelated
from offtake.projections.dynamics import Dynamics, LastSeason, Shock, Take

EFFECTS = ("adult", "juvenile", "anomaly")

type Yearly = Callable[[Array], Array]
"""From standard normal scores to a survival, with one trajectory on the last axis."""


def fall_per_spring(adult: Any, young: Any) -> Any:
    return adult * (1 + young)


def unharvested_growth(adult: Any, juvenile: Any, young: Any) -> Any:
    return adult * (young * juvenile + adult)


def logit_normal(median: Array, sd: Array) -> Yearly:
    return lambda scores: 1 / (1 + (1 - median) / median * np.exp(-sd * scores))


def season_rate(days: Any, ceiling: Any, half_season: Any) -> Any:
    """The harvest rate of a season. H0 has a ceiling of 1, and H1 a lower one."""
    return ceiling * days / (half_season + days)


class Seasons(Dynamics, protocols.Optimisable):
    """`rates` hold abundance, intercept, slope and reproduction_sd.

    To turn a season's length into a harvest rate they also hold h0_weight, h0_half_season,
    h1_max_rate, h1_half_season and season_rate_sd. They may hold, for each of `EFFECTS`, its
    `_drift`, `_correlation` and `_last` score, in sds; a `first_anomaly`, where this summer's young
    are known; and `h0_effort` and `h1_effort`, which multiply each curve's harvest rate.
    """

    max_rate = 0.95

    def __init__(
        self,
        rates: Mapping[str, Array],
        adult: Yearly,
        juvenile: Yearly,
        first_year: int,
        last_season: LastSeason | None = None,
    ) -> None:
        self.rates, self.adult, self.juvenile = rates, adult, juvenile
        self.first_year, self.last_season = first_year, last_season or {}
        self.scale = rates.get("scale")
        if "h0_weight" in rates:
            self.controls = (*self.controls, "season")

    def start(self) -> Array:
        return self.rates["abundance"]

    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        count = len(self.start())
        # A hypothesis is true or false for the whole of a trajectory.
        h0 = rng.random(count) < self.rates.get("h0_weight", 0)
        scores = rng.standard_normal((4, years, count))
        for at, name in enumerate(EFFECTS):
            drift = self.rates.get(f"{name}_drift", 0)
            if np.any(correlation := self.rates.get(f"{name}_correlation", 0)):
                last = self.rates[f"{name}_last"] - drift
                scores[at] = autocorrelated(scores[at], correlation, last)
            scores[at] += drift
        shocks = self.shocks_at(scores)
        if "first_anomaly" in self.rates:
            shocks["anomaly"][0] = self.rates["first_anomaly"]
        return shocks | {"h0": np.broadcast_to(h0, (years, count))}

    def shocks_at(self, scores: Array) -> dict[str, Array]:
        return {
            "adult": self.adult(scores[0]),
            "juvenile": self.juvenile(scores[1]),
            "anomaly": self.rates["reproduction_sd"] * scores[2],
            "hunting": np.exp(self.rates.get("season_rate_sd", 0) * scores[3]),
        }

    def _young(self, state: Array, shock: Shock) -> Array:
        return np.exp(self.rates["intercept"] + shock["anomaly"] - self.rates["slope"] * state)

    def abundance(self, state: Array) -> Array:
        return state

    def harvestable(self, state: Array, shock: Shock) -> Array:
        return np.asarray(state * fall_per_spring(shock["adult"], self._young(state, shock)))

    def _season_rate(self, days: Array | float, h0: Array | bool) -> Array:
        rates = self.rates
        half_season = np.where(h0, rates["h0_half_season"], rates["h1_half_season"])
        ceiling = np.where(
            h0, rates.get("h0_effort", 1), rates.get("h1_effort", 1) * rates["h1_max_rate"]
        )
        return np.asarray(season_rate(days, ceiling, half_season))

    def expected_rate(self, days: float) -> float:
        """Over the trajectories, both hypotheses, and the hunters' luck."""
        weight, sd = self.rates["h0_weight"], self.rates["season_rate_sd"]
        h0, h1 = (self._season_rate(days, which) for which in (True, False))
        return float(np.mean((weight * h0 + (1 - weight) * h1) * np.exp(sd**2 / 2)))

    def take(
        self, state: Array, control: str, amount: Array, shock: Shock, stock: Array | None = None
    ) -> Take:
        if control != "season":
            return super().take(state, control, amount, shock, stock)
        rate = self._season_rate(amount, shock["h0"])
        return super().take(
            state, "rate", np.minimum(rate * shock["hunting"], self.max_rate), shock, stock
        )

    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        growth = unharvested_growth(shock["adult"], shock["juvenile"], self._young(state, shock))
        return np.asarray(state * (1 - effort) * growth)
