"""The parts of the plugin that need no QGIS: its tools, and how it runs the command."""

import json
import runpy

import numpy as np
import pytest

from sscag._cli.parser import parse
from sscag._qgis.plugin.tools import TOOLS, Kind


class Feedback:
    def __init__(self, cancels=False):
        self.cancels, self.progress, self.warnings, self.log = cancels, [], [], []
        self.setProgress, self.pushWarning = self.progress.append, self.warnings.append
        self.pushInfo = self.pushConsoleInfo = self.log.append

    def isCanceled(self):
        return self.cancels and bool(self.progress)


@pytest.fixture
def runner(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return runpy.run_path(str(folder / "plugins/sscag_qgis/runner.py"))


@pytest.mark.parametrize("tool", TOOLS, ids=lambda tool: tool.command)
def test_the_command_takes_every_parameter_of_its_tool(tool):
    words = [tool.command, *("3" for one in tool.parameters if one.is_required and not one.flag)]
    for one in filter(lambda one: one.flag, tool.parameters):
        value = one.options[-1] if one.kind is Kind.CHOICE else 3
        words.append(one.flag if one.kind is Kind.SWITCH else f"{one.flag}={value}")
    words += ["--overwrite", *["--progress"] * tool.shows_progress]
    assert parse(words).command == tool.command


def test_progress_warnings_and_the_summary_reach_qgis_whatever_its_environment(
    folder, runner, monkeypatch
):
    monkeypatch.setenv("PYTHONHOME", "/the/python/of/qgis")
    with open("clicks.csv", "w") as file:
        file.write("row,column,class\n4,4,forêt\n4,12,soil\n900,900,soil\n")
    feedback = Feedback()
    words = ["teach", str(folder / "scene.tif"), "--answers=clicks.csv", "-o=map.tif", "--progress"]
    runner["run_command"](words, feedback)
    assert feedback.progress[-1] == 100
    assert ["outside" in warning for warning in feedback.warnings] == [True]
    assert "forêt" in feedback.log[-1]


def test_an_error_is_raised_in_sscags_own_words(runner):
    with pytest.raises(runner["CommandError"], match=r"^There is no file absent"):
        runner["run_command"](["cluster", "absent.tif", "-c=3"], Feedback())


def test_cancelling_stops_the_command_and_leaves_no_file(runner, tmp_path):
    np.save("slow.npy", np.random.default_rng(0).random((400, 400, 20), np.float32))
    words = ["cluster", "slow.npy", "-c=3", "--method=sscag", "-o=map.npy", "--progress"]
    runner["run_command"](words, Feedback(cancels=True))
    assert [path.name for path in tmp_path.iterdir()] == ["slow.npy"]


def test_an_installation_that_has_moved_gets_its_remedy(folder, tmp_path):
    (tmp_path / "runner.py").write_bytes((folder / "plugins/sscag_qgis/runner.py").read_bytes())
    moved = {"python": str(tmp_path / "python"), "environment": {}}
    (tmp_path / "installation.json").write_text(json.dumps(moved))
    runner = runpy.run_path(str(tmp_path / "runner.py"))
    with pytest.raises(runner["CommandError"], match="sscag qgis-plugin"):
        runner["run_command"](["info"], Feedback())
