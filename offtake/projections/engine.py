"""The one projection engine: every policy on every trajectory, with shared random numbers."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from offtake import progress
from offtake.arrays import QUANTILES, Array
from offtake.cores import spread
from offtake.errors import InputError, refuse
from offtake.projections.dynamics import Dynamics, Take
from offtake.projections.management import Management, Manager
from offtake.projections.policies import Custom, Policy
from offtake.projections.settings import ProjectionSettings

MAX_TRAJECTORY_YEARS = 20_000_000
MAX_TRAJECTORY_POLICIES = 10_000_000
MAX_STEPS = 5_000_000_000
_WORTH_SPREADING = 3_000_000
_CHUNK_CELLS = 16_000
"""Policies x trajectories stepped together: enough to hide Python, few enough to stay in cache."""


@dataclass(frozen=True)
class Outcomes:
    """What became of each trajectory under each policy."""

    policies: tuple[str, ...]
    parts: tuple[str, ...]
    first_year: int
    years: int
    population: dict[str, Array]
    """start, final, mean and crashed, shaped (policies, 1 + parts, trajectories)."""
    yearly: dict[str, Array]
    """Means over the years, shaped (policies, trajectories)."""
    paths: dict[str, Array]
    """Quantiles of abundance and harvest, shaped (policies, years, quantiles), if asked for."""


def check_size(settings: ProjectionSettings, policies: int) -> None:
    """Refuse a projection that is too large, before anything is allocated."""
    count, years = settings.trajectories, settings.years
    sizes = {
        "trajectories x years": (count * years, MAX_TRAJECTORY_YEARS),
        "trajectories x policies": (count * policies, MAX_TRAJECTORY_POLICIES),
        "trajectories x years x policies": (count * years * policies, MAX_STEPS),
    }
    refuse(
        f"[projection]: {name} is {size:,}, over the limit of {limit:,}. Ask for fewer."
        for name, (size, limit) in sizes.items()
        if size > limit
    )
    if settings.crash_years > years:
        raise InputError("[projection]: crash_years is above years, so no crash could be seen.")


def project(
    dynamics: Dynamics,
    policies: Sequence[Policy],
    settings: ProjectionSettings,
    seed: int | Sequence[int],
    *,
    paths: bool = True,
    utility: Callable[[Array], Array] | None = None,
    chunk: int | None = None,
) -> Outcomes:
    """Project `settings.years` ahead. Metrics are accumulated, so no path is ever stored."""
    check_size(settings, len(policies))
    refuse(
        f"Policy '{policy.label}' sets a {policy.control}, and this model takes only: "
        f"{', '.join(dynamics.controls)}. Choose another kind of policy."
        for policy in policies
        if policy.control not in dynamics.controls
    )
    start = dynamics.start()
    count = start.shape[-1]
    process_seed, *management_seeds = np.random.SeedSequence(seed).spawn(3)
    shocks = dynamics.shocks(np.random.default_rng(process_seed), settings.years)
    management = Management(settings, count, management_seeds)

    def run(chosen: list[int]) -> tuple[dict[str, Array], ...]:
        manager = Manager(management, [policies[i] for i in chosen], dynamics.first_year)
        state = np.repeat(start[..., None, :], len(chosen), axis=-2)
        ledger = _Ledger(_abundances(dynamics, state), settings, paths)
        for step in range(settings.years):
            shock = {name: values[step] for name, values in shocks.items()}
            state = dynamics.before_harvest(state, shock)
            stock, signals = dynamics.harvestable(state, shock), dynamics.signals(state, shock)
            control, amount = manager.decide(step, ledger.abundance[0], stock, signals)
            take = dynamics.take(state, control, amount, shock, stock)
            tallies = dynamics.tallies(state, take, shock)
            if utility:
                tallies["utility"] = utility(take.harvest)
            state = dynamics.advance(state, take.effort, shock)
            ledger.add(_abundances(dynamics, state), take, amount == 0, tallies)
        return ledger.close()

    chunks = list(_chunks(policies, chunk or max(1, _CHUNK_CELLS // count)))
    # A user's function may keep notes of its own, which another process would lose.
    large = count * settings.years * len(policies) > _WORTH_SPREADING
    large &= not any(isinstance(policy, Custom) for policy in policies)
    rows, ledgers = [row for chosen in chunks for row in chosen], []
    with progress.bar("Projecting", len(chunks)) as update:
        for ledger in spread(run, chunks, large):
            ledgers.append(ledger)
            update(len(ledgers))

    order = np.argsort(rows)
    population, yearly, quantiles = (
        {name: np.concatenate([book[name] for book in books])[order] for name in books[0]}
        for books in zip(*ledgers, strict=True)
    )
    if not np.isfinite(population["mean"]).all():
        raise InputError(
            "[projection]: the population grew past any number. Project fewer years, "
            "or check the rates."
        )
    labels = tuple(policy.label for policy in policies)
    return Outcomes(
        labels, dynamics.parts, dynamics.first_year, settings.years, population, yearly, quantiles
    )


def _chunks(policies: Sequence[Policy], size: int) -> Iterator[list[int]]:
    by_control = defaultdict(list)
    for row, policy in enumerate(policies):
        by_control[policy.control].append(row)
    for rows in by_control.values():
        yield from (rows[at : at + size] for at in range(0, len(rows), size))


def _abundances(dynamics: Dynamics, state: Array) -> Array:
    total = dynamics.abundance(state)
    return np.stack([total, *dynamics.part_abundances(state)]) if dynamics.parts else total[None]


class _Ledger:
    """Running totals for one chunk of policies."""

    def __init__(self, start: Array, settings: ProjectionSettings, paths: bool) -> None:
        self.abundance = self._start = start
        self._settings = settings
        self._floor = settings.crash_fraction * start
        if settings.crash_abundance is not None:
            # A number is for the whole population. Its parts keep the fraction.
            self._floor[0] = settings.crash_abundance
        self._years_below = np.zeros(start.shape, dtype=np.int16)
        self._crashed = np.zeros(start.shape, dtype=bool)
        self._total = np.zeros(start.shape)
        self._sums: dict[str, Array] = defaultdict(lambda: np.zeros(start.shape[1:]))
        self._sums |= {name: np.zeros(start.shape[1:]) for name in ("shortfall", "capped")}
        self._paths: dict[str, list[Array]] = {"abundance": [], "harvest": []} if paths else {}
        self._ranks = np.round(np.array(QUANTILES) * (start.shape[-1] - 1)).astype(int)
        self._trace(abundance=start[0])

    def _trace(self, **values: Array) -> None:
        for name, value in values.items() if self._paths else ():
            self._paths[name].append(np.sort(value)[:, self._ranks])

    def add(self, abundance: Array, take: Take, closed: Array, tallies: dict[str, Array]) -> None:
        self.abundance = abundance
        self._total += abundance
        below = abundance < self._floor
        if self._settings.crash_years > 1:
            self._years_below += 1
            self._years_below *= below
            below = self._years_below >= self._settings.crash_years
        self._crashed |= below
        values = {"harvest": take.harvest, "harvest_squared": take.harvest**2, "closed": closed}
        if take.shortfall.any():
            values |= {"shortfall": take.shortfall, "capped": take.shortfall > 0}
        for name, value in (values | tallies).items():
            self._sums[name] += value
        self._trace(abundance=abundance[0], harvest=take.harvest)

    def close(self) -> tuple[dict[str, Array], ...]:
        years = self._settings.years
        population = {
            "start": self._start,
            "final": self.abundance,
            "mean": self._total / years,
            "crashed": self._crashed,
        }
        return (
            {name: values.swapaxes(0, 1) for name, values in population.items()},
            {name: total / years for name, total in self._sums.items()},
            {name: np.stack(steps, axis=1) for name, steps in self._paths.items()},
        )
