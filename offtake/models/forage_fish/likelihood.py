"""Recruitment and the seabirds' curve in PyMC."""

import pymc as pm
import pytensor.tensor as pt

from offtake.fitting.builder import Builder
from offtake.fitting.families import CENSORED_NORMAL, GAMMA, LOGNORMAL, log_sd
from offtake.models.forage_fish import biology
from offtake.models.forage_fish.settings import Settings


def build(builder: Builder, settings: Settings) -> None:
    if "ssb" in builder.inputs:
        _recruitment(builder, settings)
    if "prey_biomass" in builder.inputs:
        most, middle, width = (
            builder.parameter(f"breeding_{part}") for part in ("maximum", "midpoint", "width")
        )
        expected = biology.breeding_success(builder.data("prey_biomass"), most, middle, width, pt)
        scatter = builder.parameter("breeding_sd")
        builder.observe("breeding_success", CENSORED_NORMAL, expected, scatter)


def _recruitment(builder: Builder, settings: Settings) -> None:
    slope, crowding = (
        builder.parameter(name) for name in ("recruits_per_tonne", "density_dependence")
    )
    curve = pt.log(biology.recruits(builder.data("ssb"), slope, crowding, settings.curve, pt))
    # After a gap the last residual is unknown, and is taken at 0.
    residual = builder.seen("recruits") * (pt.log(builder.data("recruits")) - curve)
    before = pt.concatenate([[0.0], residual[:-1]])
    expected = curve + builder.parameter("recruitment_autocorrelation") * before
    cv = builder.parameter("recruitment_cv")
    pm.Deterministic("expected_recruits", pt.exp(curve), dims="year")
    if settings.errors == "gamma":
        builder.observe("recruits", GAMMA, expected, cv)
    else:
        builder.observe("recruits", LOGNORMAL, expected - log_sd(cv) ** 2 / 2, log_sd(cv))
