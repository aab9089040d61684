"""Lines, areas, dots and words, drawn at once as pixels and as SVG.

Places are in points, from the bottom left. A NaN breaks a line, and leaves out a dot.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from html import escape
from typing import Any, Literal

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgba
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

from offtake.common.arrays import Array
from offtake.reports.layout import DPI

type Anchor = Literal["start", "middle", "end"]

_PIXELS = DPI / 72
_FAR = 1e5
"""Well off the page. A band that runs away is held there, for viewers that would choke on it."""
_SHARE_BEFORE = {"start": 0.0, "middle": 0.5, "end": 1.0}


class Canvas:
    def __init__(self, width: float, height: float) -> None:
        self._width, self._height = width, height
        across, up = (int(each * _PIXELS + 1e-8) for each in (width, height))
        self._agg: Any = RendererAgg(across, up, DPI)
        self._scale = Affine2D().scale(_PIXELS)
        self._clip: Bbox | None = None
        self._svg: list[str] = []
        self.area([0, width, width, 0], [0, 0, height, height], "#FFFFFF")

    @contextmanager
    def clipped(self, left: float, bottom: float, width: float, height: float) -> Iterator[None]:
        name, top = f"clip{len(self._svg)}", self._height - bottom - height
        self._svg.append(
            f'<clipPath id="{name}"><rect x="{left:g}" y="{top:g}" width="{width:g}" '
            f'height="{height:g}"/></clipPath>\n<g clip-path="url(#{name})">'
        )
        self._clip = Bbox.from_bounds(left, bottom, width, height).transformed(self._scale)
        yield
        self._clip = None
        self._svg.append("</g>")

    def line(
        self,
        x: Any,
        y: Any,
        colour: str,
        width: float,
        dashes: Sequence[float] = (),
        cap: Literal["square", "butt"] = "square",
    ) -> None:
        """`dashes` are lengths on and off, in widths."""
        points, pen = _points(x, y), self._pen(colour, width)
        pen.set_capstyle("projecting" if cap == "square" else "butt")
        style = f'stroke="{colour}" stroke-width="{width:g}" stroke-linecap="{cap}"'
        if lengths := [width * each for each in dashes]:
            pen.set_dashes(0, lengths)
            style += f' stroke-dasharray="{" ".join(f"{each:g}" for each in lengths)}"'
        self._agg.draw_path(pen, Path(points), self._scale)
        self._svg.append(f'<path d="{self._traced(points)}" fill="none" {style}/>')

    def area(self, x: Any, y: Any, colour: str, opacity: float = 1) -> None:
        points = _points(x, y)
        outline = Path(np.vstack([points, points[:1]]), closed=True)
        self._agg.draw_path(self._pen(colour, 0), outline, self._scale, to_rgba(colour, opacity))
        style = f'fill="{colour}" fill-opacity="{opacity:g}"'
        self._svg.append(f'<path d="{self._traced(points)}z" {style}/>')

    def dots(self, x: Any, y: Any, colour: str, size: float, ring: float | None = None) -> None:
        """With the width of a `ring`, they are hollow."""
        points, pen = _points(x, y), self._pen(colour, ring or 1)
        points = points[~np.isnan(points).any(axis=1)]
        pen.set_snap(False)
        circle = Path.unit_circle(), Affine2D().scale(size / 2 * _PIXELS)
        face = None if ring else to_rgba(colour)
        self._agg.draw_markers(pen, *circle, Path(points), self._scale, face)
        self._svg += [
            f'<g fill="{"none" if ring else colour}" stroke="{colour}" stroke-width="{ring or 1}">',
            *(
                f'<circle cx="{across:g}" cy="{self._height - up:g}" r="{size / 2:g}"/>'
                for across, up in points.tolist()
            ),
            "</g>",
        ]

    def text(
        self,
        x: float,
        y: float,
        words: str,
        size: float,
        anchor: Anchor = "start",
        colour: str = "#000000",
        is_bold: bool = False,
        is_turned: bool = False,
    ) -> None:
        """One line, by a point on its baseline. If it is turned, it reads upwards."""
        words = words.replace("\n", " ")
        image, pad = _lettering(words, size, is_bold, colour), _padding(size)
        before = pad + _SHARE_BEFORE[anchor] * text_width(words, size, is_bold) * _PIXELS
        offsets = (len(image) - pad, before) if is_turned else (before, pad)
        corner = (round(at * _PIXELS - offset) for at, offset in zip((x, y), offsets, strict=True))
        # Agg takes the bottom row first.
        rows = np.ascontiguousarray((np.rot90(image) if is_turned else image)[::-1])
        self._agg.draw_image(self._pen(colour, 0), *corner, rows)
        down = self._height - y
        style = f'font-size="{size:g}" text-anchor="{anchor}" fill="{colour}"'
        style += ' font-weight="bold"' * is_bold
        style += f' transform="rotate(-90 {x:g} {down:g})"' * is_turned
        self._svg.append(f'<text x="{x:g}" y="{down:g}" {style}>{escape(words, False)}</text>')

    def pixels(self) -> Image.Image:
        return Image.fromarray(np.asarray(self._agg.buffer_rgba()))

    def svg(self) -> str:
        width, height = self._width, self._height
        head = (
            '<?xml version="1.0" encoding="utf-8"?>\n'
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}pt" height="{height:g}pt" '
            f'viewBox="0 0 {width:g} {height:g}" stroke-linejoin="round" xml:space="preserve" '
            "font-family=\"'DejaVu Sans', Arial, sans-serif\">"
        )
        return "\n".join([head, *self._svg, "</svg>\n"])

    def _pen(self, colour: str, width: float) -> GraphicsContextBase:
        pen = GraphicsContextBase()
        pen.set_foreground(colour)
        pen.set_linewidth(width)
        pen.set_clip_rectangle(self._clip)
        return pen

    def _traced(self, points: Array) -> str:
        steps, move = [], "M"
        for x, y in points.tolist():
            if math.isnan(x + y):
                move = "M"
            else:
                steps.append(f"{move}{x:g} {self._height - y:g}")
                move = "L"
        return "".join(steps)


def _points(x: Any, y: Any) -> Array:
    points = np.column_stack([x, y]).astype(float)
    return np.where(np.isfinite(points), points.clip(-_FAR, _FAR), np.nan)


def _font(size: float, is_bold: bool) -> FontProperties:
    return FontProperties(size=size, weight="bold" if is_bold else "normal")


def _padding(size: float) -> int:
    """The pixels left for what hangs under a line, or juts out of it."""
    return math.ceil(size * _PIXELS / 2)


@lru_cache(maxsize=4096)
def text_width(words: str, size: float, is_bold: bool = False) -> float:
    ruler, words = RendererAgg(1, 1, DPI), words.replace("\n", " ")
    return ruler.get_text_width_height_descent(words, _font(size, is_bold), False)[0] / _PIXELS


@lru_cache(maxsize=1024)
def _lettering(words: str, size: float, is_bold: bool, colour: str) -> Array:
    """Setting type is the slowest part of a chart, and most of a report's labels recur."""
    pad = _padding(size)
    width = math.ceil(text_width(words, size, is_bold) * _PIXELS) + 2 * pad
    agg: Any = RendererAgg(width, 4 * pad, DPI)
    pen = agg.new_gc()
    pen.set_foreground(colour)
    agg.draw_text(pen, pad, 3 * pad, words, _font(size, is_bold), 0)
    return np.array(agg.buffer_rgba())
