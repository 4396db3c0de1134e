import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio import Affine, features
from scipy import ndimage

import sscag
from sscag._output.sieve import sieved

EIGHT = np.ones((3, 3))
GRID = {"transform": Affine(10, 0, 780000, 0, -10, 4100000), "crs": "EPSG:32611"}
TRUTH = np.repeat([0, 1], [12, 8])[None].repeat(16, axis=0)
TRUTH[2:5, 2:5] = 2
TRUTH[8:10, 4:6] = TRUTH[10, 6] = 1
TRUTH[13, 15] = 0


def cube():
    rng = np.random.default_rng(0)
    values = 1000 * rng.random((3, 5))[TRUTH] + rng.normal(0, 3, (*TRUTH.shape, 5))
    values[..., 4], values[0, :3] = 7, np.nan
    return values


def fit(X, coords=None, **options):
    method = {"spatial": 0} if options else {"method": "kmeans"}
    return sscag.fit(X, coords, n_clusters=3, **method, **options)


def patch_sizes(labels):
    sizes = np.zeros(labels.shape, int)
    for cluster in range(labels.max() + 1):
        patches = ndimage.label(labels == cluster, EIGHT)[0]
        sizes += np.bincount(patches.ravel())[patches] * (patches > 0)
    return sizes


@settings(max_examples=60)
@given(*(st.integers(1, most) for most in (18, 18, 9, 30)), st.floats(0, 0.7), st.integers(0, 99))
def test_only_a_whole_island_stays_small_and_only_small_patches_change(
    height, width, n_clusters, size, hidden, seed
):
    rng = np.random.default_rng(seed)
    labels = rng.integers(0, n_clusters, (height, width))
    labels[rng.random(labels.shape) < hidden] = -1
    found = sieved(labels, size, None)
    assert np.array_equal(found >= 0, labels >= 0)
    assert (found == labels)[patch_sizes(labels) >= size].all()
    islands = patch_sizes(np.where(labels >= 0, 0, -1))
    assert (patch_sizes(found) >= np.minimum(size, islands)).all()


@pytest.mark.parametrize("options", [{}, {"tile_size": 7}])
@pytest.mark.parametrize("size", [1, 5, 6, 10])
def test_the_map_is_that_of_gdal_with_its_own_sizes_and_spectra(size, options):
    values = cube()
    result = fit(values, **options)
    before, after = result.labels.copy(), result.sieve(size)
    assert np.array_equal(after.labels, features.sieve(before, size, None, before >= 0, 8))
    assert np.array_equal(result.labels, before)
    for cluster in range(3):
        own = values[after.labels == cluster]
        assert after.sizes[cluster] == len(own)
        wanted = own.mean(axis=0) if len(own) else np.full(5, np.nan)
        assert after.spectra[cluster] == pytest.approx(wanted, nan_ok=True)


def test_rows_with_coords_are_sieved_however_far_apart_they_lie():
    coords = np.argwhere(np.ones(TRUTH.shape))
    coords, rows = np.vstack([coords, coords + 10**8]), np.tile(cube().reshape(-1, 5), (2, 1))
    order = np.random.default_rng(0).permutation(len(rows))
    found, wanted = fit(rows[order], coords[order]).sieve(6), fit(cube()).sieve(6)
    assert np.array_equal(found.labels, np.tile(wanted.labels.ravel(), 2)[order])
    assert found.spectra == pytest.approx(wanted.spectra)


@pytest.mark.parametrize(
    ("area", "kept"),
    [("900m2", 9), ("0.09 ha", 9), ("901 m²", 0), ("9", 9), (10.0, 0), ("1km2", 0)],
)
def test_an_area_has_a_unit(area, kept):
    assert fit(sscag.Scene(cube(), **GRID)).sieve(area).sizes[2] == kept


def test_an_area_is_on_the_ground():
    grid = Affine(10, 0, 1e6, 0, -10, 8.4e6)  # At 60 degrees north a pixel covers 25 m2.
    result = fit(sscag.Scene(cube(), transform=grid, crs="EPSG:3857"))
    assert [result.sieve(area).sizes[2] for area in ("220m2", "230m2")] == [9, 0]


@pytest.mark.parametrize("area", [-1, 2.5, True, None, "3 furlongs", "ha", float("nan"), "1ha"])
def test_a_wrong_area_is_explained(area):
    with pytest.raises(ValueError, match=r"min_area.*pixels"):
        fit(cube()).sieve(area)


def test_too_little_memory_is_refused_with_the_amount():
    with pytest.raises(ValueError, match=r"needs about \d+ MiB.*max_memory"):
        sieved(TRUTH, 5, "10M")
