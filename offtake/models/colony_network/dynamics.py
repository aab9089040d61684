"""The network in the projection engine. `biology.py` has the yearly transition.

The state is shaped (rows, policies, trajectories). Its rows are the females by age and colony, each
index's prey in recent years and, where the catch is on record, the prey that catches have removed.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from offtake.common.arrays import Array, ratio
from offtake.models.colony_network import biology, covariates, fishery, rates
from offtake.models.colony_network.policies import CovariateLevels, PreySeries
from offtake.models.colony_network.prey import indices, prey_record
from offtake.models.colony_network.settings import MAX_LAG, Projection, Settings
from offtake.projections import protocols
from offtake.projections.drivers import autocorrelated
from offtake.projections.dynamics import Dynamics, Shock, Take
from offtake.projections.policies import Policy

PAIRS = "all breeding pairs"
"""The part that follows pairs, where the measure is adult females."""
USUAL_YEARS = 10
_VALUES = ["base_survival", "max_juvenile_survival", "breeding_response", "maturity_response"]
_VALUES += ["max_fledging", "steepness", "prey_effect", "capacity", "pairs_detection"]
_LEAST_PREY = 0.001
"""Fishing leaves at least this share, since mortality follows the logarithm of prey."""


def catches_prey(data: xr.Dataset, options: Projection) -> bool:
    """Whether quotas and rates are of the prey, and not of the birds."""
    return "catch" in data and options.harvest_of != "birds"


class Network(Dynamics, protocols.HasParts):
    """`usual_years` are those whose covariates go on."""

    max_rate = biology.MOST_KILLED

    def __init__(
        self,
        settings: Settings,
        options: Projection,
        data: xr.Dataset,
        draws: Mapping[str, Array],
        policies: Sequence[Policy] = (),
        usual_years: int = USUAL_YEARS,
    ) -> None:
        self.settings, self.options, self.data, self.draws = settings, options, data, draws
        self.first_year = int(data["year"][-1]) + 1
        self.colonies = list(map(str, data["colony"].values))
        self._in_pairs = options.measure == "pairs"
        self.parts = (*self.colonies, *(() if self._in_pairs else (PAIRS,)))
        self._shape = len(settings.maturity), len(self.colonies)
        self._birds = len(settings.maturity) * len(self.colonies)

        self._series = [each for each in policies if isinstance(each, PreySeries)]
        self._indices, self._fished = indices(data), None
        if self._indices:
            self.controls = (*self.controls, "prey_cut", *(each.control for each in self._series))
        if catches_prey(data, options):
            self._fished = self._indices.index(str(fishery.fished_index(data)))
            self.max_rate = fishery.MOST_CAUGHT
            self.last_season = {"quota": fishery.catches(data).get(self.first_year - 1, np.nan)}
        levels = [each for each in policies if isinstance(each, CovariateLevels)]
        self._scenarios = {each.control: at for at, each in enumerate(levels, start=1)}
        self._effects = self._covariate_effects(levels, usual_years)
        self.controls = (*self.controls, *self._scenarios)

        self._values = {name: draws[name][..., None, :] for name in _VALUES if name in draws}
        if "prey_effect" in draws:
            self._values["prey_effect"] = self._values["prey_effect"] * self._varies
        given = (
            draws.get(name, np.zeros((0, 1)))[:, None]
            for name in ("emigration", "destination_share")
        )
        self._movement = rates.movement(settings, self.colonies, *given)

    @property
    def _varies(self) -> Array:
        return self.data["varies"].values[:, None, None]

    def _covariate_effects(
        self, policies: Sequence[CovariateLevels], years: int
    ) -> list[dict[str, Array]]:
        """On each rate, shaped (colonies, 1, trajectories): as usual, and under each policy."""
        data = self.data
        if "covariates" not in data:
            return [{}]
        usual = covariates.set_to(covariates.lately(data, years), self.options.covariates, data, "")
        acting = {
            rate: covariates.acting_on(rate, self.settings, data) for rate in covariates.RATES
        }
        return [
            {
                rate: (own.sel(covariate=names).values.T @ self.draws[f"{rate}_effect"])[:, None]
                for rate, names in acting.items()
                if names
            }
            for own in (usual, *(covariates.set_to(usual, p.values, data, "") for p in policies))
        ]

    def start(self) -> Array:
        numbers = self.draws["final_numbers"].reshape(self._birds, -1)
        rows = []
        if self._indices:
            record = self.data["prey_filled"].sel(prey_index=self._indices).values
            rows = list(record[:, : -MAX_LAG - 1 : -1].T.ravel())
        if self._fished is not None:
            missing = fishery.missing_prey(self.data, self.options.carry_over, self.first_year)
            # A series that is given for no fishing holds whatever is still missing.
            is_given = any(each.no_fishing for each in self._series)
            rows.append(0.0 if is_given else missing.get(self.first_year, 0.0))
        return np.concatenate([numbers, np.outer(rows, np.ones(numbers.shape[1]))])

    def _numbers(self, state: Array) -> Array:
        return state[: self._birds].reshape(*self._shape, *state.shape[1:])

    def _record(self, state: Array) -> Array:
        return state[self._birds : self._birds + MAX_LAG * len(self._indices)]

    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        count = self.draws["final_numbers"].shape[-1]
        span = range(self.first_year, self.first_year + years)
        # A year's seed stands for its shocks in every colony, which would otherwise fill memory.
        shocks = {"seed": rng.integers(2**63, size=years)}
        if "mortality_sd" in self.draws:
            shocks["mortality"] = self._mortality_scores((years, count), rng.spawn(1)[0])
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

    def _mortality_scores(self, size: tuple[int, int], rng: np.random.Generator) -> Array:
        """Shaped (years, colonies, 1, trajectories), and going on from the last fitted year."""
        draws, rows = self.draws, 1 if self.settings.shared_year_effects else len(self.colonies)
        last = draws["mortality_anomaly"][:, -1] - draws.get("mortality_drift", 0)
        scores = rng.standard_normal((rows, *size))
        scores = rates.in_step(scores, draws.get("mortality_synchrony", 0.0), rows)
        scores = scores.swapaxes(0, 1) + np.zeros_like(last)
        correlation = draws.get("mortality_autocorrelation", 0.0)
        return autocorrelated(scores, correlation, ratio(last, draws["mortality_sd"], 0.0))[
            :, :, None
        ]

    def _prey(self, index: str, years: range, count: int, seed: int) -> Array:
        """With no fishing."""
        past, driver = prey_record(self.data, index), self.options.prey
        if self._indices.index(index) == self._fished:
            past = fishery.unfished_record(self.data, self.options.carry_over)
        # Indices share their random numbers, so that they keep their good and bad years in step.
        rng = np.random.default_rng(seed)
        if driver.scenario == "ar":
            return np.asarray(np.exp(driver.future(np.log(past), years, count, rng)))
        return driver.future(past, years, count, rng)

    def _as_met(self, record: Array, newest: int) -> dict[str, Array]:
        """Each rate's prey, relative to its highest. `record` starts `newest` years ago."""
        prey = {}
        for rate, link in self.settings.prey if self._indices else ():
            scale, lag = self.data[f"{rate}_prey"].attrs, max(link.lag - newest, 0)
            row = lag * len(self._indices) + self._indices.index(scale["index"])
            prey[rate] = record[row] / scale["highest"]
        return prey

    def _females(self, state: Array) -> Array:
        return np.asarray(self._numbers(state)[1:].sum(axis=0))

    def _pairs(self, state: Array) -> Array:
        """By colony, as they would be counted."""
        shares = rates.shares(self._values, self._as_met(self._record(state), 1), self.data)
        year = biology.Year(0, 0, 0, shares["breeding"], shares["maturity"], 0)
        pairs = biology.pairs(self._numbers(state), year, self.settings.maturity)
        return np.asarray(self._values["pairs_detection"] * pairs)

    def abundance(self, state: Array) -> Array:
        return np.asarray((self._pairs if self._in_pairs else self._females)(state).sum(axis=0))

    def part_abundances(self, state: Array) -> list[Array]:
        if self._in_pairs:
            return list(self._pairs(state))
        return [*self._females(state), self._pairs(state).sum(axis=0)]

    def harvestable(self, state: Array, shock: Shock) -> Array:
        if self._fished is None:
            return np.asarray(self._females(state).sum(axis=0) / biology.FEMALE_SHARE)
        unfished = shock["prey"][self._fished]
        return np.asarray(np.maximum(unfished - state[-1], _LEAST_PREY * unfished))

    def take(
        self, state: Array, control: str, amount: Array, shock: Shock, stock: Array | None = None
    ) -> Take:
        """The effort's rows are a harvest rate on adults of both sexes, this year's prey, the prey
        that will be missing next year, and which covariates hold."""
        nothing = np.zeros_like(amount)
        stock = self.harvestable(state, shock) if stock is None else stock
        asked = (control, amount) if control in ("rate", "quota") else ("rate", nothing)
        take = super().take(state, *asked, shock, stock)
        effort, harvest = [take.effort], take.harvest
        if self._indices:
            cut = amount if control == "prey_cut" else nothing
            prey = shock.get(control, shock["prey"])[:, None] + nothing
            if self._fished is not None and control not in shock:
                prey[self._fished] = stock
            effort += list(prey * np.maximum(1 - cut, _LEAST_PREY))
        if self._fished is not None:
            kept = self.options.carry_over
            effort[0] = nothing
            effort.append(kept * (shock["prey"][self._fished] - stock + harvest))
            # The steady catch that comes to the same as a cut.
            harvest = harvest + np.maximum(cut, 0) * stock * (1 - kept) / kept
        if self._scenarios:
            effort.append(nothing + self._scenarios.get(control, 0))
        return Take(np.stack(effort), harvest, take.shortfall)

    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        numbers, count = self._numbers(state).copy(), len(self._indices)
        numbers[1:] *= 1 - effort[0]
        record = np.concatenate([effort[1 : 1 + count], self._record(state)])
        # Policies with covariates of their own are never stepped together.
        effects = self._effects[int(effort[-1].flat[0]) if self._scenarios else 0]
        following = biology.advance(
            numbers,
            self.year(numbers, self._as_met(record, 0), shock, effects),
            self.settings.maturity,
            self._values["capacity"],
            self._movement,
        )
        missing = effort[1 + count :][: self._fished is not None]
        return np.concatenate(
            [following.reshape(-1, *state.shape[1:]), record[: MAX_LAG * count], missing]
        )

    def year(
        self, numbers: Array, prey: Mapping[str, Array], shock: Shock, effects: Mapping[str, Array]
    ) -> biology.Year:
        rng = np.random.default_rng(shock["seed"])
        draws, options, each = self.draws, self.options, (len(self.colonies), 1, numbers.shape[-1])
        shape = each[1:] if self.settings.shared_year_effects else each
        anomaly = {"mortality": draws.get("mortality_sd", 0.0) * shock.get("mortality", 0.0)}
        for name in ("juvenile", "fledging"):
            sd = draws.get(f"{name}_sd", np.zeros(1))
            anomaly[name] = sd * rng.standard_normal(shape) if sd.any() else 0.0
        for name in anomaly:
            if f"{name}_drift" in draws:
                anomaly[name] = anomaly[name] + draws[f"{name}_drift"][..., None, :]
        anomaly["mortality"] = anomaly["mortality"] * self._varies
        anomaly["fledging"] = anomaly["fledging"] - draws["fledging_sd"] ** 2 / 2
        if (sd := draws.get("chick_year_sd", np.zeros(1))).any():
            anomaly["fledging"] = (
                anomaly["fledging"] + sd * rng.standard_normal(each[-1]) - sd**2 / 2
            )
        anomaly |= {name: anomaly[name] + effect for name, effect in effects.items()}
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
