"""The declared rates: where each is used, and so its link and the classes that have it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from offtake.common.arrays import Array
from offtake.common.errors import InputError, Problems, percent_hint, refuse, suggest
from offtake.models.integrated.declare.classes import NAME, RESERVED
from offtake.models.integrated.declare.cycle import Cycle
from offtake.models.integrated.declare.products import Product, product
from offtake.models.integrated.declare.settings import Linked, Settings
from offtake.models.parts.formulas import Formula, read_formula
from offtake.spec.distributions import Distribution, Prior

if TYPE_CHECKING:
    from offtake.models.integrated.observations.base import Observation

OUTPUTS = (
    "abundance",
    "numbers",
    "opening_numbers",
    "total_harvest",
    "total_harvest_rate",
    "states",
    "number",
    "usual_abundance",
    "initial_abundance",
    "initial_numbers",
    "initial_spread",
)
_ENDINGS = (
    "_base",
    "_effect",
    "_density",
    "_sd",
    "_score",
    "_error",
    "_scale",
    "_observed",
    "_data",
    "_seen",
    "_class",
    "_cell",
)
_UNBOUNDED = ("breed", "arrive", "inflow", "vulnerability")
RARE = "rare"
"""The role of a chance that is small, as a harvest rate is."""


class Use(NamedTuple):
    """A rate that one of an observation's keys brings to the model."""

    key: str
    text: str
    of: Array
    role: str | None = None
    """What sets its link and its prior, such as 'survive' or RARE. By default it is the key."""


@dataclass(eq=False)
class Rate:
    """One that is not made of others."""

    name: str
    given: float | Distribution | None
    """None if it has a formula."""
    of: Array
    formula: Formula = field(default_factory=Formula)
    stated_link: str | None = None
    uses: list[str] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)
    """Of the steps that use it."""
    position: int = 0
    """Of its first use of any kind."""

    @property
    def is_chance(self) -> bool:
        if self.stated_link:
            return self.stated_link == "logit"
        return not set(self.uses) <= set(_UNBOUNDED)

    @property
    def is_vital(self) -> bool:
        """Whether it is one of which more is better for the population."""
        return set(self.uses) <= {"survive", "breed", "arrive", "inflow"}

    @property
    def names(self) -> set[str]:
        return self.formula.names

    def value(self, predictor: Any, xp: Any) -> Any:
        if self.given is not None:
            return predictor
        if xp is np:
            return 0.5 + 0.5 * np.tanh(predictor / 2) if self.is_chance else np.exp(predictor)
        return xp.sigmoid(predictor) if self.is_chance else xp.exp(predictor)


