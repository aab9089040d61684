"""Set what Poloczanska et al. (2004) do not print, from four rows of their Table 2.

Those are Case 1 with constant mortality, and Case 3 with constant mortality at F_med. With --table,
it prints all 18 rows of the example as it stands beside the paper's, in place of calibrating.
"""

import itertools
import sys

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import offtake
from offtake.models.forage_fish.dynamics import measures
from offtake.models.forage_fish.population import Trials
from offtake.models.forage_fish.settings import FixedF, Projection
from offtake.models.forage_rates.settings import Settings
from offtake.projections.engine import project
from offtake.workflow import examples
from offtake.workflow.definition import read_toml

FOLDER = examples.FOLDER / "sandeel-shetland"
COLUMNS = ["crash %", "R", "SSB", "C", "y", "%3y"]
TRIALS = pd.MultiIndex.from_product(
    [[1, 2, 3], ["constant", "varying"], ["low", "med", "high"]], names=["case", "M", "F"]
)
PAPER = np.array(
    [
        [[1, 71, 150, 11, 3.3, 22], [6, 73, 134, 18, 3.4, 22], [17, 74, 115, 25, 3.9, 27]],
        [[2, 66, 162, 11, 4.5, 44], [7, 68, 146, 19, 4.5, 42], [17, 69, 124, 26, 4.6, 40]],
        [[1, 69, 146, 11, 4.4, 53], [6, 70, 130, 17, 4.7, 54], [17, 71, 113, 24, 4.9, 55]],
        [[3, 65, 160, 11, 5.5, 67], [7, 66, 142, 18, 5.6, 67], [17, 66, 121, 25, 5.9, 66]],
        [[2, 66, 141, 10, 3.5, 23], [8, 65, 125, 20, 4.0, 28], [20, 63, 106, 20, 4.6, 34]],
        [[2, 60, 154, 10, 4.6, 42], [8, 60, 136, 15, 5.0, 45], [20, 58, 116, 21, 5.5, 46]],
    ]
).reshape(18, 6)
SPREADS = np.array([[14, 37, 12], [18, 45, 16], [22, 50, 17], [18, 47, 12]])
"""The sds of R, SSB and C between simulations, in the four rows."""
USED = [0, 1, 2, 13]
TOLERANCES = np.array([1.5, 1.5, 3, 2, 0.2, 3, 4, 8, 5])
START = {"slope": 2e6, "slope_sd": 0.3, "recruits": 5e10, "recruits_sd": 0.25, "cv": 0.8}
START |= {"pivot": 2e5, "scale": 0.5, "low": 0.4, "med": 0.84, "high": 1.5}


def rows(given: dict, seed: int) -> np.ndarray:
    fit = offtake.fit(given, seed=seed)
    settings = Settings(**given["settings"]), Projection(**given["projection"])
    found = []
    trials = Trials(*settings, fit.data, fit.draws, seed)
    for world, f in itertools.product(trials.worlds, trials.levels.values()):
        outcomes = project(trials.stock(world), [FixedF(f=f)], trials.engine, seed)
        crashed = outcomes["crashed"].values[0]
        left = np.array([*measures(outcomes, 0).values()])[:, ~crashed]
        left *= np.array([1e-9, 1e-3, 1e-3, 1, 100])[:, None]
        found.append([100 * crashed.mean(), *left.mean(axis=1), *left[:3].std(axis=1)])
    return np.array(found)


def example() -> dict:
    given = read_toml(FOLDER / "assessment.toml")
    given["data"]["ages"]["file"] = str(FOLDER / "ages.csv")
    return given


def misfit(logs: np.ndarray) -> np.ndarray:
    at, given = dict(zip(START, np.exp(logs) * [*START.values()], strict=True)), example()
    given["settings"]["recruits_per_tonne"] |= {"median": at["slope"], "log_sd": at["slope_sd"]}
    given["settings"]["reference_recruits"] |= {
        "median": at["recruits"],
        "log_sd": at["recruits_sd"],
    }
    given["settings"] |= {"recruitment_cv": at["cv"], "selectivity_sd_scale": at["scale"]}
    given["settings"]["reference_ssb"] = at["pivot"]
    given["projection"] |= {"recruitment": ["independent", "low_slope"], "mortality": ["constant"]}
    given["projection"]["f_levels"] = {name: at[name] for name in ("low", "med", "high")}
    errors = (rows(given, seed=2004)[[0, 1, 2, 4]] - np.hstack([PAPER[USED], SPREADS])) / TOLERANCES
    # A weak pull to the start holds whatever four rows cannot tell.
    return np.concatenate([errors.ravel(), logs])


def slopes(logs: np.ndarray) -> np.ndarray:
    here = misfit(logs)
    return np.array([(misfit(logs + step) - here) / 0.05 for step in 0.05 * np.eye(len(logs))]).T


def main() -> None:
    if "--table" in sys.argv:
        ours = pd.DataFrame(rows(example(), seed=1)[:, :6], columns=COLUMNS).round(1)
        both = (
            ours.astype(str) + " (" + pd.DataFrame(PAPER, columns=COLUMNS).map("{:g}".format) + ")"
        )
        print(both.set_axis(TRIALS).to_string())
        return
    best = least_squares(misfit, np.zeros(len(START)), slopes, max_nfev=10)
    for name, value in zip(START, np.exp(best.x) * [*START.values()], strict=True):
        print(f"{name} = {value:.3g}")


if __name__ == "__main__":
    main()
