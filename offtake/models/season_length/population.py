"""The population of given seasonal rates, as advice takes it."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from offtake.draws.fit import Fit
from offtake.models.base import Request
from offtake.models.season_length.dynamics import future, quadrature
from offtake.models.season_length.settings import Projection, Settings
from offtake.models.seasonal_ipm.dynamics import Seasons
from offtake.models.seasonal_ipm.population import (
    hypotheses_of,
    season_control,
    single_draws,
    standard_seasons,
)
from offtake.projections.dynamics import normal_scores, some_draws
from offtake.projections.population import (
    POINTS_A_DRAW,
    SINGLE_DRAWS,
    Future,
    Hypothesis,
    Policies,
    Population,
    SdpProblem,
    Studies,
)

_POINTS = 4096
_FURTHEST = 3
_EQUILIBRIUM = (
    "adult_seasonal_survival",
    "juvenile_winter_survival",
    "log_reproduction_intercept",
    "density_slope",
)


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    options = request.settings.for_group("")
    dynamics = partial(future, fit.draws, settings.year, options.h0_weight)
    now, goal = dynamics(options.trajectories).start(), options.goal
    goal = max(options.plan.band) if options.plan.band else goal
    assert isinstance(goal, float | int)
    few = some_draws(fit.draws, SINGLE_DRAWS)
    sdp_problem = SdpProblem(
        "season",
        np.array(options.seasons),
        _hypotheses(settings, dynamics),
        single_draws(future(few, settings.year, options.h0_weight, SINGLE_DRAWS * POINTS_A_DRAW)),
        now,
        _highest(fit.draws, max(goal, float(np.median(now)))),
        options.optimise,
        is_required=True,
    )
    usual = Future(dynamics)
    return Population(
        "",
        options,
        [usual],
        season_control(options, dynamics(_POINTS)),
        Policies(standard_seasons(options), request.policies),
        usual,
        studies=Studies(sdp_problem=sdp_problem),
    )


def _highest(draws: xr.Dataset, known: float) -> float:
    """What scales the grid, with no record to do so. `known` is the goal or today's numbers.

    The unharvested level serves where it is near, so that the grid does not move with either.
    """
    s, w, intercept, slope = (float(draws[name].median()) for name in _EQUILIBRIUM)
    with np.errstate(divide="ignore"):
        level = (intercept - np.log((1 / s - s) / w)) / np.float64(slope)
    return float(level) if known / 2 < level < _FURTHEST * known else known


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
