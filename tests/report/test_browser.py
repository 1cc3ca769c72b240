import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from tests.report.runs import HOSTILE

CHROMIUM = shutil.which("chromium")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
RATE, DECAY = "production_rate", "product_deterioration"

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on the PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, report):
    """Open a report. The test fails on any console message, dialog or request for another file."""
    page, troubles, requests, opened = browser.new_page(offline=True), [], [], []
    page.on("console", lambda message: troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error.message))
    page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))

    def open_report(name):
        opened.append(report(name).as_uri())
        page.goto(opened[-1])
        return page

    yield open_report
    page.close()
    assert troubles == []
    assert [url for url in requests if not url.startswith("data:")] == opened


def point_at(page, across, upwards):
    """The readout for the place at these fractions of the chart's width and height."""
    page.locator("canvas").scroll_into_view_if_needed()
    box = page.locator("canvas").bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + (1 - upwards) * box["height"])
    return page.inner_text("#readout")


def test_the_controls_pick_the_stored_figures(visit, run):
    page, rows = visit("grid"), run("grid").to_pandas()
    rows = rows[np.isclose(rows.demand_scale, 1) & (rows[RATE] == 12000)]
    corner = rows[np.isclose(rows[DECAY], 0.0125)].iloc[0]

    page.select_option("#across", RATE)
    page.select_option("#upwards", DECAY)
    assert f"joint profit = {corner.joint_profit:,.0f}" in point_at(page, 0.99, 0.01)
    assert point_at(page, 0.01, 0.5).endswith("infeasible")
    assert page.is_visible("#key-base")

    page.select_option("#output", "shipments_at_r2")
    page.select_option("#across", DECAY)
    assert page.input_value("#upwards") == RATE
    assert point_at(page, 0.01, 0.99) == (
        "product deterioration = 0.0125, production rate = 12,000: "
        f"shipments a run at r2 = {corner.shipments_at_r2:.0f} (optimal)"
    )

    page.select_option("#upwards", "")
    assert point_at(page, 8.5 / 25, 0.5) == (
        "product deterioration = 0.05: shipments a run at r2 = 9 (optimal)"
    )


def test_every_choice_draws_and_every_figure_loads(visit):
    page = visit("grid")
    for menu in ("#output", "#across", "#upwards", "#across"):
        for index in range(page.locator(f"{menu} option").count()):
            page.select_option(menu, index=index)
            labels = page.locator("#explorer text").all_text_contents()
            chosen = page.locator("#output option:checked, #across option:checked")
            assert {text[:20] for text in chosen.all_text_contents()} < {t[:20] for t in labels}
    page.get_by_text("The base case's parameters").click()
    assert page.get_by_text("units that the line makes").is_visible()
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")


def test_names_stay_text_and_fit_a_phone(visit):
    page = visit("hostile")
    page.set_viewport_size({"width": 380, "height": 700})
    for name in HOSTILE:
        page.select_option("#across", f"demand_at_{name}")
        labels = page.locator("#explorer text").all_text_contents()
        assert any(label.startswith(f"demand at {name}"[:20]) for label in labels)
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


@pytest.mark.parametrize("name", ["grid", "table"])
def test_a_phone_hides_no_column_and_shrinks_no_text(visit, name):
    page = visit(name)
    page.set_viewport_size({"width": 380, "height": 700})
    page.wait_for_function("[...document.images].every(each => each.naturalWidth < 400)")
    page.evaluate("document.body.style.fontFamily = 'DejaVu Sans, Verdana'")  # among the widest
    hidden = "[...document.querySelectorAll('.scroll')].filter(t => t.scrollWidth > t.clientWidth)"
    assert page.evaluate(f"{hidden}.length") == 0
    scales = page.evaluate("[...document.images].map(each => each.width / each.naturalWidth)")
    assert min(scales) > 0.9
