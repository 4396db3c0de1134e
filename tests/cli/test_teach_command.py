"""`sscag teach`, and the flags that finish any map."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from synthetic import fields

import sscag

CUBE, TRUTH = fields(3)
NAMES = np.array(["", "forest", "soil", "water"])
TEACH = "teach a.tif --answers points.csv"


def write_scene(path, cube, left=5e5):
    height, width, count = cube.shape
    transform = rasterio.Affine(10, 0, left, 0, -10, 41e5)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, 32611, transform, cube.dtype
    ) as file:
        file.write(cube.transpose(2, 0, 1))


def write_points(classes):
    centres = [(row, column) for row in range(4, 40, 8) for column in range(4, 48, 8)]
    lines = [
        f"{500005 + 10 * column},{4099995 - 10 * row},{NAMES[classes[row, column]]},plot {row % 3}"
        for row, column in centres
    ]
    Path("points.csv").write_text("\n".join(["x,y,cover,site", *lines]))


def stored(path):
    with rasterio.open(path) as file:
        return file.read(1), file.colormap(1)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scene("a.tif", CUBE)
    write_points(TRUTH)
    Path("legend.csv").write_text("name,map_value,color\nwater,80,#0064c8\nforest,10,\nsoil,60,")


def test_the_legend_reaches_the_map_and_the_saved_model(run):
    output = run(f"{TEACH} --field cover --legend legend.csv -o map.tif --save-model model.npz")
    assert "'cover'" in output.out
    run("predict model.npz a.tif -o again.tif")
    for values, colors in map(stored, ("map.tif", "again.tif")):
        assert_array_equal(values, np.array([0, 10, 60, 80])[TRUTH])
        assert colors[80][:3] == (0, 100, 200)


def test_an_unclear_class_field_lists_the_candidates(run):
    Path("points.csv").write_text(Path("points.csv").read_text().replace("cover,site", "aa,bb"))
    error = run(TEACH, status=1).err
    assert all(word in error for word in ("aa", "bb", "--field"))


def test_the_summary_names_a_slip(run):
    slipped = TRUTH.copy()
    slipped[4, 12] = 3
    write_points(slipped)
    record = json.loads(run(f"{TEACH} --field cover --json").out)
    (doubt,) = record["doubtful_answers"]
    assert (doubt["name"], doubt["looks_like"]) == ("water", "soil")
    assert "line 3" in run(f"{TEACH} --field cover --overwrite").out


def test_answers_on_two_scenes_teach_one_model(run):
    write_scene("a.tif", CUBE[:, :24])
    write_scene("b.tif", CUBE[:, 24:], left=500240)
    run("teach a.tif b.tif --answers points.csv --field cover -o maps")
    assert_array_equal(np.hstack([stored(f"maps/{name}_map.tif")[0] for name in "ab"]), TRUTH)


def test_a_least_confidence_blanks_the_doubtful_pixels(run):
    result = sscag.fit("a.tif", n_clusters=9)
    least = round(float(np.quantile(result.confidence, 0.3)), 3)
    output = run(f"cluster a.tif -c 9 --min-confidence {least} -o map.npy")
    assert_array_equal(np.load("map.npy") < 0, result.confidence < least)
    assert f"confidence under {least:g}" in output.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--legend absent.csv", "absent.csv"), ("--min-confidence 20", "from 0 to 1")],
)
def test_a_bad_flag_is_refused_before_the_work(run, monkeypatch, flags, words):
    monkeypatch.setattr(sscag, "teach", None)
    assert words in run(f"{TEACH} {flags}", status=1).err
