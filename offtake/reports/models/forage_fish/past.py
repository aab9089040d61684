"""The fitted curves of recruitment and of breeding success."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.common.words import chance, spans
from offtake.draws.fit import Fit, tables_of
from offtake.models.forage_fish import biology, estimates
from offtake.models.forage_fish.inputs import OTHER_MEASURES
from offtake.models.forage_fish.settings import Settings
from offtake.reports import content
from offtake.reports.content import Chart, Panel, Topic
from offtake.reports.summaries import interval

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
        found.append(
            Topic(
                "Recruitment",
                list(_runs(draws, data)),
                charts=[Chart("history", caption, panels, 3)],
            )
        )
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
        charts = [chart, *_other_measures(fit)]
        found.append(Topic("The seabirds", [threshold(draws, settings)], charts=charts))
    return found


def _runs(draws: xr.Dataset, data: xr.Dataset) -> Iterator[str]:
    recruits = np.log(data["recruits"].to_series())
    curve = np.log(draws["expected_recruits"].median(("chain", "draw")).to_series())
    for name, series in {
        "log recruits": recruits,
        "their residuals about the curve": recruits - curve,
    }.items():
        if found := estimates.autocorrelation(series):
            yield (
                f"From one year to the next, {name} have a correlation of {found[0]:.2f}. In "
                f"random order, the chance of one so high is {chance(found[1])}."
            )


def past_poor_years(fit: Fit, given: float | None) -> list[str]:
    """`given` is a threshold in place of the fitted one."""
    if "prey_biomass" not in fit.data:
        return []
    prey = tables_of(fit)["seabirds"].groupby("year")["prey_biomass"].first().dropna()
    thresholds = np.array([given]) if given else fit.draws["threshold_biomass"].values.ravel()
    counts, years = estimates.poor_years(prey, thresholds)
    which = f": {spans(years)}" if years else ""
    return [
        f"In the record, prey was under the seabirds' threshold in "
        f"{interval(counts, '{:.0f}'.format)} of {len(prey)} years{which}."
    ]


def _other_measures(fit: Fit) -> list[Chart]:
    table = tables_of(fit)["seabirds"]
    if not (given := {name: label for name, label in OTHER_MEASURES.items() if name in table}):
        return []
    success, panels = fit.data["breeding_success"].to_series(), []
    for name, label in ({"prey_biomass": "Prey biomass (t)"} | given).items():
        prey = table.groupby("year")[name].mean().reindex(success.index)
        layers = [
            content.points(table[name], table["breeding_success"], label="A colony", colour=5),
            content.points(prey, success, label="A year's mean"),
        ]
        title = f"Rank correlation {prey.corr(success, method='spearman'):.2f}"
        panels.append(Panel("Chicks a nest", layers, label, title))
    return [Chart("breeding-by-measure", "Breeding success against each measure of prey.", panels)]
