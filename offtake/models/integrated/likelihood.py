"""The declared model in PyMC. Tensors end in (classes, years, regions)."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from offtake.fitting.builder import Builder
from offtake.fitting.families import Tensor
from offtake.models.integrated.biology import Conditions, retrieved, softness
from offtake.models.integrated.coordinates import Informed, Steered, series
from offtake.models.integrated.course import Course, Drivers
from offtake.models.integrated.crude_estimates import rough_structure
from offtake.models.integrated.cycle import Stage
from offtake.models.integrated.declaration import GRID, Declaration, bag_name, cells_of, numbers_of
from offtake.models.integrated.designs import Design, Random
from offtake.models.integrated.observations import observe


def build(builder: Builder, declared: Declaration) -> None:
    data, designs = builder.inputs, declared.designs(builder.inputs)
    zeros = np.zeros((declared.classes.count, data.sizes["year"], data.sizes["region"]))
    start = _start(builder, declared)
    usual = pt.where(builder.data("is_counted"), builder.data("likely_size"), start.sum(axis=0))
    steered = _steered_term(builder, declared)
    predictors, slopes = {}, {}
    for name, design in designs.items():
        fixed, slope = _fixed(builder, design)
        random = (
            _random(builder, design, t) for t in design.random if not (steered and t is steered[1])
        )
        predictors[name], slopes[name] = sum(random, fixed + zeros), slope + zeros
    names = [rate.name for rate in declared.rates.in_steps]
    course = Course(
        declared, {s.name: cells_of(data, bag_name(s)) for s in declared.known}, zeros.shape[1:]
    )
    scores = _named(builder, "chance_point", declared.cycle.score_labels())
    given = (
        builder.scores("chance_score", (scores, *GRID)),
        _bags(builder, declared),
        builder.data("started"),
    )

    def drivers() -> Drivers:
        values, changes = (pt.stack([x[n] for n in names] or [zeros]) for x in (predictors, slopes))
        return Drivers(start, usual, values, changes, *given)

    if steered:
        design, term = steered
        transform = Steered(course, design.rate)
        predictors[design.rate.name] += _random(builder, design, term, transform, drivers())
    builder.states = states = course.states(drivers())

    density = states[0].sum(axis=0) / usual - 1
    rate = declared.rate_function(lambda r: predictors[r.name] + slopes[r.name] * density, pt)
    if declared.has_density:
        pm.Deterministic("usual_abundance", usual, dims="region")
    _keep_numbers(builder, declared, states)
    _keep_rates(builder, declared, rate)
    for stage in declared.known:
        _require_the_bag(builder, declared, stage, states, rate)
    for stream in declared.streams:
        observe(builder, declared, stream, states, lambda text: rate(text) + zeros)


def _named(builder: Builder, dim: str, labels: list[str]) -> str:
    builder.model.add_coord(dim, np.array(labels, dtype=object))
    return dim


def _by(builder: Builder, name: str, dim: str, labels: list[str]) -> Tensor:
    return builder.parameter(name, (_named(builder, dim, labels), "region"))


def _start(builder: Builder, declared: Declaration) -> Tensor:
    present = np.flatnonzero(declared.cycle.present[0])
    labels = [declared.classes.labels[at] for at in present]
    if declared.settings.initial:
        numbers = _by(builder, "initial_numbers", "initial_class", labels)
    else:
        numbers = builder.parameter("initial_abundance", "region")[None]
        if len(present) > 1:
            scores = builder.scores(
                "initial_score", (_named(builder, "initial_class", labels), "region")
            )
            strayed = pt.exp(builder.parameter("initial_spread", "region") * scores)
            shares = rough_structure(declared, 0)[present, None] * strayed
            numbers = numbers * shares / shares.sum(axis=0)
    return pt.zeros((declared.classes.count, builder.inputs.sizes["region"]))[present].set(numbers)


def _fixed(builder: Builder, design: Design) -> tuple[Tensor, Tensor]:
    name, values = design.rate.name, {}
    if design.rate.given is not None:
        values[name] = builder.parameter(name, "region")
    else:
        values[f"{name}_base"] = _by(builder, f"{name}_base", f"{name}_level", design.levels)
    for kind, dim, columns in (
        ("effect", "term", design.effects),
        ("density", "slope", design.slopes),
    ):
        if columns:
            labels = [column.label for column in columns]
            values[f"{name}_{kind}"] = _by(builder, f"{name}_{kind}", f"{name}_{dim}", labels)
    numbers = numbers_of(builder.inputs, builder.data)
    fixed = design.fixed(values, numbers, pt)
    if design.has_free_years:
        # The year that is advised on may have no data yet. It is then like the one before.
        before = np.maximum(np.arange(builder.inputs.sizes["year"]) - 1, 0)
        fixed = pt.where(builder.data("has_data"), fixed, fixed[:, before])
    return fixed, design.slope(values, numbers)


def _steered_term(builder: Builder, declared: Declaration) -> tuple[Design, Random] | None:
    """A year effect on a rate that only breeding uses, where the data call for steering."""
    stages, found = declared.cycle.stages, []
    for design in declared.designs(builder.inputs).values():
        rate = design.rate
        if (
            rate.positions
            and all(stages[at].do == "breed" for at in rate.positions)
            and set(rate.uses) == {"breed"}
        ):
            found += [(design, term) for term in design.random if term.name == f"{rate.name}_time"]
    usable = [each for each in found if not builder.is_fixed_at(f"{each[1].name}_sd", 0)]
    usable.sort(key=lambda each: each[0].rate.is_chance)
    return usable[0] if usable and builder.inputs["is_steered"] else None


def _random(
    builder: Builder,
    design: Design,
    term: Random,
    steering: Steered | None = None,
    drivers: Drivers | None = None,
) -> Tensor:
    name, unit = design.rate.name, _named(builder, f"{term.name}_unit", term.units)
    sd, label = builder.parameter(f"{term.name}_sd", "region"), f"{term.name}_score"
    if not term.is_yearly:
        return (sd * builder.scores(label, (unit, "region")))[term.unit_of, None]
    lagged = f"{name}_autocorrelation"
    is_lagged = not builder.is_fixed_at(lagged, 0)
    declared = builder.model.named_vars
    correlation = declared[lagged] if lagged in declared else builder.parameter(lagged, "region")
    inputs: tuple[Tensor, ...]
    if steering and drivers:
        inputs, transform = (sd, correlation, builder.data("steering_guide"), *drivers), steering
    else:
        inputs, transform = (sd, builder.data(f"{name}_information") / len(term.units)), Informed()
    scores = builder.scores(label, (unit, *GRID), *inputs, default_transform=transform)
    effects = sd * (series(scores, correlation) if is_lagged else scores)
    return pm.Deterministic(f"{term.name}_deviation", effects, dims=(unit, *GRID))[term.unit_of]


def _bags(builder: Builder, declared: Declaration) -> Tensor:
    found, spread = [], None
    for name in map(bag_name, declared.known):
        bag = builder.data(f"{name}_likely")
        if f"{name}_unknown" in builder.inputs:
            spread = (
                builder.parameter("unknown_harvest_log_sd", "region") if spread is None else spread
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
    pm.Potential(f"{name}_possible", -pt.where(shot > 0, pt.softplus(-margin), 0.0).sum())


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
        dims = _named(builder, f"{name}_class", list(kinds)), *GRID
        if is_yearly:
            pm.Deterministic(name, values, dims=dims)
        else:
            pm.Deterministic(name, values[:, 0], dims=(dims[0], "region"))
