"""Each kind of observation's likelihood, given the true numbers and rates."""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from offtake.common.arrays import Array
from offtake.fitting import families
from offtake.fitting.builder import Builder
from offtake.fitting.families import Tensor
from offtake.models.integrated.biology import TINY
from offtake.models.integrated.declaration import Declaration, cells_of
from offtake.models.integrated.fates import fate_weights, marked_rates
from offtake.models.integrated.marks import paths
from offtake.models.integrated.streams import Stream
from offtake.models.parts.rings import log_chances

type RateOf = Callable[[str], Tensor]


def observe(
    builder: Builder, declared: Declaration, stream: Stream, states: Tensor, rate: RateOf
) -> None:
    if stream.kind == "marks":
        _marks(builder, declared, stream, states, rate)
        return
    cells = cells_of(builder.inputs, stream.name)
    if stream.kind == "sample":
        _sample(builder, declared, stream, cells, states, rate)
    elif stream.kind == "fates":
        chances = fate_weights(declared, stream, cells, states, rate, pt)
        odds = _log_odds(chances + TINY)
        _binomial(builder, stream, odds.reshape(builder.inputs[stream.variable].shape))
    else:
        numbers = states[declared.bag_row(stream.hunt) if stream.hunt else stream.position]
        expected = _summed(cells, numbers * rate(stream.given.seen_share or "1")) + TINY
        if stream.given.is_of_shares:
            _shares(
                builder, stream, _log_odds(expected * builder.data(f"{stream.name}_among") + TINY)
            )
        elif stream.error == "binomial":
            present = _summed(cells, states[stream.position]) + 2 * TINY
            chance = pt.minimum(expected / present, 1 - TINY)
            builder.observe(stream.variable, families.DETECTED, present, chance)
        else:
            _numbers(builder, stream, expected)


def _summed(cells: Array, values: Tensor) -> Tensor:
    return pt.tensordot(cells * 1.0, values, 1)


def _log_odds(weights: Tensor) -> Tensor:
    """Of each kind but the last, against all that come after it."""
    later = pt.cumsum(weights[:0:-1], axis=0)[::-1]
    return pt.log(weights[:-1] / later)


def _binomial(builder: Builder, stream: Stream, odds: Tensor) -> None:
    builder.observe(stream.variable, families.BINOMIAL, builder.data(f"{stream.name}_trials"), odds)


def _shares(builder: Builder, stream: Stream, odds: Tensor) -> None:
    if not stream.has_error:
        _binomial(builder, stream, odds)
        return
    # A beta whose logit has about this variance, since animals are seen in groups.
    variance = builder.parameter(f"{stream.name}_error", "region") ** 2
    first, second = ((1 + pt.exp(sign * odds)) / variance for sign in (1, -1))
    builder.observe(
        stream.variable,
        families.BETA_BINOMIAL,
        builder.data(f"{stream.name}_trials"),
        first,
        second,
    )


def _numbers(builder: Builder, stream: Stream, expected: Tensor) -> None:
    name, variable = stream.name, stream.variable
    if stream.given.index:
        expected = (
            expected * builder.parameter(f"{name}_scale", (f"{name}_cell", "region"))[:, None]
        )
    if stream.error == "poisson":
        builder.observe(variable, families.POISSON, expected)
        return
    error = builder.parameter(f"{name}_error", "region") + pt.zeros_like(expected)
    error = builder.with_errors(error, f"{name}_stated_error")
    if stream.error == "normal":
        builder.observe(variable, families.NORMAL, expected, error)
        return
    if stream.error == "lognormal":
        spread = families.log_sd(error)
        builder.observe(variable, families.LOGNORMAL, pt.log(expected) - spread**2 / 2, spread)
    else:
        builder.observe(variable, families.NEGATIVE_BINOMIAL, expected, error)


def _sample(
    builder: Builder,
    declared: Declaration,
    stream: Stream,
    cells: Array,
    states: Tensor,
    rate: RateOf,
) -> None:
    text = str(stream.given.rate)
    kinds = np.array(declared.rates.kinds(text))
    if all(len(set(kinds[mask])) == 1 for mask in cells):
        value = rate(text)[cells.argmax(axis=1)]
    else:
        numbers = states[min(each.position for each in declared.rates.within(text))] + TINY
        value = _summed(cells, numbers * rate(text)) / _summed(cells, numbers)
    if declared.rates.is_chance(text):
        value = pt.clip(value, TINY, 1 - TINY)
        _binomial(builder, stream, pt.log(value) - pt.log1p(-value))
    else:
        builder.observe(
            stream.variable, families.POISSON, value * builder.data(f"{stream.name}_trials")
        )


def _marks(
    builder: Builder, declared: Declaration, stream: Stream, states: Tensor, rate: RateOf
) -> None:
    given, name, data = stream.given, stream.name, builder.inputs
    survival, recovery = marked_rates(declared, stream, states, rate, pt)
    path = paths(declared.cycle, stream.position)
    classes, oldest = data[f"{name}_release_class"].values, path.shape[1] - 1
    years = np.flatnonzero(np.isin(data["year"], data[f"{name}_year"]))
    releases = xr.Dataset(
        {
            "release_group": ("release", classes),
            "release_age": ("release", np.where(path[classes, -1] == classes, oldest, 0)),
            "release_occasion": ("release", data[f"{name}_release_occasion"].values),
        },
        {"year": years, "age_in_years": np.arange(oldest + 1)},
    )
    chances = []
    for at in range(data.sizes["region"]):
        lived, seen, found = (
            x[:, years, at][path] for x in (survival, rate(given.recapture or "0.5"), recovery)
        )
        visited = pt.broadcast_to(builder.data(f"{name}_visited")[:, at], (len(path), len(years)))
        searched = builder.data(f"{name}_searched")[:, at]
        chances.append(
            log_chances(releases, lived, pt.ones_like(lived), seen, found, visited, searched)
        )
    builder.observe(
        stream.variable, families.MULTINOMIAL, builder.data(f"{name}_total"), pt.stack(chances)
    )
