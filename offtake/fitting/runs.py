"""One group's run of the sampler: kept while others finish, then joined to them."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from offtake.files import replacing
from offtake.fitting.acceptance import Diagnostics


@dataclass(frozen=True)
class Run:
    posterior: xr.Dataset
    stats: xr.Dataset
    diagnostics: Diagnostics
    notes: tuple[str, ...] = ()


def join(runs: Sequence[Run], dim: str | None) -> tuple[xr.Dataset, xr.Dataset]:
    """The draws and statistics of all groups, along `dim`."""
    if dim is None:
        return runs[0].posterior, runs[0].stats
    posterior = xr.concat([run.posterior for run in runs], dim, data_vars="minimal", join="exact")
    stats = xr.concat([run.stats for run in runs], posterior[dim], data_vars="all", join="exact")
    return posterior, stats.transpose("chain", "draw", ...)


def thin(samples: xr.Dataset, draws: int) -> xr.Dataset:
    step = samples.sizes["draw"] // draws
    return samples.isel(draw=slice(step - 1, None, step)).assign_coords(draw=np.arange(draws))


class RunStore:
    """Finished runs on disk, under names that change with the data, settings and versions."""

    def __init__(self, folder: Path | None, identity: str) -> None:
        self._folder, self._identity = folder, identity

    def _path(self, group: str) -> Path | None:
        digest = hashlib.sha256(f"{self._identity}{group}".encode()).hexdigest()
        return self._folder / f"{digest[:24]}.nc" if self._folder else None

    def put(self, group: str, run: Run) -> None:
        if path := self._path(group):
            tree = xr.DataTree.from_dict({"posterior": run.posterior, "sample_stats": run.stats})
            tree.attrs["record"] = json.dumps([asdict(run.diagnostics), run.notes])
            with replacing(path) as scratch:
                tree.to_netcdf(scratch, engine="h5netcdf")

    def get(self, group: str) -> Run | None:
        if not (path := self._path(group)):
            return None
        try:
            with xr.open_datatree(path, engine="h5netcdf") as tree:
                found, notes = json.loads(tree.attrs["record"])
                posterior, stats = (
                    tree[g].to_dataset().load() for g in ("posterior", "sample_stats")
                )
        except (OSError, ValueError, KeyError):
            return None
        return Run(posterior, stats, Diagnostics(**found), tuple(notes))
