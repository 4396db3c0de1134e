"""Comparing two maps."""

import csv

import numpy as np
import pytest
import rasterio
from class_maps import GRID, LEGEND, UTM, answer, map_and_truth, quietly, write_tiff
from numpy.testing import assert_array_equal
from rasterio.warp import reproject, transform

import sscag
from sscag._assessment import change_map

AFTER, BEFORE = map_and_truth((60, 80))
NAMES = np.array(list(LEGEND.values()))


def from_to(before, after):
    return np.array([[np.sum((before == i) & (after == j)) for j in LEGEND] for i in LEGEND])


def test_classes_are_paired_by_name_whatever_their_numbers(clusters):
    before = clusters.named(["forest", "grass", "water"])
    change = sscag.change(before, clusters.named(["Urban", "Water", "FOREST"]).named({0: "grass"}))
    assert change.class_names == ["forest", "grass", "water"]
    assert change.matrix.tolist() == [[0, 1500, 0], [0, 0, 1000], [500, 0, 0]]
    assert change.names == ["forest → grass", "grass → water", "water → forest"]
    assert_array_equal(change.labels, clusters.labels)
    assert_array_equal(change.areas_m2, 900 * change.matrix)
    with pytest.warns(sscag.AnswerWarning, match="'grass'.*'lawn'"):
        assert sscag.change(before, before.named({1: "lawn"})).matrix.shape == (4, 4)


def test_a_finer_shifted_map_is_compared_where_both_have_a_class(monkeypatch):
    monkeypatch.setattr(change_map, "_MOST_BYTES_IN_MEMORY", 0)
    finer = AFTER[10:].repeat(3, axis=0).repeat(3, axis=1)
    grid = rasterio.Affine(10, 0, GRID.c, 0, -10, GRID.f - 300)
    change = sscag.change(write_tiff("a.tif", BEFORE), write_tiff("b.tif", finer, grid))
    assert_array_equal(change.matrix, from_to(BEFORE[10:], AFTER[10:]))
    assert (change.labels[:10] == -1).all() and change.compared_by == "number"
    assert change.changed_share == pytest.approx(np.mean(BEFORE[10:] != AFTER[10:]))


def test_a_map_in_another_crs_is_laid_by_coordinates(monkeypatch):
    monkeypatch.setattr(change_map, "_WARPED_WINDOW", (16, 32))
    (left,), (top,) = transform(UTM, "EPSG:3035", [GRID.c], [GRID.f])
    grid, warped = rasterio.Affine(7, 0, left - 400, 0, -7, top + 400), np.zeros((400, 480), "u1")
    reproject(AFTER, warped, GRID, src_crs=UTM, dst_transform=grid, dst_crs="EPSG:3035")
    after = write_tiff("b.tif", warped, grid, "EPSG:3035")
    assert_array_equal(
        sscag.change(write_tiff("a.tif", BEFORE), after).matrix, from_to(BEFORE, AFTER)
    )


@pytest.mark.parametrize("name", ["change.tif", "change.img"])
def test_a_sample_of_the_saved_map_finds_the_real_change(name):
    """Nothing really changes here, so all the mapped change is error."""
    change = sscag.change(write_tiff("a.tif", BEFORE), write_tiff("b.tif", AFTER), legend=LEGEND)
    change.save(name, table="change.csv")
    with open("change.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [int(row["pixels"]) for row in rows] == from_to(BEFORE, AFTER).ravel().tolist()

    truth = np.array([f"{name}->{name}" for name in NAMES])[BEFORE // 10 - 1]
    points = sscag.sample(name, 300)
    assert_array_equal(points, sscag.sample(change, 300))
    report = quietly(sscag.assess, name, answer(points, truth))
    assert (report.names, report.design) == (change.names, "sample")
    assert report.mapped_areas_m2[1] > 0 == report.areas_m2[1]
    assert report.areas_m2[0] == pytest.approx(900 * np.sum(BEFORE == 10))


def test_a_point_may_be_given_a_change_that_the_map_shows_nowhere():
    assert change_map.possible_pairs(["a → a", "b → a"]) == ["a → a", "a → b", "b → a", "b → b"]


def test_maps_that_cannot_be_compared_are_refused(clusters):
    named, path = clusters.named(list(NAMES)), write_tiff("a.tif", BEFORE)
    far = write_tiff("far.tif", AFTER, rasterio.Affine(30, 0, 0, 0, -30, 0))
    for before, after, message in [
        (clusters, named, "unnamed clusters"),
        (named, clusters.named(["a", "b", "c"]), "no class in common"),
        (named, path, "legend="),
        (path, far, "does not overlap"),
        (BEFORE, AFTER.T, "transposed"),
        (np.array([[1, -1]]), np.array([[-1, 1]]), "No pixel has a class in both"),
    ]:
        with pytest.raises(ValueError, match=message):
            sscag.change(before, after)
    with pytest.raises((ValueError, OSError), match="input"):
        sscag.change(path, path).save(path, overwrite=True)
