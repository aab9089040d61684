"""A life cycle as dynamics for the engine.

    ... breeding -> [hunt after breeding] -> survival -> [hunt before breeding] -> breeding ...

The census is just before or just after breeding, and a year runs from one census to the next.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.projections import protocols
from offtake.projections.dynamics import Dynamics, Shock, Take
from offtake.projections.matrices import LifeCycle
from offtake.projections.metrics import Row, population_metrics, quantile_rows
from offtake.projections.policies import Policy

_EXACT_BELOW = 200
"""The variance under which counts are drawn exactly. Above it a rounded normal serves."""
_SEED = " seed"


@dataclass(frozen=True)
class Bag:
    """Each is shaped (stages, 1, trajectories), with every stage, counted or not."""

    vulnerability: Array
    shares: Array | None = None
    """The bag's fixed composition. Without it, the bag follows the vulnerable numbers."""
    after_breeding: bool = True
    """Whether the hunt follows breeding, or comes after the winter's deaths."""


class Stages(Dynamics, protocols.HasParts, protocols.StepsToSeason, protocols.HasMetrics):
    """`yearly` draws every rate, shaped (years, trajectories), and may draw a usual `harvest`.

    `parts` gives each part's places among the stages that are counted.
    """

    controls = ("rate", "quota", "multiple")

    def __init__(
        self,
        cycle: LifeCycle,
        numbers: Array,
        yearly: Callable[[np.random.Generator, int], Mapping[str, Array]],
        bag: Bag,
        first_year: int,
        demographic_noise: bool = False,
        parts: Mapping[str, list[int]] | None = None,
    ) -> None:
        self.cycle, self._numbers, self._yearly, self._bag = cycle, numbers, yearly, bag
        self.first_year, self._noisy = first_year, demographic_noise
        self._parts = parts or {}
        self.parts = tuple(self._parts)
        # Each is a step of the year, in order from the census.
        self._steps = [_breed, _survive] if cycle.before_breeding else [_survive, _breed]
        self._before_hunt = cycle.steps_before_hunt(bag.after_breeding)

    def start(self) -> Array:
        return self._numbers.round() if self._noisy else self._numbers

    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        return {**self._yearly(rng, years), _SEED: rng.integers(2**63, size=years)}

    def abundance(self, state: Array) -> Array:
        return np.asarray(state.sum(axis=0))

    def metrics(self, outcomes: xr.Dataset, policies: Sequence[Policy]) -> list[Row]:
        """The intervals of the growth rate and of the change."""
        each = population_metrics(outcomes)
        return [
            (policy.label, "", *row)
            for at, policy in enumerate(policies)
            for name in ("growth_rate", "change")
            for row in quantile_rows(name, each[name][at])[1:]
        ]

    def part_abundances(self, state: Array) -> list[Array]:
        return [state[places].sum(axis=0) for places in self._parts.values()]

    def before_harvest(self, state: Array, shock: Shock) -> Array:
        """From the stages that are counted to every stage, as the hunt meets them."""
        counted = dict(zip(self.cycle.counted, state, strict=True))
        return self._stepped(
            counted, range(self._before_hunt), shock, range(len(self.cycle.stages))
        )

    def harvestable(self, state: Array, shock: Shock) -> Array:
        return np.asarray(np.einsum("s...,s...->...", state, self._bag.vulnerability))

    def take(
        self, state: Array, control: str, amount: Array, shock: Shock, stock: Array | None = None
    ) -> Take:
        if control != "quota":
            per_unit = shock["harvest"] if control == "multiple" else self.harvestable(state, shock)
            amount = amount * per_unit
        if (shares := self._bag.shares) is None:
            shares = state * self._bag.vulnerability
            shares /= np.maximum(shares.sum(axis=0), np.finfo(float).tiny)
        asked = shares * amount
        if self._noisy:
            luck = np.random.default_rng(shock[_SEED] // 2).random((len(state), 1, state.shape[-1]))
            asked = np.floor(asked + luck)
        taken = np.minimum(asked, state)
        harvest = taken.sum(axis=0)
        # With no vulnerable animal left, no stage was asked for anything.
        lacking = np.where(shares.any(axis=0), asked.sum(axis=0) - harvest, amount)
        return Take(taken, harvest, lacking)

    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        left = dict(enumerate(state - effort))
        steps = range(self._before_hunt, 2)
        return self._stepped(left, steps, shock, self.cycle.counted)

    def _stepped(
        self, numbers: "_Numbers", steps: range, shock: Shock, kept: Iterable[int]
    ) -> Array:
        nothing = np.zeros(next(iter(numbers.values())).shape)
        for at in steps:
            # Seeded by the year, so that every policy meets the same luck.
            rng = np.random.default_rng([int(shock[_SEED]), at]) if self._noisy else None
            numbers = self._steps[at](numbers, self.cycle, shock, rng)
        return np.stack([numbers.get(stage, nothing) for stage in kept])


type _Numbers = dict[int, Array]
type _Luck = np.random.Generator | None


def vary(
    rng: np.random.Generator, family: str, mean: Array, sd: Array, size: tuple[int, int]
) -> Array:
    """Yearly values with this mean and sd."""
    if family == "normal":
        return np.asarray(mean + sd * rng.standard_normal(size))
    varies = (sd > 0) & (mean > 0)
    if not varies.any():
        return np.broadcast_to(mean, size)
    centre, variance = np.where(varies, mean, 0.5), np.where(varies, sd, 0.1) ** 2
    if not (np.ptp(centre) or np.ptp(variance)):
        centre, variance = centre.flat[0], variance.flat[0]
    if family == "beta":
        total = centre * (1 - centre) / variance - 1
        values = rng.beta(centre * total, (1 - centre) * total, size)
    elif family == "gamma":
        values = rng.gamma(centre**2 / variance, variance / centre, size)
    else:
        spread = np.log1p(variance / centre**2)
        values = rng.lognormal(np.log(centre) - spread / 2, np.sqrt(spread), size)
    return values if varies.all() else np.where(varies, values, mean)


def step(cycle: LifeCycle, state: Array, rates: Shock) -> Array:
    """The next census, with no hunt and no luck in each animal's fate."""
    numbers = dict(zip(cycle.counted, state, strict=True))
    for each in (_breed, _survive) if cycle.before_breeding else (_survive, _breed):
        numbers = each(numbers, cycle, rates, None)
    return np.stack([numbers.get(stage, np.zeros(state.shape[1:])) for stage in cycle.counted])


def _add(numbers: _Numbers, stage: int, more: Array) -> None:
    numbers[stage] = numbers[stage] + more if stage in numbers else more


def _breed(numbers: _Numbers, cycle: LifeCycle, rates: Shock, rng: _Luck) -> _Numbers:
    after = dict(numbers)
    for flow in (flow for flow in cycle.births if flow.source in numbers):
        born = numbers[flow.source] * flow.value(rates)
        _add(after, flow.target, _count(rng, "poisson", born, born, born) if rng else born)
    return after


def _survive(numbers: _Numbers, cycle: LifeCycle, rates: Shock, rng: _Luck) -> _Numbers:
    after: _Numbers = {}
    left, unspent = dict(numbers), dict.fromkeys(numbers, np.ones(1))
    for flow in (flow for flow in cycle.survivals if flow.source in numbers):
        share, pool = flow.value(rates), left[flow.source]
        if rng:
            # A multinomial, as one binomial after another.
            chance = np.clip(share / np.maximum(unspent[flow.source], 1e-300), 0, 1)
            moved = _count(rng, "binom", pool * chance, pool * chance * (1 - chance), pool, chance)
            moved = np.minimum(moved, pool)
            left[flow.source], unspent[flow.source] = pool - moved, unspent[flow.source] - share
        else:
            moved = pool * share
        _add(after, flow.target, moved)
    return after


def _count(
    rng: np.random.Generator, family: str, mean: Array, variance: Array, *parameters: Array
) -> Array:
    """By inversion, with one random number for each trajectory."""
    from scipy import special, stats

    luck = rng.uniform(1e-12, 1, mean.shape[-1])
    counts = np.maximum(np.round(mean + np.sqrt(variance) * special.ndtri(luck)), 0)
    few = (variance > 0) & (variance < _EXACT_BELOW)
    given = (values[few] for values in np.broadcast_arrays(luck, *parameters))
    counts[few] = getattr(stats, family).ppf(*given)
    return np.asarray(counts)
