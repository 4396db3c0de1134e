"""`suggest` and `teach`, with answers in memory."""

import pickle
from functools import cache

import numpy as np
import pytest
from synthetic import as_rows, fields

import sscag
from sscag._active import learner
from sscag._active.settings import Hyperparameters
from sscag._tiling.sources import CubeSource

CUBE, TRUTH = fields(shape=(32, 40), n_bands=12, noise=0.1)


@cache
def fitted():
    return sscag.fit(CUBE, n_clusters=3)


def answered(result, truth, n=4, rounds=2, **options):
    answers = np.zeros(truth.shape, int)
    for _ in range(rounds):
        asked = tuple(result.suggest(n, answers, **options).T)
        answers[asked] = truth[asked]
    return answers


def classes(result):
    return np.where(result.labels < 0, 0, result.classes[result.labels])


def assert_same(result, other):
    np.testing.assert_array_equal(classes(result), classes(other))
    np.testing.assert_array_equal(result.confidence, other.confidence)
    assert result.names == other.names


def test_a_few_answers_give_the_users_own_classes():
    truth = np.array([0, 40, 7, 300, 7])[TRUTH]  # Two materials are one class to this user.
    answers = answered(fitted(), truth)
    taught = fitted().teach(answers)
    assert np.mean(classes(taught) == truth) > 0.99
    assert (taught.classes.tolist(), taught.names) == ([7, 40, 300], ["7", "40", "300"])
    assert taught.params["n_answers"] == 8
    np.testing.assert_array_equal(taught.sizes, np.bincount(taught.labels.ravel()))
    np.testing.assert_allclose(taught.spectra[1], CUBE[taught.labels == 1].mean(axis=0), rtol=1e-5)
    assert taught.named({0: "soil", 2: "soil"}).classes.tolist() == [7, 40]


def test_indian_pines_from_three_answers_for_each_class(indian_pines):
    cube, truth = indian_pines
    result = sscag.fit(cube, n_clusters=2, method="kmeans")
    taught = result.teach(answered(result, truth, 16, 3, among=truth > 0))
    assert np.mean((classes(taught) == truth)[truth > 0]) > 0.73


def test_questions_are_new_distinct_labelled_and_where_allowed():
    rng = np.random.default_rng(0)
    shown, among = rng.random((2, *TRUTH.shape)) < 0.7
    answers = TRUTH * shown * (rng.random(TRUTH.shape) < 0.5)
    result = sscag.fit(CUBE, n_clusters=3, mask=shown, method="kmeans")
    allowed = {*map(tuple, np.argwhere(shown & among & (answers == 0)))}
    for n in (0, 1, 30, 5000):
        asked = result.suggest(n, answers, among)
        assert asked.shape == (min(n, len(allowed)), 2)
        assert len({*map(tuple, asked)} & allowed) == len(asked)
    assert result.suggest(3, among=np.zeros_like(among)).shape == (0, 2)


