"""A saved chart is painted without axes, and must look as its Matplotlib figure does."""

import io
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image, ImageFilter

from offtake.reports import content, draw
from offtake.reports.content import Chart, Panel
from offtake.reports.layout import Layout
from offtake.reports.paint import can_paint

YEARS = np.arange(2000, 2012)
PATH = np.where(YEARS == 2004, np.nan, 900 + 300 * np.sin(YEARS))
BAND = content.band(YEARS, np.outer([0.5, 0.8, 1, 1.2, 1.6], PATH), "Estimate")
SEEN = content.points(YEARS, PATH + 50, PATH - 100, PATH + 300, label="Þórs <$count$> & co")
RUNAWAY = content.band(YEARS, np.outer([1, 2, 3, 4, 5], 1e9 ** (YEARS - 2000.0)))
RISK = [
    content.points([0.1, 0.25], [0.05, 0.3], colour=0, texts=["1", "2"]),
    content.marked(0.25, 0.3, "Advised"),
    content.level(0.5, "Limit"),
    content.moment(0.2, "Today"),
]
LONG = "A label so long that it has to be broken over two lines"
CHARTS = {
    "history": [Panel(LONG, [SEEN, BAND], title=LONG), Panel("Birds", [BAND], y_scale="free")],
    "risk": [Panel("Chance", RISK, "Rate", y_scale="percent", x_percent=True)],
    "bars": [Panel("Loss", [content.bars([0, 1, 2], [3, 1, 2], "Lost", texts="abc")], "Season")],
    "many": [Panel("", [content.line(YEARS, PATH * n, f"{n}x", n, n > 4) for n in range(1, 9)])],
    "runaway": [Panel("Birds", [RUNAWAY], top=50)],
    "flat": [Panel("", [content.line([1], [0])], "Days"), Panel("", [], y_scale="free")],
}


def blurred(image):
    return np.asarray(image.convert("L").filter(ImageFilter.GaussianBlur(3)), float)


def words(svg):
    return sorted(each.text for each in ElementTree.fromstring(svg).findall(".//{*}text"))


@pytest.mark.parametrize("name", [*CHARTS, "shared"])
def test_a_painted_chart_is_like_its_figure(name, tmp_path):
    shared = [Panel("Birds", layers) for layers in ([BAND], [content.level(3000)], [BAND, SEEN])]
    chart = Chart(name, "", CHARTS.get(name, shared), share_y=name == "shared")
    assert can_paint(Layout(chart))
    painted = Image.open(io.BytesIO(draw.save(chart, "draft", tmp_path / name)))
    png, svg = io.BytesIO(), io.BytesIO()
    with draw.style():
        figure = draw.draw(chart, "draft", 130)
        figure.savefig(png, format="png")
        figure.savefig(svg, format="svg")
    assert np.abs(blurred(painted) - blurred(Image.open(png))).max() < 20
    assert words((tmp_path / f"{name}.svg").read_bytes()) == words(svg.getvalue())


@pytest.mark.parametrize(
    "panels",
    [[Panel("Birds", [BAND], y_scale="log")], [Panel("Birds", [BAND]), Panel("Birds", [SEEN])]],
    ids=["a log scale", "a legend each"],
)
def test_other_charts_are_saved_from_their_figure(panels, tmp_path):
    chart = Chart("other", "", panels)
    assert not can_paint(Layout(chart))
    assert draw.save(chart, "", tmp_path / "other").startswith(b"\x89PNG")
    assert "Estimate" in words((tmp_path / "other.svg").read_bytes())
