"""Awkward arrays, given to the default method and the published one."""

import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from synthetic import agreement, as_rows, fields

import sscag

CUBE, TRUTH = fields()
CUBE.flags.writeable = False


@pytest.fixture(params=["auto", "sscag"], scope="module")
def fit(request):
    options = {"windows": (3, 5), "n_anchors": 100} if request.param == "sscag" else {}
    return partial(sscag.fit, n_clusters=4, method=request.param, progress=False, **options)


@pytest.fixture(scope="module")
def crop(indian_pines):
    """Real pixels, whose map is sensitive to the smallest change."""
    return indian_pines[0][30:66, 20:62, ::8]


def assert_right(labels, truth=TRUTH, least=0.99):
    assert sscag.score(truth, labels).oa >= least


@pytest.mark.parametrize(("value", "nodata"), [(np.nan, None), (np.inf, None), (-3.4e38, -3.4e38)])
def test_missing_pixels_are_counted_and_as_good_as_absent(fit, crop, value, nodata):
    cube, present = crop.astype(np.float32), np.ones(crop.shape[:2], bool)
    cube[:3], cube[:, -2:], cube[17, 9, 4] = value, value, value
    present[:3], present[:, -2:], present[17, 9] = False, False, False
    result = fit(cube, nodata=nodata)
    assert_array_equal(result.labels >= 0, present)
    assert_array_equal(np.isnan(result.confidence), ~present)
    assert sum(result.report.dropped_pixels.values()) == (~present).sum()
    assert_array_equal(result.labels[present], fit(crop[present], np.argwhere(present)).labels)


@settings(max_examples=6)
@given(st.sampled_from([0, -1e30, 1e38, np.nan]), st.floats(0.02, 0.6), st.booleans())
def test_masked_values_affect_nothing(fit, crop, value, share, as_masked_array):
    hidden = np.random.default_rng(0).random(crop.shape[:2]) < share
    cube = np.where(hidden[:, :, None], value, crop).astype(np.float32)
    if as_masked_array:
        found = fit(np.ma.array(cube, mask=np.broadcast_to(hidden[:, :, None], cube.shape)))
    else:
        found = fit(cube, mask=~hidden)
    assert_array_equal(found.labels, fit(crop, mask=~hidden).labels)


def test_a_mask_of_the_wrong_shape_gives_both_shapes(fit):
    with pytest.raises(ValueError, match=r"\(48, 40\).*\(40, 48"):
        fit(CUBE, mask=np.ones((48, 40), bool))


def test_dead_bands_are_dropped_before_pixels_are_judged(fit, crop):
    dead = np.broadcast_to(np.float32([7, np.nan, -9999]), (*crop.shape[:2], 3))
    result = fit(np.dstack([dead, crop]), nodata=-9999)
    assert list(result.report.dropped_bands) == [0, 1, 2]
    assert_array_equal(result.labels, fit(crop).labels)


def test_every_enmap_pixel_gets_a_label(fit, data_dir):
    result = fit(data_dir / "formats/geotiff/enmap_potsdam.tif")
    assert (result.labels >= 0).sum() == 1024 and result.report.dropped_bands


@pytest.mark.parametrize(
    ("shape", "n_bands"),
    [((3, 16), 300), ((16, 16), 1), ((1, 64), 24), ((64, 1), 24), ((2, 10), 5), ((12, 16), 900)],
)
def test_sizes_shrink_to_fit_a_small_scene(fit, shape, n_bands):
    cube, truth = fields(2, shape, n_bands, noise=0.01)
    assert_right(fit(cube, n_clusters=2).labels, truth, least=0.9)


def test_as_many_clusters_as_pixels():
    cube = np.random.default_rng(0).random((2, 2, 6))
    assert sorted(sscag.fit(cube, n_clusters=4).labels.ravel()) == [0, 1, 2, 3]


def test_one_cluster(fit):
    assert not fit(CUBE, n_clusters=1).labels.any()


def test_repeated_bands(fit):
    assert_right(fit(CUBE[:, :, [0, 0, 1, 1, 1, 2, 3, 4, 4, 5]]).labels)


