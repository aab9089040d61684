"""The fitted curves of recruitment and of breeding success."""

import numpy as np
import xarray as xr

from offtake.models.forage_fish import biology
from offtake.models.forage_fish.settings import Settings
from offtake.reports import content
from offtake.reports.content import Chart, Panel, Topic
from offtake.reports.summaries import interval
from offtake.storage.fit import Fit

_SSB = "Spawning biomass (t)"


def _up_to(top: float) -> xr.DataArray:
    grid = np.linspace(0, 1.1 * top, 80)
    return xr.DataArray(grid, {"biomass": grid})


def recruitment_panel(draws: xr.Dataset, top: float, settings: Settings) -> Panel:
    given = draws["recruits_per_tonne"], draws["density_dependence"]
    curve = biology.recruits(_up_to(top), *given, settings.curve)
    return Panel("Recruits (fish)", [content.draws_band(curve)], _SSB)


def threshold(draws: xr.Dataset, settings: Settings) -> str:
    return (
        f"The seabirds raise {settings.failure_below:g} chicks a nest, on average, when there are "
        f"{interval(draws['threshold_biomass'])} tonnes of prey. Brackets hold a 95% interval."
    )


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    draws, data, found = fit.draws, fit.data, []
    if "ssb" in data:
        curve = recruitment_panel(draws, float(data["ssb"].max()), settings)
        curve.layers.append(content.points(data["ssb"], data["recruits"]))
        panels = [
            Panel(_SSB, [content.line(data["year"] - data["recruit_lag"], data["ssb"])]),
            Panel("Recruits (fish)", [content.line(data["year"], data["recruits"])]),
            curve,
        ]
        caption = "The stock's record, and the recruitment curve with its 50% and 95% bands."
        found.append(Topic("Recruitment", charts=[Chart("history", caption, panels, 3)]))
    if "prey_biomass" in data:
        shape = (draws[f"breeding_{part}"] for part in ("maximum", "midpoint", "width"))
        layers = [
            content.draws_band(
                biology.breeding_success(_up_to(float(data["prey_biomass"].max())), *shape)
            ),
            content.points(data["prey_biomass"], data["breeding_success"]),
            content.level(settings.failure_below, "Failure"),
        ]
        caption = "Breeding success against prey. A dot is a year's mean over colonies, by nests."
        chart = Chart("breeding", caption, [Panel("Chicks a nest", layers, "Prey biomass (t)")], 1)
        found.append(Topic("The seabirds", [threshold(draws, settings)], charts=[chart]))
    return found
