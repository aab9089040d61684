"""The flyway under regulations, and the report of its past."""

from typing import Any

import numpy as np
import xarray as xr

from offtake.arrays import Array
from offtake.models.base import Request
from offtake.models.flyway import hunting
from offtake.models.flyway.future import Hunted
from offtake.models.flyway.settings import Flyway, Regulation
from offtake.projections.dynamics import trajectories
from offtake.projections.engine import project
from offtake.projections.metrics import mean_and_error, quantile_rows, ratio
from offtake.projections.policies import FixedRate, NoHarvest, Policy, with_baseline
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Grid, Panel, Topic
from offtake.reports.risk import Comparison, Vocabulary
from offtake.reports.summaries import interval
from offtake.words import percent, rough_percent

WORDS = Vocabulary("birds at midwinter", "all birds")
_SOLVED = 400
_DEFAULTS: list[Policy] = [
    Regulation(name="Ban on females and young", young_females=1, young_males=1, adult_females=1),
    Regulation(name="Ban on females", young_females=1, adult_females=1),
    Regulation(),
]


def future(
    flyway: Flyway, past: xr.Dataset, count: int, policies: list[Policy], compensation: float
) -> Hunted:
    draws = trajectories(past.drop_vars("from_rings"), count)
    if past["from_rings"].any():
        draws["recent_survival"] = draws["adult_female_survival"][-flyway.recent_years - 1 : -1]
    rules = [policy for policy in policies if isinstance(policy, Regulation)]
    return Hunted(flyway, draws, int(past["year"][-1]), rules, compensation)


def advise(flyway: Flyway, past: xr.Dataset, data: xr.Dataset, request: Request[Any]) -> Findings:
    options, past = request.settings, past if "chain" in past.dims else past.expand_dims("chain")
    shares, notes = hunting.shares(past, data, flyway.recent_years)
    past = past.assign(hunting_share=shares)
    policies = with_baseline(request.tried(_DEFAULTS))
    hunted = future(flyway, past, options.trajectories, policies, options.compensation)
    outcomes = project(hunted, policies, options, request.seed)
    estimated = content.draws_band(past["midwinter_abundance"], "Reconstructed")
    findings = Comparison(outcomes, options, WORDS).findings(estimated)

    few, rows = future(flyway, past, _SOLVED, policies, options.compensation), []
    for policy, final in zip(policies, outcomes.population["final"], strict=True):
        females = ratio(final[1], final[1] + final[2], 0)
        value, error = mean_and_error(females)
        metrics = [("adult_female_share", float(value), float(error))]
        rows.append([policy.label, interval(females, rough_percent), "–"])
        if isinstance(policy, Regulation | NoHarvest | FixedRate):
            amount = getattr(policy, "rate", float(isinstance(policy, Regulation)))
            cut = np.nan_to_num(few.cut_that_halts_decline(policy.control, amount), nan=np.inf)
            metrics += quantile_rows("natural_mortality_cut", cut)
            rows[-1][2] = interval(np.minimum(cut, 1), rough_percent)
        findings.scenarios += [(policy.label, "", *metric) for metric in metrics]
    now, end = int(past["year"][-1]), int(past["year"][-1]) + options.years
    share = interval(past["adult_female_share"].sel(year=now), rough_percent)
    caption = (
        f"Females are {share} of adults "
        f"in {now}. The cut is in adult females' natural mortality, for a steady population in the "
        "long run; 100% means that even that may be too little."
    )
    header = ["Policy", f"Females among adults in {end}", "Cut in natural deaths to halt a decline"]
    findings.decision.append(Grid(caption, header, rows))
    used = [
        f"{str(c).replace('_', ' ')} {interval(shares.sel({'class': c}), rough_percent)}"
        for c in shares["class"].values
    ]
    findings.cautions += [
        f"Hunting is taken to cause these shares of deaths: {'; '.join(used)}. Other deaths are "
        f"taken to make up for {percent(options.compensation)} of any change in it, unless a "
        "policy says otherwise.",
        "The rates do not respond to numbers, and females are never short of mates.",
    ]
    findings.notes += notes
    findings.topics.insert(0, Topic("The flyway so far", charts=_charts(past, data)))
    return findings


def _charts(past: xr.Dataset, data: xr.Dataset) -> list[Chart]:
    panels = [
        Panel("Birds at midwinter", [content.draws_band(past["midwinter_abundance"])]),
        Panel(
            "Females among adults",
            [content.draws_band(past["adult_female_share"])],
            y_scale="percent",
        ),
    ]
    caption = "The flyway as its rates imply it was. It is not fitted to counts."
    charts = [Chart("reconstruction", caption, panels)] * (past.sizes["year"] > 1)
    if "bagged" not in data or not (pressure := hunting.pressure(past, data)).sizes["year"]:
        return charts
    layers = [
        content.draws_band(pressure.sel({"class": name}), str(name).replace("_", " "), colour)
        for colour, name in enumerate(pressure["class"].values)
    ]
    panels = [Panel("Share bagged", layers, title="Hunting pressure", y_scale="percent")]
    caption = "Hunting pressure, from the bag and its wings."
    bagged: Array = pressure.sel({"class": "adult_female"}).median(("chain", "draw")).values
    killed = past["kill_rate"].sel(year=pressure["year"]).median(("chain", "draw")).values
    if np.isfinite(killed).all() and bagged.any():
        ends = [0, bagged.max()]
        layers = [content.points(bagged, killed), content.line(ends, ends, colour=6)]
        panels.append(
            Panel("Kill rate, from rings", layers, "Share bagged", "Adult females", "percent", True)
        )
        caption += (
            f" The kill rate from rings is {killed @ bagged / (bagged @ bagged):.2f} times as "
            "large; the line marks agreement."
        )
    return [*charts, Chart("hunting-pressure", caption, panels)]
