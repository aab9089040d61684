"""The rates of past and coming years, from one region's draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.models.integrated.declaration import Declaration, bag_name, numbers_of
from offtake.models.integrated.designs import Design
from offtake.models.integrated.rates import Rate
from offtake.projections.drivers import autocorrelated
from offtake.projections.dynamics import trajectories


@dataclass(frozen=True)
class Record:
    """One region's fit. Each of `draws` ends in the trajectory, and has no axis of regions."""

    declared: Declaration
    data: xr.Dataset
    """With an axis of one region."""
    draws: Mapping[str, Array]

    @property
    def count(self) -> int:
        return int(self.draws["abundance"].shape[-1])

    @property
    def past(self) -> Array:
        """The places of the years that have had their season."""
        return np.flatnonzero(self.data["has_season"].values[:, 0])

    @property
    def last(self) -> int:
        """The place of the year that advice is for."""
        return int(self.past[-1]) + 1

    def design(self, rate: Rate) -> Design:
        return self.declared.designs(self.data)[rate.name]

    def fixed(self, rate: Rate, hold_trend: bool = False) -> tuple[Array, Array]:
        """The predictor but for its random effects, and its slope on density."""
        numbers, design = (
            dict(numbers_of(self.data, lambda name: self.data[name].values)),
            self.design(rate),
        )
        if hold_trend:
            numbers["trend"] = np.full_like(numbers["trend"], numbers["trend"][self.last].item())
        fixed = design.fixed(self.draws, numbers, np)
        if design.has_free_years and not self.data["has_data"].values[self.last, 0]:
            fixed[:, self.last] = fixed[:, self.last - 1]
        for term in design.random:
            if not term.is_yearly:
                effects = self.draws[f"{term.name}_sd"] * self.draws[f"{term.name}_score"]
                fixed = fixed + effects[term.unit_of, None]
        return fixed, np.broadcast_to(design.slope(self.draws, numbers), fixed.shape)

    def predictor(self, rate: Rate) -> tuple[Array, Array]:
        """As it was, but for density: (classes, years, trajectories). And its slope on that."""
        fixed, slope = self.fixed(rate)
        yearly = (term for term in self.design(rate).random if term.is_yearly)
        return sum(
            (self.draws[f"{term.name}_deviation"][term.unit_of] for term in yearly), fixed
        ), slope

    def density(self, numbers: Array) -> Array:
        return np.asarray(numbers.sum(axis=0) / self.draws.get("usual_abundance", np.inf) - 1)

    def known_rates(self, years: Array) -> dict[str, Array]:
        """By known harvest, the mean rate on each class over these years."""
        return {
            s.name: self.draws[f"{bag_name(s)}_rate"][:, years].mean(axis=1)
            for s in self.declared.known
        }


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


def record_of(
    declared: Declaration, draws: xr.Dataset, data: xr.Dataset, region: str, count: int
) -> Record:
    return Record(
        declared, data.sel(region=[region]), trajectories(draws.sel(region=region), count)
    )
