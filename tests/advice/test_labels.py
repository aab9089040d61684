"""What a user calls a scenario or a policy never changes what is advised, nor why."""

import pytest

import offtake

from support import tiny_fit


def with_bad_years_called(name):
    settings = {
        "year": 2030,
        "matrix": [["s"]],
        "reproduction": [[1, 1]],
        "abundance": 10_000,
        "rates": {"s": 1.25},
        "scenario": [{"name": "good"}, {"name": name, "rates": {"s": 1.02}}],
    }
    given = {"model": "matrix", "settings": settings, "projection": {"trajectories": 40}}
    return offtake.project(offtake.fit(given))


@pytest.mark.parametrize("name", ["lately", "recent", "long run"])
def test_every_scenario_must_be_passed_whatever_its_name(name):
    result = with_bad_years_called(name)
    most = 1 - 1 / 1.02
    [harvest] = result.decisions["harvest"]
    assert 0.9 * most < harvest / 10_000 <= most
    assert result.decisions["binding"].item() == f"max_p_below_goal ({name})"
    assert f"decline with {name}." in " ".join(result.advice)


@pytest.mark.parametrize("name", ["Optimal policy", "Quota of plenty"])
def test_a_policy_is_not_taken_for_one_of_ours_by_its_name(name):
    def advice(label):
        policy = offtake.FixedRate(rate=0.01, name=label)
        return offtake.project(tiny_fit("ptarmigan"), [policy], settings={"years": 3}).advice

    assert advice(name) == [text.replace("Mine", name) for text in advice("Mine")]


def test_a_named_rule_that_may_close_still_sets_only_a_ceiling():
    rule = {"kind": "seabird_closure", "f": 0.01, "name": "For the birds"}
    settings = {"years": 3, "burn_in_years": 5}
    first = offtake.project(tiny_fit("sandeel-shetland"), [rule], settings=settings).advice[0]
    assert "fishing at up to f = 0.01, under 'For the birds'" in first
