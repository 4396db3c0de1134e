"""How the core meets bad arguments, threads, forks, Ctrl-C and the choice of instruction set."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sscag import _core

X = np.random.default_rng(0).random((12, 4), dtype=np.float32)
COORDS = np.argwhere(np.ones((3, 4))).copy()
INDICES = np.zeros((12, 2), np.int32)
WEIGHTS = np.full((12, 2), 0.5, np.float32)
GOOD = {
    "weighted_mean_filter": {
        "X": X,
        "coords": COORDS,
        "windows": [3],
        "gamma": 0.2,
        "average": True,
    },
    "spatial_spectral_neighbors": {
        "X": X,
        "filtered": X[None],
        "coords": COORDS,
        "windows": [3],
        "k": 2,
        "radius": None,
    },
    "blend_neighbors": {"X": X, "indices": INDICES, "alpha": 0.5},
    "anchor_graph": {"X": X, "anchors": X[:3], "k": 2},
    "nearest_anchors": {"X": X, "anchors": X[:3], "k": 3},
    "fused_graph": {"X": X, "coords": COORDS, "sets": [(0, 4, X[:3], 0)], "k": 2},
    "column_range": {"X": X},
    "project": {"X": X, "projections": [(X[0], X[0], X[:4], X[0], X[0])]},
    "embed": {
        "indices": INDICES,
        "weights": WEIGHTS,
        "table": X,
        "unit_rows": True,
        "X": X,
        "factors": X[0],
    },
    "graph_product": {"indices": INDICES, "weights": WEIGHTS, "table": X},
    "graph_gram": {"indices": INDICES, "weights": WEIGHTS, "m": 3},
    "group_sums": {"X": X, "labels": INDICES[:, 0].copy(), "c": 3},
}


def call(kernel, **changes):
    return getattr(_core, kernel)(**{"n_threads": 2, **GOOD[kernel], **changes})


def python(script, **environment):
    return subprocess.run(
        [sys.executable, "-c", script],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.mark.parametrize("kernel", GOOD)
def test_arrays_are_never_converted(kernel):
    call(kernel)
    arrays = {name: a for name, a in GOOD[kernel].items() if isinstance(a, np.ndarray)}
    for name, array in arrays.items():
        for wrong in (array.astype(np.float64), array.astype(array.dtype.newbyteorder())):
            with pytest.raises(TypeError, match=f"{name} must have dtype {array.dtype}"):
                call(kernel, **{name: wrong})
        with pytest.raises(TypeError):
            call(kernel, **{name: array.tolist()})
        unaligned = np.frombuffer(b"-" + array.tobytes(), array.dtype, offset=1)
        for wrong in (array[..., ::-1], unaligned.reshape(array.shape)):
            with pytest.raises(ValueError, match=f"{name} must be C-contiguous and aligned"):
                call(kernel, **{name: wrong})
        with pytest.raises(ValueError, match=f"{name} must be .-dimensional"):
            call(kernel, **{name: array[None]})
    with pytest.raises(ValueError, match="n_threads"):
        call(kernel, n_threads=0)


@pytest.mark.parametrize(
    ("kernel", "name", "value", "message"),
    [
        ("weighted_mean_filter", "X", X[:, :0], "at least one column"),
        ("weighted_mean_filter", "coords", COORDS[:5], r"shape \(12, 2\), got \(5, 2\)"),
        ("weighted_mean_filter", "coords", COORDS[::-1].copy(), "row-major order"),
        ("weighted_mean_filter", "coords", COORDS // 2, "row-major order"),
        ("weighted_mean_filter", "coords", COORDS + 2**40, "within"),
        ("weighted_mean_filter", "coords", COORDS + np.iinfo(np.int64).min, "within"),
        ("weighted_mean_filter", "windows", [], "empty"),
        ("weighted_mean_filter", "windows", [4], "odd"),
        ("weighted_mean_filter", "windows", [-1], "odd"),
        ("weighted_mean_filter", "windows", [103], "101"),
        ("weighted_mean_filter", "windows", [3, 3], "increasing"),
        ("weighted_mean_filter", "gamma", -1.0, "gamma"),
        ("weighted_mean_filter", "gamma", np.nan, "gamma"),
        ("spatial_spectral_neighbors", "filtered", X.reshape(2, 6, 4), r"shape \(1, 12, 4\)"),
        ("spatial_spectral_neighbors", "k", 0, "k must"),
        ("spatial_spectral_neighbors", "k", 2**60, "k must"),
        ("spatial_spectral_neighbors", "radius", -1, "radius"),
        ("blend_neighbors", "indices", INDICES + 12, "below 12"),
        ("blend_neighbors", "indices", INDICES[:3], "shape"),
        ("blend_neighbors", "alpha", -1.0, "alpha"),
        ("anchor_graph", "k", 3, "below the number of anchors"),
        ("anchor_graph", "anchors", WEIGHTS, "shape"),
        ("nearest_anchors", "k", 4, "number of anchors"),
        ("nearest_anchors", "k", -1, "k must"),
        ("fused_graph", "coords", COORDS[:3], "shape"),
        ("fused_graph", "sets", [], "empty"),
        ("fused_graph", "sets", [(2, 6, X[:3], 0)], "within the 4 columns"),
        ("fused_graph", "sets", [(0, 4, X[:3], 1)], "shape"),
        ("fused_graph", "k", 3, "number of anchors"),
        ("project", "projections", [(X[0, :3], X[0], X[:4], X[0], X[0])], "floor"),
        ("project", "projections", [(None, X[0, :3], X[:4], X[0], X[0])], "offset"),
        ("project", "projections", [(None, X[0], X, X[0], X[0])], "matrix"),
        ("project", "projections", [(None, X[0], X[:4], X[0], X[0, :3])], "high"),
        ("embed", "factors", X.ravel(), "at most 4"),
        ("embed", "X", X[:3], "shape"),
        ("graph_product", "indices", INDICES - 1, "negative"),
        ("graph_product", "indices", INDICES + 12, "below 12"),
        ("graph_product", "weights", X, "shape"),
        ("graph_gram", "indices", INDICES + 3, "below 3"),
        ("graph_gram", "weights", WEIGHTS * np.nan, "finite"),
        ("graph_gram", "weights", WEIGHTS * 1e9, "at most"),
        ("graph_gram", "m", 2**40, "m must"),
        ("group_sums", "labels", np.arange(12, dtype=np.int32), "below 3"),
        ("group_sums", "labels", INDICES[0], "12 entries"),
        ("group_sums", "c", 0, "c must"),
    ],
)
def test_a_bad_argument_is_named(kernel, name, value, message):
    with pytest.raises(ValueError, match=message):
        call(kernel, **{name: value})


def test_no_pixels_give_empty_results():
    nothing = {"X": X[:0], "coords": COORDS[:0]}
    assert call("weighted_mean_filter", **nothing).shape == (0, 4)
    for radius in (1, None):
        found = call("spatial_spectral_neighbors", **nothing, filtered=X[None, :0], radius=radius)
        assert found[0].shape == (0, 2)
    assert call("anchor_graph", X=X[:0])[1].shape == (0, 2)


def endless_search(progress):
    """Noise leaves nothing to prune, so this would take hours."""
    noise = np.random.default_rng(0).random((160_000, 40), dtype=np.float32)
    coords = np.argwhere(np.ones((400, 400))).copy()
    _core.spatial_spectral_neighbors(noise, noise[None], coords, [15], 5, None, 2, progress)


def test_progress_runs_on_the_calling_thread_and_its_exception_stops_the_kernel():
    calls = []

    def progress(fraction):
        calls.append((fraction, threading.get_ident()))
        if len(calls) == 4:
            raise KeyError("enough")

    with pytest.raises(KeyError, match="enough"):
        endless_search(progress)
    fractions, threads = zip(*calls, strict=True)
    assert threads == (threading.get_ident(),) * 4
    assert [0, *fractions, 1] == sorted([0, *fractions, 1])


def test_progress_ends_at_one():
    fractions = []
    call("anchor_graph", progress=fractions.append)
    assert fractions[-1] == 1


def test_ctrl_c_stops_a_kernel_that_has_released_the_gil():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.7, signal.raise_signal, [signal.SIGINT])
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            endless_search(None)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_two_python_threads_may_call_at_once():
    coords = np.argwhere(np.ones((130, 130))).copy()

    def smooth(seed):
        values = np.random.default_rng(seed).random((len(coords), 6), dtype=np.float32)
        return _core.weighted_mean_filter(values, coords, [7], 0.2, True, 2).tobytes()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(smooth, range(6))) == [smooth(seed) for seed in range(6)]


def test_threads_work_in_a_forked_child_and_again_in_its_parent():
    script = """
import multiprocessing
import numpy as np
from sscag import _core

def smooth(_):
    coords = np.argwhere(np.ones((130, 130))).copy()
    return _core.weighted_mean_filter(coords.astype("f4"), coords, [3], 0.2, True, 2).tobytes()

expected = smooth(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(smooth, range(2)).get(60) == [expected] * 2, smooth(0) == expected)
"""
    assert python(script).stdout == "True True\n"


def test_the_environment_chooses_the_instruction_set():
    script = "from sscag import _core; print(_core.simd_level())"
    assert python(script, SSCAG_SIMD="baseline").stdout == "baseline\n"
    refusal = python(script, SSCAG_SIMD="mmx").stderr
    assert "SSCAG_SIMD is 'mmx'" in refusal and "baseline" in refusal


def test_an_unknown_level_changes_nothing():
    before = _core.simd_level()
    with pytest.raises(ValueError, match="baseline"):
        _core.set_simd_level("mmx")
    assert _core.simd_level() == before
