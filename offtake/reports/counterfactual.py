"""The fitted history, replayed with its own good and bad years under other policies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from offtake.arrays import Array
from offtake.projections.dynamics import Dynamics
from offtake.projections.engine import project
from offtake.projections.metrics import quantile_rows, summarise
from offtake.projections.policies import Policy, Status
from offtake.projections.settings import ProjectionSettings
from offtake.reports import content
from offtake.reports.content import Chart, Findings, Grid, Panel, Topic
from offtake.reports.risk import Vocabulary
from offtake.reports.summaries import interval
from offtake.words import chance, number, rough_percent

GROUP, RECORDED = "replay", "As recorded"
_FEWEST_DECLINES = 40


@dataclass(frozen=True)
class Recorded:
    """Each trajectory's own estimated harvest rates, shaped (years, trajectories)."""

    rates: Array
    first_year: int
    label: str = RECORDED
    control: str = "rate"
    group: None = None

    def decide(self, status: Status) -> Array:
        return np.asarray(self.rates[status.year - self.first_year])


def replay(
    past: Dynamics, rates: Array, policies: Sequence[Policy], seed: int, words: Vocabulary
) -> Findings:
    """`past` has the fitted anomalies as its shocks, and `policies` start with no harvest."""
    settings = ProjectionSettings(years=len(rates), trajectories=rates.shape[1])
    everything = [policies[0], Recorded(rates, past.first_year), *policies[1:]]
    outcomes = project(past, everything, settings, seed)
    start, final = outcomes.population["start"][0, 0], outcomes.population["final"][:, 0]
    first, last = past.first_year, past.first_year + len(rates)
    growth = (final / start) ** (1 / len(rates)) - 1
    findings = Findings(scenarios=[*summarise(outcomes, GROUP).itertuples(index=False, name=None)])

    text = (
        f"With no harvest from {first}, and the same good and bad years, there would have been "
        f"{interval(final[0])} {words.abundance} in {last}, against {interval(final[1])} with the "
        f"recorded harvest. Numbers fell with a chance of {chance(np.mean(final[1] < start))}, and "
        f"would have fallen without harvest with a chance of {chance(np.mean(final[0] < start))}."
    )
    if (fell := final[1] < start).sum() >= _FEWEST_DECLINES:
        share = np.clip((final[0] - final[1])[fell] / (start - final[1])[fell], 0, 1)
        text += f" Where they fell, harvest explains {interval(share, rough_percent)} of the fall."
        name = "decline_due_to_harvest"
        findings.scenarios += [(RECORDED, GROUP, *row) for row in quantile_rows(name, share)]

    harvests = outcomes.yearly["harvest"].mean(axis=1)
    rows = [
        [name, interval(final[row]), interval(growth[row], "{:+.2%}".format), number(harvests[row])]
        for row, name in enumerate(outcomes.policies)
    ]
    header = [
        "Policy",
        f"{words.abundance.capitalize()} in {last}",
        "Yearly growth",
        "Mean harvest",
    ]
    years, paths = np.arange(first, last + 1), outcomes.paths["abundance"]
    layers = [content.band(years, paths[i].T, outcomes.policies[i], c) for i, c in ((0, 2), (1, 0))]
    panel = Panel(f"{words.abundance.capitalize()} ({words.unit})", layers)
    chart = Chart("counterfactual", "The past as estimated, and with no harvest.", [panel], 1)
    grid = Grid(f"{first}–{last} under each policy: medians and 95% intervals.", header, rows)
    findings.topics = [Topic("What the past harvest cost", [text], [grid], [chart])]
    return findings
