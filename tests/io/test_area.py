"""The options `area` and `wavelengths` of `sscag.read`."""

import json
import pickle
from pathlib import Path

import numpy as np
import product_files as made
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from product_files import COLUMN, HAS_DATA, ROW, SHAPE, grid, raster
from rasterio.warp import transform_geom

import sscag
from sscag._cli import main
from sscag._io.formats import gdal

CUBE = np.random.default_rng(0).integers(1, 250, (*SHAPE, 4)).astype("u2")
WINDOW = np.s_[4:18, 8:33]
AREA = (500080, 4099820, 500330, 4099960)


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def box_around(inside):
    rows, columns = np.nonzero(inside)
    return np.s_[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]


@pytest.mark.parametrize(
    "terms", [(10, 0, 0, 0, -10, 240), (10, 0, 0, 0, 10, 0), (8, 6, -60, 6, -8, 100)]
)
def test_bounds_keep_the_pixels_whose_centres_they_hold(terms):
    a, b, c, d, e, f = terms
    x, y = a * (COLUMN + 0.5) + b * (ROW + 0.5) + c, d * (COLUMN + 0.5) + e * (ROW + 0.5) + f
    whole, rng = sscag.Scene(CUBE, transform=terms), np.random.default_rng(0)
    for _ in range(60):
        (left, bottom), (width, height) = rng.uniform(-60, 260, 2), rng.uniform(1, 14, 2) ** 2
        area = left, bottom, left + width, bottom + height
        inside = (x > left) & (x < area[2]) & (y > bottom) & (y < area[3])
        if not inside.any():
            with pytest.raises(ValueError, match="No pixel of the scene"):
                sscag.read(whole, area=area)
            continue
        scene, box = sscag.read(whole, area=area), box_around(inside)
        assert_array_equal(scene.data, CUBE[box])
        assert_array_equal(scene.mask, inside[box])
        first_centre = np.reshape(scene.transform[:6], (2, 3)) @ (0.5, 0.5, 1)
        assert_allclose(first_centre, (x[box][0, 0], y[box][0, 0]))
    assert (whole.shape[:2], whole.notes) == (SHAPE, [])


def test_a_circle_in_another_crs_gives_a_map_of_its_size():
    circle = shapely.Point(500200, 4099880).buffer(72)
    Path("farm.geojson").write_text(json.dumps(transform_geom(made.UTM, "EPSG:4326", circle)))
    inside = np.hypot(COLUMN + 0.5 - 20, ROW + 0.5 - 12) < 7.2
    raster("a.tif", CUBE)
    assert main(["cluster", "a.tif", "-c", "2", "--area", "farm.geojson", "-o", "map.tif"]) == 0
    with rasterio.open("map.tif") as file:
        assert_array_equal(file.read(1) > 0, inside[5:19, 13:27])
        assert file.transform == grid(10, 130, 50)
    assert (
        Path("farm.geojson").absolute() in sscag.read("a.tif", area="farm.geojson").metadata.files
    )


