"""What the seasonal model's report says of the past."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from offtake.common.files import slug
from offtake.common.words import number
from offtake.draws.fit import Fit
from offtake.models.seasonal_ipm.estimates import regions, totals
from offtake.models.seasonal_ipm.settings import Settings
from offtake.reports import content
from offtake.reports.content import Chart, Grid, Layer, Panel, Topic
from offtake.reports.summaries import interval, lognormal_points, yearly_grid

_ROWS = ["spring_abundance", "fall_proportion_young", "fall_abundance", "harvest_rate", "harvest"]


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    found, overview, autumns = [], [], []
    for name, draws, data in regions(fit):
        spring = _spring(draws, data, settings)
        overview.append(Panel("Spring population (individuals)", spring, title=name))
        autumns.append(
            Panel("Autumn population (individuals)", _fall(draws, data, settings), title=name)
        )
        text = []
        if name in fit.diagnostics and not fit.diagnostics[name].accepted:
            text.append("This fit was not accepted, so these estimates are not reliable.")
        chart = _chart(name, draws, data, spring, autumns[-1].layers)
        title = "" if name else "Estimates"
        found.append(Topic(title, text, [_table(draws, data)], [chart], group=name))
    caption = "Spring populations: medians with 50% and 95% bands, and any survey estimates."
    if len(found) == 1:
        return found
    charts = [Chart("overview", caption, overview, 3)]
    caption = "Autumn populations before the season: medians with 50% and 95% bands."
    charts.append(Chart("autumn-overview", caption, autumns, 3))
    return [_all_regions(fit, charts), *found]


def _all_regions(fit: Fit, charts: list[Chart]) -> Topic:
    sums = totals(fit.draws, fit.data)
    if not fit.accepted or not sums["total_harvest"].count():
        why = "they share no year" if fit.accepted else "not all of their fits were accepted"
        return Topic("All regions", [f"The regions are not added up, as {why}."], charts=charts)
    labels = ["Spring population", "Autumn population", "Harvest"]
    bands = {
        label: content.draws_band(each.dropna("year"))
        for label, each in zip(labels, sums.data_vars.values(), strict=True)
    }
    panels = [Panel("Individuals", [band], title=label) for label, band in bands.items()]
    caption = "All regions together, in the years that all have. Their errors are independent."
    grid = yearly_grid("Totals", {label: (band, number) for label, band in bands.items()})
    return Topic("All regions", grids=[grid], charts=[*charts, Chart("totals", caption, panels, 3)])


def _fall(draws: xr.Dataset, data: xr.Dataset, settings: Settings) -> list[Layer]:
    layers = [content.draws_band(draws["fall_abundance"], "Estimate")]
    if "fall_estimate" not in data or not data["fall_estimate"].count():
        return layers
    counts, label = data["fall_estimate"], "Observed"
    if settings.fall_counted == "after_season":
        counts = counts / (1 - draws["harvest_rate"].median(("chain", "draw")))
        label = "Observed (put back to before the season)"
    if settings.fall_index:
        scale = draws["reference_abundance"] / draws["fall_scale"] / data["typical_fall"]
        counts, label = counts * scale.median(), "Observed (the index is to scale)"
    return [*layers, lognormal_points(counts, data["fall_cv"].fillna(0), label)]


def _table(draws: xr.Dataset, data: xr.Dataset) -> Grid:
    first, last = (int(year) for year in data["year"][[0, -1]])

    def row(label: str, values: xr.DataArray, year: int) -> list[str]:
        yearly = values.mean(("chain", "draw")).dropna("year")
        written: Callable[[float], str] = number if yearly.max() > 1 else "{:.2f}".format
        overall = f"{written(float(yearly.mean()))} ({written(float(yearly.std(ddof=1)))})"
        return [f"{label} ({year})", interval(values.sel(year=year), written), overall]

    rows = [
        row(draws[name].attrs["long_name"], draws[name], last - 1)
        for name in (*_ROWS, "adult_survival", "juvenile_survival")
    ]
    effort = data["effort"][:-1].to_series()
    overall = f"{number(effort.mean())} ({number(effort.std())})"
    if effort.max() > 0:
        rows.insert(len(_ROWS), [f"Effort ({last - 1})", number(effort.iloc[-1]), overall])
    rows.append(row("Spring population", draws["spring_abundance"], last))
    header = ["Quantity", "Recent estimate (95% interval)", f"Mean (sd), {first}–{last}"]
    return Grid("Survival is annual, and includes harvest. The sd is between years.", header, rows)


def _spring(draws: xr.Dataset, data: xr.Dataset, settings: Settings) -> list[Layer]:
    scale = float(draws["reference_abundance"].median() / data["typical_spring"])
    label = "Observed (the index is to scale)" if settings.spring_index else "Observed"
    points = lognormal_points(scale * data["spring_estimate"], data["spring_cv"].fillna(0), label)
    band = content.draws_band(draws["spring_abundance"], "Estimate")
    return [band, points] if data["spring_estimate"].count() else [band]


def _chart(
    name: str, draws: xr.Dataset, data: xr.Dataset, spring: list[Layer], fall: list[Layer]
) -> Chart:
    def band(quantity: str) -> Layer:
        return content.draws_band(draws[quantity], "Estimate")

    seen = (spring if len(spring) > 1 else fall)[-1].label
    young = content.observed(data["fall_young"] / data["fall_sample"], seen)
    harvest = lognormal_points(data["harvest_estimate"], data["harvest_cv"].fillna(0), seen)
    survival = [
        content.draws_band(draws["adult_survival"]),
        content.draws_band(draws["juvenile_survival"], colour=2),
    ]
    panels = [
        Panel("Individuals", spring, title="Spring population"),
        Panel("Individuals", fall, title="Autumn population"),
        Panel(
            "Share", [band("fall_proportion_young"), young], "Year", "Young in autumn", "percent"
        ),
        Panel("Individuals", [band("harvest"), harvest], title="Harvest"),
        Panel("Share taken", [band("harvest_rate")], "Year", "Harvest rate", "percent"),
        Panel("Share surviving a year", survival, "Year", "Adult and juvenile survival", "percent"),
    ]
    years = int(np.size(data["year"]))
    caption = (
        f"{name or 'The population'} over {years} years: medians with 50% and 95% bands. Adult "
        "survival is blue, and juvenile survival green."
    )
    return Chart(slug(f"{name} history"), caption, panels, 3)
