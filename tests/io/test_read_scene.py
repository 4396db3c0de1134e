"""`sscag.read` and `Scene`: the options, errors and behaviour that all formats share."""

import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import sscag
from sscag._io import lazy
from sscag._io import scene as scene_module

CUBE = np.arange(9 * 11 * 6, dtype=np.int16).reshape(9, 11, 6)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes")
    np.save(folder / "c.npy", CUBE)
    np.save(folder / "fortran.npy", np.asfortranarray(CUBE.astype(">i2")))
    np.savez_compressed(folder / "x.npz", cube=CUBE, wavelengths=[400, 500, 600, 700, 800, 900])
    with h5py.File(folder / "x.h5", "w") as file:
        file.create_dataset("cube", data=CUBE, chunks=(2, 3, 4))
    profile = {"height": 9, "width": 11, "count": 6, "transform": rasterio.Affine.scale(2, -2)}
    for name, options in (("x.tif", {}), ("bil.img", {"driver": "ENVI", "interleave": "bil"})):
        with rasterio.open(folder / name, "w", dtype="int16", **profile, **options) as dataset:
            dataset.write(CUBE.transpose(2, 0, 1))
    return folder


NAMES = ["c.npy", "fortran.npy", "x.npz", "x.h5", "x.tif", "bil.img"]


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=60)
@given(basic_indices(CUBE.shape, allow_newaxis=True), st.sampled_from([1, 30, 300, 10**6]))
def test_indexing_equals_numpys(folder, name, key, threshold):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "SCRATCH_BYTES", threshold)
        window = sscag.read(folder / name).data[key]
    np.testing.assert_array_equal(window, CUBE[key], strict=True)


@pytest.mark.parametrize(
    "key",
    [
        np.s_[..., [4, -1, 0]],
        np.s_[[1, 5], [2, 3]],
        np.s_[2, :, [1, 3]],
        np.s_[CUBE[:, :, 0] % 4 == 0],
        np.s_[::3, :, np.arange(6) > 2],
        np.s_[[]],
    ],
)
def test_indexing_with_arrays(folder, key):
    np.testing.assert_array_equal(sscag.read(folder / "bil.hdr").data[key], CUBE[key], strict=True)


@pytest.mark.parametrize("key", [9, (0, 0, 0, 0), (0, -12), [0.5]])
def test_bad_index(folder, key):
    with pytest.raises(IndexError):
        sscag.read(folder / "c.npy").data[key]


def row_sum(scene, row):
    return scene.data[row].sum()


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("name", NAMES)
def test_threads_and_forks_read_the_same(folder, name, monkeypatch):
    monkeypatch.chdir(folder)
    scene = sscag.read(name)
    monkeypatch.chdir("/")
    expected = CUBE.sum(axis=(1, 2)).tolist()
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(row_sum, [scene] * 36, list(range(9)) * 4)) == expected * 4
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.starmap(row_sum, [(scene, row) for row in range(9)]) == expected
    assert scene.mask.all()
    assert len(pickle.dumps(scene)) < 1500


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("name", NAMES)
def test_no_file_stays_open_or_mapped(folder, name):
    scene = sscag.read(folder / name)
    window = scene.data[2:5]
    assert str(folder) not in Path("/proc/self/maps").read_text()
    assert folder not in {link.resolve().parent for link in Path("/proc/self/fd").iterdir()}
    np.testing.assert_array_equal(window, CUBE[2:5])


def test_mask_judges_pixels_after_dropping_dead_bands(monkeypatch):
    monkeypatch.setattr(scene_module, "_STRIP_BYTES", 600)
    cube = CUBE.astype(np.float32)
    cube[:, :, 2] = cube[4, 4, 0] = -3.4028235e38
    cube[0, 0, 1], cube[8, 10, 3], cube[1, 1, 5] = np.nan, np.inf, np.nan
    shown = np.ones((9, 11))
    shown[7, 7] = 0
    scene = sscag.Scene(cube, nodata=-3.4e38, good_bands="0-4", mask=shown)
    assert np.argwhere(~scene.mask).tolist() == [[0, 0], [4, 4], [7, 7], [8, 10]]
    assert not sscag.Scene(np.zeros((3, 3, 2)), nodata=0).mask.any()


