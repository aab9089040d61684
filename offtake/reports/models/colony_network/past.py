"""What the colony network's report says of the past."""

import numpy as np
import xarray as xr

from offtake.common.words import chance, number, signed_percent
from offtake.draws.fit import Fit
from offtake.models.colony_network import covariates, estimates
from offtake.models.colony_network.biology import fledging_curve, response
from offtake.models.colony_network.settings import Settings
from offtake.reports import content
from offtake.reports.content import Chart, Grid, Panel, Topic
from offtake.reports.summaries import interval

_MOST_PANELS = 24
_PREY = "Prey, as a share of its highest"


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    draws, data = fit.draws, fit.data
    last = int(data["year"][-1])
    total = draws["breeders"].sel(year=last).sum("colony") / 2
    text = (
        f"In {last} there were about {interval(total)} "
        "pairs in all, with those that counts miss. "
        "Averaged over colonies, adult survival in a usual year is "
        f"{interval(estimates.usual_survival(draws))}. "
        "Brackets hold 95% intervals."
    )
    pairs, survival = [], []
    for name in data["colony"].values[:_MOST_PANELS]:
        own = draws.sel(colony=name)
        counted = content.draws_band(own["breeders"] / 2 * own["pairs_detection"], "Estimate")
        seen = content.observed(data["pairs_count"].sel(colony=name), "Counted")
        pairs.append(Panel("Breeding pairs", [counted, seen], title=name))
        layers = [
            content.draws_band(own["adult_survival"], "Adults"),
            content.draws_band(own["juvenile_survival"], "Juveniles", 2),
        ]
        survival.append(Panel("Share surviving a year", layers, title=name, y_scale="percent"))
    charts = [
        Chart("history", "Pairs on the scale of the counts, with 50% and 95% bands.", pairs),
        Chart("survival", "Survival in each colony, apart from events.", survival),
    ]
    yearly = estimates.yearly(draws, data)
    charts.append(_deaths_and_chicks(draws, yearly, data))
    found = [Topic("The colonies", [text], charts=charts)]
    if "covariates" in data:
        found.append(_covariates(draws, data))
    if "movers" in draws:
        panels = [
            Panel(
                "Females moving", [content.draws_band(draws["movers"].sel(link=link))], title=link
            )
            for link in draws["link"].values[:_MOST_PANELS]
        ]
        found.append(Topic("Movement", charts=[Chart("movers", "Emigrants each year.", panels, 3)]))
    if "prey" in data:
        found.append(
            Topic("Breeding and prey", charts=[_relationships(draws, data), _in_time(yearly, data)])
        )
    if "prey" in data and settings.stage > 1:
        found += _screening(draws, data, settings.stage)
    return found