def test_a_skipped_pixel_is_not_asked_again():
    first, second = map(tuple, fitted().suggest(2))
    again = {*map(tuple, fitted().suggest(CUBE.size // 12, {first: None, second: ""}))}
    assert len(again) == TRUTH.size - 2
    assert not again & {first, second}


def test_a_rare_material_with_one_narrow_absorption_is_found():
    """It is too rare to show in a sample of spectra, and tiles must find the same pixels."""
    cube, truth = fields(3, (200, 200), 60, noise=0.01)
    cube[146:150, 42:46, 20:24] -= 0.15
    truth[146:150, 42:46] = 4
    result = sscag.fit(cube, n_clusters=3)
    taught = result.teach(answers := answered(result, truth, rounds=3))
    np.testing.assert_array_equal(classes(taught), truth)
    assert_same(result.model.apply(cube, tile_size=74).teach(answers), taught)


def test_an_unnamed_class_has_low_confidence():
    answers = answered(fitted(), TRUTH)
    for n_named in (1, 3):
        taught = fitted().teach(answers * (answers <= n_named))
        named, unnamed = taught.confidence[n_named >= TRUTH], taught.confidence[n_named < TRUTH]
        assert taught.n_clusters == n_named
        assert np.median(unnamed) < 0.25 < 0.5 < np.median(named)
    other = CUBE.copy()
    other[:8, :8] = 3 * other[:8, :8, ::-1]
    assert fitted().teach(answers).model.apply(other).confidence[:8, :8].max() < 0.1


def test_a_wrong_click_holds_its_own_pixel_and_stays_local():
    answers = answered(fitted(), TRUTH, 10)
    answers[4, 4] = TRUTH[4, 4] + 1
    wrong = classes(fitted().teach(answers)) != TRUTH
    assert wrong[4, 4]
    assert wrong.sum() < wrong[:8, :8].size / 4


def test_very_unequal_patches_with_slips():
    cube, truth = fields(shape=(120, 120), n_bands=6)
    answers = truth * (truth < 4)
    slips = (np.random.default_rng(0).random(truth.shape) < 0.1) & (answers > 0)
    answers[slips] = answers[slips] % 3 + 1
    answers[:, 80:], answers[3, 27] = 0, truth[3, 27]
    found = classes(sscag.fit(cube, n_clusters=2, method="kmeans").teach(answers))
    assert np.mean(found != truth) < 0.001


def test_the_model_saves_and_gives_the_same_calls(tmp_path):
    answers = answered(fitted(), TRUTH)
    answers[0, 0] = 9
    taught = fitted().teach(answers)
    for result in (taught, fitted().with_clusters(2).named({0: "a"})):
        result.model.save(tmp_path / "model.npz", overwrite=True)
        applied = sscag.load_model(tmp_path / "model.npz").apply(CUBE, tile_size=17)
        assert_same(applied, result)
        np.testing.assert_array_equal(applied.suggest(5, answers), fitted().suggest(5, answers))
        assert_same(applied.teach(answers), taught)
    assert_same(pickle.loads(pickle.dumps(taught)).teach(answers), taught)
    turned = fitted().teach(answered(fitted(), TRUTH)).model.apply(CUBE[::-1], tile_size=17)
    assert np.mean(classes(turned) == TRUTH[::-1]) > 0.99


def test_dask_gives_the_same_questions_and_map(monkeypatch):
    import dask.array
    from distributed import Client

    # The sample is so small that the features of some answers have to be fetched.
    monkeypatch.setattr(learner, "HYPERPARAMETERS", Hyperparameters(n_sampled=300))
    here = fitted().model.apply(CUBE)
    answers = answered(here, TRUTH)
    options = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp", "n_workers": 1}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with Client(
        processes=False, set_as_default=False, scheduler_kwargs=scheduler, **options
    ) as client:
        cube = client.persist(dask.array.from_array(CUBE, 20) + 0)
        result = fitted().model.apply(cube, client=client, tile_size=20)
        np.testing.assert_array_equal(answered(result, TRUTH), answers)
        taught = result.teach(answers)
        assert_same(taught, here.teach(answers))
        assert_same(taught.model.apply(CUBE, client=client, tile_size=20), taught)


def test_a_round_in_tiles_reads_only_around_what_is_new(monkeypatch):
    cube, truth = fields(shape=(150, 150), n_bands=4)
    whole = sscag.fit(cube, n_clusters=2, method="kmeans")
    tiled, among = whole.model.apply(cube, tile_size=64), np.zeros(truth.shape, bool)
    answers, among[70:90, 100:120] = {(5, 5): 1, (140, 31): 2}, True
    tiled.suggest(1)
    read, areas = CubeSource.read, []

    def counted(source, window):
        areas.append((window.bottom - window.top) * (window.right - window.left))
        return read(source, window)

    monkeypatch.setattr(CubeSource, "read", counted)
    asked = [tiled.suggest(6, answers, mask) for mask in (None, among, among)]
    assert 0 < sum(areas) < truth.size / 10
    np.testing.assert_array_equal(
        asked, [whole.suggest(6, answers, m) for m in (None, among, among)]
    )


def test_rows_are_asked_and_answered_in_their_own_coordinates():
    (X, coords), order = as_rows(CUBE), np.random.default_rng(0).permutation(TRUTH.size)
    X, coords, truth = X[order], coords[order] * 30 + (1000, 500), TRUTH.ravel()[order]
    result = sscag.fit(X, coords, n_clusters=3)
    asked = result.suggest(8)
    np.testing.assert_array_equal(asked, fitted().suggest(8) * 30 + (1000, 500))
    is_asked = (coords[:, None] == asked).all(axis=2).any(axis=1)
    wanted = classes(fitted().teach(answered(fitted(), TRUTH, 8, 1)))
    by_place = dict(zip(map(tuple, coords[is_asked]), truth[is_asked], strict=True))
    for answers in (by_place, truth * is_asked):
        np.testing.assert_array_equal(classes(result.teach(answers)), wanted.ravel()[order])
    assert result.suggest(5, among=np.arange(len(X)) == 7).tolist() == [coords[7].tolist()]


@pytest.mark.parametrize(
    "cube",
    [
        np.array([[[0], [1]]], np.uint8),
        np.eye(3)[np.arange(36).reshape(6, 6) // 12],
        np.random.default_rng(0).random((1, 50, 70)) * 1e-12,
        np.where(np.arange(400).reshape(20, 20, 1) == 33, 1e30, CUBE[:20, :20]),
    ],
    ids=["two pixels", "no noise", "one row of noise", "a hot pixel"],
)
def test_awkward_scenes(cube):
    result = sscag.fit(cube, n_clusters=2, method="kmeans")
    first, second = map(tuple, result.suggest(2))
    taught = result.teach({first: "b", second: "a"})
    assert (taught.labels[first], taught.labels[second]) == (1, 0)
    assert 0 <= taught.confidence.min() <= taught.confidence.max() <= 1
    assert len(result.suggest(1, {first: "b"})) == 1


def test_bad_arguments():
    with pytest.raises(ValueError, match="no answer to learn from"):
        fitted().teach(np.zeros_like(TRUTH))
    with pytest.raises(ValueError, match="n must be a whole number"):
        fitted().suggest(TRUTH > 0)
    with pytest.raises(ValueError, match=r"among has shape \(40, 32\)"):
        fitted().suggest(1, among=TRUTH.T)
