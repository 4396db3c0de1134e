import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from scipy.io import savemat

import sscag
from sscag._cli import parser
from sscag._methods.registry import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

TRUTH = np.repeat([1, 2, 5], 10)[None].repeat(24, axis=0)
HEADER = """ENVI
samples = 30
lines = 24
bands = 8
data type = 4
interleave = bip
byte order = 0
data ignore value = -9999
wavelength = {460, 550, 650, 860, 1200, 1400, 1650, 2200}
bbl = {1, 1, 1, 1, 1, 0, 1, 1}
map info = {UTM, 1, 1, 500000, 4000000, 3, 3, 12, North, WGS-84, rotation=-66}
"""
CLUSTER = "cluster scene.hdr -c 3"


@pytest.fixture(autouse=True)
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    cube = rng.random((6, 8))[TRUTH] + rng.normal(0, 0.01, (*TRUTH.shape, 8))
    cube[0, :4] = -9999
    cube.astype("<f4").tofile("scene.img")
    Path("scene.hdr").write_text(HEADER)
    savemat("gt.mat", {"gt": np.where(cube[..., 0] == -9999, 0, TRUTH).astype(np.uint8)})


@pytest.mark.parametrize(
    "command", ["", "cluster", "predict", "suggest", "name", "score", "info", "demo"]
)
def test_help_has_examples_and_loads_no_heavy_library(command):
    words = [sys.executable, "-X", "importtime", "-m", "sscag", *command.split(), "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "sscag._cli.parser" in loaded
    assert not loaded & {"numpy", "scipy", "rasterio", "h5py", "matplotlib", "sscag._core"}
    examples = [
        shlex.split(line) for line in done.stdout.splitlines() if line.startswith("  sscag ")
    ]
    assert examples
    for example in examples:
        assert parser.parse(example[1:]).command == example[1]


def test_the_summary_says_what_was_read_dropped_and_written(run):
    out = run(f"{CLUSTER} --bands 0-6 --truth gt.mat").out
    for fact in (
        "24 rows x 30 columns x 8 bands",
        "6 of 8 used",
        "dropped 5: ",
        "dropped 7: ",
        "716 of 720 labelled",
        "dropped 4: ",
        "OA 1.0000",
        "scene_map.tif (clusters are 1 to 3, no label is 0)",
    ):
        assert fact in out


def test_json_describes_every_product_and_the_map_is_that_of_fit(run):
    extras = "--confidence sure.img --spectra table.csv --save-model model.npz --plot map.png"
    record = json.loads(run(f"{CLUSTER} -o map.tif --seed 3 --threads 1 --json {extras}").out)
    assert {*record["written"], "scene.hdr", "scene.img", "gt.mat"} == set(os.listdir())
    assert len(record["written"]) == 6
    assert record["params"]["random_state"] == 3
    result = sscag.fit("scene.hdr", n_clusters=3, random_state=3)
    assert record["sizes"] == result.sizes.tolist()
    with rasterio.open("map.tif") as written, rasterio.open("scene.img") as source:
        assert np.array_equal(written.read(1), result.labels + 1)
        assert (written.crs, written.transform) == (source.crs, source.transform)


def test_predict_repeats_the_map_of_the_fitted_scene(run):
    run(f"{CLUSTER} -o first.npy --save-model model.npz --wavelengths 400-1700")
    run("predict model.npz scene.img -o second.npy --tile-size 16")
    assert np.array_equal(np.load("first.npy"), np.load("second.npy"))
    assert "3 clusters, 8 bands" in run("info model.npz").out
    os.link("model.npz", "model.npy")
    assert "replace the input" in run("predict model.npz scene.hdr -o model.npy --overwrite", 1).err


@pytest.mark.parametrize("name", ["map.tif", "map.hdr", "map.png", "map.npy", "map.mat"])
def test_score_reads_every_format_that_cluster_writes(name, run):
    run(f"{CLUSTER} -o {name} --method kmeans")
    record = json.loads(run(f"score {name} gt.mat --json").out)
    assert (record["oa"], record["n_labelled"]) == (1, 716)
    assert record["matching"]["2"] == 1  # The smallest cluster is the class with holes.
    assert "    1        236    1.0000           2" in run(f"score {name} gt.mat").out


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs(method, run):
    record = json.loads(run(f"{CLUSTER} --method {method} --truth gt.mat --json").out)
    assert record["params"]["method"] == method
    assert record["score"]["oa"] > 0.6


def test_method_options_reach_fit(run):
    options = "--windows 3,5 --gamma 0.3 --anchors 50 --neighbors 4 --alpha 0.5 --radius 3"
    params = json.loads(run(f"{CLUSTER} --method sscag {options} --json").out)["params"]
    names = ("windows", "gamma", "n_anchors", "n_neighbors", "alpha", "radius")
    assert [params[name] for name in names] == [[3, 5], 0.3, 50, 4, 0.5, 3]


def test_the_number_of_clusters_can_be_chosen(run):
    assert "best counts" in run("cluster scene.hdr -c auto --spatial 0").out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o gt.mat", "gt.mat exists"),
        ("-o scene.dat --overwrite", "would replace the input"),
        ("-o gt.mat --truth gt.mat --overwrite", "would replace the input"),
        ("-o mask.npy --mask mask.npy --overwrite", "would replace the input"),
        ("-o missing/map.tif", "does not exist"),
        ("-o map.xyz", "End its name in"),
        ("-o map.png --plot map.png", "Two outputs"),
        ("--plot map.xyz", "End its name in"),
        ("--plot map.png --plot-bands 1,2,99", "from 0 to 7"),
        ("--plot map.png --hide-unlabelled", "--truth"),
        ("--save-model missing/model.npz", "does not exist"),
        ("--truth small.npy", "(2, 3)"),
        ("--truth empty.npy", "no labelled pixel"),
        ("--truth missing.mat", "missing.mat"),
    ],
)
def test_mistakes_are_found_before_the_work_starts(options, message, run, monkeypatch):
    np.save("small.npy", np.ones((2, 3), int))
    np.save("empty.npy", TRUTH * 0)
    np.save("mask.npy", TRUTH)
    before = set(os.listdir())
    monkeypatch.setitem(vars(sscag), "fit", lambda *_, **__: pytest.fail("the work started"))
    out, err = run(f"{CLUSTER} {options}", 1)
    assert (out, err.count("\n"), err[:14]) == ("", 1, "sscag: error: ")
    assert message in err
    assert set(os.listdir()) == before


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("cluster missing.hdr -c 3", 1, "missing.hdr"),
        ("cluster scene.hdr", 2, "-c"),
        ("cluster scene.hdr -c many", 2, "whole number or 'auto'"),
        (f"{CLUSTER} --method nope", 2, "kmeans"),
        (f"{CLUSTER} --method kmeans --alpha 1", 1, "alpha"),
        (f"{CLUSTER} --windows 4", 1, "odd"),
        (f"{CLUSTER} --max-memory lots", 1, "lots"),
        ("predict gt.mat scene.hdr", 1, "gt.mat"),
        ("score scene.hdr gt.mat", 1, "is no map"),
    ],
)
def test_an_error_is_one_message(line, status, message, run):
    out, err = run(line, status)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


