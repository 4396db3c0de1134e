"""Missing values and packed values, compared with what netCDF4, xarray and GDAL decode."""

import pickle

import dask.array as da
import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from cube_files import (
    CENTRES,
    CUBE,
    HOLE,
    filled,
    physical,
    write_band_masks,
    write_envi,
    write_netcdf,
    write_raster,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import sscag
from sscag._base.values import missing_values
from sscag._io import missing
from sscag._io.scene import with_single_nodata

DIMS = ("y", "x", "band")
IN_ONE_BAND = HOLE[:, :, None] & (np.arange(6) == 2)


@st.composite
def encoded_variables(draw):
    dtype = np.dtype(draw(st.sampled_from(["i2", "i4", "f4", "f8"])))
    is_unsigned = dtype == "i2" and draw(st.booleans())
    edges = [-9999, -8888, -7777, -1, 0, 1, 9999, 10000, 10001, -20000]
    values = np.random.default_rng(0).choice(edges, (4, 5, 3)).astype(dtype)
    options = {
        "_FillValue": dtype.type(-9999),
        "missing_value": np.array(draw(st.sampled_from([[-8888], [-8888, -7777]])), dtype),
        "scale_factor": draw(st.sampled_from([1e-4, -0.5])),
        "add_offset": -0.2,
    }
    limits = np.array([1, -8000 if is_unsigned else 10000], dtype)
    options |= draw(
        st.sampled_from([{"valid_range": limits}, {"valid_min": limits[0], "valid_max": limits[1]}])
    )
    attributes = {name: options[name] for name in options if draw(st.booleans())}
    if is_unsigned:
        attributes["_Unsigned"] = "true"
    elif "_FillValue" not in attributes:
        values[0, 0, 0] = netCDF4.default_fillvals[dtype.str[1:]]
    return values, attributes


@pytest.mark.filterwarnings("ignore:variable .* has multiple fill values")
@settings(max_examples=60)
@given(encoded_variables(), st.sampled_from(["NETCDF4", "NETCDF3_CLASSIC"]))
def test_file_and_its_open_forms_decode_as_netcdf4_does(tmp_path_factory, encoded, format):
    path = write_netcdf(tmp_path_factory.mktemp("cf") / "x.nc", {"v": (DIMS, *encoded)}, format)
    with netCDF4.Dataset(path) as file:
        expected = file["v"][:].astype(float).filled(np.nan)
        scenes = [sscag.read(file["v"]), sscag.Scene(file["v"]), sscag.read(path)]
        scenes.append(sscag.read(xr.load_dataarray(path, mask_and_scale=False)))
        if not {"_Unsigned", "missing_value"} <= encoded[1].keys():  # xarray misses those fills.
            scenes.append(sscag.read(xr.load_dataarray(path)))
        for scene in scenes:
            assert_allclose(physical(scene), expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("limits", "highest"), [((0.0, 0.3), 3000), ((0.0, 3000.0), 3000)])
def test_float_limits_of_packed_integers_go_by_their_size(tmp_path, limits, highest):
    attributes = {"valid_range": limits, "scale_factor": 1e-4}
    path = write_netcdf(tmp_path / "x.nc", {"v": (DIMS, CUBE, attributes)})
    for source in path, xr.load_dataarray(path):
        assert_array_equal(np.isnan(physical(sscag.read(source))), highest < CUBE)


def test_range_left_on_a_computed_dataarray_hides_nothing():
    array = xr.DataArray(CUBE / 1e4, dims=DIMS, attrs={"valid_range": np.uint16([7273, 43636])})
    assert sscag.read(array).mask.all()


def test_bytes_have_no_default_fill(tmp_path):
    path = write_netcdf(tmp_path / "x.nc", {"v": (DIMS, np.full((2, 2, 2), 255, "u1"), {})})
    assert sscag.read(path).mask.all()


def test_one_fill_costs_no_copy_or_conversion(tmp_path):
    for attributes in {}, {"_FillValue": np.int16(-9999)}:
        scene = sscag.read(write_netcdf(tmp_path / "x.nc", {"v": (DIMS, CUBE, attributes)}))
        assert with_single_nodata(scene).data is scene.data
        assert scene.nodata == attributes.get("_FillValue")
    attributes["valid_min"] = np.int16(0)
    scene = sscag.read(write_netcdf(tmp_path / "x.nc", {"v": (DIMS, filled(-5), attributes)}))
    assert_array_equal(with_single_nodata(scene).data, filled(-9999), strict=True)
    assert_array_equal(scene.data, filled(-5))


def test_rules_follow_each_window(tmp_path, monkeypatch):
    monkeypatch.setattr(missing, "_STRIP_BYTES", 900)
    hidden = np.random.default_rng(0).random(CUBE.shape) < 0.1
    path = write_raster(tmp_path / "x.tif", blockysize=3)
    write_band_masks(path, ~hidden)
    expected = np.where(hidden, np.nan, CUBE)
    lazy = da.ma.masked_array(da.from_array(CUBE, (7, 9, 4)), hidden)
    for source in path, np.ma.masked_array(CUBE, hidden), lazy:
        data = pickle.loads(pickle.dumps(with_single_nodata(sscag.read(source)))).data
        assert_array_equal(data[4:19, 3:20, 1:5], expected[4:19, 3:20, 1:5])


def test_mask_of_a_band_that_is_not_used_hides_nothing(tmp_path):
    path = write_raster(tmp_path / "x.tif")
    write_band_masks(path, ~IN_ONE_BAND)
    for source in path, np.ma.masked_array(CUBE, IN_ONE_BAND):
        assert_array_equal(sscag.read(source).mask, ~HOLE)
        assert sscag.read(source, bands="3-5").mask.all()


def test_dask_chunks_that_are_masked_unannounced():
    def lazy(cube):
        masked = np.ma.masked_array(cube, IN_ONE_BAND)
        return da.map_blocks(
            lambda: masked, chunks=cube.shape, meta=np.empty((0, 0, 0), cube.dtype)
        )

    assert_array_equal(sscag.read(lazy(CUBE / 1)).mask, ~HOLE)
    with pytest.raises(ValueError, match="masked_array"):
        _ = sscag.read(lazy(CUBE)).mask


def test_nodata_values_of_all_bands_together(tmp_path):
    cube = filled(np.arange(6))
    cube[10, 10, 0] = 0
    path = write_raster(tmp_path / "x.tif", cube, tags={"NODATA_VALUES": "0 1 2 3 4 5"})
    with rasterio.open(path) as file:
        assert_array_equal(file.dataset_mask() > 0, ~HOLE)
    assert_array_equal(sscag.read(path).mask, ~HOLE)


def test_gdal_sidecars_of_a_raw_file(tmp_path):
    header = write_envi(tmp_path / "x.hdr", filled(-1, HOLE[::-1]))
    write_band_masks(tmp_path / "x.img", ~IN_ONE_BAND)
    band = '<PAMRasterBand band="{}"><NoDataValue>-1</NoDataValue><Scale>2</Scale></PAMRasterBand>'
    bands = "".join(map(band.format, range(1, 7)))
    (tmp_path / "x.img.aux.xml").write_text(f"<PAMDataset>{bands}</PAMDataset>")
    expected = np.where(IN_ONE_BAND | HOLE[::-1, :, None], np.nan, CUBE * 2)
    assert_array_equal(physical(sscag.read(header)), expected)


def test_hdf5_fill_value_counts_unless_it_is_zero(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("set", CUBE.shape, "i2", chunks=(2, 26, 6), fillvalue=-1)[4:] = CUBE[4:]
        file["unset"] = filled(0)
    assert sscag.read(tmp_path / "x.h5", variable="set").mask.sum() == 16 * 26
    assert sscag.read(tmp_path / "x.h5", variable="unset").mask.all()


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("reflectance scale factor = 10000", CUBE / 1e4),
        (
            "data gain values = {1,2,3,4,5,6}\ndata offset values = {7}",
            CUBE * np.arange(1.0, 7) + 7,
        ),
        ("data gain values = {1,1,1,1,1,1}\nreflectance scale factor = 100", CUBE / 100),
        ("data reflectance gain values = {2,2,2,2,2,2}", CUBE * 2),
        ("data gain values = {1,2}\nreflectance scale factor = 0", CUBE),
    ],
)
def test_envi_packing(tmp_path, extra, expected):
    scene = sscag.read(write_envi(tmp_path / "x.hdr", extra=extra))
    assert_allclose(physical(scene), expected)
    assert_array_equal(scene.data, CUBE)


