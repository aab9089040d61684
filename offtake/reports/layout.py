"""How a chart is set out, whoever draws it: its size, margins, limits, ticks and legend."""

import math
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.ticker import FixedLocator, Locator, MaxNLocator, PercentFormatter

from offtake.common.arrays import Array
from offtake.reports.content import Chart, Layer, Panel

PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777", "#1A1A1A"]
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""
GRID_COLOUR, STAMP_COLOUR = "#E6E6E6", "#8A3B00"
TEXT, TITLE, SMALL, STAMP = 9.0, 9.5, 8.0, 7.5
"""The sizes of type, in points. Lengths here are in inches."""
WIDTH, X_LABEL_GAP, DPI, LEGEND_COLUMNS = 9.0, 0.27, 130, 6
BANDS = {(0, 4): 0.16, (1, 3): 0.3}
"""The opacity between each pair of a band's quantiles."""
LINE_WIDTHS = {"band": 1.4, "line": 1.5, "step": 1.5, "points": 0.8, "level": 0.9, "moment": 0.9}
RING_SIZE, RING_WIDTH = 11.0, 1.8
_MARGIN, _STEPS = 0.05, [1, 2, 5, 10]


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    locator: Locator
    written: Callable[[float], str]

    def ticks(self) -> dict[float, str]:
        low, high = sorted([self.low, self.high])
        places, slack = self.locator.tick_values(low, high), 1e-10 * (high - low)
        return {at: self.written(at) for at in places if low - slack <= at <= high + slack}


