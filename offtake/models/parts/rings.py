"""Burnham's (1993) model of live and dead encounters, with the hidden states summed out.

After each release a bird is next recaptured, recovered dead, or never met again.
"""

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from offtake.fitting.builder import recur
from offtake.fitting.families import Tensor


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
