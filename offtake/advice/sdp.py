"""The action at each abundance, by dynamic programming: in order, and within the limits."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from offtake.advice.decision import OPTIMAL, Rule, Solved
from offtake.advice.evaluator import Search
from offtake.advice.plan import Standing
from offtake.common.arrays import Array
from offtake.projections.dynamics import last_season_days
from offtake.projections.engine import Reward
from offtake.projections.lookup import EDGE_LIMIT, Optimum, optimise, single_problems
from offtake.projections.metrics import Row
from offtake.projections.policies import Lookup
from offtake.projections.population import POINTS_A_DRAW, SINGLE_DRAWS, SdpProblem
from offtake.projections.sdp import Problem, Solution

_GOALS_A_DOUBLING = 4
_STEPS_FOR_A_DRAW = 30
_NEAR = 0.01
"""An action that loses no more than this share of a year's reward is as good as the best."""


def solve(
    search: Search, rule: Rule | None, now: Standing, only_if_leading: bool
) -> "SdpSolution | None":
    """It is solved for comparison, and leads the advice only where that was asked for."""
    population, points = search.terms.population, search.terms.points
    if (problem := population.studies.sdp_problem) is None:
        return None
    settings = population.settings
    may_jump = settings.max_change is None and settings.hold_years == 1
    is_wanted = may_jump and (problem.is_required or problem.objective.is_asked_for)
    if points.goal or (only_if_leading and not is_wanted):
        return None
    problem = replace(problem, goal=points.target)
    if search.terms.regime.already_set:
        problem = replace(problem, abundance=now.numbers, outlook=1.0)
    if problem.control == "rate" and rule and rule.policy:
        # It may ease off from the control rule's highest rate, and never goes above it.
        most = rule.policy.step * rule.full_amount
        problem = replace(problem, actions=np.linspace(0, most, len(problem.actions)))
    return SdpSolution(problem, search, is_wanted)


class SdpSolution:
    """A solved SDP problem, moved up the grid as little as the limits allow."""

    def __init__(self, sdp_problem: SdpProblem, search: Search, is_wanted: bool) -> None:
        dynamics, points = search.deciding.engine().dynamics, search.terms.points
        self.sdp_problem, self._year = sdp_problem, dynamics.first_year
        self._last = last_season_days(dynamics)
        self._closed_below = 0 if points.limit_is == "today" else points.limit
        self.optimum = optimise(sdp_problem)
        self.objection = _objection(self.optimum)
        self.sets_a_season = sdp_problem.control == "season" and not self.objection
        self.leads = is_wanted and not self.objection
        self.is_unfinished = (
            is_wanted and sdp_problem.control == "season" and not self.optimum.solution.converged
        )
        self._flat = self.optimum.objective.flat_within or 0
        self._free = self._ordered(self._flat)
        self._strict = self._ordered(0) if self._flat and self.sets_a_season else self._free

        count, place, self.binding = len(self._free), -1, None
        if not self.objection:
            place, self.binding = search.heaviest(lambda at: self._moved_up(count - 1 - at), count)
        self.passes, self._steps = place >= 0, count - 1 - place
        self.policy = None if self.objection else self._moved_up(self._steps)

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

    def _table(self, places: Array, steps: int) -> tuple[Lookup, float]:
        """Each action waits for `steps` more steps of abundance. With it, this year's action."""
        problem, grid = self.sdp_problem, self.optimum.grid
        actions = np.concatenate([np.zeros(steps), self.optimum.actions[places]])[: len(grid)]
        actions[grid < self._closed_below] = 0
        table = Lookup(OPTIMAL, problem.control, grid, actions, by_index=problem.by_index)
        today = float(np.median(problem.abundance))
        return table, float(table.at(today * problem.outlook)) * (today >= self._closed_below)

    def _moved_up(self, steps: int) -> Lookup:
        table, action = self._table(self._free, steps)
        if self._last > action:
            # Last year's season stands if it is among the near-best, and else the nearest to it.
            offered = self.optimum.actions[self.optimum.actions <= self._last].max()
            action = max(action, min(float(offered), self._table(self._strict, steps)[1]))
        return replace(table, first=(self._year, action))

    def reward(self, scale: Array | None) -> Reward:
        """The objective, for the engine. `scale` is that of its dynamics."""
        objective, apparent = self.optimum.objective, 1.0 if scale is None else scale
        return lambda n, harvest: (
            objective.worth(harvest * apparent) * objective.weight(n * apparent)
        )

    def solved(self) -> Solved:
        optimum, sdp_problem, policy = self.optimum, self.sdp_problem, self._moved_up(self._steps)
        action, free = policy.this_year, self._moved_up(0).this_year
        places = np.searchsorted(optimum.actions, policy.actions)
        gain, under_each = optimum.information()
        chances, near_best = self._sureness() if self.sets_a_season else ({}, {})
        return Solved(
            objective=optimum.objective,
            grid=optimum.grid,
            table=policy.actions,
            action=action,
            strictly_best=self._table(self._strict, self._steps)[1],
            free_action=free,
            abundance=sdp_problem.abundance,
            outlook=sdp_problem.outlook,
            chances=chances,
            near_best=near_best,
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

    def _sureness(self) -> tuple[dict[float, float], dict[float, float]]:
        """For each action, the shares of draws for which it is the best, and nearly so."""
        actions, losses = self.optimum.actions.tolist(), self._losses_by_draw()
        wins = np.bincount(losses.argmin(axis=1), minlength=len(actions)) / len(losses)
        near = np.mean(losses <= max(self._flat, _NEAR), axis=0)
        return dict(zip(actions, wins, strict=True)), dict(zip(actions, near, strict=True))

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


def season_rows(solved: Solved, label: str, group: str) -> Iterator[Row]:
    """Of `scenarios.csv`."""
    yield label, group, "season_days", solved.action, np.nan
    yield label, group, "long_run_abundance", solved.long_run_mean, np.nan
    yield label, group, "value_of_information", solved.information, np.nan
    for days, share in solved.chances.items():
        error = float(np.sqrt(share * (1 - share) / SINGLE_DRAWS))
        yield label, group, f"p_best_{days:g}_days", share, error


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
