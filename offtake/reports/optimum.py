"""What a report says of a policy solved by dynamic programming."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from offtake.arrays import Array
from offtake.projections.dynamics import Dynamics
from offtake.projections.lookup import (
    EDGE_LIMIT,
    OPTIMAL,
    Lookup,
    Objective,
    Optimum,
    World,
    normal_scores,
    optimise,
)
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Panel, Topic
from offtake.words import number, rough_percent

_POINTS = 2048


def describe(optimum: Optimum) -> str:
    goal, solution = optimum.goal, optimum.solution
    harvest = f"harvest in units of {number(goal.harvest_unit or 1)}"
    weight = f", scaled down when abundance is under {number(goal.goal_abundance or 0)}"
    rewards = {
        "balanced": f"the logarithm of {harvest}{weight}",
        "weighted_harvest": f"{harvest}{weight}",
        "harvest": harvest,
    }
    spans = {
        "discounted": f"for ever, with a discount factor of {goal.discount:g}",
        "finite_horizon": f"for {goal.horizon} years, with a discount factor of {goal.discount:g}",
        "average": "as a long-run average",
    }
    return (
        f"The policy maximises {rewards[goal.objective]}, {spans[goal.criterion]}. The solver "
        f"stopped after {solution.iterations} iterations, because {solution.reason}. Under the "
        f"policy the long-run mean abundance is {number(optimum.long_run_mean())}."
    )


def grid_notes(optimum: Optimum) -> list[str]:
    top = number(optimum.grid[-1])
    notes = [f"The population outgrew the grid, which was widened to {top}."] * optimum.widened
    if (edge := optimum.edge()) > EDGE_LIMIT:
        verdict = "is the same on" if optimum.steady else "changes with"
        notes.append(
            f"In the long run {rough_percent(edge)} of years end above the grid's top of {top}, so "
            f"the long-run mean is understated. This year's choice {verdict} a wider grid."
        )
    return notes


def panels(
    optimum: Optimum, abundance: str, action: str, written: Callable[[float], str]
) -> list[Panel]:
    """The policy, and how sure this year's choice is. `abundance` and `action` label the axes."""
    low, middle, high = np.quantile(optimum.abundance, [0.025, 0.5, 0.975])
    shown = optimum.grid <= max(2 * high, optimum.goal.max_abundance or 0)
    layers = [
        content.line(optimum.grid[shown], optimum.table()[shown], step=True),
        content.marked(middle, optimum.choice(), "This year"),
    ]
    if low == high:
        return [Panel(action, layers, abundance, "The optimal policy")]
    layers += [content.moment(low, "This year's 95% interval"), content.moment(high)]
    places = np.arange(len(optimum.actions))
    step = -(-len(places) // 10)
    texts = [written(value) if at % step == 0 else "" for at, value in enumerate(optimum.actions)]
    bars = content.bars(places, optimum.chances(), texts=texts)
    return [
        Panel(action, layers, abundance, "The optimal policy"),
        Panel("Chance of being the best", [bars], action, "This year's choice", "percent"),
    ]


def optimal_rates(
    dynamics: Callable[[int], Dynamics],
    abundance: xr.DataArray,
    rates: Array,
    goal: Objective,
    shocks: int,
) -> tuple[list[Lookup], Findings]:
    """Solve for the harvest rate, in any model whose state is one number.

    `dynamics` takes a number of trajectories, and `abundance` holds draws by year. The policy is
    left out if it cannot be trusted.
    """
    sample, medians = dynamics(_POINTS), abundance.median(("chain", "draw"))
    scores = normal_scores(shocks, _POINTS)
    world = World(
        1.0,
        sample,
        sample.shocks_at(scores),
        sample.shocks_at(0 * scores),
        np.full(_POINTS, 1 / _POINTS),
    )
    scaled = goal.scaled(float(medians.min()), float(medians.max()))
    now = abundance.isel(year=-1).values.ravel()
    optimum = optimise([world], "rate", rates, now, scaled, bool(goal.max_abundance))
    if objection := optimum.objection():
        return [], Findings(cautions=[f"No optimal policy is given, because {objection}."])
    caption = "The harvest rate that is best at each size of the population."
    chart = Chart("policy", caption, panels(optimum, "Population", "Harvest rate", "{:.2g}".format))
    topic = Topic("The optimal policy", [describe(optimum)], charts=[chart], is_advice=True)
    table = [("", *pair) for pair in zip(optimum.grid, optimum.table(), strict=True)]
    findings = Findings(topics=[topic], notes=grid_notes(optimum), policy=table)
    return [Lookup(OPTIMAL, "rate", optimum.grid, optimum.table())], findings
