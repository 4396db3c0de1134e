"""The whole path in a real browser, against the Python calls."""

import shutil

import numpy as np
import pytest
from served import COLUMNS, MARKUP, ROWS, serving, write_fields

import sscag

playwright = pytest.importorskip("playwright.sync_api", reason="needs Playwright")
expect = playwright.expect
expect.set_options(timeout=60_000)

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
READ_CANVAS = """(points) => {
    const context = document.getElementById("view").getContext("2d");
    const { data, width } = context.getImageData(0, 0, context.canvas.width, context.canvas.height);
    return points.map(([x, y]) => [0, 1, 2].map((i) => data[4 * ((y | 0) * width + (x | 0)) + i]));
}"""
PROBES = [(row, column) for row in (8, 33) for column in range(2, COLUMNS, 5)]


class Page:
    def __init__(self, page):
        self.page, self.press, self.find = page, page.keyboard.press, page.locator

    def open(self, server):
        self.page.goto(server.address)
        self.settle()
        self.press("f")
        self.find("#opacity").fill("100")
        self.find("#view").focus()

    def settle(self):
        expect(self.find("#saved")).not_to_have_text("Saving…")
        expect(self.find("#answering")).to_have_attribute("aria-busy", "false")
        expect(self.find("#legend")).to_have_attribute("aria-busy", "false")
        expect(self.find("#view")).to_have_attribute("aria-busy", "false")

    def point(self, row, column):
        """On the canvas, when the whole scene is in view."""
        box = self.find("#view").bounding_box()
        scale = 0.96 * box["width"] / COLUMNS
        x = box["width"] / 2 + (column + 0.5 - COLUMNS / 2) * scale
        return {"x": x, "y": box["height"] / 2 + (row + 0.5 - ROWS / 2) * scale}

    def click(self, row, column):
        self.find("#view").click(position=self.point(row, column))
        expect(self.find("#pixel-title")).to_have_text(f"Row {row}, column {column}")

    def colors(self):
        self.settle()
        start, end = self.point(0, 0), self.point(1, 1)
        step = end["x"] - start["x"]
        points = [[start["x"] + step * column, start["y"] + step * row] for row, column in PROBES]
        return np.array(self.page.evaluate(READ_CANVAS, points))

    def check_map(self, result):
        """Marks on the map may cover a probe or two."""
        expected = result.colors[result.labels[tuple(np.transpose(PROBES))]]
        assert np.mean((self.colors() == expected).all(axis=1)) > 0.95

    def question(self):
        self.settle()
        words = self.find("#pixel-title").inner_text().replace(",", "").split()
        return int(words[1]), int(words[3])

    def export(self, min_area):
        self.press("e")
        self.find("#min-area").click()
        self.page.keyboard.type(f"{min_area}\n")
        expect(self.find("#export-status")).to_contain_text("export-1")
        assert (f"--min-area={min_area}" in self.find("#command").inner_text()) == bool(min_area)


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip("needs a browser: install chromium")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 1366, "height": 700}), []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
    page.on("request", lambda one: "//127.0.0.1:" in one.url or faults.append(one.url))
    yield Page(page)
    page.close()
    assert faults == []


def check_export(folder, result):
    import pyogrio
    import rasterio

    with rasterio.open(folder / "map.tif") as file:
        assert np.array_equal(file.read(1), np.append(result.classes, 0)[result.labels])
        assert (file.crs.to_epsg(), file.transform.c) == (32616, 500000)
    names = pyogrio.raw.read(folder / "polygons.gpkg", columns=["name"])[3][0]
    assert set(names) == set(result.names)
    result.save(folder / "own.npy", spectra=folder / "own.csv")
    assert (folder / "table.csv").read_text("utf-8") == (folder / "own.csv").read_text("utf-8")


