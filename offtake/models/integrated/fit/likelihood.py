"""The declared model in PyMC. Tensors end in (classes, years, regions)."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from offtake.fitting.builder import Builder
from offtake.fitting.families import Tensor
from offtake.models.integrated.data.crude_estimates import rough_structure
from offtake.models.integrated.declare.biology import Conditions, retrieved, softness
from offtake.models.integrated.declare.cycle import Stage
from offtake.models.integrated.declare.declaration import (
    GRID,
    Declaration,
    bag_name,
    cells_of,
)
from offtake.models.integrated.fit.chance import chance_scores, is_negligible
from offtake.models.integrated.fit.course import Course, Drivers
from offtake.models.integrated.fit.predictors import (
    add_dim,
    fixed_part,
    parameter_by,
    random_part,
)


def build(builder: Builder, declared: Declaration) -> None:
    data, designs = builder.inputs, declared.designs(builder.inputs)
    zeros = np.zeros((declared.classes.count, data.sizes["year"], data.sizes["region"]))
    start = _start(builder, declared)
    usual = pt.where(builder.data("is_counted"), builder.data("likely_size"), start.sum(axis=0))
    predictors, slopes = {}, {}
    for name, design in designs.items():
        fixed, slope = fixed_part(builder, design)
        random = (random_part(builder, design, term) for term in design.random)
        predictors[name], slopes[name] = sum(random, fixed + zeros), slope + zeros
    names = [rate.name for rate in declared.rates.in_steps]
    cells = {stage.name: cells_of(data, bag_name(stage)) for stage in declared.known}
    has_chance = not is_negligible(builder, declared)
    course = Course(declared, cells, zeros.shape[1:], has_chance)
    values, changes = (pt.stack([x[n] for n in names] or [zeros]) for x in (predictors, slopes))
    given = chance_scores(builder, declared, has_chance), _bags(builder, declared)
    opening, states = course.run(
        Drivers(start, usual, values, changes, *given, builder.data("started"))
    )
    builder.states = states
    builder.course = pt.log1p(opening[:, np.flatnonzero(declared.cycle.present[0])])

    density = states[0].sum(axis=0) / usual - 1
    rate = declared.rate_function(lambda r: predictors[r.name] + slopes[r.name] * density, pt)
    if declared.has_density:
        pm.Deterministic("usual_abundance", usual, dims="region")
    _keep_numbers(builder, declared, states)
    _keep_rates(builder, declared, rate)
    for stage in declared.known:
        _require_the_bag(builder, declared, stage, states, rate)
    for observation in declared.observations:
        observation.score(builder, states, lambda text: rate(text) + zeros)


def _start(builder: Builder, declared: Declaration) -> Tensor:
    present = np.flatnonzero(declared.cycle.present[0])
    labels = [declared.classes.labels[at] for at in present]
    if declared.settings.initial:
        numbers = parameter_by(builder, "initial_numbers", "initial_class", labels)
    else:
        numbers = builder.parameter("initial_abundance", "region")[None]
        if len(present) > 1:
            scores = builder.scores(
                "initial_score", (add_dim(builder, "initial_class", labels), "region")
            )
            strayed = pt.exp(builder.spread("initial_spread", "region") * scores)
            shares = rough_structure(declared, 0)[present, None] * strayed
            numbers = numbers * shares / shares.sum(axis=0)
    return pt.zeros((declared.classes.count, builder.inputs.sizes["region"]))[present].set(numbers)


def _bags(builder: Builder, declared: Declaration) -> Tensor:
    found, spread = [], None
    for name in map(bag_name, declared.known):
        bag = builder.data(f"{name}_likely")
        if f"{name}_unknown" in builder.inputs:
            spread = (
                builder.spread("unknown_harvest_log_sd", "region") if spread is None else spread
            )
            error = spread * builder.scores(f"{name}_score", GRID)
            bag = bag * pt.exp(builder.data(f"{name}_unknown") * error)
        found.append(bag)
    return pt.concatenate(found) if found else builder.data("started")[None]


def _require_the_bag(
    builder: Builder,
    declared: Declaration,
    stage: Stage,
    states: Tensor,
    rate: Callable[[str], Tensor],
) -> None:
    """A known bag shows that there were at least as many animals."""
    name = bag_name(stage)
    killed = states[declared.bag_row(stage)] / retrieved(stage, Conditions(rate))
    margin = (states[stage.position] - killed) / softness(killed, pt)
    shot = pt.tensordot(cells_of(builder.inputs, name).T * 1.0, builder.data(f"{name}_likely"), 1)
    # The log of its logistic, in terms that the course has worked out already.
    pm.Potential(f"{name}_possible", pt.where(shot > 0, margin - pt.softplus(margin), 0.0).sum())


def _keep_numbers(builder: Builder, declared: Declaration, states: Tensor) -> None:
    cycle, dims = declared.cycle, ("class", *GRID)
    numbers = pm.Deterministic("numbers", states[cycle.census], dims=dims)
    abundance = pm.Deterministic("abundance", numbers.sum(axis=0), dims=GRID)
    pm.Deterministic("opening_numbers", states[0], dims=dims)
    for stage in cycle.hunts:
        if stage.step.table:
            rates = states[declared.bag_row(stage)] / (states[stage.position] + 1e-9)
            pm.Deterministic(f"{bag_name(stage)}_rate", rates, dims=dims)
    if cycle.hunt and (cycle.hunt.step.table or cycle.hunt.step.rate):
        total = pm.Deterministic(
            "total_harvest", states[declared.bag_row(cycle.hunt)].sum(axis=0), dims=GRID
        )
        pm.Deterministic("total_harvest_rate", total / abundance, dims=GRID)


def _keep_rates(builder: Builder, declared: Declaration, rate: Callable[[str], Tensor]) -> None:
    for name, (kinds, is_yearly) in declared.reported_rates().items():
        values = rate(name)[list(kinds.values())]
        dims = add_dim(builder, f"{name}_class", list(kinds)), *GRID
        if is_yearly:
            pm.Deterministic(name, values, dims=dims)
        else:
            pm.Deterministic(name, values[:, 0], dims=(dims[0], "region"))
