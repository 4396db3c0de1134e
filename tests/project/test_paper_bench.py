"""The commands that redo the paper's experiments, on small stand-ins for its scenes."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.io import savemat

import sscag
from sscag import _core


@pytest.fixture
def bench(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "bench")
    return importlib.import_module


@pytest.fixture
def searches(monkeypatch):
    """The windows of each neighbour search that is made."""
    calls, search = [], _core.spatial_spectral_neighbors

    def counted(X, filtered, coords, windows, *rest):
        calls.append(tuple(windows))
        return search(X, filtered, coords, windows, *rest)

    monkeypatch.setattr(_core, "spatial_spectral_neighbors", counted)
    return calls


def stand_in(n_bands, n_classes, shape=(18, 20)):
    rng = np.random.default_rng(n_bands)
    truth = 1 + np.arange(shape[0] * shape[1]).reshape(shape) * n_classes // (shape[0] * shape[1])
    cube = rng.uniform(1000, 5000, (n_classes + 1, n_bands))[truth]
    truth[:, 0] = 0
    return rng.normal(cube, 300).astype(np.uint16), truth.astype(np.uint8)


def table_row(text, label, occurrence=0):
    rows = [line.strip("| ").split(" | ") for line in text.splitlines()]
    return [row[1:] for row in rows if row[0] == label][occurrence]


def test_the_standard_mat_files_run_with_the_papers_settings(bench, tmp_path, monkeypatch):
    pavia, salinas = stand_in(103, 3), stand_in(204, 4)
    savemat(tmp_path / "PaviaU.mat", {"paviaU": pavia[0]})
    savemat(tmp_path / "PaviaU_gt.mat", {"paviaU_gt": pavia[1]})
    savemat(tmp_path / "Salinas_corrected.mat", {"salinas_corrected": salinas[0]})
    savemat(tmp_path / "Salinas_gt.mat", {"salinas_gt": salinas[1]})
    fitter, asked = bench("paper_fits").Fitter, {}
    fits = fitter.fits

    def recorded(self, method, settings, seeds):
        asked.setdefault((self.cube.shape[2], method), settings)
        return fits(self, method, settings, seeds)

    monkeypatch.setattr(fitter, "fits", recorded)
    out, scenes = tmp_path / "out", ["--scenes", "pavia_university", "salinas"]
    bench("paper").main(["--quick", "--data", str(tmp_path), "--out", str(out), *scenes])

    assert [asked[bands, "sscag"]["alpha"] for bands in (103, 204)] == [0.4, 0.7]
    assert asked[204, "fscs"] == {"n_anchors": 1000, "n_neighbors": 5, "alpha": 0.2, "windows": 15}
    accuracy, studies, times = (
        (out / f"paper-{part}.md").read_text("utf-8") for part in ("accuracy", "studies", "times")
    )
    maps = [
        sscag.fit(
            salinas[0], n_clusters=4, method="sscag", n_anchors=1000, alpha=0.7, random_state=seed
        )
        for seed in (0, 1)
    ]
    expected = [sscag.score(salinas[1], result.labels).oa for result in maps]
    assert (
        table_row(accuracy, "**OA**", 1)[6] == f"{np.mean(expected):.3f} ± {np.std(expected):.3f}"
    )
    assert table_row(accuracy, "OA in the paper")[6] == "0.7504"
    assert len(table_row(accuracy, "Gravel")) == len(table_row(accuracy, "Fallow")) == 8
    assert len(table_row(studies, "Salinas", 1)) == len(table_row(studies, "k = 10", 1)) == 2
    assert len(table_row(times, "Pavia University")) == len(table_row(times, "Seconds")) == 8
    for name in ("maps-pavia_university", "maps-salinas", "studies"):
        assert imread(out / f"paper-{name}.png").std() > 0


def test_a_missing_file_is_named_before_any_work(bench, tmp_path, capsys):
    with pytest.raises(SystemExit):
        bench("paper").main(["--data", str(tmp_path), "--out", str(tmp_path / "out")])
    assert "PaviaU.mat and PaviaU_gt.mat" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("radius", [None, 3])
def test_seeds_and_studies_share_a_search_and_still_equal_fit(
    bench, indian_pines, searches, radius
):
    cube = indian_pines[0][:24, :24, ::10]
    fitter = bench("paper_fits").Fitter(cube, 5)
    changes = [{}, {"alpha": 0.1}, {"n_anchors": 40}, {"n_neighbors": 7}, {"windows": 5}]
    settings = [{"n_anchors": 80, "radius": radius, **change} for change in changes]
    shared = [fitter.fits("sscag", one, (0, 1)) for one in settings]
    assert searches == [(3, 7, 11, 15), (3, 7, 11, 15), (5,)]
    for one, fits in zip(settings, shared, strict=True):
        alone = sscag.fit(cube, n_clusters=5, method="sscag", random_state=1, **one)
        np.testing.assert_array_equal(fits[1].labels, alone.labels)


def test_the_papers_settings_reach_040_on_indian_pines(bench):
    scene = bench("paper_data").load_scene("indian_pines", None)
    fitter = bench("paper_fits").Fitter(scene.cube, scene.n_classes)
    fits = fitter.fits("sscag", scene.paper.settings["sscag"], range(5))
    assert np.mean([sscag.score(scene.truth, fit.labels).oa for fit in fits]) >= 0.40


def test_the_first_reading_is_the_packages_and_all_the_others_differ(bench, indian_pines):
    cube, readings = indian_pines[0][:24, :24, ::10], bench("readings")
    values, coords = cube.reshape(-1, 20).astype(float), np.argwhere(np.ones((24, 24))).copy()
    graphs = [terms for _, terms in readings.readings(values, coords, None)]
    result = sscag.fit(cube, n_clusters=5, method="sscag")
    anchors = result.model._assigner.embedder.graph.sets[0].anchors
    Z = sscag.anchor_graph(graphs[0][0].blended, anchors).toarray()
    np.testing.assert_allclose(Z[:, Z.any(axis=0)], result.graph.toarray(), atol=1e-3)
    assert len({readings.cluster(terms, 5, 0).tobytes() for terms in graphs}) == len(graphs)
