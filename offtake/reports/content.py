"""What a report says, as plain data. Models write it; `draw` and `page` render it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from offtake.advice.decision import AdviceResult, Decision, Option
from offtake.common.arrays import QUANTILES
from offtake.common.notes import Note


def _floats(values: Any) -> list[float]:
    return [float(value) for value in np.ravel(values)]


@dataclass(frozen=True)
class Layer:
    kind: Literal["band", "line", "step", "points", "bars", "level", "moment", "marked", "arrows"]
    x: list[float]
    y: list[list[float]]
    """One row of values; or five quantiles for a band; or value, lower and upper for points.

    Arrows have two rows: where each starts, and where it ends at the next whole x.
    """
    label: str = ""
    colour: int = 0
    """A place in the palette. -1 is the black of observed data."""
    texts: list[str] = field(default_factory=list)


def band(x: Any, quantiles: Any, label: str = "", colour: int = 0) -> Layer:
    return Layer("band", _floats(x), [_floats(row) for row in quantiles], label, colour)


def draws_band(draws: xr.DataArray, label: str = "", colour: int = 0) -> Layer:
    """The median and bands of draws that have one dimension besides chain and draw."""
    values = draws.transpose(..., "chain", "draw")
    quantiles = np.quantile(values.values.reshape(len(values), -1), QUANTILES, axis=-1)
    return band(values[values.dims[0]], quantiles, label, colour)


def line(x: Any, y: Any, label: str = "", colour: int = 0, step: bool = False) -> Layer:
    return Layer("step" if step else "line", _floats(x), [_floats(y)], label, colour)


def points(x: Any, *y: Any, label: str = "", colour: int = -1, texts: Iterable[str] = ()) -> Layer:
    return Layer("points", _floats(x), [_floats(row) for row in y], label, colour, list(texts))


def observed(values: xr.DataArray, label: str = "Observed") -> Layer:
    return points(values[values.dims[0]], values, label=label)


def bars(x: Any, y: Any, label: str = "", colour: int = 0, texts: Iterable[str] = ()) -> Layer:
    return Layer("bars", _floats(x), [_floats(y)], label, colour, list(texts))


def level(y: float, label: str = "", colour: int = -1) -> Layer:
    return Layer("level", [], [[float(y)]], label, colour)


def moment(x: float, label: str = "", colour: int = -1) -> Layer:
    return Layer("moment", [float(x)], [[]], label, colour)


def marked(x: float, y: float, label: str) -> Layer:
    """One point, ringed."""
    return Layer("marked", [float(x)], [[float(y)]], label, 1)


type Scale = Literal["from_zero", "free", "log", "percent"]


@dataclass(frozen=True)
class Panel:
    y_label: str
    layers: list[Layer]
    x_label: str = "Year"
    title: str = ""
    y_scale: Scale = "from_zero"
    x_percent: bool = False
    rows: list[str] = field(default_factory=list)
    spans: list[str] = field(default_factory=list)
    """For a diagram: a name for each whole y from the top down, and for each whole step of x."""
    top: float | None = None
    """The most that is shown, where a band that runs away would flatten the rest."""


@dataclass(frozen=True)
class Chart:
    name: str
    """The stem of its files in `figures/`."""
    caption: str
    panels: list[Panel]
    columns: int = 2
    share_y: bool = False
    row_height: float | None = None
    """In inches, where the usual would take too much of the page."""


@dataclass(frozen=True)
class Grid:
    """A table of text."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    highlight: int | None = None
    numeric: bool = True
    """Whether all columns after the first hold numbers."""
    folded: bool = False
    is_advice: bool = False
    in_brief: bool = True
    """Whether the brief may show it, if it is one of the decision's."""


@dataclass(frozen=True)
class Stop:
    """One option, as the page's control shows it."""

    label: str
    cells: list[str]
    forecast: list[list[float]]
    """Five quantiles, from this year on."""
    is_advised: bool


@dataclass(frozen=True)
class Explorer:
    """One region's options, for the page's control."""

    name: str
    axis: str
    year: int
    past: list[list[float]]
    """Years, and their numbers."""
    targets: list[float]
    limit: float
    headings: list[str]
    stops: list[Stop]


@dataclass(frozen=True)
class Topic:
    title: str
    text: list[str] = field(default_factory=list)
    grids: list[Grid] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    is_advice: bool = False
    group: str = ""
    """The region that it is of, where regions have advice of their own."""


type Verdict = Literal["pass", "warn", "fail"]


@dataclass(frozen=True)
class Check:
    """What every check of a fit returns."""

    name: str
    group: str
    subject: str
    verdict: Verdict
    reason: str
    remedy: str
    """What to try, unless it passed."""
    charts: list[Chart] = field(default_factory=list)


type Yearly = tuple[str, str, str, int, float, float, float]
"""A quantity, its group, its scenario, a year, and its lower end, median and upper end."""


type Projection = tuple[str, str, str, str, int, float, float, float]
"""A group, a policy, a world, a quantity, a year, and its lower end, median and upper end."""


def _projected(found: AdviceResult) -> Iterator[Projection]:
    names = {"abundance": "abundance", "harvest": "harvest"}
    if found.regime.measure:
        names["measure"] = "measured"
    for trial in (trial for trial in found.trials if "abundance" in trial.outcomes):
        years, world = trial.outcomes["year"].values, trial.world
        years = years + ((found.decision and found.decision.year) or years[0]) - years[0]
        for name, quantity in names.items():
            dated = (years - (name == "measure" and found.is_late)).tolist()
            for policy, path in zip(trial.policies, trial.outcomes[name].values, strict=True):
                yield from (
                    (found.group, policy, world, quantity, year, low, middle, high)
                    for year, (low, _, middle, _, high) in zip(dated, path.tolist(), strict=True)
                    if not math.isnan(middle)
                )


