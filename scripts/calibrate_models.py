"""Simulation-based calibration of each model, on its example cut down to a small size.

Name some models, or the declared examples deer and duck, which are whole; or none for all.
 Reports go to results/calibration, and a stopped run resumes.
"""

import itertools
import sys

import numpy as np
import pandas as pd

import offtake
from simulators.ring_recovery import simulate


def example(name: str, first: int = 0, last: int = 9999) -> dict[str, pd.DataFrame]:
    tables = {
        key: frame.dropna(axis=1, how="all") for key, frame in offtake.check(name).tables.items()
    }
    return {
        key: t[t["year"].between(first, last)] if "year" in t else t for key, t in tables.items()
    }


def cases() -> dict[str, tuple[dict, dict[str, pd.DataFrame]]]:
    regions = example("ptarmigan", 2013)["monitoring"].query("region in ['East', 'South']")
    colonies = example("penguin", last=1994)
    for name in ("counts", "events"):
        colonies[name] = colonies[name].query("colony in ['Robben', 'Dyer', 'Boulders']")
    rates = {"survival": 0.7, "recapture": 0.3, "recovery": 0.2, "fidelity": 0.9}
    rates |= {"hunting_share": 0.3, "hunting_recovery": 0.4, "cause_given": 0.9}
    rings = simulate(np.full(8, 100), rates, np.random.default_rng(1))
    network = {"settings": {"stage": 3, "links": {"Dyer": ["Robben", "Boulders"]}}}
    return {
        "stock_reduction": ({}, example("puffin", 1995)),
        "seasonal_ipm": ({}, {"monitoring": regions}),
        "colony_network": (network, colonies),
        "ring_recovery": ({}, {"histories": rings}),
        "forage_fish": ({}, example("sandeel")),
        "surplus_production": ({"settings": {"absolute": ["census"]}}, example("greylag", 2005)),
    }


if __name__ == "__main__":
    for model, (sections, data) in cases().items():
        if model in (sys.argv[1:] or [model]):
            given = {"model": model, "title": model, **sections}
            found = offtake.calibrate(given, f"results/calibration/{model}", data=data, fits=150)
            print(f"{model}: {found.summary()}", flush=True)
    for name, whole in itertools.product(("deer", "duck"), (False, True)):
        if name in (sys.argv[1:] or [name]):
            label = f"{name}-whole" if whole else name
            found = offtake.calibrate(
                name, f"results/calibration/{label}", fits=40, seed=1 + whole, whole_animals=whole
            )
            print(f"{label}: {found.summary()}", flush=True)
