"""Images that another library has opened, on disk or in memory."""

import io
import pickle

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import spectral
import xarray as xr
import zarr
from cube_files import (
    CENTRES,
    CUBE,
    GRID,
    HOLE,
    UTM,
    add_variables,
    filled,
    physical,
    write_envi,
    write_netcdf,
    write_raster,
    write_zarr,
)
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.vrt import WarpedVRT

import sscag

FIRST = filled(-9999).transpose(2, 0, 1)
VARIABLES = {
    "cube": (("band", "y", "x"), FIRST, {"_FillValue": np.int16(-9999)}),
    "wavelength": (["band"], CENTRES, {}),
}
HEADER = f"""data ignore value = -9999
wavelength = {{{", ".join(map(str, CENTRES))}}}
map info = {{UTM, 1, 1, 500000, 4100000, 30, 30, 11, North, WGS-84}}
reflectance scale factor = 10000"""


def assert_is_the_scene(source, has_wavelengths=True):
    scene = sscag.read(source)
    for each in scene, pickle.loads(pickle.dumps(scene)):
        assert_array_equal(each.data[2:, 1:], filled(-9999)[2:, 1:])
        assert_array_equal(each.mask, ~HOLE)
    assert not has_wavelengths or scene.wavelengths.tolist() == CENTRES.tolist()
    assert not scene.metadata.warnings
    return scene


@pytest.mark.parametrize("home", ["disk", "core", "buffer"])
def test_h5py(tmp_path, home):
    target = io.BytesIO() if home == "buffer" else tmp_path / "x.h5"
    options = {"driver": "core", "backing_store": False} if home == "core" else {}
    with h5py.File(target, "w", **options) as file:
        data = file.create_dataset("site/cube", data=FIRST, compression="gzip")
        file["site"].attrs.update(wavelengths=CENTRES, data_ignore_value=-9999)
        scenes = [assert_is_the_scene(source) for source in (file, file["site"], data)]
    if home == "disk":
        assert_array_equal(scenes[2].data, filled(-9999))
        assert len(pickle.dumps(scenes[2])) < CUBE.nbytes / 2
    else:
        with pytest.raises(OSError, match="Keep it open"):
            np.asarray(scenes[2].data)
    with pytest.raises(ValueError, match="closed"):
        sscag.read(data)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("diskless", [False, True])
def test_netcdf4(tmp_path, format, diskless):
    stale = VARIABLES | {"cube": (VARIABLES["cube"][0], FIRST + 1, {})}
    write_netcdf(tmp_path / "x.nc", stale, format)
    with netCDF4.Dataset(tmp_path / "x.nc", "w", format=format, diskless=diskless) as file:
        add_variables(file, VARIABLES)
        assert_is_the_scene(file)
        assert_is_the_scene(file["cube"])
        assert np.ma.is_masked(file["cube"][:])


def test_netcdf4_variable_keeps_its_rows_and_its_units(tmp_path):
    variables = {
        "cube": (("y", "x", "band"), filled(-1), {"scale_factor": 0.5, "_FillValue": np.int16(-1)})
    }
    variables |= {"y": ("y", 30.0 * np.arange(20), {}), "x": ("x", 30.0 * np.arange(26), {})}
    with netCDF4.Dataset(write_netcdf(tmp_path / "x.nc", variables)) as file:
        scene = sscag.read(file["cube"])
        file.set_auto_scale(False)
        assert_array_equal(sscag.read(file["cube"]).data, filled(-1))
    assert_array_equal(scene.data, filled(np.nan, cube=CUBE / 2))
    assert scene.transform.e == 30


def test_zarr(tmp_path):
    dataset = xr.load_dataset(write_netcdf(tmp_path / "x.nc", VARIABLES), mask_and_scale=False)
    for store in str(tmp_path / "x.zarr"), zarr.storage.MemoryStore():
        group = zarr.open_group(write_zarr(dataset, store), mode="r")
        assert_is_the_scene(group)
        assert_is_the_scene(group["cube"])
    assert_array_equal(sscag.read(zarr.array(CUBE)).data, CUBE)


def test_rasterio(tmp_path):
    path = write_raster(tmp_path / "x.tif", filled(-9999), nodata=-9999)
    with rasterio.MemoryFile(path.read_bytes()) as memory, rasterio.open(path) as plain:
        for source in plain, memory, memory.open(), WarpedVRT(plain):
            scene = assert_is_the_scene(source, has_wavelengths=False)
            assert scene.transform.almost_equals(GRID)
            assert scene.crs == UTM
    assert_array_equal(sscag.read(plain).data, filled(-9999))
    with rasterio.open(path, "r+") as file:
        file.write(CUBE.transpose(2, 0, 1))
        file.build_overviews([2])
        assert_array_equal(sscag.read(file).data, CUBE)
    with rasterio.open(path, overview_level=0) as file:
        assert sscag.read(file).shape == (10, 13, 6)
    with pytest.raises(ValueError, match="not open"):
        sscag.read(file)


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_spectral_python(tmp_path, interleave):
    image = spectral.open_image(
        str(write_envi(tmp_path / "x.hdr", filled(-9999), HEADER, interleave))
    )
    expected = np.where(HOLE[:, :, None], np.nan, CUBE / 1e4)
    assert_allclose(physical(assert_is_the_scene(image)), expected)
    for loaded in image.load(), image.load(scale=False):
        assert_allclose(physical(sscag.read(loaded)), expected, rtol=1e-6)
    part = sscag.read(spectral.io.spyfile.SubImage(image, (2, 12), (4, 20)))
    assert_allclose(physical(part), expected[2:12, 4:20], rtol=1e-6)
    assert (part.transform.c, part.transform.f) == (500120, 4099940)


def test_what_is_no_image_is_named():
    with pytest.raises(ValueError, match="Cannot read a dict"):
        sscag.read({"cube": CUBE})
    with pytest.raises(ValueError, match="list of 26 pixels"):
        sscag.read(xr.DataArray(CUBE[0], dims=("pixel", "band")))
    with pytest.raises(ValueError, match="real numbers"):
        sscag.read(xr.DataArray(CUBE.astype(str)))
