"""A fit, and its file `fit.nc`."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from offtake.common.arrays import LOWER, UPPER
from offtake.common.errors import InputError, suggest
from offtake.common.files import replacing
from offtake.common.inline import as_html
from offtake.common.notes import Note
from offtake.draws import netcdf
from offtake.draws.acceptance import Diagnostics
from offtake.draws.digits import is_large
from offtake.draws.gaps import only_observed, with_gaps, without_gaps
from offtake.draws.log_prior import add_log_prior
from offtake.draws.migrations import FORMAT_VERSION, migrate

FILE_NAME = "fit.nc"
_SAMPLES = ("chain", "draw")
_QUANTILES = {f"q{100 * q:g}": q for q in (round(LOWER, 6), 0.5, round(UPPER, 6))}


@dataclass(frozen=True)
class Fit:
    """A posterior, with everything that is needed to project and report it.

    Examples
    --------
    >>> import offtake
    >>> fit = offtake.fit("greylag")
    >>> fit.accepted, fit.draws["abundance"].dims
    (True, ('chain', 'draw', 'year'))
    """

    tree: xr.DataTree
    """The draws and data, with each stream on its grid of years. For ArviZ, use `to_arviz`."""

    def __post_init__(self) -> None:
        migrate(self.tree)

    def _record(self, name: str) -> Any:
        return json.loads(self.tree.attrs[name])

    @property
    def draft(self) -> bool:
        """Whether it is from a quick run."""
        return bool(self.tree.attrs["draft"])

    @property
    def accepted(self) -> bool:
        """Whether every run of the sampler passed the convergence rule."""
        return all(found.accepted for found in self.diagnostics.values())

    @cached_property
    def diagnostics(self) -> dict[str, Diagnostics]:
        """By group where groups were fitted apart, and otherwise under the empty name."""
        return {group: Diagnostics(**each) for group, each in self._record("diagnostics").items()}

    @property
    def notes(self) -> list[str]:
        """What was filled in, capped or left out, and each retry."""
        return list(self._record("notes"))

    @property
    def draws(self) -> xr.Dataset:
        """The posterior or, for an analysis of published rates, the draws of those rates."""
        return self.tree["posterior" if "posterior" in self.tree.children else "prior"].to_dataset()

    @property
    def data(self) -> xr.Dataset:
        """The tables as the model saw them, joined on their labels."""
        return self.tree["constant_data"].to_dataset()

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """The rows of `tables/estimates.csv`."""
        rows = []
        for name, variable in reported(self).data_vars.items():
            if "long_name" not in variable.attrs or not variable.size:
                continue
            values = variable.transpose(..., *_SAMPLES)
            axes = {dim: values[dim].values for dim in values.dims[:-2]}
            flat = values.values.reshape(*values.shape[:-2], -1)
            summary = [flat.mean(-1), flat.std(-1), *np.quantile(flat, [*_QUANTILES.values()], -1)]
            for at in np.ndindex(flat.shape[:-1]):
                labels = {dim: axes[dim][i] for dim, i in zip(axes, at, strict=True)}
                is_year = "year" in labels and axes["year"].dtype.kind in "iu"
                year = labels.pop("year") if is_year else None
                if not np.isnan(summary[0][at]):
                    group = " / ".join(str(label) for label in labels.values() if label != "")
                    rows.append([name, group, year, *(float(each[at]) for each in summary)])
        columns = ["quantity", "group", "year", "mean", "sd", *_QUANTILES]
        return pd.DataFrame(rows, columns=columns).astype({"year": "Int64"})

    def to_arviz(self, group: str | None = None) -> xr.DataTree:
        """The tree for ArviZ, in which a stream holds only the cells that were seen.

        `group` cuts it down to one region, where regions were fitted apart.
        """
        groups, dim = _groups(self.tree), self.tree.attrs["split_dim"]
        if group is not None:
            if group not in (known := list(map(str, self.draws[dim].values)) if dim else []):
                hint = suggest(group, known) if dim else "It was fitted as a whole: name none."
                raise InputError(f"This fit has no group '{group}' of its own. {hint}")
            groups = group_of(self, group)
        return _tree(only_observed(groups), self.tree.attrs)

    def _repr_html_(self) -> str:
        runs = [
            {"group": g, "accepted": d.accepted, **asdict(d)} for g, d in self.diagnostics.items()
        ]
        constant = self.estimates[self.estimates["year"].isna()].drop(columns="year")
        tables = {"Convergence": pd.DataFrame(runs), "Yearly values are in `estimates`": constant}
        return as_html(title_of(self), self.notes, (e for e in tables.items() if len(e[1])))

    def __repr__(self) -> str:
        return f"<offtake.Fit: {title_of(self)}>"

    def save(self, path: str | Path) -> None:
        """Write the fit to the file `path`."""
        groups = without_gaps(_groups(self.tree))
        with replacing(Path(path)) as scratch:
            netcdf.write(scratch, groups, self.tree.attrs, _packed(groups))


def _packed(groups: Mapping[str, xr.Dataset]) -> list[str]:
    """Shortened draws pack, and so do replicated m-arrays. Others would only be slow."""
    if is_large(groups):
        return list(groups)
    return [name for name in groups if name.endswith("_predictive") and "discrepancy" in groups]


def _groups(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {name: node.to_dataset() for name, node in tree.children.items()}


def group_of(fit: Fit, group: str) -> dict[str, xr.Dataset]:
    """The groups of the file, cut down to one separately fitted region."""
    dim = fit.tree.attrs["split_dim"]
    return {
        name: each.sel({dim: group}, drop=True) if dim in each.dims else each
        for name, each in _groups(fit.tree).items()
    }


def _tree(groups: Mapping[str, xr.Dataset], attrs: Mapping[Any, Any]) -> xr.DataTree:
    tree = xr.DataTree.from_dict(dict(groups))
    tree.attrs = dict(attrs)
    return tree


def reported(fit: Fit) -> xr.Dataset:
    """The draws, with the growth from each year to the next of those that name one."""
    found = fit.draws.copy()
    for numbers in fit.draws.data_vars.values():
        if name := numbers.attrs.get("growth"):
            found[name] = numbers.shift(year=-1) / numbers.where(numbers > 0)
            found[name].attrs = {"long_name": "Growth to the next year", "units": "ratio"}
    return found


def record(fit: Fit, name: str) -> Any:
    """One of the JSON attributes at the root of the file."""
    return fit._record(name)


def notes_of(fit: Fit) -> list[Note]:
    """`Fit.notes`, with their codes and severities."""
    both = zip(fit.notes, record(fit, "note_codes"), strict=True)
    return [Note(code, text, severity) for text, (code, severity) in both]


def note_records(notes: Iterable[Note]) -> dict[str, Any]:
    """As a fit stores them, each once."""
    each = {note.text: [note.code, note.severity] for note in notes}
    return {"notes": list(each), "note_codes": list(each.values())}


def prior_of(fit: Fit) -> xr.Dataset | None:
    """The draws from the prior, which a refit that is only for its decision lacks."""
    return fit.tree["prior"].to_dataset() if "prior" in fit.tree.children else None


def warnings_of(fit: Fit) -> list[str]:
    """The words that every output of this fit must carry."""
    flags = {
        "draft": fit.draft,
        "not accepted": not fit.accepted,
        "simulated data": record(fit, "assessment")["simulated"],
    }
    return [word for word, raised in flags.items() if raised]


def title_of(fit: Fit) -> str:
    marks = (f"[{word.upper()}]" for word in warnings_of(fit))
    return " ".join([record(fit, "assessment")["title"], *marks])


def as_group(table: pd.DataFrame) -> xr.Dataset:
    """A column whose name netCDF would not take is numbered, and keeps its name as `header`."""
    text = dict.fromkeys(table.select_dtypes(exclude="number"), "")
    columns = table.fillna(text).astype(dict.fromkeys(text, object)).items()
    group = xr.Dataset()
    for at, (name, cells) in enumerate(columns):
        if name != "row" and re.fullmatch(r"\w[\w .()%-]{0,60}", name):
            group[name] = "row", cells.to_numpy()
        else:
            group[f"column#{at + 1}"] = "row", cells.to_numpy(), {"header": name}
    return group


def tables_of(fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables as they were read."""
    tables = {}
    for name in record(fit, "data_hashes"):
        group = fit.tree[f"table_{name}"].to_dataset()
        headers = {key: each.attrs.get("header", key) for key, each in group.items()}
        frame = group.to_dataframe().rename(columns=headers)
        tables[name] = frame.replace("", np.nan).reset_index(drop=True)
    return tables


