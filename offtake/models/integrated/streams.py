"""The declared observations, each with its name, its place in the year and its classes."""

from dataclasses import dataclass

import numpy as np

from offtake.common.arrays import Array
from offtake.common.errors import InputError, Problems, refuse
from offtake.common.words import listed
from offtake.models.integrated.classes import NAME
from offtake.models.integrated.cycle import KILLING, Cycle, Stage
from offtake.models.integrated.settings import Observation, Settings


@dataclass(frozen=True, eq=False)
class Stream:
    given: Observation
    name: str
    position: int
    of: Array
    hunt: Stage | None = None
    """The harvest that a bag is from."""

    @property
    def kind(self) -> str:
        return self.given.kind

    @property
    def place(self) -> str:
        return f"[settings] observe, '{self.name}'"

    @property
    def variable(self) -> str:
        return f"{self.name}_observed"

    @property
    def is_of_numbers(self) -> bool:
        return self.kind in ("count", "bag") and not self.given.sampled

    @property
    def error(self) -> str:
        usual = "lognormal" if self.given.index else "negative_binomial"
        return self.given.error or ("beta_binomial" if self.given.is_of_shares else usual)

    @property
    def has_error(self) -> bool:
        """Whether it has a spread to estimate."""
        return self.kind in ("count", "composition", "bag") and self.error not in (
            "poisson",
            "binomial",
        )


def streams_of(settings: Settings, cycle: Cycle) -> list[Stream]:
    tables, problems = [each.table for each in settings.observe], Problems()
    names = [
        each.name
        or (
            each.table if tables.count(each.table) == 1 else each.column or f"{each.table}_{at + 1}"
        )
        for at, each in enumerate(settings.observe)
    ]
    refuse(
        f"[settings] observe: '{name}' cannot name an observation. Give it a name of its own, of "
        'letters, digits and _, with name = "...".'
        for name in dict.fromkeys(names)
        if names.count(name) > 1 or not NAME.fullmatch(name)
    )
    found = [
        problems.attempt(_stream, given, name, cycle)
        for given, name in zip(settings.observe, names, strict=True)
    ]
    refuse(problems.found)
    return found


def _stream(given: Observation, name: str, cycle: Cycle) -> Stream:
    place = f"[settings] observe, '{name}'"
    of, position = cycle.classes.select(given.of, f"{place}, of"), cycle.position(given, place)
    if given.kind == "sample":
        return Stream(given, name, position, of)
    hunt = _hunt(given, cycle, place) if given.kind == "bag" else None
    if given.kind == "fates":
        named = [cycle.named(s, place) for steps in given.causes.values() for s in steps]
        refuse(
            f"{place}: '{stage.name}' must be a step that survives or harvests, and under one "
            "cause alone. Correct causes."
            for stage in dict.fromkeys(named)
            if stage.do not in KILLING or named.count(stage) > 1
        )
        if not (given.before or given.after):
            position = min(stage.position for stage in named)
        # Classes that none of the causes can befall wear no collars.
        path = followed(cycle, position)[0]
        of = of & np.any([of & False, *(s.of[now] for s, now in path if s in named)], axis=0)
    position = hunt.position if hunt else position
    of = of & (hunt.of if hunt else cycle.present[position])
    if not of.any():
        what = f"'{hunt.name}' takes none" if hunt else "there are none at that time of year"
        raise InputError(f"{place}: of the classes that it names, {what}. Correct it.")
    return Stream(given, name, position, of, hunt)


def _hunt(given: Observation, cycle: Cycle, place: str) -> Stage:
    hunt = cycle.named(given.step, place) if given.step else cycle.hunt
    if hunt is None or hunt.do != "harvest" or not (hunt.step.rate or hunt.step.table):
        raise InputError(
            f"{place}: this bag has no harvest to come from. Add a step such as "
            '{ do = "harvest", rate = "hunting" }.'
        )
    if hunt.step.table and not given.sampled:
        raise InputError(
            f"{place}: the bag of '{hunt.name}' is known already. If this is a sample of its ages "
            "or sexes, add sampled = true."
        )
    return hunt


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


def check_followed(stream: Stream, cycle: Cycle, released: Array) -> None:
    """Collars and marks need one path through the year for each class."""
    path, _ = followed(cycle, stream.position)
    met = np.concatenate([now[released] for _, now in path] or [np.flatnonzero(released)])
    movers = [s.name for s in cycle.stages if s.do == "move" and s.of[met[met >= 0]].any()]
    if movers and not stream.given.rate:
        mend = (
            'Give their yearly survival with rate = "..."'
            if stream.kind == "marks"
            else "Use a sample"
        )
        raise InputError(f"{stream.place}: these animals may move in '{movers[0]}'. {mend}.")
    named = {step for steps in stream.given.causes.values() for step in steps}
    left = [s.name for s, now in path if s.name not in named and s.of[now[released]].any()]
    if stream.kind == "fates" and left:
        raise InputError(
            f"{stream.place}: these animals may also die in {listed(map(repr, left))}. Add that "
            "to one of the causes."
        )
