"""Burnham's (1993) model of live and dead encounters, with the hidden states summed out.

After each release a bird is next recaptured, recovered dead, or never met again. A death's
reported cause is a second multinomial, so causes leave the first unchanged.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from offtake.fitting.builder import Builder, recur
from offtake.fitting.families import MULTINOMIAL, Tensor
from offtake.models.ring_recovery.formulas import Design, designs, formulas
from offtake.models.ring_recovery.settings import Settings

_DIMS = ("group", "age", "year")
_MOST_REPORTED = 0.999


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
        recovery = pt.minimum(rates["band_recovery"] / (1 - rates["survival"]), _MOST_REPORTED)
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


def _from_each_year(values: Tensor) -> Tensor:
    return pt.cumsum(values[:, ::-1], axis=1)[:, ::-1]


def log_chances(
    data: xr.Dataset,
    survival: Tensor,
    fidelity: Tensor,
    recapture: Tensor,
    recovery: Tensor,
    visited: Tensor,
    searched: Tensor,
) -> Tensor:
    """Of each outcome of each release. Rates are shaped (groups, ages, years)."""
    years, oldest = np.arange(data.sizes["year"]), data.sizes["age_in_years"] - 1
    group, age, release = (data[f"release_{p}"].values for p in ("group", "age", "occasion"))
    # Birds of one group and year of birth meet the same rates, as do all of its adults.
    births = np.where(age < oldest, release - age, -oldest)
    lines, line = np.unique(np.stack([group, births], axis=1), axis=0, return_inverse=True)
    cells = lines[:, :1], np.clip(years - lines[:, 1:], 0, oldest), years
    s, f, p, r = (rate[cells] for rate in (survival, fidelity, recapture, recovery))
    visited = visited[lines[:, 0]]
    caught = pt.zeros_like(p)[:, :-1].set((p * visited)[:, 1:])
    missed, lost = f * (1 - caught), (1 - s) * (1 - r * searched)

    def earlier(
        after: Tensor, s: Tensor, f: Tensor, missed: Tensor, caught: Tensor, lost: Tensor
    ) -> Tensor:
        # The chances from here on: of a bird that never dies being missed always, or not; and
        # of an emigrant, or a resident, never being met again.
        always, sometime, emigrant, resident = (after[row] for row in range(4))
        never = lost + s * ((1 - f) * emigrant + missed * resident)
        return pt.stack(
            [1 - f + missed * always, f * caught + missed * sometime, lost + s * emigrant, never]
        )

    end = pt.as_tensor(np.tile([[1.0], [0], [1], [1]], len(lines)))
    chances = recur(earlier, end, *(x.T[::-1] for x in (s, f, missed, caught, lost)))[:0:-1]
    always, sometime, never = (chances[:, row].T for row in (0, 1, 3))
    living, hiding = _from_each_year(pt.log(s)), _from_each_year(pt.log(missed))

    def at_release(values: Tensor) -> Tensor:
        return values[line, release][:, None]

    arriving = pt.log(f[:, :-1] * p[:, 1:]) - living[:, 1:] - hiding[:, :-1]
    alive = at_release(living + hiding) + pt.zeros_like(p)[:, 1:].set(arriving)[line]
    unseen = at_release(always) + at_release(pt.exp(hiding)) * (sometime * pt.exp(-hiding))[line]
    dead = at_release(living) + (pt.log((1 - s) * r) - living)[line] + pt.log(unseen)
    outcomes = [
        pt.where((years > release[:, None]) * visited[line], alive, -np.inf),
        pt.where((years >= release[:, None]) * searched, dead, -np.inf),
        pt.log(at_release(never)),
    ]
    return pt.concatenate(outcomes, axis=1)
