"""Write the simulated rings and bag of the `eider` example, and their true values.

The colonies, their years and numbers ringed, and the recovery rates are from Tjørnløv et al.
(2019). The courses of survival and hunting, recapture, fidelity and the bag are invented.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from simulators.ring_recovery import simulate

from truth import write_truth

FOLDER = Path(__file__).parent.parent / "data" / "eider"
YEARS = np.arange(1970, 2016)
# First and last years of ringing, birds ringed, and recapture.
COLONIES = {
    "Vlieland": (1974, 2003, 4223, 0.04),
    "Mandø": (1971, 1980, 353, 0.4),
    "Stavns Fjord": (1970, 2007, 4023, 0.11),
    "Hindsholm": (1989, 2014, 1814, 0.1),
    "Helleholm": (1982, 2015, 1706, 0.19),
    "Næbbet": (1982, 1996, 873, 0.22),
    "Saltholm": (1993, 2008, 1379, 0.07),
    "Utklippan": (1984, 2004, 531, 0.25),
    "Christiansø": (1973, 2015, 5759, 0.14),
    "Tvärminne": (1996, 2014, 1659, 0.14),
}


def main(folder: Path = FOLDER, scale: int = 1) -> None:
    rng = np.random.default_rng(2019)
    trend = (YEARS - YEARS.mean()) / YEARS.std()
    survival = expit(logit(0.89) - 0.25 * trend + rng.normal(0, 0.25, len(YEARS)))
    share = expit(logit(0.22) - 0.7 * trend + rng.normal(0, 0.3, len(YEARS)))
    tables, constants, yearly = {}, {}, {}
    for name, (first, last, birds, recapture) in COLONIES.items():
        visited, unhunted = (first <= YEARS) & (last >= YEARS), name == "Vlieland"
        constants[name] = {"recapture": recapture, "fidelity": rng.uniform(0.88, 0.97)}
        rates = constants[name] | {
            "survival": survival,
            "recapture": recapture * visited,
            "recovery": expit(logit(0.125) - 0.72 * trend + 1.2 * unhunted),
            "hunting_share": share * (not unhunted),
            "hunting_recovery": 0.36,
            "cause_given": 0.945,
        }
        tables[name] = simulate(rng.multinomial(scale * birds, visited / visited.sum()), rates, rng)
        yearly[name] = pd.DataFrame({"recovery": rates["recovery"]}, YEARS)
    histories = pd.concat(tables, names=["group", None]).reset_index("group")
    histories[["ch", "freq", "group", "cause"]].to_csv(
        folder / "simulated_histories.csv", index=False
    )

    seasons = YEARS >= 1982
    wings = [rng.multinomial(2000, [0.3, f, 0.7 - f]) for f in np.linspace(0.3, 0.1, seasons.sum())]
    bag = pd.DataFrame(
        wings, YEARS[seasons], ["wings_young", "wings_adult_females", "wings_adult_males"]
    )
    totals = np.linspace(70_000, 20_000, len(bag)) * rng.lognormal(0, 0.1, len(bag))
    bag.insert(0, "bag", totals.round(-2).astype(int))
    bag.to_csv(folder / "simulated_bag.csv", index_label="year")
    constants[""] = {
        "hunting_recovery": 0.36,
        "survival_time_sd": 0.25,
        "hunting_share_time_sd": 0.3,
    }
    yearly[""] = pd.DataFrame({"survival": survival, "hunting_share": share}, YEARS)
    write_truth(folder, constants, yearly)


if __name__ == "__main__":
    main()
