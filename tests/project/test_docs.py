"""The snippets of the README and the manual run, and their links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import product_files as made
import pytest
from scipy.io import savemat

import sscag
from sscag._cli import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def write_scene(name, cube):
    cube.astype("<i2").tofile(f"{name}.img")
    wavelengths = ", ".join(f"{value:.0f}" for value in np.linspace(400, 2450, cube.shape[2]))
    Path(f"{name}.hdr").write_text(
        "ENVI\nlines = {}\nsamples = {}\nbands = {}\n".format(*cube.shape)
        + "data type = 2\ninterleave = bip\nbyte order = 0\nwavelength units = Nanometers\n"
        + "map info = {UTM, 1, 1, 500000, 4480000, 20, 20, 16, North, WGS-84}\n"
        + f"wavelength = {{{wavelengths}}}\n"
    )


@pytest.fixture
def users_folder(indian_pines, tmp_path, monkeypatch):
    import rasterio

    monkeypatch.chdir(tmp_path)
    cube, truth = indian_pines
    write_scene("scene", cube[:40, :50, ::8])
    write_scene("other", cube[40:70, :50, ::8])
    savemat("gt.mat", {"gt": truth[:40, :50]})
    with rasterio.open("scene.img") as scene:
        grid = {"width": 50, "height": 40, "crs": scene.crs, "transform": scene.transform}
    with rasterio.open("mask.tif", "w", count=1, dtype="uint8", **grid) as mask:
        mask.write((truth[:40, :50] > 0).astype("uint8"), 1)
    made.raster(
        "clouds.tif", np.eye(20, 25) > 0, rasterio.Affine(40, 0, 5e5, 0, -40, 448e4), grid["crs"]
    )
    corners = [(-86.999, 40.469), (-86.99, 40.469), (-86.99, 40.464), (-86.999, 40.469)]
    Path("area.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [corners]}))
    for band in 2, 3, 4:
        made.raster(f"bands/B0{band}.tif", cube[:40, :50, 10 * band])
    made.sentinel2("S2.SAFE"), made.landsat("landsat"), made.emit("emit")
    made.laboratory_capture(".")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_snippets_run(page, users_folder):
    """A `text` block is one that needs a cluster, a compiler or minutes."""
    blocks = BLOCK.findall(page.read_text())
    Path("page.py").write_text("\n".join(code for language, code in blocks if language == "python"))
    subprocess.run([sys.executable, "page.py"], check=True, timeout=300)
    for code in (code for language, code in blocks if language == "sh"):
        for line in code.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program == "make":
                assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
            else:
                assert (program, main(arguments)) == ("sscag", 0)


@pytest.mark.parametrize(
    ("output", "counted"), [("s2_map.tif", made.HAS_DATA & ~made.CLOUD), ("leaf_map.png", True)]
)
def test_the_quickstarts_recipes_give_the_right_map(output, counted, users_folder):
    line = re.search(f"^sscag (.*{output})$", (ROOT / "docs/quickstart.md").read_text(), re.M)
    assert main(shlex.split(line[1])) == 0
    score = sscag.score(made.TRUTH, output)
    assert score.n_unclassified == np.sum(made.TRUTH * counted == 0)
    assert score.oa == pytest.approx(np.mean(counted))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text() for page in PAGES[1:])
