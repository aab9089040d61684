import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import offtake
from offtake.models.ring_recovery import inputs
from offtake.workflow.definition import define
from simulators.ring_recovery import simulate

from support import against_truth, given_some, metric, ring_log_likelihood

DEFAULT = {"model": "ring_recovery"}
RATES = {"survival": 0.8, "recapture": 0.3, "recovery": 0.25, "fidelity": 0.9}


def by_brute_force(history, age, lost, survival, fidelity, recapture, recovery):
    """The sum over every path of hidden states. Rates are by age and year."""
    live, dead = [c == "1" for c in history[::2]], [c == "1" for c in history[1::2]]
    first = live.index(True)
    last = len(live) - 1 - live[::-1].index(True) if lost else len(live)
    total = 0.0
    for path in itertools.product(["here", "away", "dead"], repeat=last - first):
        chance = 1.0
        for year, (before, after) in enumerate(itertools.pairwise(["here", *path]), start=first):
            at = min(age + year - first, len(survival) - 1), year
            s, f, r = survival[at], fidelity[at], recovery[at]
            moves = {
                ("here", "here"): s * f,
                ("here", "away"): s * (1 - f),
                ("away", "away"): s,
                ("dead", "dead"): 1,
            }
            if before != "dead" and after == "dead":
                chance *= (1 - s) * (r if dead[year] else 1 - r)
            else:
                chance *= moves.get((before, after), 0) * (not dead[year])
            if year + 1 < len(live):
                p = recapture[min(at[0] + 1, len(survival) - 1), year + 1] * (after == "here")
                chance *= p if live[year + 1] else 1 - p
        total += chance
    return total


@given_some(3, 12, st.integers(0, 2**32), st.integers(3, 5))
def test_likelihood_is_the_sum_over_hidden_states(seed, years):
    rng = np.random.default_rng(seed)
    birds = simulate(
        np.full(years, 25), RATES | {"recapture": np.where(np.arange(years) == 1, 0, 0.5)}, rng
    )
    birds = birds.drop(columns="cause").assign(age_at_ringing=rng.integers(4, size=len(birds)))
    birds.loc[
        (rng.random(len(birds)) < 0.3) & ~birds["ch"].str[1::2].str.contains("1"), "freq"
    ] *= -1
    chosen = {"age_classes": {"survival": [0, 1, 2]}, "unvisited": {"": [2]}}
    data = define(DEFAULT | {"settings": chosen}, {"histories": birds}).data
    rates = rng.uniform(0.05, 0.95, (4, 3, years))
    ours = ring_log_likelihood(data, *rates[:, None])
    rates[2, :, 1] = 0
    expected = sum(
        abs(freq) * np.log(by_brute_force(ch, age, freq < 0, *rates))
        for ch, freq, age in birds.itertuples(index=False)
    )
    assert ours == pytest.approx(expected)


@pytest.mark.parametrize(
    ("history", "mend"),
    [
        ("0110 1;", "seen alive after|never ringed|after its death"),
        ("1101 1;", "dies twice"),
        ("0000 1;", "never ringed"),
        ("1001 -1;", "lost on capture"),
        ("110 1;", "has 3 characters"),
        ("1010 x;", "not a count"),
        ("1010 1 2;", "2 numbers follow"),
    ],
)
def test_an_impossible_history_is_named_with_its_line(tmp_path, history, mend):
    (tmp_path / "a.inp").write_text(f"/* two\nlines */ 1010 3;\n1000 9;\n\n{history}\n1100 2;\n")
    with pytest.raises(offtake.InputError, match=rf"a\.inp, row 5.*({mend})"):
        offtake.check(DEFAULT | {"data": {"histories": {"file": str(tmp_path / "a.inp")}}})


@pytest.mark.parametrize(
    "formula", ["__import__('os')", "I(trend)", "{1}", "`x`", "log (trend)", "np"]
)
def test_a_formula_cannot_run_code(formula):
    birds = simulate(np.full(4, 50), RATES, np.random.default_rng(0))
    with pytest.raises(offtake.InputError, match=r"\[settings\] survival"):
        offtake.check(DEFAULT | {"settings": {"survival": formula}}, data={"histories": birds})


@pytest.mark.parametrize(
    ("recovery", "fidelity", "parameters"),
    [
        ("trend + VL", "group", 3 + 3),
        ("trend", "group", 2 + 3),
        ("trend", "VL", 2 + 2),
        ("trend", "1", 2 + 1),
        ("1", "VL", 1 + 2),
        ("1", "group", 1 + 3),
        ("1", "1", 1 + 1),
    ],
)
def test_the_seven_models_of_the_appendix(recovery, fidelity, parameters):
    rng = np.random.default_rng(0)
    birds = pd.concat([simulate(np.full(5, 60), RATES, rng).assign(group=name) for name in "ABC"])
    chosen = {
        "survival": "group * time",
        "recapture": "group * time",
        "pool": False,
        "group_sets": {"VL": ["A"]},
    }
    chosen |= {"recovery": recovery, "fidelity": fidelity}
    model = offtake.check(DEFAULT | {"settings": chosen}, data={"histories": birds}).pymc_model()
    dims = (model.named_vars_to_dims[rv.name][0] for rv in model.free_RVs)
    assert sum(len(model.coords[dim]) for dim in dims) == 3 * 5 + 3 * 4 + parameters


