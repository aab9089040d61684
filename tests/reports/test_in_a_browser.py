"""Reports in real Chromium, on a phone, on a desk and on paper."""

import io
import itertools
import re
import shutil
from dataclasses import replace

import pytest

import offtake
from offtake.common.notes import caution
from offtake.outputs.folder import Folder
from offtake.reports.page import write_report

from support import marked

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
    write_report(result.fit, [], findings, saved.request, [], None, tmp_path)
    assert_usable(page, tmp_path / "report.html")
