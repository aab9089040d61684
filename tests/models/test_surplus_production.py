import numpy as np
import pandas as pd
import pytest
from scipy import stats

import offtake
from offtake.models.surplus_production.dynamics import Logistic, growth
from offtake.projections.dynamics import trajectories
from offtake.workflow.definition import define

from support import (
    against_truth,
    assert_a_true_change_of_coordinates,
    example,
    example_table,
    log_densities,
)


def test_example_is_accepted_and_recovers_its_truth(example_run):
    result, _ = example_run("greylag")
    assert result.fit.accepted
    assert against_truth(result.fit, "greylag")["z"].abs().max() < 4
    assert result.policy["action"].iloc[0] == 0 < result.policy["action"].iloc[-1]


def test_the_likelihood_form_equals_the_transition(example_run):
    draws = trajectories(example_run("greylag")[0].fit.draws, 40)
    shock = {"luck": np.exp(draws["process_error"][1:])}
    following = Logistic(draws, None, 0).advance(
        draws["abundance"][:-1], draws["harvest_rate"][:-1], shock
    )
    np.testing.assert_allclose(following, draws["abundance"][1:])


def test_msy_is_the_peak_of_the_surplus():
    fit = offtake.fit(example("greylag", priors={"theta": 2.5}), quick=True)
    draw, depletion = fit.draws.isel(chain=0, draw=0), np.linspace(0, 1, 100_001)
    surplus = (
        float(draw["capacity"])
        * depletion
        * (growth(depletion, 0, float(draw["max_growth"]), 2.5) - 1)
    )
    assert [draw["msy"], draw["msy_abundance"] / draw["capacity"]] == pytest.approx(
        [surplus.max(), depletion[surplus.argmax()]], rel=1e-4
    )


def test_the_prior_on_growth_comes_from_the_take_limit_tools():
    puffin = {"survival": 0.92, "age_at_first_breeding": 5.424, "life_history": "long_lived"}
    prior = define(example("greylag", settings={"growth_from": puffin})).priors["max_growth"].value
    assert prior.scipy().cdf(0.12) == pytest.approx(stats.norm.cdf(np.log(0.12 / 0.0931) / 0.25))


def test_a_percentage_in_a_prior_is_warned_of():
    notes = offtake.check(example("greylag", priors={"max_growth": 18})).notes
    assert "write 0.18" in notes[-1]
    assert offtake.check(example("greylag", priors={"capacity": 200_000})).notes == notes[:-1]


@pytest.mark.parametrize("survival", [85, {"distribution": "beta", "mean": 85, "sd": 3}])
def test_a_percentage_in_the_life_history_gets_one_plain_error(survival):
    life = {"survival": survival, "age_at_first_breeding": 3, "life_history": "long_lived"}
    with pytest.raises(offtake.InputError, match=r"growth_from.survival: .* 0\.(85|92)") as caught:
        offtake.check(example("greylag", settings={"growth_from": life}))
    assert len(caught.value.problems) == 1


def small(settings=None, **priors):
    table = pd.DataFrame({"year": range(2000, 2012), "harvest": 50.0, "count": 1000.0})
    given = {"settings": {"absolute": ["count"]} | (settings or {}), "priors": priors}
    return define({"model": "surplus_production", **given}, {"series": table})


@pytest.mark.parametrize("theta", [0, 0.01, 0.188, 1])
def test_the_default_prior_keeps_its_rate_for_msy_under_any_shape(theta):
    r = small(theta=theta).priors["max_growth"].middle
    assert (r * theta / (1 + theta) if theta else r) == pytest.approx(0.15, rel=0.005)


def test_foxs_curve_is_the_limit_of_a_small_theta():
    depletion = np.linspace(0.05, 1.3, 9)
    fox, near = (growth(depletion, 0.1, r, np.array(t)) for r, t in ((0.2, 0), (2e5, 1e-6)))
    np.testing.assert_allclose(fox, near, atol=1e-6)
    draw, _ = log_densities(small(theta=0, max_growth=0.2, capacity=2000))
    assert float(draw["msy"]) == pytest.approx(0.2 * 2000 / np.e)


def test_jabbas_r_given_as_ours_is_doubted():
    r = {"distribution": "lognormal", "median": 0.42, "log_sd": 0.37}
    assert any("give 2.23" in note.text for note in small(theta=0.188, max_growth=r).notes)
    converted = small(theta=0.188, max_growth=r | {"median": 2.23})
    assert not any("JABBA" in note.text for note in converted.notes)


def test_a_count_after_the_harvest_is_of_what_was_left():
    given = {"capacity": 2000, "initial_depletion": 0.6, "observation_variance": 0.01}
    draw, densities = log_densities(small({"counted_after": ["count"]}, **given))
    expected = stats.lognorm.logpdf(1000, 0.1, scale=draw["abundance"][:-1] - 50)
    np.testing.assert_allclose(densities["index"][0, :-1], expected)


def test_the_coordinates_for_poor_counts_leave_the_posterior_unchanged():
    assert_a_true_change_of_coordinates(small(observation_variance=0.2), "log_depletion")


def test_foxs_curve_leaves_a_lost_population_at_zero():
    draws = {name: np.ones(1) for name in ("capacity", "max_growth", "process_variance")}
    model = Logistic(draws | {"theta": np.zeros(1)}, None, 0)
    assert model.advance(np.zeros(1), 0.1, {"luck": 1}) == 0


def test_a_crippling_loss_is_a_larger_kill_and_the_advice_is_of_the_bag():
    table = example_table("greylag", "simulated_series.csv").dropna(subset="harvest")
    given = example("greylag", priors={"unknown_harvest_log_sd": 0.5})
    lossy = given | {"settings": given["settings"] | {"crippling_loss": 0.2}}
    killed = table.assign(harvest=table["harvest"] / 0.8)
    (one, first), (other, second) = (
        log_densities(define(each, {"series": own}))
        for each, own in ((lossy, table), (given, killed))
    )
    np.testing.assert_allclose(first["index"], second["index"])
    np.testing.assert_allclose(one["msy"], 0.8 * other["msy"])

    draws = {
        "process_variance": np.zeros(1),
        "theta": np.ones(1),
        "crippling_loss": np.full(1, 0.2),
    }
    stock = Logistic(draws | {"capacity": 1000.0, "max_growth": 0.2}, np.full(1, 500.0), 2025)
    take = stock.take(stock.start(), "quota", np.full(1, 40.0), {})
    assert stock.advance(stock.start(), take.effort, {"luck": 1}) == pytest.approx(500 + 50 - 50)


@pytest.mark.slow
def test_a_harvest_that_the_counts_do_not_bear_on_keeps_its_stated_error():
    table = example_table("greylag", "simulated_series.csv")
    fit = offtake.fit(
        example("greylag"), data={"series": table.assign(harvest_se=0.3 * table["harvest"])}
    )
    # The last bag comes after the last count.
    bag = (fit.draws["harvest_rate"] * fit.draws["abundance"]).sel(year=2024) / table[
        "harvest"
    ].iloc[-1]
    assert float(bag.mean()) == pytest.approx(1, abs=4 * 0.3 / np.sqrt(400))
    assert float(bag.std()) == pytest.approx(0.3, rel=4 / np.sqrt(400))
