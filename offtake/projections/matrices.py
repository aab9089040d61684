"""Matrix population models: a life cycle, its matrix, and what the matrix implies.

With survival U from one breeding season to the next, and births B in that season, the matrix is
U (I + B) for a census just before breeding, and (I + B) U for one just after.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from offtake.common.arrays import Array, ratio

_OUTLIVED_YEARS = 20

type Factor = float | str
"""A number, the name of a rate, or '1 - name'."""
type Rates = Mapping[str, Array]


def rate_name(factor: str) -> str:
    left, minus, right = factor.partition("-")
    return right.strip() if minus and left.strip() == "1" else factor.strip()


@dataclass(frozen=True)
class Flow:
    source: int
    target: int
    factors: tuple[Factor, ...]

    def value(self, rates: Rates) -> Array:
        def one(factor: Factor) -> Array | float:
            if not isinstance(factor, str):
                return factor
            name = rate_name(factor)
            return rates[name] if name == factor.strip() else 1 - rates[name]

        # Numbers go first, so that they cost nothing.
        first, *rest = sorted(map(one, self.factors), key=np.ndim)
        return np.asarray(math.prod(rest, start=first))


@dataclass(frozen=True)
class LifeCycle:
    stages: tuple[str, ...]
    survivals: tuple[Flow, ...]
    births: tuple[Flow, ...]
    before_breeding: bool = True
    hunt_at_census: bool = False
    """For a printed matrix, which does not say what happens when."""

    @cached_property
    def counted(self) -> list[int]:
        """The stages present at the census. Before breeding, the newborn are not."""
        newborn = {f.target for f in self.births} - {f.target for f in self.survivals}
        absent = newborn if self.before_breeding else set()
        return [stage for stage in range(len(self.stages)) if stage not in absent]

    @property
    def names(self) -> list[str]:
        return [self.stages[stage] for stage in self.counted]

    def steps_before_hunt(self, after_breeding: bool) -> int:
        """How many of the year's two steps, breeding and survival, lie between census and hunt."""
        if self.hunt_at_census:
            return 0
        if self.before_breeding:
            return 1 if after_breeding else 2
        return 0 if after_breeding else 1

    def at_hunt(self, counted: Array, rates: Rates, after_breeding: bool) -> Array:
        """Numbers of every stage as the hunt meets them, from (..., stages that are counted)."""
        numbers = np.zeros((*counted.shape[:-1], len(self.stages), 1))
        numbers[..., self.counted, 0] = counted
        breeding = np.eye(len(self.stages)) + self._dense(self.births, rates)
        survival = self._dense(self.survivals, rates)
        steps = [breeding, survival] if self.before_breeding else [survival, breeding]
        for each in steps[: self.steps_before_hunt(after_breeding)]:
            numbers = each @ numbers
        return numbers[..., 0]

    def parts(self) -> dict[str, list[int]]:
        """The breeders, and each line that no animal leaves for another, such as a sex.

        Each has its places among the stages that are counted.
        """
        links = np.zeros((len(self.stages),) * 2)
        for flow in self.survivals:
            links[flow.target, flow.source] = 1
        leads = reach(links).T  # [from, to], by surviving
        # An end is a stage that leads only to stages that lead back to it.
        ends = (leads <= leads.T).all(axis=1)
        lines: dict[bytes, list[int]] = {}
        for stage in self.counted:
            reached = np.flatnonzero(leads[stage] & ends)
            if leads[np.ix_(reached, reached)].all():
                lines.setdefault(reached.tobytes(), []).append(stage)
        found = {" + ".join(self.stages[s] for s in line): line for line in lines.values()}
        if len(lines) == 1:
            found = {}
        if breeders := [s for s in self.counted if s in {flow.source for flow in self.births}]:
            found = {"breeders": breeders} | found
        places = {name: [self.counted.index(s) for s in own] for name, own in found.items()}
        return {name: own for name, own in places.items() if len(own) < len(self.counted)}

    def _dense(self, flows: tuple[Flow, ...], rates: Rates) -> Array:
        shape = np.broadcast_shapes(*(np.shape(values) for values in rates.values()))
        matrix = np.zeros((*shape, len(self.stages), len(self.stages)))
        for flow in flows:
            matrix[..., flow.target, flow.source] += flow.value(rates)
        return matrix

    def survival(self, rates: Rates) -> Array:
        """The share of each stage that is alive a year later, shaped (..., stages)."""
        return np.asarray(self._dense(self.survivals, rates).sum(axis=-2))

    def matrices(self, rates: Rates) -> tuple[Array, Array]:
        """The matrix, and its part that is reproduction, shaped (..., stages, stages)."""
        survival, births = self._dense(self.survivals, rates), self._dense(self.births, rates)
        fertility = survival @ births if self.before_breeding else births @ survival
        kept = (..., *np.ix_(self.counted, self.counted))
        return (survival + fertility)[kept], fertility[kept]


