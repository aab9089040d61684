"""Advice from given rates, where the right answer has a closed form."""

import numpy as np
import pytest

import offtake
from offtake.common.arrays import round_down
from offtake.projections.population import round_amounts

from support import example, metric


def herd(**settings):
    """1,000 animals just after breeding, which grow by 1.3 a year."""
    given = {
        "year": 2025,
        "census": "post_breeding",
        "stages": ["young", "adult"],
        "abundance": [5000 / 13, 8000 / 13],
        "survival": [
            {"stage": "young", "to": "adult", "rate": 0.8},
            {"stage": "adult", "to": "adult", "rate": 0.8},
        ],
        "births": [{"stage": "adult", "to": "young", "rate": 0.625}],
    }
    projection = {"trajectories": 40}
    return offtake.fit({"model": "matrix", "settings": given | settings, "projection": projection})


def path(result, policy, name="abundance"):
    return result.outcomes[name].sel(policy=policy, quantile=0.5).squeeze().values


def decision(result):
    [row] = result.decisions.itertuples()
    return row


def test_the_rate_that_holds_numbers_is_found():
    result = offtake.project(herd(), settings={"years": 2})
    # Numbers hold at a rate of 1 - 1 / 1.3.
    assert (decision(result).control, decision(result).amount) == ("rate", 0.23)
    assert decision(result).binding.startswith("max_p_below_goal")


def test_a_list_of_the_users_is_told_what_the_control_rule_would_set():
    result = offtake.project(herd(), [offtake.FixedQuota(quota=5)])
    assert decision(result).amount == 5
    assert "the control rule would set a harvest rate of 23%" in result.advice[1]


def test_a_hunt_after_the_count_is_taken_from_that_years_numbers():
    result = offtake.project(herd(), [offtake.FixedRate(rate=0.2), offtake.FixedQuota(quota=290)])
    assert (decision(result).year, decision(result).harvest) == (2025, pytest.approx(200))
    expected = [1000.0]
    for _ in range(7):
        expected.append(max(1.3 * (expected[-1] - 290), 0))
    np.testing.assert_allclose(path(result, "Quota of 290")[:8], expected, atol=1e-6)


def test_the_autumns_young_are_in_the_bag_of_a_bird_counted_in_spring():
    survival = [
        {"stage": "young", "to": "adult", "rate": 0.4},
        {"stage": "adult", "to": "adult", "rate": 0.6},
    ]
    births = [{"stage": "adult", "to": "young", "rate": 2.0}]
    duck = herd(census="pre_breeding", abundance=[1000], survival=survival, births=births)
    result = offtake.project(duck, [offtake.FixedQuota(quota=600)])
    # The hunt takes a fifth of 3,000 birds, and the rest meet the winter.
    assert path(result, "Quota of 600")[1] == pytest.approx(0.8 * (2000 * 0.4 + 1000 * 0.6))


def test_limits_hold_for_each_sex():
    links = [("fawn", "doe", 0.3), ("fawn", "buck", 0.3), ("doe", "doe", 0.9)]
    links.append(("buck", "buck", 0.8))
    deer = herd(
        stages=["fawn", "doe", "buck"],
        abundance=[1000, 1000, 600],
        survival=[{"stage": a, "to": b, "rate": rate} for a, b, rate in links],
        births=[{"stage": "doe", "to": "fawn", "rate": 0.8}],
        bag_shares=[0, 0, 1],
    )
    policies = [offtake.FixedQuota(quota=quota) for quota in (100, 590)]
    result = offtake.project(deer, policies, settings={"max_p_shortfall": 1})
    assert metric(result, "Quota of 590", "p_crash")[0] == 0
    assert metric(result, "Quota of 590", "p_crash", "buck")[0] == 1
    assert (decision(result).amount, decision(result).binding) == (100, "max_p_crash (buck)")


def test_a_quota_that_cannot_be_taken_is_not_advised():
    off = {"max_p_crash": 1, "max_p_below_goal": 1}
    policies = [offtake.FixedQuota(quota=quota) for quota in (50, 290)]
    result = offtake.project(herd(), policies, settings=off)
    assert (decision(result).amount, decision(result).binding) == (50, "max_p_shortfall")


def test_a_goal_allows_a_decline_and_a_written_limit_on_decline_does_not():
    policies, settings = [offtake.FixedRate(rate=0.25)], {"goal_abundance": 600}
    assert decision(offtake.project(herd(), policies, settings=settings)).p_decline == 1
    strict = offtake.project(herd(), policies, settings=settings | {"max_p_decline": 0.5})
    assert (decision(strict).amount, decision(strict).binding[:13]) == (0, "max_p_decline")


def test_a_population_under_its_goal_is_said_to_be():
    result = offtake.project(herd(), settings={"goal_abundance": 2500})
    assert result.advice[0].startswith("The population is probably below its target")
    # A quarter of the way from the limit, which is half of today's numbers, up to the target.
    assert decision(result).amount == 0.23 / 4


