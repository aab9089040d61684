"""An ordinary chart, straight on to a canvas. It looks as `draw` has it, in a fifth of the time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from offtake.common.arrays import Array
from offtake.reports import layout
from offtake.reports.canvas import Canvas, text_width
from offtake.reports.content import Layer
from offtake.reports.layout import SMALL, TEXT, Axis, Layout, colour_of

_INCH, _TICK, _SPINE = 72, 3.5, 0.8
_ASCENT, _DESCENT, _LEADING = 0.76, 0.24, 1.2
"""Of a line of type, over its size."""
_DASHES = {"level": (3.7, 1.6), "moment": (1, 1.65)}
_KEY, _AFTER_KEY, _BETWEEN_KEYS, _LEGEND_ROW, _LEGEND_BASE = 16, 6.4, 16, 12, 5.9


@dataclass(frozen=True)
class _Frame:
    """A panel's place on the canvas."""

    left: float
    bottom: float
    width: float
    height: float
    across: Axis
    up: Axis

    def x(self, values: Any) -> Any:
        return self.left + self.width * _share(values, self.across)

    def y(self, values: Any) -> Any:
        return self.bottom + self.height * _share(values, self.up)


def _share(values: Any, axis: Axis) -> Array:
    return (np.asarray(values, dtype=float) - axis.low) / (axis.high - axis.low)


def can_paint(plan: Layout) -> bool:
    """Log scales, diagrams and legends inside a panel are left to Matplotlib's axes."""
    return plan.legend is not None and not any(
        panel.rows or panel.y_scale == "log" or any(each.kind == "arrows" for each in panel.layers)
        for panel in plan.chart.panels
    )


def paint(plan: Layout, stamp: str) -> Canvas:
    width, height, panels = layout.WIDTH * _INCH, plan.height * _INCH, plan.chart.panels
    canvas, ups = Canvas(width, height), [plan.y_axis(panel) for panel in panels]
    gaps = [layout.y_label_gap([*up.ticks().values()]) for up in ups]
    for at, (panel, box) in enumerate(zip(panels, plan.boxes(gaps), strict=True)):
        left, bottom, wide, high = (_INCH * each for each in box)
        frame = _Frame(left, bottom, wide, high, plan.x_axis(panel), ups[at])
        with canvas.clipped(left, bottom, wide, high):
            levels = frame.y([*frame.up.ticks()])
            canvas.line(*_strokes(left, levels, left + wide, levels), layout.GRID_COLOUR, 0.6)
            # Areas lie under all lines, and lines under all dots.
            for part in (_areas, _lines, _dots):
                for layer in panel.layers:
                    part(canvas, frame, layer)
        _axes(canvas, frame, plan.has_y_ticks(at))
        _labels(canvas, frame, plan, at, gaps[at] * _INCH)
        for layer in panel.layers:
            _remarks(canvas, frame, layer)
    if plan.legend:
        _legend(canvas, plan.legend)
    if stamp:
        place = 0.995 * width, 0.995 * height - _ASCENT * layout.STAMP
        canvas.text(*place, stamp.upper(), layout.STAMP, "end", layout.STAMP_COLOUR)
    return canvas


def _strokes(*ends: Any) -> tuple[Array, Array]:
    """Separate strokes as one broken line, from the x and y of their starts, and of their ends."""
    x0, y0, x1, y1, gap = np.broadcast_arrays(*ends, np.nan)
    return np.ravel([x0, x1, gap], "F"), np.ravel([y0, y1, gap], "F")


def _areas(canvas: Canvas, frame: _Frame, layer: Layer) -> None:
    if layer.kind == "band":
        x, y = frame.x(layer.x), frame.y(layer.y)
        for (low, high), opacity in layout.BANDS.items():
            known = np.flatnonzero(np.isfinite(x + y[low] + y[high]))
            for run in filter(len, np.split(known, 1 + np.flatnonzero(np.diff(known) > 1))):
                back = run[::-1]
                outline = np.append(x[run], x[back]), np.append(y[low, run], y[high, back])
                canvas.area(*outline, colour_of(layer), opacity)
    elif layer.kind == "bars":
        sides = layout.bar_width(layer) / 2 * np.array([-1, 1, 1, -1])
        for at, value in zip(layer.x, layer.y[0], strict=True):
            if np.isfinite(value):
                canvas.area(frame.x(at + sides), frame.y([0, 0, value, value]), colour_of(layer))


def _lines(canvas: Canvas, frame: _Frame, layer: Layer) -> None:
    x, y = frame.x(layer.x), frame.y(layer.y)
    match layer.kind:
        case "band":
            _line(canvas, layer, x, y[2])
        case "line":
            _line(canvas, layer, x, y[0])
        case "step":
            edges = np.concatenate([x[:1], np.repeat((x[1:] + x[:-1]) / 2, 2), x[-1:]])
            _line(canvas, layer, edges, np.repeat(y[0], 2))
        case "points" if len(y) == 3:
            below, above = np.abs(y[1:] - y[0])
            _line(canvas, layer, *_strokes(x, y[0] - below, x, y[0] + above))
        case "level":
            _line(canvas, layer, [frame.left, frame.left + frame.width], [y[0, 0]] * 2)
        case "moment":
            _line(canvas, layer, [x[0]] * 2, [frame.bottom, frame.bottom + frame.height])


