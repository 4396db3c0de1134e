import csv
import json
import os
import shlex
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import rasterio
from rasterio import Affine

import sscag
from sscag._cli import options, parser

GRID = Affine(10, 0, 500000, 0, -10, 4100000)
TRUTH = np.repeat([0, 1, 2], [12, 8, 4])[None].repeat(16, axis=0)
NAMES = np.array(["water", "=forêt, mixte", "soil"])
SPECTRA = np.random.default_rng(0).random((3, 6))
FIT = "-c 3 --method kmeans"


def write(path, values, transform=GRID):
    bands = np.atleast_3d(values).transpose(2, 0, 1)
    count, height, width = bands.shape
    Path(path).parent.mkdir(exist_ok=True)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, 32611, transform, bands.dtype
    ) as f:
        f.write(bands)


def cube(truth=TRUTH):
    return SPECTRA[truth] + np.random.default_rng(1).normal(0, 0.005, (*truth.shape, 6))


def stored(path):
    with rasterio.open(path) as file:
        return file.read(1)


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text("utf-8").splitlines()))


def save_rows(path, rows):
    """As a European spreadsheet would."""
    with open(path, "w", newline="", encoding="utf-8-sig") as file:
        table = csv.DictWriter(file, rows[0], delimiter=";")
        table.writeheader()
        table.writerows(rows)


@pytest.fixture(autouse=True)
def scenes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("a.tif", cube())
    write("b.tif", cube(TRUTH[:8, 12:]), GRID @ Affine.translation(100, 0))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.npz"
    sscag.fit(cube(), n_clusters=3, spatial=0).model.save(path)
    return path


def test_band_files_stack(run):
    for band in range(3):
        write(f"B0{band}.tif", cube()[..., band])
    record = json.loads(run(f"cluster B00.tif B01.tif B02.tif {FIT} --json").out)
    assert record["input"]["shape"] == [16, 24, 3]
    assert np.array_equal(stored("B00_map.tif"), TRUTH + 1)


@pytest.mark.parametrize("command", [f"cluster {{scenes}} {FIT}", "predict {model} {scenes}"])
def test_several_scenes_get_a_map_each_and_one_table(command, model, run):
    write("june/a.tif", cube(TRUTH[:, :12]))
    line = command.format(model=model, scenes="a.tif b.tif june/a.tif")
    record = json.loads(run(f"{line} -o new/maps/ --confidence sure.tif --json").out)
    names = [f"{Path.cwd().name}_a", "b", "june_a"]
    wanted = {f"{name}_{kind}.tif" for name in names for kind in ("map", "sure")}
    assert set(os.listdir("new/maps")) == {*wanted, "clusters.csv"}
    assert np.array_equal(stored("new/maps/b_map.tif"), TRUTH[:8, 12:] + 1)
    rows = rows_of("new/maps/clusters.csv")
    assert [row["scene"] for row in rows] == np.repeat(names, 3).tolist()
    assert [float(row["area_m2"]) for row in rows[3:6]] == [0, 6400, 3200]
    assert record["scenes"][2]["sizes"] == [192, 0, 0]
    assert "b.tif: 8 rows" in run(f"{line} -o polygons --format gpkg").out
    assert len(pyogrio.raw.read("polygons/b_map.gpkg", layer="clusters")[2]) == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.tif b.tif -o map.tif", "give -o a folder"),
        ("a.tif b.tif broken.tif -o maps/", "broken.tif"),
        ("a.tif b.tif -o .", "b_map.tif exists"),
        ("a.tif b.tif b_map.tif -o . --overwrite", "would replace the input"),
        ("a.tif b.tif -o maps/ --spectra absent/table.csv", "does not exist"),
        ("a.tif b.tif -o maps/ --format xyz", "End its name"),
        ("a.tif b.tif -o a.tif/", "is a file"),
        ("a.tif --min-area 3furlongs", "min_area"),
        ("a.tif --min-area 5 --max-memory 50M", "needs about"),
        ("a.tif -o map.gpkg --max-memory 50M", "needs about"),
        ("a.tif --white b.tif -o b.tif --overwrite", "would replace the input"),
        ("a.tif --exclude b_map.tif -o b_map.tif --overwrite", "would replace the input"),
        ("plain.npy --min-area 1ha", "in pixels"),
        ("plain.npy --ortho", "lookup table"),
    ],
)
def test_mistakes_stop_the_command_before_the_fit(words, message, run, monkeypatch):
    write("b_map.tif", cube() if "b.tif b_map" in words else TRUTH.astype("u1"))
    Path("broken.tif").write_bytes(b"II*\0")
    np.save("plain.npy", cube())
    before = set(os.listdir())
    for name in ("fit", "fit_scenes"):
        monkeypatch.setitem(vars(sscag), name, lambda *_, **__: pytest.fail("the work started"))
    assert message in run(f"cluster {words} -c 3", 1).err
    assert set(os.listdir()) == before


