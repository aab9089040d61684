"""Each rate's parameters, and its linear predictor: (classes, years, regions)."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from offtake.fitting.builder import Builder, autocorrelate
from offtake.fitting.families import Tensor
from offtake.fitting.informed import Informed
from offtake.models.integrated.declare.declaration import GRID, numbers_of
from offtake.models.integrated.declare.designs import Design, Random


def add_dim(builder: Builder, dim: str, labels: list[str]) -> str:
    builder.model.add_coord(dim, np.array(labels, dtype=object))
    return dim


def parameter_by(builder: Builder, name: str, dim: str, labels: list[str]) -> Tensor:
    return builder.parameter(name, (add_dim(builder, dim, labels), "region"))


def fixed_part(builder: Builder, design: Design) -> tuple[Tensor, Tensor]:
    name, values = design.rate.name, {}
    if design.rate.given is not None:
        values[name] = builder.parameter(name, "region")
    else:
        values[f"{name}_base"] = parameter_by(
            builder, f"{name}_base", f"{name}_level", design.levels
        )
    for kind, dim, columns in (
        ("effect", "term", design.effects),
        ("density", "slope", design.slopes),
    ):
        if columns:
            labels = [column.label for column in columns]
            values[f"{name}_{kind}"] = parameter_by(
                builder, f"{name}_{kind}", f"{name}_{dim}", labels
            )
    numbers = numbers_of(builder.inputs, builder.data)
    fixed = design.fixed(values, numbers, pt)
    if design.has_free_years:
        # The year that is advised on may have no data yet. It is then like the one before.
        before = np.maximum(np.arange(builder.inputs.sizes["year"]) - 1, 0)
        fixed = pt.where(builder.data("has_data"), fixed, fixed[:, before])
    return fixed, design.slope(values, numbers)


def _series(scores: Tensor, correlation: Tensor) -> Tensor:
    """An AR(1) along the years of (units, years, regions)."""
    return autocorrelate(scores.transpose(1, 0, 2), correlation).transpose(1, 0, 2)


def random_part(builder: Builder, design: Design, term: Random) -> Tensor:
    name, unit = design.rate.name, add_dim(builder, f"{term.name}_unit", term.units)
    sd, label = builder.spread(f"{term.name}_sd", "region"), f"{term.name}_score"
    if not term.is_yearly:
        return (sd * builder.scores(label, (unit, "region")))[term.unit_of, None]
    lagged = f"{name}_autocorrelation"
    is_lagged = not builder.is_fixed_at(lagged, 0)
    declared = builder.model.named_vars
    correlation = declared[lagged] if lagged in declared else builder.spread(lagged, "region")
    information = builder.data(f"{name}_information") / len(term.units)
    scores = builder.scores(label, (unit, *GRID), sd, information, default_transform=Informed())
    effects = sd * (_series(scores, correlation) if is_lagged else scores)
    return pm.Deterministic(f"{term.name}_deviation", effects, dims=(unit, *GRID))[term.unit_of]
