"""A result stays true to its scene, and to the user's edits."""

import os
import pickle

import numpy as np
import pytest
import rasterio
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import fields

import sscag

CUBE, TRUTH = fields(3)
ANSWERS = {tuple(np.argwhere(k + 1 == TRUTH)[9].tolist()): f"crop {k}" for k in range(3)}


@pytest.fixture
def result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return sscag.fit(CUBE, n_clusters=3)


def test_edits_to_the_labels_reach_files_statistics_and_later_results(result):
    result.labels[:3] = -1
    result.labels[3] = 2
    edited = result.labels.copy()
    result.save("map.npy")
    assert_array_equal(np.load("map.npy"), edited)
    assert_array_equal(result.sizes, np.bincount(edited[edited >= 0]))
    assert_allclose(result.spectra[2], CUBE[edited == 2].mean(axis=0), rtol=1e-5)
    assert result.report.dropped_pixels == {"edited": 3 * CUBE.shape[1]}

    result.labels[4] = edited[4] = 1
    assert_array_equal(result.named(["a", "b", "c"]).labels, edited)


def test_edits_to_a_derived_result_leave_its_parent_alone(result):
    sieved = result.sieve(2)
    before = sieved.with_legend({}).labels
    sieved.with_legend({}).labels[:] = 0
    assert_array_equal(sieved.labels, before)


def test_edits_that_are_no_labels_are_ignored_with_a_warning(result):
    before = result.labels.copy()
    result.labels += 1
    with pytest.warns(sscag.OutputWarning, match="edit a copy"):
        result.save("map.npy")
    assert_array_equal(np.load("map.npy"), before)


@pytest.mark.parametrize(
    "use", [lambda r: r.teach(ANSWERS), lambda r: r.suggest(2), lambda r: r.sieve(5)]
)
def test_an_array_that_changed_after_the_fit_is_reported(use):
    cube = CUBE.copy()
    result = sscag.fit(cube, n_clusters=3)
    use(result)
    cube[:] = CUBE[::-1]
    with pytest.warns(sscag.DataShiftWarning, match="changed since"):
        use(result)


def test_a_file_that_changed_after_the_fit_is_reported(result):
    np.save("scene.npy", CUBE)
    result = sscag.fit("scene.npy", n_clusters=3)
    np.save("scene.npy", CUBE[::-1])
    os.utime("scene.npy", (1e9, 1e9))
    with pytest.warns(sscag.DataShiftWarning, match="scene.npy has changed"):
        result.teach(ANSWERS)


def test_a_result_pickles_whatever_showed_its_progress():
    result = sscag.fit(CUBE, n_clusters=3, progress=lambda stage, share: None)
    restored = pickle.loads(pickle.dumps(result))
    assert_array_equal(restored.teach(ANSWERS).labels, result.teach(ANSWERS).labels)


def test_the_embedding_has_a_column_for_each_cluster_of_the_cut(result):
    assert result.embedding.shape[1] == 3
    assert result.with_clusters(7).embedding.shape[1] == 7


@pytest.mark.filterwarnings("ignore:.*(multiplication|size changed)")
@pytest.mark.parametrize("rotation", [0, 30])
def test_to_xarray_keeps_the_map_its_legend_and_its_georeferencing(result, rotation):
    import rioxarray  # noqa: F401

    transform = rasterio.Affine(10, 0, 5e5, 0, -10, 53e5) @ rasterio.Affine.rotation(rotation)
    scene = sscag.Scene(CUBE, transform=transform, crs=rasterio.CRS.from_epsg(32633))
    named = sscag.fit(scene, n_clusters=3).named(["open water", "b", "c"])
    named.to_xarray().to_netcdf("map.nc")
    with xarray.open_dataset("map.nc", decode_coords="all") as dataset:
        assert_array_equal(dataset.labels, named.labels)
        assert_array_equal(dataset.confidence, named.confidence)
        assert dataset.name.values.tolist() == named.names
        assert dataset.rio.crs == scene.crs
        pixel = dataset.isel(y=2, x=5)
        x, y = (pixel.xc, pixel.yc) if rotation else (pixel.x, pixel.y)
        assert_allclose((x, y), transform @ (5.5, 2.5), rtol=1e-12)


def test_a_table_of_pixels_becomes_a_dataset_along_its_pixels():
    coords = np.argwhere(TRUTH >= 0)[::-1]
    result = sscag.fit(CUBE[tuple(coords.T)], coords, 3)
    assert result.to_xarray().labels.dims == ("pixel",)
    assert_array_equal(result.to_xarray().labels, result.labels)
