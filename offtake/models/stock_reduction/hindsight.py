"""Worlds made of the fitted good and bad years: the past replayed, and the very long term."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from offtake.arrays import Array
from offtake.fitting.saved import Fit
from offtake.models.base import Request
from offtake.models.stock_reduction.dynamics import Stock, stationary_numbers
from offtake.models.stock_reduction.settings import Projection, Rules, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.policies import Policy
from offtake.reports.content import Findings
from offtake.reports.counterfactual import replay
from offtake.reports.long_term import control_rules
from offtake.reports.risk import Vocabulary

_REPLAYS = 1000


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


def counterfactual(
    settings: Settings,
    fit: Fit,
    request: Request[Projection],
    policies: Sequence[Policy],
    words: Vocabulary,
) -> Findings:
    draws = trajectories(fit.draws, min(request.settings.trajectories, _REPLAYS))
    first, last = (int(year) for year in fit.data["year"][[0, -1]])
    start, end = request.settings.replay_years or (first, last)
    rates = draws["harvest_rate"][start - first : end - first]
    # A user's function may know only the years to come.
    stated = [policy for policy in policies if hasattr(policy, "kind")]
    chosen = policies if request.settings.replay_years else stated
    findings = replay(
        past(settings, draws, first, start - first), rates, chosen, request.seed, words
    )
    findings.topics[0].text.append(
        "Recruitment does not fall as numbers rise in this model, so the replay overstates how "
        "large an unharvested population could have grown."
    )
    return findings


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


def best_rules(
    settings: Settings, fit: Fit, request: Request[Projection], words: Vocabulary
) -> Findings:
    rules = request.settings.rules
    order = {
        "repeated": "repeat in their order",
        "resampled": f"return in random runs of {rules.block_years} years",
    }
    assumptions = (
        f"The fitted good and bad years {order[rules.anomalies]}, and recruits are capped at "
        f"{rules.recruitment_cap:g} times the most on record. That cap is an assumption, and sets "
        "the size of the harvests."
    )
    return control_rules(
        lambda draws, count: long_term(settings, rules, draws, count),
        fit.draws,
        rules,
        request.settings,
        request.seed,
        words,
        assumptions,
    )
