"""A fit taken apart, by group and by yearly series."""

from collections.abc import Iterator

import numpy as np
import xarray as xr


def split_series(values: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """Each yearly series in an array, with its label."""
    others = [dim for dim in values.dims if dim not in ("chain", "draw", "year")]
    for at in np.ndindex(*(values.sizes[dim] for dim in others)):
        own = values.isel(dict(zip(others, at, strict=True)))
        if own.count():
            yield ", ".join(str(own[dim].item()) for dim in others), own


def replicated(parts: dict[str, xr.Dataset]) -> dict[str, xr.DataArray]:
    """The streams that have replicates, as all of a built-in model's do."""
    streams = parts.get("observed_data", xr.Dataset()).data_vars
    return {str(n): v for n, v in streams.items() if n in parts.get("posterior_predictive", ())}


def yearly_series(parts: dict[str, xr.Dataset]) -> Iterator[tuple[str, xr.DataArray, xr.DataArray]]:
    """The label, data and replicates of each observed series. A sample is given as a share."""
    for name, stream in replicated(parts).items():
        replicates = parts["posterior_predictive"][name].where(stream.notnull())
        if sample := stream.attrs.get("out_of"):
            size, labels = parts["constant_data"][sample], stream.attrs | {"units": "share"}
            stream, replicates = (
                (stream / size).rename(name).assign_attrs(labels),
                replicates / size,
            )
        if "year" in stream.dims and stream["year"].dtype.kind in "iuf":
            predicted = dict(split_series(replicates))
            yield from ((label, own, predicted[label]) for label, own in split_series(stream))
