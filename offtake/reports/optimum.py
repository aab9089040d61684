"""What a report says of a policy solved by dynamic programming."""

import math
from collections.abc import Callable

import numpy as np

from offtake.advice.decision import Solved
from offtake.common.words import number, rough_percent
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Panel, Topic


def describe(solved: Solved) -> str:
    goal = solved.objective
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
        f"stopped after {solved.iterations} iterations, because {solved.reason}. Under the "
        f"policy the long-run mean abundance is {number(solved.long_run_mean)}."
    )


def grid_notes(solved: Solved) -> list[str]:
    top, notes = number(solved.grid[-1]), []
    if solved.widened:
        notes.append(f"The population outgrew the grid, which was widened to {top}.")
    if solved.above_grid:
        verdict = "is the same on" if solved.steady else "changes with"
        notes.append(
            f"In the long run {rough_percent(solved.above_grid)} of years end above the grid's top "
            f"of {top}, so the long-run mean is understated. This year's choice {verdict} a wider "
            "grid."
        )
    return notes


def panels(
    solved: Solved, abundance: str, action: str, written: Callable[[float], str]
) -> list[Panel]:
    """The policy, and how sure this year's choice is. `abundance` and `action` label the axes."""
    low, middle, high = np.quantile(solved.abundance, [0.025, 0.5, 0.975])
    shown = solved.grid <= max(2 * high, solved.objective.max_abundance or 0)
    layers = [
        content.line(solved.grid[shown], solved.table[shown], step=True),
        content.marked(middle, solved.action, "This year"),
    ]
    if low == high:
        return [Panel(action, layers, abundance, "The optimal policy")]
    layers += [content.moment(low, "This year's 95% interval"), content.moment(high)]
    step = math.ceil(len(solved.chances) / 10)
    texts = [written(value) if at % step == 0 else "" for at, value in enumerate(solved.chances)]
    bars = content.bars(range(len(texts)), list(solved.chances.values()), texts=texts)
    return [
        Panel(action, layers, abundance, "The optimal policy"),
        Panel("Chance of being the best", [bars], action, "This year's choice", "percent"),
    ]


def optimal_rates(solved: Solved) -> Findings:
    if solved.objection:
        return Findings(cautions=[f"No optimal policy is given, because {solved.objection}."])
    caption = "The harvest rate that is best at each size of the population."
    chart = Chart("policy", caption, panels(solved, "Population", "Harvest rate", "{:.2g}".format))
    topic = Topic("The optimal policy", [describe(solved)], charts=[chart], is_advice=True)
    return Findings(topics=[topic], notes=grid_notes(solved))
