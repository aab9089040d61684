"""The same posteriors from JAGS and from offtake: do they agree, and at what cost?"""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from scipy import stats

from offtake.fitting.builder import declare
from offtake.fitting.sampler import Sampler
from offtake.models.stock_reduction.dynamics import dome, stationary_numbers
from offtake.workflow.definition import Definition, define, read_toml

import jags


@dataclass(frozen=True)
class Pair:
    ours: jags.Chains
    theirs: jags.Chains

    def disagreement(self) -> tuple[float, float, int]:
        """The largest gap in a mean or sd, in Monte Carlo errors; its limit; and their number."""
        gaps = []
        for name in self.theirs.draws:
            for method in ("mean", "sd"):
                (a, a_error), (b, b_error) = (
                    _moment(chains.draws[name], method) for chains in (self.ours, self.theirs)
                )
                size, error = len(b), np.hypot(a_error[: len(b)], b_error)
                gaps += list((np.abs(a[:size] - b) / error)[error > 0])
        return max(gaps), stats.norm.isf(0.001 / 2 / len(gaps)), len(gaps)


def _moment(draws: xr.DataArray, method: str) -> tuple[np.ndarray, np.ndarray]:
    value = draws.mean(("chain", "draw")) if method == "mean" else draws.std(("chain", "draw"))
    return np.atleast_1d(value), np.atleast_1d(az.mcse(draws, method=method))


def least_ess(chains: jags.Chains) -> float:
    varied = (v.where(v.std(("chain", "draw")) > 0) for v in chains.draws.values())
    return min(float(az.ess(draws, method="bulk").min()) for draws in varied)


def ours(defined: Definition, data: xr.Dataset, names: list[str]) -> jags.Chains:
    """Everything from the PyMC model to draws, with its compiling."""
    cores, began = time.process_time(), time.perf_counter()
    sampler = Sampler(declare(defined.model.build, data, defined.priors))
    draws = sampler.sample(data, defined.priors, defined.sampler, "")[0]
    seconds = time.perf_counter() - began, time.process_time() - cores
    return jags.Chains(draws[names].squeeze(), *seconds)


def seasonal(region: str = "East", thin: int = 40, keep: Path | None = None) -> Pair:
    defined = define("ptarmigan")
    one = defined.data.sel(region=region)
    given: dict[str, Any] = {"years": one.sizes["year"] - 1, "typical": one["typical_spring"]}
    given["effort"] = one["effort"] / one["typical_effort"]
    given |= {name: one[name] for name in ("spring_estimate", "spring_young")}
    given |= {name: one[name][:-1] for name in ("harvest_estimate", "fall_young")}
    for name in ("spring_cv", "harvest_cv", "fall_sample", "spring_sample"):
        given[name] = one[name].fillna(1)
    # The correlations are fixed by default, and the JAGS model has none.
    names = [name for name in defined.priors if not name.endswith("correlation")]
    names += ["spring_abundance", "fall_abundance", "harvest_rate"]
    start = {"hunting_intensity": 0.3, "density_dependence": 0.5, "reproduction_sd": 0.2}
    start |= {"juvenile_winter_survival": 0.4, "adult_seasonal_survival": 0.8}
    own = ours(defined, defined.data.sel(region=[region]), names)
    return Pair(own, jags.run("seasonal_ipm.jags", given, start, names, 3000, 1000, thin, keep))


def westman_file() -> dict[str, Any]:
    folder = jags.HERE.parent / "docs" / "westman"
    given = read_toml(folder / "assessment.toml")
    published = Path(os.environ["OFFTAKE_REAL_DATA"]) / "puffin_westman" / "as_published"
    for name, home in {"series": published, "abundance": folder}.items():
        given["data"][name]["file"] = str(home / given["data"][name]["file"])
    return given


def westman(thin: int = 5) -> Pair:
    defined = define(westman_file())
    data, table = defined.data, defined.model.settings.life_table()
    counted = int(np.flatnonzero(data["breeder_estimate"].notnull())[0])
    given = {
        "years": data.sizes["year"],
        "start": stationary_numbers(1, table.survival, table.maturity),
        "maturity": table.maturity,
        "vulnerability": table.vulnerability,
        "typical_breeders": defined.priors["initial_breeders"].value.median,
        "typical_catchability": defined.priors["catchability"].value.median,
        "productivity": 0.135 * dome(data["sst"], 7.1, 1.024),
        "harvest": data["likely_harvest"],
        "unknown": np.where(data["harvest"].isnull(), np.nan, 0),
        "log_index": np.log(data["index"]),
        "counted": counted + 1,
        "breeder_estimate": data["breeder_estimate"][counted],
        "breeder_cv": data["breeder_cv"][counted],
    }
    names = ["initial_breeders", "anomaly_sd", "catchability", "index_sd", "breeders"]
    start = {"initial_breeders": 5e6, "anomaly_sd": 0.7, "index_sd": 0.3}
    theirs = jags.run("stock_reduction.jags", given, start, names, 1000, 1000, thin)
    return Pair(ours(defined, data, names), theirs)


def describe(name: str, pair: Pair) -> None:
    gap, limit, count = pair.disagreement()
    print(
        f"{name}: the largest of {count} gaps is {gap:.2f} errors, against a limit of {limit:.2f}"
    )
    rates = []
    for who, chains in {"offtake": pair.ours, "JAGS": pair.theirs}.items():
        ess = least_ess(chains)
        rates.append(ess / chains.core_seconds)
        print(f"  {who}: ESS {ess:.0f}, {chains.seconds:.1f} s, {chains.core_seconds:.1f} core-s")
    print(f"  least ESS per core-second: {rates[0] / rates[1]:.1f} times JAGS")


if __name__ == "__main__":
    east = seasonal()
    describe("Seasonal model, simulated East", east)
    found, most, _ = east.disagreement()
    raise SystemExit(int(found > most))
