"""The report's record of a fit: its diagnostics, parameters, inputs and assumptions."""

import math
from collections.abc import Iterator, Mapping
from textwrap import shorten
from typing import Any

import pandas as pd

from offtake.common.words import listed, number
from offtake.draws import acceptance
from offtake.draws.fit import Fit, record, tables_of
from offtake.reports.content import Check, Grid, Topic

_MOST_ROWS, _MOST_LETTERS = 400, 300


def status(fit: Fit) -> str:
    if not fit.diagnostics:
        return (
            "Nothing was fitted. These results follow from the rates listed under Inputs and "
            "assumptions, and are only as good as they are."
        )
    if fit.accepted:
        return (
            "The fit was accepted. That shows that the computation is sound, and not that the "
            "model is true. The figures are under Checks."
        )
    failed = listed(group for group, found in fit.diagnostics.items() if not found.accepted)
    return (
        f"The fit{f' of {failed}' * bool(failed)} was NOT accepted. The figures are under Checks."
    )


def diagnostics_grid(fit: Fit) -> Grid:
    has_stats = "diverging" in fit.tree["sample_stats"]
    header = ["Fit", "Accepted", "Largest R-hat", "Smallest bulk ESS", "Smallest tail ESS"]
    rows = [
        [
            group or "All data",
            "Yes" if found.accepted else "NO",
            f"{found.max_rhat:.4f}",
            f"{found.min_ess_bulk:,.0f}",
            f"{found.min_ess_tail:,.0f}",
            f"{found.divergences} of {found.draws:,}" if has_stats else "not recorded",
            f"{found.min_bfmi:.2f}" if found.min_bfmi < math.inf else "not recorded",
        ]
        for group, found in fit.diagnostics.items()
    ]
    caption = (
        f"A fit is accepted when R-hat is at most {acceptance.MAX_RHAT}, each effective sample "
        f"size (ESS) is at least {acceptance.MIN_ESS}, at most "
        f"{acceptance.MAX_DIVERGENT_SHARE:.1%} of draws diverge, and E-BFMI is at least "
        f"{acceptance.MIN_BFMI}. This shows that the computation is sound, not that the model "
        "is true."
    )
    return Grid(caption, [*header, "Divergent draws", "E-BFMI"], rows)


def checklist_topic(checks: list[Check]) -> Topic:
    def grid(chosen: list[Check], caption: str, folded: bool) -> list[Grid]:
        rows = [
            [
                c.verdict.upper(),
                ": ".join(filter(None, [c.group, c.name, c.subject])),
                c.reason if folded else f"{c.reason} {c.remedy}",
            ]
            for c in chosen
        ]
        return [Grid(caption, ["", "Check", "Finding"], rows, None, False, folded)] if rows else []

    passed = [check for check in checks if check.verdict == "pass"]
    raised = sorted((c for c in checks if c.verdict != "pass"), key=lambda c: c.verdict)
    grids = grid(raised, "", False) + grid(passed, f"The {len(passed)} checks that passed", True)
    return Topic("The checklist", grids=grids, charts=[c for check in checks for c in check.charts])


def parameters_topic(fit: Fit) -> Topic:
    estimates = fit.estimates
    constant = estimates[
        estimates["year"].isna() & (estimates["sd"] > 1e-12 * estimates["mean"].abs())
    ]
    rows = [
        [
            f"{row['quantity']} ({row['group']})" if row["group"] else row["quantity"],
            *(number(row[column]) for column in ("q50", "q2.5", "q97.5")),
        ]
        for _, row in constant.iterrows()
    ]
    caption = "Medians and 95% intervals. Yearly values are in tables/estimates.csv."
    grid = Grid(caption, ["Parameter", "Median", "Lower", "Upper"], rows)
    return Topic("Parameter estimates", grids=[grid] if rows else [])


def inputs_topics(fit: Fit, projection: Mapping[str, Any]) -> list[Topic]:
    stated = record(fit, "assessment")
    sections = {name: stated[name] for name in ("settings", "sampler")} | dict(projection)
    sections["carry_forward"] = stated["carry_forward"]
    if not fit.diagnostics or "lp" not in fit.tree["sample_stats"]:
        sections["sampler"] = {"seed": stated["sampler"]["seed"]}
    settings = [[key, shorten(value, _MOST_LETTERS)] for key, value in flatten(sections)]
    priors = [[name, *texts] for name, texts in record(fit, "priors").items()]
    sources = [
        [name, "; ".join(f"{k} = {v}" for k, v in flatten(stated["data"][name])), digest[:16]]
        for name, digest in record(fit, "data_hashes").items()
    ]
    versions = ", ".join(f"{name} {version}" for name, version in record(fit, "versions").items())
    grids = {
        "Priors" if fit.diagnostics else "Rates": (
            [_text("", ["Parameter", "Value", "Meaning"], priors)] if priors else []
        ),
        "Settings": [_text("Defaults are included.", ["Key", "Value"], settings)],
        "Data": [
            *([_text("", ["Table", "Source", "SHA-256, as read"], sources)] if sources else []),
            *(_table(name, frame) for name, frame in tables_of(fit).items()),
        ],
    }
    topics = [Topic(title, grids=each) for title, each in grids.items() if each]
    return [*topics, Topic("Software", [f"{versions}."])]


def _text(caption: str, header: list[str], rows: list[list[str]]) -> Grid:
    return Grid(caption, header, rows, numeric=False)


def _table(name: str, frame: Any) -> Grid:
    frame = frame.dropna(axis=1, how="all")
    rows = [
        [cell_text(cell) for cell in row] for row in frame.head(_MOST_ROWS).itertuples(index=False)
    ]
    shown = f", of which the first {_MOST_ROWS} are shown" if len(frame) > _MOST_ROWS else ""
    caption = f"Table '{name}' as it was understood ({len(frame)} rows{shown})"
    return Grid(caption, [str(column) for column in frame.columns], rows, folded=True)


def cell_text(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    return f"{cell:.10g}" if isinstance(cell, float) else str(cell)


def flatten(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if value is None or value in ({}, []):
            continue
        if isinstance(value, Mapping) and any(
            isinstance(v, Mapping | list) for v in value.values()
        ):
            yield from flatten(value, f"{prefix}{key}.")
        elif isinstance(value, list) and isinstance(value[0], Mapping):
            yield from flatten(
                {str(i + 1): item for i, item in enumerate(value)}, f"{prefix}{key}."
            )
        else:
            yield f"{prefix}{key}", _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = [
            f"{key} = {_inline(item)}" for key, item in value.items() if item not in (None, {})
        ]
        return ", ".join(pairs)
    if isinstance(value, list):
        return f"[{', '.join(_inline(item) for item in value)}]"
    return str(value).lower() if isinstance(value, bool) else cell_text(value)
