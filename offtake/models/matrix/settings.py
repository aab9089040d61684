"""A life cycle as an assessment file declares it."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from offtake.assessments.rates import Rate
from offtake.assessments.sections import Fraction, NonNegative, Section
from offtake.common.arrays import Array
from offtake.common.words import exact_percent
from offtake.errors import suggest
from offtake.projections.matrices import Flow, LifeCycle, rate_name
from offtake.projections.policies import Status, Steady
from offtake.projections.settings import FITTED_KEYS, ProjectionSettings

Stage = Annotated[str, BeforeValidator(lambda given: str(given) if type(given) is int else given)]


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


class Link(Section):
    stage: Stage
    to: Stage
    rate: Annotated[tuple[NonNegative | str, ...], BeforeValidator(_listed), Field(min_length=1)]
    """Multiplied together."""

    def names(self) -> set[str]:
        return {rate_name(factor) for factor in self.rate if isinstance(factor, str)}


class Yearly(Section):
    """How a rate varies between years, about its value in each trajectory."""

    distribution: Literal["beta", "gamma", "lognormal"]
    sd: Rate


class Scenario(Section):
    name: str
    rates: dict[str, Rate] = {}
    yearly: dict[str, Yearly] = {}


class Settings(Section):
    year: int
    stages: Annotated[tuple[Stage, ...], Field(min_length=1, max_length=100)]
    census: Literal["pre_breeding", "post_breeding"] = "pre_breeding"
    hunt: Literal["after_breeding", "before_breeding"] | None = None
    """By default it is after breeding."""
    survival: Annotated[tuple[Link, ...], Field(min_length=1)]
    births: Annotated[tuple[Link, ...], Field(min_length=1)]
    abundance: tuple[Rate, ...]
    bag_shares: tuple[Fraction, ...] | None = None
    vulnerability: tuple[NonNegative, ...] | None = None
    rates: dict[str, Rate] = {}
    yearly: dict[str, Yearly] = {}
    demographic_noise: bool = False
    scenario: Annotated[tuple[Scenario, ...], Field(max_length=20)] = ()

    def scenarios(self) -> tuple[Scenario, ...]:
        return self.scenario or (Scenario(name=""),)

    @property
    def hunts_after_breeding(self) -> bool:
        return self.hunt != "before_breeding"

    def for_every_stage(self, given: tuple[float, ...]) -> Array:
        """A list that is given only for the stages at the census has 0 for the newborn."""
        values = np.zeros(len(self.stages))
        values[slice(None) if len(given) == len(values) else self.life_cycle().counted] = given
        return values

    def life_cycle(self) -> LifeCycle:
        def flows(links: tuple[Link, ...]) -> tuple[Flow, ...]:
            place = self.stages.index
            return tuple(Flow(place(link.stage), place(link.to), link.rate) for link in links)

        before = self.census == "pre_breeding"
        return LifeCycle(self.stages, flows(self.survival), flows(self.births), before)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if problems := list(self._unknown()) or list(self._mismatched()):
            raise ValueError(" ".join(dict.fromkeys(problems)))
        return self

    def _unknown(self) -> Iterator[str]:
        links = (*self.survival, *self.births)
        for stage in (stage for link in links for stage in (link.stage, link.to)):
            if stage not in self.stages:
                yield f"There is no stage '{stage}'. {suggest(stage, self.stages)}"
        used = {name for link in links for name in link.names()}
        for name in sorted(used - set(self.rates)):
            yield f"[settings.rates] has no '{name}'. {suggest(name, self.rates)}"
        for name in sorted(set(self.rates) - used - {"harvest"}):
            yield f"The rate '{name}' is in no link. Use it in survival or births, or remove it."
        for name in (*self.yearly, *(n for s in self.scenario for n in (*s.rates, *s.yearly))):
            if name not in self.rates:
                yield f"[settings.rates] has no '{name}'. {suggest(name, self.rates)}"
        for kind, names in {"stage": self.stages, "scenario": self.scenario}.items():
            if len({getattr(name, "name", name) for name in names}) < len(names):
                yield f"A {kind} is named twice. Give each its own name."

    def _mismatched(self) -> Iterator[str]:
        counted = self.life_cycle().names
        if len(self.abundance) != len(counted):
            yield f"Give abundance for the stages at the census: {', '.join(counted)}."
        survivors = {link.to for link in self.survival}
        for key in ("bag_shares", "vulnerability"):
            if (given := getattr(self, key)) is None:
                continue
            if len(given) not in (len(counted), len(self.stages)):
                yield f"Give {key} for each stage: {', '.join(self.stages)}."
            elif key == "bag_shares" and not self.hunts_after_breeding:
                for stage, share in zip(self.stages, self.for_every_stage(given), strict=True):
                    if share and stage not in survivors:
                        yield f"No '{stage}' is there before breeding. Give it no share of the bag."
        if self.bag_shares and self.vulnerability:
            yield "Give bag_shares or vulnerability, not both."
        if self.bag_shares and abs(sum(self.bag_shares) - 1) > 0.005:
            yield f"The bag_shares add up to {sum(self.bag_shares):g}. Make them add up to 1."
        if self.vulnerability and max(self.vulnerability) != 1:
            yield "Vulnerability is relative to the most vulnerable stage, so its largest is 1."
        for yearly in (self.yearly, *(scenario.yearly for scenario in self.scenario)):
            for name in self.shares() & set(yearly):
                if yearly[name].distribution != "beta":
                    yield f"'{name}' cannot pass 1, so make its yearly distribution \"beta\"."

    def shares(self) -> set[str]:
        """The rates that must lie between 0 and 1."""
        complements = {
            rate_name(factor)
            for link in self.births
            for factor in link.rate
            if isinstance(factor, str) and rate_name(factor) != factor.strip()
        }
        return complements | {name for link in self.survival for name in link.names()}


class Projection(ProjectionSettings):
    years: Annotated[int, Field(ge=1, le=2000)] = 10
    trajectories: Annotated[int, Field(ge=40, le=1_000_000)] = 10_000
    unused: ClassVar[frozenset[str]] = FITTED_KEYS


class HarvestMultiple(Steady):
    """Take a multiple of the rate named `harvest`, with its yearly variation."""

    kind: Literal["harvest_multiple"] = "harvest_multiple"
    multiple: NonNegative
    control: ClassVar[str] = "multiple"

    def describe(self) -> str:
        return f"{exact_percent(self.multiple)} of the usual harvest"

    def decide(self, status: Status) -> float:
        return self.multiple
