"""Draws that another sampler saved: coda files, or CSV from Stan, NIMBLE or R."""

import io
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.errors import InputError
from offtake.common.words import listed
from offtake.tables.cells import decode, read_bytes

_COUNTERS = {".iteration", ".draw", "iteration", "iter", "draw", "sample", "Unnamed: 0"}
_STATS = {"divergent__": "diverging", "energy__": "energy"}
_ELEMENT = re.compile(r"(.+?)(?:\[([\d, ]+)\]|((?:\.+\d+)+)\.?)")


def read_draws(paths: Sequence[Path]) -> tuple[xr.Dataset, xr.Dataset]:
    """The draws and the sampler's statistics. A path is a file, or a folder of them."""
    files = [
        file
        for path in paths
        for file in (sorted(path.iterdir()) if path.is_dir() else [path])
        if file == path or re.search(r"\.csv$|(index|chain\d+)\.txt$", file.name, re.I)
    ]
    indices = [file for file in files if file.name.lower().endswith("index.txt")]
    if len(indices) > 1 or not files:
        raise InputError(f"{paths[0]}: name the CSV or coda files of one run.")
    if indices:
        stem = indices[0].name[: -len("index.txt")]
        chains = [
            file for file in files if re.fullmatch(rf"{re.escape(stem)}chain\d+\.txt", file.name)
        ]
        chains = chains or sorted(indices[0].parent.glob(f"{stem}chain*.txt"))
        return as_draws({file.name: _coda(indices[0], file) for file in chains})
    return as_draws({name: each for file in files for name, each in _csv(file).items()})


def _text(path: Path) -> str:
    return decode(read_bytes(path), path.name)


def _coda(index: Path, chain: Path) -> pd.DataFrame:
    try:
        spans = [line.rsplit(maxsplit=2) for line in _text(index).splitlines() if line.strip()]
        values = pd.read_csv(io.StringIO(_text(chain)), sep=r"\s+", header=None)[1].to_numpy(float)
        if len(values) != max(int(last) for _, _, last in spans):
            raise ValueError("they differ in length")
        return pd.DataFrame({name: values[int(a) - 1 : int(b)] for name, a, b in spans})
    except (ValueError, KeyError) as error:
        raise InputError(
            f"{chain}: it does not match {index.name}. Save every variable for the same iterations."
        ) from error


def _csv(path: Path) -> dict[str, pd.DataFrame]:
    lines = _text(path).splitlines()
    if any(re.match(r"#\s*save_warmup\s*=\s*(1|true)", line) for line in lines):
        ends = [at for at, line in enumerate(lines) if "Adaptation terminated" in line]
        header = next(line for line in lines if not line.startswith("#"))
        lines = [header, *lines[ends[0] :]] if ends else lines
    text = "\n".join(line for line in lines if not line.startswith("#"))
    european = ";" in text.partition("\n")[0]
    try:
        frame = pd.read_csv(io.StringIO(text), sep=",;"[european], decimal=".,"[european])
    except ValueError as error:
        raise InputError(f"{path}: it cannot be read as CSV: {error}") from None
    return by_chain(frame, str(path))


def by_chain(frame: pd.DataFrame, place: str) -> dict[str, pd.DataFrame]:
    frame = frame.rename(columns=str)
    frame = frame[[name for name in frame if name.lower() not in map(str.lower, _COUNTERS)]]
    if not (marks := [name for name in frame if name.strip("._").lower() == "chain"]):
        return {place: frame}
    chains = frame.groupby(marks[0], dropna=False)
    return {f"{place}, chain {chain}": own.drop(columns=marks) for chain, own in chains}


def as_draws(chains: dict[str, pd.DataFrame]) -> tuple[xr.Dataset, xr.Dataset]:
    """`N[2,1]` and `N.2.1` are elements of the array N, whose labels count from 1."""
    if len(chains) < 2:
        raise InputError(
            "Convergence cannot be judged from one chain. Give a file for each chain, or a column "
            "named chain."
        )
    (first, frame), *_ = chains.items()
    for place, own in chains.items():
        if set(own) != set(frame) or len(own) != len(frame):
            raise InputError(f"{place}: its columns or its length differ from those of {first}.")
        if texts := list(own.select_dtypes(exclude=["number", "bool"])):
            raise InputError(f"{place}: these hold text: {listed(texts)}. Give only numbers.")
    elements: dict[str, dict[tuple[int, ...], str]] = defaultdict(dict)
    for column in frame:
        found = _ELEMENT.fullmatch(column)
        at = tuple(map(int, re.findall(r"\d+", found[2] or found[3]))) if found else ()
        elements[found[1] if found else column][at] = column
    draws, stats = xr.Dataset(), xr.Dataset()
    for name, columns in elements.items():
        if len({len(at) for at in columns}) > 1:
            raise InputError(f"{first}: '{name}' has differing numbers of indices, or is repeated.")
        labels = {
            f"{name}_dim_{axis}": np.arange(min(1, *own), max(own) + 1)
            for axis, own in enumerate(zip(*columns, strict=True))
        }
        values = np.full((len(chains), len(frame), *map(len, labels.values())), np.nan)
        for at, column in columns.items():
            cell = (i - own[0] for i, own in zip(at, labels.values(), strict=True))
            values[..., *cell] = [own[column] for own in chains.values()]
        if name in _STATS or not name.endswith("__"):
            home = stats if name in _STATS else draws
            home[_STATS.get(name, name)] = xr.DataArray(values, labels, ("chain", "draw", *labels))
    return draws, stats
