"""The settings that the birds themselves decide, and those that they leave with no effect."""

import re
from typing import Any

import xarray as xr

from offtake.errors import refuse
from offtake.models.ring_recovery.formulas import formulas
from offtake.models.ring_recovery.histories import is_young
from offtake.models.ring_recovery.settings import RATES, Settings
from offtake.tables import Table

_BY_GROUP = ("survival", "recapture", "recovery", "fidelity", "hunting_share")


def settled(settings: Settings, birds: Table) -> Settings:
    """Groups and ages that the data show go into each formula that the user has not written."""
    written, frame = settings.model_fields_set, birds.frame
    refuse(
        f"[settings] {key}: {birds.place} shows it to be {value}. Remove it."
        for key, value in birds.facts.items()
        if key in written and getattr(settings, key) not in (value, None)
    )
    found: dict[str, Any] = dict(birds.facts)
    young = frame["age_at_ringing"].map(is_young, na_action="ignore")
    young = young.fillna(frame["group"].isin(settings.ringed_as_young)).astype(bool)
    classes = settings.age_classes
    if young.any() and not written & {"age_classes", "survival"}:
        # Without adults to compare, the young's recovery cannot be told from their survival.
        rates = ["survival"] if young.all() or "recovery" in written else ["survival", "recovery"]
        classes = found["age_classes"] = dict.fromkeys(rates, (0, 1))

    groups = set(frame["group"].dropna())
    if len(groups) == 2 and len(groups & set(settings.ringed_as_young)) == 1 and classes:
        # The two groups are the ages, and the young grow up to share the adults' rates.
        groups = set()
    has_causes = frame["cause"].notna().any()
    for rate in RATES.keys() - written:
        own = groups - set(settings.unhunted) if rate == "hunting_share" else groups
        terms = ["group"] * (len(own) > 1 and rate in _BY_GROUP) + ["age"] * (rate in classes)
        if terms:
            usual = getattr(settings, rate) or ("trend" if has_causes else "1")
            found[rate] = " + ".join([*terms, usual]).removesuffix(" + 1")
    return Settings.model_construct(written, **dict(settings) | found)


def names_in(settings: Settings, data: xr.Dataset) -> set[str]:
    """Every name in the formulas of the rates that are estimated."""
    texts = (text for text in formulas(settings, data).values() if isinstance(text, str))
    return {name for text in texts for name in re.findall(r"\w+", text)}


def idle(settings: Settings, data: xr.Dataset) -> dict[str, str]:
    keys = {
        "no bird was recaptured": ("live", "recapture fidelity infer_visits unvisited"),
        "no bird was recovered dead": ("dead", "recovery fidelity"),
        "no recovery has a cause": (
            "causes",
            "hunting_share hunting_recovery unhunted hunting_causes other_causes",
        ),
    }
    found = {
        key: why
        for why, (kind, names) in keys.items()
        if not data.attrs[f"has_{kind}"]
        for key in names.split()
        # What was filled in for the groups is not the user's to answer for.
        if key in settings.model_fields_set
    }
    named = names_in(settings, data)
    if not settings.group_sets.keys() & named:
        found["group_sets"] = "no formula names a set"
    if "age" not in named:
        found |= dict.fromkeys(["age_classes", "ringed_as_young"], "no formula has age")
    return found
