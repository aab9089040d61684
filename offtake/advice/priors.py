"""Whether the priors, and not the data, give the answer."""

from collections.abc import Sequence

import numpy as np

from offtake.common.arrays import LOWER, Array
from offtake.projections.population import Premise

_UNMOVED = 0.7
"""With this much of the prior's spread left, the data hold no more than the prior did."""
_WIDEST_SCALE = np.log(5)


def _spread(draws: Array, tail: float = 0.1) -> float:
    """Of the middle, by default: data that only trim a prior's tails have not replaced it."""
    low, high = np.nanquantile(draws, [tail, 1 - tail])
    return float(high - low)


def is_unfounded(premise: Premise) -> bool:
    if premise.assumed:
        return True
    before, after = _spread(premise.prior), _spread(premise.posterior)
    # Data can rule out a small population and leave the prior to rule out a large one.
    if premise.subject == "scale" and _spread(premise.posterior, LOWER) > _WIDEST_SCALE:
        return True
    return after > _UNMOVED * before > 0


def unfounded(premises: Sequence[Premise], harvest: float) -> tuple[str, ...]:
    """The subjects that are, among those that this year's `harvest` rests on."""
    resting = [each for each in premises if harvest >= each.matters_above]
    return tuple(dict.fromkeys(each.subject for each in resting if is_unfounded(each)))
