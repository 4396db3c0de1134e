"""The two promises: programs keep working, and stored files keep opening."""

import json
from pathlib import Path

import numpy as np
import pytest
from release_surface import METHODS, surface
from stored_scenes import stored_scene, textured_scene

import sscag

STORED = Path(__file__).parents[1] / "stored"


def test_nothing_that_a_release_offered_has_gone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now, releases = surface(), sorted(STORED.glob("release_*.json"))
    assert releases
    for path in releases:
        promised = json.loads(path.read_text())
        gone = {part: set(words) - set(now.get(part, ())) for part, words in promised.items()}
        assert {part: words for part, words in gone.items() if words} == {}


@pytest.mark.parametrize("method", METHODS)
def test_each_method_gives_the_labels_that_it_gave_in_the_release(method):
    if method == "sgcnr" and sscag._core.simd_level() == "baseline":
        pytest.skip("its iteration ends in another optimum without fused multiply-adds")
    with np.load(STORED / "fitted_labels_e3bc542.npz") as stored:
        wanted = stored[method]
    found = [sscag.fit(textured_scene(i), n_clusters=5, method=method).labels for i in range(3)]
    if method == "auto":
        # The default may improve, and clusters of equal size may swap their ids.
        assert all(sscag.score(a + 1, b).oa > 0.99 for a, b in zip(wanted, found, strict=True))
        return
    # Another instruction set may round a pixel on a border the other way.
    assert np.count_nonzero(found != wanted) <= 6


@pytest.mark.parametrize("method", ["auto", "sscag", "kmeans"])
def test_version_1_models_of_plain_fields(method):
    labels = sscag.load_model(STORED / f"model_1_{method}.npz").predict(stored_scene())
    np.testing.assert_array_equal(labels[4::8, 4::8], [[0, 0, 1], [0, 1, 2]])


@pytest.mark.parametrize("path", sorted(STORED.glob("model_*_textured_*")), ids=lambda p: p.stem)
def test_stored_models_give_the_labels_that_they_gave(path, tmp_path):
    """On the fitted scene and on another, also after being saved again."""
    _, version, _, name = path.stem.split("_", 3)
    with np.load(STORED / f"labels_{version}_textured.npz") as stored:
        wanted = stored[name]
    sscag.load_model(path).save(tmp_path / "again.npz")
    for model in map(sscag.load_model, (path, tmp_path / "again.npz")):
        found = [model.predict(textured_scene(shift)) for shift in (0, 1)]
        # Another instruction set may round a pixel on a border the other way.
        assert np.count_nonzero(found != wanted) <= 2


def test_a_stored_model_keeps_its_tree_and_its_names():
    with np.load(STORED / "labels_2_textured.npz") as stored:
        wanted = stored["auto_cut_at_9"]
    cut = sscag.load_model(STORED / "model_2_textured_auto.npz").with_clusters(9)
    assert np.count_nonzero(cut.predict(textured_scene()) != wanted) <= 2
    named = sscag.load_model(STORED / "model_2_textured_named.npz").apply(textured_scene())
    assert named.names[:2] == ["forêt", "=water"]
    assert named.n_clusters == 4


def test_a_stored_model_keeps_the_users_legend():
    model = sscag.load_model(STORED / "model_3_textured_legend.npz")
    assert model.names == ["forêt", "=water", "Cluster 2", "Cluster 3"]
    assert model.classes[:2].tolist() == [300, 0]
    assert model.colors[0].tolist() == [0, 100, 0]
