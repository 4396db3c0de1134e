"""Takes the screenshot of docs/explore.md, on the tutorial's files.

    python docs/photograph_page.py

It needs Playwright and Chromium.
"""

from __future__ import annotations

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright
from update_tutorial import save_small

SSCAG = [sys.executable, "-m", "sscag"]
EXPLORE = ["explore", "scene.hdr", "--answers", "training.geojson", "--no-browser", "--quiet"]


def photograph(address: str) -> bytes:
    """Open the page, click on a field, and give a PNG of the window."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 720})
        page.goto(address)
        page.click("#view[aria-busy=false]")
        page.wait_for_timeout(3000)  # The pixel's spectrum and surroundings load in the meantime.
        return page.screenshot()


def main() -> None:
    """Serve the demo's scene from a temporary folder, and save its screenshot."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([*SSCAG, "demo", "--quiet"], cwd=folder, check=True)
        files = Path(folder, "sscag-demo")
        with subprocess.Popen([*SSCAG, *EXPLORE], cwd=files, stdout=subprocess.PIPE) as server:
            try:
                assert server.stdout is not None
                picture = photograph(server.stdout.readline().decode())
            finally:
                server.terminate()
    save_small(io.BytesIO(picture), "explore.png", width=1200)


if __name__ == "__main__":
    main()