@dataclass(frozen=True)
class Asymptotics:
    growth_rate: Array
    stable_structure: Array
    reproductive_value: Array
    """Scaled so that the stable population's mean is 1."""
    elasticity: Array
    generation_time: Array
    net_reproductive_rate: Array
    damping_ratio: Array
    outlived: Array
    """Whether animals that leave no young fade more slowly than the rest, so that no structure is
    stable. The one given is then that of `_OUTLIVED_YEARS` on."""


def _dominant(matrix: Array) -> tuple[Array, Array]:
    values, vectors = np.linalg.eig(matrix)
    first = values.real.argmax(axis=-1)[..., None]
    vector = np.abs(np.take_along_axis(vectors, first[..., None], axis=-1)[..., 0])
    return values.real.max(axis=-1), vector / vector.sum(axis=-1, keepdims=True)


def growth_rate(matrix: Array) -> Array:
    return np.asarray(np.linalg.eigvals(matrix).real.max(axis=-1))


def reach(matrix: Array) -> Array:
    """Whether each stage leads to each, in any draw. It is indexed [to, from], as the matrix is."""
    leads = (matrix > 0).any(axis=tuple(range(matrix.ndim - 2))) | np.eye(
        matrix.shape[-1], dtype=bool
    )
    for via in range(len(leads)):
        leads |= leads[:, [via]] & leads[via]
    return np.asarray(leads)


def renewing(matrix: Array, fertility: Array) -> Array:
    """The stages that have young or lead to one that does, on which the population depends."""
    mothers = (fertility > 0).any(axis=tuple(range(fertility.ndim - 1)))
    return np.asarray(reach(matrix)[mothers].any(axis=0) | ~mothers.any())


def renewal_rate(matrix: Array, fertility: Array) -> Array:
    """λ of the renewing stages. The long-lived old of a reducible matrix would hide it."""
    core = renewing(matrix, fertility)
    return growth_rate(matrix * core * core[:, None])


def analyse(matrix: Array, fertility: Array) -> Asymptotics:
    """Generation time is the mean age of mothers (Bienvenu and Legendre 2015)."""
    kept = renewing(matrix, fertility)
    core = matrix * kept * kept[:, None]
    (growth, start), (_, value) = _dominant(core), _dominant(core.swapaxes(-1, -2))
    stable = start if kept.all() else _dominant(matrix)[1]
    if (outlived := growth_rate(matrix * ~kept * ~kept[:, None]) >= growth).any():
        later = (np.linalg.matrix_power(matrix, _OUTLIVED_YEARS) @ start[..., None])[..., 0]
        stable = np.where(
            outlived[..., None], ratio(later, later.sum(-1, keepdims=True), 0), stable
        )
    second = np.sort(np.abs(np.linalg.eigvals(core)))[..., :-1].max(axis=-1, initial=0)
    lives = np.linalg.pinv(np.eye(len(kept)) - (matrix - fertility) * kept * kept[:, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        value = value / (value * stable).sum(axis=-1, keepdims=True)
        mean = (value * start).sum(axis=-1)
        weights = value[..., :, None] * start[..., None, :] / (mean * growth)[..., None, None]
        generation = 1 / (weights * fertility).sum(axis=(-1, -2))
    return Asymptotics(
        growth,
        stable,
        value,
        weights * matrix,
        np.where(np.isfinite(generation), generation, np.nan),
        growth_rate(fertility * kept[:, None] @ lives),
        ratio(growth, np.where(second > 1e-9, second, 0), np.nan),
        outlived,
    )


def vulnerability(bag_shares: Array, structure: Array) -> Array:
    """How likely each stage is to be taken, relative to the likeliest."""
    odds = bag_shares / np.maximum(structure, 1e-300)
    return np.asarray(odds / odds.max(axis=-1, keepdims=True))
