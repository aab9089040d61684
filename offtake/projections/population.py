"""What a model supplies so that a population can be projected and advised on.

A model says what could happen and what can be set. It never says what is best: see `advice/`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.projections.dynamics import Dynamics, Shock, normal_scores
from offtake.projections.metrics import Row
from offtake.projections.policies import Policy
from offtake.projections.settings import Objective, ProjectionSettings, RuleSearch

LONG_RUN = "long run"
REPLAYS = 1000
"""The most trajectories that replay the past."""
POINTS = 2048
"""How many pairs of a draw and a year's shocks stand for chance in dynamic programming."""


@dataclass(frozen=True)
class Future:
    """One world in which policies are tried."""

    dynamics: Callable[[int], Dynamics]
    """Takes the number of trajectories."""
    name: str = LONG_RUN
    is_group: bool = False
    """Whether it has a group of its own in `scenarios.csv`, as a declared scenario has."""


@dataclass(frozen=True)
class Hypothesis:
    """One hypothesis about the dynamics, with a year's shocks as weighted points."""

    weight: float
    dynamics: Dynamics
    shock: Shock
    usual: Shock
    """The shocks at their means, at which the reward is taken."""
    weights: Array


def sole_hypothesis(dynamics: Dynamics, shocks: int) -> Hypothesis:
    """`dynamics` has `POINTS` trajectories, and meets this many normal shocks a year."""
    scores = normal_scores(shocks, POINTS)
    chance, usual = dynamics.shocks_at(scores), dynamics.shocks_at(0 * scores)
    return Hypothesis(1.0, dynamics, chance, usual, np.full(POINTS, 1 / POINTS))


@dataclass(frozen=True)
class Programme:
    """A problem for dynamic programming, where the state is one number."""

    control: str
    actions: Array
    hypotheses: Sequence[Hypothesis]
    abundance: Array
    """Draws of today's."""
    on_record: tuple[float, float]
    """The lowest and highest abundance, which scale the objective."""
    objective: Objective


@dataclass(frozen=True)
class Past:
    """The fitted history, to be replayed under other policies."""

    dynamics: Dynamics
    """Its shocks are the fitted good and bad years."""
    rates: Array
    """The estimated harvest rates, shaped (years, trajectories)."""
    replays: Callable[[Policy], bool]
    """Whether a policy is to be replayed, beside no harvest and the recorded one."""


@dataclass(frozen=True)
class LongTerm:
    """The world in which long-term control rules are sought."""

    dynamics: Callable[[xr.Dataset, int], Dynamics]
    """Takes some of the draws, and the number of trajectories."""
    draws: xr.Dataset
    options: RuleSearch


@dataclass(frozen=True)
class Population:
    """One group that gets advice of its own."""

    name: str
    settings: ProjectionSettings
    futures: Sequence[Future]
    standard: Sequence[Policy]
    """Tried unless the user's list replaces them."""
    own: Sequence[Policy]
    """The user's policies, as the dynamics take them."""
    score: str = "mean_harvest"
    """The metric that advice makes as large as the limits allow."""
    history: xr.DataArray | None = None
    """Draws of the projected abundance in past years."""
    programme: Programme | None = None
    past: Past | None = None
    long_term: LongTerm | None = None
    background: xr.Dataset = field(default_factory=xr.Dataset)
    """Numbers worked out on the way, which the model's report shows."""
    notes: Sequence[str] = ()
    rows: Sequence[Row] = ()
    """Of `scenarios.csv`, for what is exact and needs no projection."""
    advised: bool = True
    baseline: bool = True


@dataclass(frozen=True)
class TakeCase:
    """A harvest beside the most that may be taken, with no time in it. Arrays are of draws."""

    name: str
    method: str
    harvest: Array
    limit: Array
    risk: float
    """The highest chance allowed that the harvest is over the limit."""
    settings: ProjectionSettings