class Layout:
    """Margins follow from the lengths of the labels, since measuring takes longer than drawing."""

    def __init__(self, chart: Chart) -> None:
        self.chart, panels = chart, chart.panels
        self.columns = columns = min(chart.columns, len(panels))
        self.rows = math.ceil(len(panels) / columns)
        self.height = (chart.row_height or {1: 3.2, 2: 2.9}.get(columns, 2.3)) * self.rows + 0.4
        self.titles = ["" if p.rows else textwrap.fill(p.title, 96 // columns) for p in panels]
        self.x_labels = ["" if p.rows else p.x_label for p in panels]
        self.y_labels = [
            textwrap.fill(p.y_label, 30 if columns > 2 else 38)
            if self.has_y_ticks(at) and not p.rows
            else ""
            for at, p in enumerate(panels)
        ]

        entries = [_entries(panel) for panel in panels]
        longest = max(entries, key=len)
        agree = {e.label for own in entries for e in own} <= {e.label for e in longest}
        self.legend = longest if agree else None
        """What goes under the figure. None if the panels differ, and so need one each."""

        self._above = 0.08 + 0.17 * max(len(title.splitlines()) for title in self.titles)
        self._below = 0.3 + 0.17 * any(self.x_labels)
        count = len(self.legend or ())
        self._legend = 0.25 * bool(count) + 0.17 * (count > LEGEND_COLUMNS)
        self._up = (self.height - 0.12 - self._legend) / self.rows - self._above - self._below

    def has_y_ticks(self, at: int) -> bool:
        return not (self.chart.share_y and at % self.columns)

    def boxes(self, gaps: Sequence[float]) -> list[tuple[float, float, float, float]]:
        """The left, bottom, width and height of each panel, given each one's `y_label_gap`."""
        lines = (len(label.splitlines()) for label in self.y_labels)
        left = max(0.09 + gap + 0.17 * count for gap, count in zip(gaps, lines, strict=True))
        between = 0.25 if self.chart.share_y else left
        across = (WIDTH - 0.2 - left + between) / self.columns
        down, first = self._above + self._up + self._below, self.height - 0.12 + self._below
        places = (divmod(at, self.columns) for at in range(len(gaps)))
        return [
            (left + column * across, first - (row + 1) * down, across - between, self._up)
            for row, column in places
        ]

    def x_axis(self, panel: Panel) -> Axis:
        low, high = _with_margins([_extent(layer)[0] for layer in panel.layers])
        if named := [layer for layer in panel.layers if layer.kind == "bars" and layer.texts]:
            names = dict(zip(named[-1].x, named[-1].texts, strict=True))
            return Axis(low, high, FixedLocator([*names]), lambda x: names.get(x, ""))
        across = [x for layer in panel.layers for x in layer.x]
        if panel.x_label == "Year" and across:
            # Years without a value count too, or a lone point would get a span of centuries.
            margin = 0.5 + 0.02 * (max(across) - min(across))
            low, high = min(across) - margin, max(across) + margin
        whole = panel.x_label == "Region" or all(float(x).is_integer() for x in across)
        count = 8 if panel.x_label == "Region" else 12 // self.columns
        written: Callable[[float], str] = "{:g}".format if panel.x_label == "Year" else number
        if panel.x_percent:
            written = partial(PercentFormatter(1).format_pct, display_range=high - low)
        return Axis(low, high, MaxNLocator(count, integer=whole, steps=_STEPS), written)

    def y_axis(self, panel: Panel) -> Axis:
        """Of a panel that is not on a log scale."""
        panels = self.chart.panels if self.chart.share_y else [panel]
        layers = [layer for each in panels for layer in each.layers]
        values = [_extent(layer)[1] for layer in layers]
        low, high = _with_margins(values)
        if any(layer.kind == "bars" for layer in layers):
            # Bars stand on the axis, or hang from it.
            low = low if any((each < 0).any() for each in values) else 0
            high = high if low == 0 or any((each > 0).any() for each in values) else 0
        for each in panels:
            if each.y_scale == "percent":
                high = min(max(high, 0.01), 1.06)
                low = -0.02 * high
            elif each.y_scale == "from_zero":
                low = 0
            high = min(high, each.top or high)
        locator = MaxNLocator(5, steps=_STEPS)
        if self.columns <= 2:
            room = int(self._up * 72 / (2 * TEXT))
            locator = MaxNLocator(min(max(room, 1), 9), steps=[1, 2, 2.5, 5, 10])
        low, high = locator.nonsingular(low, high) if low == high else (low, high)
        return Axis(low, high, locator, _percent if panel.y_scale == "percent" else number)


def y_label_gap(ticks: Sequence[str]) -> float:
    """From a panel to its label, past these ticks."""
    return 0.11 + 0.075 * max((len(t) + t.endswith(("%", "M")) for t in ticks), default=0)


def colour_of(layer: Layer) -> str:
    return PALETTE[layer.colour % len(PALETTE)]


def dot_size(layer: Layer) -> float:
    return 2.6 if len(layer.x) > 60 and len(layer.y) != 3 else 4.0


def bar_width(layer: Layer) -> float:
    return 0.8 * float(np.diff(layer.x).min() if len(layer.x) > 1 else 1)


def number(value: float) -> str:
    if abs(value) >= 1e9:
        return f"{value / 1e9:,.6g}bn"
    if abs(value) >= 1e6:
        return f"{value / 1e6:,.6g}M"
    return f"{value:,.6g}" if abs(value) > 1e-12 else "0"


def _percent(value: float) -> str:
    return f"{100 * value:.4g}%"


def _entries(panel: Panel) -> list[Layer]:
    """Those that a legend names, in Matplotlib's order."""
    named = (layer for layer in panel.layers if layer.label)
    return sorted(named, key=lambda layer: layer.kind in ("points", "bars"))


def _extent(layer: Layer) -> tuple[Array, Array]:
    """The values that each axis must reach."""
    x, y = np.array(layer.x, dtype=float), np.array(layer.y, dtype=float)
    if layer.kind == "bars":
        half = bar_width(layer) / 2
        return np.append(x - half, x + half), np.append(y, 0)
    if layer.kind in ("level", "moment"):
        return x, y.ravel()
    return x[np.isfinite(y).any(axis=0)], y.ravel()


def _with_margins(parts: list[Array]) -> tuple[float, float]:
    values = np.concatenate([[], *parts])
    values = values[np.isfinite(values)]
    ends = (values.min(), values.max()) if len(values) else (0, 0)
    low, high = Locator().nonsingular(*ends)
    return low - _MARGIN * (high - low), high + _MARGIN * (high - low)
