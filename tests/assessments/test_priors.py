"""Priors that differ by region or colony."""

import numpy as np
import pytest

import offtake
from offtake.fitting import predictive
from offtake.fitting.builder import declare
from offtake.workflow.definition import define

from support import example, example_table

HIGH = {"distribution": "beta", "mean": 0.9, "sd": 0.005}


def test_each_colony_is_drawn_from_its_own_prior():
    priors = {"steepness": {"dyer": 1, "Robben": HIGH | {"lower": 0.2}, "others": 0.5}}
    defined = define(example("penguin", priors=priors))
    builder = declare(defined.model.build, defined.data, defined.priors)
    drawn = predictive.prior_draws(builder, 50, np.random.default_rng(0))["steepness"]
    assert (drawn.sel(colony="Dyer") == 1).all()
    assert (drawn.sel(colony=["Dassen", "Boulders"]) == 0.5).all()
    assert drawn.sel(colony="Robben").mean() == pytest.approx(0.9, abs=4 * 0.005 / 50**0.5)
    assert define(defined.stated()).priors == defined.priors


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"max_fledging": {"Dyre": 1}}, "no group 'Dyre'. Did you mean 'Dyer'"),
        ({"max_fledging": {"Dyer": -1}}, r"max_fledging\.Dyer: it must lie above 0"),
        ({"max_fledging": {"Dyer": 1, "dyer": 2}}, "named twice"),
        ({"mortality_sd": {"Dyer": 1}}, "one parameter for the whole model"),
        ({"max_fledging": {"mean": 1, "sd": 0.1}}, "distribution: this key is required"),
    ],
)
def test_a_bad_one_is_refused(priors, message):
    with pytest.raises(offtake.InputError, match=message):
        offtake.check(example("penguin", priors=priors))


@pytest.mark.long(study="recoveries")
def test_regions_that_are_fitted_apart_keep_their_own():
    table = example_table("ptarmigan", "simulated_monitoring.csv")
    table = table[table["region"].isin(["East", "West", "South"])]
    priors = {"adult_seasonal_survival": {"East": HIGH, "West": 0.75}}
    fit = offtake.fit(example("ptarmigan", priors=priors), data={"monitoring": table})
    survival = fit.draws["adult_seasonal_survival"]
    assert fit.accepted
    assert survival.sel(region="East").mean() == pytest.approx(0.9, abs=0.01)
    assert (survival.sel(region="West") == 0.75).all()
    assert survival.sel(region="South").std() > 0.02
    assert np.isfinite(fit.tree["log_likelihood"]["fall_young"].sel(year=2010)).all()
    checks = offtake.diagnose(fit, peels=0, drop_streams=False)
    assert (checks["check"] == "Prior against posterior").sum() == 3
    total = fit.draws["total_spring_abundance"].sel(year=2010)
    np.testing.assert_allclose(total, fit.draws["spring_abundance"].sel(year=2010).sum("region"))
