"""Every raster format and the table store the values, the grid and the settings exactly."""

import csv
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import rasterio
from handmade import make_map, random_labels
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio import CRS, Affine
from scipy.io import loadmat

import sscag
from sscag._io.maps import open_map
from sscag._output.colors import palette

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

RASTERS = ["map.tif", "map.img", "map.png"]
EVERY_FORMAT = [*RASTERS, "map.hdr", "map.dat.hdr", "MAP.TIFF", "map.npy", "map.mat"]


def grid_of(width, height, degrees=0, shear=0):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    (a, b), (d, e) = np.array([[cos, -sin], [sin, cos]]) @ [[width, shear * height], [0, height]]
    return Affine(a, b, 736600.0891234567, d, e, 4078126.75)


NORTH_UP = grid_of(2.7, -2.7)
GRIDS = {
    "north up": NORTH_UP,
    "oblong": grid_of(30, -20),
    "south up": grid_of(2, 2),
    "half turn": grid_of(-2, 2),
    "quarter turn": Affine(0, 3, 736600, 3, 0, 4078126),
    "rotated": grid_of(2.7, -2.7, -66),
}
SHEARED = Affine(17.32, 5, 100, 10, -8.66, 200)
GEOSTATIONARY = CRS.from_proj4("+proj=geos +lon_0=-75 +h=35786023 +ellps=GRS80 +sweep=x").to_wkt()


@pytest.mark.parametrize("name", RASTERS)
@pytest.mark.parametrize("n_clusters", [1, 5, 255, 256, 3000])
def test_rasters_store_id_plus_one_with_colours_and_nodata(name, n_clusters, tmp_path):
    labels = random_labels(n_clusters, (50, 70))
    make_map(labels).save(tmp_path / name)
    with rasterio.open(tmp_path / name) as file:
        assert np.array_equal(file.read(1), labels + 1)
        assert file.nodata == 0
        if name != "map.png" or n_clusters < 256:
            table = file.colormap(1)
            colors = [table[value][:3] for value in range(1, n_clusters + 1)]
            assert np.array_equal(colors, palette(n_clusters))


