"""Time and memory at ten times the size. Each case is simulated, and runs in its own process."""

import ctypes
import resource
import subprocess
import sys
import time
from collections.abc import Sequence

import numpy as np
import pandas as pd

import offtake
from offtake.workflow.definition import define
from offtake.workflow.estimation import jobs_of
from simulators.ring_recovery import simulate

import engine

SHORT = {"chains": 2, "draws": 100, "tune": 100, "retries": 0, "sensitivity": False}


def _copies(table: pd.DataFrame, column: str, times: int) -> pd.DataFrame:
    return pd.concat([table.assign(**{column: table[column] + str(n)}) for n in range(times)])


def case(name: str, times: int) -> tuple[dict, dict[str, pd.DataFrame]]:
    def tables(example: str) -> dict[str, pd.DataFrame]:
        return {k: t.dropna(axis=1, how="all") for k, t in offtake.check(example).tables.items()}

    if name == "regions":
        two = tables("ptarmigan")["monitoring"].query("region in ['East', 'West']")
        return {"model": "seasonal_ipm"}, {"monitoring": _copies(two, "region", times)}
    if name == "colonies":
        return {"model": "colony_network"}, {
            "counts": _copies(tables("penguin")["counts"], "colony", times)
        }
    if name == "years":
        series = pd.concat([tables("greylag")["series"]] * times)
        return {"model": "surplus_production"}, {
            "series": series.assign(year=1600 + np.arange(len(series)))
        }
    if name == "birds":
        rates = {"survival": 0.88, "recapture": 0.15, "recovery": 0.17, "fidelity": 0.93}
        rng = np.random.default_rng(1)
        birds = [
            simulate(np.full(46, 48 * times), rates, rng).assign(group=g) for g in "ABCDEFGHIJ"
        ]
        return {"model": "ring_recovery", "settings": {"recapture": "group"}}, {
            "histories": pd.concat(birds)
        }
    return {"model": "surplus_production", "sampler": {"draws": 1000 * times}}, tables("greylag")


def gradient_seconds(given: dict, data: dict[str, pd.DataFrame]) -> float:
    job = next(iter(jobs_of(define(given, data)).values()))
    is_pooled = job.settings.adaptation == "pooled"
    compiled = job.sampler().bind(job.data, job.priors, is_pooled=is_pooled).compiled
    density = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 5)(
        compiled.compiled_logp_func.address
    )
    arrays = [compiled.initial_point_func(0) for _ in range(3)]
    addresses = [array.ctypes.data for array in arrays]
    return engine.best_of(
        lambda: density(len(arrays[0]), *addresses, compiled.user_data.ctypes.data), 2000
    )


def measure(name: str, times: int) -> None:
    given, data = case(name, times)
    given["sampler"] = SHORT | {"adaptation": "diag"} | given.get("sampler", {})
    gradient, began = gradient_seconds(given, data), time.perf_counter()
    offtake.fit(given, data=data)
    print(
        time.perf_counter() - began,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        1e6 * gradient,
    )


def main(names: Sequence[str] = ("regions", "years", "birds", "draws")) -> None:
    for name in names:
        small, large = (
            np.array(
                subprocess.check_output([sys.executable, __file__, name, times]).split(), float
            )
            for times in ("1", "10")
        )
        parts = zip(small, large, ("s", "GB", "µs a gradient"), strict=True)
        print(
            f"10 x {name}: "
            + "; ".join(f"{a:.3g} to {b:.3g} {unit} ({b / a:.1f} x)" for a, b, unit in parts)
        )


if __name__ == "__main__":
    measure(sys.argv[1], int(sys.argv[2]))