@pytest.mark.parametrize("running", [{}, {"tile_size": 24}])
def test_only_the_blocks_of_the_area_are_decoded(monkeypatch, running):
    cube = np.random.default_rng(0).integers(1, 9000, (256, 256, 5)).astype("u2")
    tiles = {"tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "deflate"}
    raster("a.tif", cube, **tiles), raster("mask.tif", cube[:, :, 0] > 500, **tiles)
    is_read, read = np.zeros((256, 256), bool), gdal._read

    def recording(dataset, masks, dtype, box):
        is_read[box[1:]] = True
        return read(dataset, masks, dtype, box)

    monkeypatch.setattr(gdal, "_read", recording)
    area = (500700, 4098800, 501200, 4099300)
    result = sscag.fit("a.tif", n_clusters=2, area=area, mask="mask.tif", **running)
    assert_array_equal(result.labels >= 0, cube[70:120, 70:120, 0] > 500)
    assert is_read.sum() == is_read[64:128, 64:128].sum() > 0


def test_a_cropped_product_keeps_its_layers_and_serves_a_model():
    made.sentinel2("s2")
    whole = sscag.read("s2", mask_variable="SCL")
    for scene in (
        sscag.read("s2", mask_variable="SCL", area=AREA),
        sscag.read(sscag.read("s2", area=AREA), mask_variable="SCL"),
        sscag.read(sscag.read(whole, area=(500030, 4099790, 500350, 4099990)), area=AREA),
    ):
        scene = pickle.loads(pickle.dumps(scene))
        assert_array_equal(scene.data, whole.data[WINDOW])
        assert_array_equal(scene.mask, whole.mask[WINDOW])
        assert (scene.metadata.crop.rows, scene.metadata.crop.columns) == WINDOW
    result = sscag.fit(whole, n_clusters=3, method="kmeans")
    assert_array_equal(result.model.apply(whole, area=AREA).labels, result.labels[WINDOW])


def test_a_mask_array_may_have_the_shape_of_the_scene_or_of_the_area():
    shown = (ROW + COLUMN) % 3 > 0
    for mask in shown, shown[WINDOW]:
        assert_array_equal(sscag.read(CUBE, mask=mask, area=(8, 4, 33, 18)).mask, shown[WINDOW])


def test_masked_values_and_dask_arrays_are_cropped_too():
    import dask.array

    hidden = np.random.default_rng(0).random(CUBE.shape) < 0.05
    masked = np.ma.array(CUBE, mask=hidden)
    for cube in masked, dask.array.from_array(masked, (7, 9, 4)):
        assert_array_equal(sscag.read(cube, area=(8, 18, 33, 4)).mask, ~hidden.any(axis=2)[WINDOW])


def test_references_of_the_whole_capture_are_cropped_with_it():
    path = made.laboratory_capture("scan")
    options = {"white": "scan/WHITEREF_leaf.hdr", "dark": "scan/DARKREF_leaf.hdr"}
    result = sscag.fit(path, n_clusters=3, method="kmeans", area=(8, 4, 33, 18), **options)
    assert sscag.score(made.TRUTH[WINDOW], result.labels).oa == 1


def test_a_swath_is_cropped_by_longitude_and_latitude():
    made.pace(Path("pace.nc"))
    inside = (made.LONGITUDE > 11.0152) & (made.LONGITUDE < 11.0302) & (made.LATITUDE < 47.9951)
    for area in (11.0152, 47, 11.0302, 47.9951), shapely.box(11.0152, 47, 11.0302, 47.9951):
        scene, box = sscag.read("pace.nc", area=area), box_around(inside)
        assert_array_equal(scene.mask, (inside & HAS_DATA)[box])
        x, _ = scene.metadata.geolocation.centres(slice(None), slice(None))
        assert_allclose(x, made.LONGITUDE[box])


def test_the_lookup_table_of_a_cropped_swath_covers_the_area_alone():
    made.emit(Path("emit"))
    whole = sscag.read("emit")
    whole.metadata.geolocation = type(whole.metadata.geolocation)(
        SHAPE, None, whole.metadata.geolocation.table
    )
    table = sscag.read(whole, area=(8, 4, 33, 18)).metadata.geolocation.lookup()
    assert_array_equal(table.indices(slice(None)), np.indices((14, 25)).transpose(0, 2, 1))


def test_longitudes_may_run_to_180_or_to_360():
    whole = sscag.Scene(CUBE, transform=(1, 0, 160, 0, -1, 24), crs=4326)
    for area in (168, 6, 193, 20), (168, 6, -167, 20), (-192, 6, -167, 20):
        assert_array_equal(sscag.read(whole, area=area).data, CUBE[WINDOW])


@pytest.mark.parametrize("area", [(1, 2, 3), "farm", (1, 2, np.nan, 4), (9, 0, 3, 5), 7])
def test_an_unusable_area_names_the_option(area):
    with pytest.raises(ValueError, match=r"area= \(--area\)"):
        sscag.read(CUBE, area=area)


@pytest.mark.parametrize(
    ("text", "widths"),
    [
        ("450\n550\n650\n850\n", None),
        ("wavelength = {\n450, 550, 650,\n850}", None),
        ("band,nm\n1,450\n2,550\n3,650\n4,850\n", None),
        ("0 0.45 0.01\n1 0.55 0.01\n2 0.65 0.01\n3 0.85 0.02\n", [10, 10, 10, 20]),
        ("centre;fwhm\n450,0;7,5\n550;7,5\n650;8\n850;9\n", [7.5, 7.5, 8, 9]),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_wavelengths_from_a_text_file(text, widths, encoding):
    Path("bands.txt").write_text(text, encoding)
    scene = sscag.read(CUBE, wavelengths="bands.txt", wavelength_range=(500, 700))
    assert_allclose(scene.wavelengths, [450, 550, 650, 850])
    assert scene.good_bands.tolist() == [False, True, True, False]
    assert scene.fwhm is None if widths is None else np.allclose(scene.fwhm, widths)


@pytest.mark.parametrize("given", [[400, 900], [1, 2, 3, 4], [450, 550, -1, 850], list("abcd")])
def test_unusable_wavelengths_name_the_option(given):
    with pytest.raises(ValueError, match="wavelengths="):
        sscag.read(CUBE, wavelengths=given)


def test_the_flag_takes_a_file_or_ranges(capsys):
    Path("bands.txt").write_text("450\n550\n650\n850\n")
    raster("a.tif", CUBE)
    assert (
        main(["info", "a.tif", "--wavelengths=bands.txt", "--wavelengths=500-900", "--json"]) == 0
    )
    record = json.loads(capsys.readouterr().out)
    assert (record["wavelengths"], list(record["bad_bands"])) == ([450, 550, 650, 850], ["0"])


@pytest.mark.parametrize("is_file", [False, True])
def test_truth_and_answers_with_no_georeferencing_may_have_the_uncropped_size(is_file):
    np.save("truth.npy", made.TRUTH)
    truth = "truth.npy" if is_file else made.TRUTH
    taught = sscag.teach(raster("a.tif", made.reflectance(4)), truth, area=AREA)
    assert_array_equal(taught.labels + 1, made.TRUTH[WINDOW])
    assert sscag.score(truth, taught).oa == 1
