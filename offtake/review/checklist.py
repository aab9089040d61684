"""Every check of one saved fit."""

from dataclasses import replace

import xarray as xr

from offtake.common.errors import InputError
from offtake.common.words import capital
from offtake.draws.acceptance import Diagnostics
from offtake.draws.fit import Fit, record, tables_of
from offtake.models.base import FittedModel
from offtake.models.protocols import tracked_of
from offtake.reports.content import Check, Verdict
from offtake.review import influence, refits, residuals, streams
from offtake.spec.edits import Edit
from offtake.workflow.definition import Definition, define_again
from offtake.workflow.estimation import refit


def redefine(fit: Fit) -> Definition:
    """The assessment that a fit holds, with no need of its files."""
    definition = define_again(record(fit, "assessment"), tables_of(fit))
    if "series" in fit.data.dims and definition.data.sizes["series"] != fit.data.sizes["series"]:
        raise InputError("This fit took a column of errors for an index. Fit it again.")
    if "carried" not in fit.tree.children:
        return definition
    carried: xr.Dataset = fit.tree["carried"].to_dataset()
    return replace(definition, carried=(carried, record(fit, "carried")))


def _acceptance(group: str, found: Diagnostics) -> Check:
    reason = "; ".join(found.failures) or f"R-hat is at most {found.max_rhat:.3f}"
    mend = "Nothing else can be checked until it is. Raise draws and target_accept."
    verdict: Verdict = "pass" if found.accepted else "fail"
    return Check("Accepted", group, "", verdict, f"{capital(reason)}.", mend)


def _no_refits(reason: str, remedy: str) -> Check:
    return Check(
        "Refits", "", "", "warn", f"No peel or dropped stream was tried: {reason}.", remedy
    )


def _of_own(fit: Fit) -> list[Check]:
    """As many as its groups allow."""
    checks = [_acceptance("", fit.diagnostics[""])]
    if not fit.accepted:
        return checks
    checks += [*residuals.predictive_checks(fit, ""), *residuals.runs_checks(fit, "")]
    if "log_likelihood" in fit.tree.children:
        scalars = {n: fit.draws[n] for n in record(fit, "estimated") if fit.draws[n].ndim == 2}
        if scalars and "log_prior" in fit.tree.children:
            # An array may be of random effects, whose standard normal is no prior belief.
            checks.append(influence.power_check(fit, "", scalars, list(scalars)))
        checks.append(influence.loo_check(fit, ""))
    mend = "Fit it to fewer years yourself, and compare."
    return [*checks, _no_refits("a model of your own is not saved with its fit", mend)]


def checklist(
    fit: Fit, peels: int, drop_streams: bool, scheduler: str | None, edit: Edit | None = None
) -> list[Check]:
    if not fit.diagnostics:
        raise InputError("This analysis works from given rates. There is no fit to diagnose.")
    edited, checks = fit.tree.attrs.get("edited"), []
    if edit and edit.summary() != edited:
        raise InputError(f"edit: the fit changed {edited or 'nothing'}. Give the same, or none.")
    if fit.tree.attrs["model"] == "own":
        return _of_own(fit)
    if edited and not edit:
        peels, drop_streams = 0, False
        mend = "Call offtake.diagnose with the same edit."
        checks.append(_no_refits("a script changed this model", mend))
    definition = redefine(fit).edited(edit)
    model = definition.model
    assert isinstance(model, FittedModel)
    sound = [group for group, found in fit.diagnostics.items() if found.accepted]
    years = refits.cutoffs(fit, peels) if sound else []
    fewer = streams.without_each(definition, fit) if sound and drop_streams else {}
    variants = {f"to {year}": refits.peeled(definition, fit, year) for year in years}
    again = refit(variants | {f"without {label}": v for label, v in fewer.items()}, scheduler)
    peeled = dict(zip(years, again, strict=False))

    for group, found in fit.diagnostics.items():
        checks.append(_acceptance(group, found))
        if found.accepted:
            checks += residuals.predictive_checks(fit, group)
            checks += residuals.runs_checks(fit, group)
            checks += refits.retrospective(fit, peeled, group, tracked_of(model))
            checks += refits.hindcasts(fit, peeled, group)
            checks.append(influence.prior_check(fit, group))
            checks.append(influence.power_check(fit, group, streams.headline(fit, group, model)))
            checks.append(influence.loo_check(fit, group))
    checks += streams.dropped(fit, dict(zip(fewer, again[len(years) :], strict=True)), model)
    return sorted(checks, key=lambda check: ["", *fit.diagnostics].index(check.group))
