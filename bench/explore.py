"""Times the page of `sscag explore` in a real browser, beside the last release's page.

    python bench/explore.py [--only small|line] [--rows 11000] [--no-release] [--folder DIR]

It prints Markdown tables, and exits with 1 if a target is missed. It needs Linux, chromium,
Playwright and 5 GB of disk, which it frees again. The release takes most of the time.
"""

from __future__ import annotations

import argparse
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import release
from out_of_core import BANDS, COLUMNS, write_flight_line
from playwright.sync_api import Browser, Page, sync_playwright
from scenes import mirrored_cube
from timing import machine, timed

SHAPE, CLUSTERS, CLASSES = (610, 340, 103), 12, 6

SLIDER = "A step of the slider"
QUESTION = "From the map to the first question"
ANSWER = "From an answer to the new map in view and the next question"
PEAK = "The server's peak resident size (MiB)"
TARGETS = {SLIDER: 0.1, QUESTION: 8.0, ANSWER: 1.0, PEAK: 1024}

# This runs in the page. It acts, and gives the seconds until the page has drawn all that follows.
_TIMED = """async (value) => {
    const $ = (id) => document.getElementById(id), start = performance.now();
    ACTION;
    const isSaving = () => $("saved").textContent === "Saving…";
    const isBusy = () => isSaving() || document.querySelector("[aria-busy=true]");
    do await new Promise((resume) => setTimeout(resume, 2)); while (isBusy());
    if (!$("problem").hidden) throw new Error($("problem-text").textContent);
    return (performance.now() - start) / 1000;
}"""
_SLIDE = _TIMED.replace("ACTION", '$("slider").value = value; $("slider").oninput()')
_CLICK = _TIMED.replace("ACTION", "$(value).click()")
_ANSWER = _TIMED.replace(
    "ACTION", '$("new-class").value = value; $("new-class").onkeydown({key: "Enter"})'
)
_BAND = _TIMED.replace(
    "ACTION", 'const red = $("bands").querySelector("select"); red.value = value; red.onchange()'
)

Figures = dict[str, float]


@contextmanager
def exploring(
    browser: Browser, is_release: bool, scene: Path, *options: str
) -> Iterator[tuple[Page, int]]:
    """Start the command. Give its page, which still waits for the fit, and its process id."""
    python, environment = release.python_command() if is_release else ([sys.executable], os.environ)
    folder = scene.parent / ("release" if is_release else "present")
    command = [*python, "-m", "sscag", "explore", str(scene), "--no-browser", "-q", *options]
    command += ["-o", str(folder)]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            page = browser.new_page(viewport={"width": 1366, "height": 700})
            page.set_default_timeout(3_600_000)
            page.goto(server.stdout.readline())
            yield page, server.pid
            page.close()
        finally:
            server.terminate()


def wait_for_map(page: Page) -> None:
    page.wait_for_selector("#view[aria-busy=false], #problem:visible")
    if page.is_visible("#problem"):
        sys.exit(page.inner_text("#problem-text"))


def export(page: Page) -> None:
    page.click("#export-open")
    page.uncheck("#polygons")
    page.click("#export-run")
    page.wait_for_selector("#exported:visible, #export-status.failed")
    if not page.is_visible("#exported"):
        sys.exit(page.inner_text("#export-status"))


def time_answers(page: Page, pid: int, count: int) -> Figures:
    """Time "Ask me". The server's CPU time is given too, since other work barely changes it."""

    def cpu_seconds() -> float:
        user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")

    at_start, first = cpu_seconds(), page.evaluate(_CLICK, "ask")
    at_question = cpu_seconds()
    times = [page.evaluate(_ANSWER, f"class {i % CLASSES}") for i in range(count)]
    return {
        QUESTION: first,
        "The server's CPU time for that question": at_question - at_start,
        ANSWER: statistics.median(times),
        "The server's CPU time for an answer": (cpu_seconds() - at_question) / count,
        "The slowest answer": max(times),
    }


def small_scene(browser: Browser, is_release: bool, path: Path) -> Figures:
    with exploring(browser, is_release, path, "-c", str(CLUSTERS)) as (page, pid):
        wait_for_map(page)
        slides = [page.evaluate(_SLIDE, count) for count in [*range(2, 65, 3), CLUSTERS]]
        return {SLIDER: statistics.median(slides), **time_answers(page, pid, 20)}


def flight_line(browser: Browser, is_release: bool, path: Path) -> Figures:
    """Time a flight line. The release maps all of it for each answer, so it gets only one."""
    with exploring(browser, is_release, path, "-c", "16", "--max-memory", "1G") as (page, pid):
        figures = {
            "From the command to the map": timed(partial(wait_for_map, page)),
            SLIDER: statistics.median(page.evaluate(_SLIDE, count) for count in (8, 12, 16)),
            **time_answers(page, pid, 1 if is_release else 12),
        }
        if not is_release:
            page.evaluate(_CLICK, "ask")  # Stop asking, so that the view stays where it is.
            page.evaluate(_CLICK, "zoom-fit")
            figures["An answer with the whole line in view, until its preview"] = page.evaluate(
                _ANSWER, "class 0"
            )
            wait = partial(page.wait_for_selector, "#estimated", state="hidden")
            figures["Then in the background, until the areas are exact"] = timed(wait)
            figures["Another answer in that view, which needs no preview"] = page.evaluate(
                _ANSWER, "class 1"
            )
            figures["Export, without polygons"] = timed(partial(export, page))
        figures["Another band"] = page.evaluate(_BAND, 100)
        status = Path(f"/proc/{pid}/status").read_text()
    return {**figures, PEAK: int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024}


def report(title: str, present: Figures, released: Figures) -> bool:
    """Print a table, and say whether it meets the targets."""
    print(f"\n| {title} | Now | Release {release.RELEASE} | Target |\n|---|---|---|---|")
    for name in present:
        values = (figures.get(name) for figures in (present, released, TARGETS))
        form = "{:.0f}" if name == PEAK else "{:.2f} s"
        print(f"| {name} |", *(f"{'' if v is None else form.format(v)} |" for v in values))
    return all(present.get(name, 0) <= target for name, target in TARGETS.items())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("small", "line"), help="time only this scene")
    parser.add_argument("--rows", type=int, default=11_000, help="of the flight line")
    parser.add_argument("--no-release", action="store_true", help="leave the release out")
    parser.add_argument("--folder", help="where the files go; by default TMPDIR")
    args = parser.parse_args()
    chromium = shutil.which("chromium") or sys.exit("Install chromium.")
    is_met = True
    with tempfile.TemporaryDirectory(dir=args.folder) as name, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        print(f"{machine()}; Chromium {browser.version} on the same cores, with no GPU.")
        scenes = []
        if args.only != "line":
            np.save(path := Path(name, "small.npy"), mirrored_cube(SHAPE))
            scenes.append(("×".join(map(str, SHAPE)), small_scene, path))
        if args.only != "small" and args.rows:
            size = args.rows * COLUMNS * BANDS * 2 / 1e9
            path = write_flight_line(Path(name, "line.img"), args.rows)
            scenes.append((f"{size:.2g} GB ENVI BIL, `--max-memory 1G`", flight_line, path))
        for title, measure, path in scenes:
            released = {} if args.no_release else measure(browser, True, path)
            is_met &= report(title, measure(browser, False, path), released)
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
