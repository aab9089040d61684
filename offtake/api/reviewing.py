"""The public calls that put a fit, or its advice, to the test.

What only one of them needs is imported inside it, so that the others need not wait for it.
"""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from offtake.api.assessing import Frames, report, with_its_advice, with_sampler
from offtake.api.results import Changes, Evaluation
from offtake.common.errors import InputError
from offtake.common.files import write_text
from offtake.common.progress import showing
from offtake.draws.fit import Fit, load, record, warnings_of
from offtake.outputs import exports
from offtake.outputs.folder import Folder
from offtake.spec.edits import Edit
from offtake.workflow.advising import AnyPolicy
from offtake.workflow.definition import Source, define
from offtake.workflow.requests import checked_seed

if TYPE_CHECKING:
    from offtake.review.calibration import Calibration

_MOST_PEELS, _MOST_FITS = 50, 10_000


def diagnose(
    source: Fit | str | Path,
    *,
    peels: int = 5,
    drop_streams: bool = True,
    scheduler: str | None = None,
    progress: bool = False,
    edit: Edit | None = None,
) -> pd.DataFrame:
    """Run the checklist on a fit. Given a folder, it adds the checks to the report.

    Parameters
    ----------
    source : Fit, str or Path
        A fit, or the results folder that holds one.
    peels : int
        How many years to peel off, one by one, for the retrospective and the hindcasts.
    drop_streams : bool
        Whether to refit without each kind of data.
    scheduler : str, optional
        The address of a Dask scheduler, to run the fits on.
    progress : bool
        Show progress bars on standard error.
    edit : Edit, optional
        That with which the fit was made. Without it, an edited fit gets no refits.

    Returns
    -------
    DataFrame
        A row for each check, as in `tables/checks.csv`.

    Examples
    --------
    >>> import offtake
    >>> checks = offtake.diagnose(offtake.fit("greylag"), peels=0, drop_streams=False)
    >>> checks.loc[0, ["check", "verdict"]].tolist()
    ['Accepted', 'pass']
    """
    from offtake.review.checklist import checklist

    if not 0 <= peels <= _MOST_PEELS:
        raise InputError(f"peels: give from 0 to {_MOST_PEELS}.")
    with showing(progress):
        if isinstance(source, Fit):
            return exports.checks_table(checklist(source, peels, drop_streams, scheduler, edit))
        fitted, folder = load(source), Folder.of(source)
        with folder.locked():
            checks = checklist(fitted, peels, drop_streams, scheduler, edit)
            folder.save_checks(fitted, checks)
    report(source, progress=progress)
    return exports.checks_table(checks)


def compare(old: Fit | str | Path, new: Fit | str | Path, *, progress: bool = False) -> Changes:
    """Say what changed between two fits of one model: advice, data, settings and estimates.

    Parameters
    ----------
    old, new : Fit, str or Path
        Fits, or their folders. If `new` is a folder, `comparison.html` is put in it.
    progress : bool
        Show progress bars on standard error.

    Returns
    -------
    Changes
        It has `tables`, by title, and `summary()`.

    Examples
    --------
    >>> import offtake
    >>> old, new = (offtake.fit("ptarmigan-east", seed=seed) for seed in (1, 2))
    >>> offtake.compare(old, new).tables["Settings, priors and software"]["Key"].tolist()
    ['sampler.seed']
    """
    from offtake.reports.page import write_page
    from offtake.review import changes

    with showing(progress):
        (first, before), (second, after) = with_its_advice(old), with_its_advice(new, latest=True)
        topics = changes.changes((first, before), (second, after))
        if not isinstance(new, Fit):
            with (folder := Folder.of(new)).locked():
                dates = " and ".join(fit.tree.attrs["created"][:10] for fit in (first, second))
                title = f"What changed: {record(second, 'assessment')['title']}"
                path, warnings = folder.path / "comparison.html", warnings_of(second)
                write_page(path, title, f"Fits of {dates}.", warnings, topics)
    return Changes(topics)


def rank(sources: Sequence[Fit | str | Path]) -> pd.DataFrame:
    """Order fits of the same observations by leave-one-out predictive score.

    Parameters
    ----------
    sources : sequence of Fit, str or Path
        Two or more accepted fits, or their folders.

    Returns
    -------
    DataFrame
        A row for each, best first, with a verdict on whether its difference is clear.

    Examples
    --------
    >>> import offtake
    >>> fits = [offtake.fit("greylag", seed=seed) for seed in (1, 2)]
    >>> list(offtake.rank(fits))[:3]
    ['fit', 'elpd', 'se']
    """
    from offtake.review import ranking

    return ranking.rank(
        dict(
            (f"fit {at}", each) if isinstance(each, Fit) else (str(each), load(each))
            for at, each in enumerate(sources, start=1)
        )
    )


