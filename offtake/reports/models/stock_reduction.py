"""What the stock reduction model's report says of the past and of the future."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.advice.decision import AdviceResult
from offtake.common.notes import Note, caution
from offtake.common.words import number, rough_percent, spans
from offtake.draws.fit import Fit
from offtake.models.stock_reduction.dynamics import dome
from offtake.models.stock_reduction.estimates import mean_harvest_rate
from offtake.models.stock_reduction.inputs import advice_year, sst_record
from offtake.models.stock_reduction.settings import Rules, Settings
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Layer, Panel, Topic
from offtake.reports.long_term import harvest_series, rules_topic
from offtake.reports.outlook import outlook
from offtake.reports.replay import replay_topic
from offtake.reports.summaries import interval, lognormal_points, sensitivity_grid
from offtake.reports.vocabulary import Vocabulary

WORDS = Vocabulary(
    "breeders",
    "the animals vulnerable to harvest",
    settles={
        "scale": "a closer count of breeders, or ring recoveries,",
        "growth": "an estimate of base_recruitment",
    },
)


def topics(fit: Fit, settings: Settings) -> list[Topic]:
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
    rings = []
    if "ringed" in data:
        scale += (
            " The rings bear on the harvest rate too, as far as the priors on their survival and "
            "reporting allow."
        )
        seen = content.observed(data["ring_recoveries"] / data["ringed"])
        layers = [content.draws_band(draws["ring_recovery_rate"].dropna("year"), "Estimate"), seen]
        panel = Panel("Share recovered", layers, y_scale="percent")
        rings = [
            Chart("rings", "The share of each year's ringed chicks that was recovered.", [panel])
        ]
    return [
        Topic("Numbers and harvest", [summary], charts=[_numbers(draws, data, settings)]),
        Topic("Recruitment", charts=[_recruitment(draws, data)]),
        Topic("What the absolute numbers rest on", [scale], sensitivity_grid(fit), rings),
    ]


def _numbers(draws: xr.Dataset, data: xr.Dataset, settings: Settings) -> Chart:
    scaled = data["index"] / float(draws["catchability"].median())
    counted = {"breeders": "breeders", "all": ""}.get(settings.index_of or "", "vulnerable")

    def index(name: str) -> list[Layer]:
        return (
            [content.points(data["year"], scaled, label="Index, to scale", colour=6)]
            if name == counted
            else []
        )

    unknown = draws["harvest"].where(data["harvest"].isnull())
    guesses = np.quantile(unknown, [0.5, 0.025, 0.975], axis=(0, 1))
    panels = [
        Panel(
            "Breeders (individuals)",
            [
                content.draws_band(draws["breeders"], "Estimate"),
                *index("breeders"),
                lognormal_points(data["breeder_estimate"], data["breeder_cv"], "Observed"),
            ],
            title="Breeders",
        ),
        Panel(
            "Vulnerable (individuals)",
            [content.draws_band(draws["vulnerable"], "Estimate"), *index("vulnerable")],
            title="Animals vulnerable to harvest",
        ),
        Panel(
            "Harvest (individuals)",
            [
                content.observed(data["harvest"].sel(year=slice(advice_year(data) - 1))),
                content.points(data["year"], *guesses, colour=0),
            ],
            title="Harvest",
        ),
        Panel(
            "Share of the vulnerable taken",
            [content.draws_band(draws["harvest_rate"], "Estimate")],
            title="Harvest rate",
            y_scale="percent",
        ),
    ]
    caption = "The estimated history. Lines are medians, with 50% and 95% bands. Dots are data."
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


def findings(fit: Fit, settings: Settings, advised: list[AdviceResult]) -> Findings:
    [advice_result] = advised
    found = outlook(advised, WORDS)
    found.cautions += _cautions(fit, advice_result)
    if advice_result.replay:
        limit = (
            "Recruitment does not fall as numbers rise in this model, so the replay overstates how "
            "large an unharvested population could have grown."
        )
        found.topics.append(replay_topic(advice_result.replay, WORDS, limit))
    if advice_result.best_rules:
        found.topics.append(
            rules_topic(advice_result, WORDS, _long_term(advice_result.settings.rules))
        )
        found.series += harvest_series(advice_result.best_rules)
    return found


def _long_term(rules: Rules) -> str:
    order = {
        "repeated": "repeat in their order",
        "resampled": f"return in random runs of {rules.block_years} years",
    }
    return (
        f"The fitted good and bad years {order[rules.anomalies]}, and recruits are capped at "
        f"{rules.recruitment_cap:g} times the most on record. That cap is an assumption, and sets "
        "the size of the harvests."
    )


def _cautions(fit: Fit, advice_result: AdviceResult) -> Iterator[Note]:
    draws, data = fit.draws, fit.data
    if "sst" in data:
        future = advice_result.settings.sst.describe(sst_record(data), " °C")
        yield caution(
            "future_sst",
            f"Future sea temperature {future}. Recruitment is best at "
            f"{number(np.median(draws['sst_optimum']))} °C. The advice depends on this.",
        )
    if not draws["anomaly_autocorrelation"].any():
        yield caution(
            "independent_years",
            "Good and bad breeding years are assumed to come at random. If they come in runs, "
            "the range of outcomes is wider than shown.",
        )
    shift = float(advice_result.background["recruitment_shift"])
    if abs(shift) > 0.05:
        yield caution(
            "recruitment_shift",
            f"In like conditions, projected years yield {abs(shift):.0%} "
            f"{'more' if shift > 0 else 'fewer'} recruits than the fitted years did, because their "
            "anomalies return to the assumed base recruitment. If the past is the better guide, "
            f"the outlook is {'worse' if shift > 0 else 'better'} than shown.",
        )
    observed = data["year"][data["index"].notnull() | data["breeder_estimate"].notnull()]
    if len(blind := range(int(observed[-1]) + 1, advice_year(data))):
        yield caution(
            "unobserved_years",
            f"Abundance was not observed in {spans(blind)}, so the starting numbers are "
            "themselves a projection.",
        )