@pytest.mark.parametrize(
    ("module", "options", "extra"),
    [("rasterio", "-o map.tif", "files"), ("matplotlib", "-o map.npy --plot map.png", "plot")],
)
def test_a_missing_extra_is_named_before_the_work_starts(module, options, extra, run, monkeypatch):
    np.save("cube.npy", np.ones((5, 5, 3)))
    monkeypatch.setitem(sys.modules, module, None)
    assert f"[{extra}]" in run(f"cluster cube.npy -c 2 {options}", 1).err


def test_json_reports_errors_too(run):
    assert "missing.hdr" in json.loads(run("info missing.hdr --json", 1).out)["error"]


def test_a_negative_nodata_in_any_notation_is_a_value():
    for text in ("-9999", "-3.4e38", "-.005", "-inf"):
        assert parser.parse(["info", "x", "--nodata", text]).nodata == [float(text)]


def test_a_log_gets_plain_lines_and_quiet_gets_nothing(run):
    log = run(f"{CLUSTER} --progress").err
    assert log.startswith("sscag: ")
    assert "\r" not in log
    assert run(f"{CLUSTER} --overwrite -q") == ("", "")


def test_a_terminal_gets_a_bar():
    ours, theirs = pytest.importorskip("pty").openpty()
    words = [sys.executable, "-m", "sscag", *CLUSTER.split()]
    subprocess.run(words, stderr=theirs, env={**os.environ, "TERM": "xterm"}, check=True)
    os.write(theirs, b"\n")
    shown = os.read(ours, 1 << 16)
    os.close(ours)
    os.close(theirs)
    assert shown.startswith(b"\r")
    assert b"--]" in shown or b"##]" in shown


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_command_leaves_no_file_and_no_traceback(number):
    np.save("slow.npy", np.random.default_rng(0).random((400, 400, 20), np.float32))
    before = set(os.listdir())
    script = (
        "import signal, sys, sscag._cli\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sys.exit(sscag._cli.main('cluster slow.npy -c 9 --method sscag --progress'.split()))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as process:
        process.stderr.readline()
        process.send_signal(number)
        assert b"Traceback" not in process.stderr.read()
    assert process.returncode == 128 + number
    assert set(os.listdir()) == before


def test_info_describes_a_scene(run):
    out = run("info scene.hdr").out
    for fact in ("460 to 2200 nm", "7 of 8 usable", "-9999", "EPSG:32612", "3 x 3"):
        assert fact in out
    assert json.loads(run("info scene.hdr --json").out)["shape"] == [24, 30, 8]


def test_info_alone_describes_the_installation(run):
    assert sscag.__version__ in run("info").out


def test_the_demo_runs_twice_but_keeps_a_file_that_is_not_its_own(run):
    record = json.loads(run("demo --json").out)
    assert record["methods"]["auto"]["oa"] > record["methods"]["kmeans"]["oa"] > 0.3
    out = run("demo --method kmeans").out
    for word in ("OA", "AA", "kappa", "Stage times", "Purdue", "sscag-demo.png"):
        assert word in out
    (command,) = record["next"]
    assert command in out
    *_, subcommand, scene, flag, count = shlex.split(command)
    assert (subcommand, flag, count) == ("explore", "-c", "16")
    assert sscag.read(scene).shape == (145, 145, 200)
    Path("sscag-demo.png").write_text("mine")
    assert "exists" in run("demo", 1).err


# What is wrong with each sample that cannot be split in two.
REFUSED = {
    "envi/avng_bip_edge.img": "constant",
    "envi/aviris_classic_1px.img": "pixel",
    "envi/resonon_1px.spec": "pixel",
    "geotiff/rgba_uint16.tif": "constant",
    "geotiff/all_nodata.tif": "[Nn]o pixel|no valid",
    "mat73/matlab_empty_and_singleton.mat": "pixel",
}


def test_every_sample_file_clusters_in_place_or_is_refused_with_its_reason(data_dir, run):
    samples = json.loads((data_dir / "formats/expected.json").read_text())
    errors = {}
    for name, facts in samples.items():
        path = data_dir / "formats" / name
        words = ["cluster", path, "-c", 2, "--overwrite", "--json", "--confidence", "sure.tif"]
        words += ["--variable", facts["variable"]] if "variable" in facts else []
        record = json.loads(run([*words, "-o", "map.img"], None).out)
        if "error" in record:
            errors[name] = record["error"]
            continue
        assert min(record["sizes"]) > 0, name
        for output in ("map.img", "sure.tif"):
            with rasterio.open(output) as written:
                assert list(written.shape) == facts["shape"][:2], name
                if "transform" in facts:
                    with rasterio.open(path) as source:
                        assert written.transform[:6] == pytest.approx(source.transform[:6], 1e-13)
                        # ENVI has no way to say "none", and calls it "Arbitrary".
                        assert written.crs == source.crs or (output, source.crs) == (
                            "map.img",
                            None,
                        )
    assert set(errors) == set(REFUSED), errors
    for name, reason in REFUSED.items():
        assert re.search(reason, errors[name]), errors[name]
