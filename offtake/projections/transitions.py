"""A modeller's own yearly transition, in the engine."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from offtake.common.arrays import Array
from offtake.common.errors import InputError, suggest
from offtake.projections import protocols
from offtake.projections.dynamics import Dynamics, Shock

type Draws = Mapping[str, Array]
_TRIED_RATE = 0.5


@dataclass(frozen=True)
class Transition:
    """One year of a population of your own, for `project`.

    Every array has the trajectory as its last axis. `draws` holds each variable of the fit, and
    `draws["year"]` the calendar year. Numbers are shaped (trajectories,), or else
    (classes, trajectories).

    Attributes
    ----------
    step : callable
        `step(numbers, rate, draws, rng)` gives next year's numbers, after a harvest of the share
        `rate` of the harvestable. Take all random numbers from `rng`.
    start : callable
        `start(draws)` gives the numbers in `year`, before its harvest.
    year : int
        The year of the first harvest to be set.
    harvestable : callable, optional
        `harvestable(numbers, draws, rng)` gives the number that a rate is a share of. By default
        it is all. Its `rng` starts where that of `step` does, so the two can share a year's luck.
    parts : dict, optional
        By name, the places of classes, such as the breeders, for which the limits must hold too.
    history : str, optional
        A variable of past total numbers, whose last value is that of `year`.
    max_rate : float
        The highest rate that can be taken.
    unit : str
        The report's word for the unit.

    Examples
    --------
    >>> import numpy as np
    >>> import offtake
    >>> growth = np.random.default_rng(1).normal(1.05, 0.01, (4, 1000))
    >>> fit = offtake.import_draws({"growth": growth}, simulated=True)
    >>> year = offtake.Transition(
    ...     lambda n, rate, draws, rng: n * (1 - rate) * draws["growth"], lambda draws: 500, 2025
    ... )
    >>> round(offtake.project(fit, transition=year).decisions["amount"].item(), 2)
    0.05
    """

    step: Callable[[Array, Array, Draws, np.random.Generator], Any]
    start: Callable[[Draws], Any]
    year: int
    harvestable: Callable[[Array, Draws, np.random.Generator], Any] | None = None
    parts: Mapping[str, Sequence[int]] = field(default_factory=dict)
    history: str | None = None
    max_rate: float = 0.9
    unit: str = "individuals"


class _Named(Mapping[str, Array]):
    """Draws that cannot be changed, and that name the nearest to a variable that they lack."""

    def __init__(self, draws: Mapping[str, Array]) -> None:
        self._draws = draws

    def __getitem__(self, name: str) -> Array:
        if name not in self._draws:
            raise InputError(f"Transition: there is no '{name}'. {suggest(name, self._draws)}")
        view = np.asarray(self._draws[name]).view()
        view.flags.writeable = False
        return view

    def __contains__(self, name: object) -> bool:
        return name in self._draws

    def __iter__(self) -> Iterator[str]:
        return iter(self._draws)

    def __len__(self) -> int:
        return len(self._draws)


class Stepped(Dynamics, protocols.HasParts):
    """Each policy is stepped by itself from one seed a year, so that all meet the same luck."""

    def __init__(
        self, own: Transition, draws: Mapping[str, Array], count: int, runs_on: bool = True
    ) -> None:
        """Unless the calendar `runs_on`, every year is the first: a step may know of no more."""
        if not 0 < own.max_rate <= 1:
            raise InputError("Transition, max_rate: give a share, above 0 and at most 1.")
        self._own, self._draws, self._runs_on = own, draws, runs_on
        self.first_year, self.max_rate, self.parts = own.year, own.max_rate, tuple(own.parts)
        start = own.start(self._given(own.year))
        if isinstance(start, list | tuple):
            start = np.broadcast_arrays(*start, np.zeros(count))[:-1]
        start = np.asarray(start if np.ndim(start) else np.full(count, start))
        self._shape = (*start.shape[:-1][:1], count)
        self._start = _numbers(start, self._shape, "start").reshape(-1, count)
        for name, places in own.parts.items():
            if not places or not set(places) <= set(range(len(self._start))):
                raise InputError(
                    f"Transition, parts, {name}: list places from 0 to {len(self._start) - 1}."
                )

    def _given(self, year: int) -> Draws:
        return _Named({"year": np.asarray(year), **self._draws})

    def start(self) -> Array:
        return self._start

    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        calendar = self.first_year + self._runs_on * np.arange(years)
        return {"seed": rng.integers(2**63, size=years), "year": calendar}

    def abundance(self, state: Array) -> Array:
        return np.asarray(state.sum(axis=0))

    def part_abundances(self, state: Array) -> list[Array]:
        return [state[list(places)].sum(axis=0) for places in self._own.parts.values()]

    def _call(
        self, function: Callable[..., Any], numbers: Array, shock: Shock, *rate: Array
    ) -> Any:
        draws, rng = self._given(int(shock["year"])), np.random.default_rng(int(shock["seed"]))
        return function(numbers.reshape(self._shape).copy(), *rate, draws, rng)

    def harvestable(self, state: Array, shock: Shock) -> Array:
        if (function := self._own.harvestable) is None:
            return self.abundance(state)
        each = (self._call(function, numbers, shock) for numbers in state.swapaxes(0, 1))
        return np.stack([_numbers(found, self._shape[-1:], "harvestable") for found in each])

    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        rates = np.broadcast_to(effort, state.shape[1:])
        following = [
            _numbers(self._call(self._own.step, numbers, shock, rate.copy()), self._shape, "step")
            for numbers, rate in zip(state.swapaxes(0, 1), rates, strict=True)
        ]
        return np.stack([each.reshape(self._start.shape) for each in following], axis=1)

    @property
    def _any_luck(self) -> Shock:
        return {"seed": np.array(0), "year": np.array(self.first_year)}

    def first_harvestable(self) -> Array:
        return self.harvestable(self._start[:, None], self._any_luck)

    def check(self) -> None:
        """Refuse what would give plausible and wrong advice."""
        state, rate = self._start[:, None], np.array(min(_TRIED_RATE, self.max_rate))
        spared, again, hunted = (self.advance(state, x * rate, self._any_luck) for x in (0, 0, 1))
        if not np.array_equal(spared, again):
            raise InputError("Transition, step: it gave two answers. Draw only from its rng.")
        if not hunted.sum() < spared.sum():
            raise InputError("Transition, step: a harvest leaves no fewer animals. Use its rate.")


def _numbers(given: Any, shape: tuple[int, ...], name: str) -> Array:
    try:
        found = np.asarray(given, float)
    except (TypeError, ValueError):
        found = np.zeros(0)
    if found.shape != shape:
        raise InputError(
            f"Transition, {name}: it must give an array shaped {shape}, with the trajectory last."
        )
    if not (np.isfinite(found) & (found >= 0)).all():
        raise InputError(f"Transition, {name}: it gave numbers below 0, or not finite. Bound them.")
    return found
