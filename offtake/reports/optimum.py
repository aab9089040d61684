"""What a report says of a policy solved by dynamic programming."""

import math
from collections.abc import Callable

import numpy as np

from offtake.advice.decision import AdviceResult, Solved
from offtake.common.words import number, rough_percent
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Panel, Topic


def describe(solved: Solved) -> str:
    goal = solved.objective
    harvest = f"harvest in units of {number(goal.harvest_unit or 1)}"
    weight = f", scaled down when abundance is under {number(goal.goal)}"
    rewards = {
        "steady_harvest": f"the square root of the harvest{weight}",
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
        f"The policy maximises {rewards[goal.objective or '']}, {spans[goal.criterion]}. The "
        "solver "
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
    solved: Solved,
    abundance: str,
    action: str,
    index_per_animal: float | None,
    written: Callable[[float], str] | None = None,
) -> list[Panel]:
    """The policy and, if its actions can be `written`, how sure this year's choice is."""
    low, middle, high = np.quantile(solved.abundance, [0.025, 0.5, 0.975]) * solved.outlook
    shown = solved.grid <= max(2 * high, solved.objective.max_abundance or 0)
    unit, table, now = index_per_animal or 1, solved.table, solved.action
    as_quota = bool(index_per_animal) and written is None
    if index_per_animal:
        abundance = "The index"
    if as_quota:
        table, now = table * solved.grid, now * middle
    layers = [
        content.line(solved.grid[shown] * unit, table[shown], step=not as_quota),
        content.marked(middle * unit, now, "This year"),
    ]
    if low < high:
        layers += [
            content.moment(low * unit, "This year's 95% interval"),
            content.moment(high * unit),
        ]
    found = [Panel(action, layers, abundance, "The optimal policy")]
    if written is None:
        return found
    step = math.ceil(len(solved.chances) / 10)
    texts = [written(value) if at % step == 0 else "" for at, value in enumerate(solved.chances)]
    bars = content.bars(range(len(texts)), list(solved.near_best.values()), texts=texts)
    title = "The best, if the rates were known"
    return [*found, Panel("Chance of being best, or nearly", [bars], action, title, "percent")]


def not_advised(found: AdviceResult) -> list[str]:
    if found.follows_sdp or found.only_own:
        return []
    return [
        "The 'Optimal policy' of the tables is for comparison, and is not the advice. It comes "
        "from dynamic programming. To have it set the harvest, write its objective in "
        "[projection.optimise]."
    ]


def optimal_rates(found: AdviceResult, solved: Solved) -> Findings:
    if solved.objection:
        return Findings(notes=[f"No optimal policy is given, because {solved.objection}."])
    by_index = found.index_per_animal is not None
    action = "Quota" if by_index else "Harvest rate"
    drawn = panels(solved, "Population", action, found.index_per_animal)
    caption = (
        f"The {action.lower()} that is best at each "
        f"{'value of the index' if by_index else 'size of the population'}."
    )
    held = "It may ease off from the control rule's highest rate, and never goes above it."
    text = [*not_advised(found), f"{describe(solved)} {held}"]
    charts = [Chart("policy", caption, drawn)]
    topic = Topic("The optimal policy", text, charts=charts, is_advice=True)
    return Findings(topics=[topic], notes=grid_notes(solved))
