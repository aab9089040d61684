"""Reports in real Chromium, on a phone, on a desk and on paper."""

import io
import itertools
import re
import shutil
from dataclasses import replace

import pandas as pd
import pytest

import offtake
from offtake.common.notes import caution
from offtake.outputs.folder import Folder
from offtake.reports import checks
from offtake.reports.page import write_report

from support import marked, tiny_fit

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium")]
LARGE = "penguin", "eider"
"""Each takes minutes to fit."""
A4 = 595, 842
BLOCKS = ".brief :is(h1, h2, h3, p, table, figcaption, img, ul)"
# Tables may scroll in a box of their own, and nothing else may pass the screen's edge.
OVERFLOWING = """[...document.querySelectorAll("body *:not(.scroll *)")]
    .filter(e => e.getBoundingClientRect().right > innerWidth + 0.5).map(e => e.tagName)"""


@pytest.fixture
def page():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM).new_page()


def letters(text):
    return re.sub(
        r"\W", "", text.replace("ﬁ", "fi").replace("ﬂ", "fl").replace("ﬀ", "ff").replace("ﬃ", "ffi")
    )


def assert_usable(page, path):
    from pypdf import PdfReader

    fetched = []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(path.as_uri())
    assert [url for url in fetched if not url.startswith("data:")] == [path.as_uri()]
    assert not page.locator("details[open]").count()
    for width in (360, 1280):
        page.set_viewport_size({"width": width, "height": 700})
        for link in page.locator("a").all():
            link.click()
            assert page.evaluate("document.querySelector(':target') !== null")
        assert 0 <= page.locator("nav").bounding_box()["y"] < 650
        page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
        assert page.evaluate(OVERFLOWING) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

    first, second = PdfReader(
        io.BytesIO(page.pdf(prefer_css_page_size=True, page_ranges="1-2"))
    ).pages
    assert (first.mediabox.width, first.mediabox.height) == pytest.approx(A4, abs=2)
    printed = letters(first.extract_text())
    for text in page.locator(".brief :is(p, li, figcaption)").all_inner_texts():
        assert letters(text) in printed
    assert len(first.images) == page.locator(".brief img").count() == 1
    assert second.extract_text().startswith("Contents")
    page.evaluate("document.querySelectorAll('details').forEach(d => d.open = false)")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})
    assert page.evaluate("document.documentElement.scrollWidth") <= 688
    boxes = [each.bounding_box() for each in page.locator(BLOCKS).all()]
    for upper, lower in itertools.pairwise(boxes):
        assert upper["y"] + upper["height"] <= lower["y"] + 0.5


@pytest.mark.parametrize(
    "name", marked(pytest.mark.long(study="examples"), offtake.examples(), *LARGE, "duck")
)
def test_each_examples_report(page, example_run, name):
    assert_usable(page, example_run(name)[1] / "report.html")


@pytest.mark.parametrize("name", LARGE)
def test_the_report_of_a_saved_fit(page, saved_run, name):
    assert_usable(page, saved_run(name)[1] / "report.html")


def test_a_brief_of_many_regions_and_long_cautions_still_takes_one_page(
    page, example_run, tmp_path
):
    result, folder = example_run("ptarmigan")
    saved = Folder(folder).projection(result.fit)
    [grid], long = saved.findings.decision, "A long caution that goes on. " * 14
    rows = [[f"Norður-Þingeyjarsýsla {at}", *grid.rows[at % 6][1:]] for at in range(30)]
    findings = replace(
        saved.findings,
        advice=[long * 2, *[long] * 8],
        decision=[replace(grid, rows=rows)],
        cautions=[caution("long", f"{at}. {long}") for at in range(9)],
        topics=[],
    )
    write_report(
        result.fit, [], checks.topics(result.fit), findings, saved.request, [], None, tmp_path
    )
    assert_usable(page, tmp_path / "report.html")


HOSTILE = '</script><img src=x onerror="document.title=1"><!--'


def shown_options(page):
    """By keyboard, from the first to the last: each label, its figures and its forecast's line."""
    slider, found = page.locator("#explorer-option"), []
    slider.press("Home")
    for _ in range(int(slider.get_attribute("max")) + 1):
        headings, cells = (page.locator(f"#explorer {x}").all_inner_texts() for x in ("dt", "dd"))
        line = page.locator("#explorer polyline").get_attribute("points")
        label = page.locator("#explorer-label").inner_text()
        found.append((label, dict(zip(headings, cells, strict=True)), line))
        slider.press("ArrowRight")
    return found


def figures(cell):
    return [float(n.replace(",", "")) for n in re.findall(r"\d[\d,.]*", cell)]


def test_the_control_moves_through_each_regions_rows_of_options_csv(page, saved_run):
    folder = saved_run("ptarmigan")[1]
    page.goto((folder / "report.html").as_uri())
    table = pd.read_csv(folder / "tables" / "options.csv")
    for region, rows in table.groupby("group", sort=False):
        page.locator("#explorer-region").select_option(region)
        assert "advised" in page.locator("#explorer-label").inner_text()
        shown = shown_options(page)
        assert len({line for *_, line in shown}) == len(shown) > 5
        for (label, cells, _), row in zip(shown, rows.to_dict("records"), strict=True):
            harvest, numbers, under, crash = map(figures, cells.values())
            assert label.startswith(row["option"])
            assert ("advised" in label) == row["advised"]
            expected = [row[name] for name in ("harvest", "next_q50", "next_q2.5", "next_q97.5")]
            assert [*harvest, *numbers] == pytest.approx(expected, rel=0.005)
            chances = [100 * row["p_below_target"], 100 * row["p_crash"]]
            assert [*under, *crash] == pytest.approx(chances, abs=1)
    page.emulate_media(media="print")
    assert page.locator("#explorer").is_hidden()
    assert page.locator("section:has(#explorer) table:visible").count() == 2


def test_a_packages_name_stays_text_and_the_table_needs_no_script(page, tmp_path):
    packages = [{"name": HOSTILE, "below": 1e6, "harvest": 5}, {"name": "&amp;", "harvest": 9}]
    rule = {"kind": "packages", "adopted": True, "packages": packages}
    offtake.project(tiny_fit("greylag"), [rule], out=tmp_path)
    address = offtake.report(tmp_path).as_uri()
    page.goto(address)
    assert {f"{HOSTILE} (advised)", "&amp;"} <= {label for label, *_ in shown_options(page)}
    assert page.locator("img[onerror]").count() == 0
    assert page.title().startswith("Greylag")

    plain = page.context.browser.new_page(java_script_enabled=False)
    plain.goto(address)
    assert plain.locator("#explorer").is_hidden()
    assert plain.locator(".brief td", has_text=f"{HOSTILE} (advised)").is_visible()
