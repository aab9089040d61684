"""Write the simulated series of the `puffin` example, and its true values.

The life table, base recruitment and temperature curve are those printed by Walters (in Johnson,
Walters and Hansen 2024). The temperatures, seasons, starting numbers and noise are invented.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from offtake.models.stock_reduction.settings import Settings
from simulators.stock_reduction import simulate

from truth import write_truth

FOLDER = Path(__file__).parent.parent / "data" / "puffin"
TRUTH = {
    "initial_breeders": 2_500_000,
    "base_recruitment": 0.135,
    "anomaly_sd": 0.7,
    "catchability": 0.0016,
    "index_sd": 0.2,
    "sst_optimum": 7.1,
    "sst_width": 1.024,
}


def main(folder: Path = FOLDER) -> None:
    rng = np.random.default_rng(2024)
    years = np.arange(1965, 2025)
    sst = np.round(7.3 + 0.35 * np.sin((years - 1990) / 7) + rng.normal(0, 0.25, len(years)), 2)
    days = np.select([years < 2008, years < 2011, years < 2014], [45, 20, 0], 15)
    true = simulate(Settings(), TRUTH, sst, days, rng).set_index(years)

    harvest = true["harvest"].astype("Int64").mask(true.index.isin([1972, 1973]))
    series = pd.DataFrame({"harvest": harvest, "season_days": days, "sst": sst})
    series.to_csv(folder / "simulated_series.csv", index_label="year", na_rep="NA")
    surveyed = true.loc[[1995, 2010, 2022], "breeders"]
    breeders = (surveyed * rng.lognormal(0, np.sqrt(np.log1p(0.15**2)), 3)).round(-4).astype(int)
    abundance = pd.DataFrame({"breeders": breeders, "cv": 0.15})
    abundance.to_csv(folder / "simulated_abundance.csv", index_label="year")
    write_truth(folder, {"": TRUTH}, {"": true})


if __name__ == "__main__":
    main()
