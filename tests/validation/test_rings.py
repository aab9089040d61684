import numpy as np
import pandas as pd
import pytest

import offtake
from offtake.workflow.definition import define

from support import ring_log_likelihood

pytestmark = pytest.mark.validation
NAMES = ("survival", "recovery", "recapture", "fidelity")
# Maximum-likelihood estimates, and -lnL over whole histories.
SHELDUCK = {
    "Female": (0.5585, 0.0899, 0.2476, 0.7743, 3021.953),
    "Male": (0.5906, 0.1169, 0.2532, 0.8089, 4276.381),
}


def shelduck(real_data, **source):
    file = real_data / "shelduck_live_dead" / "paradise_shelduck_ldld.csv"
    return {
        "model": "ring_recovery",
        "data": {"histories": {"file": str(file), "columns": {"group": "sex"}, **source}},
        # The reference takes the sixth occasion as a visit, though no bird was seen at it.
        "settings": dict.fromkeys(NAMES, "group") | {"infer_visits": False},
    }


@pytest.mark.parametrize("sex", SHELDUCK)
def test_the_shelduck_likelihood(real_data, sex):
    data = define(shelduck(real_data, where={"sex": sex})).data
    s, r, p, f, expected = (np.full((1, 1, 6), value) for value in SHELDUCK[sex])
    assert -ring_log_likelihood(data, s, f, p, r) == pytest.approx(expected.max(), abs=2e-3)


def assert_covered(fit, references):
    estimates = fit.estimates.set_index(["quantity", "group"]).sort_index()
    assert fit.accepted
    for key, value in references.items():
        [(middle, low, high)] = estimates.loc[[key], ["q50", "q2.5", "q97.5"]].to_numpy()
        print(key, value, f"{middle:.3f} ({low:.3f}-{high:.3f})")
        assert low < value < high


def test_the_shelduck_posterior(real_data):
    references = {
        (n, sex): v for sex, each in SHELDUCK.items() for n, v in zip(NAMES, each, strict=False)
    }
    assert_covered(offtake.fit(shelduck(real_data)), references)


def test_the_gyrfalcon_posterior(real_data):
    source = {"file": str(real_data / "gyrfalcon_live_dead" / "histories.csv")}
    source["columns"] = {"ch": "history", "age_at_ringing": "stage_at_ringing"}
    chosen = {
        "first_year": 1973,
        "survival": "age",
        "fidelity": 1,
        "age_classes": {"survival": [0, 2]},
    }
    fit = offtake.fit({"model": "ring_recovery", "data": {"histories": source}, "settings": chosen})
    references = {("survival", "age 0–1"): 0.387, ("survival", "age 2+"): 0.833}
    assert_covered(fit, references | {("recovery", ""): 0.141, ("recapture", ""): 0.028})


def test_the_mallards_harvest_rate(real_data):
    folder = real_data / "mallard_bands"
    data = {
        name: {"file": str(folder / f"{file}.csv")}
        for name, file in {"histories": "marray", "reporting": "reporting"}.items()
    }
    fit = offtake.fit({"model": "ring_recovery", "data": data})
    bands, reporting = (pd.read_csv(each["file"], index_col="year") for each in data.values())
    direct = (
        np.diag(bands.drop(columns="released")) / bands["released"] / reporting["reporting_rate"]
    )
    low, middle, high = np.quantile(fit.draws["harvest_rate"].mean("year"), [0.025, 0.5, 0.975])
    print(direct.mean(), low, middle, high)
    assert fit.accepted
    assert low < direct.mean() < high < 1.3 * low
