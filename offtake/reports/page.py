"""Reports: each is one offline HTML file. `report.html` has the advice first."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from offtake.reports import appendix
from offtake.reports.content import Check, Findings, Topic
from offtake.reports.gallery import Gallery
from offtake.reports.status import refusals
from offtake.storage.files import write_text
from offtake.storage.fit import Fit, record, warnings_of

FILE_NAME = "report.html"


def write_report(
    fit: Fit,
    history: list[Topic],
    findings: Findings,
    projection: Mapping[str, Any],
    checklist: list[Check],
    folder: Path,
) -> set[str]:
    """Write the page and its figures, and return the figures' names.

    `history` is the model's account of the past, and `projection` the request behind `findings`.
    """
    warnings, attrs = warnings_of(fit), fit.tree.attrs
    gallery = Gallery(folder / "figures", " · ".join(warnings))
    listed = [appendix.checklist_topic(checklist)] if checklist else []
    parts = {
        "The population so far": _shown(history, gallery),
        "Risk": _shown(findings.topics, gallery),
        "Checks": _shown(listed, gallery) + _checks(fit, gallery),
        "Inputs and assumptions": _shown(appendix.inputs_topics(fit, projection), gallery),
    }
    cautions = list(findings.cautions)
    if failed := sum(check.verdict == "fail" for check in checklist):
        cautions.insert(0, f"The model failed {failed} of its {len(checklist)} checks: see Checks.")
    _write(
        folder / FILE_NAME,
        gallery,
        title=record(fit, "assessment")["title"],
        byline=f"Model: {attrs['model']}. Run on {attrs['created'][:10]}, seed {attrs['seed']}.",
        warnings=warnings,
        refusals=refusals(fit),
        findings=findings,
        cautions=cautions,
        diagnostics=appendix.diagnostics_grid(fit) if fit.diagnostics else None,
        notes=[*fit.notes, *findings.notes],
        parts={title: topics for title, topics in parts.items() if topics},
    )
    return gallery.names


def figures_of(fit: Fit, history: list[Topic], findings: Findings) -> Gallery:
    """The report's figures, named and not yet drawn."""
    gallery = Gallery(Path(), " · ".join(warnings_of(fit)))
    _shown([*history, *findings.topics], gallery)
    _checks(fit, gallery)
    return gallery


def write_page(
    path: Path, title: str, byline: str, warnings: list[str], topics: list[Topic]
) -> None:
    gallery = Gallery(path.parent / "figures", " · ".join(warnings))
    parts = {"": _shown(topics, gallery)}
    _write(path, gallery, title=title, byline=byline, warnings=warnings, findings=None, parts=parts)


def _write(path: Path, gallery: Gallery, **values: Any) -> None:
    images = {name: base64.b64encode(png).decode() for name, png in gallery.draw().items()}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("offtake.reports", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    write_text(path, environment.get_template("report.html.jinja").render(images=images, **values))


def _shown(topics: Sequence[Topic], gallery: Gallery) -> list[dict[str, Any]]:
    return [vars(t) | {"figures": [gallery.chart(chart) for chart in t.charts]} for t in topics]


def _checks(fit: Fit, gallery: Gallery) -> list[dict[str, Any]]:
    parameters = appendix.parameters_topic(fit)
    topics = _shown([parameters] if parameters.grids else [], gallery)
    for group in (name for name, found in fit.diagnostics.items() if found.draws):
        from offtake.reports import checks

        chart = checks.predictive_chart(fit, group)
        title = f"{group}: the fit and the sampler" if group else "The fit and the sampler"
        topics += _shown([Topic(title, charts=[chart] if chart else [])], gallery)
        topics[-1]["figures"] += [gallery.add(*each) for each in checks.sampler_figures(fit, group)]
    return topics
