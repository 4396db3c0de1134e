"""The user's legend, conventional colours, and pixels that are left with no class."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import fields

import sscag
from sscag._output.class_colors import conventional_colors
from sscag._output.colors import palette, to_lab

CUBE, TRUTH = fields(4)
NAMES = ["forest", "water", "forêt d'été", "lettuce"]


@pytest.fixture(scope="module")
def result():
    return sscag.fit(CUBE, n_clusters=4)


@pytest.fixture
def named(result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return result.named(NAMES)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_values_and_colours_reach_the_map_and_the_model(named):
    styled = named.with_legend({"water": "#0064c8", "forest": (300, (0, 100, 0)), "lettuce": 7})
    assert styled.classes.tolist() == [300, 2, 3, 7]
    assert styled.colors[:2].tolist() == [[0, 100, 0], [0, 100, 200]]
    assert_array_equal(styled.labels, named.labels)
    assert named.classes.tolist() == [1, 2, 3, 4]

    styled.model.save("model.npz")
    sscag.load_model("model.npz").apply(CUBE).save("map.tif")
    with rasterio.open("map.tif") as file:
        assert_array_equal(file.read(1), styled.classes[styled.labels])
        assert file.colormap(1)[2][:3] == (0, 100, 200)


def test_a_legend_file_may_list_more_classes_in_other_spellings(named):
    lines = ["name;map_value;color", "Forest;10;#006400", "water;80;", "snow;70;#ffffff"]
    lines += ["fore\u0302t  d'e\u0301te\u0301;11;", "lettuce;40;#123456"]
    Path("legend.csv").write_text("\n".join(lines), "utf-16")
    styled = named.with_legend("legend.csv")
    assert (styled.names, styled.classes.tolist()) == (NAMES, [10, 80, 11, 40])
    with pytest.raises(OSError, match="input"):
        styled.save("map.npy", spectra="legend.csv", overwrite=True)


def test_a_legend_names_classes_that_were_taught_by_number(result):
    taught = result.teach(10 * TRUTH * (np.indices(TRUTH.shape).sum(axis=0) % 5 == 0))
    legend = {"oak": 20, "pine": (10, "#004000"), "ash": 30, "elm": 40}
    assert taught.with_legend(legend).names == ["pine", "oak", "ash", "elm"]


def test_an_unlisted_class_gives_way_to_a_chosen_value_or_colour(named):
    styled = named.with_legend({"lettuce": (1, named.colors[1])})
    assert styled.classes.tolist() == [4, 2, 3, 1]
    assert len(np.unique(styled.colors, axis=0)) == 4
    with pytest.warns(sscag.AnswerWarning, match="'lettuce' now has"):
        styled.with_legend({"water": 1})


def test_a_chosen_legend_survives_renaming_and_merging(named):
    styled = named.with_legend({"lettuce": (40, "#ff00ff"), "water": 80})
    merged = styled.named({2: "forest", 3: "grass"})
    assert merged.classes.tolist() == [1, 80, 40]
    assert merged.colors[2].tolist() == [255, 0, 255]


def test_a_misspelt_name_is_reported(named):
    with pytest.warns(sscag.AnswerWarning, match="'forrest'.*'forest'"):
        named.with_legend({"forrest": "#006400", "water": "#0064c8"})


@pytest.mark.parametrize(
    ("legend", "words"),
    [
        ({"snow": "#ffffff"}, "first name the clusters"),
        ({"water": 5, "forest": 5}, "both"),
        ({"water": "bluish"}, "colour of 'water'"),
        ({"water": (0.1, 0.4, 0.8)}, "0 to 255"),
        ({"water": (0, 100, 256)}, "0 to 255"),
        ({"water": -1}, "at least 0"),
        ({"water": (1.5, "#0064c8")}, "whole number"),
        ({1: "#0064c8"}, "class name"),
        (["#0064c8"], "mapping"),
    ],
)
def test_a_bad_legend_is_refused(named, legend, words):
    with pytest.raises(ValueError, match=words):
        named.with_legend(legend)


def test_water_is_blue_and_forest_is_green_until_the_user_chooses(result):
    answers = {tuple(np.argwhere(k + 1 == TRUTH)[9].tolist()): NAMES[k] for k in range(4)}
    for mapped in result.named(NAMES), result.teach(answers):
        strongest = dict(zip(mapped.names, mapped.colors.argmax(axis=1).tolist(), strict=True))
        assert [strongest[name] for name in NAMES[:3]] == [1, 2, 1]


def test_the_last_common_word_decides_and_a_negation_does_not_count():
    grey = np.full((1, 3), 200, np.uint8)
    road, forest_road, other = (
        conventional_colors([name], grey) for name in ("Roads", "forest road", "non-forest")
    )
    assert_array_equal(forest_road, road)
    assert_array_equal(other, grey)


@given(
    st.lists(st.sampled_from(["water", "forest", "grass", "urban", "x"]), min_size=2, max_size=12)
)
def test_classes_can_always_be_told_apart(kinds):
    names = [f"{kind} {i}" for i, kind in enumerate(kinds)]
    lab = to_lab(conventional_colors(names, palette(len(names))))
    assert np.linalg.norm(lab[:, None] - lab, axis=2)[np.triu_indices(len(lab), 1)].min() > 12


def test_a_cluster_named_none_has_no_class_here_or_elsewhere(result, named):
    partial = result.named({0: None, 2: "soil"})
    assert partial.names == ["Cluster 0", "soil", "Cluster 2"]
    assert_array_equal(partial.labels, result.labels - 1)
    assert_array_equal(partial.sizes, result.sizes[1:])
    assert_allclose(partial.confidence, result.confidence, atol=1e-6)
    assert list(partial.report.dropped_pixels.values()) == [result.sizes[0]]

    partial.model.save("model.npz")
    again = sscag.load_model("model.npz").apply(CUBE)
    assert_array_equal(again.labels, partial.labels)
    assert again.report == partial.report
    assert_array_equal(partial.named({0: "soil"}).labels, np.array([-1, 0, 0, 1])[result.labels])
    assert_array_equal(partial.with_clusters(4).labels, result.labels)
    assert partial.with_clusters(4).report == result.report
    with pytest.raises(ValueError, match="at least one"):
        result.named([None] * 4)


def test_pixels_under_the_least_confidence_have_no_class():
    noisy = CUBE + np.random.default_rng(0).normal(0, CUBE.std(), CUBE.shape)
    result = sscag.fit(noisy, n_clusters=6)
    least = float(np.quantile(result.confidence, 0.3))
    strict = pickle.loads(pickle.dumps(result.with_min_confidence(least)))
    assert_array_equal(strict.labels, np.where(result.confidence < least, -1, result.labels))
    assert strict.report.dropped_pixels == {
        f"confidence under {least:g}": np.sum(strict.labels < 0)
    }
    assert strict.sizes[0] == np.sum(strict.labels == 0)
    assert_allclose(strict.spectra[0], noisy[strict.labels == 0].mean(axis=0), rtol=1e-5)
    with pytest.raises(ValueError, match="from 0 to 1"):
        result.with_min_confidence(20)


def test_teaching_again_keeps_the_chosen_legend(named):
    answers = {tuple(np.argwhere(k + 1 == TRUTH)[9].tolist()): NAMES[k] for k in range(3)}
    taught = named.with_legend({"water": (80, "#00ffff"), "lettuce": 7}).teach(answers)
    water = taught.names.index("water")
    assert (taught.classes[water], taught.colors[water].tolist()) == (80, [0, 255, 255])
