"""What befalls a collared or marked animal in twelve months, in NumPy or in PyTensor.

States are shaped (positions and bags, classes, years, regions), and rates end in the last three.
"""

from collections.abc import Callable
from typing import Any

from offtake.common.arrays import Array
from offtake.models.integrated.biology import TINY, Conditions, killed_share
from offtake.models.integrated.declaration import Declaration
from offtake.models.integrated.streams import Stream, followed
from offtake.models.parts.histories import MOST_REPORTED

type RateOf = Callable[[str], Any]


def _twelve_months(
    declared: Declaration, position: int, states: Any, rate: RateOf, xp: Any
) -> tuple[dict[str, Any], Any, Any]:
    """By class at `position`: the chances of dying in each step, of a bag, and of living."""
    path = followed(declared.cycle, position)[0]
    alive, bagged, dying = xp.ones_like(states[0]), xp.zeros_like(states[0]), {}
    for stage, now in path:
        if stage.do == "survive":
            taken, killed = xp.zeros_like(alive), 1 - xp.minimum(rate(str(stage.step.rate)), 1)
        else:
            known = states[declared.bag_row(stage)] / (states[stage.position] + TINY)
            taken = rate(stage.step.rate) if stage.step.rate else known
            killed = killed_share(stage, taken, Conditions(rate), xp)
        if stage.position < position:
            taken, killed = (xp.concatenate([x[:, 1:], x[:, -1:]], axis=1) for x in (taken, killed))
        meets = (stage.of[now] & (now >= 0))[:, None, None]
        bagged = bagged + alive * xp.where(meets, taken[now], 0.0)
        dying[stage.name] = alive * xp.where(meets, killed[now], 0.0)
        alive = alive - dying[stage.name]
    return dying, bagged, alive


def fate_weights(
    declared: Declaration, stream: Stream, cells: Array, states: Any, rate: RateOf, xp: Any
) -> Any:
    """The animals of each cell that die of each cause, and then that survive."""
    dying, _, surviving = _twelve_months(declared, stream.position, states, rate, xp)
    causes = [sum(dying.get(step, 0) for step in steps) for steps in stream.given.causes.values()]
    numbers = states[stream.position] + TINY
    return xp.stack([xp.tensordot(cells * 1.0, x * numbers, 1) for x in (*causes, surviving)])


def marked_rates(
    declared: Declaration, stream: Stream, states: Any, rate: RateOf, xp: Any
) -> tuple[Any, Any]:
    """A marked animal's yearly survival, and the chance that its death is reported."""
    given = stream.given
    _, bagged, survival = _twelve_months(declared, stream.position, states, rate, xp)
    outlives = followed(declared.cycle, stream.position)[1] >= 0
    survival = xp.where(outlives[:, None, None], survival, 0.0)
    survival = xp.clip(rate(given.rate) if given.rate else survival, TINY, 1 - TINY)
    if not (given.reporting or given.band_recovery):
        return survival, rate(given.recovery or "0.5")
    # Brownie's f is (1 - S) r. No more can be reported than die.
    reported = (
        rate(given.band_recovery) if given.band_recovery else bagged * rate(str(given.reporting))
    )
    return survival, xp.clip(reported / (1 - survival), TINY, MOST_REPORTED)
