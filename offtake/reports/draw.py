"""Draw charts with Matplotlib, and save them as PNG and SVG."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter
from matplotlib.transforms import ScaledTranslation
from PIL import Image

from offtake.common.files import replacing
from offtake.reports.content import Chart, Layer, Panel
from offtake.reports.frozen import freeze

PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777", "#1A1A1A"]
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""
WIDTH, _DPI, _LEGEND_COLUMNS = 9.0, 130, 6
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Arial"],
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.6,
    "ytick.left": False,
    "ytick.major.size": 0,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=PALETTE),
    "legend.frameon": False,
    "legend.fontsize": 8,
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


def stamped(figure: Figure, stamp: str) -> Figure:
    if stamp:
        figure.text(0.995, 0.995, stamp.upper(), ha="right", va="top", size=7.5, color="#8A3B00")
    # A notebook draws a bare figure only once pyplot has been used.
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    with style(), io.BytesIO() as file:
        figure.savefig(file, format="png", dpi=100)
        return file.getvalue()


def save(figure: Figure, stem: Path) -> bytes:
    """Write `stem`.png and `stem`.svg, and return the PNG."""
    png, svg = (stem.with_name(f"{stem.name}.{kind}") for kind in ("png", "svg"))
    pixels = Image.frombuffer("RGBA", *FigureCanvasAgg(figure).print_to_buffer()[::-1]).convert(
        "RGB"
    )
    with replacing(png) as scratch:
        # A chart has few colours, and with a palette its file is a third of the size.
        small = pixels.quantize(method=Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
        # That leaves the background a shade off white.
        small.putpalette([255 if level > 251 else level for level in small.getpalette() or ()])
        small.save(scratch, "png", dpi=(_DPI, _DPI))
    with replacing(svg) as scratch:
        figure.savefig(scratch, format="svg", metadata={"Date": None})
    return png.read_bytes()


def draw(chart: Chart, to_save: bool = False) -> Figure:
    """One that is only `to_save` is quicker to draw, and cannot be rescaled."""
    columns = min(chart.columns, len(chart.panels))
    rows = math.ceil(len(chart.panels) / columns)
    height = (chart.row_height or {1: 3.2, 2: 2.9}.get(columns, 2.3)) * rows + 0.4
    figure = Figure(figsize=(WIDTH, height), dpi=_DPI if to_save else None)
    grid = figure.subplots(rows, columns, sharey=chart.share_y, squeeze=False).ravel()
    for axes, panel in zip(grid, chart.panels, strict=False):
        for layer in panel.layers:
            _draw_layer(axes, layer)
    for at, (axes, panel) in enumerate(zip(grid, chart.panels, strict=False)):
        if panel.rows:
            _frame_diagram(axes, panel)
        else:
            _frame(axes, panel, columns)
        if panel.top and panel.top < axes.get_ylim()[1]:
            axes.set_ylim(top=panel.top)
        if chart.share_y and at % columns:
            axes.set_ylabel("")
    for axes in grid[len(chart.panels) :]:
        axes.remove()
    _legends(figure, list(grid[: len(chart.panels)]))
    _arrange(figure, rows, columns, chart.share_y)
    for at, (axes, panel) in enumerate(zip(grid, chart.panels, strict=False)):
        if to_save and panel.y_scale != "log" and not panel.rows:
            freeze(axes, has_y_labels=not (chart.share_y and at % columns))
    return figure


def _arrange(figure: Figure, rows: int, columns: int, shared: bool) -> None:
    """Margins from the lengths of the labels. Matplotlib's layout takes longer than drawing."""
    left = top = bottom = 0.0
    for axes in figure.axes:
        low, high = sorted(axes.get_ylim())
        ticks = [at for at in axes.yaxis.get_majorticklocs() if low <= at <= high]
        written = axes.yaxis.get_major_formatter().format_ticks(ticks)
        widest = max((len(text) + text.endswith(("%", "M")) for text in written), default=0)
        label, title = axes.get_ylabel(), axes.get_title("left")
        left = max(left, 0.2 + 0.075 * widest + 0.17 * len(label.splitlines()))
        top = max(top, 0.08 + 0.17 * len(title.splitlines()))
        bottom = max(bottom, 0.3 + 0.17 * bool(axes.get_xlabel()))
        # Labels are put these many inches from the axes, and so need no search either.
        for axis, offset in ((axes.xaxis, (0, -0.27)), (axes.yaxis, (-0.11 - 0.075 * widest, 0))):
            beside = axes.transAxes + ScaledTranslation(
                offset[0], offset[1], figure.dpi_scale_trans
            )
            axis.set_label_coords(0.5 * (not offset[0]), 0.5 * (not offset[1]), beside)
    width, height = figure.get_size_inches()
    under = bottom + 0.25 * bool(figure.legends) + 0.17 * _is_wrapped(figure)
    gap = 0.25 if shared else left
    across = (width - 0.2 - left + gap) / columns - gap
    up = (height - 0.12 - under + bottom) / rows - top - bottom
    figure.subplots_adjust(
        left / width,
        under / height,
        1 - 0.2 / width,
        1 - (top + 0.12) / height,
        gap / across,
        (top + bottom) / up,
    )


def _is_wrapped(figure: Figure) -> bool:
    return any(len(legend.texts) > _LEGEND_COLUMNS for legend in figure.legends)


