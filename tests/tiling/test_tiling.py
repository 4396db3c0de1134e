"""A fit gives the same map in any tiles, from any source, and reads its scene few times."""

from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import rasterio
import xarray as xr
from awkward import METHODS, NODATA, assert_same_result, awkward_scene, scattered_rows, write_envi
from hypothesis import given
from hypothesis import strategies as st

import sscag
from sscag._base.grid import within_reach
from sscag._io import adapters as borrowed
from sscag._io.formats import gdal
from sscag._tiling import sources as _sources
from sscag._tiling import tiled_scene
from sscag._tiling.plan import TilePlan
from sscag._tiling.temp_files import TempFileArray


@pytest.fixture(scope="module")
def scene(indian_pines):
    return awkward_scene(indian_pines)


def fit(X, mask, method="auto", **options):
    return sscag.fit(X, n_clusters=6, mask=mask, nodata=NODATA, **METHODS[method], **options)


@pytest.fixture(scope="module")
def in_memory(scene):
    results = {method: fit(*scene, method) for method in METHODS}
    assert all(result.graph is not None for result in results.values())
    return results


def force(monkeypatch, plan):
    monkeypatch.setattr(tiled_scene, "make_plan", lambda *_: plan)


def write_tiff(path, cube):
    profile = dict(zip(("height", "width", "count"), cube.shape, strict=True))
    profile |= {"tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "deflate"}
    grid = rasterio.Affine.scale(2, -2)
    with rasterio.open(path, "w", dtype=cube.dtype, transform=grid, **profile) as file:
        file.write(cube.transpose(2, 0, 1))
    return path


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tile_size", [17, 50])
def test_tile_size_changes_nothing(scene, in_memory, method, tile_size):
    assert_same_result(fit(*scene, method, tile_size=tile_size), in_memory[method])


@pytest.mark.parametrize("method", METHODS)
def test_tiles_kept_in_memory_change_nothing(scene, in_memory, method, monkeypatch):
    force(monkeypatch, TilePlan(20, 60, in_memory=True))
    result = fit(*scene, method)
    assert_same_result(result, in_memory[method])
    assert (result.graph != in_memory[method].graph).nnz == 0


@pytest.mark.parametrize("method", METHODS)
def test_spilled_map_is_the_same_and_saves(scene, in_memory, method, monkeypatch, tmp_path):
    force(monkeypatch, TilePlan(40, 33, in_memory=False, labels_on_disk=True))
    result = fit(*scene, method)
    assert isinstance(result._assignment.subclusters, TempFileArray)
    result.save(tmp_path / "map.tif", confidence=tmp_path / "confidence.npy")
    saved = sscag.read(tmp_path / "map.tif").data[:, :, 0]
    np.testing.assert_array_equal(saved, in_memory[method].labels + 1)
    np.testing.assert_array_equal(np.load(tmp_path / "confidence.npy"), result.confidence)
    assert_same_result(result, in_memory[method])


@pytest.mark.parametrize("method", METHODS)
def test_predict_in_tiles_repeats_the_fit(scene, in_memory, method):
    again = in_memory[method].model.apply(scene[0], mask=scene[1], tile_size=30)
    np.testing.assert_array_equal(again.labels, in_memory[method].labels)
    np.testing.assert_array_equal(again.confidence, in_memory[method].confidence)


def stored_as(kind, cube, folder):
    if kind in ("bsq", "bil", "bip"):
        return write_envi(folder / "x", cube, kind)
    if kind == "tiff":
        return write_tiff(folder / "x.tif", cube)
    if kind == "dask":
        return da.from_array(cube, (25, 40, 7))
    if kind == "dataarray":
        return xr.DataArray(cube.transpose(2, 0, 1), dims=("band", "y", "x")).chunk({"y": 30})
    np.save(folder / "x.npy", np.asfortranarray(cube.astype(">f4")) if kind == "fortran" else cube)
    return folder / "x.npy" if kind == "npy" else np.load(folder / "x.npy", mmap_mode="r")


KINDS = ["bsq", "bil", "bip", "tiff", "npy", "memmap", "fortran", "dask", "dataarray"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tile_size", [None, 48])
def test_storage_changes_nothing(scene, in_memory, kind, tile_size, tmp_path, monkeypatch):
    monkeypatch.setattr(borrowed, "_MAPPED_BYTES", 20_000)
    monkeypatch.setattr(_sources, "_PIECE_BYTES", 100_000)
    result = fit(stored_as(kind, scene[0], tmp_path), scene[1], tile_size=tile_size)
    assert_same_result(result, in_memory["auto"])
    np.testing.assert_array_equal(
        result.cluster_map.preview([9, 0, 4], 7), scene[0][::7, ::7, [9, 0, 4]]
    )


def test_thin_strips_decode_each_block_once_a_pass(scene, in_memory, tmp_path, monkeypatch):
    stored, rows_read = sscag.read(write_tiff(tmp_path / "x.tif", scene[0])), []
    read = gdal._GdalArray.read
    monkeypatch.setattr(
        gdal._GdalArray, "read", lambda self, box: rows_read.append(box[1]) or read(self, box)
    )
    force(monkeypatch, TilePlan(13, 101, in_memory=False, read_ahead=True))
    assert_same_result(fit(stored, scene[1]), in_memory["auto"])
    one_pass = [slice(0, 32), slice(32, 64), slice(64, 90)]
    # The statistics take two passes, since a band is dead. Two samples and the labels follow.
    assert rows_read == 5 * one_pass


@pytest.mark.parametrize("kind", ["array", "memmap", "dask"])
@pytest.mark.parametrize(("method", "tile_size"), [("auto", None), ("auto", 40), ("sscag", 25)])
@pytest.mark.filterwarnings("ignore:Slicing with an out-of-order")  # Older Dask's advice.
def test_scattered_rows_equal_the_masked_cube(
    scene, in_memory, kind, method, tile_size, tmp_path, monkeypatch
):
    monkeypatch.setattr(borrowed, "_MAPPED_BYTES", 20_000)
    rows, coords = scattered_rows(*scene)
    if kind != "array":
        rows = da.from_array(rows, 2000) if kind == "dask" else stored_as(kind, rows, tmp_path)
    result = fit(rows, None, method, coords=coords, tile_size=tile_size)
    np.testing.assert_array_equal(result.labels, in_memory[method].labels[tuple(coords.T)])
    np.testing.assert_array_equal(result.confidence, in_memory[method].confidence[tuple(coords.T)])
    unmasked = np.where(scene[1][:, :, None], scene[0][:, :, [1]], np.nan)
    np.testing.assert_array_equal(result.cluster_map.preview([1], 3), unmasked[::3, ::3])


@pytest.mark.parametrize("large_from", [1, 10**9])
def test_sparse_sample_needs_only_its_surroundings(scene, large_from, monkeypatch):
    """As in a scene of many millions of pixels, whose sample touches few of them."""
    monkeypatch.setattr(tiled_scene, "_LARGE_SCENE_PIXELS", large_from)
    drawn, sample_features = [], tiled_scene.TiledScene.sample_features

    def draw_few(tiles, extractor, sampler, **options):
        few = replace(sampler, rate=0.004)
        drawn.append(sample_features(tiles, extractor, few, **options))
        return sample_features(tiles, extractor, sampler, **options)

    monkeypatch.setattr(tiled_scene.TiledScene, "sample_features", draw_few)
    options = {"method": "sscag"}
    assert_same_result(fit(*scene, tile_size=45, **options), fit(*scene, **options))
    assert len(drawn[0].values) > 5
    np.testing.assert_array_equal(drawn[0].values, drawn[1].values)


def test_few_distinct_spectra_are_found_in_any_tile():
    cube = np.full((70, 70, 3), (1, 2, 3), np.float32)
    cube[3, 66], cube[50, 2], cube[69, 69] = (2, 5, 1), (7, 1, 4), (9, 9, 3)
    whole, tiled = (sscag.fit(cube, n_clusters=3, tile_size=size) for size in (None, 16))
    assert_same_result(tiled, whole)
    with pytest.raises(ValueError, match="the 4 distinct spectra"):
        sscag.fit(cube, n_clusters=5, tile_size=16)


POSITIONS = st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), unique=True)


@given(POSITIONS, POSITIONS, st.integers(0, 4))
def test_within_reach_equals_its_definition(coords, centres, reach):
    coords, centres = (np.array(sorted(p), np.int64).reshape(-1, 2) for p in (coords, centres))
    expected = (np.abs(coords[:, None] - centres).max(axis=2) <= reach).any(axis=1)
    np.testing.assert_array_equal(within_reach(coords, centres, reach), expected)


def test_changes_to_a_copy_on_write_memmap_survive(scene, tmp_path):
    np.save(tmp_path / "x.npy", scene[0])
    cube = np.load(tmp_path / "x.npy", mmap_mode="c")
    cube[40:50] = NODATA
    assert (fit(cube, scene[1], tile_size=50).labels[40:50] == -1).all()
    assert (cube[40:50] == NODATA).all()


@pytest.mark.parametrize("options", [{"method": "sscag"}, {"method": "fcm"}])
def test_whole_scene_methods_refuse_tiles(scene, options):
    with pytest.raises(ValueError, match="tile_size and client cannot be used"):
        sscag.fit(scene[0], n_clusters=3, tile_size=40, **options)
