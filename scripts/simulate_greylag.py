"""Write the simulated series of the `greylag` example, and its true values. All is invented."""

from pathlib import Path

import numpy as np
import pandas as pd

from offtake.models.surplus_production.dynamics import growth

from truth import write_truth

FOLDER = Path(__file__).parent.parent / "data" / "greylag"
TRUTH = {"max_growth": 0.2, "capacity": 150_000, "process_variance": 0.004}


def main(folder: Path = FOLDER) -> None:
    rng = np.random.default_rng(1999)
    years = np.arange(1990, 2025)
    rates = np.interp(years, [1990, 2005, 2012, 2024], [0.05, 0.17, 0.06, 0.07]) * rng.lognormal(
        0, 0.12, 35
    )
    numbers = [0.75 * TRUTH["capacity"]]
    for rate in rates[:-1]:
        change = growth(numbers[-1] / TRUTH["capacity"], rate, TRUTH["max_growth"], 1)
        numbers.append(numbers[-1] * change * rng.lognormal(0, TRUTH["process_variance"] ** 0.5))
    true = pd.Series(numbers, years)
    series = {
        "harvest": (true * rates).mask(years == 1998),
        "index": (0.004 * true * rng.lognormal(0, 0.12, 35)).mask(years == 2020),
        "census": (true * rng.lognormal(0, 0.08, 35)).where(years % 5 == 0),
    }
    table = pd.DataFrame(series).round().astype("Int64")
    table.to_csv(folder / "simulated_series.csv", index_label="year", na_rep="NA")
    constants = {"": TRUTH | {"msy": 7500}, "index": {"catchability": 0.004}}
    write_truth(folder, constants, {"": true.to_frame("abundance")})


if __name__ == "__main__":
    main()
