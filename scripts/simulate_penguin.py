"""Write the simulated tables of the `penguin` example, and its true values.

Survival, movement, steepness, fledging, starting numbers and the spills are from Table 1 of
Robinson and Plagányi (2008). The prey, its catch, Boulders' start and the noise are invented.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from offtake.models.colony_network import biology, rates
from offtake.models.colony_network.biology import Year
from offtake.models.colony_network.settings import Settings

from truth import write_truth

FOLDER = Path(__file__).parent.parent / "data" / "penguin"
COLONIES = ["Robben", "Dassen", "Dyer", "Boulders"]
SETTINGS = Settings(links={"Dyer": ("Robben", "Dassen", "Boulders")})
SURVIVAL, JUVENILE, EMIGRATION, MORTALITY_SD, RESPONSE = 0.82, 0.8, 0.71, 0.6, 0.3
SHARES = np.array([0.91 * 0.85, 0.91 * 0.15, 0.09])
STEEPNESS, FLEDGING = np.array([0.85, 0.98, 0.9, 0.9]), np.array([0.97, 1.37, 1, 1])
START, CAPACITY = np.array([983, 11_660, 9518, 10.0]), np.array([6e4, 2e5, 7e4, 8e3])


def main(folder: Path = FOLDER) -> None:
    rng = np.random.default_rng(2008)
    span = np.arange(1984, 2009)
    boom = 1 + 2.5 * np.exp(-(((span - 2001.5) / 2.5) ** 2))
    prey = pd.Series(1500 * boom * rng.lognormal(0, 0.3, len(span)), span).round()
    recruits = (prey * rng.lognormal(-2, 0.5, len(span))).round()
    catch = (prey * rng.spawn(1)[0].lognormal(np.log(0.12), 0.25, len(span))).round()
    fish = pd.DataFrame({"biomass": prey, "recruits": recruits, "biomass_catch": catch})
    fish.astype(int).to_csv(folder / "simulated_prey.csv", index_label="year")
    spills = [(y, c, n, 0.5) for y, n in {1994: 2500, 2000: 1000}.items() for c in COLONIES[:2]]
    events = pd.DataFrame(spills, columns=["year", "colony", "adults_killed", "chick_loss"])
    events.to_csv(folder / "simulated_events.csv", index=False)

    def count(mean: np.ndarray, cv: float) -> np.ndarray:
        return rng.poisson(mean * rng.gamma(cv**-2, cv**2, 4))

    relative = prey / prey.max()
    movement = rates.movement(SETTINGS, COLONIES, np.array([EMIGRATION]), SHARES)
    first = biology.crowded(JUVENILE, START, CAPACITY)
    numbers, true, seen = biology.equilibrium(START, SURVIVAL, first, 5), {}, {}
    for year in range(1987, 2009):
        event = events[events["year"] == year].set_index("colony").reindex(COLONIES).fillna(0)
        fledging = FLEDGING * biology.fledging_curve(relative[year], STEEPNESS)
        now = Year(
            SURVIVAL ** np.exp(rng.normal(0, MORTALITY_SD, 4)),
            JUVENILE,
            fledging * (1 - event["chick_loss"].to_numpy()),
            biology.response(relative[year - 1], relative.median(), RESPONSE),
            1,
            event["adults_killed"].to_numpy() / 2,
        )
        pairs, females = biology.pairs(numbers, now, SETTINGS.maturity), numbers[1:].sum(axis=0)
        juvenile = biology.crowded(JUVENILE, females, CAPACITY)
        young, adults = biology.moulters(numbers, now.survival, juvenile)
        state = {"breeders": 2 * pairs, "adult_females": females, "adult_survival": now.survival}
        true[year] = pd.DataFrame(state, COLONIES)
        observed = {
            "breeding_pairs": count(0.9 * pairs, 0.12),
            "moulters": count(0.85 * 2 * adults, 0.12),
            "juvenile_proportion": rng.normal(young / (young + adults), 0.04).clip(0).round(2),
            "fledging_success": rng.normal(fledging, 0.15).clip(0).round(2),
        }
        seen[year] = pd.DataFrame(observed, COLONIES).astype({"moulters": "Int64"})
        # As in the paper, Boulders has only pairs, and Dyer has no fledging success.
        seen[year].loc["Boulders", ["moulters", "juvenile_proportion"]] = np.nan
        seen[year].loc[["Dyer", "Boulders"], "fledging_success"] = np.nan
        numbers = biology.advance(numbers, now, SETTINGS.maturity, CAPACITY, movement)

    counts = pd.concat(seen, names=["year", "colony"]).swaplevel().loc[COLONIES]
    counts.to_csv(folder / "simulated_counts.csv", na_rep="NA")
    shared = {"base_survival": SURVIVAL, "max_juvenile_survival": JUVENILE}
    constants = {"": shared | {"mortality_sd": MORTALITY_SD, "breeding_response": RESPONSE}}
    for name, steepness, most in zip(COLONIES, STEEPNESS, FLEDGING, strict=True):
        constants[name] = {"steepness": steepness, "max_fledging": most}
    constants["Dyer"]["emigration"] = EMIGRATION
    for name, share in zip(rates.link_names(SETTINGS), SHARES, strict=True):
        constants[name] = {"destination_share": share}
    write_truth(folder, constants, {c: pd.concat(true).xs(c, level=1) for c in COLONIES})


if __name__ == "__main__":
    main()
