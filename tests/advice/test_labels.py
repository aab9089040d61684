"""What a user calls a scenario or a policy never changes what is advised, nor why."""

import re

import numpy as np
import pandas as pd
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
    assert f"the most that holds numbers with {name}." in " ".join(result.advice)


@pytest.mark.slow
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


OURS = ["Control rule", "Optimal policy", "recent", "long run", "breeders", "replay"]
"""Words that mean something in the outputs."""


def renamed(fit, names):
    """The same fit, as it would be had its files used other words."""

    def new(text):
        return re.sub(r"\b(" + "|".join(names) + r")\b", lambda found: names[found[0]], text)

    def relabelled(data):
        words = [
            name for name, each in data.coords.items() if each.dtype.kind in "OUT" and each.ndim
        ]
        return data.assign_coords(
            {name: np.array([new(str(x)) for x in data[name].values], object) for name in words}
        )

    tree = fit.tree.map_over_datasets(relabelled)
    tree.attrs = fit.tree.attrs | {"assessment": new(fit.tree.attrs["assessment"])}
    return offtake.Fit(tree)


LABELS = {
    "ptarmigan": ("East", "West"),
    "greylag": ("census",),
    "deer": ("calf", "yearling", "adult"),
    "penguin": ("Robben", "Dassen", "Dyer", "Boulders"),
    "puffin-matrix": ("S1 0.5, P 0.293", "S1 0.7, P 0.385"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LABELS)
def test_every_label_of_a_users_can_be_renamed_with_the_same_advice(name):
    def decisions(fit, words):
        rates = [offtake.FixedRate(rate=0.01 * n, name=word) for n, word in enumerate(words, 1)]
        each = (
            offtake.project(fit, [], extra=rates, settings={"years": 5}),
            offtake.project(fit, rates, settings={"years": 5}),
        )
        return pd.concat(result.decisions for result in each).drop(
            columns=["group", "scenario", "binding"]
        )

    fit, labels = tiny_fit(name, "format-2"), LABELS[name]
    assert all(label in str(fit.tree) + fit.tree.attrs["assessment"] for label in labels)
    ours = renamed(fit, dict(zip(labels, OURS[2:], strict=False)))
    pd.testing.assert_frame_equal(decisions(ours, OURS), decisions(fit, "ABCDEF"))
