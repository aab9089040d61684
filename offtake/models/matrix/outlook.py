"""Projections of a declared life cycle, and the report of its matrix."""

import numpy as np
import xarray as xr

from offtake.arrays import Array
from offtake.errors import InputError
from offtake.fitting.saved import Fit
from offtake.models.base import Request
from offtake.models.matrix.settings import HarvestMultiple, Projection, Scenario, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.engine import project
from offtake.projections.policies import FixedRate, Policy, with_baseline
from offtake.projections.stages import Bag, Stages, vary
from offtake.reports.content import Findings, Grid, Topic
from offtake.reports.risk import Comparison, Vocabulary
from offtake.reports.scenarios import across
from offtake.reports.summaries import interval

WORDS = Vocabulary("animals", "the animals vulnerable to harvest")


def advise(settings: Settings, fit: Fit, request: Request[Projection]) -> Findings:
    defaults: list[Policy] = [FixedRate(rate=rate) for rate in (0.02, 0.05, 0.1)]
    if "harvest" in settings.rates:
        defaults = [HarvestMultiple(multiple=multiple) for multiple in (0.25, 0.5, 1, 1.25)]
    elif any(policy.control == "multiple" for policy in request.policies):
        raise InputError("A harvest_multiple needs harvest in [settings.rates]. Add it.")
    comparisons = []
    for scenario in settings.scenarios():
        dynamics = future(settings, scenario, fit.draws, request.settings.trajectories)
        policies = with_baseline(request.tried(defaults), scenario.name)
        outcomes = project(dynamics, policies, request.settings, request.seed)
        comparisons.append(Comparison(outcomes, request.settings, WORDS, scenario.name))
    findings = across(comparisons)
    findings.cautions.append(
        "The rates do not respond to numbers, so the population never makes up for a harvest, "
        "and nothing limits its growth."
    )
    return findings


def future(settings: Settings, scenario: Scenario, draws: xr.Dataset, count: int) -> Stages:
    needed = ["rate_mean", "rate_sd", "vulnerability", "initial_numbers"]
    own = trajectories(draws[needed].sel(scenario=scenario.name), count)
    variation, cycle = settings.yearly | scenario.yearly, settings.life_cycle()

    def yearly(rng: np.random.Generator, years: int) -> dict[str, Array]:
        rates = {}
        given = zip(settings.rates, own["rate_mean"], own["rate_sd"], strict=True)
        # A stream for each rate, so that scenarios share those that they do not change.
        for (name, mean, sd), stream in zip(given, rng.spawn(len(settings.rates)), strict=True):
            family = variation[name].distribution if name in variation else ""
            rates[name] = vary(stream, family, mean, sd, (years, count))
        for stage in {flow.source for flow in cycle.survivals}:
            flows = [flow for flow in cycle.survivals if flow.source == stage]
            if len(flows) > 1 and np.max(sum(flow.value(rates) for flow in flows)) > 1 + 1e-9:
                raise InputError(
                    f"[settings] yearly: in some years over 100% of stage '{cycle.stages[stage]}' "
                    "would survive. Write its links as survival x share, with '1 - name'."
                )
        return rates

    shares = None
    if settings.bag_shares:
        shares = np.array(settings.bag_shares)[:, None, None] / sum(settings.bag_shares)
    bag = Bag(own["vulnerability"][:, None], shares)
    return Stages(
        cycle, own["initial_numbers"], yearly, bag, settings.year, settings.demographic_noise
    )


def life_cycle_topics(fit: Fit) -> list[Topic]:
    draws = fit.draws

    def cell(values: xr.DataArray, places: int = 3) -> str:
        return interval(values, f"{{:.{places}f}}".format)

    rates = [str(name) for name in draws["rate"].values if name != "harvest"]
    overall, grids = [], list[Grid]()
    columns = ["stable_structure", "reproductive_value", "vulnerability"]
    for name in map(str, draws["scenario"].values):
        own = draws.sel(scenario=name)
        overall.append(
            [
                name or "All",
                cell(own["unharvested_growth_rate"], 4),
                cell(own["generation_time"], 1),
            ]
            + [cell(own["elasticity"].sel(rate=rate)) for rate in rates]
        )
        rows = [
            [str(stage), *(cell(own[column].sel(stage=stage)) for column in columns)]
            for stage in own["stage"].values
        ]
        header = ["Stage", *(draws[column].attrs["long_name"] for column in columns)]
        grids.append(Grid(f"{name or 'The matrix'}, by stage", header, rows, folded=bool(grids)))
    header = ["Scenario", "λ", "Generation time (years)", *(f"Elasticity: {r}" for r in rates)]
    caption = (
        "Long-run growth (λ) at the usual rates, with no harvest. An elasticity is the percentage "
        "change in λ for a 1% change in a rate."
    )
    return [Topic("The life cycle", grids=[Grid(caption, header, overall), *grids])]
