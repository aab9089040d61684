"""The rates of coming years, from one region's draws."""

from collections.abc import Mapping, Sequence

import numpy as np

from offtake.common.arrays import Array
from offtake.models.integrated.declare.rates import Rate
from offtake.models.integrated.project.record import Record
from offtake.projections.drivers import autocorrelated


class Outlook:
    """Years are drawn from the record with their covariates, and year effects afresh.

    Trends stay where they are. With `recent_years`, only those are drawn, and year effects
    keep their mean over them.
    """

    def __init__(
        self, record: Record, recent_years: int | None, rates: Sequence[Rate] | None = None
    ) -> None:
        """By default it is for the rates that the steps use."""
        self.record, self._recent = record, recent_years
        self.rates = record.declared.rates.in_steps if rates is None else rates
        self._years = record.past[-recent_years:] if recent_years else record.past
        self._fixed = {rate: record.fixed(rate, hold_trend=True) for rate in self.rates}
        self._every = np.arange(record.count)

    def draw(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        """For the year that advice is for, and `years` more."""
        record, census = self.record, self.record.declared.cycle.census
        found = {"year": rng.choice(self._years, (years + 1, record.count))}
        for rate in self.rates:
            # What has been met before this year's season stands for the rest of the year.
            is_met = min(rate.positions, default=rate.position) < census
            for term in record.design(rate).random:
                if not term.is_yearly:
                    continue
                past, sd = record.draws[f"{term.name}_deviation"], record.draws[f"{term.name}_sd"]
                drift = past[:, self._years].mean(axis=1) if self._recent else 0.0
                last = (past[:, record.last - (not is_met)] - drift) / np.maximum(sd, 1e-12)
                scores = rng.standard_normal((years + 1 - is_met, *last.shape))
                scores = autocorrelated(
                    scores, record.draws.get(f"{rate.name}_autocorrelation", 0.0), last
                )
                found[term.name] = drift + sd * (
                    np.concatenate([last[None], scores]) if is_met else scores
                )
        return found

    def predictor(
        self, rate: Rate, year: Mapping[str, Array], is_first: bool
    ) -> tuple[Array, Array]:
        """One year's, and its slope on density: (classes, trajectories)."""
        record, design = self.record, self.record.design(rate)
        at = year["year"]
        if is_first and min(rate.positions, default=rate.position) < record.declared.cycle.census:
            at = np.full_like(at, record.last)
        fixed, slope = (each[:, at, self._every] for each in self._fixed[rate])
        return sum((year[t.name][t.unit_of] for t in design.random if t.is_yearly), fixed), slope
