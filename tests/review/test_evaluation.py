"""The advice on trial, with its refits."""

import os
import shutil
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import offtake
from offtake.draws.acceptance import NOT_RUN
from offtake.fitting import warm
from offtake.review.mse import study
from offtake.review.mse.scores import ratio_and_error, share_and_error

from support import example, tiny_fit

SMALL = {"runs": 4, "years": 2}


@pytest.fixture
def geese(example_run, tmp_path):
    shutil.copy(example_run("greylag")[1] / "fit.nc", tmp_path)
    return tmp_path


def values(found):
    return found.table.set_index(["world", "procedure", "group", "metric"]).sort_index()["value"]


@pytest.mark.parametrize("name", ["penguin", "eider", "sandeel", "puffin-take", "puffin-matrix"])
def test_a_model_that_cannot_be_tried_says_so(name):
    with pytest.raises(offtake.InputError, match=r"cannot be put on trial.*surplus_production"):
        offtake.evaluate(tiny_fit(name))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"worlds": ["worsning"]}, "Did you mean 'worsening'"),
        ({"worlds": ["unreported_harvest:75"]}, "up to 1, as in unreported_harvest:0.75"),
        ({"worlds": ["fitted", "fitted"]}, "Name each once"),
        ({"monitoring": ["drop:indx"]}, "Did you mean 'index'"),
        ({"monitoring": ["halve:index"]}, "one of: index, census"),
        ({"groups": ["East"]}, "there is no group 'East'"),
        ({"runs": 1}, "runs: give from 2"),
        ({"policies": [offtake.FixedRate(rate=0.1, name="advice")]}, "that name is taken"),
    ],
)
def test_a_bad_request_is_refused_before_any_sampling(given, message, monkeypatch):
    monkeypatch.setattr(warm, "refit", None)
    with pytest.raises(offtake.InputError, match=message):
        offtake.evaluate(tiny_fit("greylag"), **given)


@pytest.mark.usefixtures("no_figures")
def test_a_small_trial_is_scored_and_reported(tmp_path):
    fit = tiny_fit("greylag", "format-2")
    fit.tree.attrs["draft"] = 0
    fit.save(tmp_path / "fit.nc")
    own = values(offtake.evaluate(tmp_path, runs=2, years=2))["fitted"]
    assert own["advice", "", "mean_harvest"] > 0
    assert own["perfect_knowledge", "", "mean_harvest"] > 0
    assert "Stated against realised risk" in (tmp_path / "evaluation.html").read_text("utf-8")


def test_errors_match_the_spread_of_repeated_trials():
    rng = np.random.default_rng(0)
    bottom = rng.gamma(9, size=(2000, 40))
    top = bottom * rng.lognormal(0, 0.3, bottom.shape)
    ratios, errors = np.transpose(
        [ratio_and_error(*pair) for pair in zip(top, bottom, strict=True)]
    )
    # An sd from 2,000 values is good to 1.6%.
    assert errors.mean() == pytest.approx(ratios.std(), rel=0.06)
    assert share_and_error(np.zeros(40))[1] > 1 / 40


@pytest.mark.long(study="closed-loops")
def test_a_reckless_rule_and_a_doubled_count_are_caught(geese):
    rule = offtake.FixedQuota(quota=20_000, name="=<b>Reckless")
    # A limit of 50% is found broken at 21 runs of 30, which a true 80% gives in 94% of trials.
    found = offtake.evaluate(geese, runs=30, years=10, worlds=["biased_counts:2"], policies=[rule])
    own = values(found)["biased_counts:2"]
    print(found.summary())
    over = own.xs(("", "over_limit"), level=[1, 2])
    assert set(over[over > 0].index) == {"advice", rule.label}
    assert own["advice", "", "estimate_over_truth"] > 1.5
    assert "THE ADVICE BROKE A LIMIT" in found.summary()
    assert f"'{rule.label}' broke a limit" in found.summary()
    saved = pd.read_csv(geese / "tables" / "evaluation.csv")
    assert " ".join(saved) == "procedure world group metric value mc_se status"
    assert set(offtake.project(offtake.load(geese)).scenarios["metric"]) - set(saved["metric"]) <= {
        "multiple_of_recent_harvest",
        *("decline_due_to_harvest" + end for end in ("", "_lower", "_upper")),
        *("utility", "rule_threshold", "rule_rate"),
        *(f"{name}_recent" for name in saved["metric"]),
    }
    assert "<b>" not in (geese / "evaluation.html").read_text("utf-8")


