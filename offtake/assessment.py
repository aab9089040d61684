"""The Python API. Each command is one call here."""

import shutil
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from offtake import examples_folder
from offtake.advising import AnyPolicy, advise, checked_seed, model_of
from offtake.definition import Definition, Source, define, read_toml
from offtake.errors import InputError, refuse, suggest
from offtake.estimation import estimate
from offtake.fitting.saved import Fit, load
from offtake.folder import Folder, Projected
from offtake.progress import showing
from offtake.projections.metrics import COLUMNS
from offtake.reports.content import Findings
from offtake.reports.outputs import refusals

if TYPE_CHECKING:
    import pymc as pm

type Frames = Mapping[str, pd.DataFrame] | None


class Assessment:
    """An assessment that has been read and validated."""

    def __init__(self, definition: Definition) -> None:
        self._definition = definition

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables as they were understood."""
        return {name: frame.copy() for name, frame in self._definition.tables.items()}

    @property
    def notes(self) -> list[str]:
        """What was filled in or left out, and what looks like a slip."""
        return list(self._definition.notes)

    def pymc_model(self) -> "pm.Model":
        """The model, not yet fitted."""
        return self._definition.pymc_model()


class Result:
    """A fit and what its projection found."""

    def __init__(self, fit: Fit, findings: Findings) -> None:
        self.fit = fit
        self._findings = findings

    @property
    def advice(self) -> list[str]:
        """Plain sentences. There are none for a fit that was not accepted."""
        return list(self._findings.advice)

    @property
    def recommended(self) -> dict[str, str | None]:
        """The advised policy by group; None where no policy meets the risk limits."""
        return dict(self._findings.recommended)

    @property
    def notes(self) -> list[str]:
        """Why any advice is withheld, the cautions that go with it, and all other notes."""
        found = self._findings
        return [*refusals(self.fit), *found.cautions, *self.fit.notes, *found.notes]

    @property
    def scenarios(self) -> pd.DataFrame:
        """The rows of `tables/scenarios.csv`."""
        return pd.DataFrame(self._findings.scenarios, columns=COLUMNS)

    @property
    def policy(self) -> pd.DataFrame:
        """The rows of `tables/policy.csv`."""
        return pd.DataFrame(self._findings.policy, columns=["group", "abundance", "action"])

    def summary(self) -> str:
        """The report's decision tables, as text."""
        return "\n\n".join(
            f"{textwrap.fill(grid.caption, 100)}\n"
            + pd.DataFrame(grid.rows, columns=grid.header).to_string(index=False)
            for grid in self._findings.decision
        )


def examples() -> dict[str, str]:
    """The title of each example, by name."""
    return {
        name: read_toml(examples_folder.FOLDER / name / "assessment.toml")["title"]
        for name in examples_folder.names()
    }


def init(folder: str | Path, example: str) -> Path:
    """Copy an example into `folder` to edit, and return its assessment file."""
    if example not in (known := examples_folder.names()):
        raise InputError(f"There is no example '{example}'. {suggest(example, known)}")
    files = [path for path in (examples_folder.FOLDER / example).iterdir() if path.is_file()]
    target = Path(folder)
    if target.is_file():
        raise InputError(f"{target}: this is a file. Name a new folder.")
    refuse(
        f"{target / path.name}: it is there already. Choose a new folder."
        for path in files
        if (target / path.name).exists()
    )
    target.mkdir(parents=True, exist_ok=True)
    for path in files:
        shutil.copyfile(path, target / path.name)
    return target / "assessment.toml"


def check(source: Source, *, data: Frames = None) -> Assessment:
    """Validate everything without sampling.

    `source` is a folder, a TOML file, an example's name, or the file's contents as a dict.
    `data` gives DataFrames in place of files, by table name. Bad input raises `InputError`.
    """
    return Assessment(define(source, data))


def fit(
    source: Source,
    out: str | Path | None = None,
    *,
    data: Frames = None,
    seed: int | None = None,
    quick: bool = False,
    force: bool = False,
    scheduler: str | None = None,
    progress: bool = False,
) -> Fit:
    """Fit an assessment, and save it in the folder `out` if one is given."""
    definition = with_sampler(define(source, data), seed, quick)
    with showing(progress):
        if out is None:
            return estimate(definition, quick, None, scheduler)
        folder = Folder(Path(out))
        with folder.locked():
            return _fit_into(folder, definition, quick, force, scheduler)


def project(
    source: Fit | str | Path,
    policies: Sequence[AnyPolicy] | None = None,
    *,
    extra: Sequence[AnyPolicy] = (),
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    progress: bool = False,
) -> Result:
    """Project a fit, with no sampling. Given a folder, it rewrites the advice and tables there.

    `policies` replace the assessment's own, and `extra` policies are tried beside them. `settings`
    override keys of its `[projection]`.
    """
    fitted = source if isinstance(source, Fit) else load(source)
    with showing(progress):
        if isinstance(source, Fit):
            return Result(fitted, advise(fitted, policies, settings, seed, extra=extra).findings)
        folder = Folder.of(source)
        with folder.locked():
            projected = advise(fitted, policies, settings, seed, extra=extra)
            folder.save_projection(fitted, projected)
    return Result(fitted, projected.findings)


def report(source: str | Path, *, progress: bool = False) -> Path:
    """Write the report of a saved fit and its latest projection, and return its path."""
    fitted, folder = load(source), Folder.of(source)
    with showing(progress), folder.locked():
        if (projected := folder.projection(fitted)) is None:
            projected = advise(fitted)
            folder.save_projection(fitted, projected)
        return _report(folder, fitted, projected)


def run(
    source: Source,
    out: str | Path,
    *,
    data: Frames = None,
    seed: int | None = None,
    quick: bool = False,
    force: bool = False,
    scheduler: str | None = None,
    progress: bool = False,
) -> Result:
    """The whole job: check, fit, project and report into the folder `out`."""
    definition = with_sampler(define(source, data), seed, quick)
    folder = Folder(Path(out))
    with showing(progress), folder.locked():
        fitted = _fit_into(folder, definition, quick, force, scheduler)
        projected = advise(fitted)
        folder.save_projection(fitted, projected)
        _report(folder, fitted, projected)
    return Result(fitted, projected.findings)


def with_sampler(definition: Definition, seed: int | None, quick: bool) -> Definition:
    sampler = definition.sampler
    if seed is not None:
        sampler = sampler.model_copy(update={"seed": checked_seed(seed)})
    return replace(definition, sampler=sampler.draft() if quick else sampler)


def _fit_into(
    folder: Folder, definition: Definition, quick: bool, force: bool, scheduler: str | None
) -> Fit:
    if not force:
        folder.protect(definition.fingerprint(), quick)
    fitted = estimate(definition, quick, folder.checkpoints, scheduler)
    folder.save_fit(fitted)
    return fitted


def _report(folder: Folder, fitted: Fit, projected: Projected) -> Path:
    from offtake.reports.page import FILE_NAME, write_report

    history = model_of(fitted).history(fitted)
    folder.keep_figures(
        write_report(
            fitted,
            history,
            projected.findings,
            projected.request,
            folder.checks(fitted),
            folder.path,
        )
    )
    return folder.path / FILE_NAME
