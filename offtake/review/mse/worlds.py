"""The worlds in which procedures are tried: whose operating model, and what goes wrong."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.errors import InputError, refuse, suggest
from offtake.draws.fit import Fit, load, record, tables_of
from offtake.models import model_of
from offtake.models.base import FittedModel
from offtake.models.protocols import HasOperatingModel, regions_of
from offtake.projections.dynamics import some_draws
from offtake.workflow.carrying import with_carried

FITTED = "fitted"
_KINDS = {
    "worsening": ("worsening", 1.0, 10.0),
    "biased_counts": ("bias", 1.25, 10.0),
    "unreported_harvest": ("reported", 0.75, 1.0),
}
"""What each sets, its usual size, and its largest."""
_MOST_DRAWS = 1000


@dataclass(frozen=True)
class Source:
    """A fit whose draws are operating models, and whose tables are the record so far."""

    model: FittedModel[Any, Any]
    draws: xr.Dataset
    data: xr.Dataset
    tables: dict[str, pd.DataFrame]
    created: str
    hashes: dict[str, str]

    def truth(self, group: str, run: int, seed: int) -> Fit:
        """With one draw. A run has the same one however many runs there are."""
        order = np.random.default_rng(seed).permutation(self.draws.sizes["draw"])
        parts = {
            "posterior": self.draws.isel(draw=[order[run % len(order)]]),
            "constant_data": self.data,
        }
        at = {"region": [group]} if "region" in self.data.dims else {}
        return Fit(xr.DataTree.from_dict({name: each.sel(at) for name, each in parts.items()}))


@dataclass(frozen=True)
class World:
    name: str
    source: Source
    worsening: float = 0.0
    """How far the usual year has fallen by the last, in sds of a year's conditions."""
    bias: float = 1.0
    """What new counts and indices are multiplied by."""
    reported: float = 1.0
    """The share of new harvests that is reported."""
    is_other: bool = False


def source_of(fit: Fit, groups: Sequence[str], place: str) -> Source:
    model, name = model_of(fit), fit.tree.attrs["model"]
    if not isinstance(model, FittedModel) or not isinstance(model, HasOperatingModel):
        raise InputError(
            f"{place}: the advice of '{name}' cannot be put on trial, as its monitoring cannot be "
            "simulated and refitted. That can be done for surplus_production, seasonal_ipm, "
            "stock_reduction and integrated."
        )
    if "edited" in fit.tree.attrs:
        raise InputError(f"{place}: a script changed this model, so it cannot be refitted alone.")
    if "unfinished" in fit.tree.attrs:
        raise InputError(f"{place}: it holds only its sample. Run the same fit again to finish it.")
    known = regions_of(model, fit.data) or [""]
    refuse(
        f"{place}: there is no group '{g}'. {suggest(g, known)}" for g in groups if g not in known
    )
    refuse(
        f"{place}: the fit{f' of {group}' * bool(group)} was not accepted, so it can stand neither "
        "for the truth nor for advice. Refit it, or name other groups."
        for group, found in fit.diagnostics.items()
        if not found.accepted and group in ("", *(groups or known))
    )
    draws = with_carried(fit).draws
    few = some_draws(draws, min(_MOST_DRAWS, draws.sizes["chain"] * draws.sizes["draw"]))
    created = fit.tree.attrs["created"]
    return Source(model, few, fit.data, tables_of(fit), created, record(fit, "data_hashes"))


def world_of(given: str | Path | Fit, at: int, own: Source, groups: Sequence[str]) -> World:
    """From 'worsening', 'biased_counts:2', a fit or its folder. `at` is its place in the list."""
    kind, _, size = given.partition(":") if isinstance(given, str) else ("", "", "")
    if given == FITTED:
        return World(FITTED, own)
    if kind in _KINDS:
        key, usual, most = _KINDS[kind]
        try:
            value = float(size or usual)
        except ValueError:
            value = math.nan
        if not 0 < value <= most:
            raise InputError(
                f"world '{given}': give a size above 0 and up to {most:g}, as in {kind}:{usual:g}."
            )
        return World(str(given), own, **{key: value})  # type: ignore[arg-type]
    if not isinstance(given, Fit) and not Path(given).exists():
        hint = suggest(str(given), [FITTED, *_KINDS])
        raise InputError(f"world '{given}': it is neither a kind of world nor a saved fit. {hint}")
    name = f"fit {at + 1}" if isinstance(given, Fit) else Path(given).resolve().name
    other = source_of(given if isinstance(given, Fit) else load(given), groups, f"world '{name}'")
    if type(other.model) is not type(own.model) or other.tables.keys() != own.tables.keys():
        raise InputError(
            f"world '{name}': its monitoring could not be read by this assessment. Name a fit of "
            "the same model and tables, with other settings, priors or numbers."
        )
    return World(f"truth:{name}", other, is_other=True)
