"""What the stock reduction model's report says of the past."""

import numpy as np
import xarray as xr

from offtake.fitting.saved import Fit
from offtake.models.stock_reduction.dynamics import dome
from offtake.reports import content
from offtake.reports.content import Chart, Panel, Topic
from offtake.reports.summaries import interval, lognormal_points, sensitivity_grid
from offtake.words import rough_percent


def topics(fit: Fit) -> list[Topic]:
    draws, data = fit.draws, fit.data
    first, last = (int(year) for year in data["year"][[0, -1]])
    breeders = draws["breeders"]
    change = breeders.sel(year=last) / breeders.sel(year=first)
    summary = (
        f"In {last} there were about {interval(breeders.sel(year=last))} breeders, which is "
        f"{interval(change, rough_percent)} of the number in {first}. In the years with a harvest, "
        f"it took on average {interval(mean_harvest_rate(draws, data), rough_percent)} of the "
        "vulnerable animals. Brackets hold 95% intervals."
    )
    scale = (
        "A good fit does not confirm absolute abundance. The index shows only how numbers "
        "changed: their level, and so the harvest rate, rests on the breeder estimates and on "
        "the base recruitment."
    )
    return [
        Topic("Numbers and harvest", [summary], charts=[_numbers(draws, data)]),
        Topic("Recruitment", charts=[_recruitment(draws, data)]),
        Topic("What the absolute numbers rest on", [scale], sensitivity_grid(fit)),
    ]


def mean_harvest_rate(draws: xr.Dataset, data: xr.Dataset) -> xr.DataArray:
    hunted = data["likely_harvest"] > 0
    return draws["harvest_rate"].where(hunted).mean("year").fillna(0)


def _numbers(draws: xr.Dataset, data: xr.Dataset) -> Chart:
    scaled = data["index"] / float(draws["catchability"].median())
    unknown = draws["harvest"].where(data["harvest"].isnull())
    guesses = np.quantile(unknown, [0.5, 0.025, 0.975], axis=(0, 1))
    panels = [
        Panel(
            "Breeders (individuals)",
            [
                content.draws_band(draws["breeders"], "Estimate"),
                lognormal_points(data["breeder_estimate"], data["breeder_cv"], "Observed"),
            ],
            title="Breeders",
        ),
        Panel(
            "Vulnerable (individuals)",
            [content.draws_band(draws["vulnerable"], "Estimate"), content.observed(scaled)],
            title="Animals vulnerable to harvest, with the index to scale",
        ),
        Panel(
            "Harvest (individuals)",
            [content.observed(data["harvest"]), content.points(data["year"], *guesses, colour=0)],
            title="Harvest",
        ),
        Panel(
            "Share of the vulnerable taken",
            [content.draws_band(draws["harvest_rate"], "Estimate")],
            title="Harvest rate",
            y_scale="percent",
        ),
    ]
    caption = (
        "The estimated history. Lines are medians, with 50% and 95% bands. Black dots are data."
    )
    return Chart("history", caption, panels)


def _recruitment(draws: xr.Dataset, data: xr.Dataset) -> Chart:
    yearly = draws["recruits_per_breeder"]
    label = "Recruits per breeder"
    panels = [Panel(label, [content.draws_band(yearly)], title="By year of birth")]
    caption = "Recruits per breeder, with 50% and 95% bands."
    if "sst" in data:
        grid = np.linspace(float(data["sst"].min()), float(data["sst"].max()), 60)
        sst = xr.DataArray(grid, {"sst": grid})
        curve = draws["base_recruitment"] * dome(sst, draws["sst_optimum"], draws["sst_width"])
        layers = [
            content.points(data["sst"], yearly.median(("chain", "draw")), colour=0),
            content.draws_band(curve, "A year with no anomaly", 1),
        ]
        panels.append(Panel(label, layers, "Sea surface temperature (°C)", "Against temperature"))
        caption += (
            " The dots are yearly estimates, which lean on the curve where the data say little, "
            "so they are not independent evidence for it."
        )
    return Chart("recruitment", caption, panels)