def _line(canvas: Canvas, layer: Layer, x: Any, y: Any) -> None:
    width, dashes = layout.LINE_WIDTHS[layer.kind], _DASHES.get(layer.kind, ())
    is_cut = dashes or layer.kind == "points"
    canvas.line(x, y, colour_of(layer), width, dashes, "butt" if is_cut else "square")


def _dots(canvas: Canvas, frame: _Frame, layer: Layer) -> None:
    if layer.kind == "points":
        canvas.dots(frame.x(layer.x), frame.y(layer.y[0]), colour_of(layer), layout.dot_size(layer))


def _ring(canvas: Canvas, layer: Layer, x: Any, y: Any) -> None:
    canvas.dots(x, y, colour_of(layer), layout.RING_SIZE, layout.RING_WIDTH)


def _remarks(canvas: Canvas, frame: _Frame, layer: Layer) -> None:
    """What may reach beyond the panel."""
    if layer.kind == "marked":
        _ring(canvas, layer, frame.x(layer.x), frame.y(layer.y[0]))
    elif layer.kind == "points":
        for x, y, text in zip(layer.x, layer.y[0], layer.texts, strict=False):
            if 0 <= _share(x, frame.across) <= 1 and 0 <= _share(y, frame.up) <= 1:
                canvas.text(frame.x(x) + 4, frame.y(y) + 4, text, SMALL)


def _axes(canvas: Canvas, frame: _Frame, has_y_ticks: bool) -> None:
    left, bottom, ticks = frame.left, frame.bottom, frame.across.ticks()
    spines = _strokes(left, bottom, [left, left + frame.width], [bottom + frame.height, bottom])
    canvas.line(*spines, "#000000", _SPINE)
    places = frame.x([*ticks])
    canvas.line(*_strokes(places, bottom, places, bottom - _TICK), "#000000", _SPINE, cap="butt")
    for x, text in zip(places, ticks.values(), strict=True):
        canvas.text(x, bottom - 2 * _TICK - _ASCENT * TEXT, text, TEXT, "middle")
    for y, text in frame.up.ticks().items() if has_y_ticks else ():
        canvas.text(left - _TICK, frame.y(y) - _ASCENT * TEXT / 2, text, TEXT, "end")


def _labels(canvas: Canvas, frame: _Frame, plan: Layout, at: int, gap: float) -> None:
    """The last line of each is the nearest to the panel."""
    for row, text in enumerate(reversed(plan.titles[at].splitlines())):
        y = frame.bottom + frame.height + 6 + row * _LEADING * layout.TITLE
        canvas.text(frame.left, y, text, layout.TITLE, is_bold=True)
    lines = plan.y_labels[at].splitlines()
    descent = _DESCENT + (_LEADING - 1) / 2 * (len(lines) > 1)
    for row, text in enumerate(reversed(lines)):
        x = frame.left - gap - (descent + row * _LEADING) * TEXT
        canvas.text(x, frame.bottom + frame.height / 2, text, TEXT, "middle", is_turned=True)
    if text := plan.x_labels[at]:
        y = frame.bottom - layout.X_LABEL_GAP * _INCH - _ASCENT * TEXT
        canvas.text(frame.left + frame.width / 2, y, text, TEXT, "middle")


def _legend(canvas: Canvas, layers: list[Layer]) -> None:
    places = np.array_split(np.arange(len(layers)), min(len(layers), layout.LEGEND_COLUMNS))
    columns = [[layers[at] for at in column] for column in places]
    widths = [
        _KEY + _AFTER_KEY + max(text_width(layer.label, SMALL) for layer in column) + _BETWEEN_KEYS
        for column in columns
    ]
    left = (layout.WIDTH * _INCH - sum(widths) + _BETWEEN_KEYS) / 2
    for column, width in zip(columns, widths, strict=True):
        for row, layer in enumerate(column, start=1):
            base = _LEGEND_BASE + _LEGEND_ROW * (len(columns[0]) - row)
            _key(canvas, layer, left, base + 0.35 * SMALL)
            canvas.text(left + _KEY + _AFTER_KEY, base, layer.label, SMALL)
        left += width


def _key(canvas: Canvas, layer: Layer, left: float, y: float) -> None:
    middle, right, half = left + _KEY / 2, left + _KEY, 0.35 * SMALL
    match layer.kind:
        case "marked":
            _ring(canvas, layer, middle, y)
        case "bars":
            canvas.area(
                [left, right, right, left], np.repeat([y - half, y + half], 2), colour_of(layer)
            )
        case "points":
            if len(layer.y) == 3:
                _line(canvas, layer, [middle] * 2, [y - SMALL / 2, y + SMALL / 2])
            canvas.dots(middle, y, colour_of(layer), layout.dot_size(layer))
        case _:
            _line(canvas, layer, [left, right], [y, y])
