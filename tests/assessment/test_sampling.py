"""Drawing samples, and their files."""

import csv
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from class_maps import LEGEND, answer, map_and_truth, quietly, write_tiff
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.stats import chisquare

import sscag
from sscag._assessment.stratified_sample import allocate, find_seed, pixel_keys
from sscag._base import rasters
from sscag._io.training_pixels import decode_training, encode_training

MAP, TRUTH = map_and_truth(shares=(0.8, 0.19, 0.01))


def as_set(points):
    return set(map(tuple, np.asarray(points).tolist()))


def test_points_are_distinct_shuffled_and_give_rare_classes_their_floor():
    points = sscag.sample(MAP, 500)
    classes = MAP[tuple(points.T)]
    assert points.shape == (500, 2) and len(as_set(points)) == 500
    assert np.sum(classes == 30) == 50
    assert np.sum(classes == 10) / np.sum(classes == 20) == pytest.approx(0.8 / 0.19, rel=0.06)
    assert set(classes[:60]) == set(LEGEND)
    assert abs(np.corrcoef(np.arange(500), points[:, 0])[0, 1]) < 0.15
    assert np.sum(MAP[tuple(sscag.sample(MAP, 500, min_per_class=90).T)] == 30) == 90


@given(st.lists(st.integers(0, 10**9), min_size=1, max_size=12), st.integers(2, 60), st.data())
def test_an_allocation_adds_up_and_keeps_its_bounds(sizes, floor, data):
    sizes = np.array(sizes) // 10 ** np.arange(len(sizes))
    least = np.minimum(sizes, floor)
    n = data.draw(st.integers(int(least.sum()), int(min(sizes.sum(), 10**5))))
    counts = allocate(sizes, n, floor)
    assert counts.sum() == n
    assert ((least <= counts) & (counts <= sizes)).all()


def test_every_pixel_of_a_class_is_as_likely_as_any_other():
    hits = np.zeros((8, 16))
    for seed in range(400):
        hits[tuple(sscag.sample(np.ones((8, 16), int), 20, random_state=seed).T)] += 1
    assert chisquare(hits.ravel()).pvalue > 0.01


def test_a_seed_repeats_its_sample_in_any_strips_and_a_larger_one_contains_it(monkeypatch):
    points = sscag.sample(MAP, 300, random_state=7)
    assert as_set(points) < as_set(sscag.sample(MAP, 600, random_state=7))
    assert len(as_set(points) & as_set(sscag.sample(MAP, 300, random_state=8))) < 40
    monkeypatch.setattr(rasters, "STRIP_VALUES", 1000)
    assert_array_equal(sscag.sample(MAP, 300, random_state=7), points)


def test_the_keys_never_change():
    """Samples that users have labelled are recognised by them."""

    def split_mix(position, seed):
        state = (position + (seed + 1 << 44)) * 0x9E3779B97F4A7C15 % 2**64
        state = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        state = (state ^ state >> 27) * 0x94D049BB133111EB % 2**64
        return (state ^ state >> 31) >> 16

    positions = [0, 1, 12_345, 2**40]
    assert pixel_keys(np.array(positions), 9).tolist() == [split_mix(p, 9) for p in positions]


@pytest.mark.parametrize("seed", [0, 42, 54_321, 20_240_101])
def test_a_sample_is_recognised_and_other_random_points_are_not(seed):
    positions = sscag.sample(MAP, 200, random_state=seed) @ [150, 1]
    assert find_seed(positions) == find_seed(positions[:20]) == seed % 2**16
    assert find_seed(np.random.default_rng(seed).choice(MAP.size, 200, replace=False)) is None


@pytest.mark.parametrize("target", [0.01, 0.02])
def test_without_n_the_sample_reaches_the_target_standard_error(target):
    mapped, truth = map_and_truth((200, 200), (0.4, 0.3, 0.3), error_rate=0.3)
    points = sscag.sample(mapped, target_se=target)
    assert len(points) == pytest.approx(0.8 * 0.2 / target**2, rel=0.02)
    assert sscag.assess(mapped, answer(points, truth)).oa_se == pytest.approx(target, rel=0.1)


