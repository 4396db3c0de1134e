"""Real files, against what independent readers find in them."""

import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import rasterio

import sscag
from sscag._io.maps import open_map
from sscag._io.scene import read_mask

LISTING = Path(os.environ.get("SSCAG_DATA", "")) / "formats" / "expected.json"
EXPECTED = json.loads(LISTING.read_text()) if LISTING.is_file() else {"no samples": {}}


def is_jpeg(path):
    """JPEG does not fix its decoder's rounding, so values differ a little between GDAL's builds."""
    if path.suffix != ".tif":
        return path.suffix in (".jpg", ".jpeg")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path) as file:
            return "JPEG" in file.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION", "")


@pytest.mark.parametrize("name", EXPECTED)
def test_sample_reads_as_expected(data_dir, name):
    expected = EXPECTED[name]
    is_lossy = is_jpeg(data_dir / "formats" / name)
    for given in {name, expected.get("header", name)}:
        scene = sscag.read(data_dir / "formats" / given)
        assert (list(scene.shape), scene.data.dtype) == (expected["shape"], expected["dtype"])
        assert str(scene.nodata) == str(expected["nodata"])
        values = np.asarray(scene.data, float)
        total = values[np.isfinite(values) & (values != scene.nodata)].sum()
        assert total == pytest.approx(expected["sum"], rel=1e-3 if is_lossy else 1e-9)
        if expected["spectrum_r0_c1"]:
            np.testing.assert_allclose(
                values[0, 1, :5], expected["spectrum_r0_c1"], atol=3 * is_lossy
            )
        if "transform" in expected:
            np.testing.assert_allclose(scene.transform[:6], expected["transform"], rtol=1e-12)
        if expected.get("crs", "custom") != "custom":
            assert f"EPSG:{scene.crs.to_epsg()}" == expected["crs"]
        if "wavelength_first_last_n" in expected:
            ends = np.array(expected["wavelength_first_last_n"][:2])
            np.testing.assert_allclose(scene.wavelengths[[0, -1]], ends * (ends < 30) * 999 + ends)
        if "n_bad_bands" in expected:
            assert (~scene.good_bands).sum() == expected["n_bad_bands"]
        if "variable" in expected:
            assert scene.notes[0].startswith(f"Read {expected['variable']} ")


@pytest.mark.parametrize(
    ("name", "n_masked"), [("rgba_uint16", 133258), ("goes", 63712), ("enmap_potsdam", 0)]
)
def test_sample_masks(data_dir, name, n_masked):
    assert (~sscag.read(data_dir / "formats" / "geotiff" / f"{name}.tif").mask).sum() == n_masked


@pytest.mark.parametrize(
    ("name", "suffix", "shape", "dtype", "axes", "offset", "first_wavelength"),
    [
        ("hyspex_swir", ".hyspex", (13, 384, 288), "<u2", (0, 2, 1), 2662400, 955),
        ("headwall", "", (1, 1600, 978), "<u2", (0, 2, 1), 0, 379),
        ("esri_style_not_envi", ".bil", (540, 510, 636), "<u2", (0, 2, 1), 0, 900),
        ("resonon_pika.bip", "", (3, 3, 240), "<f4", (0, 1, 2), 0, 395),
        ("ftir_no_byte_order", ".dat", (30, 14, 1738), "<f4", (0, 1, 2), 0, 15387),
        ("enmap_berlin", ".bsq", (400, 220, 177), "<i2", (2, 0, 1), 0, 460),
    ],
)
def test_real_header_over_generated_data(
    data_dir, tmp_path, name, suffix, shape, dtype, axes, offset, first_wavelength
):
    header = shutil.copy(data_dir / "formats" / "headers_only" / f"{name}.hdr", tmp_path)
    stored_shape = tuple(shape[axis] for axis in axes)
    stored = np.memmap(tmp_path / (name + suffix), dtype, "w+", offset, stored_shape)
    last_row = np.random.default_rng(0).integers(1, 1000, shape[1:])
    stored.transpose(np.argsort(axes))[-1] = last_row
    stored.flush()
    scene = sscag.read(header)
    assert scene.shape == shape
    np.testing.assert_array_equal(scene.data[-1], last_row)
    assert round(scene.wavelengths[0]) == first_wavelength
    epsg = {"resonon_pika.bip": 32615, "enmap_berlin": 32633}.get(name)
    assert (scene.crs and scene.crs.to_epsg()) == epsg


def test_labelled_scenes(data_dir):
    for name in ("botswana_labelled_only", "enmap_potsdam", "landsat7_nc", "salami", "salinas_a"):
        path = data_dir / "scenes" / f"{name}.npz"
        with np.load(path) as arrays:
            scene = sscag.read(path)
            assert scene.shape[:2] == arrays["gt"].shape
            everything = slice(None)
            np.testing.assert_array_equal(read_mask(scene, everything, everything), arrays["valid"])
            np.testing.assert_array_equal(np.maximum(open_map(path).values[:], 0), arrays["gt"])
