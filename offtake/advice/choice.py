"""The choice among policies that have been scored, and what it means to set this year."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import xarray as xr

from offtake.advice.decision import Breach
from offtake.projections.controls import AMOUNTS, QUOTA, control_in
from offtake.projections.policies import Policy, control_of, is_steadied

MARGIN = 0.05
"""How much better a policy must do to displace one that is favoured. Less is not worth changing
the way a population is managed for, and would make the advice flit between near ties."""


def opens_now(outcomes: xr.Dataset) -> dict[str, bool]:
    opens = np.median(outcomes["first_amount"].values, axis=1) > 0
    return dict(zip(outcomes["policy"].values, opens.tolist(), strict=True))


def choose(
    outcomes: xr.Dataset,
    scores: Mapping[str, float],
    eligible: Sequence[str],
    favoured: Collection[str],
    broken: Collection[str],
) -> str | None:
    """The best that is within the limits, or None if not even the baseline is.

    One that opens this year goes before one that opens later, and that before the baseline.
    """
    policies, now = list(outcomes["policy"].values), opens_now(outcomes)
    # A negative amount, such as more prey, is a scenario and no harvest.
    takes = (outcomes["p_closure"].values < 1) & (outcomes["first_amount"].values >= 0)
    ever = dict(zip(policies, takes.any(axis=1), strict=True))

    def standing(label: str) -> tuple[bool, float]:
        handicap = 0 if label in favoured else MARGIN * abs(scores[label])
        return now[label], scores[label] - handicap

    passing = [label for label in eligible if label not in broken and ever[label]]
    baseline = None if policies[0] in broken else policies[0]
    return max(passing, key=standing, default=baseline)


def next_breach(
    chosen: str, scores: Mapping[str, float], eligible: Sequence[str], broken: Mapping[str, Breach]
) -> Breach | None:
    """What keeps out the next better policy."""
    better = [label for label in eligible if label in broken and scores[label] > scores[chosen]]
    return broken[min(better, key=scores.__getitem__)] if better else None


def setting(policy: Policy, outcomes: xr.Dataset) -> tuple[str, float]:
    """The control and its amount this year, from the policy's own outcomes."""
    if own := getattr(policy, "setting", None):
        return own[0], control_in(own[0]).rounded(own[1], is_stated=False)
    control, amounts = AMOUNTS.get(control_of(policy)), outcomes["first_amount"].values
    if control is None:
        # A multiple of the usual harvest, or a cut in it, comes to the bag that it gives.
        return QUOTA.column, QUOTA.rounded(float(outcomes["first_harvest"].mean()), is_stated=False)
    amount = float(np.quantile(amounts, 0.5, method="lower"))
    is_stated = not (np.ptp(amounts) or is_steadied(policy))
    return control.column, control.rounded(amount, is_stated)
