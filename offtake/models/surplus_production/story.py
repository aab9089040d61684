"""The surplus-production model's account of the past, and its advice."""

import numpy as np
import xarray as xr

from offtake.fitting.saved import Fit
from offtake.models.base import Request
from offtake.models.surplus_production.dynamics import Logistic
from offtake.models.surplus_production.settings import Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.engine import project
from offtake.projections.policies import FixedQuota, FixedRate, Policy, with_baseline
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Panel, Topic
from offtake.reports.counterfactual import replay
from offtake.reports.long_term import control_rules
from offtake.reports.optimum import optimal_rates
from offtake.reports.risk import Comparison, Vocabulary
from offtake.reports.summaries import interval
from offtake.words import chance, rough_percent

_KOBE_DOTS = 300


def topics(fit: Fit, settings: Settings) -> list[Topic]:
    draws, data = fit.draws, fit.data
    now, last = draws.isel(year=-1), draws.isel(year=-2)
    low = now["abundance_over_msy"] < 1
    text = (
        f"The maximum sustained yield (MSY) is {interval(draws['msy'])} {settings.unit} a year, at "
        f"a harvest rate of {interval(draws['msy_rate'], rough_percent)}. In {int(now['year'])} "
        f"numbers are at {interval(now['depletion'], rough_percent)} of capacity. The chance "
        f"that they are below the level for MSY is {chance(float(low.mean()))}, "
        f"and that the last harvest rate was above the rate for it, "
        f"{chance(float((last['rate_over_msy'] > 1).mean()))}."
    )
    layers = [content.draws_band(draws["abundance"], "Estimate")]
    for colour, name in enumerate(data["series"].values, start=1):
        scale = data["index_scale"].sel(series=name)
        if data["relative"].sel(series=name):
            scale = scale * draws["catchability"].sel(relative_index=name).median()
        layers.append(
            content.points(
                data["year"], data["index"].sel(series=name) / scale, label=name, colour=colour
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


def future(posterior: xr.Dataset, count: int) -> Logistic:
    draws = trajectories(posterior, count)
    return Logistic(draws, draws["abundance"][-1], int(posterior["year"][-1]))


def advise(settings: Settings, fit: Fit, request: Request[Projection]) -> Findings:
    options, posterior, seed = request.settings, fit.draws, request.seed
    words = Vocabulary("animals", "the population", settings.unit)
    rate, most = (float(posterior[name].median()) for name in ("msy_rate", "msy"))
    defaults: list[Policy] = [FixedRate(rate=float(f"{min(x * rate, 0.9):.2g}")) for x in (0.5, 1)]
    defaults += [FixedQuota(quota=float(f"{x * most:.2g}")) for x in (0.5, 0.75, 1)]
    policies = with_baseline(request.tried(defaults))
    rates = np.linspace(0, min(2.5 * rate, 0.9), 21).round(4)
    optimal, solved = optimal_rates(
        lambda count: future(posterior, count), posterior["abundance"], rates, options.optimise, 1
    )
    outcomes = project(
        future(posterior, options.trajectories), [*policies, *optimal], options, seed
    )
    past = content.draws_band(posterior["abundance"], "Estimated")
    findings = Comparison(outcomes, options, words).findings(past)
    findings.extend(solved)
    if not request.brief:
        draws = trajectories(posterior, min(options.trajectories, 1000))
        first = int(posterior["year"][0])
        again = Logistic(draws, draws["abundance"][0], first, draws["process_error"][1:])
        findings.extend(replay(again, draws["harvest_rate"][:-1], policies[:1], seed, words))
        text = "Process errors are drawn afresh."
        findings.extend(control_rules(future, posterior, options.rules, options, seed, words, text))
    return findings