def test_envi_fill_for_each_band(tmp_path):
    cube = filled(-3, IN_ONE_BAND)
    cube[15, 15, 0] = -3
    header = write_envi(tmp_path / "x.hdr", cube, "data ignore value = {-1, -2, -3, -4, -5, -6}")
    assert_array_equal(sscag.read(header).mask, ~HOLE)


def test_neon_scale_factor_divides(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("Reflectance_Data", data=CUBE).attrs["Scale_Factor"] = [10000.0]
    assert_allclose(physical(sscag.read(tmp_path / "x.h5")), CUBE / 1e4)


@pytest.mark.filterwarnings("ignore:.* differ across bands", "ignore::PendingDeprecationWarning")
def test_rioxarray_with_a_scale_for_each_band(tmp_path):
    import rioxarray

    scales = np.arange(1.0, 7)
    path = write_raster(tmp_path / "x.tif", filled(-1), nodata=-1, scales=scales, offsets=scales)
    expected = np.where(HOLE[:, :, None], np.nan, CUBE * scales + scales)
    for source in path, rioxarray.open_rasterio(path), rioxarray.open_rasterio(path, masked=True):
        assert_allclose(physical(sscag.read(source)), expected)


def test_wavelengths_are_unpacked_and_masked_too(tmp_path):
    packed = ((CENTRES - 400) * 30).astype("u2")
    packed[1] = 65535
    own = {
        "scale_factor": 1 / 30,
        "add_offset": 400.0,
        "_Unsigned": "true",
        "_FillValue": np.int16(-1),
    }
    variables = {"v": (DIMS, CUBE, {}), "wavelength": (["band"], packed.view("i2"), own)}
    scene = sscag.read(write_netcdf(tmp_path / "x.nc", variables))
    assert_allclose(scene.wavelengths, np.where(packed == 65535, np.nan, CENTRES))


def test_several_fills():
    assert sscag.Scene(CUBE, nodata=[0, 9999, 0]).nodata == (0, 9999)
    assert sscag.Scene(CUBE, nodata=np.array([np.nan, 7])).nodata == 7
    assert missing_values(np.uint8([0, 1, 255]), (-9999.0, 0.5, 255.0)).tolist() == [0, 0, 1]
    assert missing_values(np.uint64([2**64 - 2, 1]), float(2**64 - 2)).tolist() == [1, 0]