def assemble(groups: Mapping[str, xr.Dataset], plain: Mapping[str, Any], **records: Any) -> Fit:
    """A fit from its groups. netCDF attributes are strings or numbers, so records are JSON."""
    tree = _tree(groups, {"offtake_format": FORMAT_VERSION, **plain})
    tree.attrs |= _as_json(records)
    add_log_prior(tree)
    return Fit(tree)


def amended(fit: Fit, **records: Any) -> Fit:
    """With these of its JSON attributes replaced."""
    return Fit(_tree(_groups(fit.tree), fit.tree.attrs | _as_json(records)))


def _as_json(records: Mapping[str, Any]) -> dict[str, str]:
    return {name: json.dumps(value, ensure_ascii=False) for name, value in records.items()}


def load(path: str | Path) -> Fit:
    """Open a saved fit, of this release or of any before it.

    Parameters
    ----------
    path : str or Path
        A `fit.nc`, or the folder that holds it.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the file is missing, damaged, or from a later release.

    Examples
    --------
    >>> import offtake
    >>> saved = offtake.fit("puffin-take", "take")
    >>> offtake.load("take").estimates.equals(saved.estimates)
    True
    """
    path = Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path}: there is no saved fit. Make one with `offtake fit`.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_times=False) as tree:
            version = tree.attrs.get("offtake_format")
            if not isinstance(version, int | np.integer):
                raise InputError(f"{path}: offtake did not write this file. Name one that it did.")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path}: it is in format {version}, and this offtake reads up to format "
                    f"{FORMAT_VERSION}. Upgrade offtake."
                )
            fit = Fit(_tree(with_gaps(_groups(tree.load())), tree.attrs))
        _ = (
            fit.diagnostics,
            fit.draws,
            fit.data,
            fit.draft,
            record(fit, "assessment"),
            notes_of(fit),
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path}: the file is cut short, damaged or not a fit. Copy it again, or refit."
        ) from error
    return fit
