"""The report of the flyway: its past, and its future under regulations."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from offtake.advice.decision import AdviceResult
from offtake.common.arrays import Array, ratio
from offtake.common.notes import caution
from offtake.common.words import number, percent, rough_percent
from offtake.draws.fit import Fit
from offtake.projections.outcomes import policies_of, years_of
from offtake.reports import content, phrases
from offtake.reports.content import Chart, Findings, Grid, Layer, Panel, Scale, Topic
from offtake.reports.outlook import outlook
from offtake.reports.summaries import bracketed, interval, yearly_grid
from offtake.reports.vocabulary import Vocabulary

WORDS = Vocabulary(
    "birds at midwinter",
    "all birds",
    settles={"hunting": "a study with reward rings", "growth": "more ringing"},
)


def topics(fit: Fit, settings: object) -> list[Topic]:
    return []


def findings(fit: Fit, settings: object, advised: list[AdviceResult]) -> Findings:
    [advice_result] = advised
    found, past = outlook(advised, WORDS), advice_result.background
    found.decision.append(_females(advice_result))
    used = [
        f"{str(name).replace('_', ' ')} "
        f"{interval(past['hunting_share'].sel({'class': name}), rough_percent)}"
        for name in past["class"].values
    ]
    found.cautions += [
        caution(
            "hunting_shares",
            f"Hunting is taken to cause these shares of deaths: {'; '.join(used)}. Other deaths "
            f"are taken to make up for {percent(advice_result.settings.compensation)} of any "
            "change in it, unless a policy says otherwise.",
        ),
        caution(
            "no_density_dependence",
            "The rates do not respond to numbers, and females are never short of mates.",
        ),
    ]
    topic = Topic("The flyway, past and future")
    _trajectory(advice_result, topic, found)
    if "adult_female_survival" in past:
        _deaths(past, topic, found)
    topic.charts.extend(_pressure(past))
    found.topics.insert(0, topic)
    return found


def _trajectory(advice_result: AdviceResult, topic: Topic, found: Findings) -> None:
    past, outcomes = advice_result.background, phrases.required(advice_result)[0].outcomes
    shown = [
        p
        for p in dict.fromkeys(["Hunting as now", advice_result.chosen, *policies_of(outcomes)])
        if p in policies_of(outcomes)
    ]
    each: dict[str, tuple[str, str, Callable[[float], str]]] = {
        "midwinter_abundance": ("abundance", "Birds at midwinter", number),
        "adult_female_share": ("path_adult_female_share", "Females among adults", rough_percent),
    }
    panels, columns = [], dict[str, tuple[Layer, Callable[[float], str]]]()
    for quantity, (path, label, written) in each.items():
        bands = [content.draws_band(past[quantity], "Reconstructed")]
        found.series += content.yearly(bands[0], quantity)
        for colour, policy in enumerate(shown, start=1):
            values = outcomes[path].sel(policy=policy).values.T
            bands.append(content.band(outcomes["year"], values, str(policy), colour))
            found.series += content.yearly(bands[-1], quantity, scenario=str(policy))
        columns |= {f"{label}: {band.label}": (band, written) for band in bands[:2]}
        scale: Scale = "from_zero" if written is number else "percent"
        panels.append(Panel(label, bands[:3], y_scale=scale))
    caption = "The flyway as its rates imply it was, and as projected. It is not fitted to counts."
    topic.charts.append(Chart("reconstruction", caption, panels))
    topic.grids.append(yearly_grid("Numbers and the sex ratio", columns))


def _deaths(past: xr.Dataset, topic: Topic, found: Findings) -> None:
    survival, kill = past["adult_female_survival"], past["kill_rate"]
    each = {"adult_female_survival": ("Survival", survival)}
    if kill.notnull().any():
        each |= {
            "hunting_share": ("Deaths that are by hunting", kill / (1 - survival)),
            "kill_rate": ("Killed by hunting", kill),
            "other_death_rate": ("Dying of other causes", 1 - survival - kill),
        }
    bands = [
        content.draws_band(values.dropna("year"), label, colour)
        for colour, (label, values) in enumerate(each.values())
    ]
    for quantity, band in zip(each, bands, strict=True):
        found.series += content.yearly(band, quantity, "adult females")
    panels = [Panel("Share surviving a year", bands[:1], y_scale="free")]
    if len(bands) > 1:
        panels.append(Panel("Share of deaths", bands[1:2], y_scale="percent"))
        panels.append(Panel("Share dying in a year", bands[2:], y_scale="percent"))
    caption = "The flyway's adult females, from the rings, with 50% and 95% bands."
    topic.charts.append(Chart("flyway-survival", caption, panels, 3))
    columns = {band.label: (band, "{:.3f}".format) for band in bands}
    topic.grids.append(yearly_grid("Adult females", columns))


def _females(advice_result: AdviceResult) -> Grid:
    trial, rows = phrases.required(advice_result)[0], []
    finals = trial.outcomes["part_final_abundance"].values
    for (policy, row), (females, males) in zip(trial.values().iterrows(), finals, strict=True):
        names = [f"natural_mortality_cut{end}" for end in ("", "_lower", "_upper")]
        middle, low, high = np.minimum(row.reindex(names), 1)
        cut = "–" if np.isnan(middle) else bracketed(middle, low, high, rough_percent)
        rows.append([policy, interval(ratio(females, females + males, 0), rough_percent), cut])
    now, end = years_of(trial.outcomes)
    share = interval(advice_result.background["adult_female_share"].isel(year=-1), rough_percent)
    caption = (
        f"Females are {share} of adults in {now}. The cut is in adult females' natural mortality, "
        "for a steady population in the long run; 100% means that even that may be too little."
    )
    header = ["Policy", f"Females among adults in {end}", "Cut in natural deaths to halt a decline"]
    return Grid(caption, header, rows)


def _pressure(past: xr.Dataset) -> list[Chart]:
    if "pressure" not in past or not (pressure := past["pressure"].dropna("year")).sizes["year"]:
        return []
    layers = [
        content.draws_band(pressure.sel({"class": name}), str(name).replace("_", " "), colour)
        for colour, name in enumerate(pressure["class"].values)
    ]
    panels = [Panel("Share bagged", layers, title="Hunting pressure", y_scale="percent")]
    caption = "Hunting pressure: the bag over the numbers after breeding. The young are hatchlings."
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
    return [Chart("hunting-pressure", caption, panels)]
