"""The manual's snippets run, the tutorial prints what it shows, and links lead somewhere.

`make docs` checks that the site builds.
"""

import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import product_files as made
import pyogrio.raw
import pytest
import rasterio
import shapely

import sscag
from sscag._cli import main
from sscag._cli.demo_files import write_demo_files

ROOT = Path(__file__).parents[2]
TUTORIAL = ROOT / "docs/tutorial.md"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"\d+(?:\.\d+)?")
WAVELENGTHS = np.linspace(400, 2450, 50)
CORNER = (500_000, 4_480_000)


def write_scene(name, cube):
    cube.astype("<i2").tofile(f"{name}.img")
    Path(f"{name}.hdr").write_text(
        "ENVI\nlines = {}\nsamples = {}\nbands = {}\n".format(*cube.shape)
        + "data type = 2\ninterleave = bip\nbyte order = 0\nwavelength units = Nanometers\n"
        + "map info = {{UTM, 1, 1, {}, {}, 20, 20, 16, North, WGS-84}}\n".format(*CORNER)
        + f"wavelength = {{{', '.join(map(str, WAVELENGTHS))}}}\n"
    )


def write_polygons(path, transform, crs, boxes):
    """Write a polygon for each class name's (first row, first column, last row, last column)."""
    size, _, x, _, _, y = transform[:6]
    shapes = [
        shapely.box(
            x + size * left, y - size * (bottom + 1), x + size * (right + 1), y - size * top
        )
        for top, left, bottom, right in boxes.values()
    ]
    names = np.array(list(boxes), object)
    geometry = shapely.to_wkb(shapes)
    pyogrio.raw.write(path, geometry, [names], ["class"], geometry_type="Polygon", crs=crs)


