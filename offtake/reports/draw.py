"""Charts as Matplotlib figures, and as PNG and SVG files."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from matplotlib.transforms import Bbox, ScaledTranslation
from PIL import Image

from offtake.common.files import replacing, write_text
from offtake.reports import layout
from offtake.reports.content import Chart, Layer, Panel
from offtake.reports.layout import DPI, WIDTH, Layout
from offtake.reports.paint import can_paint, paint

_STYLE: dict[Any, Any] = {
    "font.size": layout.TEXT,
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": layout.GRID_COLOUR,
    "grid.linewidth": 0.6,
    "ytick.left": False,
    "ytick.major.size": 0,
    "axes.titlesize": layout.TITLE,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=layout.PALETTE),
    "legend.frameon": False,
    "legend.fontsize": layout.SMALL,
    "svg.fonttype": "none",
    "svg.hashsalt": "offtake",
    # Users' names may hold dollar signs.
    "text.parse_math": False,
}
_MOST_ROWS = 18


@contextmanager
def style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing from font")
        yield


def _png(figure: Figure) -> bytes:
    with style(), io.BytesIO() as file:
        figure.savefig(file, format="png", dpi=100)
        return file.getvalue()


def save(chart: Chart, stamp: str, stem: Path) -> bytes:
    """Write `stem`.png and `stem`.svg, and return the PNG."""
    with style():
        pixels, svg = _pictures(chart, stamp)
    # A chart has few colours, and with a palette its file is a third of the size.
    small = pixels.convert("RGB").quantize(
        method=Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE
    )
    # That leaves the background a shade off white.
    small.putpalette([255 if level > 251 else level for level in small.getpalette() or ()])
    png = stem.with_name(f"{stem.name}.png")
    with replacing(png) as scratch:
        small.save(scratch, "png", dpi=(DPI, DPI))
    write_text(stem.with_name(f"{stem.name}.svg"), svg)
    return png.read_bytes()


def _pictures(chart: Chart, stamp: str) -> tuple[Image.Image, str]:
    if can_paint(plan := Layout(chart)):
        canvas = paint(plan, stamp)
        return canvas.pixels(), canvas.svg()
    figure, svg = draw(chart, stamp, DPI), io.StringIO()
    pixels = Image.frombuffer("RGBA", *FigureCanvasAgg(figure).print_to_buffer()[::-1])
    figure.savefig(svg, format="svg", metadata={"Date": None})
    return pixels, svg.getvalue()


def draw(chart: Chart, stamp: str, dpi: float | None = None) -> Figure:
    plan = Layout(chart)
    figure = Figure(figsize=(WIDTH, plan.height), dpi=dpi)
    grid = figure.subplots(plan.rows, plan.columns, sharey=chart.share_y, squeeze=False).ravel()
    for axes in grid[len(chart.panels) :]:
        axes.remove()
    for axes, panel in zip(figure.axes, chart.panels, strict=True):
        for layer in panel.layers:
            _draw_layer(axes, layer)
    for at, (axes, panel) in enumerate(zip(figure.axes, chart.panels, strict=True)):
        # A fixed place spares a search for one at every drawing.
        axes.set_title(plan.titles[at], y=1.0)
        axes.set(xlabel=plan.x_labels[at], ylabel=plan.y_labels[at])
        if panel.rows:
            _frame_diagram(axes, panel)
        else:
            _frame(axes, panel, plan)
    _legends(figure, plan)
    _arrange(figure, plan)
    if stamp:
        look: dict[str, Any] = {"size": layout.STAMP, "color": layout.STAMP_COLOUR}
        figure.text(0.995, 0.995, stamp.upper(), ha="right", va="top", **look)
    # A notebook draws a bare figure only once pyplot has been used.
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _arrange(figure: Figure, plan: Layout) -> None:
    gaps = []
    for axes in figure.axes:
        low, high = sorted(axes.get_ylim())
        ticks = [at for at in axes.yaxis.get_majorticklocs() if low <= at <= high]
        gaps.append(layout.y_label_gap(axes.yaxis.get_major_formatter().format_ticks(ticks)))
    for axes, gap, box in zip(figure.axes, gaps, plan.boxes(gaps), strict=True):
        axes.set_position(Bbox.from_bounds(*(box / np.tile(figure.get_size_inches(), 2))))
        for axis, (x, y) in ((axes.xaxis, (0, -layout.X_LABEL_GAP)), (axes.yaxis, (-gap, 0))):
            beside = axes.transAxes + ScaledTranslation(x, y, figure.dpi_scale_trans)
            axis.set_label_coords(0.5 * (not x), 0.5 * (not y), beside)


def _draw_layer(axes: Axes, layer: Layer) -> None:
    x, y = np.array(layer.x, dtype=float), np.array(layer.y, dtype=float)
    colour, label = layout.colour_of(layer), layer.label or None
    width = layout.LINE_WIDTHS.get(layer.kind)
    match layer.kind:
        case "band":
            for (low, high), opacity in layout.BANDS.items():
                axes.fill_between(x, y[low], y[high], color=colour, alpha=opacity, linewidth=0)
            axes.plot(x, y[2], color=colour, linewidth=width, label=label)
        case "line" | "step":
            steps = "steps-mid" if layer.kind == "step" else "default"
            axes.plot(x, y[0], color=colour, linewidth=width, label=label, drawstyle=steps)
        case "points":
            errors, size = np.abs(y[1:] - y[0]) if len(y) == 3 else None, layout.dot_size(layer)
            axes.errorbar(
                x, y[0], errors, fmt="o", color=colour, ms=size, elinewidth=width, label=label
            )
            for across, up, text in zip(x, y[0], layer.texts, strict=False):
                axes.annotate(
                    text, (across, up), (4, 4), textcoords="offset points", fontsize=layout.SMALL
                )
        case "bars":
            axes.bar(x, y[0], layout.bar_width(layer), color=colour, label=label)
        case "level":
            axes.axhline(y[0, 0], color=colour, linewidth=width, linestyle="--", label=label)
        case "moment":
            axes.axvline(x[0], color=colour, linewidth=width, linestyle=":", label=label)
        case "arrows":
            across, up = np.floor(x + 1) - x, y[1] - y[0]
            options: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1.04}
            axes.quiver(x, y[0], across, up, color=colour, width=0.003, **options)
            axes.plot([], [], color=colour, label=label)
        case "marked":
            ring: dict[str, Any] = {"ms": layout.RING_SIZE, "mew": layout.RING_WIDTH, "mfc": "none"}
            axes.plot(x, y[0], "o", mec=colour, label=label, zorder=5, clip_on=False, **ring)


def _frame_diagram(axes: Axes, panel: Panel) -> None:
    step = math.ceil(len(panel.rows) / _MOST_ROWS)
    axes.set_yticks(range(0, len(panel.rows), step), panel.rows[::step])
    axes.set_xticks(np.arange(len(panel.spans)) + 0.5, panel.spans)
    axes.set(xlim=(-0.1, len(panel.spans) + 0.1), ylim=(len(panel.rows) - 0.6, -0.6))
    axes.tick_params(length=0)
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)


def _frame(axes: Axes, panel: Panel, plan: Layout) -> None:
    across = plan.x_axis(panel)
    axes.set_xlim(across.low, across.high)
    _set_ticks(axes.xaxis, across)
    if panel.y_scale != "log":
        up = plan.y_axis(panel)
        axes.set_ylim(up.low, up.high)
        _set_ticks(axes.yaxis, up)
        return
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: layout.number(value)))
    axes.yaxis.set_minor_formatter(NullFormatter() if high / low > 30 else FuncFormatter(_sparse))
    if panel.top and panel.top < high:
        axes.set_ylim(top=panel.top)


def _set_ticks(axis: Axis, planned: layout.Axis) -> None:
    axis.set_major_locator(planned.locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: planned.written(value)))


def _sparse(value: float, _: object) -> str:
    return layout.number(value) if f"{value:e}"[0] in "25" else ""


def _legends(figure: Figure, plan: Layout) -> None:
    entries = [axes.get_legend_handles_labels() for axes in figure.axes]
    handles, labels = max(entries, key=lambda entry: len(entry[1]))
    if plan.legend and labels:
        columns = min(len(labels), layout.LEGEND_COLUMNS)
        figure.legend(handles, labels, loc="lower center", borderaxespad=0.1, ncols=columns)
        return
    for axes, (_, own) in zip(figure.axes, entries, strict=True):
        if own:
            axes.legend()
