"""Masks from rasters on any grid, from quality layers and from polygons."""

import http.server
import json
import pickle
import sqlite3
import threading
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from product_files import COLUMN, ROW, SHAPE, TRUTH, UTM, grid, netcdf, raster, reflectance
from rasterio.warp import transform, transform_geom

import sscag
from sscag._io import resampling
from sscag._io.masks import mask_on
from sscag._io.masks.vectors import in_crs, load_vectors

CUBE = reflectance(4)
SCENE = sscag.Scene(CUBE, transform=grid(), crs=UTM)
X, Y = 500005 + 10 * COLUMN, 4099995 - 10 * ROW
FIELD = shapely.box(500040, 4099800, 500300, 4099980) - shapely.Point(500150, 4099900).buffer(42)
INSIDE = shapely.contains_xy(FIELD, X, Y)


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def unmasked(scene=SCENE, **options):
    """Give the pixels that count under these mask options, after a round trip through pickle."""
    return pickle.loads(pickle.dumps(sscag.read(scene, **options))).mask


def vectors(name, shapes, crs=UTM, layer=None, **fields):
    """Write shapes that are given in UTM to a vector file in `crs`, and give its name."""
    shapes = [shapely.geometry.shape(transform_geom(UTM, crs, shape)) for shape in shapes]
    columns, kind = [np.array(each, object) for each in fields.values()], shapes[0].geom_type
    wkb = shapely.to_wkb(shapes)
    pyogrio.raw.write(name, wkb, columns, list(fields), crs=crs, layer=layer, geometry_type=kind)
    return name


