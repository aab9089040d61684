"""Our fast paths give what PyMC's own functions give."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import offtake

from support import ALPHA, example

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SLOW = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.fixture(scope="module")
def puffin(example_run):
    tree = example_run("puffin")[0].fit.tree
    return offtake.check("puffin").pymc_model(), tree


def some_draws(tree, count):
    posterior = tree["posterior"].to_dataset().isel(chain=[0], draw=slice(count))
    return xr.DataTree.from_dict({"posterior": posterior})


@pytest.mark.long(study="compiler")
def test_the_sampler_saw_pymcs_density(puffin):
    model, tree = puffin
    draw = tree["posterior"].isel(chain=1, draw=7)
    point = {rv.name: draw[rv.name].values for rv in model.free_RVs}
    logged = [v.name.removesuffix("_log__") for v in model.value_vars if v.name.endswith("_log__")]
    plain = remove_value_transforms(model).compile_logp(mode="FAST_COMPILE")
    expected = plain(point) + sum(np.log(point[name]) for name in logged)
    assert float(tree["sample_stats"]["lp"][1, 7]) == pytest.approx(expected)


@pytest.mark.long(study="compiler")
def test_log_likelihood(puffin):
    model, tree = puffin
    theirs = pm.compute_log_likelihood(some_draws(tree, 5), model=model, **SLOW)["log_likelihood"]
    for name in ("index", "breeder_estimate"):
        ours = tree["log_likelihood"][name][:1, :5]
        np.testing.assert_allclose(ours.fillna(0), theirs[name])


@pytest.mark.long(study="compiler")
def test_posterior_predictive(puffin):
    model, tree = puffin
    theirs = pm.sample_posterior_predictive(some_draws(tree, 300), model, random_seed=1, **SLOW)
    for name in ("index", "breeder_estimate"):
        ours = tree["posterior_predictive"][name].sel(year=2010)[0, :300]
        test = stats.ks_2samp(ours, theirs["posterior_predictive"][name].sel(year=2010)[0])
        assert test.pvalue > ALPHA


@pytest.mark.long(study="compiler")
def test_pytensors_own_route_gives_the_same_fit(example_run):
    taped = example_run("greylag")[0].fit
    forced = offtake.fit(example("greylag", sampler={"backend": "pytensor"}))
    assert forced.accepted
    least = min(fit.diagnostics[""].min_ess_bulk for fit in (taped, forced))
    for found in (
        lambda fit: fit.draws["msy"],
        lambda fit: fit.tree["log_likelihood"]["index"].sum(("series", "year")),
        lambda fit: np.log(fit.tree["posterior_predictive"]["index"][:, :, 0, -1]),
    ):
        error = found(taped).std() * (2 / least) ** 0.5
        assert abs(found(taped).mean() - found(forced).mean()) < stats.norm.isf(ALPHA / 6) * error
