"""The reference points and the control rule, on simulated herds whose rates are known."""

import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import offtake
from offtake.advice.preferences import PREFERENCES
from offtake.projections.control_rule import ControlRule
from offtake.workflow.definition import define
from offtake.workflow.estimation import recorded

from support import metric, tiny_fit

R, K, DRAWS = 0.3, 10_000, 400
FULL = 0.9 * R / 2
STEADY = [6000] * 24


def herd(numbers, rate=0.12, cv=0.0, sd=1e-6, counted=None):
    """Logistic, with this history. Today's numbers have a `cv`, and a year's luck an `sd`."""
    numbers, years = np.array(numbers, float), np.arange(2026 - len(numbers), 2026)
    table = {"year": years, "harvest": np.where(years < 2025, np.round(rate * numbers), np.nan)}
    table["count"] = np.where(years <= (counted or 2025), numbers, np.nan)
    given = {"model": "surplus_production", "simulated": True, "settings": {"absolute": ["count"]}}
    given["projection"] = {"rules": {"search": False}, "trajectories": DRAWS}
    defined = define(given, {"series": pd.DataFrame(table)})
    paths = np.tile(numbers, (DRAWS, 1))
    scores = np.random.default_rng(0).standard_normal(DRAWS // 2)
    paths[:, -1] *= np.exp(cv * np.column_stack([scores, -scores]).ravel())
    values = {"max_growth": R, "capacity": K, "theta": 1.0, "process_variance": sd**2}
    values |= {"initial_depletion": numbers[0] / K, "observation_variance": 0.01}
    values |= {"msy_rate": R / 2, "msy_abundance": K / 2, "msy": R * K / 4}
    yearly = {"abundance": paths, "harvest_rate": rate + 0 * paths, "process_error": 0 * paths}
    draws = xr.Dataset(
        {name: ("draw", np.full(DRAWS, value)) for name, value in values.items()}
        | {name: (("draw", "year"), each) for name, each in yearly.items()},
        {"year": years, "draw": np.arange(DRAWS)},
    )
    draws["abundance"].attrs["long_name"] = "Population"
    return recorded(defined, False, {"posterior": draws.expand_dims(chain=[0])}, [], {}, None)


def advised(fit, policies=None, **settings):
    result = offtake.project(fit, policies, settings=settings)
    [row] = result.decisions.itertuples()
    return row, result


def by_hand(numbers):
    return FULL * np.clip((numbers - 2000) / (5000 - 2000), 0, 1) * numbers


@pytest.mark.parametrize("today", [1900, 4100, 5000, 9500])
def test_the_quota_is_the_ramp_between_points_that_today_does_not_move(today):
    found, result = advised(herd([*STEADY, today]), future="long_run")
    assert (found.target, found.closed_below, found.control) == (5000, 2000, "quota")
    assert 0.99 * by_hand(today) - 1 < found.amount <= by_hand(today)
    assert ("under_limit" in found.flags) == (today < 2000)
    table = result.policy
    assert found.scenario == "Control rule"
    # Below 4,000 the fall holds the rate to the recent one, which is under the full rate.
    most = FULL if today > 4000 else 0.12
    expected = np.minimum(by_hand(table["abundance"]), most * table["abundance"])
    np.testing.assert_allclose(table["action"] * table["abundance"], expected, rtol=1e-3)


def test_a_depleted_herd_is_rebuilt_and_given_its_year():
    found, result = advised(herd([9000] * 5 + [2600] * 20))
    numbers, year = 2600, 2025
    while numbers < 5000:
        numbers, year = numbers + R * numbers * (1 - numbers / K) - by_hand(numbers), year + 1
    assert found.rebuilt_by == year
    assert result.advice[0].startswith("The population is probably below its target")
    assert f"back at the target by {year}" in result.advice[1]


def test_a_listed_rate_that_leaves_a_herd_depleted_is_not_advised():
    fit, keeps_it_low = herd([9000] * 5 + [2600] * 20), offtake.FixedRate(rate=0.2)
    found, result = advised(fit, [keeps_it_low, offtake.FixedRate(rate=0.02)])
    assert metric(result, keeps_it_low.label, "p_decline")[0] == 0
    assert (found.amount, found.binding) == (0.02, "max_p_below_target")
    own = advised(fit)[0].amount
    assert f"the control rule would set a quota of {own:.0f} individuals" in result.advice[2]


def test_no_listed_policy_opens_below_the_limit():
    found, result = advised(herd([*STEADY, 1900]), [offtake.FixedQuota(quota=5)], future="long_run")
    assert metric(result, "Quota of 5", "p_crash")[0] == found.amount == 0
    assert result.advice[0].endswith("because the season closes below that limit.")


def test_a_cap_on_change_is_named_where_it_sets_the_quota():
    found, result = advised(herd([9000] * 5 + [4000] * 20, rate=0.04), max_change=0.1)
    assert found.amount == 176
    assert "max_change keeps the harvest within 10% of the last" in result.advice[2]


def test_a_dip_that_numbers_came_back_from_is_no_crash():
    swings = [6000, 7000, 1800, 3000, 6000] * 5
    assert advised(herd(swings))[0].closed_below == 900
    stays_low = [6000] * 5 + [1800] * 12 + [6000] * 8
    assert advised(herd(stays_low))[0].closed_below == 2000


def test_a_level_for_msy_that_the_record_never_reached_closes_no_growing_herd():
    found, _ = advised(herd(300 * 1.07 ** np.arange(25), rate=0.2))
    assert found.target == pytest.approx(np.mean(300 * 1.07 ** np.arange(19, 24)), rel=0.005)
    assert found.amount == pytest.approx(FULL * 300 * 1.07**24, rel=0.01)


@pytest.mark.parametrize(("borne", "allowed"), [(0.04, 0.06), (0.001, 0.1 * FULL), (0.1, FULL)])
def test_it_goes_beyond_the_record_in_steps(borne, allowed):
    found, _ = advised(herd([9000] * 25, rate=borne))
    assert found.amount == pytest.approx(allowed * 9000, rel=0.01)
    assert ("stepped" in found.flags) == (allowed < FULL)


def test_a_long_slide_is_flagged_and_gets_no_higher_rate():
    numbers = np.geomspace(11_000, 5800, 21)
    found, result = advised(herd(numbers, rate=0.08))
    assert "long_decline" in found.flags
    assert result.advice[0].startswith("The population has fallen by 47% since 2005")
    assert found.amount == pytest.approx(0.08 * 5800, rel=0.01)


def test_a_rate_is_taken_of_the_estimate_and_not_of_the_truth():
    fit, rate = herd([*STEADY, 6000], cv=0.5, counted=2016), offtake.FixedRate(rate=0.1)
    found, result = advised(fit, [rate], max_p_crash=1)
    taken = result.outcomes["harvest"].sel(policy=rate.label, quantile=[0.25, 0.75]).values[0, 0]
    # The last count is nine years old, so nothing new is seen for as long again.
    np.testing.assert_allclose(taken[:9], 600, rtol=0.01)
    assert taken[10, 0] < taken[10, 1]
    assert "a forecast from 2016" in result.advice[1]
    known = advised(fit, [rate], max_p_crash=1, observation_cv=0, observation_lag=0)[0]
    assert found.p_crash > known.p_crash + 3 * metric(result, rate.label, "p_crash")[1]
    assert advised(fit)[0].control == "quota"


def test_a_limit_lowers_the_rule_and_every_seed_gives_one_quota():
    fit = herd([*STEADY, 4500], cv=0.15, sd=0.26)
    free = advised(fit, max_p_crash=1, max_p_below_target=1)[0]
    assert free.p_crash > 0.05
    settings = {"max_p_crash": 0.05, "trajectories": 4000, "max_p_below_target": 1}
    found = [offtake.project(fit, settings=settings, seed=seed).decisions for seed in range(3)]
    found = pd.concat(found)
    assert found["p_crash"].nunique() > 1
    assert found["p_crash"].between(0.03, 0.05).all()
    assert set(found["binding"]) == {"max_p_crash"}
    assert 0 < found["amount"].min() == found["amount"].max() < free.amount


@pytest.mark.slow
def test_a_listed_policy_at_a_limit_gets_more_trajectories_and_then_both_are_named():
    fit, rates = herd([*STEADY, 6000], sd=0.15), [offtake.FixedRate(rate=x) for x in (0.02, 0.1)]
    many = {"trajectories": 40_000, "max_p_below_target": 1}
    risk = metric(advised(fit, rates, **many)[1], "Rate of 10%", "p_crash")[0]
    fit.tree.attrs["assessment"] = fit.tree.attrs["assessment"].replace('"trajectories": 400,', "")
    found, result = advised(fit, rates, max_p_crash=risk, max_p_below_target=1)
    assert result.outcomes.sizes["trajectory"] == 40_000
    assert "close_call" in found.flags
    assert any("rate of 10%" in note and "'Rate of 2%'" in note for note in result.notes)


def test_closure_that_breaks_a_limit_says_what_a_harvest_adds():
    found, result = advised(herd([*STEADY, 2200], cv=0.3, sd=0.1), future="long_run")
    assert (found.amount, found.binding) == (0, "max_p_crash")
    assert "even then the chance of a crash" in result.advice[0]
    label, said = re.search(r"under '(.*?)', .* would be (\d+)%", result.advice[2]).groups()
    assert round(100 * metric(result, label, "p_crash")[0]) == int(said) > 100 * found.p_crash


@pytest.mark.parametrize(
    "fit", [lambda: herd([9000] * 5 + [2600] * 20, cv=0.1, sd=0.1), lambda: tiny_fit("puffin")]
)
def test_the_keys_that_the_report_gives_pin_the_same_advice(fit):
    found, result = advised(fit(), [], years=10, rules={"search": False})
    [terms] = [note for note in result.notes if "pin them" in note]
    keys = {key: float(value) for key, value in re.findall(r"(\w+) = ([\d.]*\d)", terms)}
    pinned = advised(fit(), [], years=10, rules={"search": False}, **keys)[0]
    assert found.amount > 0
    assert pinned[:9] == found[:9]


def test_a_written_crash_fraction_is_still_a_share_of_today():
    fit, rate = herd([*STEADY, 9500]), [offtake.FixedRate(rate=0.12)]
    # Numbers settle at 6,000, which is under two thirds of today's.
    assert advised(fit, rate)[0].p_crash == 0
    assert metric(advised(fit, rate, crash_fraction=2 / 3)[1], "Rate of 12%", "p_crash")[0] == 1


@pytest.mark.slow
def test_crash_abundance_reaches_each_part_and_a_part_may_have_its_own():
    fit = tiny_fit("deer", "format-2")
    numbers = fit.draws["numbers"].median(("chain", "draw")).squeeze()
    males = numbers.sel({"class": [c for c in numbers["class"].values if "female" not in c]})
    today = float(numbers.sum("class")[-1])

    def crashes(**settings):
        result = advised(fit, [offtake.NoHarvest()], years=1, **settings)[1]
        return metric(result, "No harvest", "p_crash", "male")[0]

    assert crashes() == 0
    assert crashes(crash_abundance=3 * today) == 1
    assert crashes(limit=[{"part": "male", "crash_abundance": 3 * float(males[:, -1].sum())}]) == 1


@pytest.mark.parametrize(("crowding", "target", "rate"), [(1, 5000, FULL), (0, np.nan, R)])
def test_the_full_rate_of_any_dynamics_is_near_its_closed_form(crowding, target, rate):
    fit = offtake.import_draws({"r": np.random.default_rng(0).normal(R, 1e-4, (4, 1000))})

    def step(n, taken, draws, rng):
        return np.maximum(n * (1 + draws["r"] * (1 - crowding * n / K) - taken), 0)

    own = offtake.Transition(step, lambda draws: 9000, 2025)
    result = offtake.project(fit, transition=own, settings={"trajectories": 40})
    [found] = result.decisions.itertuples()
    # The rates that are tried for MSY are 37% apart, and those that may hold numbers 2.5%.
    assert found.target == pytest.approx(target, rel=0.05, nan_ok=True)
    assert found.amount == pytest.approx(rate, rel=0.05)


def test_last_years_season_stands_among_the_near_best():
    seasons = ((0, 0), (5, 0.1), (10, 0.15), (20, 0.195), (30, 0.2), (40, 0.3))
    given = {"full": None, "limit": 0, "trigger": 1, "sets": "season", "near_best": 0.95}
    rule = ControlRule(**given, seasons=seasons)
    assert rule.season_for(0.25, np.array([5, 20, 25, 40, np.nan])).tolist() == [20, 20, 20, 30, 30]
    assert rule.season_for(np.array([0.04, 0.06, 0.14]), 40).tolist() == [0, 5, 5]


@pytest.mark.slow
@pytest.mark.usefixtures("no_figures")
def test_since_says_when_the_points_moved(tmp_path, monkeypatch):
    monkeypatch.setattr("offtake.api.assessing.history_of", lambda fit: [])
    fit = herd([*STEADY, 6000])
    offtake.project(fit, out=tmp_path / "old")
    offtake.project(fit, settings={"goal_abundance": 7000}, out=tmp_path / "new")
    page = offtake.report(tmp_path / "new", since=tmp_path / "old").read_text("utf-8")
    assert "The reference points have moved: the target from 5,000 to 7,000." in page
    assert "points are the same" in offtake.report(tmp_path / "old", since=fit).read_text("utf-8")


def test_the_brief_draws_both_points_and_the_rule_with_this_year_on_it():
    found, result = advised(herd([9000] * 5 + [3500] * 20))
    [chart] = result._findings.outlook
    numbers, rule = ({layer.label: layer for layer in panel.layers} for panel in chart.panels)
    assert (numbers["Target"].y, numbers["Lower limit"].y) == ([[5000]], [[2000]])
    assert (rule["Target"].x, rule["Lower limit"].x, rule["This year"].x) == (
        [5000],
        [2000],
        [3500],
    )
    assert rule["This year"].y[0][0] == pytest.approx(found.amount / 3500, rel=0.01)


def test_the_manual_lists_every_preference_at_its_value():
    page = (Path(__file__).parents[2] / "docs" / "policies.md").read_text("utf-8")
    rows = page.partition("| preference | value | why |")[2].partition("\n\n")[0].splitlines()[2:]
    listed = {}
    for names, values in (row.split(" | ")[:2] for row in rows):
        listed |= zip(re.findall("`(.*?)`", names), map(float, values.split(", ")), strict=True)
    assert listed == {f.name: round(getattr(PREFERENCES, f.name), 2) for f in fields(PREFERENCES)}