class Rates:
    def __init__(self, settings: Settings, cycle: Cycle, observations: "list[Observation]") -> None:
        self.cycle, self._declared = cycle, settings.rates
        self.factors = (*cycle.classes.factors, *cycle.classes.sets, "time")
        self.simple: dict[str, Rate] = {}
        self.products: dict[str, Product] = {}
        problems = Problems()
        for name in settings.rates:
            problems.attempt(self._read, name)
        refuse(problems.found)
        for name in self.products:
            self.within(name, f"[settings.rates] {name}")
        for use in self._uses(observations):
            problems.attempt(self._use, *use)
        for each in observations:
            for text in each.observed_rates():
                problems.attempt(self.within, text, each.place)
        refuse(problems.found)
        refuse(self._problems())

    def _read(self, name: str) -> None:
        given, place = self._declared[name], f"[settings.rates] {name}"
        if (
            not NAME.fullmatch(name)
            or name in (*RESERVED, *OUTPUTS, *self.factors)
            or name.endswith(_ENDINGS)
        ):
            raise InputError(
                f"{place}: that name is taken, or has other than letters, digits and _. "
                "Choose another."
            )
        nobody = ~self.cycle.classes.everyone()
        if not isinstance(given, str | Linked):
            self.simple[name] = Rate(name, given, nobody)
            return
        text = given if isinstance(given, str) else given.formula
        found = product(text) if isinstance(given, str) and text.strip() != "1" else None
        if found and (not found.factors or any(f.name in self._declared for f in found.factors)):
            self.products[name] = found
            return
        formula = read_formula(text, self.factors, place)
        link = None if isinstance(given, str) else given.link
        self.simple[name] = rate = Rate(name, None, nobody, formula, link)
        if mixed := sorted(rate.names & set(self._declared)):
            raise InputError(
                f"{place}: '{mixed[0]}' is a rate, and cannot be in a formula. Rates are joined "
                "only by *, / and ^."
            )
        refuse(
            f"{place}: a random effect is over time or a class factor, not '{factor}'. "
            f"{suggest(factor, self.factors)}"
            for factor in formula.misplaced()
        )

    def _uses(
        self, observations: "list[Observation]"
    ) -> Iterator[tuple[str, str, Array, int, bool, str]]:
        """The text, its use, its classes and position, whether that is a step, and its place."""
        for stage in self.cycle.stages:
            for key in ("rate", "crippling_loss", "reporting", "vulnerability"):
                if text := getattr(stage.step, key):
                    own = "inflow" if stage.is_inflow else stage.do
                    use = own if key == "rate" else key
                    yield text, use, stage.of, stage.position, True, f"{stage.place}, {key}"
        for each in observations:
            for key, text, of, role in each.own_rates():
                yield text, role or key, of, each.position, False, f"{each.place}, {key}"

    def _use(
        self, text: str, use: str, of: Array, position: int, in_step: bool, place: str
    ) -> None:
        found = self.parsed(text, place)
        if not found.factors and use not in _UNBOUNDED and found.constant > 1:
            raise InputError(f"{place}: it must lie between 0 and 1.{percent_hint(found.constant)}")
        if not found.factors and (use, found.constant) in (("crippling_loss", 1), ("reporting", 0)):
            raise InputError(f"{place}: it cannot be {found.constant:g}. Correct it.")
        for factor in found.factors:
            own = "share" if factor.is_complement else use
            if factor.name in self.products:
                self._use(self._text(factor.name), own, of, position, in_step, place)
                continue
            rate = self.simple[factor.name]
            rate.position = rate.position if rate.uses else position
            rate.of, rate.uses = rate.of | of, [*rate.uses, own]
            if in_step:
                rate.positions.append(position)

    def _text(self, name: str) -> str:
        return str(self._declared[name])

    def _problems(self) -> Iterator[str]:
        for name, rate in self.simple.items():
            place = f"[settings.rates] {name}"
            if not rate.uses:
                yield f"{place}: no step uses it. Use it, or remove it."
            elif rate.given is not None:
                upper = 1 if rate.is_chance else np.inf
                if problem := Prior(rate.given, "", 0, upper, may_touch=True).problem():
                    yield f"{place}: {problem}"
            elif not rate.is_chance and not set(rate.uses) <= set(_UNBOUNDED):
                yield f'{place}: it is used as a chance, so it cannot have link = "log". Remove it.'

    def parsed(self, text: str, place: str = "") -> Product:
        if (found := product(text)) is None:
            raise InputError(
                f"{place}: '{text}' is not a rate's name, a number or a product of them. A formula "
                "goes in [settings.rates], under a name."
            )
        for factor in found.factors:
            if factor.name not in self._declared:
                hint = suggest(factor.name, self._declared) if self._declared else "Add it."
                raise InputError(f"{place}: [settings.rates] has no '{factor.name}'. {hint}")
        return found

    def within(self, text: str | None, place: str = "", seen: tuple[str, ...] = ()) -> list[Rate]:
        """The simple rates that a product is made of."""
        found = []
        for factor in self.parsed(text, place).factors if text else ():
            if factor.name in seen:
                raise InputError(f"{place}: '{factor.name}' is made of itself. Correct it.")
            if factor.name in self.products:
                found += self.within(self._text(factor.name), place, (*seen, factor.name))
            else:
                found.append(self.simple[factor.name])
        return found

    def classes_with(self, text: str | None) -> Array:
        everyone = self.cycle.classes.everyone()
        return np.asarray(np.all([everyone, *(rate.of for rate in self.within(text))], axis=0))

    def is_chance(self, text: str) -> bool:
        return all(rate.is_chance for rate in self.within(text))

    def value(self, text: str, simple: Callable[[Rate], Any]) -> Any:
        found = self.parsed(text)
        total = found.constant
        for factor in found.factors:
            if factor.name in self.products:
                value = self.value(self._text(factor.name), simple)
            else:
                value = simple(self.simple[factor.name])
            value = 1 - value if factor.is_complement else value
            total = total * (value if factor.power == 1 else value**factor.power)
        return total

    @property
    def covariates(self) -> list[str]:
        names = {name for rate in self.simple.values() for name in rate.names}
        return sorted(names - {*self.factors, "trend", "density"})

    @property
    def in_steps(self) -> list[Rate]:
        return [rate for rate in self.simple.values() if rate.positions]

    def kinds(self, *texts: str | None) -> list[str]:
        """For each class, the levels that these rates tell apart."""
        classes = self.cycle.classes
        names = {name for text in texts for rate in self.within(text) for name in rate.names}
        return [
            ", ".join(
                [
                    *(classes.frame[name][at] for name in classes.factors if name in names),
                    *(
                        n if own[at] else f"not {n}"
                        for n, own in classes.sets.items()
                        if n in names
                    ),
                ]
            )
            for at in range(classes.count)
        ]