def _deaths_and_chicks(draws: xr.Dataset, yearly: xr.Dataset, data: xr.Dataset) -> Chart:
    panels = []
    for name in data["colony"].values[: _MOST_PANELS // 2]:
        deaths = [content.draws_band(yearly["adult_deaths"].sel(colony=name))]
        chicks = [content.draws_band(draws["fledging_success"].sel(colony=name), colour=2)]
        if "fledging_estimate" in data:
            chicks.append(content.observed(data["fledging_estimate"].sel(colony=name), ""))
        panels.append(Panel("Adult females that die", deaths, title=name))
        panels.append(Panel("Chicks fledged a pair", chicks, title=name))
    caption = "Deaths each year, with those in events; and fledging success, with any data as dots."
    return Chart("deaths-and-fledging", caption, panels)


def _covariates(draws: xr.Dataset, data: xr.Dataset) -> Topic:
    rows = []
    for rate in (rate for rate in covariates.RATES if f"{rate}_effect" in draws):
        for name in draws[f"{rate}_covariate"].values:
            effect = np.expm1(draws[f"{rate}_effect"].sel({f"{rate}_covariate": name}))
            own = data.sel(covariate=name)
            step = (
                "1, against 0"
                if own["covariate_is_switch"]
                else f"{number(float(own['covariate_scale']))} more"
            )
            rises = chance(float((effect > 0).mean()))
            rows.append([str(name), step, rate, interval(effect, signed_percent), rises])
    text = "An effect whose interval spans 0 is not known."
    if not {"chick_survival", "fledging_estimate"} & set(data):
        text += " Counts of pairs say little of breeding: add chick survival or fledging success."
    header = ["Covariate", "At", "Acts on", "Change", "Chance that it is a rise"]
    return Topic("Covariates", [text], [Grid("Effects, with 95% intervals", header, rows)])


def _in_time(yearly: xr.Dataset, data: xr.Dataset) -> Chart:
    prey = data["prey"].sel(prey_year=data["year"].values)
    lines = [
        content.line(data["year"], own / own.max(), str(own["prey_index"].item()), colour)
        for colour, own in enumerate(prey)
    ]
    shares = [
        content.draws_band(yearly["breeding_share"], "The mature that breed", 2),
        content.draws_band(yearly["maturity_share"], "The young that mature on time", 3),
    ]
    panels = [
        Panel(_PREY, lines, title="Prey", y_scale="percent"),
        Panel("Share", shares, title="Taking part in breeding", y_scale="percent"),
    ]
    return Chart("prey-and-breeding", "Prey each year, and the shares that follow it.", panels)


def _relationships(draws: xr.Dataset, data: xr.Dataset) -> Chart:
    grid = np.linspace(0.01, 1, 60)
    prey, panels = xr.DataArray(grid, {"prey": grid}), []
    for name in data["colony"].values[:_MOST_PANELS]:
        own = draws.sel(colony=name)
        layers = [content.draws_band(own["max_fledging"] * fledging_curve(prey, own["steepness"]))]
        if "fledging_estimate" in data:
            layers.append(
                content.points(data["fledging_prey"], data["fledging_estimate"].sel(colony=name))
            )
        panels.append(Panel("Chicks fledged a pair", layers, _PREY, name, x_percent=True))
    for rate, label in {
        "breeding": "Share that breeds",
        "maturity": "Maturity of the young",
    }.items():
        curve = response(prey, data[f"{rate}_prey"].attrs["median"], draws[f"{rate}_response"])
        layers = [content.draws_band(curve, colour=2)]
        panels.append(Panel(label, layers, _PREY, "All colonies", "percent", x_percent=True))
    caption = (
        "How breeding follows prey. Where a colony has no dots, its curve is mostly the prior."
    )
    return Chart("prey-relationships", caption, panels, 3)


def _screening(draws: xr.Dataset, data: xr.Dataset, stage: int) -> list[Topic]:
    found = [each for each in estimates.correlations(draws, data) if np.isfinite(each[3]).all()]
    if not found:
        return []
    rows = [
        [colony, index, str(lag), interval(r, "{:.2f}".format), f"{np.mean(r < 0):.0%}"]
        for colony, index, lag, r in found
    ]
    panels = []
    for colony in list(dict.fromkeys(each[0] for each in found))[:_MOST_PANELS]:
        _, index, lag, _ = max((f for f in found if f[0] == colony), key=lambda f: abs(f[3].mean()))
        anomaly = draws["mortality_anomaly"].sel(colony=colony).isel(year=slice(-1))
        prey = data["prey"].sel(prey_index=index, prey_year=anomaly["year"].values - lag)
        dots = content.points(prey, *np.quantile(anomaly, [0.5, 0.025, 0.975], (0, 1)), colour=0)
        label = f"{index}, {lag} {'years' if lag > 1 else 'year'} before" if lag else index
        panels.append(Panel("Log mortality, against usual", [dots], label, colony, "free"))
    unexplained = " that prey has not explained" if stage == 3 else ""
    text = (
        f"The yearly mortality{unexplained}, against each index "
        "of prey. A negative correlation means more deaths in lean years. The intervals hold the "
        f"uncertainty in mortality alone: among {len(rows)} comparisons, some will be strong by "
        "chance."
    )
    header = ["Colony", "Prey", "Lag (years)", "Correlation", "Chance it is negative"]
    grid = Grid("Every correlation, with its 95% interval", header, rows, folded=len(rows) > 12)
    chart = Chart("mortality-and-prey", "The strongest correlation in each colony.", panels)
    return [Topic("Mortality and prey", [text], [grid], [chart])]
