"""Finding the axis that holds the bands, and the georeferencing of CF coordinates."""

import dask.array as da
import numpy as np
import pytest
import rasterio
import rasterio.warp
import xarray as xr
from cube_files import CUBE, GRID, UTM, X, Y, write_netcdf
from numpy.testing import assert_array_equal
from synthetic import fields

import sscag
from sscag._io.conventions.projections import metres_in

WIDE = fields(shape=(40, 48), n_bands=30)[0] + np.linspace(0, 9, 30, dtype="f4")


def spoiled(kind):
    """Give the wide cube with an edge, a gradient, or a (region, value) of fill."""
    cube = WIDE.copy()
    if kind == "edge":
        cube[17:] += 40
    elif kind == "gradient":
        cube *= np.linspace(1, 3, 40, dtype="f4")[:, None, None]
    else:
        cube[{"strip": np.s_[:13], "lines": np.s_[::2], "side": np.s_[:, :20]}[kind[0]]] = kind[1]
    return cube


SPOILERS = [(where, fill) for where in ("strip", "lines", "side") for fill in (-9999, 0, np.nan)]


@pytest.mark.parametrize("kind", [*SPOILERS, "edge", "gradient"], ids=str)
def test_fill_and_edges_do_not_sway_the_axes(tmp_path, kind):
    cube = spoiled(kind)
    np.save(tmp_path / "x.npy", cube)
    for source in cube, tmp_path / "x.npy":
        scene = sscag.read(source)
        assert (scene.shape, scene.metadata.warnings) == (cube.shape, [])
    if kind != "gradient":
        np.save(tmp_path / "x.npy", cube.transpose(2, 0, 1))
        scene = sscag.read(tmp_path / "x.npy")
        assert scene.shape == cube.shape
        assert "judging by its values" in scene.metadata.warnings[0]


def test_array_with_its_bands_elsewhere_gives_a_warning_and_is_not_transposed(indian_pines):
    for cube in indian_pines[0], indian_pines[0][:, :100, ::40], CUBE:
        assert not sscag.read(cube).metadata.warnings
        for order, axes in ((2, 0, 1), "bands,rows,columns"), ((0, 2, 1), "rows,bands,columns"):
            array = cube.transpose(order)
            for source in array, sscag.Scene(array):
                assert f'axes="{axes}"' in sscag.read(source).metadata.warnings[0]
            assert sscag.read(array).data is array
            assert not sscag.read(array, axes="rows,columns,bands").metadata.warnings
            scene = sscag.read(array, axes=axes)
            assert np.shares_memory(scene.data, cube)
            assert_array_equal(scene.data, cube)


def test_dask_array_is_judged_by_its_shape_alone():
    assert "by its shape" in sscag.read(da.zeros((8, 32, 40))).metadata.warnings[0]
    assert not sscag.read(da.zeros((32, 40, 200))).metadata.warnings


def test_axes_are_known_by_their_coordinates_attributes(tmp_path):
    variables = {"v": ("kij", CUBE.transpose(2, 1, 0), {})}
    variables["i"] = "i", X, {"axis": "X"}
    variables["j"] = "j", Y, {"standard_name": "projection_y_coordinate"}
    scene = sscag.read(write_netcdf(tmp_path / "x.nc", variables))
    assert_array_equal(scene.data, CUBE)
    assert (scene.transform, scene.metadata.warnings) == (GRID, [])


def with_coordinates(x=X, y=Y, axis_attributes=None, **attributes):
    """Give the cube as a DataArray with these x and y coordinates and these attributes."""
    coords = {"x": ("x", x, axis_attributes or {}), "y": ("y", y, axis_attributes or {})}
    return xr.DataArray(CUBE, coords, ("y", "x", "band"), "v", attributes)


@pytest.mark.parametrize(
    ("unit", "metres"),
    [
        ("km", 1e3),
        ("Kilometres", 1e3),
        ("1000 m", 1e3),
        ("1e2*meter", 100),
        ("metre", 1),
        ("cm", 0.01),
        ("ft", 0.3048),
        ("US_survey_foot", 1200 / 3937),
        ("nautical_miles", 1852),
        ("Mm", 1e6),
    ],
)
def test_coordinates_in_any_unit_of_length(unit, metres):
    assert metres_in(unit) == pytest.approx(metres)
    scene = sscag.read(with_coordinates(X / metres, Y / metres, {"units": unit}, crs="EPSG:32611"))
    assert scene.transform.almost_equals(GRID)
    assert not scene.metadata.warnings


