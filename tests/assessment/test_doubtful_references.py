"""An assessment says when its intervals do not hold, and what it left out."""

import re

import numpy as np
import pytest
import shapely
from class_maps import LEGEND, answer, centres, map_and_truth, quietly, write_tiff, write_vectors

import sscag

MAP, TRUTH = map_and_truth()
POINTS = sscag.sample(MAP, 300)
PROPER = answer(POINTS, TRUTH)
ELSEWHERE = np.column_stack(np.divmod(np.random.default_rng(0).permutation(MAP.size)[:400], 150))


def without(is_dropped):
    return {pixel: value for pixel, value in PROPER.items() if not is_dropped(pixel)}


def test_a_proper_sample_raises_no_alarm_even_with_a_few_blanks():
    report = sscag.assess(MAP, PROPER | dict.fromkeys(list(PROPER)[:9]))
    assert (report.intervals_hold, report.warnings, report.design) == (True, [], "sample")
    assert (report.n_points, report.n_blank) == (291, 9)
    assert sscag.assess(MAP, answer(ELSEWHERE, TRUTH), assume_random=True).intervals_hold


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (answer(ELSEWHERE, TRUTH), "hand-picked"),
        (np.where(np.arange(150) < 20, TRUTH, 0), "polygons or patches"),
        (PROPER | dict.fromkeys(list(PROPER)[:90]), "90 of 300 points were left blank"),
        (PROPER | dict.fromkeys([p for p in PROPER if MAP[p] == 30][:20]), "of '30' were left"),
        (without(lambda pixel: MAP[pixel] != TRUTH[pixel]), "are missing"),
        (PROPER | answer(ELSEWHERE[:30], TRUTH), "not the random sample"),
        (without(lambda pixel: MAP[pixel] == 30), "no points.*30.*leaves out"),
        (answer(quietly(sscag.sample, MAP, 45), TRUTH), r"too few points.*'30' \(15\)"),
    ],
)
def test_a_flawed_reference_is_named(reference, message):
    with pytest.warns(sscag.AssessmentWarning) as caught:
        report = sscag.assess(MAP, reference)
    assert not report.intervals_hold
    assert report.warnings == [str(warning.message) for warning in caught]
    assert any(re.search(message, text) for text in report.warnings)


def test_polygons_are_never_taken_for_a_random_sample():
    squares = shapely.buffer(centres(POINTS[:40]), 40, cap_style="square")
    path = write_vectors("plots.gpkg", squares, code=TRUTH[tuple(POINTS[:40].T)].astype(int))
    report = quietly(sscag.assess, write_tiff("map.tif", MAP), path, assume_random=True)
    assert (report.design, report.intervals_hold) == ("areas", False)


def test_a_sample_of_another_map_is_noticed_unless_that_map_is_given():
    other = np.roll(MAP, 1, axis=1)
    rare = np.where(np.arange(120)[:, None] < 3, 30, 10).repeat(150, axis=1)
    reference = answer(sscag.sample(rare, 400, min_per_class=150), TRUTH)
    with pytest.warns(sscag.AssessmentWarning, match="strata="):
        sscag.assess(other, reference)
    assert sscag.assess(other, reference, strata=rare).intervals_hold
    with pytest.raises(ValueError, match="on the map's grid"):
        sscag.assess(other, reference, strata=rare[1:])


def test_lost_points_and_classes_that_the_map_lacks_are_counted():
    mapped = MAP.copy()
    mapped[0] = 0
    path = write_tiff("map.tif", mapped)
    points = sscag.sample(path, 300)
    names = [LEGEND[value].upper() for value in TRUTH[tuple(points.T)]]
    names[:12] = ["urban"] * 12
    pixels = np.vstack([points, [[-5, 3], [7, 900], [0, 4]], points[-1:]])
    names += ["forest", "forest", "grass", "water" if names[-1] != "WATER" else "grass"]
    write_vectors("points.shp", centres(pixels), label=names)
    with pytest.warns(sscag.AnswerWarning):
        report = sscag.assess(path, "points.shp", legend=LEGEND)

    assert (report.n_outside, report.n_unclassified, report.n_conflicting) == (2, 1, 1)
    assert (report.names, report.missing_classes) == ([*LEGEND.values(), "urban"], ["urban"])
    assert (report.matrix[:, 3].sum(), report.matrix[3].sum(), report.n_points) == (12, 0, 299)
    assert np.isnan(report.users[3]) and report.producers[3] == 0 < report.areas_m2[3]
    assert report.areas_m2.sum() == pytest.approx(119 * 150 * 900)
    assert report.intervals_hold and len(report.warnings) == 4


def test_a_class_that_few_points_find_is_marked():
    truth = np.where((TRUTH == 30) & (np.arange(150) > 10), 20, TRUTH)
    with pytest.warns(sscag.AssessmentWarning, match="fewer than 10 points of 30"):
        report = sscag.assess(MAP, answer(POINTS, truth))
    assert report.rare_classes == ["30"] and report.intervals_hold


def test_a_class_that_could_hide_between_the_points_of_a_large_one_is_marked():
    mapped = np.where((MAP == 30) & (np.arange(150) > 20), 20, MAP)
    report = sscag.assess(mapped, answer(sscag.sample(mapped, 300), mapped))
    assert (report.matrix[2, 2], report.rare_classes) == (50, ["30"])
    assert "± 0*" in report.to_html() and "exact only if" in report.to_html()


def test_a_reference_with_other_numbers_is_refused_until_a_legend_explains_them(stripes, clusters):
    named, truth = clusters.named(["forest", "grass", "water"]), np.array([3, 9, 1])[stripes[1]]
    reference = answer(sscag.sample(named, 150), truth)
    with pytest.raises(ValueError, match=r"1 = forest.*legend="):
        sscag.assess(named, reference)
    report = sscag.assess(named, reference, legend={3: "forest", 9: "grass", 1: "water"})
    assert (report.names, report.oa) == (named.names, pytest.approx(1))


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (dict.fromkeys(PROPER), "gives no point a class"),
        ({(500, 500): 10}, "1 lie outside"),
        ({(1, 1): "forest"}, "none in common"),
        (np.ones((3, 3)), "same pixels"),
        (POINTS, "give each point its true class"),
    ],
)
def test_a_useless_reference_is_refused(reference, message):
    with pytest.raises(ValueError, match=message):
        sscag.assess(MAP, reference)
