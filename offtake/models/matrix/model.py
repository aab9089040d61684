"""A matrix model of any age or stage structure, from given rates."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
import xarray as xr

from offtake.assessments.rates import Given
from offtake.common.arrays import Array
from offtake.common.words import percent
from offtake.errors import InputError, refuse
from offtake.models.base import Quantity, RateModel, Request
from offtake.models.matrix import dynamics
from offtake.models.matrix.population import population
from offtake.models.matrix.settings import HarvestMultiple, Projection, Scenario, Settings
from offtake.projections import matrices
from offtake.projections.policies import RULES, Rule
from offtake.projections.population import Population
from offtake.storage.fit import Fit
from offtake.tables import Table

_WIDEST = 0.95
"""A beta's sd is kept under this share of the largest that its mean allows."""


class Matrix(RateModel[Settings, Projection]):
    title = "Matrix population model"
    settings_type = Settings
    projection_type = Projection
    rules: ClassVar[tuple[type[Rule], ...]] = (*RULES, HarvestMultiple)
    quantities: ClassVar[Mapping[str, Quantity]] = {
        "unharvested_growth_rate": Quantity("Growth rate with no harvest", "lambda"),
        "generation_time": Quantity("Generation time", "years"),
        "stable_structure": Quantity("Stable structure", "share"),
        "reproductive_value": Quantity("Reproductive value", "relative to the mean"),
        "vulnerability": Quantity("Vulnerability", "relative to the most vulnerable"),
        "elasticity": Quantity("Elasticity of lambda", "to each rate"),
    }

    def groups(self, data: xr.Dataset) -> list[str]:
        return [scenario.name for scenario in self.settings.scenario]

    def parts(self, data: xr.Dataset) -> list[str]:
        return list(self.settings.life_cycle().parts())

    def prepare(self, tables: Mapping[str, Table]) -> tuple[xr.Dataset, list[str]]:
        settings, notes = self.settings, []
        if settings.hunt is None:
            notes.append(
                "The hunt is taken to come just after breeding, before the year's deaths. For one "
                'that comes after them, set hunt = "before_breeding".'
            )
        bag = settings.bag_shares or settings.vulnerability or settings.stages
        if settings.hunts_after_breeding and len(bag) < len(settings.stages):
            notes.append(
                "The bag is given for the stages at the census, so none of the year's young is "
                "taken. To take them, give a value for every stage."
            )
        return xr.Dataset(), notes

    def _places(self, number: int, scenario: Scenario) -> Iterator[tuple[str, str, str, Given]]:
        """The kind, name, place in the file and value of each of a scenario's rates."""
        settings, own = self.settings, f"scenario.{number}."
        yearly = settings.yearly | scenario.yearly
        for name, value in (settings.rates | scenario.rates).items():
            bounded = name in yearly and yearly[name].distribution == "beta"
            upper = 1 if bounded or name in settings.shares() else np.inf
            place = f"{own}rates.{name}" if name in scenario.rates else f"rates.{name}"
            yield "mean", name, place, Given(value, "Its value in a usual year", 0, upper)
        for name, variation in yearly.items():
            place = f"{own}yearly.{name}.sd" if name in scenario.yearly else f"yearly.{name}.sd"
            yield "sd", name, place, Given(variation.sd, "Its sd between years")

    def rates(self) -> dict[str, Given]:
        settings = self.settings
        counts = zip(settings.life_cycle().names, settings.abundance, strict=True)
        return {
            place: given
            for number, scenario in enumerate(settings.scenarios(), start=1)
            for _, _, place, given in self._places(number, scenario)
        } | {f"abundance.{name}": Given(n, f"Numbers in {settings.year}") for name, n in counts}

    def arrange(
        self, draws: Mapping[str, Array], rng: np.random.Generator
    ) -> tuple[xr.Dataset, list[str]]:
        settings, each, notes = self.settings, [], list[str]()
        stages = settings.life_cycle().names
        numbers = np.stack([draws[f"abundance.{name}"] for name in stages], axis=1)
        if not numbers.any():
            raise InputError("[settings] abundance: it is 0 at every stage. Give the numbers.")
        for number, scenario in enumerate(settings.scenarios(), start=1):
            values = {
                kind: {name: np.zeros(len(numbers)) for name in settings.rates}
                for kind in ("mean", "sd")
            }
            for kind, name, place, _ in self._places(number, scenario):
                values[kind][name] = draws[place]
            notes += self._narrow(scenario, values["mean"], values["sd"])
            found = self._analyse(values["mean"], len(numbers))
            for kind, rates in values.items():
                table = np.array([*rates.values()]).reshape(-1, len(numbers)).T
                found[f"rate_{kind}"] = ("draw", "rate"), table
            each.append(found)
        names = xr.Variable("scenario", [scenario.name for scenario in settings.scenarios()])
        joined = xr.concat(each, names).assign(initial_numbers=(("draw", "stage"), numbers))
        labels = {"stage": stages, "rate": np.array(list(settings.rates), dtype=str)}
        return joined.assign_coords(labels).transpose("draw", ...), notes

    def _narrow(
        self, scenario: Scenario, means: Mapping[str, Array], sds: dict[str, Array]
    ) -> Iterator[str]:
        for name, yearly in (self.settings.yearly | scenario.yearly).items():
            if yearly.distribution != "beta":
                continue
            widest = _WIDEST * np.sqrt(means[name] * (1 - means[name]))
            if (over := float(np.mean(sds[name] > widest))) > 0.5:
                raise InputError(
                    f"[settings] yearly.{name}: a share with that mean cannot vary so much. "
                    f"Give an sd under {np.median(widest):.3g}."
                )
            sds[name] = np.minimum(sds[name], widest)
            if over:
                yield f"The yearly sd of {name} was narrowed in {percent(over)} of draws, to fit."

    def _analyse(self, means: Mapping[str, Array], count: int) -> xr.Dataset:
        settings, cycle = self.settings, self.settings.life_cycle()
        # Where no rate is uncertain, one matrix serves every draw.
        size = count if any(np.ptp(v) for name, v in means.items() if name != "harvest") else 1
        rates = {name: values[:size] for name, values in means.items()} | {"": np.ones(size)}
        refuse(
            f"[settings] survival: the links from stage '{stage}' add up to {total:.3g}, which is "
            "over 1. Write shares as fractions, and split a stage with '1 - name'."
            for stage, total in zip(cycle.stages, cycle.survival(rates).max(axis=0), strict=True)
            if total > 1 + 1e-9
        )
        found = matrices.analyse(*cycle.matrices(rates))
        exposure = dynamics.exposure(settings, rates, found.stable_structure)[..., cycle.counted]
        # A rate may sit in several cells, so its elasticity is taken from the matrix as a whole.
        elasticities = [
            matrices.growth_rate(cycle.matrices(rates | {name: rates[name] * (1 + 1e-6)})[0])
            for name in settings.rates
        ]
        changes = np.reshape(elasticities, (-1, size)) / np.maximum(found.growth_rate, 1e-300)
        values = {
            "unharvested_growth_rate": ((), found.growth_rate),
            "generation_time": ((), found.generation_time),
            "stable_structure": (("stage",), found.stable_structure),
            "reproductive_value": (("stage",), found.reproductive_value),
            "vulnerability": (("stage",), exposure),
            "elasticity": (("rate",), (changes.T - 1) * 1e6),
        }
        return xr.Dataset(
            {
                name: (("draw", *dims), np.broadcast_to(v, (count, *v.shape[v.ndim - len(dims) :])))
                for name, (dims, v) in values.items()
            }
        )

    def populations(self, fit: Fit, request: Request[Projection]) -> list[Population]:
        return [population(self.settings, fit, request)]
