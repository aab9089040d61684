"""Against runs of the R package popharvest, recorded in reference/ beside the real data."""

import json

import numpy as np
import pytest
from scipy import stats

import offtake
from offtake.projections.take_limits import max_growth

pytestmark = pytest.mark.validation
DRAWS = 200_000
INPUTS = {"surv": "survival", "alpha": "age_at_first_breeding", "pop": "abundance"}
INPUTS |= {"harvest": "harvest", "mass": "body_mass_kg", "theta": "theta"}
OUTPUTS = {"survival": "survival", "Rmax": "max_growth", "theta": "theta", "hMSY": "msy_rate"}


@pytest.fixture(scope="module")
def reference(real_data):
    return json.loads((real_data.parent / "reference" / "popharvest.json").read_text("utf-8"))


def translated(case):
    given = case["inputs"]
    settings = {"method": case["fn"].lower(), "life_history": f"{given['living.rate']}_lived"}
    settings["factors"] = [given.get("Fobj") or given["Fs"]]
    if "estim.theta" in given:
        settings["theta_regression"] = "random" if given["estim.theta"] == "random" else "median"
    for theirs, ours in INPUTS.items():
        if f"{theirs}.fixed" in given:
            settings[ours] = given[f"{theirs}.fixed"]
        elif f"mean.{theirs}" in given:
            family = "beta" if f"{theirs}.beta" in given else "lognormal"
            moments = {key: given[f"{key}.{theirs}"] for key in ("mean", "sd")}
            settings[ours] = {"distribution": family, **moments}
    return {"model": "take_limit", "settings": settings, "projection": {"trajectories": DRAWS}}


def test_every_case(reference):
    for name, case in reference["cases"].items():
        draws, theirs = offtake.fit(translated(case)).draws.squeeze(), case["outputs"]
        ours = {key: draws[quantity].values for key, quantity in OUTPUTS.items()}
        ours |= {"take_limit": draws["take_limit"], "SHI": draws["harvest"] / draws["take_limit"]}
        pairs = [(float((ours["SHI"] > 1).mean()), theirs["p_unsustainable"])]
        # Each of their quantiles should cut off its own share of our draws.
        pairs += [
            (float((values < theirs[key][f"q{100 * share:g}"]).mean()), share)
            for key, values in ours.items()
            if theirs[key] and theirs[key]["sd"]
            for share in (0.025, 0.5, 0.975)
        ]
        found, expected = np.array(pairs).T
        error = np.sqrt(expected * (1 - expected) * (1 / DRAWS + 1 / case["Nsim"]))
        print(name, pairs[0], np.abs((found - expected) / error).max())
        assert (np.abs(found - expected) < stats.norm.isf(1e-3 / 2 / 120) * error).all(), name


def test_the_grid_of_lambda(reference):
    for row in reference["lambda_max_grid"]:
        given = np.array([row["survival"]]), np.array([row["alpha"]], dtype=float)
        assert 1 + max_growth(*given, True) == pytest.approx(row["long"], abs=1e-8)
        assert 1 + max_growth(*given, False) == pytest.approx(row["short"], abs=1.3e-4)