@pytest.mark.parametrize("values", [cube()[..., :4], cube() * np.nan], ids=["early", "late"])
def test_a_scene_that_fails_is_named_and_leaves_no_map_of_the_others(values, model, run):
    write("c.tif", values)
    assert "c.tif" in run(f"predict {model} a.tif c.tif -o maps/", 1).err
    assert not Path("maps").exists()


def test_reading_and_correcting_flags_reach_the_fit(run):
    classes, values = np.full(TRUTH.shape, 4, "u1"), cube()
    classes[0], classes[1], values[2], values[3], values[5, 5, 0] = 9, 5, -1, 9999, np.nan
    write("a.tif", values), write("classes.tif", classes), write("out.tif", np.eye(16, 24, 23))
    np.save("white.npy", np.full(6, 2.0))
    flags = "--mask classes.tif --mask-values 4 5 --exclude out.tif --nodata -1 --nodata 9999"
    line = f"cluster a.tif {FIT} {flags} --gaps fill --white white.npy"
    record = json.loads(run(f"{line} --save-model m.npz --spectra t.csv --json").out)
    assert record["n_valid"] == 13 * 24
    assert float(rows_of("t.csv")[0]["band 1"]) == pytest.approx(SPECTRA[0, 1] / 2, abs=0.002)
    assert "gaps=fill, white=spectrum" in run("info m.npz").out


def test_repeated_flags_read_the_scene_alike():
    flags = "--variable B2,B3 --nodata 0,-3e38 --mask m.tif --mask-bits 1 --mask-bits 3 --exclude x"
    first = parser.parse(f"cluster a.nc -c 3 {flags}".split())
    second = parser.parse(["predict", "m.npz", "a.nc", *options.repeated(first)])
    assert options.reading(first) == options.reading(second)
    assert options.reading(first)["variable"] == ["B2", "B3"]


def test_packing_is_in_the_table_and_in_info(run):
    write("a.tif", (cube() * 10000 + 1000).astype("u2"))
    with rasterio.open("a.tif", "r+") as file:
        file.scales, file.offsets = [1e-4] * 6, [-0.1] * 5 + [0]
    run(f"cluster a.tif {FIT} --spectra table.csv")
    row = rows_of("table.csv")[0]
    value = float(row["band 2"]) * float(row["scale"]) + float(row["offset of band 2"])
    assert value == pytest.approx(SPECTRA[0, 2], abs=0.002)
    assert "scale 0.0001 and offset -0.1 to 0" in run("info a.tif").out


def test_predict_cuts_the_tree_and_sieves(model, run):
    speckled = TRUTH.copy()
    speckled[5, 5] = 2
    write("a.tif", cube(speckled))
    run(f"predict {model} a.tif -c 2 -o two.tif")
    wanted = sscag.load_model(model).with_clusters(2).predict("a.tif")
    assert np.array_equal(stored("two.tif"), wanted + 1)
    run(f"predict {model} a.tif --min-area 200m2 -o clean.tif")
    assert np.array_equal(stored("clean.tif"), TRUTH + 1)


