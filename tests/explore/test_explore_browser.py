"""The whole path in a real browser, against the Python calls."""

import numpy as np
import pytest
from browsing import Page, expect, launch_chromium
from served import MARKUP, fields, serving, write_fields

import sscag


@pytest.fixture(scope="module")
def browser():
    with launch_chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with Page.opened_in(browser) as page:
        yield page


def check_export(folder, result):
    import pyogrio
    import rasterio

    with rasterio.open(folder / "map.tif") as file:
        assert np.array_equal(file.read(1), np.append(result.classes, 0)[result.labels])
        assert (file.crs.to_epsg(), file.transform.c) == (32616, 500000)
    names = pyogrio.raw.read(folder / "polygons.gpkg", layer="clusters", columns=["name"])[3][0]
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

        plain, own = page.colors(), page.at_probes(six.labels) == 0
        first.hover()
        assert np.array_equal((page.colors() == plain).all(axis=1), own)
        page.find("#bands-open").click()
        expect(page.find("#bands option").first).to_have_text(f"0: 450 nm {MARKUP}")
        page.press("i")
        for select in page.find("#bands .band").all():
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
        expect(page.find("#spectrum")).to_contain_text("B1B2B3")
        page.press("n")
        page.page.keyboard.insert_text(MARKUP)
        page.press("Enter")
        expect(page.find("#pixel-facts")).to_contain_text(MARKUP)
        ids = [int(six.labels[20, column]) for column in (75, 225)]
        for i in ids:
            page.find("#clusters [type=checkbox]").nth(i).check()
        page.find("#merge").click()
        expect(page.find("#merging")).to_be_hidden()
        page.find("#clusters .value").nth(ids[0]).click()
        page.find("#style-hex").fill("#102030")
        page.find("#style-value").fill("1")
        page.press("Enter")
        named = six.named(dict.fromkeys(ids, MARKUP))
        others = {name: 2 + i for i, name in enumerate(n for n in named.names if n != MARKUP)}
        page.check_map(named := named.with_legend({MARKUP: (1, "#102030"), **others}))

        page.open(server)  # A reload.
        page.check_map(named)
        assert page.find("img").count() == 0
        expect(page.find("#bands .band").first).to_have_value("3")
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
        page.settle()
        styles = {name: (value, color) for name, value, color in server.ask("state")["styles"]}
        page.check_map(taught := result.teach(answers).with_legend(styles))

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


def test_a_cloud_leaves_the_land_visible_and_the_stretch_follows_the_view(page, tmp_path):
    cube = fields()
    cube[15:25, 240:] += 40  # A cloud on 5% of the scene, between the rows of probes.
    with sscag.explore(sscag.fit(cube, n_clusters=3), output=tmp_path) as opened:
        page.open(opened)
        page.press("i")
        assert np.median(page.colors()) > 60
        page.find("#bands-open").click()
        page.find("#stretch").select_option("percentiles")
        assert page.colors().max() < 20
        page.find("#view").hover(position=page.point(20, 50))
        page.page.mouse.wheel(0, -200)  # The cloud leaves the view.
        page.page.wait_for_timeout(100)
        assert page.colors().max() > 200
        page.find("#follows-view").uncheck()
        assert page.colors().max() < 60


@pytest.mark.filterwarnings("ignore::sscag.AssessmentWarning")  # The sample is small.
def test_draw_mend_a_slip_and_check_the_map_with_it_hidden(page, tmp_path):
    with sscag.explore(sscag.fit(fields(), n_clusters=4), output=tmp_path) as opened:
        page.open(opened)
        page.press("b")
        page.choose_new_class("west")
        for column in (10, 35, 60, 85):
            page.drag((20, column), (20, column + 4))
        page.press("p")
        page.choose_new_class("east")
        for left in (110, 160, 210, 260, 20):  # The last is a slip.
            for row, column in [(14, left), (14, left + 10), (26, left + 10), (26, left)]:
                page.find("#view").click(position=page.point(row - 0.5, column - 0.5))
            page.press("Enter")
            page.settle()
        assert sum(name == "east" for name in opened.answers.values()) == 5 * 120
        page.press("u")
        expect(page.find("#classes li").last).to_contain_text("4 answers")
        page.press("r")
        expect(page.find("#doubtful")).to_contain_text("east looks like west")
        page.find("#doubtful").get_by_role("button", name="Change").click()
        expect(page.find("#doubtful")).to_be_hidden()
        page.check_map(taught := opened.result)
        assert taught.names[taught.labels[20, 25]] == "west"

        page.press("i")
        image = page.colors()
        page.press("m")
        page.find("[value=check]").click()
        assert np.array_equal(page.colors(), image)
        page.find("#sample-size").fill("8")
        page.find("#sample-draw").click()
        reference = {}
        for number in range(1, 9):
            expect(page.find("#pixel-facts")).to_have_text(f"Point {number} of 8")
            pixel = page.question()
            reference[pixel] = "west" if pixel[1] < 150 else "east"
            page.press("1" if pixel[1] < 150 else "2")
        report = sscag.assess(taught, reference)
        words = f"{100 * report.oa:.1f} ± {196 * report.oa_se:.1f}%"
        expect(page.find("#accuracy-overall")).to_have_text(words)
        assert opened.report.oa == report.oa
        assert np.array_equal(opened.result.labels, taught.labels)


def test_two_tabs_share_the_work_and_keep_their_own_views(browser, page, tmp_path):
    result = sscag.fit(write_fields(tmp_path), n_clusters=6)
    spectra = fields()[10:, 25::50].mean(axis=0) / 4
    library = sscag.Library(spectra, result.wavelengths, names=[MARKUP, *"bcdef"])
    opened = sscag.explore(result, library=library, output=tmp_path)
    with opened, Page.opened_in(browser) as other:
        page.open(opened)
        other.open(opened)
        page.click(20, 25)
        expect(page.find("#spectrum path")).to_have_count(3)
        page.find("#matches button").first.click()
        expect(other.find("#clusters .name").nth(int(result.labels[20, 25]))).to_have_value(MARKUP)
        other.find("#slider").fill("2")
        expect(other.find("#clusters li")).to_have_count(2)
        page.export("")
        exported = sscag.load_model(tmp_path / "export-1" / "model.npz")
        assert (exported.n_clusters, MARKUP in exported.names) == (6, True)


def test_a_large_scene_is_mapped_in_view_first_and_its_areas_follow(page, tmp_path):
    result = sscag.fit(np.tile(fields()[:, :, :4], (8, 6, 1)), n_clusters=6)
    page.shape = result.labels.shape
    answers = {(20, 25 + 50 * i): "abc"[i % 3] for i in range(6)}
    with sscag.explore(result, answers, output=tmp_path) as opened:
        page.page.goto(opened.address)
        expect(page.find("#estimated")).to_contain_text("Areas are estimates")
        expect(page.find("#estimated")).to_be_hidden()
        page.show_whole_map()
        page.check_map(taught := opened.result)
        shares = page.find("#classes li").first
        expect(shares).to_contain_text(f"{taught.sizes[0] / taught.sizes.sum():.1%}")
