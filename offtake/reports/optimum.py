"""What a report says of a policy solved by dynamic programming."""

from collections.abc import Callable

import numpy as np

from offtake.projections.lookup import EDGE_LIMIT, Optimum
from offtake.reports import content
from offtake.reports.content import Panel
from offtake.words import number, rough_percent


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
