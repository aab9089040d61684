"""The surplus-production model's account of the past, and its advice."""

from offtake.advice.decision import AdviceResult
from offtake.common.words import chance, listed, rough_percent
from offtake.draws.fit import Fit
from offtake.models.surplus_production.estimates import kill_rate, leading_index
from offtake.models.surplus_production.settings import Settings
from offtake.projections.dynamics import trajectories
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Panel, Topic
from offtake.reports.long_term import harvest_series, rules_topic
from offtake.reports.optimum import optimal_rates
from offtake.reports.outlook import outlook
from offtake.reports.replay import replay_topic
from offtake.reports.summaries import interval
from offtake.reports.vocabulary import Vocabulary

_KOBE_DOTS = 300
_SETTLES = {
    "scale": "one count of the whole population",
    "growth": "its survival and age at first breeding (growth_from)",
    "ceiling": "counts that go on until its growth slows, and a prior on initial_depletion "
    "that allows for so few at the start,",
}


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    draws, data = fit.draws, fit.data
    now, last = draws.isel(year=-1), draws.isel(year=-2)
    low = now["abundance_over_msy"] < 1
    text = (
        f"The maximum sustained yield (MSY) is {interval(draws['msy'])} {settings.unit} a year, at "
        f"a harvest rate of {interval(draws['msy_rate'], rough_percent)}. In {int(now['year'])} "
        f"numbers are at {interval(now['depletion'], rough_percent)} of capacity. The chance "
        f"that they are below the level for MSY, which is itself uncertain, is "
        f"{chance(float(low.mean()))}, and that the last harvest rate was above the rate for it, "
        f"{chance(float((last['rate_over_msy'] > 1).mean()))}."
    )
    layers = [content.draws_band(draws["abundance"], "Estimate")]
    for colour, name in enumerate(data["series"].values, start=1):
        scale = data["index_scale"].sel(series=name)
        if data["relative"].sel(series=name):
            scale = scale * draws["catchability"].sel(relative_index=name).median()
        label = name
        if "counted_after" in data and data["counted_after"].sel(series=name):
            label = f"{name} (put back to before the harvest)"
            scale = scale * (1 - kill_rate(draws).median(("chain", "draw")))
        layers.append(
            content.points(
                data["year"], data["index"].sel(series=name) / scale, label=label, colour=colour
            )
        )
    ratios = draws[["abundance_over_msy", "rate_over_msy"]].isel(year=slice(-1))
    across, up = ratios.median(("chain", "draw")).values()
    dots = trajectories(ratios, _KOBE_DOTS)
    kobe = [
        content.points(
            *(each[-1] for each in dots.values()), label=f"Draws for {int(last['year'])}", colour=5
        ),
        content.line(across, up, label="Path of the medians", colour=-1),
        content.marked(float(across[-1]), float(up[-1]), label="Latest"),
        content.level(1),
        content.moment(1),
    ]
    panels = [
        Panel(f"Population ({settings.unit})", layers, title="Numbers, with each index to scale"),
        Panel("Harvest rate / rate for MSY", kobe, "Population / level for MSY", "Kobe plot"),
    ]
    caption = "The estimated history. In the Kobe plot, the lower right is safe."
    return [Topic("Numbers and yield", [text], charts=[Chart("history", caption, panels)])]


def findings(fit: Fit, settings: Settings, advised: list[AdviceResult]) -> Findings:
    [advice_result] = advised
    abundance = "animals" if settings.unit == "individuals" else f"{settings.unit} of stock"
    index = f"'{leading_index(fit.data)}'" if advice_result.index_per_animal else ""
    words = Vocabulary(abundance, "the population", settings.unit, index, _SETTLES)
    found = outlook(advised, words)
    if settings.counted_after and found.advice and not advice_result.is_late:
        found.advice.append(
            "All numbers, targets and rates are of the population before the harvest. They do not "
            f"apply to a count that is made after it ({listed(settings.counted_after)})."
        )
    if settings.crippling_loss and found.advice:
        found.advice.append(
            f"Quotas, harvests and rates are of the bag. The risks allow for a crippling loss of "
            f"{interval(fit.draws['crippling_loss'], rough_percent)} of those killed."
        )
    if advice_result.solved:
        found.extend(optimal_rates(advice_result, advice_result.solved))
    if advice_result.replay:
        found.topics.append(replay_topic(advice_result.replay, words))
    if advice_result.best_rules:
        found.topics.append(rules_topic(advice_result, words, "Process errors are drawn afresh."))
        found.series += harvest_series(advice_result.best_rules)
    return found
