"""One region's draws, and the rates of its past years."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.models.integrated.declare.declaration import Declaration, bag_name, numbers_of
from offtake.models.integrated.declare.designs import Design
from offtake.models.integrated.declare.rates import Rate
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


def record_of(
    declared: Declaration, draws: xr.Dataset, data: xr.Dataset, region: str, count: int
) -> Record:
    return Record(
        declared, data.sel(region=[region]), trajectories(draws.sel(region=region), count)
    )
