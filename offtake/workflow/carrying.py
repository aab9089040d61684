"""Relationships carried forward from an earlier fit, where this year's data cannot hold them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from offtake.common.errors import InputError, suggest
from offtake.common.words import listed
from offtake.draws.fit import Fit, load, record
from offtake.models.base import FittedModel, Model
from offtake.models.protocols import CarriesForward
from offtake.spec.sections import Section


class Carried(Section):
    """A `[[carry_forward]]` section."""

    relationship: str
    fit: str
    group: str | None = None


def earlier_draws(
    wanted: Sequence[Carried], model: Model[Any, Any], name: str, data: xr.Dataset, folder: Path
) -> tuple[xr.Dataset, list[str]]:
    """The draws to project with, missing where this year's stand; and a note of each."""
    known = model.relationships if isinstance(model, CarriesForward) else {}
    found, notes = xr.Dataset(), []
    for each in wanted:
        place = f"[[carry_forward]] {each.relationship}"
        if each.relationship not in known:
            hint = suggest(each.relationship, known)
            raise InputError(f"{place}: the model has no such relationship. {hint}")
        earlier = load(folder / each.fit)
        if earlier.tree.attrs["model"] != name:
            raise InputError(f"{place}: {each.fit} is a fit of another model. Name one of {name}.")
        assert isinstance(model, FittedModel)
        unshared = set(record(earlier, "priors")) ^ set(model.priors(data))
        if lacking := unshared & set(known[each.relationship]):
            raise InputError(f"{place}: only one of the two fits has {listed(sorted(lacking))}.")
        draws = _select(
            earlier, [v for v in known[each.relationship] if v in earlier.draws], each, data
        )
        found = found.combine_first(draws) if found else draws
        notes.append(
            f"{f'{each.group}: ' if each.group else ''}The relationship '{each.relationship}' is "
            f"carried forward from {each.fit}, fitted on {earlier.tree.attrs['created'][:10]}. "
            "Projections use it in place of this year's estimate."
        )
    return found, notes


def _select(earlier: Fit, names: list[str], wanted: Carried, data: xr.Dataset) -> xr.Dataset:
    place, draws = f"[[carry_forward]] {wanted.relationship}", earlier.draws[names]
    dims = [dim for dim in draws.dims if dim in data.dims and dim != "year"]
    groups = [str(g) for g in data[dims[0]].values if g in draws[dims[0]]] if dims else []
    if wanted.group is not None and wanted.group not in groups:
        hint = suggest(wanted.group, groups)
        raise InputError(f"{place}: '{wanted.group}' is not a group of both fits. {hint}")
    if dims:
        groups = groups if wanted.group is None else [wanted.group]
        draws = draws.sel({dims[0]: groups})
    failed = {group for group, found in earlier.diagnostics.items() if not found.accepted}
    if earlier.draft or failed & {"", *groups}:
        raise InputError(f"{place}: {wanted.fit} is a draft, or was not accepted. Name another.")
    if (
        not names
        or not draws.sizes.get(dims[0] if dims else "draw")
        or draws.isnull().any().to_dataarray().any()
    ):
        raise InputError(f"{place}: {wanted.fit} did not estimate it. Name another fit or group.")
    flat = draws.stack(carried_draw=("chain", "draw"), create_index=False).drop_vars(
        ["chain", "draw"]
    )
    # Fits of unlike length are brought to one length, so that they can be joined.
    return flat.isel(carried_draw=np.arange(4000) * flat.sizes["carried_draw"] // 4000)


def with_carried(fit: Fit) -> Fit:
    """The fit as it is projected."""
    if "carried" not in fit.tree.children:
        return fit
    draws, carried = fit.draws, fit.tree["carried"].to_dataset()
    shape = draws.sizes["chain"], draws.sizes["draw"]
    order = np.arange(np.prod(shape)) * carried.sizes["carried_draw"] // np.prod(shape)
    spread = carried.isel(carried_draw=xr.DataArray(order.reshape(shape), dims=("chain", "draw")))
    for name in set(spread) & set(draws):
        earlier = spread[name].reindex_like(draws[name]).transpose(*draws[name].dims)
        draws[name] = draws[name].copy(data=earlier.fillna(draws[name]))
    tree = fit.tree.copy()
    tree["posterior"] = draws
    return Fit(tree)
