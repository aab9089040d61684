"""What befalls a collared or marked animal in twelve months, in NumPy or in PyTensor.

States are shaped (positions and bags, classes, years, regions), and rates end in the last three.
"""

from typing import Any

import numpy as np

from offtake.common.arrays import Array
from offtake.common.errors import InputError
from offtake.models.integrated.declare.biology import TINY, Conditions, killed_share
from offtake.models.integrated.declare.cycle import KILLING, Cycle, Stage
from offtake.models.integrated.declare.declaration import Declaration
from offtake.models.integrated.observations.base import Observation, RateOf


def followed(cycle: Cycle, position: int) -> tuple[list[tuple[Stage, Array]], Array]:
    """An animal's class at each step that kills, by its class at `position`; and a year later.

    The class is -1 once it has died of age.
    """
    now, path = np.arange(cycle.classes.count), []
    for stage in cycle.from_position(position):
        if stage.do in KILLING and (stage.step.rate or stage.step.table):
            path.append((stage, now))
        elif stage.do == "age":
            older = np.where(stage.flow.any(axis=0), stage.flow.argmax(axis=0), -1)
            now = np.where(now < 0, -1, older[now])
    return path, now


def paths(cycle: Cycle, position: int) -> Array:
    """The class of an animal in each year from its release, until none changes: (classes, ages).

    It is -1 once the animal has died of age.
    """
    following = np.append(followed(cycle, position)[1], -1)
    found = [np.arange(cycle.classes.count)]
    while (following[found[-1]] != found[-1]).any():
        found.append(following[found[-1]])
    return np.stack(found, axis=1)


def refuse_moves(observation: Observation, released: Array, mend: str) -> None:
    """Collars and marks need one path through the year for each class."""
    cycle = observation.declared.cycle
    path, _ = followed(cycle, observation.position)
    met = np.concatenate([now[released] for _, now in path] or [np.flatnonzero(released)])
    movers = [s.name for s in cycle.stages if s.do == "move" and s.of[met[met >= 0]].any()]
    if movers:
        raise InputError(f"{observation.place}: these animals may move in '{movers[0]}'. {mend}.")


def twelve_months(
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
