"""Scenes with one variable for each band, and their time axes, groups and quality layers."""

import pickle

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from cube_files import (
    CENTRES,
    CUBE,
    HOLE,
    TRUTH,
    X,
    Y,
    filled,
    write_envi,
    write_netcdf,
    write_raster,
    write_zarr,
)
from numpy.testing import assert_array_equal
from scipy.io import savemat

import sscag
from sscag._io.band_names import band_order, is_quality_name

NAMES = ["B2", "B3", "B8", "B8A", "B11", "B12"]
CLASSES = np.where(HOLE, 9, 4).astype("u1")
DATES = np.array(["2024-04-01", "2024-08-01"], "datetime64[ns]")


def bands(names=NAMES, **others):
    """Make a Dataset with a variable for each band, in alphabetical order, and any others."""
    planes = {name: (("y", "x"), CUBE[:, :, band]) for band, name in enumerate(names)}
    return xr.Dataset(
        dict(sorted(planes.items())) | {k: (("y", "x"), v) for k, v in others.items()}
    )


@pytest.fixture(params=["memory", "dask", "netcdf", "opened", "zarr2", "zarr3"])
def store(request, tmp_path):
    """Give a function that puts a Dataset in each form in turn, ready for `sscag.read`."""

    def store(dataset):
        if request.param in ("memory", "dask"):
            return dataset.chunk(y=8) if request.param == "dask" else dataset
        if request.param.startswith("zarr"):
            return write_zarr(dataset, tmp_path / "x.zarr", int(request.param[-1]))
        dataset.to_netcdf(tmp_path / "x.nc")
        return (
            xr.open_dataset(tmp_path / "x.nc") if request.param == "opened" else tmp_path / "x.nc"
        )

    return store


@pytest.mark.parametrize(
    "names",
    [
        ["B01", "b2", "B08", "B8A", "B09", "B11"],
        ["T_B02_10m", "T_B08_10m", "T_B8A_20m", "T_B11_20m"],
        [
            "coastal",
            "blue",
            "green",
            "red",
            "rededge1",
            "rededge2",
            "nir",
            "nir08",
            "swir16",
            "swir22",
        ],
        ["nbart_blue", "nbart_red", "nbart_nir_1", "nbart_swir_2"],
        ["Rrs_412", "Rrs_443.5", "Rrs_1020"],
    ],
)
def test_band_order(names):
    shuffled = names[1::2] + names[::2]
    assert [shuffled[index] for index in band_order(shuffled)] == names


def test_which_names_are_quality_layers():
    layers = "QA_PIXEL pixel_qa QA60 SCL T32_SCL_20m Fmask l2_flags Rrs_unc B02_unc cloud_mask SZA"
    layers += " sun_zenith_angle MSK_CLDPRB dataMask ST_QA reflectance_uncertainty AOT udm2"
    assert [name for name in layers.split() if not is_quality_name(name)] == []
    features = ["B8A", "SR_B4", "cirrus", "Sc", "Cl", "Mask (Band 1)", "cloud_free_B02", "aqua"]
    features += ["masked_reflectance", "VV", "Triangle", "550 nm", ""]
    assert [name for name in features if is_quality_name(name)] == []


def test_variables_stack_without_their_quality_layers(store):
    source = store(bands(SCL=CLASSES, sun_zenith=CLASSES / 2))
    scene = pickle.loads(pickle.dumps(sscag.read(source)))
    assert (scene.band_names, scene.metadata.warnings) == (NAMES, [])
    assert_array_equal(scene.data, CUBE)
    assert_array_equal(scene.data[3:9, 5:7, 2:4], CUBE[3:9, 5:7, 2:4])
    assert "SCL" in " ".join(scene.notes)
    assert_array_equal(scene.metadata.layers["SCL"]().data[:, :, 0], CLASSES)
    for choice in ["B11", "B3"], "B11, B3":
        assert_array_equal(sscag.read(source, variable=choice).data, CUBE[:, :, [4, 1]])


