"""The best action at each abundance, for any dynamics whose state is one number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from offtake.common.arrays import Array
from offtake.projections.policies import Status
from offtake.projections.population import Hypothesis
from offtake.projections.programming import Problem, Solution
from offtake.projections.settings import Objective

EDGE_LIMIT = 0.01
"""The share of years that may end above the grid before it counts as too small."""
_WIDENINGS = 2
_SETTLING_YEARS = 100


@dataclass(frozen=True)
class Lookup:
    """A policy that takes the action of the nearest abundance in a table."""

    label: str
    control: str
    abundance: Array
    actions: Array
    group: str | None = None

    def at(self, abundance: Array) -> Array:
        edges = (self.abundance[1:] + self.abundance[:-1]) / 2
        return np.asarray(self.actions[np.searchsorted(edges, abundance)])

    def decide(self, status: Status) -> Array:
        return self.at(status.abundance)


def shares(grid: Array, abundance: Array, weights: Array) -> Array:
    """Each row of `abundance` as weights on an even grid: linear, and clipped at its ends."""
    rows, size = len(abundance), len(grid)
    place = np.clip((abundance - grid[0]) / (grid[1] - grid[0]), 0, size - 1)
    below = np.minimum(place.astype(int), size - 2)
    upper = (place - below) * weights
    cells = (below + size * np.arange(rows)[:, None]).ravel()
    total = np.bincount(cells, (weights - upper).ravel(), rows * size)
    return (total + np.bincount(cells + 1, upper.ravel(), rows * size)).reshape(rows, size)


def _discretise(
    world: Hypothesis,
    grid: Array,
    control: str,
    actions: Array,
    reward: Callable[[Array, Array], Array],
) -> tuple[Problem, Array]:
    """The problem on the grid, and the chance of leaving its top."""
    state, dynamics = grid[:, None], world.dynamics
    transitions, rewards, beyond = [], [], []
    for action in actions:
        take = dynamics.take(state, control, action, world.shock)
        following = dynamics.advance(state, take.effort, world.shock)
        transitions.append(shares(grid, following, world.weights))
        beyond.append((following > grid[-1]) @ world.weights)
        harvest = dynamics.take(state, control, action, world.usual).harvest
        rewards.append((reward(state, harvest) * world.weights).sum(axis=-1))
    return Problem(np.array(transitions), np.array(rewards)), np.array(beyond)


@dataclass(frozen=True)
class Optimum:
    """A solved problem, and what follows for a population whose abundance is uncertain."""

    goal: Objective
    grid: Array
    actions: Array
    abundance: Array
    """Draws of today's abundance."""
    weights: list[float]
    problems: list[Problem]
    """One for each hypothesis."""
    problem: Problem
    """Their weighted mean."""
    solution: Solution
    beyond: Array
    widened: bool = False
    steady: bool = True
    """Whether today's action stayed the same on a grid twice as wide, if one was needed."""

    @property
    def start(self) -> Array:
        return shares(self.grid, self.abundance[None], np.array(1 / len(self.abundance)))[0]

    def choice(self, solution: Solution | None = None) -> float:
        """The action with the greatest expected value over today's abundance."""
        return float(
            self.actions[((solution or self.solution).action_values @ self.start).argmax()]
        )

    def chances(self) -> Array:
        """For each action, the probability that it is the best at today's true abundance."""
        values = [np.interp(self.abundance, self.grid, row) for row in self.solution.action_values]
        return np.bincount(np.argmax(values, axis=0), minlength=len(self.actions)) / len(
            self.abundance
        )

    def table(self) -> Array:
        return np.asarray(self.actions[self.solution.policy])

    def long_run(self) -> Array:
        """The distribution of abundance over the second century, since zero absorbs in the end."""
        chain = self.problem.following(self.solution.policy).transitions[0]
        now, total = self.start @ np.linalg.matrix_power(chain, _SETTLING_YEARS), 0
        for _ in range(_SETTLING_YEARS):
            now = now @ chain
            total += now
        return np.asarray(total) / _SETTLING_YEARS

    def long_run_mean(self) -> float:
        return float(self.long_run() @ self.grid)

    def edge(self) -> float:
        """The long-run share of years that end above the grid."""
        return float(self.long_run() @ self.beyond[self.solution.policy, np.arange(len(self.grid))])

    def information(self) -> tuple[float, list[float]]:
        """The gain in value from knowing the true hypothesis, and today's action under each."""
        gain, choices = 0.0, []
        for weight, problem in zip(self.weights, self.problems, strict=True):
            best = problem.solve(self.goal)
            kept = problem.following(self.solution.policy).solve(self.goal)
            gain += weight * (best.worth(self.start) - kept.worth(self.start))
            choices.append(self.choice(best))
        return gain, choices

    def objection(self) -> str | None:
        """Why no advice may be drawn from this solution, if there is a reason."""
        if not self.solution.converged:
            return f"the optimisation did not converge: {self.solution.reason}"
        if self.solution.worth(self.start) <= 0:
            return (
                "the objective scores this population as worth nothing, or less, so it would "
                "favour wiping it out. Set a smaller harvest_unit, or another objective"
            )
        if np.mean(self.abundance > self.grid[-1]) > 0.05:
            return "today's abundance may lie above max_abundance. Raise it"
        if not self.steady:
            return (
                "the population outgrows the grid of abundance, and the answer changes when the "
                "grid is widened. Density dependence is too weak for the optimisation"
            )
        return None


def optimise(
    worlds: Sequence[Hypothesis],
    control: str,
    actions: Array,
    abundance: Array,
    goal: Objective,
    fixed: bool,
) -> Optimum:
    """Solve, widening a grid that the population outgrows unless the user `fixed` it."""

    def solved(widenings: int) -> Optimum:
        top, points = (
            (goal.max_abundance or 0) * 2**widenings,
            (goal.grid_points - 1) * 2**widenings,
        )
        grid = np.linspace(0, top, points + 1)
        # With zero on the grid every policy ends there, and all have an average reward of nothing.
        grid = grid[1:] if goal.criterion == "average" else grid
        parts = [_discretise(world, grid, control, actions, goal.reward) for world in worlds]
        problems, weights = [problem for problem, _ in parts], [world.weight for world in worlds]
        mean = Problem(
            np.average([p.transitions for p in problems], 0, weights),
            np.average([p.rewards for p in problems], 0, weights),
        )
        beyond = np.average([chance for _, chance in parts], 0, weights)
        solution = mean.solve(goal)
        return Optimum(
            goal, grid, actions, abundance, weights, problems, mean, solution, beyond, widenings > 0
        )

    found = solved(0)
    for widenings in range(1, _WIDENINGS + 1):
        if found.edge() <= EDGE_LIMIT:
            break
        wider = solved(widenings)
        steady = wider.choice() == found.choice()
        if fixed:
            return replace(found, steady=steady)
        found = replace(wider, steady=steady or wider.edge() <= EDGE_LIMIT)
    return found
