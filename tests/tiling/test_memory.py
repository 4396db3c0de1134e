"""What the planner accepts and refuses. bench/memory_bounds.py measures the real peaks."""

import re
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from awkward import write_envi
from hypothesis import given
from hypothesis import strategies as st

import sscag
from sscag._io.lazy import LazyArray, LazyCube
from sscag._methods.registry import METHODS, resolve_options
from sscag._system import memory
from sscag._tiling.plan import make_plan
from sscag._tiling.user_input import open_source


@pytest.fixture(autouse=True, scope="module")
def fresh_process():
    """Fake the size of a process that has just opened a file, and a large temporary disk."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(memory, "resident_memory", lambda: 110 << 20)
        patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1 << 50))
        yield


class Unread(LazyArray):
    """A file of any size, which fails the test if it is read."""

    dtype = np.dtype(np.int16)

    def __init__(self, shape, chunks=None):
        self.shape, self.chunks = shape, chunks

    def read(self, box):
        pytest.fail("the file was read")


def plan_for(X, max_memory, method="auto", mask=None, chunks=None, **options):
    """Make the plan for an array, or for an unread file if `X` is a shape."""
    if isinstance(X, tuple):
        X = sscag.Scene(LazyCube(Unread(X, chunks), (0, 1, 2)))
        X.metadata.has_known_axes = True
    source = open_source(X, mask=mask)
    options = resolve_options(method, options, 16)
    return make_plan(
        source, METHODS[method].memory_requirements(options, X.shape[2], 16), 2, max_memory
    )


def stated_need(error):
    """Give the amount of memory that a refusal names."""
    return re.search(r"needs about ([\d.,]+ [MG]iB)", str(error))[1].replace(",", "")


def test_small_scene_stays_in_memory_under_a_small_bound(indian_pines):
    assert sscag.fit(indian_pines[0], n_clusters=4, max_memory="300M").graph is not None


def test_flight_line_goes_by_strips():
    plan = plan_for((11_000, 1_000, 200), "1G")
    assert (plan.in_memory, plan.tile_width) == (False, 1_000)
    assert plan.tile_height >= 100


def test_terabyte_mosaic_fits_a_gigabyte():
    plan = plan_for((50_000, 50_000, 200), "1G")
    assert plan.labels_on_disk
    assert 50_000**2 / (plan.tile_height * plan.tile_width) < 10_000


def test_blocks_are_read_ahead_only_if_a_row_of_them_fits():
    assert plan_for((11_000, 1_000, 200), "1G", chunks=(256, 256, 200)).read_ahead
    assert not plan_for((11_000, 20_000, 200), "1G", chunks=(256, 256, 200)).read_ahead


def test_default_bound_is_the_memory_available(monkeypatch):
    for available, fits in ((8 << 30, True), (300 << 20, False)):
        monkeypatch.setattr(memory, "available_memory", lambda n=available: n)
        assert plan_for((2_000, 1_000, 200), None).in_memory == fits


@given(
    st.tuples(st.integers(1, 30_000), st.integers(1, 30_000), st.integers(1, 2_000)),
    st.sampled_from([{}, {"method": "sscag", "radius": 7}, {"method": "sscag"}]),
)
def test_memory_named_in_a_refusal_is_enough(shape, options):
    with pytest.raises(ValueError, match="may use 120 MiB") as refusal:
        plan_for(shape, "120M", **options)
    assert plan_for(shape, stated_need(refusal.value), **options).tile_height >= 1


def test_all_pairs_refusal_names_radius():
    with pytest.raises(ValueError, match=r"needs about [\d.]+ GiB.*radius"):
        plan_for((11_000, 1_000, 200), "1G", method="sscag")


@pytest.mark.parametrize("hidden_by", ["mask", "NaN"])
def test_hidden_pixels_do_not_get_a_run_refused(hidden_by):
    cube, unmasked = np.ones((600, 600, 50), np.float32), np.zeros((600, 600), bool)
    unmasked[-40:, -40:] = True
    with pytest.raises(ValueError, match="needs about"):
        plan_for(cube, "400M", method="sscag")
    if hidden_by == "NaN":
        cube[~unmasked], unmasked = np.nan, None
    assert plan_for(cube, "400M", method="sscag", mask=unmasked).in_memory


def test_full_temporary_disk_is_found_at_the_start(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1 << 30))
    with pytest.raises(OSError, match=r"needs 19,073 MiB.*TMPDIR"):
        plan_for((50_000, 50_000, 200), "1G")


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_stopped_tiled_command_leaves_nothing(indian_pines, tmp_path, stop, status):
    path = write_envi(tmp_path / "x", indian_pines[0].astype(np.int16))
    arguments = ["cluster", path, "-c", "6", "-o", tmp_path / "map.tif", "--tile-size", "2"]
    command = [sys.executable, "-m", "sscag", *arguments, "--progress"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        assert b"survey" in process.stderr.readline()
        process.send_signal(stop)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode in (status, -stop)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["x.hdr", "x.img"]
