"""The ring-recovery model in PyMC.

A death's reported cause is a second multinomial, so causes leave that of the encounters unchanged.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from offtake.fitting.builder import Builder
from offtake.fitting.families import MULTINOMIAL, Tensor
from offtake.models.parts.histories import MOST_REPORTED
from offtake.models.parts.rings import log_chances
from offtake.models.ring_recovery.formulas import Design, designs, formulas
from offtake.models.ring_recovery.settings import Settings

_DIMS = ("group", "age", "year")


def build(builder: Builder, settings: Settings) -> None:
    data = builder.inputs
    shape = tuple(data.sizes[dim] for dim in ("group", "age_in_years", "year"))
    given = {"recapture": 0.5, "recovery": 0.5, "fidelity": 1.0} | formulas(settings, data)
    plans = designs(settings, data)
    rates = {
        name: pt.broadcast_to(_rate(builder, name, plans[name]) if name in plans else value, shape)
        for name, value in given.items()
    }
    recovery = rates["recovery"]
    if "band_recovery" in rates:
        # Brownie's f is (1 - S) r. No more can be reported than die.
        recovery = pt.minimum(rates["band_recovery"] / (1 - rates["survival"]), MOST_REPORTED)
    if data.attrs["has_causes"]:
        share = rates["hunting_share"] * builder.data("hunted")[:, None, None]
        shot, other = share * rates["hunting_recovery"], (1 - share) * recovery
        recovery = shot + other
        _observe_causes(builder, shot / recovery)
        kill = (share * (1 - rates["survival"]))[:, -1]
        pm.Deterministic("kill_rate", kill, dims=("group", "year"))
    chances = log_chances(
        data,
        rates["survival"],
        rates["fidelity"],
        rates["recapture"],
        recovery,
        builder.data("visited"),
        builder.data("searched"),
    )
    builder.observe("fates", MULTINOMIAL, builder.data("release_total"), chances)


def _rate(builder: Builder, name: str, plan: Design) -> Tensor:
    """Declare one rate, and give it by group, age in years and year."""
    model = builder.model

    def dim(kind: str, columns: list[str]) -> str:
        model.add_coord(f"{name}_{kind}", np.array(columns, dtype=object))
        return f"{name}_{kind}"

    base = builder.parameter(f"{name}_base", dim("level", list(plan.levels)))
    odds = plan.levels.to_numpy() @ pm.math.logit(base)
    if plan.effects.size:
        effects = builder.parameter(f"{name}_effect", dim("term", list(plan.effects)))
        odds += plan.effects.to_numpy() @ effects
    for over, columns in plan.random.items():
        scores = pm.Normal(f"{name}_{over}_score", dims=dim(over, list(columns)))
        odds += columns.to_numpy() @ (builder.parameter(f"{name}_{over}_sd") * scores)
    value, informed = pt.sigmoid(odds).reshape(plan.informed.shape), plan.informed
    dims = [dim("age", list(informed["age"].values)) if d == "age" else d for d in informed.dims]
    pm.Deterministic(name, value, dims=dims)
    full = value.reshape([informed.sizes.get(d, 1) for d in _DIMS])
    return full[:, plan.classes]


def _observe_causes(builder: Builder, hunted: Tensor) -> None:
    share = hunted[tuple(builder.inputs[f"death_{p}"].values for p in ("group", "age", "occasion"))]
    shot = share * builder.parameter("hunting_cause_given")
    other = (1 - share) * builder.parameter("other_cause_given")
    chances = pt.stack([shot + 1e-300, other, 1 - shot - other], axis=-1)
    builder.observe("causes", MULTINOMIAL, builder.data("death_total"), pt.log(chances))
