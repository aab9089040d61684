"""Signs that a table is not what its declaration says: before the fit, and after it."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from offtake.common.words import number
from offtake.models.integrated.crude_estimates import raised
from offtake.models.integrated.declaration import Declaration, bag_name
from offtake.models.integrated.streams import Stream
from offtake.spec.distributions import Prior

_UNLIKE, _FAR_OFF = 4, 0.3
_STRAINED_HARVEST, _STRAINED_SURVIVAL, _STRAINED_ERROR = 0.75, 0.97, 0.6
_MENDS = {
    "count": "If it is an index add index = true, and if it misses animals add detection.",
    "bag": "If it is a sample add sampled = true, and if it is part of the bag add reporting.",
}


def in_the_tables(declared: Declaration, data: xr.Dataset) -> Iterator[str]:
    plain = [
        s for s in declared.streams if s.is_of_numbers and not (s.given.index or s.given.seen_share)
    ]
    sizes = {stream: float(np.nanmedian(raised(data, stream, declared))) for stream in plain}
    for small, large in itertools.permutations(plain, 2):
        if small.hunt is large.hunt and _UNLIKE * sizes[small] < sizes[large]:
            yield (
                f"{small.place}: it implies about {number(sizes[small], 2)} animals, and "
                f"'{large.name}' about {number(sizes[large], 2)}. {_MENDS[small.kind]}"
            )
    for stage, stream in itertools.product(declared.known, plain):
        bag = float(data[f"{bag_name(stage)}_likely"].sum(f"{bag_name(stage)}_cell").median())
        if stream.kind == "count" and sizes[stream] < bag:
            yield (
                f"{stream.place}: it implies about {number(sizes[stream], 2)} animals, fewer than "
                f"a usual bag of {number(bag, 2)}. {_MENDS['count']}"
            )
    for stream in declared.streams:
        if stream.kind == "sample":
            yield from _against_its_rate(declared, stream, data)


def _against_its_rate(declared: Declaration, stream: Stream, data: xr.Dataset) -> Iterator[str]:
    rate = declared.rates.simple.get(str(stream.given.rate))
    if rate and rate.given is not None and rate.is_chance:
        given = Prior(rate.given, "").middle
        seen = float(data[stream.variable].sum() / data[f"{stream.name}_trials"].sum())
        if abs(seen - given) > _FAR_OFF:
            yield (
                f"{stream.place}: its events are {seen:.2f} of its trials, but '{rate.name}' is "
                f"given as about {given:.2f}. Check that neither is the other's opposite."
            )


def in_the_fit(declared: Declaration, posterior: xr.Dataset) -> Iterator[str]:
    """Where the declaration meets the data only at the edge of what is possible."""
    for region in posterior["region"].values:
        own = posterior.sel(region=region)
        found = (*_errors(declared, own), *_bags(declared, own), *_survivals(declared, own))
        yield from (f"{region}: {text}" if region else text for text in found)


def _errors(declared: Declaration, draws: xr.Dataset) -> Iterator[str]:
    for stream in declared.streams:
        if stream.has_error and stream.error != "normal":
            error = float(draws[f"{stream.name}_error"].median())
            if error > _STRAINED_ERROR:
                mend = "Check its columns." if stream.given.is_of_shares else _MENDS[stream.kind]
                yield (
                    f"'{stream.name}' fits only with a very large error ({error:.2g}), so it "
                    f"disagrees with the rest, and may have pulled the advice. {mend}"
                )


def _bags(declared: Declaration, draws: xr.Dataset) -> Iterator[str]:
    for stage in declared.known:
        rates = draws[f"{bag_name(stage)}_rate"].median(("chain", "draw"))
        if rates.max() > _STRAINED_HARVEST:
            at = rates.isel(rates.argmax(...))
            yield (
                f"'{stage.name}' took about {float(at):.0%} of the class '{at['class'].item()}' in "
                f"{int(at['year'])}. The bag is more than the other data easily explain: check "
                "for immigrants, counts that miss animals, or ages that are misjudged."
            )


def _survivals(declared: Declaration, draws: xr.Dataset) -> Iterator[str]:
    for rate in declared.rates.in_steps if declared.known else ():
        if "survive" in rate.uses and rate.given is None:
            usual = float(draws[f"{rate.name}_base"].median(("chain", "draw")).max())
            if usual**declared.survival_periods > _STRAINED_SURVIVAL:
                yield (
                    f"'{rate.name}' is estimated at {usual:.3f}, so hardly any animal dies but by "
                    "hunting. Check for immigrants, counts that miss animals, or a sex that is "
                    "easier to see."
                )
