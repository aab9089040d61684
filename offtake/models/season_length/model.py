"""The choice of season from given rates, with nothing to fit."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import xarray as xr

from offtake.common.errors import InputError
from offtake.draws.fit import Fit
from offtake.models import protocols
from offtake.models.base import RULES, RateModel, Request
from offtake.models.season_length.population import population
from offtake.models.season_length.settings import Projection, Settings
from offtake.models.seasonal_ipm.settings import FixedSeason
from offtake.projections.policies import HarvestControlRule, Policy
from offtake.projections.population import Population
from offtake.spec.rates import Given


class SeasonLength(RateModel[Settings, Projection], protocols.ChecksProjection[Projection]):
    title = "Season length from given rates"
    settings_type = Settings
    projection_type = Projection
    rules: ClassVar[tuple[type[HarvestControlRule], ...]] = (*RULES, FixedSeason)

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

    def check_projection(
        self, data: xr.Dataset, settings: Projection, policies: Sequence[Policy]
    ) -> None:
        if settings.goal is None and settings.plan.target is None:
            raise InputError(
                "[projection] goal_abundance: with no record to take it from, this key is "
                "required. Give the abundance below which harvest should count for less."
            )

    def populations(self, fit: Fit, request: Request[Projection]) -> list[Population]:
        return [population(self.settings, fit, request)]
