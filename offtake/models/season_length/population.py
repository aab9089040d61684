"""The population of given seasonal rates, as advice takes it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from offtake.models.base import Request
from offtake.models.season_length.dynamics import future, quadrature
from offtake.models.season_length.settings import Settings
from offtake.models.seasonal_ipm.dynamics import Seasons
from offtake.models.seasonal_ipm.population import hypotheses_of, standard_seasons
from offtake.models.seasonal_ipm.settings import Projection
from offtake.projections.dynamics import normal_scores
from offtake.projections.population import Future, Hypothesis, Population, Programme
from offtake.storage.fit import Fit

_POINTS = 4096


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    options = request.settings
    dynamics = partial(future, fit.draws, settings.year, options.h0_weight)
    now, goal = dynamics(options.trajectories).start(), options.optimise.goal_abundance or 0
    programme = Programme(
        "season",
        np.array(options.seasons),
        _hypotheses(settings, dynamics),
        now,
        (goal, max(goal, float(np.median(now)))),
        options.optimise,
    )
    standard = standard_seasons(options)
    return Population(
        "", options, [Future(dynamics)], standard, request.policies, programme=programme
    )


def _hypotheses(settings: Settings, dynamics: Callable[[int], Seasons]) -> list[Hypothesis]:
    uncertain = {name for name, value in settings if not isinstance(value, float | int)}
    if uncertain - {"spring_abundance"}:
        sample = dynamics(_POINTS)
        shock, weights = sample.shocks_at(normal_scores(4, _POINTS)), np.full(_POINTS, 1 / _POINTS)
    else:
        sample = dynamics(1)
        shock, weights = quadrature(sample)
    usual = {"adult": sample.rates["adult_seasonal_survival"], "anomaly": np.zeros(1)}
    return hypotheses_of(sample, shock, usual | {"hunting": np.ones(1)}, weights)
