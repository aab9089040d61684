"""Our writer makes the file that xarray would."""

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from offtake.draws import netcdf

DRAWS = np.random.default_rng(0).normal(size=(2, 5, 3))
ATTRS = {"format": 3, "title": "Rjúpa", "empty": "", "share": 0.5, "names": ["a", "b"]}
GROUPS = {
    "posterior": xr.Dataset(
        {
            "rate": (("chain", "draw", "region"), np.where(DRAWS > 1, np.nan, DRAWS), ATTRS),
            "diverging": (("chain", "draw", "region"), DRAWS > 0),
            "steps": (("chain", "draw"), np.ones((2, 5), np.uint64)),
            "small": ("region", np.ones(3, np.float32)),
            "none": (("chain", "draw", "gap"), np.zeros((2, 5, 0))),
            "scalar": 1.5,
            "word": "one",
        },
        {"chain": [0, 1], "region": ["Þ", "", "West"], "area": ("region", [1, 2, 3])},
        {"order": "[]"},
    ),
    "table": xr.Dataset(
        {"name (m)": ("row", np.array(["a", "é"], object)), "row": (("at", "row"), [[1, 2]])},
        {"day": pd.date_range("2020-01-01", periods=2), "gap": np.arange(0), "site": "here"},
    ),
    "own": xr.Dataset(
        {"gaps": ("at", np.array(["a", None], object))},
        {"at": np.array([1, 2], object)},
        {"pair": ("a", "b")},
    ),
    "nothing": xr.Dataset(),
}


def layout(path):
    """Each dataset's type, shape and netCDF attributes."""
    found = {}

    def note(name, node):
        if isinstance(node, h5py.Dataset):
            attrs = {key: repr(v) for key, v in node.attrs.items() if not key.endswith("_LIST")}
            scales = [[scale.name for scale in dim.values()] for dim in node.dims]
            found[name] = node.dtype, node.shape, node.maxshape, repr(node.fillvalue), attrs, scales

    with h5py.File(path) as file:
        file.visititems(note)
    return found


def test_the_file_is_xarrays(tmp_path):
    ours, theirs = tmp_path / "ours.nc", tmp_path / "theirs.nc"
    netcdf.write(ours, GROUPS, ATTRS, ["posterior"])
    xr.DataTree.from_dict({"/": xr.Dataset(attrs=ATTRS), **GROUPS}).to_netcdf(
        theirs, engine="h5netcdf"
    )
    xr.testing.assert_identical(*(xr.load_datatree(p, engine="h5netcdf") for p in (ours, theirs)))
    assert layout(ours) == layout(theirs)
    with h5py.File(ours) as file:
        assert file["posterior/rate"].compression == "gzip"
