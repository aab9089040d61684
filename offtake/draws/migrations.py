"""Bringing a fit of an earlier format up to the present one, in memory. The file is not changed."""

import json
from typing import Any

import xarray as xr

from offtake.draws.log_prior import add_log_prior

FORMAT_VERSION = 3
_CAUTIONS_OF_2 = {
    "The prior on max_growth puts the harvest rate for MSY": ["jabba_growth", "grave"],
    "The index is taken to follow the animals that are vulnerable": ["unnamed_index", "grave"],
    "The reporting rate ": ["reporting_rate", "caution"],
}
"""By how their sentences start."""


def migrate(tree: xr.DataTree) -> None:
    if tree.attrs.get("offtake_format") == 1:
        _from_1(tree)
        add_log_prior(tree)
    if tree.attrs.get("offtake_format") == 2:
        _from_2(tree)


def _from_2(tree: xr.DataTree) -> None:
    """Format 2's notes had no codes."""
    codes = [
        next(
            (code for start, code in _CAUTIONS_OF_2.items() if note.startswith(start)),
            ["uncoded", "detail"],
        )
        for note in json.loads(tree.attrs["notes"])
    ]
    tree.attrs |= {"offtake_format": 3, "note_codes": json.dumps(codes)}


def _from_1(tree: xr.DataTree) -> None:
    """Format 1 wrote two defaults that have since changed as if the user had written them.

    Nothing tells the two apart, so both are read as the defaults, and `reset_keys` says so.
    """
    stated, reset = json.loads(tree.attrs["assessment"]), []
    projection = stated["projection"]
    if projection.get("max_p_decline") == 0.5:
        del projection["max_p_decline"]
        reset.append("max_p_decline")
    optimise = projection.get("optimise", {})
    if optimise.get("objective") == "balanced" and "harvest_unit" not in optimise:
        del optimise["objective"]
        reset.append("objective")
    for driver in (projection.get(name, {}) for name in ("sst", "prey")):
        # An AR(1) was fitted to the whole record, whatever this said.
        if driver.get("recent_years") == 10:
            del driver["recent_years"]
    if stated["model"] == "ring_recovery" and "recovery" not in stated["settings"]:
        # Its default had no groups or ages in it.
        stated["settings"]["recovery"] = (
            "trend" if tree["constant_data"].attrs["has_causes"] else "1"
        )
    if stated["model"] == "ring_recovery":
        stated["settings"] |= {"pool": False, "shot_only": False}
    if stated["model"] == "colony_network" and _has_unlinked_mortality(stated, tree):
        stated["priors"]["mortality_synchrony"] = 0.0
    tree.attrs |= {
        "offtake_format": 2,
        "assessment": json.dumps(stated, ensure_ascii=False),
        "reset_keys": " ".join(reset),
    }


def _has_unlinked_mortality(stated: dict[str, Any], tree: xr.DataTree) -> bool:
    """Format 1's colonies had good and bad years that were independent, unless they were shared."""
    settings = stated["settings"]
    several = tree["constant_data"].sizes["colony"] > 1
    return bool(settings["stage"] > 1 and not settings["shared_year_effects"] and several)
