"""The report of the flyway: its past, and its future under regulations."""

import numpy as np
import xarray as xr

from offtake.advice.decision import Appraisal
from offtake.common.arrays import Array, ratio
from offtake.common.words import percent, rough_percent
from offtake.projections.outcomes import years_of
from offtake.reports import content, phrases
from offtake.reports.content import Chart, Findings, Grid, Panel, Topic
from offtake.reports.outlook import outlook
from offtake.reports.summaries import bracketed, interval
from offtake.reports.vocabulary import Vocabulary
from offtake.storage.fit import Fit

WORDS = Vocabulary(
    "birds at midwinter",
    "all birds",
    settles={"hunting": "a study with reward rings", "growth": "more ringing"},
)


def topics(fit: Fit, settings: object) -> list[Topic]:
    return []


def findings(fit: Fit, settings: object, appraisals: list[Appraisal]) -> Findings:
    [appraisal] = appraisals
    found, past = outlook(appraisals, WORDS), appraisal.background
    found.decision.append(_females(appraisal))
    used = [
        f"{str(name).replace('_', ' ')} "
        f"{interval(past['hunting_share'].sel({'class': name}), rough_percent)}"
        for name in past["class"].values
    ]
    found.cautions += [
        f"Hunting is taken to cause these shares of deaths: {'; '.join(used)}. Other deaths are "
        f"taken to make up for {percent(appraisal.settings.compensation)} of any change in it, "
        "unless a policy says otherwise.",
        "The rates do not respond to numbers, and females are never short of mates.",
    ]
    found.topics.insert(0, Topic("The flyway so far", charts=_charts(past)))
    return found


def _females(appraisal: Appraisal) -> Grid:
    trial, rows = phrases.required(appraisal)[0], []
    finals = trial.outcomes["part_final_abundance"].values
    for (policy, row), (females, males) in zip(trial.values().iterrows(), finals, strict=True):
        names = [f"natural_mortality_cut{end}" for end in ("", "_lower", "_upper")]
        middle, low, high = np.minimum(row.reindex(names), 1)
        cut = "–" if np.isnan(middle) else bracketed(middle, low, high, rough_percent)
        rows.append([policy, interval(ratio(females, females + males, 0), rough_percent), cut])
    now, end = years_of(trial.outcomes)
    share = interval(appraisal.background["adult_female_share"].isel(year=-1), rough_percent)
    caption = (
        f"Females are {share} of adults in {now}. The cut is in adult females' natural mortality, "
        "for a steady population in the long run; 100% means that even that may be too little."
    )
    header = ["Policy", f"Females among adults in {end}", "Cut in natural deaths to halt a decline"]
    return Grid(caption, header, rows)


def _charts(past: xr.Dataset) -> list[Chart]:
    panels = [
        Panel("Birds at midwinter", [content.draws_band(past["midwinter_abundance"])]),
        Panel(
            "Females among adults",
            [content.draws_band(past["adult_female_share"])],
            y_scale="percent",
        ),
    ]
    caption = "The flyway as its rates imply it was. It is not fitted to counts."
    charts = [Chart("reconstruction", caption, panels)] if past.sizes["year"] > 1 else []
    if "pressure" not in past or not (pressure := past["pressure"].dropna("year")).sizes["year"]:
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
