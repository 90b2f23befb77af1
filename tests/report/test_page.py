import dataclasses
import re
import shutil

import pandas as pd
import pytest

from bayestc import circuits, report
from bayestc.report import _circuits
from tests.helpers import area

HOSTILE = '<img src=x onerror="document.title=1">$\\frac$'
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def show(browser, tmp_path):
    problems = []

    def show(result):
        report.write_circuits_report(result, tmp_path / "report.html")
        page = browser.new_context(offline=True, viewport={"width": 1280, "height": 720}).new_page()
        page.on("pageerror", problems.append)
        page.on("request", lambda r: r.url.startswith(("file:", "data:")) or problems.append(r.url))
        page.goto((tmp_path / "report.html").as_uri())
        return page

    yield show
    assert not problems


def sections(page):
    return page.locator("#status tbody tr:not([hidden]) td:nth-child(2)").all_inner_texts()


def test_the_page_is_one_file_that_says_what_missing_references_cost(network, tmp_path):
    currents, layout, _ = area(network, "A002")
    report.write_circuits_report(
        circuits.monitor(currents[["A002-1"]], layout[:1]), tmp_path / "r.html"
    )
    page = (tmp_path / "r.html").read_text()
    assert re.findall(r'(?:src|href)="(#|data:|.)', page) == ["#", "data:"]
    assert "<strong>No neighbours</strong> (A002-1)" in page
    assert "<strong>No rain data</strong> (A002-1)" in page


def test_the_first_screen_says_what_to_visit_and_the_table_sorts_filters_and_prints(show, result):
    page = show(result)
    assert page.inner_text("h1").startswith("5 of 15 sections need a visit")
    assert f"by {result.status['repair_by'][1]:%Y-%m-%d}" in page.inner_text(
        "#status tbody tr:nth-child(2)"
    )
    assert page.locator("#status tbody tr").nth(4).bounding_box()["y"] < 600
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 5

    assert sections(page) == list(result.status["section"])
    page.click("th >> text=Section")
    assert sections(page) == sorted(result.status["section"])
    page.fill("#search", "electrical a004")
    assert sections(page) == ["A004-1", "A004-2"]
    page.fill("#search", "")
    page.check("#flagged")
    assert len(sections(page)) == 5

    page.emulate_media(media="print")
    assert not page.is_visible("#search")
    assert page.evaluate(
        "(box => box.scrollHeight <= box.offsetHeight)(document.querySelector('.scroll'))"
    )


def test_changes_are_listed_and_markup_in_a_name_stays_text(show, network):
    currents, layout, rain = area(network, "A002")
    currents, layout = (
        currents.rename(columns={"A002-1": HOSTILE}),
        layout.replace("A002-1", HOSTILE),
    )
    watcher = circuits.Monitor()
    watcher.update(currents[: 73 * 24 + 1], layout, rain)
    page = show(watcher.update(currents, layout, rain))
    assert f"{HOSTILE}: conductive object (was healthy)" in page.inner_text("#changes")
    assert sections(page)[0] == HOSTILE
    assert page.locator("img").count() == 1


def test_a_thousand_sections_stay_usable(show, result, monkeypatch):
    monkeypatch.setattr(_circuits, "MAX_FIGURES", 2)
    status = pd.concat([result.status] * 67).sort_index(kind="stable").reset_index(drop=True)
    names = dict(
        zip(status["section"] + "/" + status.index.astype(str), status["section"], strict=True)
    )
    page = show(
        dataclasses.replace(
            result,
            status=status.assign(section=list(names)),
            lives={new: result.lives[old] for new, old in names.items()},
            _details={new: result._details[old] for new, old in names.items()},
        )
    )
    assert page.locator("img").count() == 2
    assert page.locator("h2").first.bounding_box()["y"] < 1000
    page.fill("#search", "mechanical")
    assert page.inner_text("#shown") == "67 of 1005 shown"
