"""The report of each case's harvest against its take limit."""

import numpy as np
import xarray as xr

from offtake.advice.decision import AdviceResult
from offtake.common.arrays import Array, round_down
from offtake.common.notes import caution
from offtake.common.words import chance, exact, number, percent, rough_percent
from offtake.draws.fit import Fit
from offtake.models.take_limit.settings import Settings
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Grid, Panel, Topic
from offtake.reports.summaries import interval

_HEADER = ["Case", "Harvest", "Take limit", "Harvest / limit", "Chance unsustainable"]


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    return []


def findings(fit: Fit, settings: Settings, advised: list[AdviceResult]) -> Findings:
    found, rows, rates, panels, chances = Findings(), [], [], [], []
    risk = advised[0].settings.max_p_unsustainable
    for advice_result in advised:
        name, [trial] = advice_result.group, advice_result.trials
        case = fit.draws.sel(case=name).isel(chain=0)
        harvest, limit = case["harvest"].values, case["take_limit"].values
        [method], metrics = trial.policies, trial.values().iloc[0]
        assert advice_result.decision is not None
        over, safe = metrics["p_unsustainable"], advice_result.decision.amount
        chances.append(over)
        keeps = f"A quota of {exact(safe)} would" if safe > 0 else "Not even a closure would"
        found.advice.append(
            f"{f'{name}: t' if name else 'T'}he chance that a harvest of "
            f"{_harvest(harvest)} is unsustainable is {chance(over, risk)}, against a take limit "
            f"of {interval(limit, _rounded_down)}. {keeps} hold that "
            f"chance to {percent(risk)}."
        )
        index = f"{metrics['sustainability_index']:.2f}".replace("inf", "no limit")
        cells = [_harvest(harvest), interval(limit, _rounded_down), index, chance(over, risk)]
        rows.append([f"{name or 'All'} ({method})", *cells])
        rates.append([name or "All", *_rates(case)])
        panels.append(_panel(name, harvest, limit, risk))
    if len(rows) > 1:
        found.advice.insert(0, _headline(chances, risk))
    caption = "Medians, with 95% intervals. A harvest is unsustainable when it is above the limit."
    found.decision = [Grid(caption, _HEADER, rows)]
    found.cautions = [
        caution(
            "ideal_conditions",
            "The limits assume ideal conditions for growth, and that all ages are alike. In poor "
            "years the true limit is lower, and may be nothing.",
        ),
        caution("risk_limit", f"The risk limit of {percent(risk)} is a management choice."),
    ]
    header = ["Case", "Survival", "Rmax", "Theta", "Harvest rate at MSY"]
    chart = Chart("harvest-and-risk", "The chance that a harvest is above the take limit.", panels)
    grid = Grid("Medians, with 95% intervals.", header, rates)
    found.topics = [Topic("Harvest against the limit", grids=[grid], charts=[chart])]
    return found


def _harvest(draws: Array) -> str:
    """As it was given, since rounding could carry it across its limit."""
    return interval(draws) if np.ptp(draws) else exact(draws[0])


def _headline(chances: list[float], risk: float) -> str:
    return (
        f"The chance that the harvest is unsustainable is over the limit of {percent(risk)} in "
        f"{sum(value > risk for value in chances)} of {len(chances)} cases."
    )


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


def _rounded_down(limit: float) -> str:
    return number(round_down(limit) if limit > 0 else limit)
