"""Run a model in JAGS, a process for each chain."""

import os
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Chains:
    draws: xr.Dataset
    seconds: float
    core_seconds: float


def _dump(values: Mapping[str, Any]) -> str:
    lines = []
    for name, value in values.items():
        numbers = ", ".join("NA" if np.isnan(x) else f"{x:.17g}" for x in np.ravel(value))
        lines.append(f'"{name}" <- c({numbers})\n')
    return "".join(lines)


def run(
    model: str,
    data: Mapping[str, Any],
    start: Mapping[str, Any],
    monitors: Sequence[str],
    warm_up: int,
    draws: int,
    thin: int,
    keep: Path | None = None,
) -> Chains:
    """`keep` is a folder in which to leave the coda files."""

    def chain(number: int) -> dict[str, np.ndarray]:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "data.R").write_text(_dump(data))
            rng = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {number + 1}\n'
            (folder / "start.R").write_text(_dump(start) + rng)
            script = [f'model in "{HERE / model}"', 'data in "data.R"', "compile"]
            script += ['parameters in "start.R"', "initialize", f"update {warm_up}"]
            script += [f"monitor {monitor}, thin({thin})" for monitor in monitors]
            (folder / "run").write_text("\n".join([*script, f"update {draws * thin}", "coda *\n"]))
            done = subprocess.run(["jags", "run"], cwd=folder, capture_output=True, text=True)
            if not (folder / "CODAchain1.txt").exists():
                raise RuntimeError(done.stdout + done.stderr)
            if keep:
                shutil.copy(folder / "CODAindex.txt", keep)
                shutil.copy(folder / "CODAchain1.txt", keep / f"CODAchain{number + 1}.txt")
            values = np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(-1, draws)
            index = (folder / "CODAindex.txt").read_text().splitlines()
        names = np.array([line.split()[0].partition("[")[0] for line in index])
        return {monitor: values[names == monitor].T.squeeze() for monitor in monitors}

    before, began = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime, time.perf_counter()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        chains = list(pool.map(chain, range(4)))
    found = {name: np.stack([each[name] for each in chains]) for name in monitors}
    dims = {name: ("chain", "draw", f"{name}_at")[: v.ndim] for name, v in found.items()}
    return Chains(
        xr.Dataset({name: (dims[name], values) for name, values in found.items()}),
        time.perf_counter() - began,
        resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before,
    )
