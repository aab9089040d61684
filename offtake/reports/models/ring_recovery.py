"""What the ring-recovery model's report says of the past, and of how far to trust it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.advice.decision import AdviceResult
from offtake.common.arrays import LOWER, UPPER
from offtake.common.notes import Note, caution
from offtake.common.words import listed, rough_percent
from offtake.draws.fit import Fit, notes_of
from offtake.draws.series import split_series
from offtake.models.ring_recovery import classes
from offtake.models.ring_recovery.estimates import mean_rates, means, overall, share_is_tangled
from offtake.models.ring_recovery.settings import RATES, Projection, Settings
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Panel, Scale, Topic
from offtake.reports.models import flyway as flyway_report
from offtake.reports.summaries import interval

_MOST_PANELS = 12
_UNMOVED = 0.7


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    draws = fit.draws
    each = [mean for name in RATES if name in draws for mean in means(name, draws[name])]
    overview = listed(f"{label} {interval(values)}" for label, values in each)
    charts = [
        _rate_chart(name, draws[name])
        for name in (*RATES, "harvest_rate", "kill_rate", "lincoln_abundance")
        if name in draws and "year" in draws[name].dims
    ]
    text = [f"Means over groups and years, with 95% intervals: {overview}."]
    fitting = [dispersion(fit)[0]]
    return [
        Topic("The rates", text, charts=charts),
        Topic("The rings", fitting, charts=[_returns(fit)]),
    ]


def _rate_chart(name: str, draws: xr.DataArray) -> Chart:
    label = draws.attrs["long_name"]
    if name == "kill_rate":
        draws = draws.mean("group")
    scale: Scale = "from_zero" if "abundance" in name else "percent"
    panels = [
        Panel(label, [content.draws_band(own)], "Year", title, scale)
        for title, own in split_series(draws)
    ]
    caption = f"{label}: medians with 50% and 95% bands."
    if len(panels) > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} of {len(panels)} are drawn."
    return Chart(name.replace("_", "-"), caption, panels[:_MOST_PANELS], 3, share_y=True)


def _returns(fit: Fit) -> Chart:
    years, panels = fit.data["year"].values, []
    replicates = fit.tree["posterior_predictive"].to_dataset()["fates"].sum("release")
    for at, (flag, label) in enumerate(
        {"has_live": "Recaptures", "has_dead": "Recoveries"}.items()
    ):
        if fit.data.attrs[flag]:
            part = {"outcome": slice(at * len(years), (at + 1) * len(years))}
            band = content.draws_band(
                replicates.isel(part).assign_coords(outcome=years), "Predicted"
            )
            seen = content.points(
                years, fit.data["fates"].isel(part).sum("release"), label="Observed"
            )
            panels.append(Panel("Birds", [band, seen], title=label))
    return Chart("returns", "Birds met again each year, against what the model predicts.", panels)


def findings(fit: Fit, settings: Settings, advised: list[AdviceResult]) -> Findings:
    if not advised:
        rates = mean_rates(fit.draws, fit.data)
        summary = [f"{label} is {interval(draws)}." for label, draws in rates.items()]
        if fit.data.sizes["group"] > 1:
            summary.append("These are means over all groups and years. The figures give each.")
        summary += _of_shot_birds(fit)
        summary.append("Rings alone give no harvest advice. For that, add [projection.flyway].")
        return Findings(summary, cautions=list(_cautions(fit)))
    found = flyway_report.findings(fit, settings, advised)
    found.cautions += [*_as_a_flyway(fit, settings, advised[0].settings), *_cautions(fit)]
    return found


def _of_shot_birds(fit: Fit) -> Iterator[str]:
    draws = fit.draws
    if fit.data.attrs.get("shot_only") and "harvest_rate" not in draws:
        yield (
            "There is no harvest rate or kill rate: bands of shot birds give neither without a "
            "reporting rate. Add [data.reporting], or reporting_rate in [settings]."
        )
    if "harvest_rate" in draws and draws["crippling_loss"].any():
        kill = interval(overall(draws["kill_rate"]))
        yield f"With the birds that are hit and lost, adults' mean kill rate is {kill}."
    if "lincoln_abundance" in draws:
        for group, own in split_series(draws["lincoln_abundance"]):
            last = own.dropna("year").isel(year=-1)
            yield (
                f"{f'{group}: ' if group else ''}Lincoln's estimate for before the season of "
                f"{int(last['year'])} is {interval(last)} birds."
            )


def _as_a_flyway(fit: Fit, settings: Settings, options: Projection) -> Iterator[Note]:
    known = classes.survivals(settings, fit.data, options)
    if len(groups := known["adult_female_survival"].groups) > 1:
        yield caution(
            "groups_for_flyway",
            f"The flyway's adult females are taken to be like those of {listed(groups)}. Each "
            "counts by what its rings tell, and any spread between them is in the intervals.",
        )
    if options.flyway and "first_year_survival" in known.keys() - options.flyway.rates:
        yield caution(
            "first_year_survival",
            "First-year survival is from ringing, so fecundity must count the young that reach "
            "the age at which they are ringed.",
        )
    if settings.pool is False and {"group", "year"} <= set(fit.draws["survival"].dims):
        yield caution(
            "unpooled",
            "Unless groups and years are pooled, those with few birds pull survival towards its "
            "prior, and the flyway may look worse than it is.",
        )


def dispersion(fit: Fit) -> tuple[str, bool]:
    """A sentence on the posterior predictive check, and whether the data are overdispersed."""
    observed, replicated = fit.tree["discrepancy"]["fates"].transpose("data", ...).values
    ratio, chance = observed.mean() / replicated.mean(), np.mean(replicated >= observed)
    sentence = (
        f"The rings stray from the model {ratio:.2f} times as far as its own replicates do "
        f"(Freeman-Tukey statistic, posterior predictive p = {chance:.2f})."
    )
    if over := bool(chance < LOWER):
        sentence += " They are overdispersed, so the intervals are too narrow. Try richer formulas."
    return sentence, over


def _cautions(fit: Fit) -> Iterator[Note]:
    sentence, over = dispersion(fit)
    if over:
        yield caution("overdispersed", sentence)
    draws, prior = fit.draws, fit.tree["prior"].to_dataset()
    if "causes" in fit.data and not fit.data["causes"].sel(cause="other").any():
        yield caution(
            "no_other_deaths",
            "No bird was found dead of another cause, so the hunting share and the kill rate mean "
            "nothing. Fit again with shot_only = true and a reporting rate.",
        )
    yield from (note for note in notes_of(fit) if note.code == "reporting_rate")
    if "harvest_rate" in draws and not draws["crippling_loss"].any():
        yield caution(
            "no_crippling_loss",
            "No bird is taken to be hit and lost. If some are, set crippling_loss.",
        )
    for name in (name for name in RATES if name in draws):
        before, after = (each[f"{name}_base"].std(("chain", "draw")) for each in (prior, draws))
        if unmoved := int((after > _UNMOVED * before).sum()):
            some = f" in {unmoved} of its {after.size} levels" if after.size > 1 else ""
            yield caution(
                "prior_driven",
                f"The prior, more than the data, sets {name.replace('_', ' ')}{some}.",
            )
    if share_is_tangled(draws):
        low, high = np.quantile(overall(draws["hunting_share"]), [LOWER, UPPER])
        yield caution(
            "hunting_share_unknown",
            "The rings can hardly tell few hunting deaths that are often reported from many "
            f"that are seldom reported. The mean hunting share may lie from "
            f"{rough_percent(low)} to {rough_percent(high)}, and leans on the prior for "
            "hunting_recovery_base. A reward-ring study would settle it.",
        )