@settings(max_examples=25)
@given(
    st.sampled_from([UTM, "EPSG:32610", "EPSG:4326", "EPSG:3857"]),
    st.sampled_from([3, 10, 20, 47]),
    st.sampled_from([0, 0, 0.4]),
    st.integers(0, 1000),
)
def test_a_raster_on_any_grid_is_read_at_each_pixels_centre(crs, metres, turn, seed):
    rng = np.random.default_rng(seed)
    values, size = rng.random((40, 50)) < 0.5, metres * (1e-5 if crs == "EPSG:4326" else 1)
    points = np.array(transform(UTM, crs, X.ravel(), Y.ravel()))
    axes = size * np.array([[np.cos(turn), np.sin(turn)], [np.sin(turn), -np.cos(turn)]])
    origin = points[:, rng.integers(X.size)] - axes @ rng.uniform(5, 35, 2)
    mask = sscag.Scene(values, transform=np.c_[axes, origin], crs=crs)
    position = np.linalg.solve(axes, points - origin[:, None])
    columns, rows = np.floor(position).astype(int)
    wanted = np.pad(values, 1)[rows.clip(-1, 40) + 1, columns.clip(-1, 50) + 1].reshape(SHAPE)
    is_clear = (np.abs(position - position.round()) > 0.011).all(axis=0).reshape(SHAPE)
    found = unmasked(mask=mask)
    assert_array_equal(found[is_clear], wanted[is_clear])
    assert_array_equal(unmasked(exclude=mask), ~found)
    top, left = rng.integers(0, 20, 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(resampling, "MOST_SOURCE_PIXELS", 800)
        assert_array_equal(
            mask_on(SCENE, mask)(slice(top, None), slice(left, 30)), found[top:, left:30]
        )


@settings(max_examples=10)
@given(st.lists(st.tuples(st.slices(24), st.slices(36)), min_size=4))
def test_windows_of_a_tiled_mask_in_any_order(tmp_path_factory, windows):
    values = np.random.default_rng(0).random(SHAPE) < 0.5
    path = raster(
        tmp_path_factory.mktemp("mask") / "a.tif", values, tiled=True, blockxsize=16, blockysize=16
    )
    window = mask_on(SCENE, path)
    for rows, cols in windows:
        assert_array_equal(window(rows, cols), values[rows, cols])


def test_a_world_mask_on_other_longitudes():
    scene = sscag.Scene(CUBE, transform=(10, 0, -180, 0, -7.5, 90), crs="EPSG:4326")
    mask = sscag.Scene(
        np.roll(TRUTH == 1, 18, 1)[::-1], transform=(10, 0, 0, 0, 7.5, -90), crs=scene.crs
    )
    assert_array_equal(unmasked(scene, mask=mask), TRUTH == 1)
    assert_array_equal(
        unmasked(scene, mask=shapely.box(190, -90, 360, 90)), (COLUMN >= 1) & (COLUMN < 18)
    )
    # Much of the world lies outside the domain of a UTM zone.
    assert_array_equal(
        unmasked(
            scene,
            mask=sscag.Scene(np.ones((3, 3)), transform=(1e6, 0, -1e6, 0, -1e6, 5e6), crs=UTM),
        )[7, [6, 20]],
        [True, False],
    )


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({"mask": "classes.tif", "mask_values": [1, 3]}, TRUTH != 2),
        ({"mask": "classes.tif", "mask_values": "2-3"}, TRUTH != 1),
        ({"mask": "classes.tif", "mask_values": "wet"}, TRUTH == 3),
        ({"mask": "classes.tif", "mask_bits": 1}, TRUTH == 1),
        ({"mask": "classes.tif", "mask_bits": ["dry"]}, TRUTH != 1),
        ({"exclude": "classes.tif", "mask_values": 2}, TRUTH != 2),
        ({"exclude": "classes.tif", "mask_bits": "0"}, TRUTH == 2),
        ({"mask": ["top.tif", "classes.tif"], "mask_values": {2}}, (TRUTH == 2) & (ROW < 12)),
        (
            {"mask": "classes.tif", "mask_values": 2, "exclude": "top.tif"},
            (TRUTH == 2) & (ROW >= 12),
        ),
        ({"mask": "top.tif", "mask_values": 0}, ROW >= 12),
        ({"mask": "top.tif", "mask_bits": 0}, ROW >= 12),
        (
            {"mask": [COLUMN > 3, "top.tif"], "exclude": [FIELD, ROW < 2]},
            (COLUMN > 3) & (ROW < 12) & (ROW >= 2) & ~INSIDE,
        ),
        ({"mask": (ROW > 3).tolist()}, ROW > 3),
        ({"mask": (ROW > 3)[None]}, ROW > 3),
        ({"mask": np.where(ROW > 3, TRUTH, np.nan), "mask_bits": 0}, (ROW > 3) & (TRUTH == 2)),
        ({"mask": "both.tif", "mask_variable": "second", "mask_values": 2}, TRUTH == 2),
        ({"mask": "both.tif", "mask_variable": "0"}, ROW > 0),
    ],
)
def test_classes_bits_and_lists(options, wanted):
    meanings = {"flag_values": "1, 2, 3", "flag_meanings": "dry damp wet"}
    raster("classes.tif", TRUTH[::2, ::2].astype("u1"), grid(20), tags=meanings)
    raster("top.tif", ROW < 12, nodata=0)
    raster("both.tif", np.dstack([ROW, TRUTH]).astype("u1"), names=["first", "second"])
    scene = sscag.read(SCENE, **options)
    assert_array_equal(scene.mask, wanted)
    assert SCENE.mask.all()


def test_cf_flags_under_a_mask_of_two_bits():
    flags = {"flag_masks": [3, 3, 4], "flag_values": [1, 3, 4], "flag_meanings": "low high other"}
    netcdf("qa.nc", {"state": ("y x", TRUTH.astype("i1"), flags), "more": ("y x", ROW, {})})
    assert_array_equal(unmasked(mask="qa.nc", mask_variable="state", mask_bits="low"), TRUTH != 1)
    with pytest.raises(ValueError, match=r"state.*--mask-variable"):
        unmasked(mask="qa.nc")


