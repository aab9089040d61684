"""The formulas that the declared model and ring recovery share."""

import numpy as np
import pandas as pd
import pytest

from offtake import InputError
from offtake.models.parts.formulas import read_formula

FACTORS = ("age", "sex", "time")


def test_an_interaction_of_factors_stands_for_its_margins():
    formula = read_formula("age * sex + snow + (1 | age : time) + (1 | rain)", FACTORS, "")
    assert set(formula.terms) == {("age", "sex"), ("snow",)}
    assert formula.random == (("age", "time"), ("rain",))
    assert formula.names == {"age", "sex", "snow", "time", "rain"}
    assert formula.misplaced() == ["rain"]


def test_levels_part_the_rows_and_effects_are_added():
    grid = pd.DataFrame({"age": pd.Categorical(["young", "old", "old"]), "snow": [1.0, 2.0, 3.0]})
    levels, effects = read_formula("age + snow", FACTORS, "").columns(grid, np.ones(3, bool))
    assert levels.to_dict("list") == {"young": [1, 0, 0], "old": [0, 1, 1]}
    assert effects.to_dict("list") == {"snow": [1, 2, 3]}


@pytest.mark.parametrize("text", ["log(snow)", "age - 1", "(snow | time)", "age +"])
def test_what_is_not_plain_is_refused(text):
    with pytest.raises(InputError, match="here: this formula cannot be read"):
        read_formula(text, FACTORS, "here")
