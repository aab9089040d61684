"""Stochastic dynamic programming on arrays. It knows no species and no model.

With transitions P[a, s, s'] and rewards R[a, s], the value of acting optimally solves

    V(s) = max over a of  R[a, s] + discount * sum over s' of P[a, s, s'] V(s')

or, for the average reward, the same with `gain + V(s)` on the left and no discount.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np

from offtake.common.arrays import Array
from offtake.projections.settings import Criterion

_LAZINESS = 0.5
"""Staying put half of the time changes no policy, and stops a periodic chain from cycling."""


@dataclass(frozen=True)
class Solution:
    action_values: Array
    """Shaped (actions, states): act so now, and optimally afterwards."""
    converged: bool
    reason: str
    iterations: int
    gain: float | None = None
    """The reward per step, under the average criterion. Values are then relative."""

    @property
    def values(self) -> Array:
        return np.asarray(self.action_values.max(axis=0))

    @property
    def policy(self) -> Array:
        """The best action in each state. A tie goes to the first."""
        margin = 1e-12 * np.abs(self.action_values).max()
        return np.asarray((self.action_values >= self.values - margin).argmax(axis=0))

    def worth(self, start: Array) -> float:
        """The objective's value from a distribution of states."""
        return float(start @ self.values) if self.gain is None else self.gain


@dataclass(frozen=True)
class Problem:
    transitions: Array
    """Shaped (actions, states, next states)."""
    rewards: Array
    """Shaped (actions, states)."""

    def __post_init__(self) -> None:
        sound = np.allclose(self.transitions.sum(axis=-1), 1) and self.transitions.min() >= 0
        if not (sound and np.isfinite(self.rewards).all()):
            raise ValueError("Transitions must be probabilities, and rewards must be finite.")

    def weighted(self, by_state: Array) -> "Problem":
        """With each state's rewards scaled. A copy spares checking the transitions again."""
        scaled = copy(self)
        object.__setattr__(scaled, "rewards", self.rewards * by_state)
        return scaled

    def following(self, policy: Array) -> "Problem":
        """The problem with no choice left."""
        chosen = policy, np.arange(len(policy))
        return Problem(self.transitions[chosen][None], self.rewards[chosen][None])

    def solve(self, goal: Criterion) -> Solution:
        solvers = {"discounted": _discounted, "finite_horizon": _finite, "average": _average}
        return solvers[goal.criterion](self, goal)


def _discounted(problem: Problem, goal: Criterion) -> Solution:
    """Policy iteration, which ends at the exact optimum."""
    policy = problem.rewards.argmax(axis=0)
    states = np.arange(len(policy))
    for iteration in range(1, goal.max_iterations + 1):
        system = np.eye(len(policy)) - goal.discount * problem.transitions[policy, states]
        values = np.linalg.solve(system, problem.rewards[policy, states])
        choices = problem.rewards + goal.discount * problem.transitions @ values
        if (choices.max(axis=0) - values).max() <= goal.tolerance * np.abs(problem.rewards).max():
            return Solution(choices, True, "no action could be improved", iteration)
        policy = choices.argmax(axis=0)
    return Solution(choices, False, "the policy was still changing at max_iterations", iteration)


def _finite(problem: Problem, goal: Criterion) -> Solution:
    """Backward induction, with nothing to gain after the horizon. It gives the first decision."""
    choices = np.zeros_like(problem.rewards)
    for _ in range(goal.horizon):
        choices = problem.rewards + goal.discount * problem.transitions @ choices.max(axis=0)
    return Solution(choices, True, "the horizon was reached", goal.horizon)


def _average(problem: Problem, goal: Criterion) -> Solution:
    """Relative value iteration. It converges only if the best gain is the same from all states."""
    values = np.zeros(problem.rewards.shape[1])
    for iteration in range(1, goal.max_iterations + 1):
        choices = problem.rewards + problem.transitions @ values
        step = choices.max(axis=0) - values
        gain = float(step.max() + step.min()) / 2
        if np.ptp(step) <= goal.tolerance * np.abs(problem.rewards).max():
            return Solution(
                choices, True, "the gain was the same from every state", iteration, gain
            )
        values += _LAZINESS * (step - step[0])
    reason = f"the gain still differed between states, by {np.ptp(step):.3g}, at max_iterations"
    return Solution(choices, False, reason, iteration, gain)
