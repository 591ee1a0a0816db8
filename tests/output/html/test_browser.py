"""The report in headless Chromium."""

import base64
import xml.etree.ElementTree as xml

import pytest

import epivane

pytestmark = pytest.mark.slow
_OVERFLOWING = """[document.documentElement, ...document.querySelectorAll('.table, .code')]
    .filter(each => each.scrollWidth > each.clientWidth).map(each => each.outerHTML.slice(0, 200))"""


@pytest.fixture
def visit(browser, tmp_path):
    """Open HTML from a file, offline. Returns the tab, and whatever it logged, asked for or popped up."""
    context = browser.new_context(offline=True)

    def opened(html, width):
        (file := tmp_path / "report.html").write_text(html, encoding="utf-8")
        tab, events = context.new_page(), []
        tab.set_viewport_size({"width": width, "height": 800})
        tab.on("console", lambda message: events.append(message.text))
        tab.on("pageerror", lambda error: events.append(str(error)))
        tab.on("dialog", lambda dialog: (events.append("dialog"), dialog.dismiss()))
        tab.on(
            "request", lambda request: request.url.startswith(("data:", file.as_uri())) or events.append(request.url)
        )
        tab.goto(file.as_uri())
        return tab, events

    yield opened
    context.close()


@pytest.mark.parametrize("name", ["flu", "chain", "regions"])
def test_no_error_no_request_and_no_sideways_scroll(visit, request, name):
    html = epivane.report(request.getfixturevalue(name)).html
    for width in (375, 1200):
        tab, events = visit(html, width)
        assert events == []
        assert tab.evaluate(_OVERFLOWING) == []
        assert tab.evaluate("document.images.length > 5 && [...document.images].every(each => each.naturalWidth > 0)")
        assert tab.locator("svg.diagram:visible").count() == 1
    assert tab.pdf().startswith(b"%PDF")


def test_the_checks_would_notice(visit):
    tab, events = visit('<img src="missing.png"><script>console.error("x")</script><p style="width: 900px">x', 375)
    assert "x" in events and any(event.endswith("missing.png") for event in events) and tab.evaluate(_OVERFLOWING)


def test_hostile_names_stay_text(visit, regions, hostile):
    tab, events = visit(epivane.report(regions).html, 375)
    assert events == [] and tab.locator("script, u, img[onerror], h1 b, li i").count() == 0
    assert tab.title() == '<b>Regions</b> & "quotes"'
    text = tab.inner_text("body")
    for words in (*(f"cases[{name}], a week" for name in hostile), "<script>.csv", "$y$ <i>", "<img src=x onerror"):
        assert words in text
    for address in tab.eval_on_selector_all("img[src^='data:image/svg']", "all => all.map(each => each.src)"):
        picture = xml.fromstring(base64.b64decode(address.partition(",")[2]))
        assert not any(node.tag.endswith("script") for node in picture.iter())


@pytest.mark.parametrize("size", ["plain", "usual", "crowded"])
def test_the_brief_prints_on_one_page_and_names_stay_text(visit, flu, size):
    hostile = '<img src=x onerror="alert(1)"> & $x$'
    words = " WWW and many other wide words" * 6 if size == "crowded" else ""
    count = {"plain": 0, "usual": 2, "crowded": 9}[size]
    given = [f'title I "<b>Ill</b>{words[:60]}" in "<i>boys"', *(f"k{i}{'_long' * 20} = {i}" for i in range(count))]
    ask = {
        f"{hostile} {i}{words}": f"highest(I) > k{i}{'_long' * 20}" if i % 2 else f"highest(I) + k{i}{'_long' * 20}"
        for i in range(count)
    }
    plans = {f"{hostile}{i}{words}": f"jab: S -> V @ {i + 1} at forecast_start" for i in range(count)}
    more = {"per": "jab", "since": flu} if count else {}
    html = epivane.report(flu, brief=True, title=hostile + words, ask=ask, scenario=plans, given=given, **more).html
    tab, events = visit(html, 1000)
    assert events == []
    assert tab.inner_text("h1").startswith(hostile)
    assert tab.locator("tbody tr").count() == (min(count + 1, 7) if count else 0)
    assert all(name.startswith(hostile) for name in tab.locator("tbody tr + tr td:first-child").all_inner_texts())
    assert tab.locator("img[onerror], main b:has-text('Ill'), main i:has-text('boys')").count() == 0
    assert tab.evaluate("[...document.querySelectorAll('.table')].every(x => x.scrollWidth <= x.clientWidth + 1)")
    assert tab.pdf(prefer_css_page_size=True).count(b"/Type /Page\n") == 1
