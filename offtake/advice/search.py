"""The search along one control, for the best amount that the limits allow.

It looks on random numbers of its own. The winner must then pass on fresh ones, or step down until
it does, so luck in the search cannot carry it over a limit. The amounts and both sets of numbers
are fixed, so a stricter limit can only move the answer down.
"""

from collections.abc import Callable
from dataclasses import dataclass

from offtake.advice.decision import Breach
from offtake.advice.evaluator import Evaluator, Mark
from offtake.projections.policies import Policy

_COARSE = 5
"""About how many amounts are tried at first."""

type Rung = Callable[[int], Policy]
"""The policy at each place on a ladder, from the lightest harvest to the heaviest."""


@dataclass(frozen=True)
class Found:
    policy: Policy | None
    """None if no amount passes."""
    place: int
    binding: Breach | None
    """What the next amount up would break. None if it would only give less."""
    at_top: bool = False


def search(rung: Rung, count: int, looking: Evaluator, scoring: Evaluator) -> Found:
    """A coarse grid, and then ever smaller steps to either side of the best so far."""
    marks: dict[int, Mark] = {}

    def best_of(*places: int) -> int:
        if new := [at for at in dict.fromkeys(places) if 0 <= at < count and at not in marks]:
            marks.update(zip(new, looking.judge([rung(at) for at in new]), strict=True))
        # A tie goes to the heavier: under a cap on change, all light amounts take the same.
        passing = [at for at, mark in marks.items() if mark.breach is None]
        return max(passing, key=lambda at: (marks[at].score, at), default=0)

    step = 2 ** max(0, (count // _COARSE).bit_length())
    best = best_of(*range(0, count, step), count - 1)
    while step > 1:
        step //= 2
        best = best_of(best - step, best + step)
    # Once more, in case the last step moved it.
    best = best_of(best + 1)
    above = marks.get(best + 1)
    return _confirmed(rung, best, above.breach if above else None, best == count - 1, scoring)


def heaviest(rung: Rung, count: int, looking: Evaluator, scoring: Evaluator) -> Found:
    """For a ladder whose top is known to be the best, but for the limits."""
    place, binding = _step_down(rung, count - 1, looking)
    return _confirmed(rung, max(place, 0), binding, place == count - 1, scoring)


def _confirmed(
    rung: Rung, best: int, binding: Breach | None, at_top: bool, scoring: Evaluator
) -> Found:
    place, breach = _step_down(rung, best, scoring)
    policy = rung(place) if place >= 0 else None
    return Found(policy, place, breach or binding, at_top and place == best)


def _step_down(rung: Rung, start: int, evaluator: Evaluator) -> tuple[int, Breach | None]:
    """The highest place up to `start` that passes, or -1; and what the one above it breaks."""
    passes, fails, breach, stride = -1, start + 1, None, 1
    while fails - passes > 1:
        # Growing strides until one passes, since the answer is usually near; then halving.
        at = max(fails - stride, 0) if passes < 0 else (passes + fails) // 2
        [mark] = evaluator.judge([rung(at)])
        if mark.breach:
            fails, breach, stride = at, mark.breach, 2 * stride
        else:
            passes = at
    return passes, breach
