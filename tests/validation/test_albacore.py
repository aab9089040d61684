import numpy as np
import pytest

import offtake

pytestmark = pytest.mark.validation
# Meyer and Millar (1999). Their p(q) in proportion to 1/q is the limit of a wide lognormal.
PRIORS = {
    "capacity": {"distribution": "lognormal", "median": np.exp(5.042905), "log_sd": 3.7603664**-0.5}
    | {"lower": 10, "upper": 1000},
    "max_growth": {"distribution": "lognormal", "median": np.exp(-1.38), "log_sd": 3.845**-0.5}
    | {"lower": 0.01, "upper": 1.2},
    "process_variance": {"distribution": "inverse_gamma", "alpha": 3.785518, "beta": 0.010223},
    "observation_variance": {
        "distribution": "inverse_gamma",
        "alpha": 1.708603,
        "beta": 0.008613854,
    },
    "catchability": {"distribution": "lognormal", "median": 1, "log_sd": 20},
    "initial_depletion": 1,
}
MEANS = {"capacity": 279.8, "max_growth": 0.293, "catchability": 0.2389, "msy": 19.26}
MEANS |= {"abundance": 83.97, "depletion": 0.297}


def albacore(real_data, **sections):
    source = {
        "file": str(real_data / "albacore" / "albacore.csv"),
        "columns": {"harvest": "catch_thousand_t"},
    }
    return {"model": "surplus_production", "data": {"series": source}, **sections}


def test_meyer_and_millars_means(real_data):
    fit = offtake.fit(albacore(real_data, priors=PRIORS))
    found = {name: float(fit.draws.sel(year=1990)[name].mean()) for name in MEANS}
    print(found, fit.diagnostics)
    assert fit.accepted
    assert found == pytest.approx(MEANS, rel=0.05)


def test_default_priors(real_data, tmp_path):
    result = offtake.run(albacore(real_data), tmp_path)
    print(result.fit.diagnostics, float(result.fit.draws["msy"].mean()))
    assert result.fit.accepted
