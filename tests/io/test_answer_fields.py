"""The class field is chosen openly, and whatever is left out is named."""

import json
import warnings
from collections import Counter

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyogrio import raw
from rasterio.transform import Affine

import sscag
from sscag._io.answers import Target, collect_answers, read_answers
from sscag._io.answers.voting import vote
from sscag._system.memory import resident_memory

CRS = "EPSG:32616"
GRID = Affine(1, 0, 500_000, 0, -1, 4_000_010)
CLASSES = ["crop", "soil", "water"] * 4
CODES = [30, 10, 20] * 4
PLOTS = [f"plot {i}" for i in range(12)]


def scene(left=0):
    grid = Affine(1, 0, GRID.c + left, 0, -1, GRID.f)
    return sscag.Scene(np.zeros((10, 12, 1)), transform=grid, crs=CRS)


def box(top, left, bottom, right):
    return shapely.box(GRID.c + left, GRID.f - bottom, GRID.c + right, GRID.f - top)


def layer(path, shapes=None, options=None, **fields):
    """A vector file, by default with a polygon on each of the first columns of the scene."""
    count = len(next(iter(fields.values())))
    shapes = [box(0, i, 2, i + 1) for i in range(count)] if shapes is None else shapes
    columns = [np.array(values) for values in fields.values()]
    columns = [one.astype(object) if one.dtype.kind == "U" else one for one in columns]
    options = {"crs": CRS, "geometry_type": "Polygon", **(options or {})}
    raw.write(path, shapely.to_wkb(shapes), columns, list(fields), **options)
    return path


