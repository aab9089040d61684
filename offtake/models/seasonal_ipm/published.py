"""The choice of season from given rates, with nothing to fit."""

import itertools
from typing import ClassVar

import numpy as np
import xarray as xr

from offtake.arrays import Array
from offtake.errors import InputError
from offtake.fitting.saved import Fit
from offtake.models.base import RateModel, Request
from offtake.models.seasonal_ipm import season
from offtake.models.seasonal_ipm.dynamics import Seasons, Yearly
from offtake.models.seasonal_ipm.settings import FixedSeason, Projection
from offtake.projections.dynamics import trajectories
from offtake.projections.lookup import World, normal_scores
from offtake.projections.policies import RULES, Rule
from offtake.rates import Given, Rate
from offtake.reports.content import Findings
from offtake.sections import Section

_POINTS, _NODES = 4096, 5
_SURVIVALS = {
    "adult": ("adult_seasonal_survival", "adult_yearly_sd"),
    "juvenile": ("juvenile_winter_survival", "juvenile_yearly_sd"),
}


class Rates(Section):
    year: int
    spring_abundance: Rate
    adult_seasonal_survival: Rate
    juvenile_winter_survival: Rate
    log_reproduction_intercept: Rate
    density_slope: Rate
    h0_half_season: Rate
    h1_max_rate: Rate
    h1_half_season: Rate
    h0_weight: Rate = 0.5
    adult_yearly_sd: Rate = 0.0
    juvenile_yearly_sd: Rate = 0.0
    reproduction_sd: Rate = 0.0
    season_rate_sd: Rate = 0.0


class SeasonLength(RateModel[Rates, Projection]):
    title = "Season length from given rates"
    settings_type = Rates
    projection_type = Projection
    rules: ClassVar[tuple[type[Rule], ...]] = (*RULES, FixedSeason)

    def rates(self) -> dict[str, Given]:
        anything, share, strictly = (0, np.inf, True), (0, 1, True), (0, 1, False)
        meanings = {
            "spring_abundance": ("This spring's population", 0, np.inf, False),
            "adult_seasonal_survival": ("Mean adult survival over six months (s)", *strictly),
            "adult_yearly_sd": ("Sd of s between years, which is beta distributed", 0, 0.5, True),
            "juvenile_winter_survival": ("Mean winter survival of the young (w)", *strictly),
            "juvenile_yearly_sd": (
                "Sd of w between years, which is beta distributed",
                0,
                0.5,
                True,
            ),
            "log_reproduction_intercept": ("Log young per adult when rare", -np.inf, np.inf, True),
            "density_slope": ("Fall in log reproduction for each animal in spring", *anything),
            "reproduction_sd": ("Sd of log reproduction between years", *anything),
            "h0_weight": ("Weight of H0", *share),
            "h0_half_season": ("H0: season that takes half (b1), days", 0, np.inf, False),
            "h1_max_rate": ("H1: ceiling of the harvest rate (a2)", *share),
            "h1_half_season": (
                "H1: season that reaches half the ceiling (b2), days",
                0,
                np.inf,
                False,
            ),
            "season_rate_sd": ("Sd of the log harvest rate about its curve", *anything),
        }
        return {name: Given(getattr(self.settings, name), *rest) for name, rest in meanings.items()}

    def check_projection(self, data: xr.Dataset, settings: Projection) -> None:
        if settings.optimise.goal_abundance is None:
            raise InputError(
                "[projection.optimise] goal_abundance: with no record to take it from, this key is "
                "required. Give the abundance below which harvest should count for less."
            )

    def case(self, fit: Fit, settings: Projection) -> season.Case:
        dynamics = self._future(fit, settings.trajectories, settings)
        now, goal = dynamics.start(), settings.optimise.goal_abundance or 0
        on_record = goal, max(goal, float(np.median(now)))
        return season.Case("", dynamics, self._worlds(fit, settings), now, on_record)

    def advise(self, fit: Fit, request: Request[Projection]) -> Findings:
        verdict = season.decide(self.case(fit, request.settings), request)
        return season.gather([verdict], request.settings)

    def _future(self, fit: Fit, count: int, settings: Projection) -> Seasons:
        rates = trajectories(fit.draws, count)
        names = {"abundance": "spring_abundance", "intercept": "log_reproduction_intercept"}
        rates |= {
            short: rates[name] for short, name in (names | {"slope": "density_slope"}).items()
        }
        if settings.h0_weight is not None:
            rates["h0_weight"] = np.full(count, settings.h0_weight)
        adult, juvenile = (_beta(rates, *names) for names in _SURVIVALS.values())
        return Seasons(rates, adult, juvenile, self.settings.year)

    def _worlds(self, fit: Fit, settings: Projection) -> list[World]:
        uncertain = [
            name for name, rate in self.rates().items() if not isinstance(rate.value, float)
        ]
        if set(uncertain) - {"spring_abundance"}:
            dynamics = self._future(fit, _POINTS, settings)
            shock, weights = (
                dynamics.shocks_at(normal_scores(4, _POINTS)),
                np.full(_POINTS, 1 / _POINTS),
            )
        else:
            dynamics = self._future(fit, 1, settings)
            shock, weights = _quadrature(dynamics)
        usual = {"adult": dynamics.rates["adult_seasonal_survival"], "anomaly": np.zeros(1)}
        return season.worlds_of(dynamics, shock, usual | {"hunting": np.ones(1)}, weights)


