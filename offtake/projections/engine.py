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
from offtake.projections.dynamics import Dynamics, resumed
from offtake.projections.management import Management, Monitoring, Regime
from offtake.projections.outcomes import labelled
from offtake.projections.packages import Packages
from offtake.projections.policies import HarvestControlRule, Lookup, Policy, control_of
from offtake.projections.population import Role
from offtake.projections.reference_points import ReferencePoints
from offtake.projections.run import Run, Stage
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
        regime: Regime | None = None,
    ) -> None:
        check_size(settings, 1)
        self.regime = regime = regime or Regime()
        self._settings, self._names, lead = settings, (group, world), len(regime.already_set)
        self._count = count = dynamics.start().shape[-1]
        process, seeing, doing, surveying = np.random.SeedSequence(seed).spawn(4)
        shocks = dynamics.shocks(np.random.default_rng(process), lead + settings.years)
        for season in regime.already_set:
            dynamics = resumed(dynamics, dynamics.first_year + 1, {season.control: season.amount})
        self.dynamics = dynamics
        """Its first year is the first whose season is to be set."""
        self._points = points or ReferencePoints.from_today(settings)
        management = Management(settings, count, [seeing, doing], monitoring)
        scores = _Scores(np.random.default_rng(surveying), (lead + settings.years + 1, count))
        self._stage = Stage(dynamics, shocks, management, regime, self._points, scores)

    def project(
        self,
        policies: Sequence[Policy],
        *,
        paths: bool = True,
        rewards: Mapping[str, Reward] | None = None,
        chunk: int | None = None,
        opening: Sequence[Policy] = (),
    ) -> xr.Dataset:
        """The outcomes that `outcomes.py` describes. `paths` are the yearly quantiles.

        Each of `opening` stands in for its policy in the first season. They set one control.
        """
        dynamics, years = self.dynamics, self._settings.years
        check_size(self._settings, len(policies))

        def run(rows: list[int]) -> dict[str, Array]:
            first = [opening[row] for row in rows] if opening else ()
            return self._run(self.begun([policies[row] for row in rows], first), paths, rewards)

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

    def first_season(self, policy: Policy, is_capped: bool = True) -> tuple[Array, Array]:
        """What it sets this year, and what that takes, on each trajectory."""
        run = self.begun([policy], () if is_capped else [policy])
        take = run.season()
        return run.manager.decided[0], take.harvest[0]

    def paths(self, policies: Sequence[Policy], most_growth: float) -> tuple[Array, Array]:
        """Each year's abundance and harvest, shaped (years, policies, trajectories).

        Numbers that grow by over `most_growth` are held there, so that none overflows.
        """
        run, numbers, harvests = self.begun(policies), [], []
        most = most_growth * run.state.max()
        for _ in range(self._settings.years):
            numbers.append(run.abundances[0])
            take = run.season()
            harvests.append(take.harvest)
            run.advance(take, most)
        return np.array(numbers), np.array(harvests)

    def years(self, policies: Sequence[Policy], count: int) -> Iterator[Run]:
        """The run after each of this many seasons."""
        run = self.begun(policies)
        for _ in range(min(count, self._settings.years)):
            run.advance(run.season())
            yield run

    def begun(self, policies: Sequence[Policy], opening: Sequence[Policy] = ()) -> Run:
        controls = self.dynamics.controls
        refuse(
            f"Policy '{policy.label}' sets a {control}, and this model takes only: "
            f"{', '.join(controls)}. Choose another kind of policy."
            for policy in policies
            for control in _controls(policy)
            if control not in controls
        )
        return Run(self._stage, policies, opening)

    def _run(self, run: Run, paths: bool, rewards: Mapping[str, Reward] | None) -> dict[str, Array]:
        """Totals are kept as the years go by, so no path is ever stored."""
        dynamics, points = run.dynamics, self._points
        levels = points.levels(run.abundances, protocols.parts_of(dynamics), dynamics.scale)
        book = Accumulator(run.abundances, run.measure, points, levels, self._settings, paths)
        followed = dynamics.followed if isinstance(dynamics, protocols.FollowsValues) else _nothing
        tallied = dynamics.tallies if isinstance(dynamics, protocols.Tallies) else _nothing
        book.follow(followed, run.state)
        for _ in range(self._settings.years):
            take = run.season()
            tallies = tallied(run.state, take, run.shock)
            for name, reward in (rewards or {}).items():
                tallies[name] = reward(run.abundances[0], take.harvest)
            run.advance(take)
            book.add(run.abundances, run.measure, run.manager.decided, take, tallies)
            book.follow(followed, run.state)
        return book.close()


class _Scores(dict[int, Array]):
    """Standard normal numbers by number, drawn only if they are asked for, and in any order."""

    def __init__(self, rng: np.random.Generator, shape: tuple[int, int]) -> None:
        self._seed, self._shape = int(rng.integers(2**63)), shape

    def __missing__(self, number: int) -> Array:
        rng = np.random.default_rng([self._seed, number])
        return self.setdefault(number, rng.standard_normal(self._shape))


def _controls(policy: Policy) -> set[str]:
    if isinstance(policy, Packages):
        return {package.control for package in policy.packages}
    return {policy.control}


def _nothing(*given: Any) -> dict[str, Array]:
    return {}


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


def _chunks(policies: Sequence[Policy], size: int) -> Iterator[list[int]]:
    by_control = defaultdict(list)
    for row, policy in enumerate(policies):
        by_control[control_of(policy)].append(row)
    for rows in by_control.values():
        yield from (rows[at : at + size] for at in range(0, len(rows), size))
