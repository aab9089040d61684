"""Signs, before the fit, that a table is not what its declaration says."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.common.words import number
from offtake.models.integrated.data.crude_estimates import raised
from offtake.models.integrated.declare.declaration import Declaration, bag_name

_UNLIKE = 4


def in_the_tables(declared: Declaration, data: xr.Dataset) -> Iterator[str]:
    whole = {
        each: each.measure
        for each in declared.measuring("population", "harvest")
        if each.measure and not each.measure.seen_share
    }
    sizes = {each: float(np.nanmedian(raised(data, each))) for each in whole}
    for small, large in itertools.permutations(whole, 2):
        if small.hunt is large.hunt and _UNLIKE * sizes[small] < sizes[large]:
            yield (
                f"{small.place}: it implies about {number(sizes[small], 2)} animals, and "
                f"'{large.name}' about {number(sizes[large], 2)}. {whole[small].mend}"
            )
    for stage, each in itertools.product(declared.known, whole):
        bag = float(data[f"{bag_name(stage)}_likely"].sum(f"{bag_name(stage)}_cell").median())
        if whole[each].of == "population" and sizes[each] < bag:
            yield (
                f"{each.place}: it implies about {number(sizes[each], 2)} animals, fewer than "
                f"a usual bag of {number(bag, 2)}. {whole[each].mend}"
            )
    for each in declared.observations:
        yield from each.table_warnings(data)
