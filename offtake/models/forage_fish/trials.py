"""Each level of fishing in each world, and the fishing rules in the first."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from offtake.arrays import Array
from offtake.errors import InputError
from offtake.models.forage_fish import biology
from offtake.models.forage_fish.dynamics import Stock, World
from offtake.models.forage_fish.settings import Capped, Fishing, FixedF, Projection, Settings
from offtake.projections.dynamics import trajectories
from offtake.projections.engine import Outcomes, project
from offtake.projections.metrics import COLUMNS, mean_and_error, summarise
from offtake.projections.policies import Policy
from offtake.words import listed

_FEWEST_LEFT = 40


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

    def run(
        self, world: World, f: float, policies: Sequence[Policy], paths: bool = False
    ) -> Outcomes:
        """From the equilibrium under `f`. Every run meets the same random numbers."""
        stock, chosen = self.stock(world), [self.resolved(policy) for policy in policies]
        stock.controls += tuple(policy.control for policy in chosen if isinstance(policy, Capped))
        stock.settle(f, self.options.burn_in_years)
        return project(stock, chosen, self.engine, self.seed, paths=paths)

    def each(self) -> Iterator[tuple[World, Outcomes]]:
        for world in self.worlds:
            for name, f in self.levels.items():
                yield world, self.run(world, f, [FixedF.model_validate({"f": name})])


def measures(outcomes: Outcomes, row: int) -> dict[str, Array]:
    """Those of the paper's Table 2, for each trajectory."""
    yearly = {name: values[row] for name, values in outcomes.yearly.items()}
    found = {name: yearly[name] for name in ("mean_recruits", "mean_ssb")}
    found["mean_harvest"] = yearly["harvest"]
    if "p_poor_year" in yearly:
        found["poor_years"] = yearly["p_poor_year"] * outcomes.years
        found["p_poor_run"] = 1.0 * (yearly["p_year_ends_poor_run"] > 0)
    return found


def scenarios(outcomes: Outcomes, group: str) -> pd.DataFrame:
    """The engine's metrics, and ours both with and without the runs that crashed."""
    rows = []
    for row, policy in enumerate(outcomes.policies):
        left = ~outcomes.population["crashed"][row, 0]
        for name, values in measures(outcomes, row).items():
            rows.append((policy, group, name, *map(float, mean_and_error(values))))
            if left.sum() >= _FEWEST_LEFT:
                rows.append(
                    (policy, group, f"{name}_uncrashed", *map(float, mean_and_error(values[left])))
                )
                spread = values[left].std()
                rows.append(
                    (
                        policy,
                        group,
                        f"{name}_uncrashed_sd",
                        spread,
                        spread / np.sqrt(2 * left.sum()),
                    )
                )
    usual = summarise(outcomes, group)
    if len(outcomes.policies) == 1:
        usual = usual[~usual["metric"].str.endswith(("_added", "_lost"))]
    return pd.concat([usual, pd.DataFrame(rows, columns=COLUMNS)]).drop_duplicates(COLUMNS[:3])
