"""Polygons cover exactly their patches, in any CRS and however the map is cut into strips."""

import json

import numpy as np
import pyogrio.raw
import pytest
import shapely
from handmade import make_map, random_labels
from pyproj import Geod
from rasterio import CRS, Affine
from rasterio.features import rasterize
from scipy import ndimage

from sscag._output import polygons

UTM = {"transform": Affine(10, 0, 500000, 0, -10, 4100000), "crs": "EPSG:32611"}


def features_of(path):
    meta, _, shapes, fields = pyogrio.raw.read(path, layer=0)
    return shapely.from_wkb(shapes), dict(zip(meta["fields"], fields, strict=True)), meta["crs"]


def painted(shapes, fields, shape, transform):
    pairs = zip(shapes, fields["cluster"].tolist(), strict=True)
    return rasterize(pairs, shape, fill=-1, transform=transform, dtype="int32")


def count_patches(labels):
    return sum(ndimage.label(labels == i, np.ones((3, 3)))[1] for i in range(labels.max() + 1))


@pytest.mark.parametrize("strip_bytes", [1 << 30, 150_000])
@pytest.mark.parametrize(
    ("n_clusters", "shape"), [(1, (23, 31)), (3, (20, 17)), (2, (9, 1)), (2, (5, 200))]
)
def test_each_patch_is_one_valid_feature_whatever_the_strips(
    n_clusters, shape, strip_bytes, tmp_path, monkeypatch
):
    monkeypatch.setattr(polygons, "_MOST_STRIP_BYTES", strip_bytes)
    labels, grid = random_labels(n_clusters, shape), UTM["transform"] @ Affine.rotation(20)
    make_map(labels, transform=grid, crs=UTM["crs"]).save(tmp_path / "map.gpkg")
    shapes, fields, crs = features_of(tmp_path / "map.gpkg")
    assert (len(shapes), crs) == (count_patches(labels), UTM["crs"])
    assert shapely.is_valid(shapes).all()
    assert np.array_equal(painted(shapes, fields, shape, grid), labels)
    assert fields["area_m2"] == pytest.approx(shapely.area(shapes))
    assert fields["name"].tolist() == [f"Cluster {i}" for i in fields["cluster"]]
    assert [path.name for path in tmp_path.iterdir()] == ["map.gpkg"]


def test_a_patch_too_intricate_for_the_memory_is_cut_with_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(polygons, "check_memory", lambda *_: polygons._FIXED_BYTES + 400_000)
    labels = random_labels(1, (40, 31))
    with pytest.warns(UserWarning, match="cut into several"):
        make_map(labels, **UTM).save(tmp_path / "map.gpkg")
    shapes, fields, _ = features_of(tmp_path / "map.gpkg")
    assert np.array_equal(painted(shapes, fields, labels.shape, UTM["transform"]), labels)
    assert fields["area_m2"].sum() == pytest.approx(100 * (labels >= 0).sum())


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        (UTM["crs"], UTM["transform"]),
        (UTM["crs"], Affine(0.001, 0, 500000, 0, 0.001, 4100000)),
        ("EPSG:3857", Affine(1000, 0, 1e6, 0, -1000, 8.4e6)),
        ("EPSG:32660", Affine(1000, 0, 660000, 0, -1000, 6.66e6)),  # Across the date line.
        ("EPSG:4326", Affine(0.01, 0, 179.9, 0, -0.01, 10)),
        ("EPSG:4326", Affine(0.01, 0, 200, 0, -0.01, 10)),
        ("EPSG:3413", Affine(1000, 0, -10500, 0, -1000, 5500)),  # Round the pole.
    ],
)
def test_geojson_is_in_wgs84_and_covers_its_area(crs, transform, tmp_path):
    labels = np.repeat([0, 1], [20, 10])[None].repeat(12, axis=0).astype(np.int32)
    make_map(labels, transform=transform, crs=crs).save(tmp_path / "map.geojson")
    shapes, fields, found = features_of(tmp_path / "map.geojson")
    assert found == "EPSG:4326"
    assert shapely.is_valid(shapes).all()
    assert (np.abs(shapely.bounds(shapes)) <= [180, 90, 180, 90]).all()
    areas = [Geod(ellps="WGS84").geometry_area_perimeter(shape)[0] for shape in shapes]
    assert fields["area_m2"] == pytest.approx(areas, rel=0.005)


@pytest.mark.parametrize("name", ["map.gpkg", "map.geojson"])
@pytest.mark.parametrize("transform", [None, Affine.scale(2, -2)])
def test_a_map_without_a_crs_keeps_its_own_coordinates(name, transform, tmp_path):
    labels = random_labels(3)
    make_map(labels, transform=transform).save(tmp_path / name)
    shapes, fields, _ = features_of(tmp_path / name)
    grid = transform or Affine.identity()
    assert np.array_equal(painted(shapes, fields, labels.shape, grid), labels)
    assert all(area is None or np.isnan(area) for area in fields["area_m2"])
    if name == "map.geojson":
        json.loads((tmp_path / name).read_text(), parse_constant=pytest.fail)


def test_another_planet_gets_a_geopackage_but_no_geojson(tmp_path):
    mars = CRS.from_proj4("+proj=eqc +R=3396190")
    result = make_map(random_labels(), transform=Affine(18, 0, 0, 0, -18, 3556000), crs=mars)
    with pytest.raises(ValueError, match=r"not of the Earth.*\.gpkg"):
        result.save(tmp_path / "map.geojson")
    result.save(tmp_path / "map.gpkg")
    shapes, fields, _ = features_of(tmp_path / "map.gpkg")
    assert fields["area_m2"] == pytest.approx(shapely.area(shapes) / 2, rel=0.01)


@pytest.mark.parametrize("name", ["a!b.gpkg", "a;b.gpkg", "new!/gpkg_1 é.gpkg"])
def test_a_name_that_looks_like_an_address_is_a_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "new!").mkdir()
    make_map(random_labels(1, (4, 4))).save(name)
    assert list(tmp_path.rglob("*.gpkg")) == [tmp_path / name]
    assert len(features_of((tmp_path / name).rename(tmp_path / "plain.gpkg"))[0])
