"""The plugin and sscag's files in a real QGIS. `make qgis` runs these."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import sscag

pytestmark = pytest.mark.skipif(
    not os.environ.get("SSCAG_QGIS"), reason="SSCAG_QGIS does not name an environment with QGIS"
)
COMMANDS = [
    "cluster",
    "teach",
    "predict",
    "suggest",
    "sample",
    "assess",
    "change",
    "identify",
    "unmix",
]


def in_qgis(folder, *words):
    (home := folder / "home").mkdir(0o700, exist_ok=True)
    # Activating the environment turns PROJ's downloads on, so they are turned off after it.
    settings = ["PROJ_NETWORK=OFF", "QT_QPA_PLATFORM=offscreen", f"XDG_RUNTIME_DIR={home}"]
    settings.append("QGIS_PLUGINPATH=plugins")
    environment = {name: value for name, value in os.environ.items() if "PYTHON" not in name}
    return subprocess.run(
        ["micromamba", "run", "-p", os.environ["SSCAG_QGIS"], "env", *settings, *words],
        cwd=folder,
        env={**environment, "HOME": str(home)},
        capture_output=True,
        text=True,
        timeout=600,
    )


@pytest.fixture(scope="module")
def seen(folder):
    run = in_qgis(folder, "python", Path(__file__).parents[1] / "support/inside_qgis.py")
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout.splitlines()[-1])


def test_qgis_process_runs_the_plugin(folder):
    assert in_qgis(folder, "qgis_process", "plugins", "enable", "sscag_qgis").returncode == 0
    teach = "qgis_process", "run", "sscag:teach", "--", "INPUT=scene.tif", "OUTPUT=by_name.tif"
    run = in_qgis(folder, *teach, "ANSWERS=plots.shp", "FIELD=cover")
    assert run.returncode == 0, run.stderr
    assert sscag.score(folder / "truth.npy", folder / "by_name.tif").oa > 0.99
    run = in_qgis(folder, *teach, "ANSWERS=plots.shp", "FIELD=absent")
    assert run.returncode and "absent" in run.stderr and "Traceback" not in run.stderr


@pytest.mark.parametrize("tool", [*COMMANDS, "temporary"])
def test_each_tool_writes_its_output(seen, tool):
    outputs, problems = seen["runs"][tool]
    assert "OUTPUT" in outputs and Path(outputs["OUTPUT"]).stat().st_size, problems


def test_each_tool_has_help(seen):
    assert sorted(seen["help"]) == sorted(COMMANDS)
    assert min(map(len, seen["help"].values())) > 100


def test_problems_are_reported_in_plain_words(seen):
    assert "unsaved edits" in seen["runs"]["unsaved"][1][0]
    (problem,) = seen["runs"]["bad field"][1]
    assert "cover" in problem and "Traceback" not in problem


def test_a_selection_is_all_that_teaches(seen):
    assert sorted(seen["layers"]["two.tif"]["legend"]) == ["forest", "water"]


def test_maps_load_with_only_their_own_classes_and_in_their_colours(folder, seen):
    model, layers = sscag.load_model(folder / "taught.npz"), seen["layers"]
    legend = {n: f"#{c.tobytes().hex()}" for n, c in zip(model.names, model.colors, strict=True)}
    assert len(layers["clusters.tif"]["legend"]) == 3
    truth = np.load(folder / "truth.npy")
    for name in "taught.tif", "areas.gpkg":
        assert layers[name]["legend"] == legend
        drawn = 255 * imread(folder / f"{name}.png")[40::80, 40::80, :3]
        np.testing.assert_allclose(drawn, model.colors[truth[4::8, 4::8] - 1], atol=1)


def test_fractions_and_confidence_load_styled(folder, seen):
    assert seen["layers"]["confidence.tif"]["renderer"] == "singlebandpseudocolor"
    drawn = imread(folder / "fractions.tif.png")[40::80, 40::80, :3]
    np.testing.assert_allclose(
        drawn, np.eye(3)[np.load(folder / "truth.npy")[4::8, 4::8] - 1], atol=0.1
    )


def test_sample_points_have_a_drop_down_of_the_classes(seen):
    kind, settings = seen["widget"]
    assert kind == "ValueMap"
    assert all(name in str(settings) for name in ("forest", "soil", "water"))