def test_our_own_table_names_and_merges_clusters(model, run):
    run(f"predict {model} a.tif b.tif -o maps/")
    rows = rows_of("maps/clusters.csv")
    rows[0]["name"] = rows[5]["name"] = "'=forêt; mixte"
    save_rows("names.csv", rows)
    run(f"name {model} a.tif --names names.csv -o named.tif --save-model named.npz")
    assert np.array_equal(stored("named.tif"), 1 + (TRUTH == 1))
    assert json.loads(run("info named.npz --json").out)["names"] == ["=forêt; mixte", "Cluster 1"]
    line = f"name {model} a.tif --names names.csv --spectra names.csv --overwrite"
    assert "would replace the input" in run(line, 1).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cluster,name\n3,water", "line 2: '3' is no cluster"),
        ("cluster,name\n0,water\n0,soil", "'water' in line 2 and 'soil' in line 3"),
        ("x,y,class\n0,0,water", "use --answers"),
    ],
)
def test_a_wrong_names_file_is_explained(text, message, model, run):
    Path("names.csv").write_text(text)
    assert message in run(f"name {model} a.tif --names names.csv", 1).err


def answer(path):
    """Fill in the classes from the truth, and return the pixels."""
    if path.endswith(".csv"):
        rows = rows_of(path)
        assert not any(row["class"] for row in rows)
        save_rows(path, [{**row, "class": NAMES[TRUTH[0, int(row["column"])]]} for row in rows])
        return {(int(row["row"]), int(row["column"])) for row in rows}
    meta, _, points, columns = pyogrio.raw.read(path)
    fields = dict(zip(meta["fields"], columns, strict=True))
    assert not any(fields["class"])
    fields["class"] = NAMES[TRUTH[0, fields["column"]]].astype(object)
    os.remove(path)
    pyogrio.raw.write(
        path, points, list(fields.values()), list(fields), geometry_type="Point", crs=meta["crs"]
    )
    return set(zip(fields["row"].tolist(), fields["column"].tolist(), strict=True))


@pytest.mark.parametrize("scene", ["a.tif", "plain.npy"])
@pytest.mark.parametrize("ending", ["csv", "geojson", "gpkg"])
@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_questions_are_answered_and_fed_back(scene, ending, model, run):
    np.save("plain.npy", cube())
    ask, first, second = f"suggest {model} {scene} -n 4", f"q1.{ending}", f"q2.{ending}"
    run(f"{ask} -o {first}")
    asked = answer(first)
    assert "replace the input" in run(f"{ask} --answers {first} -o {first} --overwrite", 1).err
    record = json.loads(run(f"{ask} --answers {first} -o {second} --json").out)
    assert len(asked | answer(second)) == 8
    done = run([*shlex.split(record["next"])[1:], "-o", "map.npy", "--json"])
    assert np.array_equal(np.array(json.loads(done.out)["names"])[np.load("map.npy")], NAMES[TRUTH])
    assert done.err == ""


def test_a_taught_map_stores_the_users_numbers_and_questions_keep_to_an_area(model, run):
    classes, known = np.array([311, 40, 70_000], "u4")[TRUTH], np.zeros(TRUTH.shape, "u4")
    known[8, 2::4] = classes[8, 2::4]
    write("known.tif", known), write("area.tif", (TRUTH == 1).astype("u1"))
    assert "70000" in run(f"name {model} a.tif --answers known.tif -o map.tif").out
    assert np.array_equal(stored("map.tif"), classes)
    pixels = json.loads(run(f"suggest {model} a.tif -n 3 --among area.tif --json").out)["pixels"]
    assert [TRUTH[row, column] for row, column in pixels] == [1, 1, 1]


def test_a_taught_result_never_replaces_its_answers(model):
    np.save("answers.npy", np.where(np.eye(16, 24, 8), TRUTH + 1, 0))
    taught = sscag.load_model(model).apply("a.tif").teach("answers.npy")
    with pytest.raises(FileExistsError, match="would replace the input"):
        taught.save("answers.npy", overwrite=True)
