"""The standard battery's worlds: simulated populations that follow none of our models.

    N[t+1] = N[t] (1 - h[t]) exp(r (1 - N[t] (1 - h[t]) / K[t]) + e[t])

That is Ricker's growth after the hunt. K falls in a world that slides, and e may come in runs.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

FIRST_YEAR, RECORD = 1995, 30
_MISSED_BY, _COUNT_CV, _HIGHEST_COUNT = 0.1, 0.1, 30_000
_AGED = 150
_SUMMER, _WINTER, _WINTER_SD = 0.8, 0.4, 0.15
"""Small game's adult survival over six months, and the winter survival of its young."""


@dataclass(frozen=True)
class World:
    growth: tuple[float, float] = (0.15, 0.35)
    """The range of r."""
    hunted: float = 0.6
    """On record, as a multiple of the rate for MSY."""
    depleted_to: float | None = None
    """The share of K to which hunting brought it, over the record."""
    slides_from: int = 0
    slide: float = 0.0
    """The year of the record from which K falls, and its yearly loss."""
    bias: float = 1.0
    noise: float = 0.04
    runs: float = 0.0
    """The sd of e, and its correlation between years."""


WORLDS = {
    "healthy": World(),
    "lightly hunted": World(hunted=0.1),
    # Slow enough that it is still recovering at the end. A fast one soon passes the level for MSY.
    "depleted": World(growth=(0.1, 0.16), depleted_to=0.18),
    "sliding": World(slides_from=10, slide=0.04),
    "about to slide": World(slides_from=RECORD, slide=0.06),
    "counted too high": World(bias=1.25),
    "swinging": World(growth=(0.5, 0.8), noise=0.25, runs=0.4),
}


class Population:
    """One run of a world. Its luck is the same whatever is taken from it."""

    def __init__(self, world: World, seed: list[int], years: int) -> None:
        rng, span = np.random.default_rng(seed), RECORD + years + 1
        self.world, self.r = world, rng.uniform(*world.growth)
        slid = np.maximum(np.arange(span) - world.slides_from, 0)
        self._ceiling = np.exp(-world.slide * slid)
        self._luck = rng.normal(0, world.noise, span)
        for t in range(1, span):
            fresh = np.sqrt(1 - world.runs**2) * self._luck[t]
            self._luck[t] = world.runs * self._luck[t - 1] + fresh
        self._errors, self._seed = rng.standard_normal((4, span)), seed
        rates = np.linspace(0.001, 1 - np.exp(-self.r), 500)
        levels = (1 + np.log1p(-rates) / self.r) / (1 - rates)
        best = (rates * levels).argmax()
        self.msy_rate, self.msy_share = rates[best], levels[best]

        usual = world.hunted * self.msy_rate
        start = 0.9 if world.depleted_to else np.interp(usual, rates, levels)
        if world.depleted_to:
            ends = [self._calm_end(start, rate) for rate in 2 * rates]
            usual = np.interp(-world.depleted_to, np.negative(ends), 2 * rates)
        # A season of 25 days takes the usual share.
        self._catchability = -np.log1p(-usual) / 25**0.75
        self.numbers, self.harvests, self.days = [start], [], []
        for days in rng.integers(15, 36, RECORD):
            self.hunt_for(days)
        # With the same highest count, all runs have the same default priors and compiled code.
        self.capacity = _HIGHEST_COUNT / world.bias / self._seen(self.numbers, 1, _COUNT_CV).max()
        self._ceiling *= self.capacity
        self.numbers = [self.capacity * each for each in self.numbers]
        self.harvests = [self.capacity * each for each in self.harvests]

    def _calm_end(self, share: float, rate: float) -> float:
        for _ in range(RECORD):
            share *= (1 - rate) * np.exp(self.r * (1 - share * (1 - rate)))
        return share

    @property
    def now(self) -> int:
        return len(self.harvests)

    def hunt_for(self, days: float) -> None:
        effort = self._catchability * days**0.75 * np.exp(_MISSED_BY * self._errors[0, self.now])
        self._live(-np.expm1(-effort), days)

    def take(self, quota: float) -> None:
        taken = quota * np.exp(_MISSED_BY * self._errors[0, self.now] - _MISSED_BY**2 / 2)
        self._live(min(taken / self.numbers[-1], 0.9), 25 * (quota > 0))

    def known_quota(self) -> float:
        """By the default rule, for someone who knows the numbers and today's ceiling."""
        target = self.msy_share * self._ceiling[self.now]
        share = np.clip((self.numbers[-1] / target - 0.4) / 0.6, 0, 1)
        return float(0.9 * self.msy_rate * share * self.numbers[-1])

    def _live(self, rate: float, days: float) -> None:
        left, t = self.numbers[-1] * (1 - rate), self.now
        self.harvests.append(rate * self.numbers[-1])
        self.days.append(days)
        self.numbers.append(left * np.exp(self.r * (1 - left / self._ceiling[t]) + self._luck[t]))

    def _seen(self, values: list[float], stream: int, cv: float) -> np.ndarray:
        return np.array(values) * np.exp(cv * self._errors[stream, : len(values)])

    def series(self) -> pd.DataFrame:
        """Each year's harvest, and a count from before it. This year has only its count."""
        return pd.DataFrame(
            {
                "year": FIRST_YEAR + np.arange(self.now + 1),
                "harvest": np.round([*self.harvests, np.nan]),
                "count": np.round(self.world.bias * self._seen(self.numbers, 1, _COUNT_CV)),
            }
        )

    def small_game(self) -> pd.DataFrame:
        """The same population as spring counts, autumn age samples and an estimated bag."""
        spring, rates = np.array(self.numbers[:-1]), np.divide(self.harvests, self.numbers[:-1])
        growth = np.array(self.numbers[1:]) / spring / (1 - rates)
        # Winters vary too, and breeding makes up the rest of the year's growth.
        winter = _WINTER * np.exp(_WINTER_SD * self._errors[3, : self.now])
        young = np.maximum((growth / _SUMMER - _SUMMER) / winter, 0.05)
        bag = self._seen(list(rates * spring * _SUMMER * (1 + young)), 2, 0.1)
        aged = np.array(
            [
                np.random.default_rng([*self._seed, t]).binomial(_AGED, each / (1 + each))
                for t, each in enumerate(young)
            ]
        )
        autumn = {"fall_juveniles": aged, "fall_adults": _AGED - aged, "season_days": self.days}
        autumn |= {"harvest": bag.round(), "harvest_se": np.where(bag, 0.1 * bag, np.nan)}
        autumn["hunter_days"] = np.round(-1000 * np.log1p(-rates) / self._catchability)
        table = self.series().drop(columns="harvest").join(pd.DataFrame(autumn))
        table["spring_se"] = _COUNT_CV * table["count"]
        return table.rename(columns={"count": "spring_abundance"})
