"""The declared year with whole animals, each of which meets its own fate.

It shares none of the arithmetic in `declare/biology.py`, and so can test that approximation.
"""

import numpy as np

from offtake.common.arrays import Array
from offtake.models.integrated.declare.biology import MOST_KILLED
from offtake.models.integrated.declare.cycle import Stage
from offtake.models.integrated.declare.declaration import bag_name, cells_of
from offtake.models.integrated.project.record import Record

_MOST = 1e12


def _shared_out(animals: Array, flow: Array, rng: np.random.Generator) -> Array:
    """Each class's animals, sent on by the shares in its column."""
    found = np.zeros_like(animals)
    for source in np.flatnonzero(flow.any(axis=0)):
        to = np.flatnonzero(flow[:, source])
        found[to] += rng.multinomial(animals[source], flow[to, source] / flow[to, source].sum()).T
    return found


def whole_animals(record: Record, rng: np.random.Generator) -> tuple[Array, Array]:
    """The states, shaped (positions and bags, classes, years, trajectories); and which of the
    trajectories had the animals for every known bag."""
    declared, data = record.declared, record.data
    predictors = {rate: record.predictor(rate) for rate in declared.rates.in_steps}
    first = np.minimum(record.draws["opening_numbers"][:, 0], _MOST)
    numbers = np.floor(first + rng.uniform(size=first.shape)).astype(int)
    possible, years = np.ones(record.count, bool), []
    for year, started in enumerate(data["started"].values[:, 0]):
        density, opening = record.density(numbers), numbers
        now = {
            r: r.value(x[:, year] + slope[:, year] * density, np)
            for r, (x, slope) in predictors.items()
        }
        states, bags = [numbers], []
        for stage in declared.cycle.stages:
            values = {
                key: np.zeros(numbers.shape) + declared.rates.value(text, now.__getitem__)
                for key in ("rate", "crippling_loss", "reporting", "vulnerability")
                if (text := getattr(stage.step, key))
            }
            if stage.do == "harvest":
                bag, killed = _hunted(record, stage, year, numbers, values, rng)
                possible &= (killed <= numbers).all(axis=0)
                numbers = np.maximum(numbers - killed, 0)
                bags.append(bag)
            else:
                numbers = _after(stage, numbers, values.get("rate", np.zeros(1)), rng)
            states.append(numbers)
        years.append([*states, *bags])
        numbers = numbers if started else opening
    return np.array(years, float).transpose(1, 2, 0, 3), possible


def _after(stage: Stage, numbers: Array, rate: Array, rng: np.random.Generator) -> Array:
    of = stage.of[:, None]
    if stage.do == "survive":
        return rng.binomial(numbers, np.where(of, np.minimum(rate, 1), 1))
    if stage.do == "age":
        return _shared_out(numbers, stage.flow, rng)
    if stage.do == "move":
        going = rng.binomial(numbers, of * stage.flow.any(axis=0)[:, None] * np.minimum(rate, 1))
        return np.asarray(numbers - going + _shared_out(going, stage.flow, rng))
    expected = stage.flow @ (of * rate * (1 if stage.is_inflow else numbers))
    return np.asarray(np.minimum(numbers + rng.poisson(np.minimum(expected, _MOST)), int(_MOST)))


def _hunted(
    record: Record,
    stage: Stage,
    year: int,
    numbers: Array,
    values: dict[str, Array],
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """The bag that is expected of these animals, and those that are killed."""
    retrieved = 1 - values.get("crippling_loss", 0)
    if not stage.step.table:
        rate = stage.of[:, None] * values.get("rate", np.zeros(numbers.shape))
        return rate * numbers, rng.binomial(numbers, np.minimum(rate / retrieved, MOST_KILLED))
    name = bag_name(stage)
    bag = record.data[f"{name}_likely"].values[:, year]
    if f"{name}_unknown" in record.data:
        error = record.draws["unknown_harvest_log_sd"] * record.draws[f"{name}_score"][year]
        bag = bag * np.exp(record.data[f"{name}_unknown"].values[:, year] * error)
    cells, weights = cells_of(record.data, name), (numbers + 1e-9) * values.get("vulnerability", 1)
    taken = cells.T @ (bag / (cells @ weights)) * weights / values.get("reporting", 1)
    return taken, np.floor(
        taken / retrieved + rng.uniform(size=taken.shape) * 0.999999 + 1e-7
    ).astype(int)
