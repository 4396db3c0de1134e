"""Models: other scenes, the file, and the scikit-learn estimator."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone, is_clusterer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from synthetic import agreement, as_rows, fields

import sscag
from sscag._methods.registry import METHODS

CUBE, TRUTH = fields()
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def crop(indian_pines):
    return indian_pines[0][:70, :80, ::5]


@pytest.fixture(scope="module")
def placed(crop):
    """A fit in which position counts."""
    return sscag.fit(crop, n_clusters=8, spatial=1)


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_model_repeats_the_fit(crop, method, tmp_path):
    options = {"radius": 3} if method == "sscag" else {}
    result = sscag.fit(crop, n_clusters=8, method=method, **options)
    result.model.save(tmp_path / "model.npz")
    model = sscag.load_model(tmp_path / "model.npz")
    assert model.params == result.params
    assert_array_equal(model.predict(crop), result.labels)


def test_position_counts_in_the_fitted_scene_in_any_form(crop, placed):
    X, coords = as_rows(crop.astype(np.float32))
    assert_array_equal(
        placed.model.predict(X[::-1], coords[::-1] + 50), placed.labels.ravel()[::-1]
    )


def test_a_scene_of_few_distinct_spectra_is_known_again():
    cube = np.zeros((17, 30, 2))
    cube[3, 4], cube[9, 20], cube[12, 7] = [1, 2], [3, 1], [2, 2]
    result = sscag.fit(cube, n_clusters=3, spatial=1)
    assert_array_equal(result.model.apply(cube).confidence, result.confidence)


def test_position_counts_for_nothing_in_another_scene(indian_pines, placed):
    other = indian_pines[0][75:115, :40, ::5]
    labels = placed.model.predict(np.tile(other, (3, 3, 1)))
    assert len(np.unique(labels)) > 3
    assert_array_equal(labels[10:30, 10:30], labels[90:110, 90:110])


def test_one_half_labels_the_other_with_the_same_ids():
    cube, truth = fields(6, (80, 48), noise=0.1)
    top = sscag.fit(cube[:40], n_clusters=6, spatial=0.5)
    matching = sscag.score(truth[:40], top.labels).matching
    assert np.mean(np.vectorize(matching.get)(top.model.predict(cube[40:])) == truth[40:]) > 0.98


def test_half_of_a_real_scene_labels_the_other_better_than_kmeans(indian_pines):
    cube, truth = indian_pines
    ours, plain = (
        sscag.fit(cube[:70], n_clusters=14, method=method).model.predict(cube[70:])
        for method in ("auto", "kmeans")
    )
    assert sscag.score(truth[70:], ours).oa > sscag.score(truth[70:], plain).oa + 0.05


def test_other_bands_are_refused(crop, placed):
    with pytest.raises(ValueError, match=r"fitted on 40 bands.*has 39"):
        placed.model.predict(crop[:, :, 1:])


def rewritten(folder, **changes):
    with np.load(STORED / "model_1_auto.npz") as arrays:
        np.savez(folder / "model.npz", **{**arrays, **changes})
    return folder / "model.npz"


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    path = rewritten(tmp_path, array_0=np.array([Trap(tmp_path / "sprung")]))
    with pytest.raises(ValueError, match="not an sscag model"):
        sscag.load_model(path)
    assert not (tmp_path / "sprung").exists()


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        sscag.load_model(rewritten(tmp_path, format_version=99))


@pytest.mark.parametrize(
    "changes",
    [{"layout": json.dumps([])}, {"layout": "{"}, *({f"array_{i}": np.ones(2)} for i in range(15))],
)
def test_a_damaged_model_is_refused_when_it_is_opened(tmp_path, changes):
    with pytest.raises(ValueError, match="damaged"):
        sscag.load_model(rewritten(tmp_path, **changes))


def test_a_cut_file_is_refused(tmp_path):
    (tmp_path / "model.npz").write_bytes((STORED / "model_1_auto.npz").read_bytes()[:900])
    with pytest.raises(ValueError, match="damaged"):
        sscag.load_model(tmp_path / "model.npz")


def test_estimator_gives_the_labels_of_fit(crop, placed):
    estimator = clone(sscag.SSCAG(3).set_params(n_clusters=8, spatial=1))
    assert is_clusterer(estimator) and repr(estimator) == "SSCAG(spatial=1)"
    assert_array_equal(estimator.fit_predict(crop), placed.labels)
    assert_array_equal(pickle.loads(pickle.dumps(estimator)).predict(crop), estimator.labels_)
    with pytest.raises(NotFittedError):
        clone(estimator).predict(crop)


def test_estimator_works_in_a_pipeline():
    X, coords = as_rows(CUBE)
    pipeline = make_pipeline(PCA(6), sscag.SSCAG(4, image_shape=TRUTH.shape))
    labels = clone(pipeline).fit_predict(X)
    assert agreement(TRUTH.ravel(), labels) > 0.99
    assert_array_equal(pipeline.fit(X, sscag__coords=coords).predict(X), labels)


def test_estimator_warns_when_it_has_no_positions():
    with pytest.warns(UserWarning, match="image_shape"):
        assert agreement(TRUTH.ravel(), sscag.SSCAG(4).fit_predict(as_rows(CUBE)[0])) > 0.99
