"""Names, values and colours reach every format, as other programs read them."""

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
from PIL import Image
from scipy.io import loadmat

import sscag
from sscag._base.legend import Legend
from sscag._io.answers import read_answers
from sscag._io.training_pixels import decode_training
from sscag._output.points import write_points
from sscag._output.tiff_metadata import add_metadata_item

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
@pytest.mark.parametrize(
    "classes", [(1, 2, 3), (40, 7, 255), (311, 2, 5000), (1, 0, 2), (0, 255, 9)]
)
def test_gdal_reads_back_the_classes_names_and_colours(name, classes, tmp_path):
    path = saved(tmp_path / name, classes=classes)
    categories, rows = as_gdal_sees(path)
    assert [categories[value] for value in classes] == ORDINARY
    assert [str(classes[1]), ORDINARY[1], "200", "100", "0"] in rows
    with rasterio.open(path) as file:
        assert file.nodata not in classes
        assert file.nodata == 0 or 0 in classes
        assert np.array_equal(file.read(1), np.array([*classes, file.nodata])[LABELS])
        if name != "map.png" or file.dtypes == ("uint8",):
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


def test_a_named_png_keeps_its_georeferencing(tmp_path):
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
        ids, found, *_ = pyogrio.raw.read(saved(tmp_path / name, names), layer=0)[3]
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


def metadata_of(path):
    """sscag's metadata in a map file of any format, without the prefix of its keys."""
    if path.suffix == ".npy":
        return json.loads(path.with_name("map.npy.json").read_text())["sscag"]
    if path.suffix == ".mat":
        return json.loads(loadmat(path)["sscag"][0])
    if path.suffix == ".gpkg":
        tags = pyogrio.read_info(path, layer="clusters")["layer_metadata"]
    elif path.suffix == ".geojson":
        tags = json.loads(path.read_text())["sscag"]
    else:
        with rasterio.open(path) as file:
            tags = file.tags(ns="ENVI" if path.suffix == ".img" else None)
    return {key.removeprefix("sscag_"): text for key, text in tags.items()}


@pytest.mark.parametrize("suffix", [".tif", ".img", ".png", ".npy", ".mat", ".gpkg", ".geojson"])
def test_a_map_records_what_its_values_are_and_where_it_was_trained(suffix, tmp_path):
    path, clusters = tmp_path / f"map{suffix}", make_map(LABELS)
    named = clusters.named(ORDINARY)
    training = np.argwhere(LABELS == 1)
    taught = replace(named, legend=replace(named.legend, has_user_values=True), training=training)
    for result, kind in (clusters, "clusters"), (named, "classes"), (taught, "user_values"):
        result.save(path, overwrite=True)
        assert metadata_of(path)["kind"] == kind
    if suffix not in (".gpkg", ".geojson"):
        assert np.array_equal(
            decode_training(metadata_of(path)["training"], LABELS.shape), training
        )


@pytest.mark.parametrize("classes", [(1, 2, 3), (0, 300, 7)])
def test_a_geotiff_keeps_its_names_without_the_side_file(classes, tmp_path):
    path = saved(tmp_path / "map.tif", classes=classes)
    (tmp_path / "map.tif.aux.xml").unlink()
    cube = np.ones((*LABELS.shape, 2))
    answers = read_answers(path, sscag.Scene(cube))
    assert dict(zip(answers.names, answers.numbers, strict=True)) == dict(
        zip(ORDINARY, classes, strict=True)
    )
    assert not answers.has_user_values
    assert np.array_equal(sscag.read(cube, mask=path, mask_values="water").mask, LABELS == 0)


def test_a_geotiff_holds_an_attribute_table_of_its_clusters(tmp_path):
    make_map(LABELS).save(tmp_path / "map.tif")
    with Image.open(tmp_path / "map.tif") as image:
        table = ElementTree.fromstring(image.tag_v2[42112]).find("Item[@role='rat']")
    rows = [[cell.text for cell in row][:2] for row in table.iter("Row")]
    assert rows == [["1", "Cluster 0"], ["2", "Cluster 1"], ["3", "Cluster 2"]]


@pytest.mark.parametrize("bigtiff", ["yes", "no"])
@pytest.mark.parametrize("endianness", ["little", "big"])
def test_metadata_can_be_added_to_any_kind_of_tiff(bigtiff, endianness, tmp_path):
    path, options = tmp_path / "a.tif", {"bigtiff": bigtiff, "endianness": endianness}
    with rasterio.open(path, "w", "GTiff", 3, 1, 1, dtype="uint8", **options) as file:
        file.write(np.array([[1, 2, 3]], np.uint8), 1)
        file.update_tags(first="1")
    add_metadata_item(path, ElementTree.fromstring('<Item name="second">Forêt</Item>'))
    with rasterio.open(path) as file:
        assert file.tags() == {"first": "1", "second": "Forêt"}
        assert file.read(1).tolist() == [[1, 2, 3]]


def default_style(path, layer):
    about, _, _, columns = pyogrio.raw.read(path, layer="layer_styles")
    row = {title: cells[0] for title, cells in zip(about["fields"], columns, strict=True)}
    assert (row["f_table_name"], row["f_geometry_column"]) == (layer, "geom")
    assert row["useAsDefault"]
    return ElementTree.fromstring(row["styleQML"])


def test_polygons_carry_a_style_with_their_colours(tmp_path):
    style = default_style(saved(tmp_path / "map.gpkg", AWKWARD, (5, 0, 900)), "clusters")
    assert style.find("renderer-v2").get("attr") == "map_value"
    category = style.findall(".//category")[1]
    assert (category.get("value"), category.get("label")) == ("0", AWKWARD[1])
    fill = style.find(f".//symbol[@name='{category.get('symbol')}']//Option[@name='color']")
    assert fill.get("value") == "200,100,0,255"


def test_points_can_offer_the_classes_in_a_list(tmp_path):
    write_points(tmp_path / "points.gpkg", np.array([[1, 2]]), None, choices=ORDINARY)
    widget = default_style(tmp_path / "points.gpkg", "points").find(".//field[@name='class']/*")
    assert widget.get("type") == "ValueMap"
    assert [entry.get("value") for entry in widget.findall(".//*[@value]")][1:] == ORDINARY
