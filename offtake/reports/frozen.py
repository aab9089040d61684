"""Axes as plain text and lines, for a figure that is only to be saved.

Matplotlib gives each tick five artists, and lays them out again at every drawing. For a report of
many small panels that takes longer than all the rest.
"""

from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, MarkerStyle
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation, Transform

_BELOW, _BESIDE = (0, -7), (-3.5, 0)
"""Where the ticks' labels are, in points."""


def freeze(axes: Axes, has_y_labels: bool) -> None:
    """Set the limits first: frozen ticks do not follow them."""
    across, up = axes.get_xaxis_transform(), axes.get_yaxis_transform()
    xs, ys = _ticks(axes.xaxis), _ticks(axes.yaxis)
    for x, label in xs.items():
        _text(axes, x, 0, label, across, _BELOW, ha="center", va="top")
    for y, label in ys.items() if has_y_labels else ():
        _text(axes, 0, y, label, up, _BESIDE, ha="right", va="center_baseline")
    marks = Line2D(
        [*xs], [0] * len(xs), ls="", marker=MarkerStyle(TICKDOWN), ms=3.5, mew=0.8, color="black"
    )
    grid = LineCollection(
        [[(0, y), (1, y)] for y in ys],
        colors=mpl.rcParams["grid.color"],
        linewidths=mpl.rcParams["grid.linewidth"],
    )
    axes.add_artist(marks).set(transform=across, clip_on=False)
    axes.add_artist(grid).set(transform=up, zorder=0.5)
    for axis in (axes.xaxis, axes.yaxis):
        axes.add_artist(axis.label).set_clip_on(False)
        axis.set_visible(False)


def _ticks(axis: Axis) -> dict[float, str]:
    low, high = sorted(axis.get_view_interval())
    places, slack = list(axis.get_majorticklocs()), 1e-10 * (high - low)
    labels = axis.get_major_formatter().format_ticks(places)
    pairs = zip(places, labels, strict=True)
    return {at: label for at, label in pairs if low - slack <= at <= high + slack}


def _text(
    axes: Axes, x: float, y: float, text: str, on: Transform, by: tuple[float, float], **style: Any
) -> None:
    moved = on + ScaledTranslation(by[0] / 72, by[1] / 72, axes.figure.dpi_scale_trans)
    axes.add_artist(Text(x, y, text, transform=moved, **style)).set_clip_on(False)
