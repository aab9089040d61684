"""Whether the priors, and not the data, give the answer."""

from collections.abc import Sequence

import numpy as np

from offtake.common.arrays import LOWER, Array
from offtake.projections.population import PriorSensitivity

_UNMOVED = 0.7
"""With this much of the prior's spread left, the data hold no more than the prior did."""
_WIDEST_SCALE = np.log(5)


def _spread(draws: Array, tail: float = 0.1) -> float:
    """Of the middle, by default: data that only trim a prior's tails have not replaced it."""
    low, high = np.nanquantile(draws, [tail, 1 - tail])
    return float(high - low)


def is_prior_driven(sensitivity: PriorSensitivity) -> bool:
    if sensitivity.assumed:
        return True
    before, after = _spread(sensitivity.prior), _spread(sensitivity.posterior)
    # Data can rule out a small population and leave the prior to rule out a large one.
    if sensitivity.subject == "scale" and _spread(sensitivity.posterior, LOWER) > _WIDEST_SCALE:
        return True
    return after > _UNMOVED * before > 0


def prior_driven(sensitivities: Sequence[PriorSensitivity], harvest: float) -> tuple[str, ...]:
    """The subjects that are, among those that this year's `harvest` rests on."""
    resting = [each for each in sensitivities if harvest >= each.matters_above]
    return tuple(dict.fromkeys(each.subject for each in resting if is_prior_driven(each)))
