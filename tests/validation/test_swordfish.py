import pytest

import offtake

pytestmark = pytest.mark.validation
# JABBA's third scenario for the South Atlantic (Winker, Carvalho and Kapur 2018), converted.
THETA = 0.188
PRIORS = {
    "theta": THETA,
    "max_growth": {"distribution": "lognormal", "median": 0.42 / THETA, "log_sd": 0.37},
    "capacity": {"distribution": "lognormal", "mean": 200_000, "sd": 200_000},
    "initial_depletion": {"distribution": "lognormal", "mean": 1, "sd": 0.25, "upper": 1.1},
    "process_variance": {"distribution": "inverse_gamma", "alpha": 4, "beta": 0.01},
    "observation_variance": 0.06,
}


def test_jabbas_set_up_is_accepted_and_agrees(real_data):
    source = {"file": str(real_data / "swordfish" / "swordfish.csv")}
    fit = offtake.fit({"model": "surplus_production", "data": {"series": source}, "priors": PRIORS})
    found = fit.draws.sel(year=2015)[["abundance_over_msy", "msy", "msy_rate", "capacity"]].median()
    print(found, fit.notes)
    assert fit.accepted
    assert float(found["abundance_over_msy"]) == pytest.approx(0.747, abs=0.1)
    assert 12_616 < found["msy"] < 15_370