STORAGE = {
    "uint8": lambda cube: (cube // 40).astype(np.uint8),
    "int16 near 20,000": lambda cube: (cube // 10 + 20_000).astype(np.int16),
    "int64": lambda cube: cube.astype(np.int64),
    "float16": lambda cube: cube.astype(np.float16),
    "big-endian": lambda cube: cube.astype(">f4"),
    "Fortran": lambda cube: np.asfortranarray(cube, np.float32),
    "sliced": lambda cube: cube.astype(np.float32)[::-1, ::2, 1::2],
    "read-only": lambda cube: np.broadcast_to(cube.astype(np.float32), cube.shape),
}


@pytest.mark.parametrize("kind", STORAGE)
def test_any_storage_gives_the_labels_of_a_float_copy_and_is_left_alone(fit, crop, kind):
    cube = STORAGE[kind](crop)
    before = np.array(cube, np.float64, order="C")
    assert_array_equal(fit(cube).labels, fit(before).labels)
    assert_array_equal(cube, before)


@settings(max_examples=6)
@given(st.integers(-60, 60))
def test_units_that_round_alike_give_the_same_labels(fit, crop, power):
    assert_array_equal(fit(crop * 4.0**power).labels, fit(crop).labels)


@pytest.mark.parametrize("factor", [1e-12, 1e-4, 1e12])
def test_other_units_give_the_same_partition(fit, crop, factor):
    assert agreement(fit(crop).labels, fit(crop * factor).labels) > 0.99


def test_negative_values_and_an_all_zero_pixel_are_data(fit):
    cube = CUBE - CUBE.mean(axis=(0, 1))
    cube[20, 20] = 0
    labels = fit(cube).labels
    assert labels.min() == 0
    assert_right(labels)


@pytest.mark.parametrize("value", [65535, 1e30])
def test_hot_pixels_leave_the_rest_alone(value):
    cube = CUBE.copy()
    cube[[3, 17, 30, 30], [5, 40, 22, 23]] = value
    cube[9, 9, 2] = value
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*look saturated")
        result = sscag.fit(cube, n_clusters=4)
    assert_right(result.labels)
    assert np.isfinite(result.confidence).all()


def test_half_the_pixels_identical(fit):
    cube, truth = CUBE.copy(), TRUTH.copy()
    cube[:20], truth[:20] = np.linspace(1, 2, 24), 5
    result = fit(cube, n_clusters=5)
    assert_right(result.labels, truth)
    assert np.isfinite(result.confidence).all()


def test_data_free_of_noise(fit):
    cube, truth = fields(noise=0)
    assert_right(fit(cube).labels, truth)


@pytest.mark.parametrize(("n_groups", "n_clusters"), [(6, 3), (8, 8)])
def test_far_apart_groups_are_never_split(fit, n_groups, n_clusters):
    cube, truth = fields(n_groups, noise=0.001)
    labels = fit(cube, n_clusters=n_clusters).labels
    assert len(np.unique(labels)) == n_clusters
    assert sscag.score(labels + 1, truth).purity > 0.99


def test_spectra_along_a_curve_are_cut_into_stretches(fit):
    along = np.linspace(0, 1, 40 * 48).reshape(40, 48, 1)
    labels = fit(2 + np.sin(3 * along + np.linspace(0, 3, 24))).labels
    assert np.bincount(labels.ravel()).min() > 200
    assert np.count_nonzero(np.diff(labels[:, 24])) == 3


@pytest.mark.parametrize(
    ("cube", "options", "message"),
    [
        (np.full((9, 9, 4), 3.0), {}, "constant.*real data"),
        (np.full((9, 9, 4), np.nan), {}, "no valid pixel.*nodata"),
        (CUBE, {"mask": np.zeros((40, 48), bool)}, "mask hides"),
        (fields(3, noise=0)[0], {}, "3 distinct spectra.*3 or fewer"),
        (CUBE, {"windows": (3, 4)}, "odd.*3 or 5"),
        (CUBE, {"method": "best"}, "Unknown method 'best'.*auto"),
        (CUBE, {"n_clusters": None}, "n_clusters is needed"),
        (CUBE, {"n_clusters": 2.5}, "whole number"),
        (CUBE[:, :, 0], {}, r"X\[:, :, None\]"),
        (CUBE.astype(complex), {}, "real numbers"),
        (CUBE[:0], {}, "empty"),
        (CUBE, {"n_clusters": 1001}, "limit of 1,000"),
        (CUBE, {"n_anchors": 10_001}, "limit of 10,000"),
        (CUBE, {"windows": 103}, "limit of 101"),
        (CUBE, {"radius": 1001}, "limit of 1,000"),
        (CUBE, {"n_neighbors": 257}, "limit of 256"),
        (np.broadcast_to(0.0, (999, 999, 16_385)), {}, "limit of 16,384"),
    ],
)
def test_refusals_name_the_cause(fit, cube, options, message):
    with pytest.raises(ValueError, match=message):
        fit(cube, **options)


@settings(max_examples=6)
@given(st.integers(0, 999), st.sampled_from([1, 30, 1 / 41]), st.sampled_from([0, -7, 500_000]))
def test_row_order_and_the_grids_units_change_nothing(fit, crop, seed, step, origin):
    X, coords = as_rows(crop)
    order = np.random.default_rng(seed).permutation(len(X))
    found = fit(X[order], coords[order] * step + origin).labels
    assert_array_equal(found, fit(crop).labels.ravel()[order])


def test_repeated_and_irregular_coordinates_are_refused(fit):
    X, coords = as_rows(CUBE)
    with pytest.raises(ValueError, match="no regular grid"):
        fit(X, coords + np.random.default_rng(0).random(coords.shape))
    coords[7] = coords[99]
    with pytest.raises(ValueError, match="rows 7 and 99"):
        fit(X, coords)


def test_memory_does_not_follow_the_bounding_box(fit):
    X, coords = as_rows(CUBE)
    coords[len(X) // 2 :] += 10**9
    tracemalloc.start()
    try:
        assert_right(fit(X, coords).labels, TRUTH.ravel())
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("layout", ["chessboard", "sparse", "stripes"])
def test_unusual_layouts(fit, layout):
    rows, columns = np.indices(TRUTH.shape)
    mask = {
        "chessboard": (rows + columns) % 2 == 0,
        "sparse": np.random.default_rng(0).random(TRUTH.shape) < 0.15,
        "stripes": columns % 4 == 0,
    }[layout]
    assert_right(fit(CUBE, mask=mask).labels, TRUTH * mask, least=0.95)


def test_the_seed_alone_decides_the_labels(fit, indian_pines):
    run = partial(fit, indian_pines[0][:70, :80, ::4], n_clusters=9, random_state=5)
    expected = run(n_threads=1)
    with ThreadPoolExecutor(2) as pool:
        for found in pool.map(lambda n_threads: run(n_threads=n_threads), [1, 2, 2, 3]):
            assert_array_equal(found.labels, expected.labels)
            assert_array_equal(found.confidence, expected.confidence)
    assert not np.array_equal(run(random_state=6).confidence, expected.confidence)
