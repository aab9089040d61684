"""Code that was compiled once, with its data left open, against code compiled for those data."""

import numpy as np
import pytest

from offtake.fitting.builder import declare
from offtake.fitting.compiler.native import evaluate
from offtake.fitting.sampler import Sampler
from offtake.workflow.definition import define

from support import slow_but


@pytest.mark.parametrize("name", slow_but(["ptarmigan", "greylag", "puffin"], "greylag"))
def test_other_data_give_the_density_that_they_would_have_compiled_to(name):
    defined = define(name)
    first = defined.data
    if name == "ptarmigan":
        first, second = first.sel(region=["East"]), first.sel(region=["Westfjords"])
    else:
        # Other numbers, a gap, and a closed season.
        index = first["index"].copy(data=1.3 * first["index"].where(first["year"] != 2001))
        second = first.assign(
            index=index, likely_harvest=first["likely_harvest"] * (first["year"] != 2005)
        )
    builder = declare(defined.build, first, defined.priors)
    reused, fresh = Sampler(builder, reusable=True, settled=2000), Sampler(builder)
    code = reused.bind(first, defined.priors).compiled
    again, own = (each.bind(second, defined.priors).compiled for each in (reused, fresh))
    assert again.compiled_logp_func.held.code is code.compiled_logp_func.held.code
    point = own.initial_point_func(0)
    np.testing.assert_allclose(again.initial_point_func(0), point)
    ours, theirs, before = (evaluate(each, point) for each in (again, own, code))
    assert ours[1] == pytest.approx(theirs[1], rel=1e-10) != before[1]
    np.testing.assert_allclose(ours[2], theirs[2], rtol=1e-7, atol=1e-7)
    drawn = {"point": point[None, None]}
    kept = [each.bind(second, defined.priors).values(drawn) for each in (reused, fresh)]
    for name, values in kept[1].items():
        np.testing.assert_allclose(kept[0][name], values, rtol=1e-9, atol=1e-12)
