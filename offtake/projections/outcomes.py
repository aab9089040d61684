"""Outcomes: what became of each trajectory under each policy, as an xarray Dataset.

    variable                                              dimensions
    abundance, measure, harvest, a model's own path_...   policy, year, quantile
    start_abundance, final_abundance, mean_abundance      policy, trajectory
    crashed, below_goal, below_target                     policy, trajectory
    the last six again, as part_...                       policy, part, trajectory
    first_amount, first_harvest                           policy, trajectory
    next_measure; with a plan, due_measure                policy, trajectory
    means over the years, such as mean_harvest            policy, trajectory

The measure is the population in its target's units. One projection has a single `group` and
`world`. `join` makes dimensions of them.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from offtake.common.arrays import QUANTILES, Array

_PATHS = ("abundance", "measure", "harvest")
_NOT_MEANS = {*_PATHS, "start_abundance", "final_abundance", "mean_abundance", "crashed"}
_NOT_MEANS |= {"below_goal", "below_target", "first_amount", "first_harvest"}
_NOT_MEANS |= {"next_measure", "due_measure"}


def labelled(
    arrays: Mapping[str, Array],
    group: str,
    world: str,
    policies: Sequence[str],
    parts: Sequence[str] = (),
    years: Array | None = None,
) -> xr.Dataset:
    """Outcomes, from arrays that have the policy as their first axis."""
    variables = {}
    for name, values in arrays.items():
        dims: tuple[str, ...] = ("trajectory",)
        if name in _PATHS or name.startswith("path_"):
            dims = ("year", "quantile")
        elif name.startswith("part_"):
            dims = ("part", "trajectory")
        variables[name] = ("policy", *dims), values
    labels: dict[str, object] = {"group": group, "world": world}
    labels["policy"] = np.array(policies, dtype=object)
    if parts:
        labels["part"] = np.array(parts, dtype=object)
    if years is not None:
        labels["year"] = years
    if "abundance" in arrays:
        labels["quantile"] = np.round(QUANTILES, 6)
    return xr.Dataset(variables, labels)


def policies_of(outcomes: xr.Dataset) -> list[str]:
    return list(outcomes["policy"].values)


def parts_of(outcomes: xr.Dataset) -> list[str]:
    return list(outcomes["part"].values) if "part" in outcomes.coords else []


def years_of(outcomes: xr.Dataset) -> tuple[int, int]:
    """The first year, and the year that is reached."""
    years = outcomes["year"].values
    return int(years[0]), int(years[-1])


def yearly_means(outcomes: xr.Dataset) -> list[str]:
    """The variables that are means over the years. Each is a metric of the same name."""
    names = map(str, outcomes.data_vars)
    return [
        name for name in names if name not in _NOT_MEANS and not name.startswith(("part_", "path_"))
    ]


def join(projections: Sequence[xr.Dataset]) -> xr.Dataset:
    """One Dataset for all groups and worlds. It is NaN for whatever was not projected."""
    if not projections:
        return xr.Dataset()
    labels = {
        dim: list(dict.fromkeys(v for each in projections for v in np.ravel(each.coords[dim])))
        for dim in ("group", "world", "policy", "part", "year", "quantile")
        if all(dim in each.coords for each in projections)
    }
    if "year" in labels:
        labels["year"].sort()
    labels["trajectory"] = list(range(max(each.sizes["trajectory"] for each in projections)))
    joined = xr.Dataset(coords=labels)
    for each in projections:
        for name, values in each.expand_dims(["group", "world"]).data_vars.items():
            if name not in joined:
                joined[name] = values.dims, np.full([joined.sizes[d] for d in values.dims], np.nan)
            places = [joined.indexes[dim].get_indexer(values[dim].values) for dim in values.dims]
            joined[name].values[np.ix_(*places)] = values.values
    return joined
