"""Write the simulated tables of the `duck` example, and its true values. All is invented.

Each bird meets its own fate, and none of the package's arithmetic is used.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from truth import write_truth

FOLDER = Path(__file__).parent.parent / "data" / "duck"
AGES = ("juvenile", "adult")
YOUNG, PONDS, DENSITY = 0.85, 0.15, -0.6
HUNTING, SURVIVAL = np.array([0.16, 0.09]), np.array([0.58, 0.68])
CRIPPLED, REPORTED, START = 0.2, 0.75, 400_000


def main(folder: Path = FOLDER) -> None:
    rng = np.random.default_rng(2010)
    years = np.arange(2010, 2027)
    ponds = rng.normal(4000, 900, len(years)).round()
    wet = (ponds - ponds.mean()) / ponds.std(ddof=1)
    hunting = expit(logit(HUNTING) + rng.normal(0, 0.15, (len(years), 1)))
    survival = expit(logit(SURVIVAL) + rng.normal(0, 0.2, (len(years), 1)))
    adults, survey, wings, truth = START, [], [], []
    for at, year in enumerate(years):
        survey.append((year, round(adults * rng.lognormal(0, 0.07)), round(0.06 * adults)))
        log_young = PONDS * wet[at] + DENSITY * (adults / START - 1) + rng.normal(0, 0.15)
        flock = np.array([rng.poisson(YOUNG * np.exp(log_young) * adults), adults])
        truth.append(flock.sum())
        killed = rng.binomial(flock, hunting[at] / (1 - CRIPPLED))
        shares = killed * rng.lognormal(0, 0.05, 2)
        wings.append((year, *rng.multinomial(900, shares / shares.sum())))
        adults = rng.binomial(flock - killed, survival[at]).sum()

    bands = []
    for first, banded_as in np.ndindex(len(years) - 1, 2):
        alive = left = (700, 500)[banded_as]
        for at in range(first, len(years) - 1):
            age = banded_as if at == first else 1
            killed = rng.binomial(alive, hunting[at, age] / (1 - CRIPPLED))
            if reported := rng.binomial(killed, (1 - CRIPPLED) * REPORTED):
                bands.append((years[first], AGES[banded_as], years[at], reported))
            alive, left = rng.binomial(alive - killed, survival[at, age]), left - reported
        bands.append((years[first], AGES[banded_as], None, left))
    tables = {
        "survey": pd.DataFrame(survey, columns=["year", "count", "se"]),
        "ponds": pd.DataFrame({"year": years, "ponds": ponds.astype(int)}),
        "wings": pd.DataFrame(wings[:-1], columns=["year", "juveniles", "adults"]),
        "bands": pd.DataFrame(bands, columns=["year", "age", "recovery_year", "birds"]).astype(
            {"recovery_year": "Int64"}
        ),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"simulated_{name}.csv", index=False)
    constants = {
        age: {"hunting_base": HUNTING[at], "survival_base": SURVIVAL[at]}
        for at, age in enumerate(AGES)
    }
    constants["ponds"] = {"young_effect": PONDS}
    write_truth(folder, constants, {"": pd.DataFrame({"abundance": truth}, years)})


if __name__ == "__main__":
    main()
