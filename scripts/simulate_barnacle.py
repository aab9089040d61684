"""Write the simulated series of the `barnacle` example, and its true values. All is invented."""

from pathlib import Path

import numpy as np
import pandas as pd

from truth import write_truth

FOLDER = Path(__file__).parent.parent / "data" / "barnacle"
SURVIVAL, YOUNG, YOUNG_SD, COUNT_CV = 0.92, 0.16, 0.25, 0.05


def main(folder: Path = FOLDER) -> None:
    rng = np.random.default_rng(2000)
    years = np.arange(2000, 2025)
    rates = np.interp(years, [2000, 2024], [0.015, 0.045]) * rng.lognormal(0, 0.15, len(years))
    numbers, bags = [18_000], []
    for rate in rates:
        bags.append(rng.binomial(numbers[-1], rate))
        adults = rng.binomial(numbers[-1] - bags[-1], SURVIVAL)
        numbers.append(adults + rng.poisson(adults * YOUNG * rng.lognormal(0, YOUNG_SD)))
    counts = np.round(numbers[:-1] * rng.lognormal(0, COUNT_CV, len(years)), -1).astype(int)
    table = pd.DataFrame({"count": counts, "harvest": bags}, years)
    table.to_csv(folder / "simulated_series.csv", index_label="year")
    true = pd.DataFrame({"abundance": numbers}, np.append(years, years[-1] + 1))
    write_truth(folder, {}, {"": true})


if __name__ == "__main__":
    main()
