"""The one projection engine: every policy on every trajectory, with shared random numbers."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from offtake.common import progress
from offtake.common.arrays import Array
from offtake.common.cores import spread
from offtake.common.errors import InputError, refuse
from offtake.projections import protocols
from offtake.projections.accumulator import Accumulator
from offtake.projections.dynamics import Dynamics, Shock, Take
from offtake.projections.management import Management, Manager, Monitoring
from offtake.projections.outcomes import labelled
from offtake.projections.policies import HarvestControlRule, Lookup, Policy, control_of
from offtake.projections.population import Role
from offtake.projections.reference_points import ReferencePoints
from offtake.projections.settings import ProjectionSettings

MAX_TRAJECTORY_YEARS = 20_000_000
MAX_TRAJECTORY_POLICIES = 10_000_000
MAX_STEPS = 5_000_000_000
_WORTH_SPREADING = 3_000_000
_CHUNK_CELLS = 16_000
"""Policies x trajectories stepped together: enough to hide Python, few enough to stay in cache."""


type Reward = Callable[[Array, Array], Array]
"""A year's reward, from its abundance and its harvest. Its mean becomes a metric."""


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


class Engine:
    """One population's dynamics and random numbers, on which any policies can be tried."""

    def __init__(
        self,
        dynamics: Dynamics,
        settings: ProjectionSettings,
        seed: int | Sequence[int],
        group: str = "",
        world: str = Role.LONG_RUN.value,
        points: ReferencePoints | None = None,
        monitoring: Monitoring | None = None,
    ) -> None:
        check_size(settings, 1)
        self.dynamics, self._settings, self._names = dynamics, settings, (group, world)
        self._count = dynamics.start().shape[-1]
        process_seed, *management_seeds = np.random.SeedSequence(seed).spawn(3)
        self._shocks = dynamics.shocks(np.random.default_rng(process_seed), settings.years)
        self._management = Management(settings, self._count, management_seeds, monitoring)
        self._points = points or ReferencePoints.from_today(settings)

    def project(
        self,
        policies: Sequence[Policy],
        *,
        paths: bool = True,
        rewards: Mapping[str, Reward] | None = None,
        chunk: int | None = None,
    ) -> xr.Dataset:
        """The outcomes that `outcomes.py` describes. `paths` are the yearly quantiles."""
        dynamics, years = self.dynamics, self._settings.years
        check_size(self._settings, len(policies))
        refuse(
            f"Policy '{policy.label}' sets a {policy.control}, and this model takes only: "
            f"{', '.join(dynamics.controls)}. Choose another kind of policy."
            for policy in policies
            if policy.control not in dynamics.controls
        )

        def run(rows: list[int]) -> dict[str, Array]:
            return self._run([policies[row] for row in rows], paths, rewards or {})

        chunks = list(_chunks(policies, chunk or max(1, _CHUNK_CELLS // self._count)))
        large = self._count * years * len(policies) > _WORTH_SPREADING
        books = []
        with progress.bar("Projecting", len(chunks)) as update:
            for book in spread(run, chunks, large and can_fork(policies)):
                books.append(book)
                update(len(books))

        order = np.argsort([row for rows in chunks for row in rows])
        joined = {name: np.concatenate([book[name] for book in books])[order] for name in books[0]}
        if not np.isfinite(joined["mean_abundance"]).all():
            raise InputError(
                "[projection]: the population grew past any number. Project fewer years, "
                "or check the rates."
            )
        labels, span = [p.label for p in policies], dynamics.first_year + np.arange(years + 1)
        return labelled(joined, *self._names, labels, protocols.parts_of(dynamics), span)

    def first_season(self, policy: Policy) -> tuple[Array, Array]:
        """What it sets this year, and what that takes, on each trajectory."""
        run = self._begun([policy])
        take = run.season()
        return run.manager.decided[0], take.harvest[0]

    def paths(self, policies: Sequence[Policy], most_growth: float) -> tuple[Array, Array]:
        """Each year's abundance and harvest, shaped (years, policies, trajectories).

        Numbers that grow by over `most_growth` are held there, so that none overflows.
        """
        run, numbers, harvests = self._begun(policies), [], []
        most = most_growth * run.state.max()
        for _ in range(self._settings.years):
            numbers.append(run.abundances[0])
            take = run.season()
            harvests.append(take.harvest)
            run.advance(take, most)
        return np.array(numbers), np.array(harvests)

    def _begun(self, policies: Sequence[Policy]) -> "_Run":
        dynamics = protocols.under(self.dynamics, policies)
        manager = Manager(self._management, policies, dynamics)
        return _Run(dynamics, manager, _start(dynamics, policies), self._shocks)

    def _run(
        self, policies: Sequence[Policy], paths: bool, rewards: Mapping[str, Reward]
    ) -> dict[str, Array]:
        """Totals are kept as the years go by, so no path is ever stored."""
        run = self._begun(policies)
        dynamics = run.dynamics
        levels = self._points.levels(run.abundances, protocols.parts_of(dynamics), dynamics.scale)
        accumulator = Accumulator(run.abundances, levels, self._settings, paths)
        followed = dynamics.followed if isinstance(dynamics, protocols.FollowsValues) else _nothing
        tallied = dynamics.tallies if isinstance(dynamics, protocols.Tallies) else _nothing
        accumulator.follow(followed, run.state)
        for _ in range(self._settings.years):
            take = run.season()
            tallies = tallied(run.state, take, run.shock)
            for name, reward in rewards.items():
                tallies[name] = reward(run.abundances[0], take.harvest)
            run.advance(take)
            accumulator.add(run.abundances, run.manager.decided, take, tallies)
            accumulator.follow(followed, run.state)
        return accumulator.close()


class _Run:
    """Each year, for every policy and trajectory at once:

    the season opens -> the manager decides -> the harvest is taken -> the year passes
    """

    def __init__(self, dynamics: Dynamics, manager: Manager, state: Array, shocks: Shock) -> None:
        self.dynamics, self.manager, self._shocks, self._step = dynamics, manager, shocks, 0
        self.state = state  # (classes..., policies, trajectories)
        self.abundances, self._open = abundances(dynamics, state), _opening(dynamics)

    def season(self) -> Take:
        self.shock = shock = {name: values[self._step] for name, values in self._shocks.items()}
        self.state, signals = self._open(self.state, shock)
        stock = self.dynamics.harvestable(self.state, shock)
        control, amount = self.manager.decide(self._step, self.abundances[0], stock, signals)
        return self.dynamics.take(self.state, control, amount, shock, stock)

    def advance(self, take: Take, most: float | None = None) -> None:
        state = self.dynamics.advance(self.state, take.effort, self.shock)
        self.state = state if most is None else np.minimum(state, most)
        self.abundances, self._step = abundances(self.dynamics, self.state), self._step + 1


def _nothing(*given: Any) -> dict[str, Array]:
    return {}


def _start(dynamics: Dynamics, policies: Sequence[Policy]) -> Array:
    if isinstance(dynamics, protocols.BurnsIn):
        return dynamics.start_under(policies)
    return np.repeat(dynamics.start()[..., None, :], len(policies), axis=-2)


def _opening(dynamics: Dynamics) -> Callable[[Array, Shock], tuple[Array, dict[str, Array]]]:
    """From the state at the census to that when the season opens, and what a manager then sees."""
    early = dynamics.census_signals if isinstance(dynamics, protocols.SignalsAtCensus) else _nothing
    step = dynamics.before_harvest if isinstance(dynamics, protocols.StepsToSeason) else None
    late = dynamics.signals if isinstance(dynamics, protocols.Signals) else _nothing

    def opened(state: Array, shock: Shock) -> tuple[Array, dict[str, Array]]:
        signals = early(state)
        if dynamics.scale is not None:
            signals["scale"] = np.broadcast_to(dynamics.scale, state.shape[-2:])
        state = step(state, shock) if step else state
        return state, signals | late(state, shock)

    return opened


def project(
    dynamics: Dynamics,
    policies: Sequence[Policy],
    settings: ProjectionSettings,
    seed: int | Sequence[int],
    *,
    world: str = Role.LONG_RUN.value,
    **options: Any,
) -> xr.Dataset:
    """One projection, where the random numbers are not wanted again."""
    return Engine(dynamics, settings, seed, world=world).project(policies, **options)


def can_fork(policies: Sequence[Policy]) -> bool:
    """A user's function may keep notes of its own, which another process would lose."""
    return all(isinstance(policy, HarvestControlRule | Lookup) for policy in policies)


def abundances(dynamics: Dynamics, state: Array) -> Array:
    """The total and then each part, shaped (1 + parts, policies, trajectories)."""
    total = dynamics.abundance(state)
    if not (isinstance(dynamics, protocols.HasParts) and dynamics.parts):
        return total[None]
    return np.stack([total, *dynamics.part_abundances(state)])


def _chunks(policies: Sequence[Policy], size: int) -> Iterator[list[int]]:
    by_control = defaultdict(list)
    for row, policy in enumerate(policies):
        by_control[control_of(policy)].append(row)
    for rows in by_control.values():
        yield from (rows[at : at + size] for at in range(0, len(rows), size))
