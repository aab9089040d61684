"""Every check of one saved fit."""

from dataclasses import replace

import pandas as pd
import xarray as xr

from offtake.assessments.definition import Definition, define
from offtake.errors import InputError
from offtake.fitting.estimation import refit
from offtake.models.base import FittedModel
from offtake.reports.content import Check, Verdict
from offtake.review import influence, refits, residuals, streams
from offtake.storage.fit import Fit, record, tables_of


def _present(table: pd.DataFrame) -> pd.DataFrame:
    return table.dropna(axis=1, how="all")


def redefine(fit: Fit) -> Definition:
    """The assessment that a fit holds, with no need of its files."""
    tables = {name: _present(table) for name, table in tables_of(fit).items()}
    # Every column is asked for by name, so that none is left out for how it looks.
    sources = {name: {"columns": {c: c for c in table}} for name, table in tables.items()}
    definition = define(record(fit, "assessment") | {"data": sources, "carry_forward": []}, tables)
    if "series" in fit.data.dims and definition.data.sizes["series"] != fit.data.sizes["series"]:
        raise InputError("This fit took a column of errors for an index. Fit it again.")
    if "carried" not in fit.tree.children:
        return definition
    carried: xr.Dataset = fit.tree["carried"].to_dataset()
    return replace(definition, carried=(carried, record(fit, "carried")))


def checklist(fit: Fit, peels: int, drop_streams: bool, scheduler: str | None) -> list[Check]:
    if not fit.diagnostics:
        raise InputError("This analysis works from given rates. There is no fit to diagnose.")
    definition = redefine(fit)
    model = definition.model
    assert isinstance(model, FittedModel)
    sound = [group for group, found in fit.diagnostics.items() if found.accepted]
    years = refits.cutoffs(fit, peels) if sound else []
    fewer = streams.without_each(definition, fit) if sound and drop_streams else {}
    variants = {f"to {year}": refits.peeled(definition, fit, year) for year in years}
    again = refit(variants | {f"without {label}": v for label, v in fewer.items()}, scheduler)
    peeled = dict(zip(years, again, strict=False))

    checks = []
    for group, found in fit.diagnostics.items():
        reason = "; ".join(found.failures) or f"R-hat is at most {found.max_rhat:.3f}"
        mend = "Nothing else can be checked until it is. Raise draws and target_accept."
        verdict: Verdict = "pass" if found.accepted else "fail"
        checks.append(
            Check("Accepted", group, "", verdict, f"{reason[0].upper()}{reason[1:]}.", mend)
        )
        if found.accepted:
            checks += residuals.predictive_checks(fit, group)
            checks += residuals.runs_checks(fit, group)
            checks += refits.retrospective(fit, peeled, group, model.tracked)
            checks += refits.hindcasts(fit, peeled, group)
            checks.append(influence.prior_check(fit, group))
            checks.append(influence.power_check(fit, group, streams.headline(fit, group, model)))
            checks.append(influence.loo_check(fit, group))
    checks += streams.dropped(fit, dict(zip(fewer, again[len(years) :], strict=True)), model)
    return sorted(checks, key=lambda check: list(fit.diagnostics).index(check.group))
