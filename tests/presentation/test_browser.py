"""The report in a real browser, on a wide screen, a phone and paper. `.ci/browser` installs one."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from support import small_lattice, wavy

import spatialkrig as sk

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
QUIET += ["--disable-background-networking", "--disable-component-update"]
# What sticks out of the page, or has more in it than it can show.
OVERFLOWING = """() => [...document.querySelectorAll("body *")].filter(element => {
    const box = element.getBoundingClientRect(), page = document.documentElement.clientWidth;
    const isFull = element.clientWidth > 0 && element.scrollWidth > element.clientWidth + 1;
    return box.width > 0 && (box.left < -0.5 || box.right > page + 0.5 || isFull);
}).map(element => element.tagName + " " + element.textContent.slice(0, 40))"""


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as driver:
        path = next(filter(None, map(shutil.which, names)), None)
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """With every section, long names and large numbers."""
    x, y = wavy(80)
    y[[3, 9]] += [60, 2.5]
    names = pd.Index(
        [f"A_STATION_WITH_A_VERY_LONG_NAME_AND_NO_BLANKS_{k}" for k in range(80)], name="site"
    )
    places = pd.DataFrame(4.4e6 + 1e4 * x, names, ["easting (m)", "northing (m)"])
    values = pd.Series(
        np.append(1e6 * y[:-1], np.nan), names, name="concentration_of_dissolved_matter"
    )
    with pytest.warns(sk.KrigingWarning):
        fit = sk.fit(places, values, lattice=small_lattice(), robust=True)
    path = tmp_path_factory.mktemp("report") / "report.html"
    sk.report(fit, path, level=0.9, threshold=5e5, units="micrograms per litre", inputs=__file__)
    return path


@pytest.mark.parametrize(
    ("width", "media", "columns"),
    [
        (1280, "screen", 2),
        (768, "screen", 2),
        (360, "screen", 1),
        (320, "screen", 1),
        (673, "print", 2),
    ],
)
def test_nothing_overflows_and_nothing_is_fetched(browser, report, width, media, columns):
    page, asked = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("request", lambda request: asked.append(request.url))
    page.emulate_media(media=media)
    page.goto(report.as_uri())
    assert page.evaluate(OVERFLOWING) == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    first, second = (image.bounding_box() for image in page.locator("#prediction img").all())
    assert (first["x"] < second["x"]) == (columns == 2) and first["width"] > 280
    assert page.locator("section").count() == 11
    assert [url for url in asked if not url.startswith("data:")] == [report.as_uri()]
