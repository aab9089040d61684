"""The age-structured stock in the projection engine. Numbers are those of 1 January.

    N[0, t]     = recruits(SSB[t]) * luck[t]
    Z[a, t]     = f[t] * selectivity[a] + mortality[t] * natural_mortality[a]
    N[a+1, t+1] = N[a, t] * exp(-Z[a, t]),  and the last age also keeps its survivors
    catch[t]    = sum over a of  weight[a] * N[a, t] * F[a, t] / Z[a, t] * (1 - exp(-Z[a, t]))

The state is shaped (ages + 2, policies, trajectories).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from offtake.common.arrays import Array, ratio
from offtake.models.forage_fish import biology
from offtake.models.forage_fish.settings import (
    Capped,
    FixedF,
    Mortality,
    Projection,
    Recruitment,
    SeabirdClosure,
    Settings,
)
from offtake.projections import protocols
from offtake.projections.drivers import autocorrelated
from offtake.projections.dynamics import Dynamics, Shock, Take
from offtake.projections.metrics import Row, mean_and_error
from offtake.projections.policies import NoHarvest, Policy, Status
from offtake.projections.stages import vary

LEAST_MORTALITY = 0.01
_NEWTON_STEPS = 12
_FEWEST_LEFT = 40
_CAPPED = "catch at "
_RULED_YEARS = 30
"""A rule finds its f in this many years of the burn-in, and keeps to it for the rest."""


@dataclass(frozen=True)
class World:
    recruitment: Recruitment
    mortality: Mortality

    @property
    def label(self) -> str:
        return f"{self.recruitment.replace('_', ' ')} recruitment, {self.mortality} M"


class Stock(
    Dynamics,
    protocols.BurnsIn,
    protocols.StepsToSeason,
    protocols.Signals,
    protocols.Tallies,
    protocols.HasMetrics,
):
    """The state is numbers at age, and then the runs of poor years and of failed seasons."""

    first_year, max_rate = 1, 0.9

    def __init__(
        self,
        settings: Settings,
        options: Projection,
        ages: xr.Dataset,
        draws: Mapping[str, Array],
        world: World,
        seed: int,
        policies: Sequence[Policy] = (),
    ) -> None:
        self.settings, self.options, self.draws, self.world = settings, options, draws, world
        column = {
            name: ages[name].values[:, None, None] for name in ages if "age" in ages[name].dims
        }
        self._weight = column["weight"] * biology.TONNES_PER_GRAM
        self._spawning = (self._weight * column["maturity"]).ravel()
        self._prey = self._weight.ravel() * np.isin(ages["age"], settings.prey_ages)
        self._natural, self._given = column["natural_mortality"], column["numbers"]
        self.count = len(draws["recruits_per_tonne"])
        scores = np.random.default_rng([seed, 0]).standard_normal(
            (len(self._prey) + 1, 1, self.count)
        )
        shared = settings.selectivity_correlation
        errors = np.sqrt(shared) * scores[0] + np.sqrt(1 - shared) * scores[1:]
        spread = settings.selectivity_sd_scale * column["log_selectivity_sd"]
        self._selectivity = column["selectivity"] * np.exp(spread * errors)
        self._top = self._selectivity.max(axis=0)
        capped = (policy.control for policy in policies if isinstance(policy, Capped))
        self.controls = (*self.controls, "f", *capped)

    def _recruits(self, numbers: Array) -> Array:
        given = self.draws["recruits_per_tonne"], self.draws["density_dependence"]
        ssb = np.tensordot(self._spawning, numbers, 1)
        return np.asarray(biology.recruits(ssb, *given, self.settings.curve))

    def _settled(self, policy: Policy, years: int) -> Array:
        """Where `years` of a policy lead with no chance in them, shaped (ages, 1, trajectories)."""
        numbers = self._given * np.ones(self.count)
        if not numbers.any():
            numbers = biology.per_recruit(self._natural) * np.ones(self.count)
            numbers /= np.tensordot(self._spawning, numbers, 1) * self.draws["density_dependence"]
        # A closure for the seabirds comes of bad luck, of which there is none here.
        steady = isinstance(policy, NoHarvest | FixedF | SeabirdClosure)
        f = np.full((1, self.count), float(getattr(policy, "f", 0)) if steady else 0.0)
        survival = np.exp(-self._natural - f * self._selectivity)
        for year in range(years):
            numbers[0] = self._recruits(numbers)
            if not steady and year < _RULED_YEARS:
                f = self._towards(policy, numbers, f)
                survival = np.exp(-self._natural - f * self._selectivity)
            numbers = _older(numbers * survival)
        return numbers

    def _towards(self, policy: Policy, numbers: Array, f: Array) -> Array:
        """One step from last year's f towards the policy's. Both settle as the stock does."""
        state, calm = _with_no_runs(numbers), {"mortality": np.ones(1)}
        stock = self.harvestable(state, calm)
        signals = {name: values[0] for name, values in self.signals(state, calm).items()}
        amount = policy.decide(Status(self.first_year, self.abundance(state)[0], stock[0], signals))
        if policy.control == "f":
            return amount + np.zeros_like(f)
        wanted = np.asarray(amount * stock if policy.control == "rate" else amount)
        return self._newton_step(state, f, wanted, self._most_f(policy.control), calm)

    def start_under(self, policies: Sequence[Policy]) -> Array:
        """Each policy has its own burn-in, so none inherits stocks that another has killed."""
        years = self.options.burn_in_years
        return _with_no_runs(np.concatenate([self._settled(p, years) for p in policies], axis=1))

    def unfished(self) -> Array:
        """The spawning biomass of each trajectory, in the long run."""
        return self.abundance(_with_no_runs(self._settled(NoHarvest(), 100)))[0]

    def start(self) -> Array:
        return _with_no_runs(self._given[:, 0] * np.ones(self.count))

    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        size, options, draws = (years, self.count), self.options, self.draws
        luck = vary(rng, self.settings.errors, np.ones(self.count), draws["recruitment_cv"], size)
        order, mortality, birds = rng.standard_normal((3, *size))
        if (carried := draws["recruitment_autocorrelation"]).any():
            luck = luck.copy()
            for year in range(1, years):
                luck[year] *= luck[year - 1] ** carried
        if self.world.recruitment == "autocorrelated":
            ranks = autocorrelated(order, options.recruitment_correlation).argsort(0).argsort(0)
            luck = np.take_along_axis(np.sort(luck, axis=0), ranks, axis=0)
        spread = options.mortality_sd if self.world.mortality == "autocorrelated" else 0
        scale = 1 + spread * autocorrelated(mortality, options.mortality_correlation)
        luck = luck * draws.get("drift", 1)
        return {"luck": luck, "mortality": np.maximum(scale, LEAST_MORTALITY), "birds": birds}

    def abundance(self, state: Array) -> Array:
        return np.tensordot(self._spawning, state[:-2], 1)

    def before_harvest(self, state: Array, shock: Shock) -> Array:
        return np.concatenate([(self._recruits(state[:-2]) * shock["luck"])[None], state[1:]])

    def harvestable(self, state: Array, shock: Shock) -> Array:
        return np.asarray((state[:-2] * (self._weight * self._selectivity / self._top)).sum(axis=0))

    def signals(self, state: Array, shock: Shock) -> dict[str, Array]:
        survivors, natural = state[:-2] * np.exp(-self._natural), self._natural + 1e-12
        unfished, lost = (
            np.tensordot(self._spawning, _older(each), 1)
            for each in (survivors, survivors * self._selectivity)
        )
        caught = (
            state[:-2] * (self._weight * self._selectivity * -np.expm1(-natural) / natural)
        ).sum(0)
        return {
            "failed_seasons": state[-1],
            "unfished_growth": unfished / np.maximum(self.abundance(state), 1e-100),
            "catch_per_spawner_lost": caught / np.maximum(lost, 1e-100),
        }

    def _catch(self, state: Array, f: Array, shock: Shock) -> Array:
        share = biology.caught(f * self._selectivity, self._natural * shock["mortality"])
        return np.asarray((state[:-2] * self._weight * share).sum(axis=0))

    def take(
        self, state: Array, control: str, amount: Array, shock: Shock, stock: Array | None = None
    ) -> Take:
        if control == "f" or not amount.any():
            return Take(amount, self._catch(state, amount, shock), np.zeros(amount.shape))
        wanted = amount * self.harvestable(state, shock) if control == "rate" else amount
        # Catch is nearly concave in f, so these steps climb to the answer from below.
        f, most = np.zeros(amount.shape), self._most_f(control)
        for _ in range(_NEWTON_STEPS):
            f, before = self._newton_step(state, f, wanted, most, shock), f
            if np.allclose(f, before, 1e-4, 1e-9):
                break
        catch = self._catch(state, f, shock)
        if control.startswith(_CAPPED):
            # The rule's own cap on f is no shortfall.
            return Take(f, catch, np.zeros(amount.shape))
        return Take(f, catch, np.where(catch < 0.999 * wanted, wanted - catch, 0))

    def _most_f(self, control: str) -> Array | float:
        if control.startswith(_CAPPED):
            return float(control.removeprefix(_CAPPED))
        return np.asarray(biology.MAX_F / self._top)

    def _newton_step(
        self, state: Array, f: Array, wanted: Array, most: Array | float, shock: Shock
    ) -> Array:
        """Towards the f at which Baranov's equation gives the catch that is wanted."""
        fishing = f * self._selectivity
        total = np.maximum(fishing + self._natural * shock["mortality"], 1e-12)
        left, exposed = np.exp(-total), state[:-2] * (self._weight * self._selectivity)
        present = (1 - left) / total  # the mean share of the year that a fish lives
        catch = f * (exposed * present).sum(axis=0)
        slope = (exposed * (present + fishing / total * (left - present))).sum(axis=0)
        return np.asarray(
            np.clip(f + ratio(wanted - catch, np.where(slope > 1e-100, slope, 0), 0.0), 0, most)
        )

    def _birds(self, state: Array, shock: Shock) -> tuple[Array, Array, Array]:
        """Whether the year is poor, and whether breeding fails; and the breeding success."""
        prey, draws = np.tensordot(self._prey, state[:-2], 1), self.draws
        poor = prey < (self.options.prey_threshold or draws.get("threshold_biomass", 0))
        if "breeding_sd" not in draws:
            return poor, poor, np.zeros(0)
        shape = (draws[f"breeding_{part}"] for part in ("maximum", "midpoint", "width"))
        success = biology.breeding_success(prey, *shape) + draws["breeding_sd"] * shock["birds"]
        failed = poor if self.options.prey_threshold else success < self.settings.failure_below
        return poor, failed, np.maximum(success, 0)

    def tallies(self, state: Array, take: Take, shock: Shock) -> dict[str, Array]:
        poor, _, success = self._birds(state, shock)
        found = {"mean_recruits": state[0], "mean_ssb": self.abundance(state)}
        found["mean_prey"] = np.tensordot(self._prey, state[:-2], 1)
        if self.options.prey_threshold or "threshold_biomass" in self.draws:
            run = poor & (state[-2] + 1 >= self.options.poor_run_years)
            found |= {"p_poor_year": poor, "p_year_ends_poor_run": run}
        return found | ({"mean_breeding_success": success} if success.size else {})

    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        mortality = self._natural * shock["mortality"] + effort * self._selectivity
        runs = (state[-2:] + 1) * np.array(self._birds(state, shock)[:2])
        return np.concatenate([_older(state[:-2] * np.exp(-mortality)), runs])

    def metrics(self, outcomes: xr.Dataset, policies: Sequence[Policy]) -> list[Row]:
        """Those of the paper's Table 2, with and without the runs that crashed."""
        rows = []
        for at, policy in enumerate(policies):
            left, found = ~outcomes["crashed"].values[at], []
            if "p_poor_year" in outcomes:
                poor = outcomes["p_poor_year"].values
                found.append(("p_poor_year_added", *mean_and_error(poor[at] - poor[0])))
            for name, values in measures(outcomes, at).items():
                if name not in outcomes:
                    found.append((name, *mean_and_error(values)))
                if left.sum() >= _FEWEST_LEFT:
                    spread = values[left].std()
                    found.append((f"{name}_uncrashed", *mean_and_error(values[left])))
                    found.append((f"{name}_uncrashed_sd", spread, spread / np.sqrt(2 * left.sum())))
            rows += [(policy.label, "", name, float(v), float(error)) for name, v, error in found]
        return rows


def measures(outcomes: xr.Dataset, row: int) -> dict[str, Array]:
    """The columns of the paper's Table 2, for each trajectory of one policy."""
    names = ("mean_recruits", "mean_ssb", "mean_harvest")
    found = {name: outcomes[name].values[row] for name in names}
    if "p_poor_year" in outcomes:
        found["poor_years"] = outcomes["p_poor_year"].values[row] * (outcomes.sizes["year"] - 1)
        found["p_poor_run"] = 1.0 * (outcomes["p_year_ends_poor_run"].values[row] > 0)
    return found


def _with_no_runs(numbers: Array) -> Array:
    return np.concatenate([numbers, np.zeros((2, *numbers.shape[1:]))])


def _older(survivors: Array) -> Array:
    older = np.concatenate([np.zeros_like(survivors[:1]), survivors[:-1]])
    older[-1] += survivors[-1]
    return older
