"""The declaration, as the assessment file gives it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from offtake.spec.distributions import Distribution
from offtake.spec.rates import Stated
from offtake.spec.sections import Section


def _as_text(given: Any) -> Any:
    return str(given) if isinstance(given, int) and not isinstance(given, bool) else given


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str | int) else given


def _as_product(given: Any) -> Any:
    return repr(given) if isinstance(given, int | float) and not isinstance(given, bool) else given


def _rate_form(given: Any) -> str:
    if isinstance(given, Linked) or (isinstance(given, Mapping) and "formula" in given):
        return "<linked>"
    if isinstance(given, Mapping | Distribution):
        return "<distribution>"
    return "<text>" if isinstance(given, str) else "<number>"


Word = Annotated[str, BeforeValidator(_as_text)]
Words = Annotated[tuple[Word, ...], BeforeValidator(_as_list)]
Selection = Annotated[
    Annotated[dict[str, Words], Tag("<by factor>")] | Annotated[Words, Tag("<by name>")],
    Discriminator(lambda given: "<by factor>" if isinstance(given, Mapping) else "<by name>"),
]
"""Some of the classes: { age = "yearling+", sex = "female" }, or "yearling+ female"."""
Expression = Annotated[str, BeforeValidator(_as_product)]
"""A number, a rate's name, or a product of their powers."""


class Linked(Section):
    formula: str
    link: Literal["logit", "log"]


Declared = Annotated[
    Annotated[float, Tag("<number>")]
    | Annotated[str, Tag("<text>")]
    | Annotated[Distribution, Tag("<distribution>")]
    | Annotated[Linked, Tag("<linked>")],
    Discriminator(_rate_form),
]
type _Keys = tuple[set[str], set[str]]
"""Those that are needed, and those that are allowed too."""


def _check_keys(section: Section, what: str, keys: _Keys) -> None:
    given, (needed, allowed) = set(section.model_dump(exclude_defaults=True)), keys
    if lacking := needed - given:
        raise ValueError(f"{what} needs {' and '.join(sorted(lacking))}. Add that.")
    if spare := given - needed - allowed - {"do", "kind", "name"}:
        raise ValueError(
            f"{what} takes no {' or '.join(sorted(spare))}. "
            f"It takes: {', '.join(sorted(needed | allowed))}."
        )


_HUNT = {"of", "crippling_loss", "advised"}
_STEP_KEYS: dict[str, _Keys] = {
    "survive": ({"rate"}, {"of"}),
    "harvest": (set(), {"rate", "table", *_HUNT}),
    "breed": ({"rate"}, {"of", "into", "inherit"}),
    "age": (set(), {"of", "factor", "oldest"}),
    "move": ({"rate", "into"}, {"of"}),
    "arrive": ({"rate", "into"}, {"of"}),
}
_KNOWN_BAG: _Keys = ({"table"}, {"columns", "reporting", "vulnerability", *_HUNT})


class Step(Section):
    do: Literal["survive", "harvest", "breed", "age", "move", "arrive"]
    name: str | None = None
    of: Selection | None = None
    into: Selection | None = None
    rate: Expression | None = None
    table: str | None = None
    columns: dict[str, Selection] = {}
    crippling_loss: Expression | None = None
    """The share of the animals killed that are not retrieved."""
    reporting: Expression | None = None
    """The share of the bag that the table holds."""
    vulnerability: Expression | None = None
    """How a bag of several classes falls among them, for each animal."""
    advised: bool = False
    inherit: Words = ()
    """The factors, such as a site, in which young are like their parents."""
    factor: str | None = None
    oldest: Literal["stays", "dies"] = "stays"

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.do == "harvest" and self.table:
            _check_keys(self, "a harvest of known numbers", _KNOWN_BAG)
        else:
            _check_keys(self, f"a step that does '{self.do}'", _STEP_KEYS[self.do])
        return self


_WHEN, _CELLS = {"before", "after"}, {"of", "column", "columns", "error"}
_MARKS = {"recapture", "recovery", "reporting", "band_recovery", "first_year", "format"}
_OBSERVATION_KEYS: dict[str, _Keys] = {
    "count": ({"table"}, {*_WHEN, *_CELLS, "index", "detection"}),
    "composition": ({"table"}, {*_WHEN, *_CELLS}),
    "bag": ({"table"}, {*_CELLS, "step", "reporting", "sampled"}),
    "sample": ({"table", "rate"}, {"of", "events", "trials"}),
    "fates": ({"table", "causes"}, {*_WHEN, "of", "survived"}),
    "marks": ({"table"}, {*_WHEN, *_MARKS, "of", "rate", "unvisited"}),
}


class Observation(Section):
    kind: Literal["count", "composition", "bag", "sample", "fates", "marks"]
    table: str
    name: str | None = None
    before: str | None = None
    after: str | None = None
    of: Selection | None = None
    column: str | None = None
    columns: dict[str, Selection] = {}
    error: Literal["negative_binomial", "lognormal", "normal", "poisson", "binomial"] | None = None
    index: bool = False
    detection: Expression | None = None
    step: str | None = None
    reporting: Expression | None = None
    sampled: bool = False
    """Whether a bag's table holds a sample of it, which shows only its make-up."""
    rate: Expression | None = None
    events: str = "events"
    trials: str = "trials"
    causes: dict[str, Words] = {}
    """For each column of deaths, the steps in which they happen."""
    survived: str = "survived"
    recapture: Expression | None = None
    recovery: Expression | None = None
    band_recovery: Expression | None = None
    unvisited: tuple[int, ...] = ()
    first_year: int | None = None
    format: Literal["live", "live_dead", "yearly"] | None = None

    @property
    def is_of_shares(self) -> bool:
        return self.kind == "composition" or self.sampled

    @property
    def seen_share(self) -> str | None:
        return self.detection or self.reporting

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        _check_keys(self, f"an observation of kind '{self.kind}'", _OBSERVATION_KEYS[self.kind])
        dead = [key for key in (self.recovery, self.reporting, self.band_recovery) if key]
        needs_time = self.kind in ("count", "composition", "marks")
        faults = {
            "give before or after, not both.": self.before and self.after,
            'say when in the year it is made, with before = "STEP" or after = "STEP".': (
                needs_time and not (self.before or self.after)
            ),
            "give column or columns, not both.": self.column and self.columns,
            "marks need recapture, or one of recovery, reporting and band_recovery. Add one.": (
                self.kind == "marks" and not (dead or self.recapture)
            ),
            "give only one of recovery, reporting and band_recovery.": len(dead) > 1,
            'shares take no error but "binomial". Remove it.': (
                self.is_of_shares and self.error not in (None, "binomial")
            ),
            'error = "binomial" needs detection, and no index.': (
                self.kind == "count"
                and self.error == "binomial"
                and (self.index or not self.detection)
            ),
        }
        for fault, present in faults.items():
            if present:
                raise ValueError(fault)
        return self


class Settings(Section):
    classes: dict[str, Annotated[Words, Field(min_length=1)]] = {}
    sets: dict[str, Selection] = {}
    steps: Annotated[tuple[Step, ...], Field(min_length=1, max_length=40)]
    observe: Annotated[tuple[Observation, ...], Field(min_length=1, max_length=40)]
    rates: dict[str, Declared] = {}
    initial: dict[str, Stated] = {}
    """The numbers of each class as the first year opens."""
    first_year: int | None = None
