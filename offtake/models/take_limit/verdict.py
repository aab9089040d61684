"""From draws of a take limit to the chance that a harvest is unsustainable."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.arrays import Array
from offtake.fitting.saved import Fit
from offtake.models.take_limit.settings import Projection
from offtake.projections.metrics import mean_and_error, quantile_and_error, quantile_rows, ratio
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Grid, Panel, Topic
from offtake.reports.summaries import interval
from offtake.words import chance, number, percent, rough_percent

_HEADER = ["Case", "Harvest", "Take limit", "Harvest / limit", "Chance unsustainable"]


def advise(fit: Fit, settings: Projection) -> Findings:
    findings, rows, rates, panels = Findings(), [], [], []
    risk = settings.max_p_unsustainable
    for name in map(str, fit.draws["case"].values):
        case = fit.draws.sel(case=name).isel(chain=0)
        harvest, limit = case["harvest"].values, case["take_limit"].values
        metrics = dict(_metrics(harvest, limit, risk))
        method, over, safe = (
            str(case["method"].values),
            metrics["p_unsustainable"][0],
            metrics["harvest_at_risk_limit"][0],
        )
        findings.scenarios += [(method, name, key, *pair) for key, pair in metrics.items()]
        findings.recommended[name] = f"Quota of {number(safe)}" if safe > 0 else None
        keeps = f"A harvest of {number(safe)} would" if safe > 0 else "Not even a closure would"
        findings.advice.append(
            f"{f'{name}: t' if name else 'T'}he chance that a harvest of "
            f"{number(np.median(harvest))} is unsustainable is {chance(over)}. {keeps} hold that "
            f"chance to {percent(risk)}."
        )
        index = f"{metrics['sustainability_index'][0]:.2f}".replace("inf", "no limit")
        cells = [number(np.median(harvest)), interval(limit), index, chance(over)]
        rows.append([f"{name or 'All'} ({method})", *cells])
        rates.append([name or "All", *_rates(case)])
        panels.append(_panel(name, harvest, limit, risk))
    if len(rows) > 1:
        findings.advice.insert(0, _headline(findings, risk))
    caption = "Medians, with 95% intervals. A harvest is unsustainable when it is above the limit."
    findings.decision = [Grid(caption, _HEADER, rows)]
    findings.cautions = [
        "The limits assume ideal conditions for growth, and that all ages are alike. In poor "
        "years the true limit is lower, and may be nothing.",
        f"The risk limit of {percent(risk)} is a management choice.",
    ]
    header = ["Case", "Survival", "Rmax", "Theta", "Harvest rate at MSY"]
    chart = Chart("harvest-and-risk", "The chance that a harvest is above the take limit.", panels)
    grid = Grid("Medians, with 95% intervals.", header, rates)
    findings.topics = [Topic("Harvest against the limit", grids=[grid], charts=[chart])]
    return findings


def _headline(findings: Findings, risk: float) -> str:
    chances = [row[3] for row in findings.scenarios if row[2] == "p_unsustainable"]
    return (
        f"The chance that the harvest is unsustainable is over the limit of {percent(risk)} in "
        f"{sum(value > risk for value in chances)} of {len(chances)} cases."
    )


def _metrics(
    harvest: Array, limit: Array, risk: float
) -> Iterator[tuple[str, tuple[float, float]]]:
    # The harvest is set against the limit itself, as a negative limit would flip a ratio's sign.
    over, spread = mean_and_error(harvest > limit)
    yield "p_unsustainable", (float(over), float(spread))
    for name, value, error in quantile_rows("sustainability_index", ratio(harvest, limit, np.inf)):
        yield name, (value, error)
    yield "harvest_at_risk_limit", quantile_and_error(np.maximum(limit, 0), risk)


def _rates(case: xr.Dataset) -> list[str]:
    cells = []
    for name in ("survival", "max_growth", "theta", "msy_rate"):
        written = rough_percent if name == "msy_rate" else number
        cells.append(interval(case[name], written) if case[name].notnull().all() else "–")
    return cells


def _panel(name: str, harvest: Array, limit: Array, risk: float) -> Panel:
    usual = float(np.median(harvest))
    takes = np.linspace(0, max(1.2 * usual, float(np.quantile(limit, 0.995)), 1), 120)
    layers = [
        content.line(takes, np.searchsorted(np.sort(limit), takes) / len(limit)),
        content.moment(usual, "The harvest", 1),
        content.level(risk, "Risk limit"),
    ]
    return Panel("Chance unsustainable", layers, "Yearly harvest (individuals)", name, "percent")
