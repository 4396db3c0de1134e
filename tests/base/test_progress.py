import io
import re
import sys

import numpy as np
import pytest
from synthetic import fields

import sscag
from sscag._base import progress as _progress
from sscag._base.progress import make_reporter


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(_progress, "monotonic", lambda: now[0])
    return now


def run(reporter, clock, seconds, steps=1000):
    for step in range(steps + 1):
        clock[0] += seconds / steps
        reporter.update("filter", step / steps)
    reporter.close()


@pytest.mark.parametrize(
    ("progress", "seconds", "shown"),
    [(None, 1, False), (None, 5, True), (True, 0.01, True), (False, 100, False)],
)
def test_progress_shows_when_asked_or_when_the_run_is_long(progress, seconds, shown, clock, capsys):
    run(make_reporter(progress), clock, seconds)
    out, err = capsys.readouterr()
    assert (out, "filter" in err) == ("", shown)


def test_a_log_gets_a_few_plain_lines_with_the_time_left(clock, capsys):
    run(make_reporter(True), clock, 100)
    log = capsys.readouterr().err
    assert 3 <= log.count("\n") <= 8
    assert "\r" not in log
    assert re.search(r"filter, 15% of the run \(0:15, about 1:2[56] left", log)


def test_stages_that_take_turns_do_not_flood_a_log(clock, capsys):
    reporter = make_reporter(True)
    for stage in ["filter", "graph"] * 500:
        reporter.update(stage, 0.5)
    assert capsys.readouterr().err.count("\n") == 1


def test_a_terminal_gets_one_bar_that_is_cleared(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setenv("TERM", "xterm")
    run(make_reporter(True), clock, 10)
    text = sys.stderr.getvalue()
    assert "\n" not in text
    assert "[############------------]" in text
    assert text.split("\r")[-2].isspace()


@pytest.mark.parametrize("progress", [None, True, False, print])
def test_notes_show_at_once_unless_silenced(progress, capsys):
    make_reporter(progress).note("use radius")
    assert ("use radius" in capsys.readouterr().err) == (progress is not False)


def test_alerts_show_even_when_silenced(capsys):
    make_reporter(False).alert("No worker is left.")
    assert "No worker is left." in capsys.readouterr().err


def test_a_function_gets_every_update_within_range():
    calls = []
    reporter = make_reporter(lambda *call: calls.append(call))
    reporter.update("a", 0.5)
    reporter.update("a", 1.01)
    assert calls == [("a", 0.5), ("a", 1.0)]


def test_other_values_are_refused():
    with pytest.raises(ValueError, match="progress must be"):
        make_reporter("yes")


@pytest.mark.parametrize(
    "options",
    [{}, {"tile_size": 16}, {"normalize": "brightness"}, {"method": "sscag"}, {"method": "fcm"}],
    ids=str,
)
def test_a_fit_and_a_prediction_each_move_forward_once(options):
    cube, fitted, predicted = fields()[0], [], []
    result = sscag.fit(cube, n_clusters=4, progress=lambda _, done: fitted.append(done), **options)
    result.model.predict(cube, progress=lambda _, done: predicted.append(done))
    for fractions in fitted, predicted:
        assert (fractions[0], fractions[-1]) == (0, 1)
        assert (np.diff(fractions) >= 0).all()
        assert len(set(fractions)) > 2
