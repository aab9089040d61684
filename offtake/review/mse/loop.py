"""One run: one true population, under one procedure, year by year."""

import gc
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from offtake.advice.procedure import for_its_group
from offtake.advice.reference import record_of
from offtake.common.errors import InputError
from offtake.fitting.warm import Tuning
from offtake.models.parts.operating import OperatingModel, Order, Origin
from offtake.models.protocols import HasOperatingModel
from offtake.projections.accumulator import Accumulator
from offtake.projections.dynamics import Dynamics, resumed
from offtake.projections.engine import abundances
from offtake.projections.population import Future, Population
from offtake.projections.protocols import parts_of
from offtake.projections.reference_points import ReferencePoints
from offtake.review.mse import management
from offtake.review.mse.management import RISKS, ManagementProcedure, Ruling
from offtake.review.mse.procedures import Procedure
from offtake.review.mse.records import Records
from offtake.review.mse.worlds import World

NOT_ACCEPTED = "the refit was not accepted"
_LUCK, _HUNTERS, _SURVEYS, _SAMPLER = range(4)

type Story = dict[str, Any]
"""What became of one group in one run, in plain numbers."""


@dataclass(frozen=True)
class Yardstick:
    """The first advice's reference points, by which every run is judged."""

    points: ReferencePoints
    usual_numbers: float | None
    """The mean of the record, where there is only an index."""


@dataclass(frozen=True)
class Start:
    """The first year of groups that are fitted together, which all of their runs share."""

    unit: str
    """Their name among the fit's diagnostics."""
    groups: tuple[str, ...]
    tuning: Tuning | None
    rulings: Mapping[tuple[str, str], Ruling]
    """By procedure and group."""
    yardsticks: Mapping[str, Yardstick]
    """By group."""


@dataclass(frozen=True)
class Setup:
    agency: ManagementProcedure
    years: int
    implementation_cv: float
    seed: int

    def rng(self, run: int, purpose: int, group: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, run, purpose, zlib.crc32(group.encode())])

    def truth(self, world: World, group: str, run: int) -> tuple[OperatingModel[Any], Population]:
        source, request = world.source, self.agency.request
        fit = source.truth(group, run, self.seed)
        population = for_its_group(management.populations(source.model, fit, request)[group])
        dynamics = population.futures[0].dynamics(1)
        worse = world.worsening * np.arange(1, self.years + 2) / self.years
        origin = Origin(fit, source.tables, group, request.settings, dynamics, worse)
        assert isinstance(source.model, HasOperatingModel)
        kind = source.model.operating_model
        return kind(source.model.settings, origin, self.rng(run, _LUCK, group)), population


def _accumulator(
    truth: OperatingModel[Any], population: Population, first: Yardstick, years: int
) -> Accumulator:
    start, scale = abundances(truth.dynamics, truth.state), None
    if first.usual_numbers and (record := record_of(population)) is not None:
        # An index implies the estimate's numbers, and each true population has a size of its own.
        scale = first.usual_numbers / record.mean()
    levels = first.points.levels(start, parts_of(truth.dynamics), scale)
    settings = population.settings.model_copy(update={"years": years})
    return Accumulator(start, levels, settings, paths=True)


