"""The network in the projection engine. `biology.py` has the yearly transition.

The state is shaped (ages x colonies + lags x prey indices, policies, trajectories).
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from offtake.common.arrays import Array, ratio
from offtake.models.colony_network import biology, rates
from offtake.models.colony_network.inputs import prey_record
from offtake.models.colony_network.policies import PreySeries
from offtake.models.colony_network.settings import MAX_LAG, Projection, Settings
from offtake.projections.drivers import autocorrelated
from offtake.projections.dynamics import Dynamics, Shock, Take

_VALUES = ["base_survival", "max_juvenile_survival", "breeding_response", "maturity_response"]
_VALUES += ["max_fledging", "steepness", "prey_effect", "capacity"]
_LEAST_PREY = 0.001
"""A cut leaves at least this share, since mortality follows the logarithm of prey."""


def indices(data: xr.Dataset) -> list[str]:
    """The prey indices that drive a rate."""
    names = (data[f"{rate}_prey"].attrs["index"] for rate in rates.PREY_RATES if "prey" in data)
    return list(dict.fromkeys(names))


class Network(Dynamics):
    """The state is females by age and colony, and then each index's prey in recent years."""

    max_rate = biology.MOST_KILLED

    def __init__(
        self,
        settings: Settings,
        options: Projection,
        data: xr.Dataset,
        draws: Mapping[str, Array],
        series: Sequence[PreySeries] = (),
    ) -> None:
        self.settings, self.options, self.data, self.draws = settings, options, data, draws
        self.first_year = int(data["year"][-1]) + 1
        self.parts = tuple(map(str, data["colony"].values))
        self._series, self._indices = series, indices(data)
        if self._indices:
            self.controls = (*self.controls, "prey_cut", *(each.control for each in series))
        self._values = {name: draws[name][..., None, :] for name in _VALUES if name in draws}
        if "prey_effect" in draws:
            self._values["prey_effect"] = (draws["prey_effect"] * data["varies"].values[:, None])[
                :, None
            ]
        given = (
            draws.get(name, np.zeros((0, 1)))[:, None]
            for name in ("emigration", "destination_share")
        )
        self._movement = rates.movement(settings, list(self.parts), *given)
        self._shape = len(settings.maturity), len(self.parts)

    def start(self) -> Array:
        numbers = self.draws["final_numbers"]
        numbers = numbers.reshape(-1, numbers.shape[-1])
        if not self._indices:
            return numbers
        recent = (
            self.data["prey_filled"].sel(prey_index=self._indices).values[:, : -MAX_LAG - 1 : -1]
        )
        return np.concatenate([numbers, np.repeat(recent.T.reshape(-1, 1), numbers.shape[1], 1)])

    def _numbers(self, state: Array) -> Array:
        return state[: np.prod(self._shape)].reshape(*self._shape, *state.shape[1:])

    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        count, span = (
            self.draws["base_survival"].size,
            range(self.first_year, self.first_year + years),
        )
        # A year's seed stands for its shocks in every colony, which would otherwise fill memory.
        shocks = {"seed": rng.integers(2**63, size=years)}
        if np.any(correlation := self.draws.get("mortality_autocorrelation", np.zeros(1))):
            shocks["mortality"] = self._in_runs(correlation, (years, count), rng.spawn(1)[0])
        if self._indices:
            seed = int(rng.integers(2**63))
            usual = [self._prey(index, span, count, seed) for index in self._indices]
            shocks["prey"] = np.stack(usual, axis=1)
            for each in self._series:
                given = [each.future(index, span, count) for index in self._indices]
                shocks[each.control] = np.stack(given, axis=1)
                if each.no_fishing:
                    shocks["prey"] = shocks[each.control]
        return shocks

    def _in_runs(
        self, correlation: Array, size: tuple[int, int], rng: np.random.Generator
    ) -> Array:
        """Mortality's scores, shaped (years, colonies, 1, trajectories), going on from the last."""
        draws, colonies = self.draws, 1 if self.settings.shared_year_effects else len(self.parts)
        last = draws["mortality_anomaly"][:, -1] - draws.get("mortality_drift", 0)
        scores = rng.standard_normal((size[0], colonies, size[1])) + np.zeros_like(last)
        return autocorrelated(scores, correlation, ratio(last, draws["mortality_sd"], 0.0))[
            :, :, None
        ]

    def _prey(self, index: str, years: range, count: int, seed: int) -> Array:
        past, driver = prey_record(self.data, index), self.options.prey
        # Indices share their random numbers, so that they keep their good and bad years in step.
        rng = np.random.default_rng(seed)
        if driver.scenario == "ar":
            return np.asarray(np.exp(driver.future(np.log(past), years, count, rng)))
        return driver.future(past, years, count, rng)

    def abundance(self, state: Array) -> Array:
        return np.asarray(self._numbers(state)[1:].sum(axis=(0, 1)))

    def part_abundances(self, state: Array) -> list[Array]:
        return list(self._numbers(state)[1:].sum(axis=0))

    def harvestable(self, state: Array, shock: Shock) -> Array:
        return self.abundance(state) / biology.FEMALE_SHARE

    def take(
        self, state: Array, control: str, amount: Array, shock: Shock, stock: Array | None = None
    ) -> Take:
        """The effort is a harvest rate on adults of both sexes, and then this year's prey."""
        hunted = control in ("rate", "quota")
        if hunted:
            take = super().take(state, control, amount, shock)
        else:
            take = super().take(state, "rate", np.zeros_like(amount), shock)
        effort = take.effort[None]
        if self._indices:
            cut = amount if control == "prey_cut" else np.zeros_like(amount)
            left = np.maximum(1 - cut, _LEAST_PREY)
            effort = np.concatenate([effort, shock.get(control, shock["prey"])[:, None] * left])
        return Take(effort, take.harvest, take.shortfall)

    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        numbers = self._numbers(state).copy()
        numbers[1:] *= 1 - effort[0]
        record, prey = np.concatenate([effort[1:], state[np.prod(self._shape) :]]), {}
        for rate, link in self.settings.prey if self._indices else ():
            scale = self.data[f"{rate}_prey"].attrs
            row = link.lag * len(self._indices) + self._indices.index(scale["index"])
            prey[rate] = record[row] / scale["highest"]
        following = biology.advance(
            numbers,
            self.year(numbers, prey, shock),
            self.settings.maturity,
            self._values["capacity"],
            self._movement,
        )
        kept = record[: MAX_LAG * len(self._indices)]
        return np.concatenate([following.reshape(-1, *state.shape[1:]), kept])

    def year(self, numbers: Array, prey: Mapping[str, Array], shock: Shock) -> biology.Year:
        rng = np.random.default_rng(shock["seed"])
        draws, options, each = self.draws, self.options, (len(self.parts), 1, numbers.shape[-1])
        shape = each[1:] if self.settings.shared_year_effects else each
        anomaly = {
            name: draws[f"{name}_sd"] * rng.standard_normal(shape) if f"{name}_sd" in draws else 0.0
            for name in ("mortality", "juvenile", "fledging")
        }
        if "mortality" in shock:
            anomaly["mortality"] = draws["mortality_sd"] * shock["mortality"]
        for name in anomaly:
            if f"{name}_drift" in draws:
                anomaly[name] = anomaly[name] + draws[f"{name}_drift"][..., None, :]
        anomaly["mortality"] = anomaly["mortality"] * self.data["varies"].values[:, None, None]
        anomaly["fledging"] = anomaly["fledging"] - draws["fledging_sd"] ** 2 / 2
        year = rates.year_rates(self._values, prey, anomaly, self.data)
        fledging = year.fledging
        if self.settings.observed_fledging:
            # The past took the scatter about the curve as real, and so does the future.
            scatter = draws["fledging_error_sd"][:, None] * rng.standard_normal(each)
            fledging = np.maximum(fledging + scatter, 0)
        spill = rng.random(each) < options.spill_chance
        return year._replace(
            fledging=fledging * (1 - spill * options.spill_chick_loss),
            killed=spill * options.spill_adult_loss * numbers[1:].sum(axis=0) * year.survival,
        )