def test_masked_array():
    cube = np.ma.masked_array(CUBE, False)
    cube[:, :, 1] = cube[2, 3, 4] = np.ma.masked
    scene = sscag.Scene(cube)
    assert np.argwhere(~scene.mask).tolist() == [[2, 3]]
    assert list(scene.metadata.band_reasons) == [1]


def test_scene_from_an_array_takes_plain_georeferencing():
    scene = sscag.Scene(CUBE, transform=(30, 0, 5e5, 0, -30, 41e5), crs="EPSG:32611")
    assert scene.data is CUBE
    assert (scene.transform.f, scene.crs.to_epsg()) == (41e5, 32611)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelengths": [1, 2]}, "2 entries for 6 bands"),
        ({"mask": np.ones((11, 9))}, r"\(11, 9\).*\(9, 11\)"),
        ({"good_bands": [True, False]}, "2 booleans for 6 bands"),
        ({"nodata": "none"}, "one number"),
        ({"transform": (1, 2, 3)}, "six terms"),
    ],
)
def test_scene_refuses_parts_that_do_not_fit(options, message):
    with pytest.raises(ValueError, match=message):
        sscag.Scene(CUBE, **options)


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"bands": "0-1, 4"}, [0, 1, 4]),
        ({"bands": [5, 0]}, [0, 5]),
        ({"bands": range(2)}, [0, 1]),
        ({"bands": slice(1, None, 2)}, [1, 3, 5]),
        ({"bands": np.arange(6) > 3}, [4, 5]),
        ({"bands": [0, 0, 1, 1, 0, 1]}, [2, 3, 5]),
        ({"wavelength_range": (500, 700)}, [1, 2, 3]),
        ({"wavelength_range": [(0, 450), (850, np.inf)]}, [0, 5]),
        ({"wavelength_range": "400-600.5,900", "bands": "1-5"}, [1, 2, 5]),
    ],
)
def test_band_choices_narrow_good_bands_only(folder, options, kept):
    scene = sscag.read(folder / "x.npz", **options)
    assert np.flatnonzero(scene.good_bands).tolist() == kept
    assert set(scene.metadata.band_reasons) == set(range(6)) - set(kept)
    assert scene.shape == CUBE.shape


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": "0-6"}, "--bands.*from 0 to 5"),
        ({"bands": "3-1"}, "--bands"),
        ({"bands": [450.0]}, "--wavelengths"),
        ({"bands": []}, "No band"),
        ({"wavelength_range": (0.4, 0.9)}, "400 to 900 nm"),
        ({"wavelength_range": (1, 2, 3)}, "low, high"),
    ],
)
def test_bad_band_choices(folder, options, message):
    with pytest.raises(ValueError, match=message):
        sscag.read(folder / "x.npz", **options)


def test_nodata_option(folder):
    assert np.argwhere(~sscag.read(folder / "x.tif", nodata=7).mask).tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("contents", "message"),
    [(b"", "empty"), (b"\1\2" * 99, r"x\.hdr"), (b"version https://git-lfs", "git lfs pull")],
)
def test_what_is_no_scene(tmp_path, contents, message):
    (tmp_path / "x.dat").write_bytes(contents)
    with pytest.raises(ValueError, match=message):
        sscag.read(tmp_path / "x.dat")


def test_an_address_is_only_a_path(tmp_path):
    with pytest.raises(FileNotFoundError, match="Only local files"):
        sscag.read(f"file://{tmp_path}/x.tif")
    with pytest.raises(ValueError, match="is a folder"):
        sscag.read(tmp_path)


def test_numpy_files_need_no_optional_package(folder):
    code = (
        "import sys; sys.modules.update(rasterio=None, h5py=None, affine=None); import sscag; "
        "print(sscag.read(sys.argv[1]).mask.sum()); sscag.read(sys.argv[2])"
    )
    arguments = [sys.executable, "-c", code, folder / "x.npz", folder / "x.tif"]
    run = subprocess.run(arguments, capture_output=True, text=True)
    assert run.stdout == "99\n"
    assert "sscag[files]" in run.stderr
