"""Write the simulated tables of the `deer` example, and its true values. All is invented.

Each animal meets its own fate, and none of the package's arithmetic is used.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from truth import write_truth

FOLDER = Path(__file__).parent.parent / "data" / "deer"
AGES, SEXES = ("calf", "yearling", "adult"), ("female", "male")
FERTILITY, SURVIVAL = 0.72, np.array([0.78, 0.91, 0.92])
HARVEST_RATES = np.array([[0.09, 0.10], [0.09, 0.17], [0.09, 0.20]])


def main(folder: Path = FOLDER) -> None:
    rng = np.random.default_rng(2007)
    years = np.arange(2007, 2027)
    effort = np.interp(years, [2007, 2013, 2019, 2026], [0.55, 0.7, 1.4, 1.0])
    herd = np.array([[0, 0], [300, 290], [1200, 620]])
    bag, counts, herds, collars, truth = [], [], [], [], []
    for year, pressure in zip(years, effort, strict=True):
        fertility = FERTILITY * rng.lognormal(0, 0.18)
        herd[0] = rng.multinomial(rng.poisson(fertility * herd[2, 0]), [0.5, 0.5])
        truth.append((herd.sum(), fertility))
        count = rng.poisson(herd.sum() * rng.gamma(100, 0.01))
        counts.append((year, None if year == 2020 else count))
        if year == years[-1]:
            break
        shot = rng.binomial(herd, HARVEST_RATES * pressure * rng.lognormal(0, 0.1))
        bag += [(year, AGES[a], SEXES[s], shot[a, s]) for a, s in np.ndindex(3, 2)]
        herd = herd - shot
        kinds = np.array([herd[0].sum(), *herd[1:].sum(axis=0)]) * rng.lognormal(0, 0.07, 3)
        herds.append((year, *rng.multinomial(rng.integers(350, 600), kinds / kinds.sum())))
        survival = expit(logit(SURVIVAL) + rng.normal(0, 0.3))
        if year >= 2012:
            for age, trials in zip(range(3), (25, 15, 45), strict=True):
                collars.append((year, AGES[age], rng.binomial(trials, survival[age]), trials))
        herd = rng.binomial(herd, survival[:, None])
        herd = np.array([[0, 0], herd[0], herd[1] + herd[2]])
    tables = {
        "bag": pd.DataFrame(bag, columns=["year", "age", "sex", "harvest"]),
        "counts": pd.DataFrame(counts, columns=["year", "count"]).astype("Int64"),
        "herds": pd.DataFrame(herds, columns=["year", "calves", "cows", "bulls"]),
        "collars": pd.DataFrame(collars, columns=["year", "age", "events", "trials"]),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"simulated_{name}.csv", index=False)
    constants = {age: {"survival_base": value} for age, value in zip(AGES, SURVIVAL, strict=True)}
    constants[""] = {"fertility_base": FERTILITY}
    write_truth(folder, constants, {"": pd.DataFrame(truth, years, ["abundance", "fertility"])})


if __name__ == "__main__":
    main()