def test_a_geotiff_is_tiled_and_compressed(tmp_path):
    make_map(random_labels(shape=(300, 300))).save(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.block_shapes == [(256, 256)]
        assert file.compression.name == "deflate"
        assert "cluster id + 1" in file.descriptions[0]
    assert [path.name for path in tmp_path.iterdir()] == ["map.tif"]


@pytest.mark.parametrize(("shape", "factors"), [((40, 1024), []), ((1600, 40), [2, 4, 8])])
def test_a_large_geotiff_has_overviews_that_invent_no_class(shape, factors, tmp_path):
    labels = np.where(random_labels(2, shape) > 0, 8, 0)
    labels[0, :9] = range(9)
    make_map(labels).save(tmp_path / "map.tif", confidence=tmp_path / "confidence.tif")
    for name in ("confidence.tif", "map.tif"):
        with rasterio.open(tmp_path / name) as file:
            assert file.overviews(1) == factors
            reduced = file.read(1, out_shape=(shape[0] // 4, shape[1] // 4))
    assert set(np.unique(reduced[1:])) == {1, 9}


def test_a_table_that_ends_in_tsv_has_tabs(tmp_path):
    make_map(random_labels()).save(tmp_path / "map.npy", spectra=tmp_path / "table.tsv")
    assert (tmp_path / "table.tsv").read_text().startswith('"cluster"\t"map_value"')


def test_an_envi_map_is_a_classification_named_by_cluster_id(tmp_path):
    make_map(random_labels(2)).save(tmp_path / "map.hdr")
    with rasterio.open(tmp_path / "map.img") as file:
        header = file.tags(ns="ENVI")
    assert header["file_type"] == "ENVI Classification"
    assert header["classes"] == "3"
    assert header["class_names"] == "{Unclassified, Cluster 0, Cluster 1}"


def test_array_files_store_the_ids_and_the_georeferencing(tmp_path):
    labels = random_labels()
    result = make_map(labels, transform=SHEARED, crs="EPSG:32612")
    result.save(tmp_path / "map.npy")
    result.save(tmp_path / "map.mat")
    record, variables = (
        json.loads((tmp_path / "map.npy.json").read_text()),
        loadmat(tmp_path / "map.mat"),
    )
    for stored in (np.load(tmp_path / "map.npy"), variables["labels"]):
        assert stored.dtype == np.int32
        assert np.array_equal(stored, labels)
    assert record["transform"] == variables["transform"].ravel().tolist() == list(SHEARED[:6])
    assert CRS.from_wkt(record["crs"]) == CRS.from_wkt(variables["crs"][0]) == CRS.from_epsg(32612)
    assert record["sscag"] == json.loads(variables["sscag"][0])
    assert (record["sscag"]["seed"], record["sscag"]["version"]) == (7, sscag.__version__)


@pytest.mark.parametrize("name", RASTERS)
def test_settings_seed_and_version_are_stored_with_the_map(name, tmp_path):
    make_map(random_labels(), dropped_bands={0: "", 1: "", 3: ""}).save(tmp_path / name)
    with rasterio.open(tmp_path / name) as file:
        tags = file.tags(ns="ENVI" if name == "map.img" else None)
    stored = [tags[f"sscag_{key}"] for key in ("method", "seed", "windows", "dropped_bands")]
    assert stored == ["auto", "7", "[3, 7]", "0-1,3"]
    assert tags["sscag_version"] == sscag.__version__


@pytest.mark.parametrize("name", EVERY_FORMAT)
@pytest.mark.parametrize("n_clusters", [5, 300])
def test_every_format_scores_like_the_labels(name, n_clusters, tmp_path):
    labels = random_labels(n_clusters)
    truth = np.random.default_rng(0).integers(0, 4, labels.shape)
    make_map(labels).save(tmp_path / name)
    assert np.array_equal(open_map(tmp_path / name).ids[:], labels)
    from_file, direct = sscag.score(truth, tmp_path / name), sscag.score(truth, labels)
    assert (from_file.oa, from_file.matching) == (direct.oa, direct.matching)
    as_truth = sscag.score(tmp_path / name, labels)
    assert (as_truth.oa, as_truth.n_labelled) == (1, (labels >= 0).sum())


@pytest.mark.parametrize("name", ["sure.tif", "sure.img", "sure.npy", "sure.mat"])
def test_the_confidence_is_stored_exactly(name, tmp_path):
    result, path = make_map(random_labels()), tmp_path / name
    result.save(tmp_path / "map.tif", confidence=path)
    if path.suffix in (".npy", ".mat"):
        stored = np.load(path) if path.suffix == ".npy" else loadmat(path)["confidence"]
    else:
        with rasterio.open(path) as file:
            stored = file.read(1)
            assert np.isnan(file.nodata)
    assert np.array_equal(stored, result.confidence[:], equal_nan=True)


def saved_place(path, transform, crs):
    labels = random_labels()
    make_map(labels, transform=transform, crs=crs).save(path, overwrite=True)
    with rasterio.open(path) as file:
        assert np.array_equal(file.read(1), labels + 1)
        assert file.transform[:6] == pytest.approx(transform[:6], rel=1e-13, abs=1e-12)
        return file.driver, file.crs


@pytest.mark.parametrize(
    ("name", "driver"), list(zip(RASTERS, ["GTiff", "ENVI", "PNG"], strict=True))
)
@pytest.mark.parametrize("grid", GRIDS)
def test_all_six_transform_terms_survive(name, driver, grid, tmp_path):
    assert saved_place(tmp_path / name, GRIDS[grid], "EPSG:32612") == (driver, CRS.from_epsg(32612))


@pytest.mark.parametrize("name", RASTERS)
@pytest.mark.parametrize(
    "crs",
    [
        "EPSG:4326",
        "EPSG:4269",
        "EPSG:3035",
        "EPSG:2263",
        "EPSG:32733",
        pytest.param(GEOSTATIONARY, id="geos"),
    ],
)
def test_the_crs_survives(name, crs, tmp_path):
    found, wanted = saved_place(tmp_path / name, NORTH_UP, crs)[1], CRS.from_user_input(crs)
    assert (found.to_dict(), found.to_epsg()) == (wanted.to_dict(), wanted.to_epsg())


def test_a_sheared_grid_survives_in_envi_and_the_header_still_finds_the_pixels(tmp_path):
    with pytest.warns(UserWarning, match="cannot hold this scene's grid"):
        assert saved_place(tmp_path / "map.img", SHEARED, "EPSG:32612")[1] == CRS.from_epsg(32612)
    with rasterio.open(tmp_path / "map.img", driver="ENVI") as file:
        assert np.array_equal(file.read(1), random_labels() + 1)
        assert "map_info" not in file.tags(ns="ENVI")
    assert np.array_equal(open_map(tmp_path / "map.hdr").ids[:], random_labels())


@settings(max_examples=25)
@given(
    st.floats(-180, 180),
    st.floats(1e-5, 1e3),
    st.sampled_from([1, -1, 2]),
    st.sampled_from([0, 0.2]),
)
def test_any_grid_survives_in_envi(tmp_path_factory, angle, size, stretch, shear):
    grid = grid_of(size, -size * stretch, angle, shear)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "An ENVI header cannot hold")
        driver, _ = saved_place(tmp_path_factory.mktemp("grid") / "map.img", grid, "EPSG:32612")
    assert driver == "ENVI" or stretch == 2 or shear


@settings(max_examples=40)
@given(
    st.lists(
        st.sampled_from(["a}, b", "{", "\n", "\nlines = 9", "=", ";", "é", "\udcff", "x"]),
        min_size=1,
    )
)
def test_the_inputs_name_stays_text_in_an_envi_header(tmp_path_factory, parts):
    labels, folder = random_labels(), tmp_path_factory.mktemp("name")
    result = make_map(labels)
    result.scene.path = Path("".join(parts))
    result.save(folder / "map.img")
    with rasterio.open(folder / "map.img") as file:
        assert np.array_equal(file.read(1), labels + 1)
        assert list(file.tags(ns="ENVI")).count("sscag_input") == 1
    last = (folder / "map.hdr").read_text("ascii").splitlines()[-1]
    assert last.startswith("sscag_input = ")
    assert not set("{}=;") & set(last.partition(" = ")[2])


def table_of(result, folder):
    result.save(folder / "map.npy", spectra=folder / "table.csv")
    with (folder / "table.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_table_gives_size_area_and_spectrum_and_keeps_names_as_text(tmp_path):
    names = ["=1+1", "a}, b", 'x"\r\n@y', ""]
    result = make_map(
        random_labels(),
        transform=GRIDS["rotated"],
        crs="EPSG:32612",
        band_names=names,
        wavelengths=[450, 550.5, 650, 850],
    )
    result.spectra[:, 3] = np.nan
    rows = table_of(result, tmp_path)
    titles = ["band 0 (450 nm) =1+1", "band 1 (550.5 nm) a}, b", 'band 2 (650 nm) x" @y']
    assert list(rows[0])[6:] == [*titles, "band 3 (850 nm)", "name"]
    for i, row in enumerate(rows):
        numbers = [int(row[key]) for key in ("cluster", "map_value", "pixels")]
        assert numbers == [i, i + 1, result.sizes[i]]
        assert float(row["area_m2"]) == pytest.approx(result.sizes[i] * 2.7**2)
        assert [float(row[title]) for title in titles] == pytest.approx(result.spectra[i, :3])
        assert row["band 3 (850 nm)"] == ""


@pytest.mark.parametrize(
    ("crs", "transform", "area"),
    [
        ("EPSG:4326", Affine(1, 0, -180, 0, -1, 90), 5.10066e14),  # The surface of the Earth.
        ("EPSG:2263", Affine.scale(10, -10), 180 * 360 * 3.048006**2),  # In survey feet.
        (None, NORTH_UP, np.nan),
    ],
)
def test_areas_are_square_metres_whatever_the_unit(crs, transform, area, tmp_path):
    result = make_map(np.zeros((180, 360), np.int32), transform=transform, crs=crs)
    found = float(table_of(result, tmp_path)[0]["area_m2"] or "nan")
    assert found == pytest.approx(area, rel=1e-4, nan_ok=True)


@pytest.mark.parametrize("name", [*RASTERS, "map.npy", "map.mat"])
def test_a_long_map_is_written_in_strips(name, tmp_path):
    labels = np.broadcast_to(np.arange(2100, dtype=np.int32)[:, None] % 3, (2100, 1100))
    result = make_map(labels, np.zeros((*labels.shape, 1), np.uint8))
    result.save(tmp_path / name)
    assert result.labels.largest_read < labels.size / 2
    assert np.array_equal(open_map(tmp_path / name).ids[:], labels)


@pytest.mark.parametrize(("path", "confidence"), [("map.xyz", None), ("map.tif", "sure.png")])
def test_an_unknown_format_lists_the_known_ones(path, confidence, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=r"\.tif .*\.npy or \.mat"):
        make_map(random_labels()).save(path, confidence=confidence)
