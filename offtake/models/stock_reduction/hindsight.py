"""Worlds made of the fitted good and bad years: the past replayed, and the very long term."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.models.stock_reduction.dynamics import Stock, stationary_numbers
from offtake.models.stock_reduction.settings import Projection, Rules, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import HarvestControlRule, Policy, Steady
from offtake.projections.population import REPLAYS, Past


def _first_numbers(settings: Settings, draws: Mapping[str, Array]) -> Array:
    table = settings.life_table()
    powers, which = np.unique(draws["mortality_multiplier"], return_inverse=True)
    shapes = np.array([stationary_numbers(1, table.survival**p, table.maturity) for p in powers])
    return np.asarray(shapes.T[:, which] * draws["initial_breeders"])


def past(settings: Settings, draws: Mapping[str, Array], first_year: int, skip: int = 0) -> Stock:
    """The fitted history, from `skip` years after its start."""
    productivity, numbers = draws["recruits_per_breeder"], _first_numbers(settings, draws)

    def stock(numbers: Array) -> Stock:
        return Stock(
            settings, draws, numbers, first_year + skip, lambda _, n: productivity[skip : skip + n]
        )

    state, steps = numbers[:, None], stock(numbers)
    for year in range(skip):
        shock = {"productivity": productivity[year]}
        state = steps.advance(state, draws["harvest_rate"][year], shock)
    return stock(state[:, 0])


def replayed(settings: Settings, options: Projection, posterior: xr.Dataset) -> Past:
    draws = trajectories(posterior, min(options.trajectories, REPLAYS))
    first, last = (int(year) for year in posterior["year"][[0, -1]])
    start, end = options.replay_years or (first, last)

    def replays(policy: Policy) -> bool:
        # A schedule knows only the years to come, and so may a user's function.
        return isinstance(policy, Steady) or (
            options.replay_years is not None and not isinstance(policy, HarvestControlRule)
        )

    rates = draws["harvest_rate"][start - first : end - first]
    return Past(past(settings, draws, first, start - first), rates, replays)


def long_term(settings: Settings, rules: Rules, posterior: xr.Dataset, count: int) -> Stock:
    draws = trajectories(posterior, count)
    fitted = draws["recruits_per_breeder"]

    def productivity(rng: np.random.Generator, years: int) -> Array:
        steps = np.arange(years)[:, None]
        if rules.anomalies == "resampled":
            starts = rng.integers(len(fitted), size=(years // rules.block_years + 1, count))
            steps = starts[steps[:, 0] // rules.block_years] + steps % rules.block_years
        return np.asarray(fitted[steps % len(fitted), np.arange(count)])

    numbers, year = draws["final_numbers"], int(posterior["year"][-1]) + 1
    if rules.start == "first":
        numbers, year = _first_numbers(settings, draws), int(posterior["year"][0])
    most = rules.recruitment_cap * draws["recruits"].max(axis=0)
    return Stock(settings, draws, numbers, year, productivity, most)