@pytest.mark.parametrize("dims", [("time", "band", "y", "x"), ("x", "band", "y", "time"), None])
def test_each_date_gives_features(store, dims):
    values = CUBE.transpose(2, 0, 1).reshape(2, 3, 20, 26)
    series = xr.DataArray(values, {"time": DATES, "band": NAMES[:3]}, ("time", "band", "y", "x"))
    dataset = series.transpose(*dims).to_dataset(name="v") if dims else series.to_dataset("band")
    dataset["SCL"] = ("time", "y", "x"), [CLASSES, CLASSES[::-1]]
    scene = sscag.read(store(dataset))
    assert_array_equal(scene.data, CUBE)
    assert_array_equal(scene.data[2:5, 1:, 2:5], CUBE[2:5, 1:, 2:5])
    assert scene.band_names[2:4] == ["2024-04-01 B8", "2024-08-01 B2"]
    assert_array_equal(scene.metadata.layers["SCL"]().data[:, :, 1], CLASSES[::-1])
    assert not scene.metadata.warnings


def test_dask_variables_stay_on_dask():
    series = xr.concat([bands(), bands()], "time").chunk(y=8)
    for source in series, series.to_dataarray("band"):
        assert sscag.read(source).data.chunks[0] == (8, 8, 4)


def test_quality_band_of_each_date():
    values = np.dstack([CUBE[:, :, :2], CLASSES, CUBE[:, :, 2:4], CLASSES + 1]).reshape(
        20, 26, 2, 3
    )
    coords = {"band": ["red", "nir", "SCL"], "center_wavelength": ("band", [0.66, 0.84, None])}
    scene = sscag.read(xr.DataArray(values, coords, ("y", "x", "time", "band")))
    assert scene.good_bands.tolist() == [True, True, False] * 2
    assert_array_equal(scene.wavelengths, [660, 840, np.nan] * 2)
    assert_array_equal(scene.metadata.layers["SCL"]().data, np.dstack([CLASSES, CLASSES + 1]))


def test_four_unnamed_axes_need_names(tmp_path):
    series = CUBE.transpose(2, 0, 1).reshape(2, 3, 20, 26)
    np.save(tmp_path / "x.npy", series)
    for source in series, tmp_path / "x.npy":
        with pytest.raises(ValueError, match="time,bands,rows,columns"):
            sscag.read(source)
        assert_array_equal(sscag.read(source, axes="time,bands,rows,columns").data, CUBE)


def test_layers_turn_north_up_with_their_scene(tmp_path):
    dataset = bands(SCL=CLASSES).assign_coords(x=X, y=Y).isel(y=slice(None, None, -1))
    dataset.assign(SCL=dataset.SCL.T).to_netcdf(tmp_path / "x.nc")
    scene = sscag.read(tmp_path / "x.nc", mask_variable="SCL", mask_values=[4])
    assert_array_equal(scene.data, CUBE)
    assert_array_equal(scene.mask, ~HOLE)


def test_variables_align_by_dimension_whatever_its_name():
    dataset = bands().isel(x=slice(20)).rename(y="i", x="j")
    assert_array_equal(sscag.read(dataset.assign(B8=dataset.B8.T)).data, CUBE[:, :20])


def test_attributes_mark_layers_whatever_their_names():
    dataset = bands(state=CLASSES, spread=CLASSES, where=CLASSES).set_coords("where")
    dataset.state.attrs["flag_values"] = [4, 9]
    dataset.B2.attrs["ancillary_variables"] = "spread"
    assert sscag.read(dataset).band_names == NAMES


def test_doubtful_sets_of_variables_give_warnings():
    assert "elevation" in sscag.read(bands(elevation=TRUTH)).metadata.warnings[0]
    coarse = bands().assign(B1=(("y60", "x60"), CUBE[::3, ::3, 0]))
    assert "Passed over B1" in sscag.read(coarse).metadata.warnings[0]
    with pytest.raises(ValueError, match=r"B2.*B1.*same rows and columns"):
        sscag.read(coarse, variable=["B2", "B1"])
    elements = sscag.read(bands(["Ca", "Fe", "Si", "Sr", "Y", "Zr"]))
    assert (elements.shape, elements.metadata.warnings) == (CUBE.shape, [])
    assert "snow" in sscag.read(bands(["ice", "rock", "snow"])).metadata.warnings[0]