def test_unknown_unit_and_unreadable_system_give_warnings():
    assert (
        "cubits"
        in sscag.read(
            with_coordinates(axis_attributes={"units": "cubits"}, crs=UTM)
        ).metadata.warnings[0]
    )
    assert "coordinate system" in sscag.read(with_coordinates(crs="somewhere")).metadata.warnings[0]


def test_packed_coordinates(tmp_path):
    variables = {"v": (("y", "x", "band"), CUBE, {})}
    variables["x"] = "x", np.arange(26, dtype="i2"), {"scale_factor": 30.0, "add_offset": X[0]}
    axis_attributes = {"scale_factor": -5.0, "add_offset": Y[0] + 600, "_Unsigned": "true"}
    variables["y"] = "y", np.arange(120, 240, 6, dtype="u1").view("i1"), axis_attributes
    assert sscag.read(write_netcdf(tmp_path / "x.nc", variables)).transform == GRID


@pytest.mark.parametrize("inset", [0, 15])
@pytest.mark.parametrize("stated", [GRID, GRID[:6], GRID.to_gdal()], ids=["affine", "six", "gdal"])
def test_corners_or_centres_beside_a_stated_transform(inset, stated):
    array = with_coordinates(X - 15 + inset, Y + 15 - inset, transform=stated).assign_coords(
        epsg=32611
    )
    scene = sscag.read(array)
    assert (scene.transform, scene.crs) == (GRID, UTM)
    assert sscag.read(array[3:, 5:]).transform == rasterio.Affine(30, 0, 500150, 0, -30, 4099910)
    assert sscag.read(array[::-1]).transform == rasterio.Affine(30, 0, 500000, 0, 30, 4099400)


def test_coarsened_centres_are_not_taken_for_corners():
    coarse = with_coordinates(transform=GRID).coarsen(x=2, y=2).mean(keep_attrs=True)
    assert sscag.read(coarse).transform == rasterio.Affine(60, 0, 500000, 0, -60, 4100000)


def test_grid_mappings_of_an_array_in_memory():
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    array = with_coordinates(np.arange(26) / 9, -np.arange(20) / 9, {"units": "degrees"})
    array.coords["crs"] = (), 0, {"grid_mapping_name": "rotated_latitude_longitude", **pole}
    assert "39.25" in sscag.read(array).crs.to_wkt()
    height = 35786023.0
    array = with_coordinates(X / height, Y / height, {"units": "rad"})
    view = {"perspective_point_height": height, "longitude_of_projection_origin": -75.0}
    array.coords["crs"] = (
        (),
        0,
        {"grid_mapping_name": "geostationary", "sweep_angle_axis": "x", **view},
    )
    scene = sscag.read(array)
    assert scene.transform.almost_equals(GRID)
    assert "+sweep=x" in scene.crs.to_wkt()


@pytest.mark.parametrize(
    ("name", "parameters", "proj"),
    [
        (
            "sinusoidal",
            {"longitude_of_central_meridian": 10.0, "semi_major_axis": 6371007.0},
            "+proj=sinu +lon_0=10 +R=6371007",
        ),
        (
            "albers_conical_equal_area",
            {"standard_parallel": 40.0, "longitude_of_projection_origin": "15"},
            "+proj=aea +lat_1=40 +lat_2=40 +lat_0=40 +lon_0=15 +ellps=WGS84",
        ),
        (
            "lambert_conformal_conic",
            {"standard_parallel": 50.0, "latitude_of_projection_origin": 45.0},
            "+proj=lcc +lat_1=50 +lat_2=50 +lat_0=45 +ellps=WGS84",
        ),
        (
            "polar_stereographic",
            {"standard_parallel": 70.0, "longitude_of_projection_origin": -45.0},
            "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +ellps=WGS84",
        ),
    ],
)
def test_grid_mapping_with_implicit_parameters_equals_its_proj_string(name, parameters, proj):
    array = with_coordinates()
    array.coords["crs"] = (), 0, {"grid_mapping_name": name, **parameters}
    found, expected = (
        rasterio.warp.transform("EPSG:4326", crs, [12.0], [55.0])
        for crs in (sscag.read(array).crs, proj)
    )
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_unknown_grid_mapping_gives_a_warning_and_no_crs():
    array = with_coordinates()
    array.coords["crs"] = (), 0, {"grid_mapping_name": "flat_earth"}
    scene = sscag.read(array)
    assert scene.crs is None
    assert "grid mapping" in scene.metadata.warnings[0]
