"""Files and objects with named variables: finding the cube, its axes and its georeferencing."""

import os
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat
from scipy.ndimage import gaussian_filter

import sscag
from sscag._io.maps import open_map
from sscag._io.objects import is_image_object
from sscag._io.scene import block_shape, reader_memory


def landscape(rows, columns, bands=12):
    """Make an int16 cube of smooth mixtures of three spectra."""
    rng = np.random.default_rng(0)
    shares = np.exp(8 * gaussian_filter(rng.normal(size=(rows, columns, 3)), (2, 2, 0)))
    spectra = rng.uniform(0.8, 1.2, (3, bands)) * rng.uniform(500, 5000, bands)
    return (shares / shares.sum(axis=2, keepdims=True) @ spectra).astype(np.int16)


CUBE = landscape(30, 40)
TRUTH = (CUBE[:, :, 0] % 5).astype(np.uint8)
CENTRES = np.linspace(400, 1500, 12)
UTM = rasterio.CRS.from_epsg(32611)


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in variables.items():
            file[name] = np.atleast_2d(values).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, values in variables.items():
            file.create_dataset(name, data=values, compression="gzip" if np.ndim(values) else None)


SAVERS = {
    "plain.mat": savemat,
    "packed.mat": lambda path, variables: savemat(path, variables, do_compression=True),
    "v73.mat": save_mat73,
    "x.h5": save_hdf5,
    "plain.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
}


@pytest.fixture(params=SAVERS)
def save(request, tmp_path):
    """Give a function that saves named arrays in each format in turn, and returns the path."""

    def save(**variables):
        SAVERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return save


def test_cube_truth_and_mask_in_one_file(save):
    path = save(scene=CUBE, gt=TRUTH, valid=TRUTH != 2, wavelengths=CENTRES / 1000)
    scene = pickle.loads(pickle.dumps(sscag.read(path)))
    np.testing.assert_array_equal(scene.data, CUBE)
    np.testing.assert_array_equal(scene.data[3:20, 5:9], CUBE[3:20, 5:9])
    np.testing.assert_array_equal(scene.mask, TRUTH != 2)
    np.testing.assert_allclose(scene.wavelengths, CENTRES)
    assert "Read scene" in scene.notes[0]
    np.testing.assert_array_equal(open_map(path).values[:], TRUTH)


def test_several_possible_cubes_are_listed_and_picked(save):
    path = save(before=CUBE, after=CUBE + 1)
    with pytest.raises(ValueError, match=r"(before.*after|after.*before).*variable=.*--variable"):
        sscag.read(path)
    with pytest.raises(ValueError, match=r'no numeric array "during".*before \(30 x 40 x 12'):
        sscag.read(path, variable="during")
    np.testing.assert_array_equal(sscag.read(path, variable="after").data, CUBE + 1)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (0, 2, 1)])
@pytest.mark.parametrize("clue", [{}, {"wavelength": CENTRES}, {"gt": TRUTH}])
def test_band_axis_is_found(tmp_path, order, clue):
    np.savez(tmp_path / "x.npz", cube=CUBE.transpose(order), **clue)
    np.testing.assert_array_equal(sscag.read(tmp_path / "x.npz").data, CUBE)


def test_band_axis_of_a_real_scene(tmp_path, indian_pines):
    cube = indian_pines[0]
    standardised = (cube - cube.mean(axis=(0, 1))) / cube.std(axis=(0, 1))
    for stored in (cube, cube.transpose(2, 0, 1), cube.transpose(0, 2, 1), standardised):
        np.save(tmp_path / "x.npy", stored)
        assert sscag.read(tmp_path / "x.npy").shape == cube.shape


