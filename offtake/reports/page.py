"""`report.html`: one offline file, with the advice first."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from offtake import progress
from offtake.files import write_text
from offtake.fitting.saved import Fit, record
from offtake.reports import appendix, checks, draw
from offtake.reports.content import Chart, Findings, Topic
from offtake.reports.outputs import refusals, warnings_of

FILE_NAME = "report.html"


class _Gallery:
    """Saves figures under names that cannot collide, and keeps each for the page."""

    def __init__(self, folder: Path, stamp: str) -> None:
        self._folder, self._stamp = folder, stamp
        self.names: set[str] = set()

    def add(self, name: str, caption: str, figure: Figure) -> dict[str, str]:
        stem, copy = name, 1
        while stem in self.names:
            copy += 1
            stem = f"{name}-{copy}"
        self.names.add(stem)
        image = draw.save(figure, self._folder / stem, self._stamp)
        return {"caption": caption, "png": base64.b64encode(image).decode()}

    def chart(self, chart: Chart) -> dict[str, str]:
        return self.add(chart.name, chart.caption, draw.draw(chart))

    def topic(self, topic: Topic) -> dict[str, Any]:
        return vars(topic) | {"figures": [self.chart(chart) for chart in topic.charts]}


def write_report(
    fit: Fit,
    history: list[Topic],
    findings: Findings,
    projection: Mapping[str, Any],
    folder: Path,
) -> set[str]:
    """Write the page and its figures, and return the figures' names.

    `history` is the model's account of the past, and `projection` the request behind `findings`.
    """
    warnings = warnings_of(fit)
    gallery = _Gallery(folder / "figures", " · ".join(warnings))
    with draw.style(), progress.bar("Drawing the report"):
        parts = {
            "The population so far": [gallery.topic(topic) for topic in history],
            "Risk": [gallery.topic(topic) for topic in findings.topics],
            "Checks": _checks(fit, gallery),
            "Inputs and assumptions": [
                gallery.topic(topic) for topic in appendix.inputs_topics(fit, projection)
            ],
        }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("offtake.reports", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html.jinja").render(
        title=record(fit, "assessment")["title"],
        attrs=fit.tree.attrs,
        warnings=warnings,
        refusals=refusals(fit),
        findings=findings,
        diagnostics=appendix.diagnostics_grid(fit) if fit.diagnostics else None,
        notes=[*fit.notes, *findings.notes],
        parts={title: topics for title, topics in parts.items() if topics},
    )
    write_text(folder / FILE_NAME, page)
    return gallery.names


def _checks(fit: Fit, gallery: _Gallery) -> list[dict[str, Any]]:
    parameters = appendix.parameters_topic(fit)
    topics = [gallery.topic(parameters)] if parameters.grids else []
    for group in (name for name, found in fit.diagnostics.items() if found.draws):
        chart = checks.predictive_chart(fit, group)
        title = f"{group}: the fit and the sampler" if group else "The fit and the sampler"
        topic = gallery.topic(Topic(title, charts=[chart] if chart else []))
        topic["figures"] += [gallery.add(*check) for check in checks.sampler_figures(fit, group)]
        topics.append(topic)
    return topics