def calibrate(
    source: Source,
    out: str | Path | None = None,
    *,
    fits: int = 100,
    data: Frames = None,
    seed: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    whole_animals: bool = False,
) -> "Calibration":
    """Fit data that are simulated from the priors, to see whether the intervals are true.

    Parameters
    ----------
    source : str, Path or dict
        An assessment's folder or TOML file, an example's name, or the file's contents as a dict.
    out : str or Path, optional
        A folder for `calibration.html` and the ranks. A run that was stopped resumes from it.
    fits : int
        How many data sets to simulate and fit.
    data : dict of DataFrame, optional
        Tables in place of the assessment's files, by table name.
    seed : int, optional
        In place of `[sampler] seed`. The same seed on the same machine gives the same numbers.
    scheduler : str, optional
        The address of a Dask scheduler, to run the fits on.
    progress : bool
        Show progress bars on standard error.
    whole_animals : bool
        For an `integrated` model: simulate each animal's fate, to test the fit's smooth numbers.

    Returns
    -------
    Calibration
        It has `ranks`, `p_values`, `calibrated` and `summary()`.

    Examples
    --------
    >>> import offtake
    >>> offtake.calibrate("sandeel", fits=3).fits
    3
    """
    from offtake.reports.page import write_page
    from offtake.review import calibration

    if not 1 <= fits <= _MOST_FITS:
        raise InputError(f"fits: give from 1 to {_MOST_FITS:,}.")
    definition = with_sampler(define(source, data), seed, quick=False)
    with showing(progress):
        if out is None:
            return calibration.calibrate(definition, fits, None, scheduler, whole_animals)
        with (folder := Folder(Path(out))).locked():
            found = calibration.calibrate(
                definition, fits, folder.calibrations, scheduler, whole_animals
            )
            table = found.ranks.reset_index().assign(status="simulated data")
            write_text(folder.path / "tables" / "ranks.csv", exports.as_csv(table))
            title, byline = f"Calibration: {definition.title}", f"Seed {definition.sampler.seed}."
            path = folder.path / "calibration.html"
            write_page(path, title, byline, ["simulated data"], calibration.topics(found))
    return found


def evaluate(
    source: Fit | str | Path,
    *,
    runs: int = 40,
    years: int = 10,
    worlds: Sequence[str | Path | Fit] = ("fitted",),
    policies: Sequence[AnyPolicy] = (),
    monitoring: Sequence[str] = (),
    groups: Sequence[str] = (),
    settings: Mapping[str, Any] | None = None,
    implementation_cv: float | None = None,
    seed: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Evaluation:
    """Put the advice on trial, in a management strategy evaluation (MSE).

    A simulated agency monitors, refits and follows the advice every year.

    Given a folder, it tries the advice of the latest projection there, and writes `evaluation.html`
    and `tables/evaluation.csv`. A trial that was stopped resumes.

    Parameters
    ----------
    source : Fit, str or Path
        A fit of `surplus_production`, `seasonal_ipm`, `stock_reduction` or `integrated`, or the
        results folder that holds one.
    runs : int
        How many true populations to manage, in each world and under each procedure.
    years : int
        For how long.
    worlds : sequence
        Any of "fitted", "worsening", "biased_counts" and "unreported_harvest", the last three with
        an optional size, as in "biased_counts:2"; or another fit, or its folder, as the truth.
    policies : sequence
        Rules of your own, to try beside the advice, in any form that `project` takes.
    monitoring : sequence of str
        Changes to try, such as "drop:index", "alternate:index" or "double:census"; or "all".
    groups : sequence of str
        The regions to try. By default, all.
    settings : dict, optional
        Keys of `[projection]` to change.
    implementation_cv : float, optional
        How far the harvest misses a quota. By default that of `[projection]`, or else 0.1.
    seed : int, optional
        In place of `[sampler] seed`. The same seed on the same machine gives the same numbers.
    scheduler : str, optional
        The address of a Dask scheduler, to share out the runs.
    progress : bool
        Show progress, and the time left, on standard error.

    Returns
    -------
    Evaluation
        It has `table`, with the rows of `tables/evaluation.csv`, and `summary()`.

    Raises
    ------
    InputError
        If the input is bad, or the model is not one that can be put on trial.

    Examples
    --------
    >>> import offtake
    >>> trial = offtake.evaluate(offtake.fit("greylag"), runs=2, years=2)
    >>> trial.table["procedure"].unique().tolist()
    ['no_harvest', 'advice', 'perfect_knowledge', 'todays_harvest']
    """
    from offtake.reports.page import write_page
    from offtake.review.mse import page, scores
    from offtake.review.mse.study import Design, run_study

    fitted = source if isinstance(source, Fit) else load(source)
    seed = int(fitted.tree.attrs["seed"]) if seed is None else checked_seed(seed)
    lists: Any = (
        [x] if isinstance(x, str | Path | Fit) else x for x in (worlds, monitoring, groups)
    )
    worlds, monitoring, groups = lists
    folder = None if isinstance(source, Fit) else Folder.of(source)
    given = worlds, policies, monitoring, groups, settings, implementation_cv, seed
    design = Design(runs, years, *given, folder.projection(fitted) if folder else None)
    with showing(progress), folder.locked() if folder else nullcontext():
        trial = run_study(fitted, design, folder.trials if folder else None, scheduler)
        scored = scores.scores_of(trial)
        table, topics = scores.table_of(scored), page.topics(trial, scored)
        if folder:
            exports.write_table(fitted, table, folder.path / "tables" / "evaluation.csv")
            title = f"The advice on trial: {record(fitted, 'assessment')['title']}"
            byline = f"{runs} simulated runs of {years} years, seed {seed}."
            write_page(folder.path / "evaluation.html", title, byline, warnings_of(fitted), topics)
            folder.note_evaluated(fitted, design.latest)
    return Evaluation(table, topics)