def test_a_cap_on_change_and_a_quota_that_is_held():
    capped = offtake.FixedRate(rate=0.1, max_change=0.05, name="Capped")
    held = offtake.FixedRate(rate=0.1, hold_years=3, name="Held")
    result = offtake.project(herd(), [capped, held])
    np.testing.assert_allclose(path(result, "Capped", "harvest")[:3], [100, 105, 110.25])
    numbers = path(result, "Held")
    np.testing.assert_allclose(path(result, "Held", "harvest")[:4], [100] * 3 + [numbers[3] / 10])


def test_a_function_sees_its_last_decision():
    def rising(status):
        return np.nan_to_num(status.last_decision) + 10

    result = offtake.project(herd(), [offtake.Custom(rising, control="quota")])
    np.testing.assert_allclose(path(result, "rising", "harvest")[:3], [10, 20, 30])


def test_a_ramp_is_labelled_by_what_it_takes():
    ramp = offtake.Threshold(threshold=600, rate=0.1, ramp=True)
    assert ramp.label == "Rate rising from 0 at 600 towards 10%"
    assert decision(offtake.project(herd(), [ramp])).harvest == pytest.approx(40)


def test_a_take_limit_rounds_down():
    settings = {"survival": 0.9, "age_at_first_breeding": 4, "life_history": "long_lived"}
    settings |= {"theta": 1, "harvest": 1}
    for abundance in (1e6, 1.004e6, 1.008e6):
        given = {"model": "take_limit", "settings": settings | {"abundance": abundance}}
        result = offtake.project(offtake.fit(given))
        limit = float(result.outcomes["take_limit"].mean())
        assert limit - 100 < decision(result).amount <= limit


def ducks():
    rates = {"first_year_survival": 0.15, "second_year_survival": 0.8, "fecundity": 4}
    rates |= {"adult_female_survival": 0.88, "adult_male_survival": 0.9}
    settings = {
        "abundance": 1e5,
        "abundance_year": 2020,
        "hunting_share": {"young": 0.1, "adult_female": 0.02, "adult_male": 0.6},
        "rates": rates | {"breeding_probability": 0.7},
    }
    return offtake.fit({"model": "flyway", "settings": settings})


def test_compensation_cannot_revive_the_shot():
    result = offtake.project(ducks(), [offtake.FixedRate(rate=0.6)], settings={"compensation": 1})
    numbers, bag = (path(result, "Rate of 60%", name) for name in ("abundance", "harvest"))
    assert bag[0] > numbers[0] / 2
    assert numbers[2] < numbers[0] / 2
    assert decision(result).amount == 0


def test_a_smaller_quota_keeps_the_bags_composition():
    now = offtake.project(ducks(), [{"kind": "regulation"}])
    bag = path(now, "Hunting as now", "harvest")[0]
    halved = dict.fromkeys(["young_females", "young_males", "adult_females", "adult_males"], 0.5)
    policies = [
        offtake.FixedQuota(quota=bag / 2, name="Quota"),
        {"kind": "regulation", "name": "Halved"} | halved,
    ]
    result = offtake.project(ducks(), policies, settings={"years": 1})
    parts = result.outcomes["part_final_abundance"].mean("trajectory")
    np.testing.assert_allclose(parts.sel(policy="Quota"), parts.sel(policy="Halved"), rtol=1e-3)


def grouse(projection=None, **settings):
    given = example("ptarmigan-east")
    given["settings"] |= settings
    given["projection"] = {"goal_abundance": 12_700, "trajectories": 1000} | (projection or {})
    return offtake.project(offtake.fit(given))


def test_a_season_never_lengthens_as_numbers_fall_whatever_the_unit():
    small = grouse()
    large = grouse(
        {"goal_abundance": 1_270_000}, spring_abundance=3_050_000, density_slope=5.372e-7
    )
    assert small.policy["action"].is_monotonic_increasing
    assert small.policy["action"].nunique() > 2
    assert large.policy["action"].tolist() == small.policy["action"].tolist()


def test_a_light_harvest_gets_a_season():
    assert decision(grouse(h0_weight=0, h1_max_rate=0.02)).amount > 0


def test_a_season_is_solved_within_the_limits():
    free, held = (decision(grouse({"max_p_crash": most})) for most in (1, 0.015))
    assert held.p_crash <= 0.015 < free.p_crash
    assert (held.binding, free.binding) == ("max_p_crash", "")


def test_a_flat_objective_gets_the_shorter_season_and_its_cost():
    result = grouse({"seasons": [0, 5, 15, 45, 180]}, h0_weight=0)
    assert decision(result).amount <= 45
    assert "edge_of_search" in decision(result).flags
    for caution in ("nearly flat", "180 days is the end of the list"):
        assert any(caution in note for note in result.notes)


def test_a_fishery_is_searched_between_its_levels_and_closure_starts_unfished():
    given = example("sandeel-shetland")
    given["projection"] |= {"f_levels": {"high": 3.0}, "trajectories": 500}
    given["projection"] |= {"recruitment": ["independent"], "mortality": ["constant"]}
    result = offtake.project(offtake.fit(given))
    assert 0.3 < decision(result).amount < 3
    assert metric(result, "No harvest", "p_crash", "rules")[0] == 0


def test_a_round_quota_is_set_as_it_is():
    assert all(round_down(quota, 10) == quota for quota in round_amounts(1e6, whole=True))
