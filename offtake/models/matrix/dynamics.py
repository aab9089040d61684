"""A declared life cycle in the engine. `projections/stages.py` has the yearly arithmetic."""

from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from offtake.common.arrays import Array, ratio
from offtake.common.errors import InputError
from offtake.models.matrix.responses import responding
from offtake.models.matrix.settings import Scenario, Settings
from offtake.projections import matrices, protocols
from offtake.projections.dynamics import Shock, trajectories
from offtake.projections.stages import Bag, Stages, vary

_RARE = 0.01


type Watch = Callable[[Array, Shock], dict[str, Array]]


class Watched(Stages, protocols.Signals, protocols.SignalsAtCensus):
    """With its usual harvest, and whatever a quota rule must see."""

    def __init__(
        self,
        settings: Settings,
        numbers: Array,
        yearly: Callable[[np.random.Generator, int], Mapping[str, Array]],
        bag: Bag,
        usual_harvest: Array | None,
        watch: Watch | None,
    ) -> None:
        cycle, noise = settings.life_cycle(), settings.demographic_noise
        super().__init__(cycle, numbers, yearly, bag, settings.year, noise, cycle.parts())
        self._watch, self.pairs_per_animal = watch, settings.pairs_per_animal()[cycle.counted]
        if usual_harvest is not None:
            self.last_season = {"quota": usual_harvest, "multiple": 1.0}

    def census_signals(self, state: Array) -> dict[str, Array]:
        if not self._watch:
            return {}
        pairs = np.tensordot(self.pairs_per_animal, state, 1)
        return {"pairs_per_animal": ratio(pairs, self.abundance(state), 0.0)}

    def signals(self, state: Array, shock: Shock) -> dict[str, Array]:
        return self._watch(state, shock) if self._watch else {}


def future(
    settings: Settings,
    scenario: Scenario,
    draws: xr.Dataset,
    count: int,
    watch: Watch | None = None,
) -> Stages:
    needed = ["rate_mean", "rate_sd", "stable_structure", "initial_numbers"]
    own = trajectories(draws[needed].sel(scenario=scenario.name), count)
    variation, cycle = settings.yearly | scenario.yearly, settings.life_cycle()

    def yearly(rng: np.random.Generator, years: int) -> dict[str, Array]:
        rates = {}
        given = zip(settings.all_rates, own["rate_mean"], own["rate_sd"], strict=True)
        # A stream for each rate, so that scenarios share those that they do not change.
        for (name, mean, sd), stream in zip(given, rng.spawn(len(settings.all_rates)), strict=True):
            family = variation[name].distribution if name in variation else ""
            rates[name] = vary(stream, family, mean, sd, (years, count))
        rates = responding(settings.responses, rates)
        for stage in {flow.source for flow in cycle.survivals}:
            flows = [flow for flow in cycle.survivals if flow.source == stage]
            if len(flows) > 1 and np.mean(sum(f.value(rates) for f in flows) > 1 + 1e-9) > _RARE:
                raise InputError(
                    f"[settings] yearly: in some years over 100% of stage '{cycle.stages[stage]}' "
                    "would survive. Write its links as survival x share, with '1 - name'."
                )
        return rates

    means = dict(zip(settings.all_rates, own["rate_mean"], strict=True))
    bag = bag_of(settings, responding(settings.responses, means), own["stable_structure"].T)
    usual = means.get("harvest")
    return Watched(settings, own["initial_numbers"], yearly, bag, usual, watch)


def bag_of(settings: Settings, rates: Mapping[str, Array], stable: Array) -> Bag:
    shares = None
    if settings.bag_shares:
        shares = settings.for_every_stage(settings.bag_shares)[:, None, None]
        shares /= shares.sum()
    vulnerability = np.atleast_2d(exposure(settings, rates, stable))
    return Bag(vulnerability.T[:, None], shares, settings.hunts_after_breeding)


def exposure(settings: Settings, rates: Mapping[str, Array], stable: Array) -> Array:
    """The vulnerability of every stage. `stable` is shaped (draws, stages at the census)."""
    if not settings.bag_shares:
        return settings.for_every_stage(settings.vulnerability or (1,) * len(settings.stages))
    present = settings.life_cycle().at_hunt(stable, rates, settings.hunts_after_breeding)
    return matrices.vulnerability(settings.for_every_stage(settings.bag_shares), present)
