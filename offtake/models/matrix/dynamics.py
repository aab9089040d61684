"""A declared life cycle in the engine. `projections/stages.py` has the yearly arithmetic."""

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.errors import InputError
from offtake.models.matrix.settings import Scenario, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.stages import Bag, Stages, vary


def future(settings: Settings, scenario: Scenario, draws: xr.Dataset, count: int) -> Stages:
    needed = ["rate_mean", "rate_sd", "vulnerability", "initial_numbers"]
    own = trajectories(draws[needed].sel(scenario=scenario.name), count)
    variation, cycle = settings.yearly | scenario.yearly, settings.life_cycle()

    def yearly(rng: np.random.Generator, years: int) -> dict[str, Array]:
        rates = {}
        given = zip(settings.rates, own["rate_mean"], own["rate_sd"], strict=True)
        # A stream for each rate, so that scenarios share those that they do not change.
        for (name, mean, sd), stream in zip(given, rng.spawn(len(settings.rates)), strict=True):
            family = variation[name].distribution if name in variation else ""
            rates[name] = vary(stream, family, mean, sd, (years, count))
        for stage in {flow.source for flow in cycle.survivals}:
            flows = [flow for flow in cycle.survivals if flow.source == stage]
            if len(flows) > 1 and np.max(sum(flow.value(rates) for flow in flows)) > 1 + 1e-9:
                raise InputError(
                    f"[settings] yearly: in some years over 100% of stage '{cycle.stages[stage]}' "
                    "would survive. Write its links as survival x share, with '1 - name'."
                )
        return rates

    shares = None
    if settings.bag_shares:
        shares = np.array(settings.bag_shares)[:, None, None] / sum(settings.bag_shares)
    bag = Bag(own["vulnerability"][:, None], shares)
    return Stages(
        cycle, own["initial_numbers"], yearly, bag, settings.year, settings.demographic_noise
    )
