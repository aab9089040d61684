"""The stock as advice takes it: each of the paper's worlds is a future."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from offtake.common.arrays import significant
from offtake.common.errors import InputError
from offtake.common.words import listed
from offtake.draws.fit import Fit
from offtake.models.base import Request
from offtake.models.forage_fish import biology
from offtake.models.forage_fish.dynamics import Stock, World
from offtake.models.forage_fish.settings import (
    CatchLimit,
    Escapement,
    Fishing,
    FixedF,
    Projection,
    SeabirdClosure,
    Settings,
)
from offtake.models.parts.evidence import log_sensitivity, recent_mean
from offtake.projections.dynamics import trajectories
from offtake.projections.engine import project
from offtake.projections.policies import NoHarvest, Policy
from offtake.projections.population import (
    Evidence,
    Future,
    Ladder,
    Policies,
    Population,
    Role,
    Workings,
    YearEffects,
    recent_future,
    round_amounts,
)

_MOST_SEARCHED = 5
"""Fishing mortality on the most selected age, which leaves under 1% of it."""
_MOST_POOR_YEARS_ADDED = 0.05
_COMPARED = 2000


def _has_record(data: xr.Dataset) -> bool:
    """Given rates have none, and a check may have dropped the recruits."""
    return "recruits" in data and bool(data["recruits"].count())


class Trials:
    """The stock's worlds, its levels of fishing, and what counts as its crash."""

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
        self._shrinking = 1.0
        self._draws = draws.drop_dims("year", errors="ignore")
        found = biology.reference_levels(data) if _has_record(data) else {}
        given = found | options.f_levels
        self.levels = {name: given[name] for name in biology.LEVELS if name in given}
        if sorted(self.levels.values()) != list(self.levels.values()):
            levels = listed(f"{name} {f:.3g}" for name, f in self.levels.items())
            raise InputError(f"[projection] f_levels: they are {levels}. Put them in order.")
        self.unfished = float(np.median(self.stock(World("independent", "constant")).unfished()))
        floor = options.crash_abundance or max(options.crash_fraction * self.unfished, 1e-9)
        changed = {"crash_abundance": floor}
        self.has_birds = bool(options.prey_threshold) or "threshold_biomass" in draws
        if self.has_birds and not options.further_limits():
            changed["max_p_poor_year_added"] = _MOST_POOR_YEARS_ADDED
        self.engine = options.model_copy(update=changed)
        if "low_slope" in options.recruitment:
            self._shrinking = self._low_slope_excess()

    def _low_slope_excess(self) -> float:
        """How many times the base world's fish the low-slope one would hold unfished, or 1.

        A low slope comes with weak crowding, which can make the supposed worst case the richer.
        All numbers go as 1 / density_dependence, so multiplying that by this takes the excess off.
        """
        count = min(self.options.trajectories, _COMPARED)
        base, low = (
            project(
                self.stock(World(kind, "constant"), count),
                [NoHarvest()],
                self.engine,
                self.seed,
                paths=False,
            )
            for kind in ("independent", "low_slope")
        )
        excess = [
            float(low[m].mean() / base[m].mean())
            for m in ("mean_ssb", "mean_prey")
            if base[m].any()
        ]
        return max([1.0, *excess])

    def stock(
        self,
        world: World,
        count: int | None = None,
        policies: Sequence[Policy] = (),
        drift: xr.DataArray | None = None,
    ) -> Stock:
        """It can carry out `policies`. `drift` multiplies every year's recruitment."""
        given = self._draws if drift is None else self._draws.assign(drift=drift)
        draws = trajectories(given, count or self.options.trajectories)
        if world.recruitment == "low_slope":
            slopes = draws["recruits_per_tonne"]
            low = np.flatnonzero(slopes <= np.quantile(slopes, 0.25))
            chosen = low[np.arange(len(slopes)) * len(low) // len(slopes)]
            draws = {name: values[..., chosen] for name, values in draws.items()}
            draws["density_dependence"] = self._shrinking * draws["density_dependence"]
        return Stock(self.settings, self.options, self.data, draws, world, self.seed, policies)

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


def population(settings: Settings, fit: Fit, request: Request[Projection]) -> Population:
    options, data = request.settings, fit.data
    trials = Trials(settings, options, data, fit.draws, int(fit.tree.attrs["seed"]))
    own = [trials.resolved(policy) for policy in request.policies]
    for_birds = (
        any(isinstance(policy, SeabirdClosure) for policy in own) or options.further_limits()
    )
    if for_birds and not trials.has_birds:
        raise InputError(
            "A seabird_closure, or a limit on poor years, needs [data.seabirds] or [projection] "
            "prey_threshold. Add one."
        )
    standard = _rules(trials)
    stock = partial(trials.stock, policies=[*standard, *own])
    first, *others = trials.worlds
    futures = [Future(partial(stock, first), Role.HYPOTHESIS, first.label, (first.label, "rules"))]
    futures += [
        Future(partial(stock, world), Role.HYPOTHESIS, world.label, (world.label,))
        for world in others
    ]

    effects, sensitivities, history, year = [], [], None, 0
    if _has_record(data):
        residuals = xr.ufuncs.log(data["recruits"] / fit.draws["expected_recruits"]).dropna("year")
        drift = np.exp(recent_mean(residuals, options.recent_years) - residuals.mean("year"))
        futures.append(recent_future(partial(stock, first, drift=drift), groups=futures[0].groups))
        effects = [YearEffects("recruitment", residuals)]
        prior = fit.tree["prior"].to_dataset()
        sensitivities = [log_sensitivity("growth", "recruits_per_tonne", prior, fit.draws)]
        ssb = data["ssb"].dropna("year")
        year = int(ssb["year"][-1]) + 1
        history = ssb.assign_coords(year=ssb["year"] - int(data["recruit_lag"])).expand_dims(
            ["chain", "draw"]
        )
    levels = xr.DataArray(list(trials.levels.values()), {"level": list(trials.levels)})
    most = _MOST_SEARCHED / float(data["selectivity"].max())
    return Population(
        "",
        trials.engine,
        futures,
        Ladder(lambda f: FixedF(f=f), round_amounts(most), is_whole=False),
        Policies(
            standard,
            own,
            [trials.resolved(FixedF.model_validate({"f": name})) for name in trials.levels],
        ),
        futures[0],
        has_today=not options.burn_in_years,
        year=year,
        evidence=Evidence(history=history, effects=effects, sensitivities=sensitivities),
        workings=Workings(
            background=xr.Dataset({"unfished": trials.unfished, "f": levels}),
            rows=[(f"F_{name}", "", "f", f, 0.0) for name, f in trials.levels.items()],
        ),
    )


def _rules(trials: Trials) -> list[Policy]:
    """F_med, held back in each of the ways that there are."""
    if not (f := trials.levels.get("med")):
        return []
    usual = project(trials.stock(trials.worlds[0]), [FixedF(f=f)], trials.engine, trials.seed)
    limit, kept = (significant(usual[m].values.mean() / 2, 2) for m in ("mean_harvest", "mean_ssb"))
    rules: list[Policy] = [CatchLimit(limit=limit), Escapement(escapement=kept)]
    if trials.has_birds:
        rules.append(SeabirdClosure())
    return [trials.resolved(rule) for rule in rules]
