"""`sscag.teach` and `teach_scenes`, doubtful answers, and previews of a taught model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from synthetic import fields

import sscag
from sscag._active.settings import Hyperparameters
from sscag._active.training_set import choose_fitted, find_patches
from sscag._tiling import tiled_scene
from sscag._tiling.sources import CubeSource

CUBE, TRUTH = fields(shape=(48, 56), n_bands=20)


def plots(truth):
    """Answer the middle of every field in the top half."""
    rows, columns = np.indices(truth.shape)
    return truth * (abs(rows % 8 - 3.5) < 2) * (abs(columns % 8 - 3.5) < 2) * (rows < 24)


def classes(result):
    return np.where(result.labels < 0, 0, result.classes[result.labels])


def assert_same(result, other):
    assert_array_equal(result.labels, other.labels)
    assert_array_equal(result.confidence, other.confidence)


@pytest.mark.parametrize("options", [{}, {"n_threads": 3, "tile_size": 23}])
def test_teaching_needs_no_clustering_first(options):
    mask = np.random.default_rng(0).random(TRUTH.shape) < 0.9
    answers = plots(TRUTH) * mask
    taught = sscag.teach(CUBE, answers, mask=mask, random_state=3, **options)
    assert_array_equal(classes(taught), TRUTH * mask)
    assert_same(taught, sscag.fit(CUBE, n_clusters=2, mask=mask, random_state=3).teach(answers))
    assert_array_equal(taught.training_pixels, np.argwhere(answers))
    assert taught.doubtful_answers == []


def test_a_label_depends_only_on_the_pixel_and_its_surroundings(indian_pines):
    cube, truth = (array[:64, :64] for array in indian_pines)
    taught = sscag.teach(cube, plots(truth))
    assert_same(taught.model.apply(cube), taught)
    assert_array_equal(taught.model.predict(cube[11:, 5:])[7:, 7:], taught.labels[18:, 12:])
    noisy = cube + np.random.default_rng(0).normal(0, 0.01, cube.shape)
    assert np.mean(taught.model.predict(noisy) != taught.labels) < 0.002


def test_answers_on_missing_data_are_left_out_and_a_lost_class_is_named():
    cube = np.where((TRUTH == 2)[..., None], np.nan, CUBE)
    with pytest.warns(sscag.AnswerWarning) as heard:
        taught = sscag.teach(cube, plots(TRUTH), tile_size=20)
    assert "The class '2' is lost" in str(heard[-1].message)
    assert_array_equal(classes(taught), TRUTH * (TRUTH != 2))


def test_scenes_that_each_lack_a_class_teach_one_model():
    other, other_truth = CUBE[:30, :7:-1], TRUTH[:30, :7:-1]
    answers = [plots(TRUTH) * (TRUTH < 3), None, plots(other_truth) * (other_truth > 2)]
    scenes, truths = [CUBE, CUBE[8:], other], [TRUTH, TRUTH[8:], other_truth]
    model = sscag.fit(CUBE, n_clusters=2).model
    for options in ({}, {"tile_size": 19}, {"model": model}):
        results = sscag.teach_scenes(scenes, answers, **options)
        for result, truth in zip(results, truths, strict=True):
            assert_array_equal(classes(result), truth)
        assert len(results[1].training_pixels) == 0
        assert_array_equal(results[2].training_pixels, np.argwhere(answers[2]))
    with pytest.raises(TypeError, match="n_clusters"):
        sscag.teach_scenes(scenes, answers, n_clusters=3)
    with pytest.raises(ValueError, match="already fixes normalize"):
        sscag.teach_scenes(scenes, answers, model=model, normalize="brightness")


@pytest.mark.parametrize("stale", [np.s_[42:46, 10:14], np.s_[43:44, 11:12]], ids=["plot", "click"])
def test_a_wrong_answer_is_named_and_stays_local(stale):
    answers, right = plots(TRUTH), TRUTH[43, 11]
    answers[stale] = wrong = right % 4 + 1
    first, second = sscag.teach_scenes([CUBE, CUBE], [plots(TRUTH), answers])
    (doubtful,) = second.doubtful_answers
    assert (doubtful.scene, doubtful.row, doubtful.column) == (1, 43, 11)
    assert (doubtful.name, doubtful.looks_like) == (str(wrong), str(right))
    assert doubtful.n_pixels == answers[stale].size
    assert "row 43, column 11 of scene 1" in str(doubtful)
    assert np.sum(classes(first) != TRUTH) <= doubtful.n_pixels


def test_small_wrong_islands_do_not_overrule_the_large_patches_around_them():
    truth = 1 + np.indices((60, 80))[1] // 20
    rng = np.random.default_rng(0)
    cube = rng.random((5, 6))[truth] + rng.normal(0, 0.03, (60, 80, 6))
    right = 1 + truth % 2  # Each class is two stripes of different materials.
    answers = right.copy()
    for row in range(5, 60, 20):
        for column in range(8, 80, 20):
            answers[row : row + 3, column : column + 3] = 3 - right[row, column]
    taught = sscag.teach(cube, answers)
    assert_array_equal(classes(taught), right)
    assert [one.n_pixels for one in taught.doubtful_answers] == [9] * 12


def test_a_doubtful_line_of_a_table_is_named_by_its_line(tmp_path):
    places = [(row, column) for row in range(3, 48, 8) for column in range(3, 56, 8)]
    lines = [f"{row},{column},kind {TRUTH[row, column]}\n" for row, column in places]
    lines[5] = "3,43,kind 1\n"
    (path := tmp_path / "points.csv").write_text("row,column,cover\n" + "".join(lines))
    taught = sscag.teach(CUBE, path)
    assert [one.where for one in taught.doubtful_answers] == [f"line 7 of {path}"]
    assert taught.params["field"] == "cover"


def test_a_second_material_of_a_class_is_learned_from_one_click():
    answers = plots(TRUTH) * (TRUTH < 4)
    answers[3, 27] = 1
    assert_array_equal(classes(sscag.teach(CUBE, answers)), np.where(TRUTH == 4, 1, TRUTH))


def test_what_was_never_learned_has_low_confidence_and_much_of_it_warns():
    model, other = sscag.teach(CUBE, plots(TRUTH)).model, fields(shape=(48, 56), n_bands=20)[0]
    other[:8, :8] = other[:8, :8, ::-1]
    confidence = model.apply(other).confidence
    assert confidence[:8, :8].max() < 0.1
    assert np.median(confidence[16:]) > 0.7
    with pytest.warns(sscag.DataShiftWarning):
        hazy = model.apply(0.5 * other + 0.4)
    assert np.median(hazy.confidence) < 0.3


def test_windows_and_estimates_agree_with_the_whole_map():
    mask = np.random.default_rng(0).random(TRUTH.shape) < 0.9
    result, answers = sscag.fit(CUBE, n_clusters=2, mask=mask, tile_size=25), plots(TRUTH) * mask
    model, taught = result.learn(answers), result.teach(answers)
    for part in (np.s_[:, :], np.s_[5:40:3, 9:50:2], np.s_[1::17, 2::16], np.s_[9:9, :]):
        labels, confidence = result.window(*part).label(model)
        assert_array_equal(labels, taught.labels[part])
        assert_array_equal(confidence, taught.confidence[part])
    estimate = result.estimate(model)  # So small a scene is sampled whole.
    assert_array_equal(estimate.sizes, taught.sizes)
    assert_allclose(estimate.spectra, taught.spectra, rtol=1e-5)
    assert_array_equal(estimate.labels, taught.labels[tuple(estimate.pixels.T)])
    with pytest.raises(ValueError, match="not learned from this result"):
        result.window(*np.s_[:4, :4]).label(sscag.teach(CUBE, answers).model)


def test_a_large_scene_is_learned_from_strips_and_later_rounds_read_little(monkeypatch):
    monkeypatch.setattr(tiled_scene, "_LARGE_VALUES", 1000)
    cube, truth = fields(shape=(640, 320), n_bands=3)
    result = sscag.fit(cube, n_clusters=2, tile_size=200)
    read, areas = CubeSource.read, []

    def counted(source, window):
        areas.append((window.bottom - window.top) * (window.right - window.left))
        return read(source, window)

    monkeypatch.setattr(CubeSource, "read", counted)
    answers = {(row, column): int(truth[row, column]) for row, column in result.suggest(8).tolist()}
    window = result.window(slice(100, 140), slice(0, 40))
    window.prepare()
    assert sum(areas) < 0.8 * truth.size
    areas.clear()
    answers[3, 3] = int(truth[3, 3])
    labels = window.label(result.learn(answers))[0]
    assert sum(areas) < 300
    assert np.mean(labels + 1 == truth[100:140, :40]) > 0.99
    assert_same(result.teach(answers), sscag.teach(cube, answers))


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12))
def test_patches_are_the_connected_pixels_of_one_class(seed, height, width):
    grid = np.random.default_rng(seed).integers(0, 3, (height, width))
    grid[0, -1] = 1
    patches = find_patches(np.argwhere(grid), grid[grid > 0])
    expected = sum(1000**k * ndimage.label(grid == k + 1, np.ones((3, 3)))[0] for k in (0, 1))
    pairs = set(zip(patches, expected[grid > 0], strict=True))
    assert len(pairs) == len(set(patches)) == len(set(expected[grid > 0]))


def test_the_fitted_sample_keeps_a_lone_answer_among_very_many():
    offsets = np.vstack([np.argwhere(np.ones((300, 300))), [[400, 400]]])
    ids, keys = np.append(np.zeros(90_000, int), 1), np.random.default_rng(0).random(90_001)
    fitted, weights, *_ = choose_fitted(offsets, ids, keys, Hyperparameters())
    assert len(set(fitted)) == Hyperparameters().n_fitted
    assert (fitted[1], weights[1]) == (90_000, 1)
    assert weights.max() == 1