def test_a_peel_is_the_shorter_study():
    birds = simulate(np.full(6, 80), RATES, np.random.default_rng(1))
    shorter = birds.assign(ch=birds["ch"].str[:8]).query("ch != '00000000'")
    rates = np.random.default_rng(2).uniform(0.1, 0.9, (4, 1, 1, 6))
    full, short = (define(DEFAULT, {"histories": table}).data for table in (birds, shorter))
    assert ring_log_likelihood(inputs.until(full, 4), *rates) == pytest.approx(
        ring_log_likelihood(short, *rates[..., :4])
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dead", "live"])
def test_the_special_cases_recover_their_truth(kind):
    rng = np.random.default_rng(3)
    birds = simulate(
        np.full(10, 300), RATES | {"recapture" if kind == "dead" else "recovery": 0}, rng
    )
    chosen = {"survival": "1"}
    if kind == "live":
        birds["ch"], chosen["format"] = birds["ch"].str[::2], "live"
    fit = offtake.fit(DEFAULT | {"settings": chosen}, data={"histories": birds})
    survival = fit.draws["survival"]
    assert fit.accepted
    assert abs(survival.mean() - (0.8 if kind == "dead" else 0.8 * 0.9)) < 3.5 * survival.std()
    assert "give no harvest advice" in offtake.project(fit).advice[-1]


@pytest.mark.long(study="recoveries")
def test_ducklings_a_covariate_and_overdispersion():
    rng = np.random.default_rng(4)
    ice = rng.normal(size=10)
    adults = RATES | {
        "survival": 1 / (1 + np.exp(-1.4 + 0.6 * (ice - ice.mean()) / ice.std(ddof=1)))
    }
    tables = [simulate(np.full(10, 400), adults, rng).assign(age_at_ringing="adult")]
    for year in range(10):
        young = adults | {"survival": np.where(np.arange(10) == year, 0.3, adults["survival"])}
        tables.append(
            simulate(400 * (np.arange(10) == year), young, rng).assign(age_at_ringing="chick")
        )
    data = {
        "histories": pd.concat(tables),
        "covariates": pd.DataFrame({"year": range(2000, 2010), "ice": ice}),
    }
    shared = {"first_year": 2000, "age_classes": {"survival": [0, 1]}}
    right, wrong = (
        offtake.fit(DEFAULT | {"settings": shared | {"survival": formula}}, data=data)
        for formula in ("age + age:ice", "ice")
    )
    young = right.draws["survival_base"].sel(survival_level="age 0")
    assert abs(young.mean() - 0.3) < 3.5 * young.std()
    effects = right.estimates.query("quantity == 'survival_effect'")
    assert (np.abs(effects["mean"] - [0, -0.6]) < 3.5 * effects["sd"]).all()
    warned = [
        any("overdispersed" in note for note in offtake.project(fit).notes)
        for fit in (right, wrong)
    ]
    assert warned == [False, True]
    assert offtake.rank([wrong, right])["fit"].tolist() == ["fit 2", "fit 1"]


@pytest.mark.long(study="examples")
def test_example_is_accepted_recovers_its_truth_and_is_projected(example_run):
    result, _ = example_run("eider")
    found = against_truth(result.fit, "eider")
    print(result.fit.diagnostics, found.groupby("quantity")["covered"].mean())
    assert result.fit.accepted
    assert {"survival", "recovery", "recapture", "fidelity", "hunting_share"} <= {
        *found["quantity"]
    }
    assert found["z"].abs().max() < 4
    assert (
        metric(result, "Ban on females", "growth_rate")[0]
        > metric(result, "Hunting as now", "growth_rate")[0]
    )


def test_a_death_code_never_passes_for_a_recapture():
    birds = pd.DataFrame({"ch": ["10200", "11000"]})
    with pytest.raises(offtake.InputError, match="'10200' cannot be read"):
        offtake.check(DEFAULT | {"settings": {"format": "live"}}, data={"histories": birds})
    lettered, plain = (
        define(DEFAULT, {"histories": pd.DataFrame({"ch": each})}).data["fates"]
        for each in (["L0L0000D", "00L0L000"], ["10100001", "00101000"])
    )
    assert lettered.equals(plain)