def test_a_datasets_own_layer_and_a_dataarray_by_its_coordinates():
    variables = {f"B{band}": (("y", "x"), CUBE[:, :, band]) for band in range(4)}
    dataset = xr.Dataset(variables, {"x": X[0], "y": Y[:, 0]}).assign(SCL=(("y", "x"), TRUTH * 3))
    assert_array_equal(unmasked(dataset, mask_variable="SCL", mask_values="water,9"), TRUTH != 1)
    assert_array_equal(unmasked(dataset, mask_variable="scl"), TRUTH == 2)
    assert_array_equal(unmasked(dataset, mask_values=3, mask=FIELD), INSIDE & (TRUTH == 1))
    assert_array_equal(unmasked(dataset, mask_values=3, mask=INSIDE * 1), INSIDE & (TRUTH == 1))
    east = xr.DataArray(COLUMN > 9, dims=("y", "x"))
    assert_array_equal(unmasked(dataset, mask=east, mask_variable="SCL"), east & (TRUTH == 2))
    turned = (dataset.SCL > 3)[::-1, 6:].T
    for mask in turned, turned.chunk(5):
        assert_array_equal(unmasked(dataset, mask=mask), (TRUTH > 1) & (COLUMN >= 6))


@pytest.mark.parametrize("name", ["SCL.tif", "x_QA_PIXEL.tif", "beta_cloud_mask.tif"])
def test_a_quality_layer_taken_as_yes_or_no_gives_a_warning(name):
    assert (
        "--mask-values"
        in sscag.read(SCENE, mask=raster(name, TRUTH.astype("u1"))).metadata.warnings[0]
    )
    assert not sscag.read(SCENE, mask=raster("cloud_free.tif", ROW > 2)).metadata.warnings


@pytest.mark.parametrize(
    ("name", "crs"),
    [
        ("a.geojson", "EPSG:4326"),
        ("a.geojson", UTM),
        ("a.gpkg", "EPSG:3857"),
        ("a.shp", "EPSG:32610"),
    ],
)
def test_polygons_in_any_crs(name, crs):
    path = vectors(name, [FIELD], crs, crop=["wheat"])
    assert_array_equal(unmasked(mask=path), INSIDE)
    assert_array_equal(unmasked(exclude=path), ~INSIDE)
    assert_array_equal(mask_on(SCENE, path)(slice(7, 20), slice(9, None)), INSIDE[7:20, 9:])
    found = load_vectors(path)
    shapes, fields = in_crs(found.geometries, found.crs, SCENE.crs), found.fields
    assert (shapes[0].hausdorff_distance(FIELD) < 0.05, list(fields["crop"])) == (True, ["wheat"])


def test_features_by_layer_or_field_and_a_zipped_shapefile():
    other = shapely.box(500000, 4099760, 500360, 4099790)
    vectors("a.gpkg", [FIELD], layer="farm"), vectors("a.gpkg", [other], layer="road")
    assert_array_equal(unmasked(mask="a.gpkg", mask_variable="farm"), INSIDE)
    with pytest.raises(ValueError, match=r"farm, road.*--mask-variable"):
        unmasked(mask="a.gpkg")
    vectors("b.shp", [FIELD, other], crop=["wheat", "rye"])
    with zipfile.ZipFile("b.zip", "w") as archive:
        for part in set(Path().glob("b.*")) - {Path("b.zip")}:
            archive.write(part)
    assert_array_equal(unmasked(mask="b.zip", mask_variable="crop", mask_values="rye"), ROW > 20)


def test_a_geopackage_whose_index_quotes_its_columns_as_older_gdal_does():
    vectors("a.gpkg", [FIELD])
    with closing(sqlite3.connect("a.gpkg")) as database:
        database.execute('CREATE VIRTUAL TABLE "my index" USING rtree("id", "minx", "maxx")')
    assert_array_equal(unmasked(mask="a.gpkg"), INSIDE)


