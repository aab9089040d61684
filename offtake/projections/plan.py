"""The `[management]` section: an agency's own target, limit, cap and calendar."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from offtake.common.words import spans
from offtake.spec.sections import NonNegative, Positive, Section

ABUNDANCE = "abundance"
_BY_GROUP = ("target", "closed_below", "max_harvest", "approach")
_MOST_OPTIONS, _FURTHEST_AHEAD = 20, 5


def _form(given: Any) -> str:
    if isinstance(given, dict):
        return "<by group>"
    return "<band>" if isinstance(given, list | tuple) else "<number>"


def _in_order(band: tuple[float, ...]) -> tuple[float, ...]:
    if len(band) != 2 or band[0] >= band[1]:
        raise ValueError("a band is two numbers, the lower first, as in [55000, 65000].")
    return band


def _told_apart(*forms: str) -> Discriminator:
    message = f"Input should be {' or '.join(forms)}"
    return Discriminator(_form, custom_error_type="form", custom_error_message=message)


_Number = Annotated[NonNegative, Tag("<number>")]
_Band = Annotated[tuple[NonNegative, ...], AfterValidator(_in_order), Tag("<band>")]
Level = Annotated[_Number | _Band, _told_apart("a number", "a band")]
Target = Annotated[
    _Number | _Band | Annotated[dict[str, Level], Tag("<by group>")], Discriminator(_form)
]
ByGroup = Annotated[
    _Number | Annotated[dict[str, NonNegative], Tag("<by group>")],
    _told_apart("a number", "one for each group"),
]
_Side = Literal["from_below", "from_above"]
Approach = Annotated[
    Annotated[_Side, Tag("<number>")] | Annotated[dict[str, _Side], Tag("<by group>")],
    _told_apart('"from_below"', '"from_above"', "one for each group"),
]
Year = Annotated[int, Field(ge=1, le=9999)]


class Plan(Section):
    target: Target | None = None
    total_target: Level | None = None
    """For all regions together. It is reported, and not steered to."""
    closed_below: ByGroup | None = None
    measured_in: str = ABUNDANCE
    by: Year | None = None
    chance: Annotated[Positive, Field(lt=1)] = 0.5
    approach: Approach | None = None
    max_harvest: ByGroup | None = None
    decide: Year | None = None
    already_set: dict[Year, ByGroup] = {}
    """The seasons before `decide`, as days where a season is set, and else as a harvest."""
    options: Annotated[tuple[NonNegative, ...], Field(max_length=_MOST_OPTIONS)] = ()
    """Further amounts for the table of options."""

    @model_validator(mode="after")
    def _hangs_together(self) -> Self:
        if fault := next(self._faults(), None):
            raise ValueError(fault)
        return self

    def _faults(self) -> Iterator[str]:
        needs = sorted({"by", "chance", "approach"} & set(self.model_dump(exclude_defaults=True)))
        if needs and self.target is None:
            yield f"{' and '.join(needs)} can only go with a target. Add one."
        if self.already_set and (self.decide or 0) <= max(self.already_set):
            yield "already_set is for seasons before the one to set. Give a later year as decide."
        for group in {"", *(name for _, name in self.groups())}:
            own = self.for_group(group)
            if own.band and isinstance(floor := own.closed_below, float) and floor > own.band[1]:
                place = f" for '{group}'" * bool(group)
                yield f"closed_below is above the target{place}. Check their order and units."

    def groups(self) -> Iterator[tuple[str, str]]:
        """Each key that is given by group, with each name that it has."""
        given = [(key, getattr(self, key)) for key in _BY_GROUP]
        for key, value in (*given, *(("already_set", v) for v in self.already_set.values())):
            yield from ((key, name) for name in (value if isinstance(value, dict) else ()))

    def for_group(self, name: str) -> Self:
        def own(value: Any) -> Any:
            return value.get(name) if isinstance(value, dict) else value

        changed = {k: own(getattr(self, k)) for k in _BY_GROUP}
        seasons = {year: own(value) for year, value in self.already_set.items()}
        changed["already_set"] = {year: n for year, n in seasons.items() if n is not None}
        return self.model_copy(update=changed)

    def misdated(self, first_season: int) -> str | None:
        """What is wrong with its calendar, where this is the first season that can be set."""
        if past := [year for year in self.already_set if year < first_season]:
            return (
                f"[management] already_set: the record is past {spans(past)}, and the first season "
                f"with no harvest on record is {first_season}. Remove that."
            )
        if self.decide is None or 0 <= self.decide - first_season <= _FURTHEST_AHEAD:
            return None
        return (
            f"[management] decide is {self.decide}, and the first season with no harvest on record "
            f"is {first_season}. Give that year or one of the {_FURTHEST_AHEAD} after it, or "
            "remove the key."
        )

    @property
    def cap(self) -> float | None:
        """One group's."""
        return None if isinstance(self.max_harvest, dict) else self.max_harvest

    @property
    def band(self) -> tuple[float, float] | None:
        """One group's target, as its two ends."""
        return None if isinstance(self.target, dict) else ends(self.target)


def ends(level: float | tuple[float, ...] | None) -> tuple[float, float] | None:
    if isinstance(level, tuple):
        return level[0], level[1]
    return None if level is None else (level, level)