def _draw_layer(axes: Axes, layer: Layer) -> None:
    x, y = np.array(layer.x, dtype=float), np.array(layer.y, dtype=float)
    colour, label = PALETTE[layer.colour % len(PALETTE)], layer.label or None
    match layer.kind:
        case "band":
            axes.fill_between(x, y[0], y[4], color=colour, alpha=0.16, linewidth=0)
            axes.fill_between(x, y[1], y[3], color=colour, alpha=0.3, linewidth=0)
            axes.plot(x, y[2], color=colour, linewidth=1.4, label=label)
        case "line" | "step":
            steps = "steps-mid" if layer.kind == "step" else "default"
            axes.plot(x, y[0], color=colour, linewidth=1.5, label=label, drawstyle=steps)
        case "points":
            errors = np.abs(y[1:] - y[0]) if len(y) == 3 else None
            size = 2.6 if len(x) > 60 and errors is None else 4
            axes.errorbar(
                x, y[0], errors, fmt="o", color=colour, ms=size, elinewidth=0.8, label=label
            )
            for across, up, text in zip(x, y[0], layer.texts, strict=False):
                axes.annotate(text, (across, up), (4, 4), textcoords="offset points", fontsize=8)
        case "bars":
            width = 0.8 * (np.diff(x).min() if len(x) > 1 else 1)
            axes.bar(x, y[0], width, color=colour, label=label)
            if layer.texts:
                axes.set_xticks(x, layer.texts)
        case "level":
            axes.axhline(y[0, 0], color=colour, linewidth=0.9, linestyle="--", label=label)
        case "moment":
            axes.axvline(x[0], color=colour, linewidth=0.9, linestyle=":", label=label)
        case "arrows":
            across, up = np.floor(x + 1) - x, y[1] - y[0]
            options: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1.04}
            axes.quiver(x, y[0], across, up, color=colour, width=0.003, **options)
            axes.plot([], [], color=colour, label=label)
        case "marked":
            ring: dict[str, Any] = {"ms": 11, "mfc": "none", "mec": colour, "mew": 1.8}
            axes.plot(x, y[0], "o", label=label, zorder=5, clip_on=False, **ring)


def _frame_diagram(axes: Axes, panel: Panel) -> None:
    step = math.ceil(len(panel.rows) / _MOST_ROWS)
    axes.set_yticks(range(0, len(panel.rows), step), panel.rows[::step])
    axes.set_xticks(np.arange(len(panel.spans)) + 0.5, panel.spans)
    axes.set(xlim=(-0.1, len(panel.spans) + 0.1), ylim=(len(panel.rows) - 0.6, -0.6))
    axes.tick_params(length=0)
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)


def _tick(value: float, _: object = None) -> str:
    if abs(value) >= 1e9:
        return f"{value / 1e9:,.6g}bn"
    if abs(value) >= 1e6:
        return f"{value / 1e6:,.6g}M"
    return f"{value:,.6g}" if abs(value) > 1e-12 else "0"


def _frame(axes: Axes, panel: Panel, columns: int) -> None:
    # A fixed place spares a search for one at every drawing.
    axes.set_title(textwrap.fill(panel.title, 96 // columns), y=1.0)
    axes.set_xlabel(panel.x_label)
    axes.set_ylabel(textwrap.fill(panel.y_label, 30 if columns > 2 else 38))
    if panel.y_scale == "log":
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        wide = high / low > 30
        axes.yaxis.set_minor_formatter(NullFormatter() if wide else FuncFormatter(_sparse_tick))
    elif panel.y_scale == "percent":
        top = min(max(axes.get_ylim()[1], 0.01), 1.06)
        axes.set_ylim(-0.02 * top, top)
    elif panel.y_scale == "from_zero":
        axes.set_ylim(bottom=0)
    if panel.y_scale != "log" and columns > 2:
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    percent = FuncFormatter(lambda value, _: f"{100 * value:.4g}%")
    axes.yaxis.set_major_formatter(percent if panel.y_scale == "percent" else FuncFormatter(_tick))
    if any(layer.kind == "bars" and layer.texts for layer in panel.layers):
        return
    across = [x for layer in panel.layers for x in layer.x]
    if panel.x_label == "Year" and across:
        # Years without a value count too, or a lone point would get a span of centuries.
        margin = 0.5 + 0.02 * (max(across) - min(across))
        axes.set_xlim(min(across) - margin, max(across) + margin)
    whole = panel.x_label == "Region" or all(float(x).is_integer() for x in across)
    count = 8 if panel.x_label == "Region" else 12 // columns
    axes.xaxis.set_major_locator(MaxNLocator(count, integer=whole, steps=[1, 2, 5, 10]))
    if panel.x_percent:
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    elif panel.x_label != "Year":
        axes.xaxis.set_major_formatter(FuncFormatter(_tick))


def _sparse_tick(value: float, _: object) -> str:
    return _tick(value) if f"{value:e}"[0] in "25" else ""


def _legends(figure: Figure, grid: list[Axes]) -> None:
    """One legend under the figure if the panels agree on what each mark means, or else one each."""
    entries = [axes.get_legend_handles_labels() for axes in grid]
    handles, labels = max(entries, key=lambda entry: len(entry[1]))
    if labels and all(set(own) <= set(labels) for _, own in entries):
        figure.legend(
            handles,
            labels,
            loc="lower center",
            borderaxespad=0.1,
            ncols=min(len(labels), _LEGEND_COLUMNS),
        )
        return
    for axes, (_, own) in zip(grid, entries, strict=True):
        if own:
            axes.legend()
