"""How a score pairs a map's classes with the truth's, and the legends of other programs' maps."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from class_maps import LEGEND, answer, centres, map_and_truth, quietly, write_tiff, write_vectors
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from pyogrio import raw

import sscag
from sscag._io import class_raster
from sscag._io.answers import read_answers
from sscag._io.maps import open_map

NAMES = np.array(["forest", "grass", "water"])
CODES = np.array(list(LEGEND), np.uint8)
MAP, TRUTH = map_and_truth((20, 30))


@pytest.mark.parametrize("name", [None, "map.tif", "map.img", "map.png", "map.npy", "map.mat"])
def test_swapped_classes_count_as_wrong(stripes, clusters, name):
    def saved(result):
        if name:
            result.save(name, overwrite=True)
        return name or result

    swapped = clusters.named(["grass", "forest", "water"])
    score = sscag.score(NAMES[stripes[1]], saved(swapped))
    assert (score.compared_by, score.oa) == ("name", pytest.approx(1 / 6))
    assert {score.names[value]: oa for value, oa in score.per_class.items()}["water"] == 1

    with pytest.warns(sscag.AssessmentWarning, match="matched"):
        assert sscag.score(CODES[stripes[1]], saved(swapped)).compared_by == "matching"

    numbered = saved(swapped.with_legend({"forest": 1, "grass": 2, "water": 3}))
    score = sscag.score(stripes[1] + 1, numbered)
    assert (score.compared_by, score.oa) == ("number", pytest.approx(1 / 6))
    assert score.names == {1: "forest", 2: "grass", 3: "water"}
    assert sscag.score(stripes[1] + 1, numbered, match=True).oa == 1


def test_clusters_are_matched_to_a_truth_in_any_form(stripes, clusters):
    pixels = np.argwhere(np.ones((50, 60)))[7::50]
    names = NAMES[stripes[1]]
    labels = names[tuple(pixels.T)].tolist()
    write_vectors("points.gpkg", centres(pixels), kind=labels, label=["x"] * 60)
    write_vectors("squares.shp", shapely.buffer(centres(pixels), 10), label=labels)
    lines = [f"{r},{c},{name}" for (r, c), name in answer(pixels, names).items()]
    Path("points.csv").write_text("\n".join(["row,column,class", *lines]))
    halves = [answer(pixels[:30], names), answer(pixels[30:], names)]
    scores = [sscag.score(one, clusters) for one in ("squares.shp", "points.csv", halves)]
    for score in (*scores, sscag.score("points.gpkg", clusters, field="kind")):
        assert (score.oa, score.n_labelled, score.compared_by) == (1, 60, "matching")
        assert [score.names[score.matching[i]] for i in range(3)] == NAMES.tolist()


def test_spellings_of_a_class_are_joined_or_told(stripes, clusters):
    named, truth = clusters.named(NAMES.tolist()), NAMES[stripes[1]].astype(object)
    truth[::2] = np.char.upper(NAMES)[stripes[1][::2]]
    score = sscag.score(truth, named)
    assert (score.oa, len(score.per_class)) == (1, 3)
    with pytest.warns(sscag.AnswerWarning, match="Only the truth has 'lake'.*map has 'water'"):
        score = sscag.score(np.array(["forest", "grass", "lake"])[stripes[1]], named)
    assert score.oa == pytest.approx(5 / 6)


def test_values_of_a_map_that_share_a_name_are_one_class():
    flags = {"flag_values": CODES, "flag_meanings": "land land water"}
    mapped = xr.DataArray(MAP, {"y": -np.arange(20.0), "x": np.arange(30.0)}, attrs=flags)
    assert sscag.score(np.where(MAP == 30, "water", "land"), mapped).oa == 1


def test_clusters_that_are_named_by_codes_are_compared_by_them(stripes, clusters):
    swapped, truth = clusters.named(["20", "10", "30"]), CODES[stripes[1]]
    score = sscag.score(truth, swapped)
    assert (score.compared_by, score.oa) == ("number", pytest.approx(1 / 6))
    assert quietly(sscag.assess, swapped, truth).oa == pytest.approx(1 / 6)


def test_a_pond_that_is_drawn_inside_a_field_counts_as_it_does_in_teaching(clusters):
    squares = shapely.buffer(centres([[20, 55]] * 2), [105, 45], cap_style="square")
    path = write_vectors("checks.gpkg", squares, label=["field", "pond"])
    assert sscag.score(path, clusters).confusion.sum(axis=1).tolist() == [40, 9]


@pytest.mark.parametrize("name", ["map.tif", "map.img", "map.png", "map.npy", "map.mat"])
def test_a_saved_map_serves_as_answers_and_as_truth_with_all_its_classes(stripes, clusters, name):
    legend = {"unknown": 0, "grass": 7, "water": 200}
    named = clusters.named(list(legend)).with_legend(legend)
    named.save(name)
    answers = read_answers(name, stripes[0])
    assert dict(zip(answers.names, answers.numbers, strict=True)) == legend
    score = sscag.score(name, named)
    assert (score.oa, score.n_labelled, len(answers.positions)) == (1, 3000, 3000)


def test_zero_is_a_class_only_beside_another_nodata(stripes, clusters):
    truth = stripes[1].astype(np.uint8)
    truth[:10] = 255
    score = quietly(sscag.score, write_tiff("truth.tif", truth, nodata=255), clusters)
    assert (score.n_labelled, score.matching) == (2400, {0: 0, 1: 1, 2: 2})
    assert sscag.score(write_tiff("zero.tif", truth[10:]), truth[10:]).n_labelled == 1200


def test_a_truth_whose_nodata_is_in_doubt_is_told(stripes, clusters):
    from_zero = clusters.named(NAMES.tolist()).with_legend({"forest": 0, "grass": 1, "water": 2})
    with pytest.warns(sscag.AnswerWarning, match="The map has a class 0"):
        assert sscag.score(stripes[1], from_zero).n_labelled == 1500
    assert "has a class 0" in " ".join(quietly(sscag.assess, from_zero, stripes[1]).warnings)
    sparse = np.where(np.arange(50)[:, None] < 5, stripes[1] + 1, 255)
    with pytest.warns(sscag.AnswerWarning, match="Most values of the truth are 255"):
        sscag.score(sparse, clusters)


def test_a_saved_map_that_another_program_edited(stripes, clusters):
    taught = clusters.teach({(25, 10): 10, (25, 40): 20, (25, 55): 30})
    taught.save("map.tif")
    values = CODES[stripes[1]]
    values[:5], values[5:10] = 40, 0
    with rasterio.open("map.tif") as saved:
        tags = saved.tags()
    with rasterio.open(write_tiff("edited.tif", values[:40], nodata=None), "r+") as edited:
        edited.update_tags(**tags)
    score = sscag.score(np.where(values, values, 10)[:40], "edited.tif")
    assert (score.per_class[40], score.n_unclassified) == (1, 300)
    with pytest.warns(sscag.AssessmentWarning, match="training pixels are not known"):
        assert sscag.sample("edited.tif", 200)[:, 0].tolist().count(7) == 0


def test_another_programs_numbers_are_compared_unless_they_look_like_clusters():
    swapped = np.choose(TRUTH // 10 - 1, np.array([20, 10, 30], np.uint8))
    with pytest.warns(sscag.AssessmentWarning, match="by number.*match=True"):
        assert sscag.score(TRUTH, write_tiff("codes.tif", swapped)).oa == np.mean(TRUTH == 30)
    path = write_tiff("counted.tif", swapped // 10)
    assert sscag.score(TRUTH, path).oa == 1
    with pytest.warns(sscag.AssessmentWarning, match="taken for clusters.*match=False"):
        assert sscag.score(TRUTH // 10, path).oa == 1
    assert sscag.score(TRUTH // 10, path, match=False).oa == np.mean(TRUTH == 30)
    with pytest.raises(ValueError, match=r"only numbers.*only names"):
        sscag.score({(0, 0): "forest"}, path, match=False)


def with_categories():
    names = "".join(f"<Category>{LEGEND.get(value, '')}</Category>" for value in range(31))
    band = f'<PAMRasterBand band="1"><CategoryNames>{names}</CategoryNames></PAMRasterBand>'
    Path("map.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    return write_tiff_keeping_sidecars()


def with_attribute_table():
    columns = "".join(
        f"<FieldDefn><Name>{title}</Name><Type>{i * 2}</Type><Usage>0</Usage></FieldDefn>"
        for i, title in enumerate(["Value", "Class_Name"])
    )
    rows = "".join(f"<Row><F>{value}</F><F>{name}</F></Row>" for value, name in LEGEND.items())
    table = f"<GDALRasterAttributeTable>{columns}{rows}</GDALRasterAttributeTable>"
    band = f'<PAMRasterBand band="1">{table}</PAMRasterBand>'
    Path("map.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    return write_tiff_keeping_sidecars()


def with_arcgis_table():
    columns = [CODES.astype(np.int32), NAMES.astype(object)]
    raw.write("table.dbf", None, columns, ["Value", "ClassName"], driver="ESRI Shapefile")
    Path("table.dbf").rename("map.tif.vat.dbf")
    return write_tiff_keeping_sidecars()


def with_cf_flags():
    attributes = {"flag_values": CODES, "flag_meanings": "forest grass water"}
    xr.Dataset({"cover": (("y", "x"), MAP, attributes)}).to_netcdf("map.nc")
    return "map.nc"


def write_tiff_keeping_sidecars():
    return Path(write_tiff("plain.tif", MAP)).rename("map.tif")


@pytest.mark.parametrize(
    "write", [with_categories, with_attribute_table, with_arcgis_table, with_cf_flags]
)
def test_other_programs_legends_name_the_classes(write):
    score = sscag.score(NAMES[TRUTH // 10 - 1], write())
    assert (score.compared_by, score.oa) == ("name", np.mean(MAP == TRUTH))


def test_a_colour_table_is_kept_and_a_damaged_legend_is_ignored():
    with rasterio.open(write_tiff("map.tif", MAP), "r+") as file:
        file.write_colormap(1, {10: (1, 2, 3, 255), 20: (4, 5, 6, 255), 30: (7, 8, 9, 255)})
    Path("map.tif.aux.xml").write_text("<PAMDataset><PAMRast")
    legend = open_map("map.tif").legend
    assert (legend.names, legend.colors[20]) == ({}, (4, 5, 6))


@pytest.mark.parametrize("legend", [{10_000_000: "land", 20_000_000: "land"}, "legend.csv"])
def test_a_legend_merges_values_and_nodata_removes_them(legend):
    path = write_tiff("map.tif", MAP.astype(np.int32) * 1_000_000, nodata=None)
    Path("legend.csv").write_text("name,value\nland,10000000\nland,20000000\n")
    report = quietly(sscag.assess, path, np.full(MAP.shape, "land"), legend=legend, nodata=3e7)
    assert (report.names, report.mapped_pixels[0]) == (["land"], np.sum(MAP != 30))


@given(st.tuples(*[st.integers(1, 40)] * 2), st.lists(st.integers(0, 45), min_size=4, max_size=4))
def test_any_window_of_a_cached_raster_is_right(block, ends):
    values = np.arange(37 * 41).reshape(37, 41)
    window = slice(*ends[:2]), slice(*ends[2:])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(class_raster, "_CHUNK_PIXELS", 60)
        cached = class_raster.CachedRaster(lambda *box: values[box], values.shape, int, block)
    assert_array_equal(cached[window], values[window])


def test_thin_strips_read_each_block_of_a_wide_file_once(monkeypatch):
    monkeypatch.setattr(class_raster, "_CHUNK_PIXELS", 256)
    monkeypatch.setattr(class_raster, "_LEAST_CACHE_BYTES", 0)
    values, reads = np.ones((64, 320), np.int16), []
    cached = class_raster.CachedRaster(
        lambda *box: reads.append(box) or values[box], values.shape, np.int16, (16, 16)
    )
    assert sum(cached[top : top + 3].sum() for top in range(0, 64, 3)) == values.size
    assert len(reads) == 4 * 20
    assert cached.resident_bytes < values.nbytes / 3


@pytest.mark.parametrize(
    ("names", "classes", "kind"),
    [
        (None, None, "clusters"),
        (["water", "Cluster 1", "soil"], [1, 2, 3], "classes"),
        (["1", "2", "3"], [1, 2, 3], "user_values"),
        (["water", "grass", "soil"], [1, 2, 30], "user_values"),
    ],
)
def test_the_kind_of_a_map_from_an_earlier_release_is_inferred(names, classes, kind):
    with rasterio.open(write_tiff("map.tif", MAP // 10), "r+") as file:
        file.update_tags(sscag_version="0.1.0")
        if names:
            legend = {"names": names, "classes": classes, "colors": ["#000000"] * 3}
            file.update_tags(**{f"sscag_{key}": json.dumps(legend[key]) for key in legend})
    assert open_map("map.tif").kind == kind


def test_polygons_are_not_taken_for_a_raster_beside_an_envi_header(clusters):
    clusters.save("map.img"), clusters.save("map.gpkg")
    with pytest.raises(ValueError, match="must be a raster"):
        sscag.sample("map.gpkg")