@pytest.mark.slow
def test_a_refit_that_is_not_accepted_keeps_last_years_quota_and_is_counted(geese, monkeypatch):
    def rejected(*given, refit=warm.refit):
        run, tuning = refit(*given)
        return replace(run, diagnostics=NOT_RUN), tuning

    monkeypatch.setattr(warm, "refit", rejected)
    monkeypatch.setattr(study, "spread", lambda work, items, heavy: map(work, items))
    # The advice on trial is the folder's latest, here under a stricter limit than the file's.
    first = offtake.project(geese, settings={"max_p_below_goal": 0.1}).decisions.iloc[0]
    own = values(offtake.evaluate(geese, runs=2, years=2, implementation_cv=0))[
        "fitted", "advice", ""
    ]
    assert own["stated_p_below_goal"] <= 0.1
    assert (own["p_fallback"], own["harvest_change"], own["risk_understated"]) == (1, 0, 0)
    assert own["mean_harvest"] == pytest.approx(first["harvest"])
    assert own["stated_p_crash"] == pytest.approx(first["p_crash"])
    assert "2 because the refit was not accepted" in (geese / "evaluation.html").read_text("utf-8")


@pytest.mark.long(study="closed-loops")
def test_a_killed_trial_and_a_cluster_that_loses_a_worker_give_the_same_result(geese, monkeypatch):
    from distributed import Client, LocalCluster

    line = [sys.executable, "-m", "offtake", "evaluate", geese, "--runs", "4", "--years", "2"]
    with subprocess.Popen(line) as running:
        while len(list(geese.glob(".offtake/evaluation/*.json"))) < 2:
            assert running.poll() is None
            time.sleep(0.01)
        running.kill()
    kept, asked, spread = len(list(geese.glob(".offtake/evaluation/*.json"))), [], study.spread
    monkeypatch.setattr(study, "spread", lambda *x, **k: asked.extend(x[1]) or spread(*x, **k))
    resumed = offtake.evaluate(geese, **SMALL)
    assert 0 < len(asked) == 16 - kept

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        lost, pids, tasks = [], client.run(os.getpid), cluster.scheduler.tasks

        def lose_a_busy_worker():
            while not any(t.state == "memory" and t.dependencies for t in list(tasks.values())):
                time.sleep(0.001)
            lost.append(next(address for address, jobs in client.processing().items() if jobs))
            os.kill(pids[lost[0]], 9)

        threading.Thread(target=lose_a_busy_worker, daemon=True).start()
        there = offtake.evaluate(offtake.load(geese), **SMALL, scheduler=cluster.scheduler_address)
    assert lost
    pd.testing.assert_frame_equal(there.table, resumed.table, check_exact=True)


@pytest.mark.long(study="closed-loops")
def test_another_fit_can_be_the_truth(geese):
    slow = offtake.fit(example("greylag", priors={"max_growth": 0.12}))
    own = values(offtake.evaluate(geese, runs=2, years=2, worlds=["fitted", slow]))
    known = own.xs(("perfect_knowledge", "", "mean_harvest"), level=[1, 2, 3])
    assert known["truth:fit 2"] < known["fitted"]


@pytest.mark.long(study="closed-loops")
@pytest.mark.parametrize("name", ["ptarmigan", "puffin", "deer", "duck"])
def test_each_model_is_refitted_near_its_truth(example_run, name):
    fit, group = example_run(name)[0].fit, "West" * (name == "ptarmigan")
    found = offtake.evaluate(fit, runs=2, years=2, groups=[group] if group else [])
    own = values(found)["fitted", "advice", group]
    assert own["p_fallback"] == 0
    assert own["mean_harvest"] > 0
    numbers = fit.draws[
        {"ptarmigan": "spring_abundance", "puffin": "breeders"}.get(name, "abundance")
    ]
    logs = np.log(numbers.sel({"region": group} if group else {}).isel(year=-1))
    assert abs(np.log(own["estimate_over_truth"])) < 3.3 * logs.std()


@pytest.mark.slow
def test_a_trial_follows_a_plans_calendar_and_its_cap_and_scores_both_sides(geese):
    plan = {"target": [30_000, 40_000], "by": 2028, "max_harvest": 9000}
    plan |= {"decide": 2026, "already_set": {2025: 4000}}
    found = offtake.evaluate(geese, runs=2, years=2, settings={"management": plan})
    own = values(found)["fitted", "advice", ""]
    assert own["p_fallback"] == 0
    assert 8000 < own["mean_harvest"] <= 9000
    assert own[["p_miss_target", "p_over_target", "p_under_target"]].tolist() == [1, 1, 0]
    assert "within the target of 30,000–40,000 in 2028 in 0 in 2 runs" in found.summary()


@pytest.mark.long(study="targets")
@pytest.mark.parametrize(
    ("target", "chance"), [(100_000, 0.7), (90_000, 0.5), (55_000, 0.7), ([45_000, 65_000], 0.7)]
)
def test_targets_from_both_sides_are_met_about_as_often_as_was_stated(geese, target, chance):
    runs, plan = 60, {"target": target, "by": 2030, "chance": chance}
    settings = {"management": plan, "trajectories": 1000}
    found = offtake.evaluate(geese, runs=runs, years=5, settings=settings)
    own = values(found)["fitted", "advice", ""]
    print(found.summary(), values(found).xs("p_miss_target", level="metric"))
    missed = round(runs * own["p_miss_target"])
    assert stats.binomtest(missed, runs, own["forecast_p_miss_target"]).pvalue > 0.01