def test_look_slide_name_merge_and_export(page, tmp_path):
    result = sscag.fit(write_fields(tmp_path), n_clusters=4)
    with serving(tmp_path, "scene.hdr", "-c", "4") as server:
        page.open(server)
        page.check_map(result)
        page.find("#slider").fill("5")
        page.press("]")
        expect(page.find("#clusters li")).to_have_count(6)
        page.check_map(six := result.with_clusters(6))
        first = page.find("#clusters li").first
        expect(first).to_contain_text(f"{six.sizes[0] / six.sizes.sum():.1%}")
        expect(first).to_contain_text(f"{six.sizes[0] * 0.04:.3g} ha")

        plain, own = page.colors(), six.labels[tuple(np.transpose(PROBES))] == 0
        first.hover()
        assert np.array_equal((page.colors() == plain).all(axis=1), own)
        page.find("#bands-open").click()
        expect(page.find("#bands option").first).to_have_text(f"0: 450 nm {MARKUP}")
        page.press("i")
        for select in page.find("#bands select").all():
            select.select_option("3")
        expect(page.find("#bands")).to_have_attribute("aria-busy", "false")
        grey = page.colors()
        assert np.ptp(grey, axis=1).max() == 0 and np.ptp(grey) > 200
        page.find("#bands-open").click()
        page.press("c")
        assert (page.colors() != grey).any(axis=1).all()
        page.press("m")

        page.click(20, 74)
        page.press("ArrowRight")
        expect(page.find("#pixel-facts")).to_contain_text("x 501510")
        expect(page.find("#spectrum path")).to_have_count(2)
        expect(page.find("#spectrum")).to_contain_text("Wavelength (nm)")
        page.press("n")
        page.page.keyboard.insert_text(MARKUP)
        page.press("Enter")
        expect(page.find("#pixel-facts")).to_contain_text(MARKUP)
        ids = [int(six.labels[20, column]) for column in (75, 225)]
        for i in ids:
            page.find("#clusters [type=checkbox]").nth(i).check()
        page.find("#merge").click()
        expect(page.find("#merging")).to_be_hidden()
        page.check_map(named := six.named(dict.fromkeys(ids, MARKUP)))

        page.open(server)  # A reload.
        page.check_map(named)
        assert page.find("img").count() == 0
        page.export("0.2ha")
        check_export(folder := tmp_path / "scene_explore" / "export-1", named.sieve(5))
        with page.page.expect_download() as download:
            page.page.get_by_role("link", name="map.tif", exact=True).click()
        assert download.value.path().read_bytes() == (folder / "map.tif").read_bytes()
        page.press("Escape")
        expect(page.find("#export")).to_be_hidden()

        page.click(20, 75)
        page.page.mouse.wheel(0, -200)
        page.page.mouse.down()
        spot = page.find("#view").bounding_box()
        start = page.point(20, 75)
        page.page.mouse.move(spot["x"] + start["x"] - 100, spot["y"] + start["y"], steps=2)
        page.page.mouse.up()
        page.find("#view").click(position=start)
        # The wheel zoomed 1.74 times about the pixel, and the drag moved it 100 points.
        shift = 100 / 1.74 / (page.point(0, 1)["x"] - page.point(0, 0)["x"])
        assert page.question() == pytest.approx((20, 75 + shift), abs=1)


def test_ask_answer_undo_kill_resume_and_export(page, tmp_path):
    result, answers = sscag.fit(write_fields(tmp_path), n_clusters=4), {}
    with serving(tmp_path, "scene.hdr", "-c", "4") as server:
        page.open(server)
        page.press("a")
        for given, keys in [
            ((1, "west"), "n"),
            (None, "s"),
            ((2, "east"), "n"),
            ((1, "west"), "1"),
        ]:
            pixel = page.question()
            assert pixel == tuple(result.suggest(8, answers=answers or None)[0])
            page.press(keys)
            if keys == "n":
                page.page.keyboard.type(f"{given[1]}\n")
            answers[pixel] = given
        assert page.question() != pixel
        page.press("u")
        assert page.question() == pixel
        page.find("#choices button").nth(1).click()
        answers[pixel] = (2, "east")
        page.settle()
        page.press("Escape")
        page.press("f")
        page.click(20, 140)
        page.press("1")
        answers[20, 140] = (1, "west")
        page.check_map(taught := result.teach(answers))

        server.process.kill()
        server.process.wait()
        page.press("2")
        expect(page.find("#problem")).to_contain_text("run the same command")
        expect(page.find("#saved")).to_contain_text("not saved")

    with serving(tmp_path, "scene.hdr", "-c", "4") as server:
        page.open(server)
        page.check_map(taught)
        page.export("")
        check_export(folder := tmp_path / "scene_explore" / "export-1", taught)
        assert np.array_equal(result.teach(folder / "answers.csv").labels, taught.labels)
        model = sscag.load_model(folder / "model.npz")
        assert np.array_equal(model.predict(tmp_path / "scene.hdr"), taught.labels)
