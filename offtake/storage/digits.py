"""A large fit keeps only the digits of its draws that mean something, so that its file packs."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from offtake.common.arrays import Array

_LARGE_FIT, _LARGE_VARIABLE = 4_000_000, 20_000
_FEWEST_BITS, _BITS_OF_AN_SD, _ALL_BITS = 12, 8, 52


def is_large(groups: Mapping[str, xr.Dataset]) -> bool:
    return sum(v.size for group in groups.values() for v in group.values()) > _LARGE_FIT


def shortened(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Done before any advice is drawn, so that the saved fit gives the very same advice."""
    if not is_large(groups):
        return dict(groups)
    found = {}
    for name, group in groups.items():
        short = {
            key: each.copy(data=rounded(each.values))
            for key, each in group.data_vars.items()
            if each.dims[:2] == ("chain", "draw") and each.dtype == float
            if each.size > _LARGE_VARIABLE
        }
        found[name] = group.assign(short)
    return found


def rounded(draws: Array) -> Array:
    """Each draw moves by at most 1 part in 8,000 of itself, and 1 in 500 of its series' sd.

    They are shaped (chains, draws, ...). Constants and whole numbers do not move at all.
    """
    with np.errstate(all="ignore"):
        needed = np.log2(np.abs(draws).max(axis=(0, 1)) / draws.std(axis=(0, 1))) + _BITS_OF_AN_SD
    bits = np.clip(np.nan_to_num(np.ceil(needed), nan=_ALL_BITS), _FEWEST_BITS, _ALL_BITS)
    spare = (_ALL_BITS - bits).astype(np.uint64)
    one, held = np.uint64(1), np.ascontiguousarray(draws).view(np.uint64)
    short = ((held + ((one << spare) >> one)) >> spare << spare).view(float)
    return np.where(np.isfinite(short) & (draws != np.trunc(draws)), short, draws)
