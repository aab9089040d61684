"""Write the simulated tables of the `sandeel` example, and its true values.

The ages are Table 1 of Poloczanska et al. (2004), and the breeding curve passes through their
0.5 chicks at 60,000 t. The recruitment curve, the fishing, the colonies and the noise are invented.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from offtake.models.forage_fish import biology
from offtake.models.forage_fish.inputs import OTHER_MEASURES

from truth import write_truth

FOLDER = Path(__file__).parent.parent / "data" / "sandeel"
TRUTH = {"recruits_per_tonne": 2e6, "density_dependence": 9.3e-6, "recruitment_cv": 0.8}
BIRDS = {"breeding_maximum": 1.0, "breeding_midpoint": 60_000, "breeding_width": 18_000}
NESTS = {"North": 900, "East": 350, "South": 120}


def main(folder: Path = FOLDER) -> None:
    rng = np.random.default_rng(2004)
    ages = pd.read_csv(FOLDER.parent / "sandeel-shetland" / "ages.csv", comment="#")
    numbers = ages.pop("numbers").fillna(0).to_numpy() * 1e6
    ages.drop(columns="log_selectivity_sd").to_csv(folder / "ages.csv", index=False)
    tonnes = ages["weight"].to_numpy() * biology.TONNES_PER_GRAM
    stock, birds = [], []
    for year in range(1990, 2025):
        ssb, cv = numbers @ (tonnes * ages["maturity"]), TRUTH["recruitment_cv"]
        mean = biology.recruits(
            ssb, TRUTH["recruits_per_tonne"], TRUTH["density_dependence"], "ricker"
        )
        numbers[0] = mean * rng.gamma(cv**-2, cv**2)
        prey = round(numbers[:2] @ tonnes[:2], -2)
        stock.append((year, round(ssb, -2), round(numbers[0] / 1e6)))
        success = biology.breeding_success(prey, *BIRDS.values()) + rng.normal(0, 0.15)
        others = [round(each, -2) for each in (*(numbers * tonnes)[:2], numbers @ tonnes)]
        birds += [
            (c, year, round(max(success + rng.normal(0, 0.05), 0), 2), prey, n, *others)
            for c, n in NESTS.items()
        ]
        fishing = (2.5 if 2000 <= year < 2010 else 0.6) * np.exp(ages["log_selectivity"])
        left = numbers * np.exp(-ages["natural_mortality"] - fishing).to_numpy()
        numbers = np.array([0, *left[:-2], left[-2:].sum()])
    tables = {
        "stock": pd.DataFrame(stock, columns=["year", "ssb", "recruits"]),
        "seabirds": pd.DataFrame(
            birds,
            columns=[
                "colony",
                "year",
                "breeding_success",
                "prey_biomass",
                "nests",
                *OTHER_MEASURES,
            ],
        ),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"simulated_{name}.csv", index=False, float_format="%.10g")
    write_truth(folder, {"": TRUTH | BIRDS | {"threshold_biomass": 60_000}}, {})


if __name__ == "__main__":
    main()
