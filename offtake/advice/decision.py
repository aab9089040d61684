"""What advice consists of: numbers and flags. Reports read these, and nothing here computes."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from offtake.common.arrays import Array
from offtake.projections.metrics import Row, by_policy
from offtake.projections.outcomes import policies_of
from offtake.projections.policies import Policy
from offtake.projections.settings import Objective, RuleSearch

OPTIMAL, RECORDED = "Optimal policy", "As recorded"


@dataclass(frozen=True)
class Decision:
    """A row of `tables/advice.csv`."""

    group: str
    year: int | None
    scenario: str
    control: str
    amount: float
    harvest: float
    p_decline: float
    p_crash: float
    binding: str = ""
    flags: str = ""


@dataclass(frozen=True)
class Trial:
    """Policies side by side in one world. The first is the baseline."""

    outcomes: xr.Dataset
    metrics: list[Row]

    @property
    def world(self) -> str:
        return str(self.outcomes["world"].item())

    @property
    def policies(self) -> list[str]:
        return policies_of(self.outcomes)

    def values(self, part: str = "") -> pd.DataFrame:
        """A row for each policy, and a column for each metric."""
        return by_policy(self.metrics, part)

    def errors(self, part: str = "") -> pd.DataFrame:
        return by_policy(self.metrics, part, errors=True)


@dataclass(frozen=True)
class Solved:
    """A policy from dynamic programming."""

    objective: Objective
    grid: Array
    table: Array
    """The action at each abundance of the grid."""
    action: float
    """This year's."""
    abundance: Array
    """Draws of this year's."""
    chances: dict[float, float]
    """For each action, the probability that it is the best."""
    long_run_mean: float
    iterations: int
    reason: str
    """Why the solver stopped."""
    objection: str | None
    """Why no advice may be drawn from it, if there is a reason."""
    widened: bool
    steady: bool
    """Whether this year's action stayed the same on a wider grid, if one was needed."""
    above_grid: float
    """The long-run share of years that end above the grid, if enough to matter."""
    weights: list[float]
    """Of the hypotheses."""
    under_each: list[float]
    """This year's action if each hypothesis were known to hold."""
    information: float
    """The gain in the objective from knowing which does."""
    worth: float
    """The objective's value."""


@dataclass(frozen=True)
class Replay:
    """The past under no harvest, then under the recorded one, then under other policies."""

    trial: Trial
    growth: Array
    """Yearly, shaped (policies, trajectories)."""
    due_to_harvest: Array | None
    """The share of the fall that harvest explains, in the draws in which numbers fell."""


@dataclass(frozen=True)
class BestRules:
    """The best long-term rules, scored on draws that the search did not see."""

    options: RuleSearch
    trial: Trial
    rules: dict[str, str]
    """What each policy of the trial does."""
    best: list[tuple[float, float]]
    """The threshold and rate of each winner."""
    tried: pd.DataFrame


@dataclass(frozen=True)
class Appraisal:
    """All that was found for one group."""

    group: str
    settings: Any
    """The model's own kind of `ProjectionSettings`."""
    trials: list[Trial]
    decision: Decision | None
    """None where no advice can be given."""
    recommended: dict[str, str | None]
    """The advised policy by its group in `scenarios.csv`. None where nothing is within limits."""
    rows: list[Row]
    """Of `scenarios.csv`, whose group stands in the place of the part."""
    chosen: str | None = None
    """The policy that is advised. None where not even closure is within the limits."""
    close_call: bool = False
    history: xr.DataArray | None = None
    """Quantiles of past abundance, by year."""
    solved: Solved | None = None
    replay: Replay | None = None
    best_rules: BestRules | None = None
    background: xr.Dataset = field(default_factory=xr.Dataset)
    notes: tuple[str, ...] = ()
    score: str = "mean_harvest"
    own: tuple[Policy, ...] = ()
    """The user's policies."""