@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
def test_a_vector_files_name_is_no_url(suffix):
    vectors(f"a{suffix}", [FIELD])
    for part in list(Path().glob("a.*")):
        part.rename(f"x!y;z?w#{part.name}")
    assert_array_equal(unmasked(mask=f"x!y;z?w#a{suffix}"), INSIDE)


def test_a_polygon_far_larger_than_the_scene():
    assert unmasked(mask=shapely.box(-179, -80, 179, 80)).all()


def test_polygons_with_no_crs_are_taken_in_the_scenes_terms():
    for scene, shape in (
        (SCENE, FIELD),
        (CUBE, shapely.transform(FIELD, lambda xy: (xy - (5e5, 41e5)) / (10, -10))),
    ):
        Path("a.json").write_text(shapely.to_geojson(shape))
        found = sscag.read(scene, mask="a.json")
        assert_array_equal(found.mask, INSIDE)
        assert "a.json" in found.metadata.warnings[-1]


def test_an_exclusion_elsewhere_excludes_nothing_and_says_so():
    far = raster("far.tif", ROW >= 0, grid(east=9000))
    for mask in far, shapely.box(0, 0, 1, 1), {"type": "FeatureCollection", "features": []}:
        scene = sscag.read(SCENE, exclude=mask)
        assert scene.mask.all()
        assert "Nothing was excluded" in scene.metadata.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": "far.tif"}, r"far.tif \(x 509000.*does not overlap the scene \(x 500000"),
        ({"mask": shapely.box(37, -80, 38, -79)}, "does not overlap.*longitude comes first"),
        ({"mask": shapely.Point(0, 0)}, "needs polygons"),
        ({"mask": np.ones((36, 24))}, r"\(36, 24\).*\(24, 36\).*transposed"),
        ({"mask": np.ones(5)}, r"shape \(5,\)"),
        ({"mask": CUBE}, "takes one band"),
        ({"mask_values": [4]}, "need a raster"),
        ({"mask_variable": "SCL"}, 'no layer "SCL"'),
        ({"mask": TRUTH.astype("u1"), "mask_bits": [8]}, "from 0 to 7"),
        ({"mask": TRUTH, "mask_values": []}, "is empty"),
        ({"mask": TRUTH, "mask_values": "forest"}, "takes numbers"),
        ({"mask": "bad.geojson"}, "not valid GeoJSON"),
    ],
)
def test_masks_that_cannot_be_applied(options, message):
    raster("far.tif", ROW >= 0, grid(east=9000))
    Path("bad.geojson").write_text('{"type": "Polygon", "coordinates": 3}')
    with pytest.raises(ValueError, match=message):
        unmasked(**options)


def test_a_vector_file_causes_no_request():
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *words):
            requests.append(words)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/a.geojson"
        link = {"type": "link", "properties": {"href": address, "type": "proj4"}}
        Path("a.geojson").write_text(json.dumps({**FIELD.__geo_interface__, "crs": link}))
        source = f'<OGRVRTLayer name="a"><SrcDataSource>{address}</SrcDataSource></OGRVRTLayer>'
        for name in "b.shp", "b.gpkg", "b.json":
            Path(name).write_text(f"<OGRVRTDataSource>{source}</OGRVRTDataSource>")
        with closing(sqlite3.connect(vectors("c.gpkg", [FIELD]))) as database:
            database.executescript(
                "PRAGMA writable_schema=1; INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, "
                f"'CREATE VIRTUAL TABLE v USING VirtualOGR(''{address}'')')"
            )
        try:
            for name in "a.geojson", "b.shp", "b.gpkg", "b.json", "c.gpkg":
                with pytest.raises((ValueError, OSError), match=name):
                    unmasked(mask=name)
        finally:
            server.shutdown()
    assert not requests


def test_a_geopackage_may_hold_a_raster():
    path = raster("a.gpkg", (ROW > 3).astype("i2"), driver="GPKG")
    with rasterio.open(path) as file:
        assert file.driver == "GPKG"
    assert_array_equal(unmasked(mask=path), ROW > 3)
