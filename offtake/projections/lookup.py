"""The best action at each abundance, for any dynamics whose state is one number.

Abundance is put on an even grid. Next year's is shared between the two points on either side of
it, which gives the transitions P[action, state, next state] that `sdp.py` solves.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from offtake.common.arrays import Array
from offtake.projections.population import POINTS_A_DRAW, Hypothesis, SdpProblem
from offtake.projections.sdp import Problem, Solution
from offtake.projections.settings import Objective

EDGE_LIMIT = 0.01
"""The share of years that may end above the grid before it counts as too small."""
_WIDENINGS = 2
_SETTLING_YEARS = 100


def shares(grid: Array, abundance: Array, weights: Array) -> Array:
    """Each row of `abundance` as weights on an even grid: linear, and clipped at its ends."""
    rows, size = len(abundance), len(grid)
    place = np.clip((abundance - grid[0]) / (grid[1] - grid[0]), 0, size - 1)
    below = np.minimum(place.astype(int), size - 2)
    upper = (place - below) * weights
    cells = (below + size * np.arange(rows)[:, None]).ravel()
    total = np.bincount(cells, (weights - upper).ravel(), rows * size)
    return (total + np.bincount(cells + 1, upper.ravel(), rows * size)).reshape(rows, size)


def _years(
    world: Hypothesis, grid: Array, control: str, actions: Array
) -> Iterator[tuple[Array, Array]]:
    """For each action, next year's abundance and this year's harvest, shaped (states, points)."""
    dynamics = world.dynamics
    scale = 1.0 if dynamics.scale is None else dynamics.scale
    state = grid[:, None] / scale
    stock, usual = (dynamics.harvestable(state, each) for each in (world.shock, world.usual))
    for action in actions:
        amount = np.asarray(action * scale if control == "rate" else action)
        take = dynamics.take(state, control, amount, world.shock, stock)
        following = dynamics.advance(state, take.effort, world.shock) * scale
        harvest = dynamics.take(state, control, amount, world.usual, usual).harvest
        # Either way the harvest is then in apparent animals, and so alike for all scales.
        yield following, harvest if control == "rate" else harvest * scale


def _discretise(
    world: Hypothesis, grid: Array, control: str, actions: Array, objective: Objective
) -> tuple[Problem, Array]:
    """The problem before abundance weights its rewards, and the chance of leaving the grid."""
    transitions, rewards, beyond = [], [], []
    for following, harvest in _years(world, grid, control, actions):
        transitions.append(shares(grid, following, world.weights))
        beyond.append((following > grid[-1]) @ world.weights)
        rewards.append((objective.worth(harvest) * world.weights).sum(axis=-1))
    return Problem(np.array(transitions), np.array(rewards)), np.array(beyond)


def single_problems(sdp_problem: SdpProblem, grid: Array, objective: Objective) -> list[Problem]:
    """One for each of some draws, as if that draw were known to be the truth."""
    world, transitions, rewards = sdp_problem.single_draws, [], []
    for following, harvest in _years(world, grid, sdp_problem.control, sdp_problem.actions):
        by_draw = shares(grid, following.reshape(-1, POINTS_A_DRAW), np.array(1 / POINTS_A_DRAW))
        transitions.append(by_draw.reshape(len(grid), -1, len(grid)))  # (states, draws, next)
        worth = np.broadcast_to(objective.worth(harvest), following.shape)
        rewards.append(worth.reshape(len(grid), -1, POINTS_A_DRAW).mean(axis=-1))
    chances, worths = np.array(transitions), np.array(rewards) * objective.weight(grid)[:, None]
    return [Problem(chances[:, :, draw], worths[..., draw]) for draw in range(worths.shape[-1])]


@dataclass(frozen=True)
class Optimum:
    """A problem on a grid, and its solution."""

    objective: Objective
    grid: Array
    actions: Array
    abundance: Array
    """Draws of today's abundance."""
    weights: list[float]
    problems: list[Problem]
    """One for each hypothesis, before abundance weights the rewards."""
    beyond: Array
    """The chance of ending a year above the grid, by action and state."""
    widened: bool = False
    steady: bool = True
    """Whether today's action stayed the same on a grid twice as wide, if one was needed."""

    @cached_property
    def _mean(self) -> Problem:
        return Problem(
            np.average([each.transitions for each in self.problems], 0, self.weights),
            np.average([each.rewards for each in self.problems], 0, self.weights),
        )

    def problem(self, goal: float | None = None) -> Problem:
        """Over all hypotheses, with the objective's own goal or another."""
        return self._mean.weighted(self.objective.weight(self.grid, goal))

    @cached_property
    def solution(self) -> Solution:
        return self.problem().solve(self.objective)

    @cached_property
    def start(self) -> Array:
        return shares(self.grid, self.abundance[None], np.array(1 / len(self.abundance)))[0]

    def best_today(self, solution: Solution) -> float:
        """The action with the greatest expected value over today's abundance."""
        return float(self.actions[(solution.action_values @ self.start).argmax()])

    def long_run(self, policy: Array) -> Array:
        """The distribution of abundance over the second century, since zero absorbs in the end."""
        chain = self._mean.following(policy).transitions[0]
        now, total = self.start @ np.linalg.matrix_power(chain, _SETTLING_YEARS), 0
        for _ in range(_SETTLING_YEARS):
            now = now @ chain
            total += now
        return np.asarray(total) / _SETTLING_YEARS

    @cached_property
    def edge(self) -> float:
        """The long-run share of years that end above the grid."""
        policy = self.solution.policy
        return float(self.long_run(policy) @ self.beyond[policy, np.arange(len(self.grid))])

    def information(self) -> tuple[float, list[float]]:
        """The gain in value from knowing the true hypothesis, and today's action under each."""
        gain, choices = 0.0, []
        for weight, each in zip(self.weights, self.problems, strict=True):
            problem = each.weighted(self.objective.weight(self.grid))
            best = problem.solve(self.objective)
            kept = problem.following(self.solution.policy).solve(self.objective)
            gain += weight * (best.worth(self.start) - kept.worth(self.start))
            choices.append(self.best_today(best))
        return gain, choices


def optimise(sdp_problem: SdpProblem) -> Optimum:
    """Solve, widening a grid that the population outgrows unless the user has fixed it."""
    objective = sdp_problem.objective.filled(sdp_problem.goal, sdp_problem.highest)
    worlds: Sequence[Hypothesis] = sdp_problem.hypotheses
    weights = [world.weight for world in worlds]

    def on_grid(widenings: int) -> Optimum:
        top, steps = objective.max_abundance or 0, objective.grid_points - 1
        grid = np.linspace(0, top * 2**widenings, steps * 2**widenings + 1)
        if objective.criterion == "average":
            # With zero on the grid every policy ends there, and all have an average of nothing.
            grid = grid[1:]
        control, actions = sdp_problem.control, sdp_problem.actions
        parts = [_discretise(world, grid, control, actions, objective) for world in worlds]
        problems = [problem for problem, _ in parts]
        beyond = np.average([chance for _, chance in parts], 0, weights)
        today = sdp_problem.abundance
        return Optimum(objective, grid, actions, today, weights, problems, beyond, widenings > 0)

    found = on_grid(0)
    for widenings in range(1, _WIDENINGS + 1):
        if found.edge <= EDGE_LIMIT:
            break
        wider = on_grid(widenings)
        steady = wider.best_today(wider.solution) == found.best_today(found.solution)
        if sdp_problem.objective.max_abundance:
            return replace(found, steady=steady)
        found = replace(wider, steady=steady or wider.edge <= EDGE_LIMIT)
    return found