def write_airborne_files(cube, truth):
    cube, truth = cube[:, :50, ::4], truth[:40, :50]
    for name, top in {"scene": 0, "other": 40, "flightline": 0, "line2": 40, "line3": 80}.items():
        write_scene(name, cube[top : top + 40])
    grid, crs = rasterio.Affine(20, 0, CORNER[0], 0, -20, CORNER[1]), "EPSG:32616"
    made.raster("clouds.tif", np.eye(40, 50) > 0, grid, crs)
    write_polygons("area.geojson", grid, crs, {"farm": (5, 5, 30, 40)})
    write_polygons("plots.gpkg", grid, crs, {"maize": (4, 7, 6, 9), "soy": (19, 39, 21, 41)})
    made.raster("truth.tif", truth, grid, crs)
    classes = 1 + (truth > 0) + (truth > 5)
    for name, values in {"before": classes, "after": np.roll(classes, 6, axis=1)}.items():
        made.raster(f"{name}.tif", values.astype("u1"), grid, crs)
    lines = [["name", *WAVELENGTHS]]
    lines += [[f"field {row}", *cube[row, row] / 1e4] for row in (5, 20, 35)]
    Path("library.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))


def write_products():
    for name, day in {"S2": "20240401", "S2_june": "20240601"}.items():
        shutil.make_archive(name, "zip", base_dir=made.sentinel2(f"{name}.SAFE", day=day))
    write_polygons("farm.gpkg", made.grid(), made.UTM, {"farm": (0, 0, 23, 35)})
    boxes = {"2": (7, 1, 10, 4), "3": (13, 1, 16, 4), "1": (19, 1, 22, 4)}
    write_polygons("training.gpkg", made.grid(), made.UTM, boxes)
    made.landsat("landsat"), made.emit("emit"), made.laboratory_capture(".")
    for path in list(Path().glob("*leaf.*")):
        shutil.copy(path, path.name.replace("leaf", "leaf2"))


@pytest.fixture(scope="module")
def example_files(indian_pines, tmp_path_factory):
    """A folder with small versions of all the files that the guides name."""
    folder = tmp_path_factory.mktemp("examples")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_airborne_files(*indian_pines)
        write_products()
    return folder


def run_shell(code):
    for line in code.splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "make":
            assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
            continue
        if arguments[0] == "sample" and "--reference" not in arguments:
            arguments += ["--reference", arguments[1]]  # This stands in for the reader's labels.
        assert (program, main(arguments)) == ("sscag", 0), line


# The map that a guide's commands write, and the pixels that should have a class in it.
EXPECTED_MAPS = {
    "satellite.md": ("map.tif", made.HAS_DATA & ~made.CLOUD),
    "laboratory.md": ("leaf_map.png", np.ones(made.SHAPE, bool)),
}
GUIDES = [page for page in PAGES if page != TUTORIAL and BLOCK.search(page.read_text("utf-8"))]


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_snippets_run(page, example_files, tmp_path, monkeypatch):
    """A `text` block is not run, because it needs a person, a cluster or a compiler."""
    monkeypatch.chdir(shutil.copytree(example_files, tmp_path / "work"))
    blocks = BLOCK.findall(page.read_text("utf-8"))
    for code in (code for language, code in blocks if language == "sh"):
        run_shell(code)
    if script := "\n".join(code for language, code in blocks if language == "python"):
        Path("page.py").write_text(script, "utf-8")
        subprocess.run([sys.executable, "page.py"], check=True, timeout=300)
    if page.name in EXPECTED_MAPS:
        path, has_class = EXPECTED_MAPS[page.name]
        score = sscag.score(made.TRUTH, path)
        assert score.n_unclassified == np.sum(~has_class)
        assert score.oa == pytest.approx(np.mean(has_class))


@pytest.fixture(scope="module")
def update_tutorial():
    return runpy.run_path(str(ROOT / "docs/update_tutorial.py"))


def test_the_tutorial_prints_what_it_shows(update_tutorial, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--quiet"]) == 0
    monkeypatch.chdir("sscag-demo")
    page, steps = TUTORIAL.read_text("utf-8"), update_tutorial["STEP"].findall
    rerun = update_tutorial["with_output"](page)
    for (code, shown), (_, printed) in zip(steps(page), steps(rerun), strict=True):
        problem = f"This step is out of date. Run docs/update_tutorial.py.\n{code}\n{printed}"
        assert without_numbers(printed) == without_numbers(shown), problem
        # On another CPU, rounding can move a border or a question, and so change the sample.
        for new, old in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
            margin = 0.04 if "." in old else max(0.25 * int(old), 6)
            assert float(new) == pytest.approx(float(old), abs=margin), problem
    assert all(Path(name).exists() for name in update_tutorial["PICTURE"].findall(page))
    run_shell(next(code for language, code in BLOCK.findall(page) if language == "sh"))


def without_numbers(printed):
    return re.findall(r"[^\s\d.]", printed)


def test_the_notebook_is_the_tutorial(update_tutorial):
    page = TUTORIAL.read_text("utf-8")
    notebook = json.loads(TUTORIAL.with_suffix(".ipynb").read_text("utf-8"))
    assert notebook == update_tutorial["as_notebook"](page), "Run docs/update_tutorial.py."
    cells = [cell["source"] for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert cells == [code.strip() for language, code in BLOCK.findall(page) if language == "python"]


def test_the_demo_keeps_files_that_the_reader_edited(indian_pines, tmp_path):
    write_demo_files(tmp_path, *indian_pines)
    (tmp_path / "legend.csv").write_text("mine")
    (tmp_path / "scene.img").unlink()
    write_demo_files(tmp_path, *indian_pines)
    assert (tmp_path / "legend.csv").read_text() == "mine"
    assert np.array_equal(sscag.read(tmp_path / "scene.hdr").data, indian_pines[0])
    assert sscag.score(tmp_path / "training.geojson", tmp_path / "truth.hdr").oa == 1


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    unlisted = [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme]
    assert unlisted == ["index.md"]


def test_every_picture_is_shown():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [path.name for path in ROOT.glob("docs/images/*") if f"/{path.name})" not in text] == []


@pytest.mark.parametrize("name", ["architecture.md", "contributing.md"])
def test_the_source_files_that_a_page_names_exist(name):
    folders = [ROOT / folder for folder in ("python", "cpp", "tests", "bench", "docs")]
    paths = [path.as_posix() for folder in folders for path in [folder, *folder.rglob("*")]]
    named = re.findall(
        r"`([\w/]+(?:/|\.pyi?|\.[ch]pp))`", (ROOT / "docs" / name).read_text("utf-8")
    )
    assert len(named) > 10
    assert [one for one in named if not any(p.endswith(f"/{one}".rstrip("/")) for p in paths)] == []


def test_the_citation_gives_this_version():
    assert f"\nversion: {sscag.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
