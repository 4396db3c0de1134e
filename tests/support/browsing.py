"""Drives the page in a real browser, with Playwright."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from served import COLUMNS, ROWS

playwright = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
expect = playwright.expect
expect.set_options(timeout=60_000)

_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_READ_CANVAS = """(canvas, points) => {
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return points.map(([x, y]) => [0, 1, 2].map((i) => data[4 * ((y | 0) * width + (x | 0)) + i]));
}"""


@contextmanager
def launch_chromium(*arguments):
    path = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if path is None:
        pytest.skip("needs a browser: install chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=list(arguments))


class Page:
    """The page on a scene that is wider than tall. `frame` holds it if it is in a notebook."""

    def __init__(self, page, frame=None):
        self.page, self.press, self.find = page, page.keyboard.press, (frame or page).locator
        self.shape = ROWS, COLUMNS

    @classmethod
    @contextmanager
    def opened_in(cls, browser):
        """Open a tab that fails the test on a script's error, or on a request to another host."""
        page, faults = browser.new_page(viewport={"width": 1366, "height": 700}), []
        page.set_default_timeout(60_000)
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda one: "Content Security" in one.text and faults.append(one.text))
        page.on("request", lambda one: "//127.0.0.1:" in one.url or faults.append(one.url))
        yield cls(page)
        page.close()
        assert faults == []

    def open(self, server):
        self.page.goto(server.address)
        self.show_whole_map()

    def show_whole_map(self):
        self.settle()
        self.find("#opacity").fill("100")
        self.find("#view").focus()
        self.press("f")

    def settle(self):
        expect(self.find("#saved")).not_to_have_text("Saving…")
        for part in ("#answering", "#legend", "#view"):
            expect(self.find(part)).to_have_attribute("aria-busy", "false")

    def point(self, row, column):
        """Find a pixel's centre on the canvas, when the whole scene is in view."""
        (n_rows, n_columns), box = self.shape, self.find("#view").bounding_box()
        scale = 0.96 * box["width"] / n_columns
        x = box["width"] / 2 + (column + 0.5 - n_columns / 2) * scale
        return {"x": x, "y": box["height"] / 2 + (row + 0.5 - n_rows / 2) * scale}

    def click(self, row, column):
        self.find("#view").click(position=self.point(row, column))
        expect(self.find("#pixel-title")).to_have_text(f"Row {row}, column {column}")

    def drag(self, start, end):
        self.find("#view").hover(position=self.point(*start))
        self.page.mouse.down()
        self.find("#view").hover(position=self.point(*end))
        self.page.mouse.up()
        self.settle()

    @property
    def probes(self):
        """The pixels at which the canvas is read: two rows across the scene."""
        n_rows, n_columns = self.shape
        columns = range(n_columns // 150, n_columns, n_columns // 60)
        return np.array([(row, one) for row in (n_rows // 5, n_rows * 5 // 6) for one in columns])

    def at_probes(self, raster):
        return raster[tuple(self.probes.T)]

    def colors(self):
        self.settle()
        start, end = self.point(0, 0), self.point(1, 1)
        points = self.probes[:, ::-1] * (end["x"] - start["x"]) + [start["x"], start["y"]]
        return np.array(self.find("#view").evaluate(_READ_CANVAS, points.tolist()))

    def check_map(self, result):
        """Compare the canvas with a result. Marks on the map may cover a probe or two."""
        expected = result.colors[self.at_probes(result.labels)]
        assert np.mean((self.colors() == expected).all(axis=1)) > 0.95

    def question(self):
        """Give the row and column of the chosen pixel."""
        self.settle()
        words = self.find("#pixel-title").inner_text().replace(",", "").split()
        return int(words[1]), int(words[3])

    def choose_new_class(self, name):
        self.find("#new-class").fill(name)
        self.find("#new-class").press("Enter")
        self.settle()

    def export(self, min_area):
        self.press("e")
        self.find("#min-area").click()
        self.page.keyboard.type(f"{min_area}\n")
        expect(self.find("#export-status")).to_contain_text("export-1")
        assert (f"--min-area={min_area}" in self.find("#command").inner_text()) == bool(min_area)