@pytest.mark.parametrize("name", ["map.tif", "map.img", "map.png", "map.npy", "map.mat"])
def test_training_pixels_are_avoided_and_reported_from_a_result_or_its_file(stripes, name):
    scene, truth = stripes
    is_taught = np.random.default_rng(0).random(truth.shape) < 0.04
    taught = sscag.teach(scene, np.where(is_taught, truth + 1, 0))
    taught.save(name)
    points = sscag.sample(name, 1000)
    assert_array_equal(points, sscag.sample(taught, 1000))
    assert not is_taught[tuple(points.T)].any()
    assert sscag.assess(name, answer(points, truth + 1)).intervals_hold
    report = quietly(sscag.assess, name, answer(np.argwhere(is_taught), truth + 1))
    assert report.n_training == is_taught.sum()
    assert any("used for training" in text for text in report.warnings)


def test_training_pixels_of_another_programs_map_can_be_given():
    training = np.zeros(MAP.shape, int)
    training[:5] = 1
    assert sscag.sample(MAP, 500)[:, 0].min() < 5
    assert sscag.sample(MAP, 500, training=training)[:, 0].min() == 5


def test_recorded_training_pixels_are_ignored_if_damaged_or_of_another_shape():
    pixels = np.array([[0, 0], [3, 4], [69_999, 79_999]])
    text = encode_training(pixels[::-1], (70_000, 80_000))
    assert_array_equal(decode_training(text, (70_000, 80_000)), pixels)
    assert decode_training(text, (70_000, 79_000)) is None
    assert decode_training(text.replace(":e", ":x"), (70_000, 80_000)) is None


def test_the_file_has_a_drop_down_but_not_the_maps_class():
    path = write_tiff("map.tif", MAP)
    for name in ("points.csv", "points.gpkg"):
        points = sscag.sample(path, 200, legend=LEGEND, output=name)
    with open("points.csv") as file:
        text, rows = file.read(), file.seek(0) or list(csv.DictReader(file))
    assert [[int(row["row"]), int(row["column"])] for row in rows] == points.tolist()
    assert {row["class"] for row in rows} == {""}
    assert not any(name in text for name in LEGEND.values())
    with closing(sqlite3.connect("points.gpkg")) as database:
        (style,) = database.execute("select styleQML from layer_styles").fetchone()
    assert "ValueMap" in style and all(name in style for name in LEGEND.values())


@pytest.mark.parametrize("name", ["points.csv", "points.gpkg", "points.geojson"])
def test_a_filled_file_assesses_as_its_points_do(name):
    path, better = write_tiff("map.tif", MAP), write_tiff("better.tif", TRUTH)
    points = sscag.sample(path, 300, legend=LEGEND, output=name, reference=better)
    report = sscag.assess(path, name, legend=LEGEND)
    assert (report.design, report.compared_by) == ("sample", "name")
    assert_array_equal(report.matrix, sscag.assess(path, answer(points, TRUTH)).matrix)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (MAP, {"n": 5}, "at least 6"),
        (MAP, {"n": 100, "min_per_class": 50}, "at least 150"),
        (MAP, {"n": 10**5}, "only 18,000 pixels"),
        (MAP, {"n": 2.5}, "whole number"),
        (MAP, {"n": 200, "target_se": 0.01}, "either n"),
        (MAP, {"target_se": 0}, "between 0 and 1"),
        (MAP, {"random_state": -1}, "at least 0"),
        (MAP, {"output": "points.doc"}, "End its name"),
        (MAP, {"legend": {10: 5}}, "pair each value with a name"),
        (MAP, {"max_memory": "1M"}, "Raise max_memory"),
        (MAP.ravel(), {}, "rows and columns"),
        (None, {}, "a result, a path or an array"),
        (MAP / 7, {}, "whole numbers"),
        (np.full((4, 4), -1), {}, "No pixel"),
        (np.arange(2500).reshape(50, 50), {}, "Is it an image"),
        (sscag.Scene(np.ones((4, 4, 3))), {}, "3 bands"),
    ],
)
def test_bad_input_names_the_cause(source, options, message):
    with pytest.raises(ValueError, match=message):
        sscag.sample(source, **options)