def test_stripes_are_not_taken_for_bands(tmp_path):
    stripes = np.random.default_rng(0).normal(np.arange(30)[:, None, None] // 5 * 50, 1, CUBE.shape)
    np.save(tmp_path / "x.npy", stripes)
    assert sscag.read(tmp_path / "x.npy").shape == CUBE.shape


def test_axes_override_detection(save):
    path = save(cube=CUBE.transpose(2, 1, 0))
    np.testing.assert_array_equal(sscag.read(path, axes="bands,columns,rows").data, CUBE)
    for wrong in ("rows,rows,bands", "rows,columns", "bands=5,rows,columns", "bands,pixels"):
        with pytest.raises(ValueError, match="--axes"):
            sscag.read(path, axes=wrong)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("bands_first", [True, False])
def test_matrix_of_pixels_with_uint8_sizes(save, order, bands_first):
    pixels = CUBE.reshape(-1, 12, order=order)
    matrix = pixels.T if bands_first else pixels
    path = save(Y=matrix, nRow=np.uint8(30), nCol=np.uint8(40), A=np.ones((30, 40, 3)))
    scene = sscag.read(path)
    np.testing.assert_array_equal(scene.data, CUBE)
    np.testing.assert_array_equal(scene.data[4:9, 2:30, 1:3], CUBE[4:9, 2:30, 1:3])


@pytest.mark.parametrize("order", "CF")
def test_square_matrix_follows_the_map_beside_it(save, order):
    cube = landscape(40, 40)
    path = save(Y=cube.reshape(-1, 12, order=order).T, H=40, W=40, A=cube[:, :, :2] / 7)
    np.testing.assert_array_equal(sscag.read(path).data, cube)


def test_matrix_without_a_size_asks_for_it(save):
    path = save(Y=CUBE.reshape(-1, 12, order="F").T)
    with pytest.raises(ValueError, match=r"--axes.*bands,columns=C,rows=R"):
        sscag.read(path)
    for axes in ("bands,columns=40,rows=30", "bands,columns,rows=30"):
        np.testing.assert_array_equal(sscag.read(path, axes=axes).data, CUBE)
    assert sscag.read(path, axes="rows,columns").shape == (12, 1200, 1)
    with pytest.raises(ValueError, match="1200 pixels"):
        sscag.read(path, axes="bands,columns,rows=31")


def test_matlab_struct(tmp_path):
    fields = {"name": "field", "raw": {"data": CUBE}, "wavelength": CENTRES}
    savemat(tmp_path / "v7.mat", {"hsi": fields}, do_compression=True)
    save_mat73(tmp_path / "v73.mat", {"hsi/raw/data": CUBE, "hsi/wavelength": CENTRES})
    for name in ("v7.mat", "v73.mat"):
        for variable in (None, "hsi.raw.data", "data"):
            scene = pickle.loads(pickle.dumps(sscag.read(tmp_path / name, variable=variable)))
            np.testing.assert_array_equal(scene.data, CUBE)
            np.testing.assert_allclose(scene.wavelengths, CENTRES)


def test_labels_stay_as_stored(save, tmp_path):
    labels = TRUTH.astype(np.int32) - 1
    path = save(labels=labels, confidence=np.ones((30, 40)), colors=np.ones((4, 3), np.uint8))
    np.testing.assert_array_equal(open_map(path).values[:], labels)
    savemat(tmp_path / "v4.mat", {"anything": labels.astype(float)}, format="4")
    np.testing.assert_array_equal(open_map(tmp_path / "v4.mat").values[:], labels)


def test_complex_variable_is_refused(save):
    with pytest.raises(ValueError, match="complex"):
        sscag.read(save(cube=CUBE * 1j))


def test_truncated_file_is_refused_on_opening(save):
    path = save(cube=CUBE)
    os.truncate(path, path.stat().st_size - 100)
    with pytest.raises(OSError, match="cut short"):
        sscag.read(path)


def test_compressed_variable_states_its_memory_and_is_not_pickled(tmp_path):
    np.savez_compressed(tmp_path / "x.npz", cube=CUBE, gt=TRUTH)
    scene = sscag.read(tmp_path / "x.npz")
    assert scene.data.stored.values is None
    assert reader_memory(scene) == CUBE.nbytes
    np.asarray(scene.data)[:] = 0
    np.testing.assert_array_equal(scene.data, CUBE)
    assert len(pickle.dumps(scene)) < 2000


class MakesFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([[[MakesFolder(tmp_path / "unpickled")]]])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", cube=objects)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(objects))
    for name, message in (("a.npy", "pickle"), ("b.npz", "no cube"), ("c.npy", "pickle")):
        with pytest.raises(ValueError, match=message):
            sscag.read(tmp_path / name)
    assert not (tmp_path / "unpickled").exists()


def test_npy_that_claims_a_huge_shape(tmp_path):
    with open(tmp_path / "x.npy", "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**9, 10**9, 3)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(OSError, match="has 128 bytes"):
        sscag.read(tmp_path / "x.npy")


def test_neon_layout(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        group = file.create_group("SITE/Reflectance")
        group.attrs["Band_Window_1_Nanometers"] = [1340, 1445]
        group.create_dataset("Reflectance_Data", data=CUBE, chunks=(8, 8, 4), compression="gzip")
        group["Reflectance_Data"].attrs.update(Data_Ignore_Value=[-9999.0], Interleave="BSQ")
        group["Metadata/Ancillary_Imagery/Weather_Quality_Indicator"] = CUBE[:, :, :3]
        group["Metadata/Spectral_Data/Wavelength"] = CENTRES
        group["Metadata/Coordinate_System/EPSG Code"] = "32611"
        group["Metadata/Coordinate_System/Map_Info"] = (
            "UTM,  1.000,  1.000,  257000.00,  4112000.0,  1.0,  1.0,  11,  North,  WGS-84,  "
            "units=Meters, 0"
        )
    scene = sscag.read(tmp_path / "x.h5")
    np.testing.assert_array_equal(scene.data, CUBE)
    assert scene.transform == rasterio.Affine(1, 0, 257000, 0, -1, 4112000)
    assert (scene.crs, scene.nodata, block_shape(scene)) == (UTM, -9999, (8, 8))
    assert scene.metadata.band_reasons == {10: "in a water vapour window"}


def test_emit_swath_ignores_the_global_geotransform(tmp_path):
    with h5py.File(tmp_path / "x.nc", "w") as file:
        file.attrs.update(geotransform=[-116, 5e-4, 0, 32, 0, -5e-4], spatial_ref=UTM.to_wkt())
        cube = file.create_dataset("reflectance", data=CUBE.astype(np.float32))
        cube.attrs["_FillValue"] = np.float32([-9999])
        for dim, name in zip(cube.dims, ("downtrack", "crosstrack", "bands"), strict=True):
            scale = file.create_dataset(name, (cube.shape[dim._dimension],), "f4")
            scale.make_scale("This is a netCDF dimension but not a netCDF variable.")
            dim.attach_scale(scale)
        file["sensor_band_parameters/wavelengths"] = CENTRES
        file["sensor_band_parameters/good_wavelengths"] = np.uint8(CENTRES > 400)
        file["location/glt_x"] = file["location/lat"] = np.ones((50, 60))
    scene = sscag.read(tmp_path / "x.nc")
    np.testing.assert_array_equal(scene.data, CUBE)
    np.testing.assert_allclose(scene.wavelengths, CENTRES)
    assert (scene.transform, scene.crs, scene.nodata) == (None, None, -9999)
    assert list(scene.metadata.band_reasons) == [0]


GRID = rasterio.Affine(30, 0, 500000, 0, -30, 4100000)


def data_array():
    coords = {
        "x": 500015 + 30.0 * np.arange(40),
        "y": 4099985 - 30.0 * np.arange(30),
        "wavelength": ("band", CENTRES / 1000, {"units": "um"}),
        "spatial_ref": ((), 0, {"crs_wkt": UTM.to_wkt(), "GeoTransform": "5e5 30 0 41e5 0 -30"}),
    }
    attrs = {"_FillValue": np.int16(-9999), "grid_mapping": "spatial_ref"}
    return xr.DataArray(CUBE, coords, ("y", "x", "band"), "reflectance", attrs)


def assert_is_the_array(scene):
    np.testing.assert_array_equal(scene.data, CUBE)
    np.testing.assert_allclose(scene.wavelengths, CENTRES)
    assert (scene.transform, scene.crs, scene.nodata) == (GRID, UTM, -9999)


@pytest.mark.parametrize("dims", [("band", "y", "x"), ("x", "band", "y"), ("y", "x", "band")])
def test_named_dimensions_in_any_order(tmp_path, dims):
    array = data_array().transpose(*dims).expand_dims("time")
    assert_is_the_array(sscag.read(array))
    array.isel(y=slice(None, None, -1)).to_netcdf(tmp_path / "south_first.nc", engine="scipy")
    assert_is_the_array(sscag.read(tmp_path / "south_first.nc"))


def test_cf_projection_parameters(tmp_path):
    array = data_array()
    array.spatial_ref.attrs = {
        "grid_mapping_name": "transverse_mercator",
        "longitude_of_central_meridian": -117.0,
        "latitude_of_projection_origin": 0.0,
        "scale_factor_at_central_meridian": 0.9996,
        "false_easting": 500000.0,
        "false_northing": 0.0,
    }
    for name in "xy":
        array[name].attrs = {"standard_name": f"projection_{name}_coordinate", "units": "m"}
    array.transpose("band", ...).to_netcdf(tmp_path / "x.nc", engine="scipy")
    scene = sscag.read(tmp_path / "x.nc")
    assert scene.transform == GRID
    assert 'central_meridian",-117' in scene.crs.to_wkt()


def test_dask_backed_array_stays_uncomputed():
    import dask

    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    array = data_array().transpose("band", "y", "x")
    array.data = array.chunk({"y": 10}).data
    with dask.config.set(scheduler=refuse):
        scene = sscag.read(array)
    assert scene.data.chunks[0] == (10, 10, 10)
    assert_is_the_array(scene)
    assert scene.mask.all()


def test_file_backed_array_is_not_loaded(tmp_path):
    data_array().to_netcdf(tmp_path / "x.nc", engine="scipy")
    with xr.open_dataarray(tmp_path / "x.nc", mask_and_scale=False, cache=False) as array:
        scene = sscag.read(array)
        assert_is_the_array(scene)
        assert not isinstance(scene.data, np.ndarray)


def test_sliced_array_follows_its_coordinates():
    scene = sscag.read(data_array()[4:20:2, 10:])
    assert scene.transform == rasterio.Affine(30, 0, 500300, 0, -60, 4100000 - 105)
    assert sscag.read(data_array()[[0, 1, 5]]).transform is None


def test_band_coordinate_holds_numbers_names_or_wavelengths():
    def with_bands(values):
        return sscag.read(xr.DataArray(CUBE, {"band": values}, ("y", "x", "band")))

    assert with_bands(np.arange(3, 15)).wavelengths is None
    assert with_bands(list("abcdefghijkl")).band_names == list("abcdefghijkl")
    np.testing.assert_array_equal(with_bands(CENTRES).wavelengths, CENTRES)


def test_single_band_and_unnamed_arrays():
    assert sscag.read(data_array().isel(band=0).T).shape == (30, 40, 1)
    assert sscag.read(xr.DataArray(CUBE)).shape == CUBE.shape
    assert not is_image_object(xr.DataArray(CUBE[0], dims=("pixel", "band")))
    assert not is_image_object(CUBE)


FUZZED = {name: SAVERS[name] for name in ("plain.mat", "packed.mat", "plain.npz", "packed.npz")}
FUZZED["x.npy"] = lambda path, variables: np.save(path, variables["Y"])
FUZZED["struct.mat"] = lambda path, variables: savemat(path, {"s": {**variables, "t": "text"}})
FUZZED["v4.mat"] = lambda path, variables: savemat(path, variables, format="4")
FUZZED["x.nc"] = lambda path, variables: (
    data_array()[:2, :2, :2].drop_vars("spatial_ref").to_netcdf(path, engine="scipy")
)


@pytest.mark.parametrize("name", FUZZED)
@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_damaged_file_reads_or_gives_a_clear_error(tmp_path_factory, name, seed):
    path = tmp_path_factory.getbasetemp() / f"damaged_{name}"
    FUZZED[name](path, {"Y": CUBE[0, :6, :4].T, "nRow": 2, "nCol": 3.0, "wl": CENTRES[:4]})
    rng = np.random.default_rng(seed)
    contents = np.fromfile(path, np.uint8)
    contents[rng.integers(len(contents), size=2)] = rng.choice([0, 1, 127, 255, seed % 256], 2)
    contents[: len(contents) if rng.random() < 0.8 else rng.integers(len(contents))].tofile(path)
    tracemalloc.start()
    try:
        assert np.asarray(sscag.read(path).data).ndim == 3
    except (ValueError, OSError) as error:
        assert str(path) in str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 32 << 20
