import csv
import json
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import rasterio.shutil
import spectral
from handmade import make_map, random_labels
from scipy.io import loadmat

from sscag._base.legend import Legend

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

ORDINARY = ["water", "Forêt (mixte) 50%", "水田 & 畑's"]
AWKWARD = ["=1+1", 'a}, b\nlines = 9 {"', "; <b>&amp;\x00\ud800"]
COLORS = np.array([[1, 2, 3], [200, 100, 0], [9, 99, 199]], np.uint8)
LABELS = random_labels(3)


def saved(path, names=ORDINARY, classes=(1, 2, 3), **others):
    result = replace(make_map(LABELS), legend=Legend(tuple(names), np.array(classes), COLORS))
    result.save(path, **others)
    return path


def as_gdal_sees(path):
    """The band of a virtual copy, since rasterio has no call for category names."""
    rasterio.shutil.copy(path, path.with_name("copy.vrt"), driver="VRT")
    band = ElementTree.parse(path.with_name("copy.vrt")).find("VRTRasterBand")
    rows = [[cell.text for cell in row] for row in band.iter("Row")]
    return [category.text for category in band.iter("Category")], rows


@pytest.mark.parametrize("name", ["map.tif", "map.img", "map.png"])
@pytest.mark.parametrize("classes", [(1, 2, 3), (40, 7, 255), (311, 2, 5000)])
def test_gdal_reads_back_the_classes_names_and_colours(name, classes, tmp_path):
    path = saved(tmp_path / name, classes=classes)
    categories, rows = as_gdal_sees(path)
    assert [categories[value] for value in classes] == ORDINARY
    assert [str(classes[1]), ORDINARY[1], "200", "100", "0"] in rows
    with rasterio.open(path) as file:
        assert np.array_equal(file.read(1), np.array([*classes, 0])[LABELS])
        if name != "map.png" or max(classes) < 256:
            table = file.colormap(1)
            assert np.array_equal([table[value][:3] for value in classes], COLORS)


@pytest.mark.parametrize("name", ["map.tif", "map.img"])
def test_class_numbers_past_16_bits_are_stored(name, tmp_path):
    classes = (70_000, 4_000_000_000, 3)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "An ENVI classification ends")
        path = saved(tmp_path / name, classes=classes)
    with rasterio.open(path) as file:
        assert np.array_equal(file.read(1), np.array([*classes, 0])[LABELS])
    assert ["70000", "water", "1", "2", "3"] in as_gdal_sees(path)[1]
    with pytest.raises(ValueError, match=r"65,535.*\.tif"):
        saved(tmp_path / "map.png", classes=classes)


def test_a_named_png_keeps_its_place(tmp_path):
    result = make_map(LABELS, transform=(2, 0, 5, 0, -2, 9), crs="EPSG:32611")
    result.named({0: "water"}).save(tmp_path / "map.png")
    with rasterio.open(tmp_path / "map.png") as file:
        assert (file.crs, file.transform[:6]) == ("EPSG:32611", (2, 0, 5, 0, -2, 9))


@pytest.mark.parametrize("names", [ORDINARY, AWKWARD])
def test_names_stay_text_in_side_data_and_polygons(names, tmp_path):
    wanted = [name.replace("\x00\ud800", "  ") for name in names]
    assert as_gdal_sees(saved(tmp_path / "map.tif", names))[0][1:] == wanted
    saved(tmp_path / "map.npy", names, (5, 9, 2))
    record = json.loads((tmp_path / "map.npy.json").read_text())
    assert (record["names"], record["classes"], record["colors"][0]) == (
        wanted,
        [5, 9, 2],
        "#010203",
    )
    assert loadmat(saved(tmp_path / "map.mat", names), squeeze_me=True)["names"].tolist() == wanted
    for name in ("map.gpkg", "map.geojson"):
        ids, found, *_ = pyogrio.raw.read(saved(tmp_path / name, names))[3]
        assert found.tolist() == [wanted[i] for i in ids]


def test_names_are_no_syntax_in_an_envi_header(tmp_path):
    with pytest.warns(UserWarning, match="cannot hold the name"):
        path = saved(tmp_path / "map.img", AWKWARD)
    wanted = ["Unclassified", "=1+1", 'a); b lines = 9 ("', "<b>&amp;"]
    categories, rows = as_gdal_sees(path)
    header = spectral.envi.read_envi_header(tmp_path / "map.hdr")
    assert categories == header["class names"] == wanted
    assert (header["lines"], rows[1][1]) == ("23", AWKWARD[1])


def test_the_table_has_the_legend_and_no_formula(tmp_path):
    names = ["=1+1", " @x", "Forêt, mixte"]
    saved(tmp_path / "map.npy", names, (5, 9, 2), spectra=tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text("utf-8").splitlines()))
    assert [row["name"] for row in rows] == ["'=1+1", "' @x", "Forêt, mixte"]
    assert [row["map_value"] for row in rows] == ["5", "9", "2"]
    assert rows[1]["color"] == "#c86400"