def _shapes(rates: dict[str, Array], mean: str, sd: str) -> tuple[Array, Array]:
    size = rates[mean] * (1 - rates[mean]) / np.maximum(rates[sd], 1e-4) ** 2 - 1
    if (size <= 0).any():
        raise InputError(f"[settings] {sd}: no survival can vary so much about {mean}. Lower it.")
    return rates[mean] * size, (1 - rates[mean]) * size


def _beta(rates: dict[str, Array], mean: str, sd: str) -> Yearly:
    from scipy.special import betaincinv, ndtr

    shapes = _shapes(rates, mean, sd)
    if not rates[sd].any():
        return lambda scores: rates[mean] + 0 * scores
    return lambda scores: betaincinv(*shapes, ndtr(scores))


def _quadrature(dynamics: Seasons) -> tuple[dict[str, Array], Array]:
    """Gaussian quadrature: Jacobi for each survival, and Hermite for the normal shocks."""
    from scipy.linalg import eigh_tridiagonal

    rates, rules = dict(dynamics.rates), {}
    for name, (mean, sd) in _SURVIVALS.items():
        # By Golub and Welsch's method, since SciPy's weights overflow for a narrow beta.
        a, b = (shape.item() for shape in _shapes(rates, mean, sd))
        n = np.arange(1, _NODES)
        total = 2 * n + a + b
        diagonal = np.r_[a / (a + b), 0.5 + (a - b) * (a + b - 2) / (2 * total * (total - 2))]
        first = a * b / ((a + b) ** 2 * (a + b + 1))
        n, total = n[1:], total[1:]
        rest = n * (n + a - 1) * (n + b - 1) * (n + a + b - 2) / (total - 2) ** 2
        nodes, vectors = eigh_tridiagonal(
            diagonal, np.sqrt(np.r_[first, rest / (total - 1) / (total - 3)])
        )
        rules[name] = nodes, vectors[0] ** 2
    scores, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    rules["anomaly"] = rates["reproduction_sd"] * scores, weights / weights.sum()
    rules["hunting"] = np.exp(rates["season_rate_sd"] * scores), weights / weights.sum()
    nodes = np.array(list(itertools.product(*(rule[0] for rule in rules.values())))).T
    weights = np.prod(list(itertools.product(*(rule[1] for rule in rules.values()))), axis=1)
    return dict(zip(rules, nodes, strict=True)), weights