def yearly(layer: Layer, quantity: str, group: str = "", scenario: str = "") -> list[Yearly]:
    """The numbers of a band."""
    rows = zip(layer.x, layer.y[0], layer.y[2], layer.y[-1], strict=True)
    return [
        (quantity, group, scenario, int(year), low, middle, high)
        for year, low, middle, high in rows
        if np.isfinite(middle)
    ]


RISK_TERMS = "risk_terms"
"""The code of the caution that defines the limits and a crash, which a table of risks needs."""


@dataclass
class Findings:
    """All that a projection has to say."""

    advice: list[str] = field(default_factory=list)
    """The advice itself, which is withheld unless the fit was accepted."""
    recommended: dict[str, str | None] = field(default_factory=dict)
    """By group. None where nothing that was tried meets the limits."""
    cautions: list[Note] = field(default_factory=list)
    """What a manager must read with the advice, the gravest first."""
    decision: list[Grid] = field(default_factory=list)
    topics: list[Topic] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    scenarios: list[tuple[str, str, str, float, float]] = field(default_factory=list)
    policy: list[tuple[str, float, float]] = field(default_factory=list)
    forecasts: list[tuple[str, str, int, float, float, float]] = field(default_factory=list)
    """Group, policy, year, and the lower end, median and upper end of abundance."""
    followed: dict[str, str] = field(default_factory=dict)
    """By group, the policy that the advice is one year of, where it is not that policy itself."""
    decisions: list[Decision] = field(default_factory=list)
    policy_index: list[float] = field(default_factory=list)
    """For each row of `policy`, the index that stands for its abundance, if only that is known."""
    series: list[Yearly] = field(default_factory=list)
    """The numbers behind a model's own figures."""
    quotas: list[dict[str, int | float | str]] = field(default_factory=list)
    """A table of quotas by numbers and covariate, or by class."""
    outlook: list[Chart] = field(default_factory=list)
    """The figure for the brief, if there is one."""
    options: list[Option] = field(default_factory=list)
    option_grids: list[Grid] = field(default_factory=list)
    """The brief's, and then each region's if there are several."""
    explorers: list[Explorer] = field(default_factory=list)
    projection: list[Projection] = field(default_factory=list)
    by_numbers: list[tuple[str, list[float], list[float], list[float]]] = field(
        default_factory=list
    )
    """A group, multiples of today's numbers, and its rule's amount and harvest at each."""
    is_a_what_if: bool = False

    def add_numbers(self, advice_result: AdviceResult) -> None:
        """Take over the rows of the tables, which no model words in its own way."""
        self.scenarios += advice_result.rows
        self.recommended |= advice_result.recommended
        self.notes += advice_result.notes
        self.options += advice_result.options
        self.projection += _projected(advice_result)
        if advice_result.decision:
            self.decisions.append(advice_result.decision)
        if rule := advice_result.by_numbers:
            multiples, amounts, harvests = map(_floats, rule)
            self.by_numbers.append((advice_result.group, multiples, amounts, harvests))
        if table := advice_result.policy_table():
            self.policy += [(advice_result.group, *pair) for pair in zip(*table, strict=True)]
            if advice_result.index_per_animal:
                self.policy_index += (table[0] * advice_result.index_per_animal).tolist()

    def extend(self, more: "Findings") -> None:
        self.recommended |= more.recommended
        self.followed |= more.followed
        for name, mine in vars(self).items():
            if isinstance(mine, list):
                mine += getattr(more, name)
        self.cautions[:] = dict.fromkeys(self.cautions)
        self.notes[:] = dict.fromkeys(self.notes)

    def for_the_record(self) -> "Findings":
        """What was said and decided, with the forecasts that a later fit is set against."""
        said = self.advice, self.recommended, self.cautions
        return Findings(
            *said, forecasts=self.forecasts, followed=self.followed, decisions=self.decisions
        )

    def as_draft(self, accepted: bool) -> "Findings":
        """With the advice marked as a draft or, if the fit was not accepted, taken out."""
        if accepted:
            return replace(self, advice=[f"Draft: {sentence}" for sentence in self.advice])
        topics = [
            replace(topic, grids=_neutral(topic.grids), charts=[*map(_unmarked, topic.charts)])
            for topic in self.topics
            if not topic.is_advice
        ]
        decision = _neutral(self.decision)
        # Rows with no Monte Carlo error are those of a solved policy, and so are advice.
        scenarios = [
            row
            for row in self.scenarios
            if not np.isnan(row[-1]) and not row[2].startswith("p_best")
        ]
        # The cautions go too, since they speak of the advice.
        return Findings([], {}, [], decision, topics, self.notes, scenarios)


def _neutral(grids: list[Grid]) -> list[Grid]:
    return [replace(grid, highlight=None) for grid in grids if not grid.is_advice]


def _unmarked(chart: Chart) -> Chart:
    panels = [
        replace(panel, layers=[layer for layer in panel.layers if layer.kind != "marked"])
        for panel in chart.panels
    ]
    return replace(chart, panels=panels)
