"""Times the page of `sscag explore` in a real browser, and prints Markdown tables.

    python bench/explore.py [--folder DIR] [--rows 11000]

It needs chromium, Playwright and 5 GB of disk, which it frees again; `--rows 0` leaves the flight
line out. It exits with 1 if a target is missed. Linux only.
"""

from __future__ import annotations

import argparse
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
from out_of_core import BANDS, COLUMNS, write_flight_line
from playwright.sync_api import Browser, Page, sync_playwright
from scenes import mirrored_cube
from timing import machine, timed

import sscag

SHAPE, CLUSTERS, CLASSES = (610, 340, 103), 12, 6
MOST_SLIDER, MOST_ANSWER, MOST_PEAK = 0.1, 1.0, 1 << 30

# Each runs in the page: it acts, and gives the seconds until the page has drawn all that follows.
_TIMED = """async (value) => {
    const $ = (id) => document.getElementById(id), start = performance.now();
    ACTION;
    const isSaving = () => $("saved").textContent === "Saving…";
    const isBusy = () => isSaving() || document.querySelector("[aria-busy=true]");
    do await new Promise((resume) => setTimeout(resume, 2)); while (isBusy());
    if (!$("problem").hidden) throw new Error($("problem-text").textContent);
    return (performance.now() - start) / 1000;
}"""
SLIDE = _TIMED.replace("ACTION", '$("slider").value = value; $("slider").oninput()')
CLICK = _TIMED.replace("ACTION", "$(value).click()")
ANSWER = _TIMED.replace(
    "ACTION", '$("new-class").value = value; $("new-class").onkeydown({key: "Enter"})'
)
BAND = _TIMED.replace(
    "ACTION", 'const red = $("bands").querySelector("select"); red.value = value; red.onchange()'
)


@contextmanager
def exploring(browser: Browser, scene: Path, *options: str) -> Iterator[tuple[Page, int]]:
    """The page, still waiting for the fit, and the server's process id."""
    command = [sys.executable, "-m", "sscag", "explore", scene.name, "--no-browser", "-q", *options]
    with subprocess.Popen(command, cwd=scene.parent, stdout=subprocess.PIPE, text=True) as server:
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


def small_scene(browser: Browser, folder: Path) -> bool:
    cube = mirrored_cube(SHAPE)
    np.save(folder / "small.npy", cube)
    fit = statistics.median(timed(partial(sscag.fit, cube, n_clusters=CLUSTERS)) for _ in range(3))
    with exploring(browser, folder / "small.npy", "-c", str(CLUSTERS)) as (page, _):
        wait_for_map(page)
        slides = [page.evaluate(SLIDE, count) for count in [*range(2, 65, 3), CLUSTERS]]
        first = page.evaluate(CLICK, "ask")
        answers = [page.evaluate(ANSWER, f"class {i % CLASSES}") for i in range(30)]
    print(f"| {'×'.join(map(str, SHAPE))} | Median | Slowest | Median ÷ a fit ({fit:.2f} s) |")
    print("|---|---|---|---|")
    for name, times in [
        ("The slider, until the map is redrawn", slides),
        ("The first question", [first]),
        ("An answer, until the new map and the next question", answers),
    ]:
        middle = statistics.median(times)
        print(f"| {name} | {middle:.3f} s | {max(times):.3f} s | {middle / fit:.2f} |")
    return bool(max(slides) <= MOST_SLIDER and max(answers) <= MOST_ANSWER)


def flight_line(browser: Browser, folder: Path, n_rows: int) -> bool:
    header = write_flight_line(folder / "line.img", n_rows)
    with exploring(browser, header, "-c", "16", "--max-memory", "1G") as (page, pid):
        seconds = {
            "Fitting, until the map shows": timed(partial(wait_for_map, page)),
            "Zooming out to the whole line": page.evaluate(CLICK, "zoom-fit"),
            "The slider": page.evaluate(SLIDE, 8),
            "Another band": page.evaluate(BAND, 100),
            "The first question": page.evaluate(CLICK, "ask"),
            "An answer, until the new map": max(page.evaluate(ANSWER, name) for name in "ab"),
            "Export, without polygons": timed(partial(export, page)),
        }
        status = Path(f"/proc/{pid}/status").read_text()
    peak = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) << 10
    print(f"\n| {n_rows * COLUMNS * BANDS * 2 / 1e9:.2g} GB ENVI BIL, `--max-memory 1G` | |")
    print("|---|---|")
    for name, value in seconds.items():
        print(f"| {name} | {value:.2f} s |")
    print(f"| The server's peak resident size | {peak >> 20} MiB |")
    return peak <= MOST_PEAK


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="where the files go; by default TMPDIR")
    parser.add_argument("--rows", type=int, default=11_000, help="of the flight line")
    args = parser.parse_args()
    path = shutil.which("chromium") or sys.exit("Install chromium.")
    with tempfile.TemporaryDirectory(dir=args.folder) as name, sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path)
        print(f"{machine()}; Chromium {browser.version} on the same cores, with no GPU.\n")
        is_quick = small_scene(browser, Path(name))
        is_bounded = not args.rows or flight_line(browser, Path(name), args.rows)
    return 0 if is_quick and is_bounded else 1


if __name__ == "__main__":
    sys.exit(main())
