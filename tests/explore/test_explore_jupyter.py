"""`sscag.explore` in a real JupyterLab: directly, and behind the proxy under a hub's name.

These tests are slow, so they run only if SSCAG_TEST_JUPYTER is set, as `make jupyter` does.
"""

import json
import os
import secrets
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest
from browsing import Page, expect, launch_chromium
from served import write_fields

pytestmark = pytest.mark.skipif(
    not os.environ.get("SSCAG_TEST_JUPYTER"), reason="starts JupyterLab: run `make jupyter`"
)

HUB = "hub.example.test"
FIT = "import sscag\nresult = sscag.fit('scene.hdr', n_clusters=4)\n"


@pytest.fixture(scope="module")
def browser():
    # The hub's name leads to the loopback address, and no other name leads anywhere.
    rules = f"MAP {HUB} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with launch_chromium(f"--host-resolver-rules={rules}", "--no-proxy-server") as browser:
        yield browser


@contextmanager
def jupyter_lab(folder, cells, prefix="/"):
    """Start JupyterLab with a notebook of these cells. Give its port and the notebook's path."""
    blank = {"cell_type": "code", "metadata": {}, "outputs": [], "execution_count": None}
    notebook = {
        "cells": [{**blank, "id": str(i), "source": cell} for i, cell in enumerate(cells)],
        "metadata": {"kernelspec": {"name": "python3", "display_name": "Python 3"}},
        "nbformat": 4,
        "nbformat_minor": 5,
    }
    (folder / "work.ipynb").write_text(json.dumps(notebook))
    home, token = folder / ".home", secrets.token_hex(16)
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    command = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    command += [
        "--port=0",
        f"--ServerApp.base_url={prefix}",
        f"--ServerApp.local_hostnames={HUB}",
        f"--IdentityProvider.token={token}",
        # Otherwise JupyterLab would ask the internet for news, updates and extensions.
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    environment = {**os.environ, **dict.fromkeys(folders, str(home))}
    with (
        (log := folder / "jupyter.log").open("w") as output,
        subprocess.Popen(command, cwd=folder, env=environment, stderr=output) as process,
    ):
        try:
            while "is running at" not in log.read_text():
                assert process.poll() is None, log.read_text()
                time.sleep(0.2)
            port = json.loads((home / f"jpserver-{process.pid}.json").read_text())["port"]
            yield port, f"{prefix}lab/tree/work.ipynb?token={token}"
        finally:
            process.terminate()


class Notebook:
    def __init__(self, browser, address):
        self.tab = browser.new_page(viewport={"width": 1366, "height": 1000})
        self.tab.set_default_timeout(120_000)
        self.tab.goto(address)
        self.tab.get_by_text("| Idle").wait_for()

    def run(self, index):
        """Run a cell, and give its output."""
        cell = self.tab.locator(".jp-Notebook .jp-Cell").nth(index)
        cell.locator(".cm-content").click()
        self.tab.keyboard.press("Control+Enter")
        output = cell.locator(".jp-OutputArea-output").last
        output.wait_for()
        return output

    def page(self, index):
        """Run a cell that shows the page."""
        frame = self.run(index).locator("iframe")
        frame.scroll_into_view_if_needed()
        return Page(self.tab, frame.content_frame)


def name_a_cluster_and_export(notebook, page, last_cell):
    page.show_whole_map()
    page.find("#clusters .name").first.fill("oak")
    page.find("#clusters .name").first.press("Enter")
    expect(page.find("#saved")).to_have_text("Saved")
    page.find("#view").focus()
    page.export("")
    with notebook.tab.expect_download() as download:
        page.find("#files a").first.click()
    assert download.value.path().read_bytes().startswith(b"II")
    expect(notebook.run(last_cell)).to_contain_text(
        "['oak', 'Cluster 1', 'Cluster 2', 'Cluster 3']"
    )


def test_the_page_shows_in_a_local_notebook_without_the_proxy(browser, tmp_path):
    write_fields(tmp_path)
    cells = [FIT + "page = sscag.explore(result, proxy=False)\npage", "page.result.names"]
    with jupyter_lab(tmp_path, cells) as (port, path):
        notebook = Notebook(browser, f"http://127.0.0.1:{port}{path}")
        name_a_cluster_and_export(notebook, notebook.page(0), 1)
        notebook.tab.close()


def test_behind_the_proxy_a_hubs_host_is_refused_until_it_is_named(browser, tmp_path):
    write_fields(tmp_path)
    cells = [
        FIT + "sscag.explore(result)",
        f"page = sscag.explore(result, allow_host='{HUB}')\npage",
        "page.result.names",
    ]
    with jupyter_lab(tmp_path, cells, "/user/ada/") as (port, path):
        notebook = Notebook(browser, f"http://{HUB}:{port}{path}")
        expect(notebook.page(0).find("body")).to_contain_text(f'allow_host="{HUB}"')
        name_a_cluster_and_export(notebook, notebook.page(1), 2)
        notebook.tab.close()
