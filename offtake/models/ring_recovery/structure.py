"""The settings that the birds themselves decide, and those that they leave with no effect."""

import re
from typing import Any

import xarray as xr

from offtake.common.errors import InputError, refuse
from offtake.models.parts.histories import is_young
from offtake.models.ring_recovery.formulas import designs, formulas, usual_formula
from offtake.models.ring_recovery.settings import RATES, Settings
from offtake.tables import Table
from offtake.tables.values import key

_BY_GROUP = ("survival", "recapture", "recovery", "fidelity", "hunting_share", "band_recovery")
SHOT_ONLY = "every recovery is of a shot bird, so band_recovery and a reporting rate stand for it"


def settled(settings: Settings, birds: Table, has_reporting: bool) -> Settings:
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
    classes, shot = settings.age_classes, _is_shot_only(settings, birds, has_reporting)
    if shot:
        found["shot_only"] = True
    if young.any() and not written & {"age_classes", "survival"}:
        # Without adults to compare, the young's recovery cannot be told from their survival.
        rates = ["survival"] if young.all() or "recovery" in written else ["survival", "recovery"]
        if shot:
            rates = ["survival"] if young.all() else ["survival", "band_recovery"]
        classes = found["age_classes"] = dict.fromkeys(rates, (0, 1))

    groups = set(frame["group"].dropna())
    if len(groups) == 2 and len(groups & set(settings.ringed_as_young)) == 1 and classes:
        # The two groups are the ages, and the young grow up to share the adults' rates.
        groups = set()
    has_causes = frame["cause"].notna().any()
    for rate in RATES.keys() - written - {"recovery" if shot else "band_recovery"}:
        own = groups - set(settings.unhunted) if rate == "hunting_share" else groups
        terms = ["group"] * (len(own) > 1 and rate in _BY_GROUP) + ["age"] * (rate in classes)
        if terms:
            usual = getattr(settings, rate) or usual_formula(rate, has_causes)
            found[rate] = " + ".join([*terms, usual]).removesuffix(" + 1")
    return Settings.model_construct(written, **dict(settings) | found)


def _is_shot_only(settings: Settings, birds: Table, has_reporting: bool) -> bool:
    causes = set(birds.frame["cause"].dropna().map(key))
    other = bool(causes & set(map(key, settings.other_causes)))
    if other and (settings.shot_only or has_reporting or settings.reporting_rate):
        raise InputError(
            f"{birds.place}: some birds were not shot, and shot_only and reporting rates are for "
            "birds that all were. Count the others as never recovered, or give the reporting rate "
            "as the prior hunting_recovery_base."
        )
    if settings.shot_only is not None:
        return settings.shot_only
    shot = bool(causes & set(map(key, settings.hunting_causes))) and not other
    return shot or has_reporting or settings.reporting_rate is not None


def names_in(settings: Settings, data: xr.Dataset) -> set[str]:
    """Every name in the formulas of the rates that are estimated."""
    texts = (text for text in formulas(settings, data).values() if isinstance(text, str))
    return {name for text in texts for name in re.findall(r"\w+", text)}


def unused_settings(settings: Settings, data: xr.Dataset) -> dict[str, str]:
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
    if data.attrs.get("shot_only"):
        names = {"recovery", "hunting_share", "hunting_recovery", "unhunted"}
        found |= dict.fromkeys(names & settings.model_fields_set, SHOT_ONLY)
        found = {name: why for name, why in found.items() if not name.endswith("_causes")}
        if "reporting_rate" in data:
            found["reporting_rate"] = "[data.reporting] gives it"
        elif settings.reporting_rate is None:
            found["crippling_loss"] = "there is no reporting rate"
    else:
        why = "the recoveries are not all of shot birds"
        found |= dict.fromkeys(["band_recovery", "reporting_rate", "crippling_loss"], why)
    if not any(
        plan.pooled for plan in designs(settings.model_copy(update={"pool": True}), data).values()
    ):
        found["pool"] = "no formula has group * time"
    named = names_in(settings, data)
    if not settings.group_sets.keys() & named:
        found["group_sets"] = "no formula names a set"
    if "age" not in named:
        found |= dict.fromkeys(["age_classes", "ringed_as_young"], "no formula has age")
    return found
