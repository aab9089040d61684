"""Each level of fishing in each world, and the fishing rules in the first."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from offtake.common.arrays import Array
from offtake.common.words import listed
from offtake.errors import InputError
from offtake.models.base import Request
from offtake.models.forage_fish import biology
from offtake.models.forage_fish.dynamics import Stock, World
from offtake.models.forage_fish.settings import (
    Capped,
    CatchLimit,
    Escapement,
    Fishing,
    FixedF,
    Projection,
    SeabirdClosure,
    Settings,
)
from offtake.projections.dynamics import trajectories
from offtake.projections.engine import project
from offtake.projections.policies import Policy
from offtake.projections.population import Future, Population
from offtake.storage.fit import Fit


class Trials:
    def __init__(
        self,
        settings: Settings,
        options: Projection,
        data: xr.Dataset,
        draws: xr.Dataset,
        seed: int,
    ) -> None:
        self.settings, self.options, self.data, self.seed = settings, options, data, seed
        self.worlds = [World(r, m) for r in options.recruitment for m in options.mortality]
        self._all = trajectories(draws.drop_dims("year", errors="ignore"), options.trajectories)
        found = biology.reference_levels(data) if "ssb" in data else {}
        given = found | options.f_levels
        self.levels = {name: given[name] for name in biology.LEVELS if name in given}
        if sorted(self.levels.values()) != list(self.levels.values()):
            levels = listed(f"{name} {f:.3g}" for name, f in self.levels.items())
            raise InputError(f"[projection] f_levels: they are {levels}. Put them in order.")
        unfished = self.stock(World("independent", "constant")).settle(0, 100)
        self.unfished = float(np.median(unfished.abundance(unfished.start())))
        floor = options.crash_abundance or max(options.crash_fraction * self.unfished, 1e-9)
        self.engine = options.model_copy(update={"crash_abundance": floor})

    def stock(self, world: World) -> Stock:
        draws: Mapping[str, Array] = self._all
        if world.recruitment == "low_slope":
            slopes = draws["recruits_per_tonne"]
            low = np.flatnonzero(slopes <= np.quantile(slopes, 0.25))
            chosen = low[np.arange(len(slopes)) * len(low) // len(slopes)]
            draws = {name: values[..., chosen] for name, values in draws.items()}
        return Stock(self.settings, self.options, self.data, draws, world, self.seed)

    def resolved(self, policy: Policy) -> Policy:
        """With a named level of fishing replaced by its number."""
        if not (isinstance(policy, Fishing) and isinstance(policy.f, str)):
            return policy
        if policy.f not in self.levels:
            raise InputError(f"Policy '{policy.label}': add {policy.f} to [projection] f_levels.")
        return policy.model_copy(update={"name": policy.label, "f": self.levels[policy.f]})


def check_start(settings: Projection, has_numbers: bool) -> None:
    if not (settings.burn_in_years or has_numbers):
        raise InputError("[projection] burn_in_years: with none, the ages need numbers. Add them.")


def populations(settings: Settings, fit: Fit, request: Request[Projection]) -> list[Population]:
    trials = Trials(settings, request.settings, fit.data, fit.draws, request.seed)
    levels = [trials.resolved(FixedF.model_validate({"f": name})) for name in trials.levels]
    own = [trials.resolved(policy) for policy in request.policies]
    first, f = trials.worlds[0], trials.levels.get("med", 0.0)
    has_birds = bool(request.settings.prey_threshold) or "threshold_biomass" in fit.draws
    if not has_birds and any(isinstance(policy, SeabirdClosure) for policy in own):
        raise InputError("A seabird_closure needs [data.seabirds], or [projection] prey_threshold.")
    standard: list[Policy] = []
    if f:
        usual = project(trials.stock(first), [FixedF(f=f)], trials.engine, request.seed)
        limit, kept = (
            float(f"{usual[m].values.mean() / 2:.2g}") for m in ("mean_harvest", "mean_ssb")
        )
        standard = [FixedF(), CatchLimit(limit=limit), Escapement(escapement=kept)]
        if has_birds:
            standard.append(SeabirdClosure())
        standard = [trials.resolved(policy) for policy in standard]

    def stock(world: World, start: float | None, count: int) -> Stock:
        found = trials.stock(world)
        found.controls += tuple(p.control for p in (*standard, *own) if isinstance(p, Capped))
        found.start_f = start
        return found

    worlds = [Future(partial(stock, each, None), each.label, True) for each in trials.worlds]
    background = xr.Dataset(
        {"unfished": trials.unfished, "f": ("level", list(trials.levels.values()))},
        {"level": list(trials.levels)},
    )
    rows = [(f"F_{name}", "", "f", f, 0.0) for name, f in trials.levels.items()]
    rules = [Future(partial(stock, first, f), "rules", True)]
    return [
        Population(
            "", trials.engine, worlds, levels, [], background=background, baseline=False, rows=rows
        ),
        Population("", trials.engine, rules, standard, own, advised=False),
    ]
