"""Where a step sends animals, or their young: a share for each class (to, from)."""

from collections.abc import Mapping

import numpy as np

from offtake.common.arrays import Array
from offtake.common.errors import InputError, refuse, suggest
from offtake.models.integrated.declare.classes import Classes
from offtake.models.integrated.declare.settings import Step


def ageing(classes: Classes, step: Step, of: Array, place: str) -> Array:
    factor = step.factor or "age"
    if factor not in classes.factors:
        raise InputError(
            f"{place}: classes has no factor '{factor}'. Name the one that holds the ages, "
            'with factor = "...".'
        )
    levels = classes.factors[factor]
    older = dict(zip(levels, [*levels[1:], levels[-1]], strict=True))
    here = np.arange(classes.count)
    to = np.where(of, classes.shifted({factor: classes.frame[factor].map(older)}), here)
    flow = np.zeros((classes.count, classes.count))
    flow[to, here] = ~(of & (to == here) & (step.oldest == "dies"))
    return flow


def moving(classes: Classes, step: Step, place: str) -> Array:
    """Movers keep whatever `into` does not name."""
    into = classes.select(step.into, f"{place}, into")
    changed = [
        name
        for name in classes.factors
        if classes.frame[name][into].nunique() < len(classes.factors[name])
    ]
    if isinstance(step.into, Mapping):
        changed = list(step.into)
    flow = (
        _alike(classes, [name for name in classes.factors if name not in changed]) & into[:, None]
    )
    return np.asarray(flow / np.maximum(flow.sum(axis=0), 1))


def births(classes: Classes, step: Step, place: str) -> Array:
    into = classes.select(step.into, f"{place}, into")
    if step.into is None and set(classes.factors) - {"sex"} and "age" not in classes.factors:
        raise InputError(f"{place}: no factor is named age. Say what the young are, with into.")
    if step.into is None and "age" in classes.factors:
        into = np.asarray(classes.frame["age"] == classes.factors["age"][0])
    refuse(
        f"{place}, inherit: classes has no factor '{name}'. {suggest(name, classes.factors)}"
        for name in step.inherit
        if name not in classes.factors
    )
    flow = _alike(classes, list(step.inherit)) & into[:, None]
    return np.asarray(flow / np.maximum(flow.sum(axis=0), 1))


def _alike(classes: Classes, factors: list[str]) -> Array:
    levels = classes.frame[factors].to_numpy()
    return np.asarray((levels[:, None] == levels).all(axis=-1))
