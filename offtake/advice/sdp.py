"""The action at each abundance, by dynamic programming: in order, and within the limits."""

from dataclasses import replace

import numpy as np

from offtake.advice.decision import OPTIMAL, Solved
from offtake.advice.evaluator import Evaluator
from offtake.advice.search import Found, heaviest
from offtake.common.arrays import Array
from offtake.projections.engine import Reward
from offtake.projections.lookup import EDGE_LIMIT, Optimum, optimise, single_problems
from offtake.projections.policies import Lookup
from offtake.projections.population import POINTS_A_DRAW, SdpProblem
from offtake.projections.sdp import Problem, Solution

_GOALS_A_DOUBLING = 4
_STEPS_FOR_A_DRAW = 30
_NEAR = 0.01
"""An action that loses no more than this share of a year's reward is as good as the best."""


class SdpSolution:
    """A solved SDP problem, before and after the limits."""

    def __init__(self, sdp_problem: SdpProblem, year: int) -> None:
        self.sdp_problem, self._year = sdp_problem, year
        self.optimum = optimise(sdp_problem)
        self.objection = _objection(self.optimum)
        self._flat = self.optimum.objective.flat_within or 0
        self._free = self._ordered(self._flat)

    def _ordered(self, flat: float) -> Array:
        """The place among the actions at each abundance.

        The best action is not always in order: for a high goal it can be the heavier. So each is
        the least of those for this goal and any lower one, and for this abundance and any higher.
        """
        optimum, objective = self.optimum, self.optimum.objective
        places = _least_good(optimum.problem(), optimum.solution, flat)
        lowest, highest = np.log2([optimum.grid[1], objective.goal]) * _GOALS_A_DOUBLING
        for goal in 2 ** (np.arange(np.ceil(lowest), highest) / _GOALS_A_DOUBLING):
            problem = optimum.problem(goal)
            places = np.minimum(places, _least_good(problem, problem.solve(objective), flat))
        return np.minimum.accumulate(places[::-1])[::-1]

    def _lookup(self, actions: Array) -> Lookup:
        sdp_problem = self.sdp_problem
        by_index = sdp_problem.index_per_animal is not None
        table = Lookup(OPTIMAL, sdp_problem.control, self.optimum.grid, actions, by_index=by_index)
        today = float(np.median(sdp_problem.abundance)) * sdp_problem.outlook
        return replace(table, first=(self._year, float(table.at(today))))

    def _moved_up(self, steps: int, places: Array | None = None) -> Lookup:
        """Each action waits for `steps` more steps of abundance, and below them it is closed."""
        actions = self.optimum.actions[self._free if places is None else places]
        return self._lookup(np.concatenate([np.zeros(steps), actions])[: len(actions)])

    def within_limits(self, looking: Evaluator, scoring: Evaluator) -> Found:
        """The table, moved up as little as the limits allow."""
        count = len(self._free)
        return heaviest(lambda place: self._moved_up(count - 1 - place), count, looking, scoring)

    def closed(self) -> Lookup:
        return self._moved_up(len(self._free))

    def strictly_best(self, found: Found) -> Lookup:
        """`found`, if the smaller of two nearly equal actions were not preferred."""
        places = self._ordered(0) if self._flat else self._free
        return self._moved_up(len(places) - 1 - found.place, places)

    def reward(self, scale: Array | None) -> Reward:
        """The objective, for the engine. `scale` is that of its dynamics."""
        objective, apparent = self.optimum.objective, 1.0 if scale is None else scale
        return lambda n, harvest: (
            objective.worth(harvest * apparent) * objective.weight(n * apparent)
        )

    def solved(self, policy: Lookup) -> Solved:
        optimum, sdp_problem = self.optimum, self.sdp_problem
        action, free = policy.this_year, self._moved_up(0).this_year
        places = np.searchsorted(optimum.actions, policy.actions)
        gain, under_each = optimum.information()
        losses = self._losses_by_draw()
        wins = np.bincount(losses.argmin(axis=1), minlength=len(optimum.actions)) / len(losses)
        own = losses[:, np.searchsorted(optimum.actions, action)]
        return Solved(
            objective=optimum.objective,
            grid=optimum.grid,
            table=policy.actions,
            action=action,
            free_action=free,
            abundance=sdp_problem.abundance,
            outlook=sdp_problem.outlook,
            index_per_animal=sdp_problem.index_per_animal,
            chances=dict(zip(optimum.actions.tolist(), wins.tolist(), strict=True)),
            near_best=float(np.mean(own <= max(self._flat, _NEAR))),
            long_run_mean=float(optimum.long_run(places) @ optimum.grid),
            iterations=optimum.solution.iterations,
            reason=optimum.solution.reason,
            objection=self.objection,
            widened=optimum.widened,
            steady=optimum.steady,
            above_grid=optimum.edge if optimum.edge > EDGE_LIMIT else 0.0,
            weights=optimum.weights,
            under_each=under_each,
            information=gain,
            worth=optimum.solution.worth(optimum.start),
        )

    def _losses_by_draw(self) -> Array:
        """What each action loses this year if a draw is the truth, shaped (draws, actions).

        Losses are shares of a year's reward. Each draw has its own rates and its own abundance.
        """
        optimum, sdp_problem = self.optimum, self.sdp_problem
        # There are many problems to solve, so their grid is coarser.
        grid = optimum.grid[:: max(len(optimum.grid) // _STEPS_FOR_A_DRAW, 1)]
        dynamics = sdp_problem.single_draws.dynamics
        today = dynamics.start() * (1 if dynamics.scale is None else dynamics.scale)
        losses = []
        problems = single_problems(sdp_problem, grid, optimum.objective)
        for problem, now in zip(
            problems, today[::POINTS_A_DRAW] * sdp_problem.outlook, strict=True
        ):
            by_state = _losses(problem, problem.solve(optimum.objective))
            losses.append([np.interp(now, grid, row) for row in by_state])
        return np.array(losses)


def _losses(problem: Problem, solution: Solution) -> Array:
    """Against the best action, as a share of its reward. Shaped (actions, states)."""
    rewards = np.abs(problem.rewards)
    best = rewards[solution.policy, np.arange(rewards.shape[1])]
    # Where closure is best it has no reward to measure by.
    yardstick = np.where(best > 0, best, rewards.max(axis=0)) + 1e-9 * rewards.max() + 1e-300
    return np.asarray((solution.values - solution.action_values) / yardstick)


def _least_good(problem: Problem, solution: Solution, flat: float) -> Array:
    """In each state, the first action that is within `flat` of the best."""
    first = (_losses(problem, solution) <= flat).argmax(axis=0)
    return np.asarray(np.minimum(first, solution.policy))


def _objection(optimum: Optimum) -> str | None:
    """Why no advice may be drawn from a solution, if there is a reason."""
    if not optimum.solution.converged:
        return f"the optimisation did not converge: {optimum.solution.reason}"
    if optimum.solution.worth(optimum.start) <= 0:
        return (
            "the objective scores this population as worth nothing, or less, so it would favour "
            "wiping it out. Set a smaller harvest_unit, or leave out both it and objective"
        )
    if np.mean(optimum.abundance > optimum.grid[-1]) > 0.05:
        return "today's abundance may lie above max_abundance. Raise it"
    if not optimum.steady:
        return (
            "the population outgrows the grid of abundance, and the answer changes when the grid "
            "is widened. Density dependence is too weak for the optimisation"
        )
    return None
