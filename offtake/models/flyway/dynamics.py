"""The flyway in the projection engine, where a policy sets each class's kill rate.

    kill     = hunting share * (1 - survival)                     as hunting is now
    survival = survival + (1 - compensation) * (kill - new kill)  under a policy

The state is shaped (6 stages, policies, trajectories), and kill rates (4 classes, ...).
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from offtake.common.arrays import Array, ratio
from offtake.models.flyway import biology
from offtake.models.flyway.settings import RATES, Flyway, Regulation
from offtake.projections import protocols
from offtake.projections.dynamics import Dynamics, Shock, Take
from offtake.projections.metrics import Row, mean_and_error, quantile_rows
from offtake.projections.policies import FixedRate, NoHarvest, Policy, is_steadied
from offtake.projections.stages import step, vary

_FEMALES = "adult_female_survival"
PARTS, ADULTS = ("adult females", "adult males"), [2, 5]
_SOLVED = 400
"""The trajectories for which a cut in natural deaths is solved."""


def adjusted(survival: Array, kill: Array, new_kill: Array, compensation: float) -> Array:
    """Eq. 12. With no compensation, every bird that is spared survives.

    Compensation can do no more than spare every bird that is not shot.
    """
    changed = survival + (1 - compensation) * (kill - new_kill)
    return np.asarray(np.maximum(np.minimum(changed, 1 - new_kill), 0))


def _exposed(state: Array) -> Array:
    """The four classes that are hunted, from the six stages."""
    return np.stack([state[0], state[1] + state[2], state[3], state[4] + state[5]])


class Hunted(Dynamics, protocols.HasParts, protocols.FollowsValues, protocols.HasMetrics):
    """Classes are young females, adult females, young males and adult males."""

    parts = PARTS

    def __init__(
        self,
        flyway: Flyway,
        draws: Mapping[str, Array],
        first_year: int,
        regulations: Sequence[Regulation],
        compensation: float,
    ) -> None:
        self.flyway, self.first_year, self._compensation = flyway, first_year, compensation
        self._draws = draws
        self.rates = {name: draws[name][-1] for name in RATES}
        self._numbers = draws["numbers"][-1]
        self._recent = {
            name: draws[f"recent_{name}"] for name in RATES if f"recent_{name}" in draws
        }
        self._bagged = 1 - draws.get("crippling_loss", 0.0)
        deaths = 1 - np.array(biology.survivals(self.rates))
        self.kill = (draws["hunting_share"][[0, 1, 0, 2]] * deaths)[:, None]
        # With no hunting now there is no bag to copy, and a quota falls on all alike.
        self._selection = np.where(self.kill.any(axis=0), self.kill, 1.0)
        self._regulations = {each.control: each for each in regulations}
        self.controls = (*self.controls, *self._regulations)
        now = self._bagged * (self.kill[:, 0] * _exposed(self._numbers)).sum(axis=0)
        self.last_season = {"quota": now, "rate": now / self._numbers.sum(axis=0)}

    def start(self) -> Array:
        return self._numbers

    def shocks(self, rng: np.random.Generator, years: int) -> dict[str, Array]:
        size = years, self._numbers.shape[-1]
        rates = {name: np.broadcast_to(values, size) for name, values in self.rates.items()}
        if self._recent:
            # All classes meet the same past year, and so keep their good and bad years in step.
            past = rng.integers(len(self._recent[_FEMALES]), size=size)
            rates |= {
                name: np.take_along_axis(each, past, 0) for name, each in self._recent.items()
            }
        usual = rates[_FEMALES] if self._recent else self.rates[_FEMALES]
        spread = np.minimum(self.flyway.survival_sd, 0.95 * np.sqrt(usual * (1 - usual)))
        rates[_FEMALES] = vary(rng, "beta", usual, spread, size)
        spread = np.full(size[1], self.flyway.fecundity_sd)
        return rates | {"fecundity": vary(rng, "gamma", self.rates["fecundity"], spread, size)}

    def abundance(self, state: Array) -> Array:
        return np.asarray(state.sum(axis=0))

    def part_abundances(self, state: Array) -> list[Array]:
        return list(state[ADULTS])

    def followed(self, state: Array) -> dict[str, Array]:
        return {"adult_female_share": ratio(state[2], state[2] + state[5], 0)}

    def harvestable(self, state: Array, shock: Shock) -> Array:
        return self.abundance(state)

    def survivals(self, rates: Shock, control: str, amount: Array) -> tuple[list[Array], Array]:
        """Each class's survival and kill rate under a regulation, or one rate for all."""
        kill = np.minimum(amount / self._bagged * np.ones_like(self.kill), 1)
        compensation = self._compensation
        if control == "quota":
            # Here the amount multiplies the present kill rates, which keeps the bag's make-up.
            kill = np.minimum(self._selection * amount, 1)
        if rule := self._regulations.get(control):
            kill = self.kill * (1 - np.array(rule.cuts())[:, None, None])
            for name, rate in rule.kill_rates.items():
                kill[rule.classes.index(name)] = rate
            kill = np.minimum(kill * amount, 1)
            compensation = compensation if rule.compensation is None else rule.compensation
        each = zip(biology.survivals(rates), self.kill, kill, strict=True)
        return [adjusted(*given, compensation) for given in each], kill

    def take(
        self, state: Array, control: str, amount: Array, shock: Shock, stock: Array | None = None
    ) -> Take:
        exposed, shortfall = _exposed(state), np.zeros(amount.shape)
        if control == "quota":
            # A quota can be met until the most hunted class is all shot.
            bag_now = self._bagged * (self._selection * exposed).sum(axis=0)
            most = 1 / self._selection.max(axis=0)
            shortfall = np.maximum(amount - most * bag_now, 0)
            amount = np.minimum(ratio(amount, bag_now, 0.0), most)
        elif control == "rate":
            plain = super().take(state, control, amount, shock)
            amount, shortfall = plain.effort, plain.shortfall
        survival, kill = self.survivals(shock, control, amount)
        return Take(np.stack(survival), self._bagged * (kill * exposed).sum(axis=0), shortfall)

    def advance(self, state: Array, effort: Array, shock: Shock) -> Array:
        return step(biology.CYCLE, state, biology.midwinter(shock, list(effort)))

    def metrics(self, outcomes: xr.Dataset, policies: Sequence[Policy]) -> list[Row]:
        count = self._numbers.shape[-1]
        chosen = np.arange(min(_SOLVED, count)) * count // min(_SOLVED, count)
        draws = {name: values[..., chosen] for name, values in self._draws.items()}
        rules = list(self._regulations.values())
        few, rows = Hunted(self.flyway, draws, self.first_year, rules, self._compensation), []
        finals = outcomes["part_final_abundance"].values
        for policy, (females, males) in zip(policies, finals, strict=True):
            share = ratio(females, females + males, 0)
            value, error = mean_and_error(share)
            found = [("adult_female_share", float(value), float(error))]
            if isinstance(policy, Regulation | NoHarvest | FixedRate) and not is_steadied(policy):
                amount = 1.0 if isinstance(policy, Regulation) else getattr(policy, "rate", 0.0)
                cut = np.nan_to_num(few.cut_that_halts_decline(policy.control, amount), nan=np.inf)
                found += quantile_rows("natural_mortality_cut", cut)
            rows += [(policy.label, "", *metric) for metric in found]
        return rows

    def cut_that_halts_decline(self, control: str, amount: float) -> Array:
        """The cut in adult females' natural deaths that gives λ = 1, or NaN if none does."""
        survival, kill = self.survivals(self.rates, control, np.array(amount))
        natural = np.maximum(1 - survival[1] - kill[1], 0)

        def excess(cut: Array) -> Array:
            females = np.minimum(survival[1] + cut * natural, 1)
            rates = self.rates | {_FEMALES: self.rates[_FEMALES] + cut * natural}
            return biology.growth_rate(rates, [survival[0], females, *survival[2:]]) - 1

        nothing = np.zeros(natural.shape)
        return np.where(excess(nothing) >= 0, 0, biology.root(excess, nothing, nothing + 1))[0]
