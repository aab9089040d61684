"""An item of `observe`: read into its own kind's keys, and written back for a saved fit."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, PlainSerializer, create_model

from offtake.models.integrated.declare.keys import Selection, check_keys
from offtake.models.integrated.observations import KINDS, kind_named
from offtake.spec.sections import Section

_FORMAT_2: Mapping[str, Any] = {
    **dict.fromkeys(["kind", "table", "name", "before", "after", "of", "column"]),
    **{"columns": {}, "error": None, "index": False, "detection": None, "step": None},
    **{"reporting": None, "sampled": False, "rate": None, "events": "events", "trials": "trials"},
    **{"causes": {}, "survived": "survived", "recapture": None, "recovery": None},
    **{"band_recovery": None, "unvisited": [], "first_year": None, "format": None},
}
"""Saved fits give these defaults to every kind, in this order, and fingerprints rest on them.

Add nothing here: a later key is written only for the kind that has it.
"""


class ObservationKeys(Section):
    """Those of every kind. A kind adds its own as fields, each with a default."""

    kind: str
    table: str
    name: str | None = None
    before: str | None = None
    after: str | None = None
    of: Selection | None = None

    needs: ClassVar[tuple[str, ...]] = ()
    """The keys that may not be left at their defaults."""
    timing: ClassVar[Literal["needed", "optional", "refused"]] = "needed"
    """Whether it takes `before` or `after`."""
    sees_living_animals: ClassVar[bool] = False
    """If so, chance is drawn at its moment of the year, so that the numbers are known then."""

    @staticmethod
    def kinds() -> "list[type[ObservationKeys]]":
        """The keys of each kind, for whatever lists every key of an assessment."""
        return [kind_named(kind).Keys for kind in KINDS]

    def faults(self) -> Iterator[str]:
        """What is wrong with these keys together. The first is told."""
        if self.before and self.after:
            yield "give before or after, not both."
        if self.timing == "needed" and not (self.before or self.after):
            yield 'say when in the year it is made, with before = "STEP" or after = "STEP".'

    def name_in_a_shared_table(self) -> str | None:
        """What it goes by when it has no name, and others read its table too."""
        return None


@cache
def _every_key(kinds: tuple[str, ...], own: str | None) -> type[Section]:
    """With the keys of all kinds, so that another kind's is told apart from a misspelt one."""
    fields: dict[str, Any] = {}
    for kind in kinds:
        for name, field in kind_named(kind).Keys.model_fields.items():
            if name not in fields or kind == own:
                fields[name] = field.annotation, field
    fields["kind"] = Literal[kinds], ...
    return create_model("Observation", __base__=Section, **fields)


def _read(given: Any) -> ObservationKeys:
    if isinstance(given, ObservationKeys):
        return given
    named = given.get("kind") if isinstance(given, Mapping) else None
    kind = next((each for each in KINDS if each == named), None)
    loose = _every_key(tuple(KINDS), kind).model_validate(given)
    assert kind is not None
    keys = kind_named(kind).Keys
    refused = {"before", "after"} if keys.timing == "refused" else set()
    allowed = set(keys.model_fields) - {"kind", "name", *refused}
    check_keys(loose, f"an observation of kind '{kind}'", {"table", *keys.needs}, allowed)
    found = keys.model_validate({k: v for k, v in given.items() if k in keys.model_fields})
    if fault := next(found.faults(), None):
        raise ValueError(fault)
    return found


def _written(keys: ObservationKeys) -> dict[str, Any]:
    found = {**_FORMAT_2, **keys.model_dump(mode="json", exclude_none=True)}
    return {key: value for key, value in found.items() if value is not None}


Observed = Annotated[ObservationKeys, BeforeValidator(_read), PlainSerializer(_written)]
