import numpy as np
import pytest
from scipy import stats

import offtake
from offtake.assessments.definition import define
from offtake.models.surplus_production.dynamics import Logistic, growth
from offtake.projections.dynamics import trajectories

from support import against_truth, example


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
