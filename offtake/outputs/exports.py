"""The files that scripts read: `results.json` and the CSV tables."""

import json
import math
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import pandas as pd

from offtake.advice.decision import Decision, Option
from offtake.common.files import write_text
from offtake.common.notes import texts
from offtake.draws.acceptance import Diagnostics
from offtake.draws.fit import Fit, record, warnings_of
from offtake.reports.content import Check, Findings
from offtake.reports.status import refusals
from offtake.tables.cells import FORMULA_STARTS


def as_csv(frame: pd.DataFrame, digits: int | None = 10) -> str:
    """CSV in which no text can be taken for a formula by a spreadsheet."""

    def safe(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell

    frame = frame.rename(columns=safe)
    text = frame.select_dtypes(exclude="number")
    frame[text.columns] = text.map(safe)
    written = f"%.{digits}g" if digits else lambda n: repr(float(n)).removesuffix(".0")
    return str(frame.to_csv(index=False, float_format=written, lineterminator="\n"))


def write_table(fit: Fit, frame: pd.DataFrame, path: Path) -> None:
    status = "; ".join(["accepted", *warnings_of(fit)] if fit.accepted else warnings_of(fit))
    write_text(path, as_csv(frame.assign(status=status)))


def checks_table(checks: list[Check]) -> pd.DataFrame:
    rows = [(c.name, c.group, c.subject, c.verdict, c.reason, c.remedy) for c in checks]
    table = pd.DataFrame(rows, columns=["check", "group", "subject", "verdict", "reason", "remedy"])
    return table.assign(remedy=table["remedy"].mask(table["verdict"] == "pass", ""))


def write_estimates(fit: Fit, folder: Path) -> None:
    write_table(fit, fit.estimates, folder / "tables" / "estimates.csv")


def scenarios_table(findings: Findings) -> pd.DataFrame:
    columns = ["scenario", "group", "metric", "value", "mc_se"]
    return pd.DataFrame(findings.scenarios, columns=columns)


def policy_table(findings: Findings) -> pd.DataFrame:
    table = pd.DataFrame(findings.policy, columns=["group", "abundance", "action"])
    return table.assign(index=findings.policy_index) if findings.policy_index else table


def advice_table(findings: Findings) -> pd.DataFrame:
    columns = [field.name for field in fields(Decision)]
    table = pd.DataFrame(map(asdict, findings.decisions), columns=columns)
    return table.astype({"year": "Int64", "rebuilt_by": "Int64"})


def options_table(findings: Findings) -> pd.DataFrame:
    names = {"low": "next_q2.5", "middle": "next_q50", "high": "next_q97.5"}
    columns = [field.name for field in fields(Option)]
    table = pd.DataFrame(map(vars, findings.options), columns=columns)
    table = table.drop(columns=["is_last", "is_asked", "forecast"]).rename(columns=names)
    # Only a plan's target has a year in which to be met.
    met = table.pop("p_meet_target")
    return (table.assign(p_meet_target=met) if met.notna().any() else table).astype(
        {"year": "Int64"}
    )


def write_findings(fit: Fit, findings: Findings, folder: Path) -> None:
    tables = folder / "tables"
    write_table(fit, scenarios_table(findings), tables / "scenarios.csv")
    write_table(fit, advice_table(findings), tables / "advice.csv")
    if findings.options:
        write_table(fit, options_table(findings), tables / "options.csv")
    if findings.projection:
        columns = ["group", "scenario", "world", "quantity", "year", "q2.5", "q50", "q97.5"]
        frame = pd.DataFrame(findings.projection, columns=columns)
        write_table(fit, frame, tables / "projection.csv")
    if findings.policy:
        write_table(fit, policy_table(findings), tables / "policy.csv")
    if findings.series:
        columns = ["quantity", "group", "scenario", "year", "q2.5", "q50", "q97.5"]
        write_table(fit, pd.DataFrame(findings.series, columns=columns), tables / "series.csv")
    if findings.quotas:
        write_table(fit, pd.DataFrame(findings.quotas), tables / "quotas.csv")
    write_results(fit, findings, folder)


def write_results(fit: Fit, findings: Findings, folder: Path) -> None:
    each = fit.diagnostics
    empty = dict.fromkeys(["max_rhat", "min_ess_bulk", "min_ess_tail", "divergences"])
    advice = {
        "summary": findings.advice,
        "recommended": [
            {"group": group, "policy": policy} for group, policy in findings.recommended.items()
        ],
        "cautions": texts(findings.cautions),
    }
    results = {
        "model": fit.tree.attrs["model"],
        "accepted": fit.accepted,
        "draft": fit.draft,
        "simulated": record(fit, "assessment")["simulated"],
        "diagnostics": _finite(Diagnostics.worst([*each.values()])) if each else empty,
        "groups": {
            group: {"accepted": found.accepted, **_finite(found)}
            for group, found in each.items()
            if group
        },
        "what_if": findings.is_a_what_if,
        "advice": advice if findings.advice else None,
        "notes": [*refusals(fit), *fit.notes, *findings.notes],
    }
    write_text(folder / "results.json", json.dumps(results, indent=2, ensure_ascii=False) + "\n")


def _finite(found: Diagnostics) -> dict[str, Any]:
    """JSON has no infinity, which is the R-hat of a chain that never moved."""
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in asdict(found).items()
    }
