import json

import numpy as np
import pytest

import offtake
from offtake.projections.take_limits import max_growth

from support import metric

PUFFIN = {"survival": 0.92, "age_at_first_breeding": 5.424, "life_history": "long_lived"}
COUNTS = {"abundance": 100_000, "harvest": 5000}


def run(draws=50_000, **settings):
    given = {"model": "take_limit", "settings": settings, "projection": {"trajectories": draws}}
    return offtake.project(offtake.fit(given))


def test_the_puffin_probabilities(example_run):
    rows = example_run("puffin-take")[0].scenarios.query("metric == 'p_unsustainable'")
    by_quadrature = [0.860491, 0.531542, 0.456207, 0.274105]
    assert ((rows["value"] - by_quadrature).abs() < 3.5 * rows["mc_se"]).all()


@pytest.mark.parametrize(("long_lived", "expected"), [(True, 0.670820), (False, 1.0891)])
def test_max_growth(long_lived, expected):
    assert max_growth(np.array([0.55]), np.ones(1), long_lived) == pytest.approx(expected, abs=1e-4)


def test_a_negative_limit_is_unsustainable():
    result = run(max_lambda={"distribution": "lognormal", "mean": 1.05, "sd": 0.05}, **COUNTS)
    value, error = metric(result, "PTL, factor 1", "p_unsustainable")
    # P(lambda < 1.1), for the lognormal.
    assert value == pytest.approx(0.8418, abs=3.5 * error)


def test_each_draws_age_sets_its_survival():
    age = {"distribution": "uniform", "lower": 3, "upper": 7}
    fixed = {"random_lifespan": False, "random_survivors": False, "life_history": "long_lived"}
    fit = run(body_mass_kg=0.5, age_at_first_breeding=age, **fixed, **COUNTS).fit
    ends = (3.34 / 104.58) ** (1 / (np.exp(3.22) * 0.5**0.24 - np.array([7, 3])))
    np.testing.assert_allclose(np.quantile(fit.draws["survival"], [0, 1]), ends, atol=1e-4)


def test_a_lifespan_short_of_breeding_is_drawn_again():
    result = run(body_mass_kg=0.025, age_at_first_breeding=5, life_history="long_lived", **COUNTS)
    assert result.fit.draws["survival"].max() < 1
    assert any("drawn again" in note for note in result.notes)


def test_peg_at_a_half_is_ptl_with_linear_density_dependence():
    cases = [{"name": "a", "method": "peg", "factors": [0.5, 0.25]}, {"name": "b"}]
    limits = run(100, case=cases, **PUFFIN, **COUNTS).fit.draws["take_limit"][0, 0]
    np.testing.assert_allclose(limits, np.array([1, 0.5, 1]) * 50_000 * 0.093127075)


@pytest.mark.parametrize(
    ("change", "mend"),
    [
        ({"survival": 92}, "write 0.92"),
        ({"survival": None, "body_mass_kg": 500}, "in grams, write 0.5"),
        ({"survival": {"distribution": "beta", "mean": 0.9, "sd": 0.4}}, "sd below 0.3"),
        ({"max_growth": 0.1}, "exactly one of"),
        ({"life_history": None}, "needs life_history"),
    ],
)
def test_slips_are_caught(change, mend):
    with pytest.raises(offtake.InputError, match=mend):
        offtake.check({"model": "take_limit", "settings": PUFFIN | COUNTS | change})


@pytest.mark.slow
def test_abundance_from_a_saved_fit(example_run):
    source, folder = example_run("puffin")
    saved = {"fit": str(folder), "quantity": "vulnerable", "years": [2014, 2023]}
    fit = run(4000, **PUFFIN, abundance=saved, harvest=1).fit
    expected = source.fit.draws["vulnerable"].sel(year=slice(2014, 2023)).mean("year")
    np.testing.assert_allclose(fit.draws["abundance"].values.ravel(), expected.values.ravel())
    assert json.loads(fit.tree.attrs["assessment"])["simulated"]