def read(answers, is_valid=None, **options):
    """The answers, and the text of all warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = read_answers(answers, scene(), **options)
        if is_valid is not None:
            found = found.on_valid_pixels(is_valid)
    return found, "\n".join(str(warning.message) for warning in caught)


def legend(answers):
    return dict(zip(answers.names, answers.numbers.tolist(), strict=True))


@pytest.mark.parametrize(
    ("fields", "taken"),
    [
        ({"class": CLASSES, "name": PLOTS, "type": ["a", "b"] * 6}, "class"),
        ({"label": CLASSES, "id": CODES, "name": PLOTS}, "label"),
        ({"Klasse": CLASSES, "id": range(12)}, "Klasse"),
        ({"name": CLASSES, "notes": ["ok", "wet"] * 6, "area": np.arange(12) / 7}, "name"),
        ({"class": [""] * 12, "label": CLASSES}, "label"),
        ({"id": CODES}, "id"),
        ({"color": ["red", "green", "ripe"] * 4}, "color"),
        ({"Art": CLASSES, "fill": ["#f00", "#0f0", "#00f"] * 4}, "Art"),
        ({"name": CLASSES, "year": [2020, 2021] * 6, "elevation": range(12)}, "name"),
    ],
)
def test_a_plain_field_is_taken_without_a_warning(fields, taken, tmp_path):
    found, told = read(layer(tmp_path / "a.gpkg", **fields))
    assert (found.fields, len(found.names), told) == ((taken,), 3, "")


@pytest.mark.parametrize(
    ("fields", "taken", "named"),
    [
        ({"name": PLOTS, "class_id": CODES}, "class_id", "name"),
        ({"Name": PLOTS, "Type": CLASSES}, "Type", "Name"),
        ({"label": PLOTS, "Sorte": CLASSES}, "Sorte", "label"),
        ({"cover": [60, 70, 80, 90] * 3, "species": CLASSES}, "species", "cover"),
        ({"label": CLASSES, "category": ["a", "b"] * 6}, "label", "category"),
        ({"code": CODES, "site": ["north", "south"] * 6}, "code", "site"),
        ({"name": ["edge", "ditch", "road", "x"] + [""] * 8, "type": CLASSES}, "type", "name"),
        ({"cover": [60, 70, 80, 90] * 3, "Art": CLASSES}, "cover", "Art"),
        ({"crop": ["yes", "no", "no"] * 4, "landuse": CLASSES}, "crop", "landuse"),
        ({"type": ["train", "test"] * 6, "lc": CODES}, "type", "lc"),
        ({"name": PLOTS, "gridcode": CODES}, "gridcode", "name"),
        ({"class": range(12), "label": CLASSES}, "class", "label"),
        ({"class": ["training"] * 12, "label": CLASSES}, "class", "label"),
        ({"code": ["1.1", "1.2", "2.1"] * 4, "site": ["a", "b"] * 6}, "code", "site"),
        ({"Creator": ["ann"] * 12, "Nutzung": CLASSES}, "Nutzung", "Nutzung"),
        ({"name": PLOTS}, "name", "name"),
        ({"id": range(12)}, "id", "id"),
    ],
)
def test_a_doubtful_choice_is_told(fields, taken, named, tmp_path):
    path = layer(tmp_path / "a.gpkg", **fields)
    found, told = read(path)
    assert found.fields == (taken,)
    assert all(word in told for word in (repr(taken), repr(named), "field="))
    assert read(path, field=taken.upper())[1] == ""


def test_two_levels_of_a_legend_need_a_choice(tmp_path):
    path = layer(tmp_path / "a.gpkg", level_1=["land", "land", "water"] * 4, level_2=CLASSES)
    with pytest.raises(ValueError, match=r"'level_1' \(2 different: land, water\) and 'level_2'"):
        read(path)
    assert read(path, field="level_1")[0].names == ("land", "water")
    with pytest.raises(ValueError, match=r"no field 'level_3'.*level_1, level_2"):
        read(path, field="level_3")
    with pytest.raises(
        ValueError, match="needs whole numbers, but 'level_1' is 'land' in feature 1"
    ):
        read(path, field="level_2", value_field="level_1")
    with pytest.raises(ValueError, match="these answers have no fields"):
        read({(0, 0): 1}, field="level_1")


def test_a_field_of_values_gives_the_users_numbers(tmp_path):
    path = layer(tmp_path / "a.gpkg", label=CLASSES, id=[0, 300, 20] * 4)
    assert not read(path)[0].has_user_values
    found, told = read(path, value_field="id")
    assert legend(found) == {"crop": 0, "water": 20, "soil": 300}
    assert (found.has_user_values, told) == (True, "")


def test_numbers_that_contradict_the_names_are_not_dropped_in_silence(tmp_path):
    path = layer(tmp_path / "a.gpkg", label=CLASSES, code=[*CODES[:-1], 10])
    found, told = read(path)
    assert not found.has_user_values
    assert "numbers in the field 'code'" in told
    with pytest.raises(ValueError, match=r"\('water', 10\) and \('water', 20\)"):
        read(path, value_field="code")


def test_a_code_with_no_name_still_counts(tmp_path):
    names = np.array(["crop", "soil", None] * 3 + [None, "soil", None])
    found, told = read(layer(tmp_path / "a.gpkg", name=names, code=CODES))
    assert (legend(found), len(found.positions), told) == (
        {"soil": 10, "20": 20, "crop": 30},
        24,
        "",
    )


def file_for_each_class(folder, **fields):
    shapes = [[box(row, i, row + 1, i + 1) for i in range(3)] for row in range(2)]
    return [
        layer(folder / f"{name}.shp", its_shapes, **fields)
        for name, its_shapes in zip(["water", "forest"], shapes, strict=True)
    ]


@pytest.mark.parametrize(
    "fields",
    [
        {"id": [1, 2, 3]},
        {"id": [0, 0, 0]},
        {"id": [1, 2, 3], "year": [2020] * 3},
        {"name": PLOTS[:3]},
    ],
)
def test_one_file_for_each_class(fields, tmp_path):
    found, told = read(file_for_each_class(tmp_path, **fields))
    assert found.names == ("forest", "water")
    assert "the name 'water'" in told


@pytest.mark.parametrize(
    "fields", [{"id": [1, 1, 1]}, {"id": [1, 1, 2]}, {"Name": ["Untitled Polygon"] * 3}]
)
def test_a_doubtful_field_in_files_of_one_class_is_told(fields, tmp_path):
    paths = file_for_each_class(tmp_path, **fields)
    assert repr(*fields) in read(paths)[1]
    found, told = read(paths, field="layer")
    assert (found.names, told) == (("forest", "water"), "")


def test_a_file_of_names_beside_a_file_of_numbers_is_told(tmp_path):
    named = layer(tmp_path / "a.gpkg", label=["crop", "soil"])
    numbered = layer(tmp_path / "b.gpkg", [box(5, 0, 6, 1), box(6, 0, 7, 1)], code=[1, 2])
    assert "names in 'label' and another has numbers in 'code'" in read([named, numbered])[1]


def test_one_layer_for_each_class(tmp_path):
    path = tmp_path / "a.gpkg"
    for row, name in enumerate(CLASSES[:3]):
        layer(path, [box(row, 0, row + 1, 1)], {"layer": name}, id=[1])
    assert read(path, layer="*", field="layer")[0].names == ("crop", "soil", "water")
    found, told = read(path, layer="water, crop")
    assert found.names == ("crop", "water")
    assert "the name 'crop'" in told
    with pytest.raises(ValueError, match="no layer 'sand'"):
        read(path, layer="water,sand")


def test_the_layer_is_not_sought_in_a_second_file_that_has_only_one(tmp_path):
    layer(tmp_path / "a.gpkg", options={"layer": "checks"}, label=["c"])
    paths = [
        layer(tmp_path / "a.gpkg", options={"layer": "training"}, label=["a"]),
        layer(tmp_path / "more.gpkg", [box(5, 5, 6, 6)], label=["b"]),
    ]
    assert read(paths, layer="training")[0].names == ("a", "b")
    with pytest.raises(ValueError, match="no layer 'training'"):
        read(paths[1], layer="training")


def test_a_layer_is_chosen_by_name(tmp_path):
    path = tmp_path / "a.gpkg"
    layer(path, options={"layer": "training"}, label=["a", "b"])
    layer(path, options={"layer": "checks"}, label=["c"])
    with pytest.raises(ValueError, match=r"layers training, checks\. Choose one with layer="):
        read(path)
    found, _ = read(path, layer="checks")
    assert found.names == ("c",)
    assert found.features.describe([0]) == f"feature 1 of {path} (layer checks)"


def test_nested_and_differently_spelled_properties():
    def collection(*records):
        point = [box(0, i, 1, i + 1).centroid.__geo_interface__ for i in range(len(records))]
        features = [
            {"type": "Feature", "geometry": shape, "properties": record}
            for shape, record in zip(point, records, strict=True)
        ]
        crs = {"type": "name", "properties": {"name": CRS}}
        return json.loads(
            json.dumps({"type": "FeatureCollection", "crs": crs, "features": features})
        )

    nested = collection(
        {"name": "edge", "classification": {"name": "tumour", "color": [1, 2, 3]}},
        {"classification": {"name": "stroma"}},
    )
    for options in ({}, {"field": "classification"}):
        assert read(nested, **options)[0].names == ("stroma", "tumour")
    found, told = read(collection({"class": "a"}, {"Class": "b"}))
    assert (found.names, told) == (("a", "b"), "")


@pytest.mark.parametrize("encoding", ["UTF-8", "CP1252"])
def test_a_shapefile_that_lost_its_encoding(encoding, tmp_path):
    names = ("Blé", "Forêt", "Œillet")
    path = layer(tmp_path / "a.shp", options={"encoding": encoding}, label=names)
    path.with_suffix(".cpg").unlink()
    assert read(path)[0].names == names


def test_spellings_of_one_name():
    spellings = ["for\u00eat dense", "fore\u0302t  dense", " for\u00eat\u00a0dense\u200b", "N/A"]
    found, told = read({(0, i): name for i, name in enumerate(spellings)})
    assert (found.names, told) == (("forêt dense", "N/A"), "")
    assert "differ only in case" in read({(0, 0): "Bare soil", (0, 1): "bare_soil"})[1]


def test_every_lost_feature_and_class_is_named(tmp_path):
    shapes = {
        "field": box(0, 0, 5, 5),
        "pond": box(1, 1, 3, 3),
        "far": box(40, 0, 42, 2),
        "unplaced": None,
        "": box(6, 0, 7, 1),
        "cloudy": box(9, 0, 10, 2),
        "either": box(7, 7, 8, 8),
        "or": box(7, 7, 8, 8),
    }
    path = layer(tmp_path / "a.gpkg", list(shapes.values()), label=list(shapes))
    found, told = read(path, is_valid=lambda positions: positions < 108)
    assert Counter(found.names[i] for i in found.ids) == {"field": 21, "pond": 4}
    assert found.features.identify(found.feature_ids[found.ids == 1][0])["id"] == 2
    for words in (
        "outside the scene: feature 3 of",
        "no valid geometry in feature 4 of",
        "'label' is empty in feature 5 of",
        "Nothing is left of feature 6 of",
        "see features 1, 2, 7 and 8 of",
        "classes 'far' and 'unplaced' are lost",
        "class 'cloudy' is lost",
        "classes 'either' and 'or' are lost",
    ):
        assert words in told


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 4)), max_size=25))
def test_the_vote_follows_its_rule(answers):
    positions, groups = np.array(answers, np.int64).reshape(-1, 2).T
    classes = groups % 3
    winners, disputed = vote(positions, classes, groups)
    contested = [p for p in sorted(set(positions)) if len(set(classes[positions == p])) > 1]
    wanted = {}
    for pixel in sorted(set(positions)):
        ranks = {}
        for one in set(classes[positions == pixel]):
            voters = groups[(positions == pixel) & (classes == one)]
            smallest = min(voters, key=lambda group: np.sum(groups == group))
            pixels = positions[groups == smallest]
            ranks[one] = -len(voters), len(pixels) if set(pixels) <= set(contested) else np.inf
        if list(ranks.values()).count(min(ranks.values())) == 1:
            wanted[pixel] = min(ranks, key=ranks.get)
    assert list(zip(positions[winners], classes[winners], strict=True)) == list(wanted.items())
    assert disputed.tolist() == contested


@pytest.mark.parametrize(
    ("nodata", "fill", "names", "warning"),
    [
        (255, 255, ("0", "1"), ""),
        (np.nan, np.nan, ("0", "1"), ""),
        (None, 0, ("1",), ""),
        (0, 0, ("1",), ""),
        (255, 0, ("1",), "0 fills nearly all"),
        (None, np.nan, ("1",), "The value 0 in the"),
        (None, 255, ("1", "255"), "Most values of the"),
    ],
)
def test_what_0_means_in_a_raster(nodata, fill, names, warning):
    values = np.full((10, 12), fill, np.float32)
    values[0, :4] = 0, 0, 1, 1
    found, told = read(sscag.Scene(values, nodata=nodata))
    assert (found.names, told[:18]) == (names, warning)


def test_zeros_among_masked_pixels_are_not_dropped_in_silence():
    values = np.ma.masked_all((10, 12), int)
    values[0, :3] = 0, 1, 2
    found, told = read(values)
    assert found.names == ("1", "2")
    assert "The value 0 in the array" in told


def test_answers_on_neighbouring_scenes(tmp_path):
    targets = [Target(scene()), Target(scene(left=12))]
    path = layer(tmp_path / "a.gpkg", [box(0, 11, 1, 13), box(1, 20, 2, 21)], label=["a", "b"])
    values = np.zeros((10, 24), np.uint8)
    values[0, 11:13], values[1, 20] = 1, 2
    raster = sscag.Scene(values, transform=GRID, crs=CRS)
    for answers in (path, [None, path], raster):
        found = collect_answers(answers, targets)
        if isinstance(
            answers, list
        ):  # The first polygon lies on the second scene, and stays there.
            assert found.positions.tolist() == [120, 140]
        else:
            assert (found.positions.tolist(), found.ids.tolist()) == ([11, 120, 140], [0, 0, 1])
    assert collect_answers([path, None], targets).positions.tolist() == [11, 140]
    with pytest.raises(ValueError, match="do not say which scene"):
        collect_answers({(0, 0): "a"}, targets)


def test_a_list_pairs_answers_with_the_dates_of_one_area(tmp_path):
    targets = [Target(scene()), Target(scene())]
    april = layer(tmp_path / "april.gpkg", label=["soil", "water"])
    june = layer(tmp_path / "june.gpkg", label=["crop", "water"])
    found = collect_answers([april, june], targets)
    names = dict(zip(found.positions.tolist(), (found.names[i] for i in found.ids), strict=True))
    assert (names[0], names[120], len(names)) == ("soil", "crop", 8)
    wood = layer(tmp_path / "wood.gpkg", [box(5, 5, 6, 6)], label=["wood"])
    with pytest.warns(sscag.AnswerWarning, match="share no class"):
        collect_answers([april, wood], targets)
    assert len(collect_answers([[april, wood]], targets).positions) == 10


@pytest.mark.parametrize("form", ["array", "table"])
def test_too_many_answers_for_the_memory_are_refused(form, tmp_path):
    large, path = sscag.Scene(np.zeros((600, 600), np.uint8)), tmp_path / "a.csv"
    path.write_text("row,column,class\n" + "1,2,a\n" * 20_000)
    answers = np.ones((600, 600), np.uint8) if form == "array" else path
    with pytest.raises(ValueError, match="Raise max_memory"):
        read_answers(answers, large, max_memory=resident_memory() + (8 << 20))


def test_the_training_data_of_north_carolina(data_dir):
    folder = data_dir / "training"
    image = sscag.read(folder / "north_carolina.tif")
    with pytest.warns(sscag.AnswerWarning) as caught:
        found = read_answers(folder / "landsat96_polygons.shp", image).on_valid_pixels(
            image.mask.ravel().take
        )
    assert (found.fields, len(found.names)) == (("label",), 6)
    assert "'agriculture' is lost" in str(caught[-1].message)
