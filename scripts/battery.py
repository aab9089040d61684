"""The standard battery: the default advice, with a refit every year, in simulated worlds.

It prints the table of docs/validation.md, and fails if a promise is missed. Finished runs are kept
in --keep, and reused from there.
"""

import argparse
import json
import sys
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.cores import spread
from offtake.models.base import Request
from offtake.review.mse.management import ManagementProcedure, populations
from offtake.workflow.definition import define
from offtake.workflow.estimation import jobs_of
from simulators.battery import RECORD, WORLDS, Population
from simulators.stand_in import stand_in

PUBLISHED_SEED, TUNING_SEED = 2, 1
_FEWER = {"trajectories": 1000}


@dataclass(frozen=True)
class Agency:
    assessment: dict
    years: int
    runs: dict[str, int]
    """By world."""


# Those that are slow to fit take their yearly spreads as known, which makes a refit far quicker.
AGENCIES = {
    "surplus_production": Agency(
        {"settings": {"absolute": ["count"]}}, 15, dict.fromkeys(WORLDS, 30)
    ),
    "seasonal_ipm": Agency(
        {
            "priors": {
                "adult_seasonal_survival": 0.8,
                "adult_survival_sd": 0.1,
                "juvenile_survival_sd": 0.25,
                "reproduction_sd": 0.25,
            }
        },
        10,
        dict.fromkeys(["depleted", "sliding", "swinging"], 8),
    ),
    "stock_reduction": Agency(
        {
            "settings": {"structure": "balance", "survival": 0.85, "recruitment_age": 1},
            "priors": {
                "base_recruitment": 0.22,
                "anomaly_sd": 0.3,
                "index_sd": 0.1,
                "initial_breeders": {"distribution": "lognormal", "median": 20_000, "log_sd": 1},
                "catchability": {"distribution": "lognormal", "median": 1, "log_sd": 2},
            },
        },
        10,
        dict.fromkeys(["depleted", "sliding"], 8),
    ),
    "integrated": Agency(
        {
            "settings": {
                "steps": [
                    {"name": "hunt", "do": "harvest", "table": "bag"},
                    {"name": "calving", "do": "breed", "rate": "births"},
                    {"name": "winter", "do": "survive", "rate": "survival"},
                ],
                "observe": [{"kind": "count", "table": "counts", "before": "hunt"}],
                "rates": {"births": "density + (1 | time)", "survival": 0.8},
            },
            "priors": {"births_time_sd": 0.15, "counts_error": 0.1},
            "sampler": {"min_depth": 3},
        },
        10,
        dict.fromkeys(["depleted", "sliding"], 8),
    ),
}


def tables(model: str, truth: Population) -> dict[str, pd.DataFrame]:
    series = truth.series()
    if model == "seasonal_ipm":
        return {"monitoring": truth.small_game()}
    if model == "integrated":
        return {"counts": series[["year", "count"]], "bag": series[["year", "harvest"]].dropna()}
    if model == "stock_reduction":
        past = series.dropna().assign(season_days=truth.days)
        counts = past.iloc[::5].rename(columns={"count": "breeders"}).assign(cv=0.1)
        return {
            "series": past.rename(columns={"count": "index"}),
            "abundance": counts[["year", "breeders", "cv"]],
        }
    return {"series": series}


def followed(model: str, truth: Population, seed: int, is_tuning: bool) -> int:
    """Live by the advice. It counts the refits that fail, after which the old advice stands."""
    given = {"model": model, "simulated": True, "projection": _FEWER, **AGENCIES[model].assessment}
    first = define(given, tables(model, truth))
    # As in `offtake evaluate`, every refit has the first year's priors.
    stated, request = first.stated(), Request(first.projection, [], seed)
    agency = ManagementProcedure(first.model, stated, (xr.Dataset(), []), request, True)
    [unit], tuning, decision, refused = jobs_of(first), None, None, 0
    for year in range(AGENCIES[model].years):
        own = tables(model, truth)
        if is_tuning and model == "surplus_production":
            fit = stand_in(define(given, own).data, np.random.default_rng([seed, year]))
        else:
            own = define(given, own).tables if model == "seasonal_ipm" else own
            fit, tuning = agency.refit(own, unit, tuning, 100 * seed + year, monitoring=model)
        if fit is None:
            refused += 1
        else:
            [population] = populations(first.model, fit, request).values()
            decision = agency.advised(population, seed).decision
        if decision and decision.control == "season_days":
            truth.hunt_for(decision.amount)
        else:
            truth.take(decision.harvest if decision else 0)
    return refused


def one_run(model: str, world: str, run: int, is_tuning: bool) -> dict:
    years = AGENCIES[model].years
    seed = [TUNING_SEED if is_tuning else PUBLISHED_SEED, list(WORLDS).index(world), run]
    truth = Population(WORLDS[world], seed, years)
    unhunted, known = deepcopy(truth), deepcopy(truth)
    for _ in range(years):
        unhunted.take(0)
        known.take(known.known_quota())
    refused = followed(model, truth, run + 1, is_tuning)
    start, end, spared = truth.numbers[RECORD], truth.numbers[-1], unhunted.numbers[-1]
    harvests = np.array(truth.harvests[RECORD:])
    return {
        "model": model,
        "world": world,
        "start": start / truth.capacity,
        "unhunted": spared / truth.capacity,
        "end": end / truth.capacity,
        "over_msy_level": end / (truth.msy_share * truth.capacity),
        "over_unhunted": end / spared,
        "recovery": (end - start) / (spared - start),
        "harvest": harvests.sum() / (sum(known.harvests[RECORD:]) or np.nan),
        "closed": np.mean(harvests == 0),
        "refused": refused / years,
    }


def missed(table: pd.DataFrame) -> list[str]:
    promises = {
        "healthy": "harvest >= 0.85 and over_msy_level > 0.9",
        "depleted": "recovery > 0.5",
        "sliding": "over_unhunted >= 0.7",
        "about to slide": "over_unhunted >= 0.7",
        "swinging": "closed < 0.2",
    }
    return [
        f"{model}, {world}: {promises[world]}"
        for model, world in table.index
        if world in promises and not table.eval(promises[world])[model, world]
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(AGENCIES))
    parser.add_argument("--world", action="append", choices=list(WORLDS))
    parser.add_argument("--runs", type=int)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--tune", action="store_true", help="other seeds; a stand-in for surplus")
    asked = parser.parse_args()
    tasks = [
        (model, world, run, asked.tune)
        for model in asked.models
        for world, runs in AGENCIES[model].runs.items()
        for run in range(asked.runs or runs)
        if world in (asked.world or WORLDS)
    ]

    def kept(task: tuple) -> dict:
        if asked.keep is None:
            return one_run(*task)
        path = asked.keep / f"{'-'.join(map(str, task))}.json"
        if not path.exists():
            asked.keep.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(one_run(*task)), "utf-8")
        return json.loads(path.read_bytes())

    runs = pd.DataFrame(spread(kept, tasks, heavy=True)).groupby(["model", "world"], sort=False)
    shares = ["closed", "refused"]
    table = runs.median().drop(columns=shares).join(runs[shares].mean()).assign(runs=runs.size())
    print(table.round(2).to_string())
    if faults := missed(table):
        sys.exit(f"Missed: {'; '.join(faults)}.")


if __name__ == "__main__":
    main()
