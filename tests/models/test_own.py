"""A modeller's own draws, transition and PyMC model."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import offtake

from support import ALPHA, command_here, metric

Z = stats.norm.isf(ALPHA / 2)


def draws():
    rng = np.random.default_rng(0)
    numbers = rng.normal(1000, 30, (4, 500, 3))
    return {"log_growth": rng.normal(0.2, 0.02, (4, 500)), "N": numbers}


def step(numbers, rate, draws, rng):
    return numbers * (1 - rate) * np.exp(rng.normal(draws["log_growth"], 0.1))


def year(step=step, **more):
    return offtake.Transition(step, lambda draws: draws["N"][-1], 2025, **more)


def test_the_chance_of_decline_has_its_closed_form_and_reaches_a_report(tmp_path):
    offtake.import_draws(draws(), tmp_path, title="<b>Deer</b>", simulated=True)
    policies = [offtake.FixedRate(rate=0.17)]
    result = offtake.project(tmp_path, extra=policies, transition=year(history="N"))
    chance, error = metric(result, "Rate of 17%", "p_decline")
    exact = stats.norm.cdf(0, 0.2 + np.log(0.83), np.hypot(0.02, 0.1 / 20**0.5))
    assert abs(chance - exact) < Z * error
    # The rate that holds numbers, less up to a step of 2.5% and a margin of 0.06 sds.
    holds = 1 - np.exp(-0.2)
    assert 0.96 * holds < result.decisions["amount"].item() <= holds
    assert command_here("report", tmp_path).returncode == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "not recorded" in page
    assert "<b>Deer" not in page + result._repr_html_() + result.fit._repr_html_()
    assert (
        json.loads((tmp_path / "results.json").read_bytes())["advice"]["summary"] == result.advice
    )
    refused = command_here("project", tmp_path)
    assert (refused.returncode, "transition" in refused.stderr) == (2, True)


def test_all_policies_meet_the_same_luck_and_a_part_is_protected():
    def two_classes(numbers, rate, draws, rng):
        return [step(numbers[0], rate, draws, rng), numbers[1] * 1.5]

    own = offtake.Transition(
        two_classes, lambda draws: [draws["N"][-1], 5000], 2025, parts={"hens": [0]}
    )
    policies = [offtake.FixedRate(rate=0.3)]
    result = offtake.project(offtake.import_draws(draws()), policies, transition=own)
    hens = result.outcomes["part_final_abundance"].sel(part="hens").squeeze()
    np.testing.assert_allclose(hens.sel(policy="Rate of 30%") / hens[0], 0.7**20)
    assert result.decisions["amount"].item() == 0


def test_draws_that_have_not_converged_give_no_advice():
    given = draws()
    given["log_growth"][0] += 0.05
    result = offtake.project(offtake.import_draws(given), transition=year())
    assert not result.advice
    assert "R-hat" in result.notes[0]


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda n, rate, draws, rng: n * 1.1, "Use its rate"),
        (lambda n, rate, draws, rng: n * (1 - rate) - 900, "below 0"),
        (lambda n, rate, draws, rng: draws["N"] * (1 - rate), "shaped"),
        (lambda n, rate, draws, rng: n * draws["log_grwth"], "Did you mean 'log_growth'"),
        (lambda n, rate, d, _, own=iter(range(1, 9)): n * (1 - rate) * next(own), "two answers"),  # noqa: B008
    ],
)
def test_a_faulty_transition_is_refused(fault, message):
    with pytest.raises(offtake.InputError, match=message):
        offtake.project(offtake.import_draws(draws()), transition=year(fault))


def chains(names):
    given = draws()
    values = np.concatenate([given["log_growth"][..., None], given["N"]], axis=-1)
    return [pd.DataFrame(each, columns=["log_growth", *names]) for each in values]


def as_coda(folder):
    frames = chains(["N[1]", "N[2]", "N[3]"])
    index = [f"{name} {500 * at + 1} {500 * at + 500}\n" for at, name in enumerate(frames[0])]
    (folder / "CODAindex.txt").write_text("".join(index))
    for number, frame in enumerate(frames, start=1):
        frame.unstack().droplevel(0).to_csv(
            folder / f"CODAchain{number}.txt", sep=" ", header=False
        )


def as_stan(folder):
    for number, frame in enumerate(chains(["N.1", "N.2", "N.3"])):
        frame = frame.assign(lp__=0, divergent__=0)
        warm_up, kept = (
            (frame[:40] * 9).to_csv(index=False),
            frame.to_csv(index=False, header=False),
        )
        text = f"# save_warmup = true\n{warm_up}# Adaptation terminated\n{kept}# Elapsed\n"
        (folder / f"output_{number}.csv").write_text(text)


def as_r_table(folder):
    frames = [each.assign(chain=at) for at, each in enumerate(chains(["N.1.", "N.2.", "N.3."]))]
    pd.concat(frames).iloc[:, ::-1].to_csv(folder / "samples.csv", sep=";", decimal=",")


@pytest.mark.parametrize("save", [as_coda, as_stan, as_r_table])
def test_other_samplers_files(save, tmp_path):
    save(tmp_path)
    fit = offtake.import_draws(tmp_path)
    assert fit.accepted
    assert set(fit.draws) == {"log_growth", "N"}
    for name, values in draws().items():
        np.testing.assert_allclose(fit.draws[name], values)


def test_one_chain_is_refused():
    with pytest.raises(offtake.InputError, match="one chain"):
        offtake.import_draws(chains("abc")[0])


@pytest.mark.slow
@pytest.mark.parametrize("route", ["tape", "fallback", "forced"])
def test_a_model_of_ones_own_has_its_conjugate_posterior(route, tmp_path):
    with pm.Model() as model:
        survival = pm.Beta("survival", 2, 3, shape=2)
        if route == "fallback":
            pm.Deterministic("ordered", pt.sort(survival))
        pm.Binomial("seen", 40, survival[0], observed=[31, 29, 33])
        if route == "tape":
            pm.Normal("weighed", survival[1], 1, observed=np.array([0.4, np.nan, 0.7]))
    sampler = {"backend": "pytensor"} if route == "forced" else {}
    offtake.fit_model(model, tmp_path, simulated=True, sampler=sampler)
    fit, exact = offtake.load(tmp_path), stats.beta(2 + 93, 3 + 27)
    assert fit.accepted
    assert any("PyTensor compiled" in note for note in fit.notes) == (route == "fallback")
    error = exact.std() / fit.diagnostics[""].min_ess_bulk ** 0.5
    assert abs(fit.draws["survival"][..., 0].mean() - exact.mean()) < Z * error
    assert {"Predictive fit", "Leave-one-out"} <= set(offtake.diagnose(tmp_path)["check"])


@pytest.mark.long(study="recoveries")
def test_an_edit_changes_a_prior_and_a_likelihood_and_adds_data(tmp_path):
    def add(model):
        pm.Normal("census", model["capacity"], 1000, observed=120_000)

    edit = offtake.Edit(
        {"max_growth": pm.Weibull.dist(4, 0.3)},
        {"index": lambda log_median, sd: pm.Gamma.dist(1 / sd**2, pt.exp(-log_median) / sd**2)},
        add,
    )
    result = offtake.run("greylag", tmp_path, edit=edit)
    fit = offtake.load(tmp_path)
    assert fit.accepted
    assert "A script changed the model" in " ".join(result.notes)
    assert float(fit.draws["capacity"].std()) < 1100
    prior = stats.weibull_min(4, scale=0.3)
    assert stats.kstest(fit.tree["prior"]["max_growth"][0], prior.cdf).pvalue > ALPHA
    np.testing.assert_allclose(
        fit.tree["log_prior"]["max_growth"], prior.logpdf(fit.draws["max_growth"]), 1e-5, 1e-6
    )
    assert "Refits" in set(offtake.diagnose(fit)["check"])
    again = offtake.diagnose(fit, peels=1, drop_streams=False, edit=edit)
    assert "Refits" not in set(again["check"])
    with pytest.raises(offtake.InputError, match="--force"):
        offtake.fit("greylag", tmp_path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (offtake.Edit({"max_grwth": pm.Normal.dist()}), "Did you mean 'max_growth'"),
        (offtake.Edit({"max_growth": 0.3}), r"made with \.dist"),
        (offtake.Edit({"max_growth": pm.Poisson.dist(3)}), "discrete"),
        (offtake.Edit(likelihoods={"index": lambda mean: None}), "log_median and sd"),
        (offtake.Edit(likelihoods={"count": print}), "no stream 'count'"),
    ],
)
def test_a_faulty_edit_is_refused(edit, message):
    with pytest.raises(offtake.InputError, match=message):
        offtake.fit("greylag", edit=edit)
