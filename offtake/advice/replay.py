"""The fitted history, replayed with its own good and bad years under other policies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from offtake.advice.decision import RECORDED, Replay, Trial
from offtake.common.arrays import Array
from offtake.projections.engine import project
from offtake.projections.metrics import quantile_rows, summarise
from offtake.projections.policies import Policy, Status
from offtake.projections.population import Past
from offtake.projections.settings import ProjectionSettings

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


def replay(past: Past, policies: Sequence[Policy], seed: int) -> Replay:
    """`policies` start with no harvest."""
    years, count = past.rates.shape
    recorded = Recorded(past.rates, past.dynamics.first_year)
    tried = [policies[0], recorded, *filter(past.replays, policies[1:])]
    settings = ProjectionSettings(years=years, trajectories=count)
    outcomes = project(past.dynamics, tried, settings, seed, world="replay")
    metrics = summarise(outcomes)

    start, final = outcomes["start_abundance"].values[0], outcomes["final_abundance"].values
    unharvested, harvested = final[:2]
    share, fell = None, harvested < start
    if fell.sum() >= _FEWEST_DECLINES:
        share = np.clip((unharvested - harvested)[fell] / (start - harvested)[fell], 0, 1)
        metrics += [(RECORDED, "", *row) for row in quantile_rows("decline_due_to_harvest", share)]
    return Replay(Trial(outcomes, metrics), (final / start) ** (1 / years) - 1, share)