def test_wavelengths_of_band_variables():
    assert_array_equal(sscag.read(bands([f"Rrs_{nm:.0f}" for nm in CENTRES])).wavelengths, CENTRES)
    dataset = bands()
    assert sscag.read(dataset).wavelengths is None
    for name, centre in zip(NAMES, CENTRES, strict=True):
        dataset[name].attrs.update(wavelength=centre / 1000, bbl=int(name != "B3"))
    np.testing.assert_allclose(sscag.read(dataset).wavelengths, CENTRES)
    assert list(sscag.read(dataset).metadata.band_reasons) == [1]


def test_cubes_of_two_detectors_join(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        for name, part in ("vnir", slice(4)), ("swir", slice(4, 6)):
            file[f"{name}/cube"], file[f"{name}/wavelengths"] = CUBE[:, :, part], CENTRES[part]
    scene = sscag.read(tmp_path / "x.h5", variable=["vnir/cube", "swir/cube"])
    assert_array_equal(scene.data, CUBE)
    assert_array_equal(scene.wavelengths, CENTRES)


def test_matrices_beside_a_cube_are_no_bands(tmp_path):
    others = {name: np.ones((6, 3)) for name in ("M0", "M1")} | dict.fromkeys("abcdefgh", TRUTH)
    savemat(tmp_path / "x.mat", {"scene": CUBE, **others})
    assert_array_equal(sscag.read(tmp_path / "x.mat").data, CUBE)


def test_scene_is_read_whatever_its_name(tmp_path):
    np.savez(tmp_path / "x.npz", count=CUBE, background=TRUTH)
    assert_array_equal(sscag.read(tmp_path / "x.npz").data, CUBE)
    angles = sscag.read(bands(["saa", "sza", "vza"]))
    assert angles.good_bands.sum() == 3
    assert "Left out" not in str(angles.notes)


def test_quality_bands_of_a_raster(tmp_path):
    cube, names = np.dstack([CUBE, CLASSES]), [*NAMES, "QA_PIXEL"]
    header = write_envi(tmp_path / "x.hdr", cube, f"band names = {{{', '.join(names)}}}")
    for path in header, write_raster(tmp_path / "y.tif", cube, descriptions=names):
        scene = pickle.loads(pickle.dumps(sscag.read(path)))
        assert (scene.metadata.band_reasons, scene.metadata.warnings) == (
            {6: "a quality layer"},
            [],
        )
        assert_array_equal(scene.metadata.layers["QA_PIXEL"]().data[:, :, 0], CLASSES)
        chosen = sscag.read(path, variable=["B3", "QA_PIXEL"])
        assert np.flatnonzero(chosen.good_bands).tolist() == [1, 6]
        with pytest.raises(ValueError, match="its bands: B2, B3"):
            sscag.read(path, variable="B4")


def test_zarr_fill_value(tmp_path):
    for fill in 0, -1:
        array = zarr.open_array(
            str(tmp_path / f"{fill}"), mode="w", shape=CUBE.shape, dtype="i2", fill_value=fill
        )
        array[:] = filled(fill)
        assert sscag.read(tmp_path / f"{fill}").mask[HOLE].all() == (fill == 0)


def test_damaged_zarr_chunk_is_an_error(tmp_path):
    path = write_zarr(bands(), tmp_path / "x.zarr")
    (path / "B3" / "0.0").write_bytes(b"not a chunk of this array")
    with pytest.raises(OSError, match=r"x\.zarr.*damaged"):
        np.asarray(sscag.read(path).data)


@pytest.mark.parametrize(
    ("widths", "attributes"),
    [([0.008, 0.009, 0.012], {}), ([8, 9, 12], {"units": "nm"})],
    ids=["in the unit of the centres", "in a unit of their own"],
)
def test_band_widths_are_read_in_nanometres(tmp_path, widths, attributes):
    variables = {
        "reflectance": (("y", "x", "band"), CUBE[:, :, :3], {}),
        "wavelength": (("band",), np.array([0.45, 0.55, 0.86]), {"units": "um"}),
        "fwhm": (("band",), np.array(widths, float), attributes),
    }
    scene = sscag.read(write_netcdf(tmp_path / "x.nc", variables))
    np.testing.assert_allclose(scene.fwhm, [8, 9, 12])
