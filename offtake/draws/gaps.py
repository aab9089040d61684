"""Data streams as ArviZ needs them, and back.

ArviZ takes every cell for an observation, and some of its plots take only one dimension. So a
stream with gaps, or with more dimensions, is stored as a list of the cells that were seen,
and its other cells are set aside in a group of their own.
"""

import json

import numpy as np
import xarray as xr

from offtake.common.arrays import Array

_GROUPS = ("observed_data", "log_likelihood", "posterior_predictive", "prior_predictive")
_ASIDE = "gaps_in_"
_LARGEST_WHOLE = 2.0**53


def without_gaps(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    if "observed_data" not in groups:
        return groups
    seen = {str(name): _seen(str(name), groups) for name in groups["observed_data"].data_vars}
    replicates = groups.get("posterior_predictive", xr.Dataset())
    counts = {
        name for name in seen if name in replicates and _is_whole(replicates[name].fillna(0).values)
    }
    found = dict(groups)
    for group in (group for group in _GROUPS if group in groups):
        whole = groups[group]
        kept, aside = {}, xr.Dataset(coords=whole.coords)
        aside.attrs["order"] = json.dumps(list(whole.data_vars))
        for name, values in whole.data_vars.items():
            mask = seen.get(str(name))
            if mask is None or not mask.ndim or mask.sizes.items() - values.sizes.items():
                # A modeller's own tree may hold more than the streams.
                kept[name] = values
                continue
            if group != "log_likelihood":
                mask = _by_cell(mask, groups["observed_data"][name], replicates.get(name))
            if mask.ndim > 1 or not mask.all():
                aside[f"{name}_seen"] = mask.astype("int8").assign_attrs(
                    dims=json.dumps(values.dims)
                )
                aside[name] = _listed(values, ~mask, f"{name}_gap").reset_coords(drop=True)
                values = _listed(values, mask, f"{name}_obs")
                # Power scaling joins the streams' log-likelihoods, and fails on their labels.
                values = values.reset_coords(drop=True) if group == "log_likelihood" else values
            if name in counts and group != "log_likelihood" and _is_whole(values.values):
                # ArviZ knows a count by its type.
                values = values.astype(int).assign_attrs(held_as=str(values.dtype))
            if mask.any():
                kept[name] = values
        found[group] = xr.Dataset(kept, attrs=whole.attrs)
        if aside:
            found[_ASIDE + group] = aside
    return found


def _is_whole(values: Array) -> bool:
    return bool((np.abs(values) < _LARGEST_WHOLE).all() and (values == np.trunc(values)).all())


def _seen(name: str, groups: dict[str, xr.Dataset]) -> xr.DataArray:
    """By observation, which may be a vector. One with one possible outcome is left out."""
    seen = groups["observed_data"][name].notnull()
    if name in groups.get("log_likelihood", ()):
        scores = groups["log_likelihood"][name]
        if scores.ndim > 2 and set(scores.dims[2:]) <= set(seen.dims):
            seen = seen.all([dim for dim in seen.dims if dim not in scores.dims])
            seen &= (scores.fillna(0) != 0).any(("chain", "draw"))
    return seen.drop_attrs()


def _by_cell(
    seen: xr.DataArray, observed: xr.DataArray, replicates: xr.DataArray | None
) -> xr.DataArray:
    """Where an observation is a vector of counts, the cells that can hold any."""
    if seen.ndim == observed.ndim:
        return seen
    used = observed != 0 if replicates is None else (replicates != 0).any(("chain", "draw"))
    return (seen & (used | (observed != 0))).transpose(*observed.dims).drop_attrs()


def _listed(values: xr.DataArray, chosen: xr.DataArray, dim: str) -> xr.DataArray:
    places = zip(chosen.dims, np.nonzero(chosen.values), strict=True)
    listed = values.isel({own: xr.Variable(dim, at) for own, at in places})
    labels = {own: f"{values.name}_{own}" for own in chosen.dims if own in listed.coords}
    listed = listed.rename(labels).assign_coords({dim: np.arange(listed.sizes[dim])})
    return listed.transpose(*(each for each in ("chain", "draw") if each in values.dims), dim, ...)


def with_gaps(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The inverse of `without_gaps`."""
    found = {name: group for name, group in groups.items() if not name.startswith(_ASIDE)}
    for group in (group for group in _GROUPS if group in groups):
        kept = {name: _as_held(values) for name, values in groups[group].data_vars.items()}
        if (aside := groups.get(_ASIDE + group)) is not None:
            kept = {
                name: _on_its_grid(name, kept.get(name), aside) if name in aside else kept[name]
                for name in json.loads(aside.attrs["order"])
            }
        found[group] = xr.Dataset(kept, attrs=groups[group].attrs)
    return found


def _as_held(values: xr.DataArray) -> xr.DataArray:
    if "held_as" not in values.attrs:
        return values
    held = values.astype(values.attrs["held_as"])
    held.attrs = {key: value for key, value in values.attrs.items() if key != "held_as"}
    return held


def _on_its_grid(name: str, listed: xr.DataArray | None, aside: xr.Dataset) -> xr.DataArray:
    mask, gaps = aside[f"{name}_seen"], aside[name].transpose(f"{name}_gap", ...)
    seen = mask.values > 0
    values = np.empty((*seen.shape, *gaps.shape[1:]), gaps.dtype)
    values[~seen] = gaps.values
    if listed is not None:
        values[seen] = listed.transpose(f"{name}_obs", ...).values
    dims = (*mask.dims, *gaps.dims[1:])
    labels = {dim: aside[dim] for dim in dims if dim in aside.coords}
    grid = xr.DataArray(values, labels, dims, attrs=gaps.attrs)
    return grid.transpose(*json.loads(mask.attrs["dims"]))


def only_observed(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    return {
        name: each for name, each in without_gaps(groups).items() if not name.startswith(_ASIDE)
    }