class Run:
    def __init__(
        self, setup: Setup, world: World, procedure: Procedure, start: Start, number: int
    ) -> None:
        self._setup, self._world, self._procedure = setup, world, procedure
        self._start, self._number, self._tuning = start, number, start.tuning
        begun = {group: setup.truth(world, group, number) for group in start.groups}
        self._truths = {group: truth for group, (truth, _) in begun.items()}
        self._accumulators = {
            group: _accumulator(*each, start.yardsticks[group], setup.years)
            for group, each in begun.items()
        }
        seed = setup.seed, number, _SURVEYS
        self._records = Records(world, self._truths, setup.years, procedure.change, seed)
        self._fresh: dict[str, list[tuple[Ruling, float]]] = {group: [] for group in begun}
        """Each new ruling, with the true abundance then."""
        self._fallbacks = {group: Counter[str]() for group in begun}

    def stories(self) -> dict[str, Story]:
        setup, orders = self._setup, dict[str, Order]()
        # Perfect knowledge knows of the unreported harvest too, and allows for it.
        reported = 1.0 if self._procedure.kind == "perfect" else self._world.reported
        sd = np.sqrt(np.log1p(setup.implementation_cv**2))
        misses = {
            group: setup.rng(self._number, _HUNTERS, group).lognormal(-(sd**2) / 2, sd, setup.years)
            for group in self._truths
        }
        for step in range(setup.years):
            if step and self._procedure.refits:
                self._records.gather()
            for group, ruling in ({} if step % self._held() else self._rulings(step)).items():
                if isinstance(ruling, str):
                    # The fallback: last year's season or quota stands.
                    self._fallbacks[group][ruling] += 1
                    orders.setdefault(group, Order("quota", 0))
                else:
                    orders[group] = ruling.order
                    self._fresh[group].append(
                        (ruling, self._accumulators[group].abundance[0].item())
                    )
            for group, truth in self._truths.items():
                take = truth.live(orders[group], misses[group][step] / reported)
                amount = np.full((1, 1), orders[group].amount)
                self._accumulators[group].add(
                    abundances(truth.dynamics, truth.state), amount, take, {}
                )
            # A year's draws are held in cycles, and the collector counts objects, not bytes.
            gc.collect(1)
        return {group: self._story(group) for group in self._truths}

    def _held(self) -> int:
        own = getattr(self._procedure.policy, "hold_years", 1)
        return int(own if own > 1 else self._setup.agency.request.settings.hold_years)

    def _rulings(self, step: int) -> Mapping[str, Ruling | str]:
        """Each group's, or why it has none."""
        procedure, start = self._procedure, self._start
        seed = int(self._setup.rng(self._number, _SAMPLER, f"{start.unit} {step}").integers(2**32))
        if procedure.kind == "perfect":
            return {group: self._ruled(self._known(group), seed) for group in start.groups}
        if procedure.policy and not procedure.refits:
            return {g: management.unseen(procedure.policy, t.year) for g, t in self._truths.items()}
        if not (step and procedure.refits):
            return {group: start.rulings[procedure.name, group] for group in start.groups}
        owner, source = self._setup.agency, self._world.source
        alike = str(owner.assessment), source.created, start.unit, procedure.change
        first = min(truth.first_year for truth in self._truths.values())
        try:
            fit, self._tuning = owner.refit(
                self._records.tables, start.unit, self._tuning, seed, alike, first
            )
            if fit is None:
                return dict.fromkeys(start.groups, NOT_ACCEPTED)
            found = management.populations(owner.model, fit, owner.request)
            return {group: self._ruled(found[group], seed) for group in start.groups}
        except InputError as error:
            return dict.fromkeys(start.groups, f"the data were refused ({error.problems[0]})")

    def _ruled(self, population: Population, seed: int) -> Ruling | str:
        if policy := self._procedure.policy:
            return management.by_rule(policy, population, seed)
        found = self._setup.agency.advised(population, seed)
        return management.by_advice(found) or "no advice could be given"

    def _known(self, group: str) -> Population:
        """As someone would see it who knew its numbers, its rates and the present conditions."""
        truth, request = self._truths[group], self._setup.agency.request
        exact = {"future": "long_run", "observation_cv": 0, "observation_lag": 0}
        request = replace(request, settings=request.settings.model_copy(update=exact))
        found = management.populations(self._world.source.model, truth.known(), request)[group]
        usual = replace(found.futures[0], dynamics=partial(_today, found.futures[0], truth))
        # Whoever knows the rates has no need to go beyond the record in steps.
        return replace(found, futures=[usual], evidence=replace(found.evidence, harvests=None))

    def _story(self, group: str) -> Story:
        book = {name: values[0] for name, values in self._accumulators[group].close().items()}
        paths = {name: book.pop(name)[:, 0] for name in ("abundance", "harvest")}
        harvests, fresh = paths["harvest"][:-1], self._fresh[group]
        changes = np.abs(np.diff(harvests)).mean() / harvests.mean() if harvests.any() else 0.0
        own = {name: values[..., 0] for name, values in book.items()} | {
            "harvest_change": changes,
            "p_fallback": self._fallbacks[group].total() / (self._setup.years - 1),
            "estimate_over_truth": _middle([each.estimate / n for each, n in fresh if n > 0]),
        }
        for risk in RISKS:
            own[f"stated_{risk}"] = np.mean(
                [each.stated.get(risk, np.nan) for each, _ in fresh] or np.nan
            )
        return {
            "outcomes": {name: np.asarray(value, float).tolist() for name, value in own.items()},
            "paths": {name: values.tolist() for name, values in paths.items()},
            "fallbacks": dict(self._fallbacks[group]),
        }


def _middle(values: list[float]) -> float:
    return float(np.median(values)) if values else np.nan


def _today(future: Future, truth: OperatingModel[Any], count: int) -> Dynamics:
    """The truth's draw keeps its old calendar, which schedules and caps on change must not."""
    dynamics = future.dynamics(count)
    if truth.year == truth.first_year:
        return dynamics
    return resumed(dynamics, truth.year, truth.harvest(truth.year - 1))
