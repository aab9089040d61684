"""Write the simulated monitoring of the `ptarmigan` example, and its true values.

Each region's size, reproduction, survival, harvest rate and effort are the long-run means in
Tables 1-6 of Johnson (2024). The East's density dependence is that author's. The other regions'
density dependence, the season lengths and all of the noise are invented.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from simulators.seasonal_ipm import monitor, simulate

from truth import write_truth

FOLDER = Path(__file__).parent.parent / "data" / "ptarmigan"
# Spring numbers, share young, harvest rate, hunter-days, adult and juvenile survival, density.
REGIONS = {
    "East": (17_800, 0.68, 0.25, 3700, 0.54, 0.25, 0.96),
    "Northeast": (33_200, 0.75, 0.12, 3900, 0.46, 0.19, 0.3),
    "Northwest": (11_500, 0.68, 0.28, 2900, 0.54, 0.23, 0.6),
    "South": (6_900, 0.71, 0.30, 2700, 0.50, 0.21, 0.6),
    "West": (10_800, 0.69, 0.29, 3300, 0.51, 0.23, 0.6),
    "Westfjords": (4_400, 0.72, 0.34, 1800, 0.49, 0.22, 0.6),
}
SEASONS = [45, 26, 18, 18, 18, 18, 9, 9, 12, 12, 12, 12, 12, 15, 22, 22, 22, 24, 25]


def main(folder: Path = FOLDER) -> None:
    rng = np.random.default_rng(2024)
    tables, constants, yearly = {}, {}, {}
    for name, (size, young, rate, hunting, adults, juveniles, density) in REGIONS.items():
        days = pd.Series(SEASONS, range(2005, 2024)).loc[2006 if name == "West" else 2005 :]
        pull = days / (3 + days) * rng.lognormal(0, 0.18, len(days))
        effort = (hunting * pull / pull.mean()).round(-1)
        seasonal = np.sqrt(adults / (1 - rate))
        constants[name] = {
            "adult_seasonal_survival": seasonal,
            "juvenile_winter_survival": juveniles / seasonal / (1 - rate),
            "adult_survival_sd": 0.5,
            "juvenile_survival_sd": 0.5,
            "reproduction_sd": 0.15,
            "catchability": -np.log1p(-rate) / hunting,
        }
        intercept = np.log(young / (1 - young)) + density
        scale = {"abundance": size, "intercept": intercept, "slope": density / size}
        yearly[name] = simulate(constants[name] | scale, effort, rng)
        tables[name] = monitor(yearly[name], effort, rng).assign(season_days=days.astype("Int64"))
    # Spring ages are not sampled everywhere, and one survey was missed.
    for name in ("South", "Westfjords"):
        tables[name][["spring_juveniles", "spring_adults"]] = pd.NA
    tables["South"].loc[2012, ["spring_abundance", "spring_se"]] = pd.NA
    pd.concat(tables, names=["region"]).to_csv(folder / "simulated_monitoring.csv", na_rep="NA")
    write_truth(folder, constants, yearly)


if __name__ == "__main__":
    main()
