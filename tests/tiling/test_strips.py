"""The default method's sample of pixels, and learning from strips of a large scene."""

import numpy as np
import pytest
from awkward import assert_same_result
from numpy.testing import assert_allclose
from synthetic import as_rows, fields

import sscag
from sscag._io.lazy import LazyArray, LazyCube
from sscag._methods import hierarchical
from sscag._tiling import first_passes, strip_cache, tiled_scene


class Counted(LazyArray):
    """An array that counts the values that are read from it."""

    def __init__(self, values):
        self.values, self.shape, self.dtype, self.n_read = values, values.shape, values.dtype, 0

    def read(self, box):
        self.n_read += self.values[box].size
        return self.values[box]


@pytest.fixture
def large(monkeypatch):
    """Give a small scene and its truth, with the thresholds lowered so that it counts as large."""
    monkeypatch.setattr(tiled_scene, "_LARGE_VALUES", 1000)
    monkeypatch.setattr(first_passes, "_LEAST_STRIP_PIXELS", 500)
    return fields(5, (700, 40), 8)


def test_a_large_scene_is_read_once_and_a_sample(large):
    cube, truth = large
    stored = Counted(cube)
    result = sscag.fit(sscag.Scene(LazyCube(stored, (0, 1, 2))), n_clusters=5, tile_size=350)
    assert cube.size < stored.n_read < 1.7 * cube.size
    assert sscag.score(truth, result.labels).oa > 0.999
    for others in ({}, {"tile_size": 23}):
        assert_same_result(sscag.fit(cube, n_clusters=5, **others), result)


@pytest.mark.parametrize("disk", ["roomy", "small", "fills up"])
def test_a_file_in_blocks_is_decoded_twice_if_its_strips_can_be_kept(large, disk, monkeypatch):
    def fail(*_):
        raise OSError("no space left")

    cube, stored = large[0], Counted(large[0])
    stored.chunks = (256, 40, 8)
    if disk == "small":
        monkeypatch.setattr(strip_cache, "spare_temp_space", lambda _: 0)
    elif disk == "fills up":
        monkeypatch.setattr(strip_cache.TempFileArray, "__setitem__", fail)
    result = sscag.fit(sscag.Scene(LazyCube(stored, (0, 1, 2))), n_clusters=5, tile_size=40)
    assert round(stored.n_read / cube.size) == (2 if disk == "roomy" else 4)
    assert_same_result(sscag.fit(cube, n_clusters=5), result)


def test_pixels_outside_the_strips_are_still_judged_and_counted(large):
    cube, mask = large[0], np.ones((700, 40), bool)
    cube[3, 5, 2], cube[600:602], mask[:2] = np.nan, np.inf, False
    result = sscag.fit(cube, n_clusters=5, mask=mask)
    assert result.report.dropped_pixels == {"masked": 80, "NaN, infinite or nodata": 81}
    assert np.count_nonzero(result.labels >= 0) == result.report.n_valid == 28_000 - 161
    assert_allclose(result.spectra[0], cube[result.labels == 0].mean(axis=0), rtol=1e-4)


@pytest.mark.parametrize("rows", [slice(0, 20), slice(20, 45)])
def test_an_area_that_the_strips_hardly_touch_is_learned_whole(large, rows):
    (cube, truth), mask = large, np.zeros((700, 40), bool)
    mask[rows] = True
    assert sscag.score(truth * mask, sscag.fit(cube, n_clusters=5, mask=mask).labels).oa > 0.999


@pytest.mark.parametrize("radius", [1, 9])
def test_a_thin_sample_is_the_same_in_tiles_and_from_rows(radius, monkeypatch):
    monkeypatch.setattr(hierarchical, "_sample_size", lambda *_: 300)
    cube = fields(6, (70, 61), 8, noise=0.2)[0]
    mask = np.random.default_rng(0).random((70, 61)) > 0.1
    options = {"n_clusters": 6, "n_anchors": 24, "radius": radius}
    whole = sscag.fit(cube, mask=mask, **options)
    assert_same_result(sscag.fit(cube, mask=mask, tile_size=17, **options), whole)
    X, coords = (part[mask.ravel()] for part in as_rows(cube))
    np.testing.assert_array_equal(sscag.fit(X, coords + 9, **options).labels, whole.labels[mask])
