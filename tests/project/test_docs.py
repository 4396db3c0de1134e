"""The snippets of the README and the manual run, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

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
