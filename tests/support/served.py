"""A small scene, and the page running on it: as `sscag explore`, or without a server."""

import http.client
import json
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np

from sscag._explore.checking import Checker
from sscag._explore.editing import Editor
from sscag._explore.session import Session
from sscag._explore.workspace import Workspace

ROWS, COLUMNS, BANDS = 40, 300, 10  # Wider than a tile.
MARKUP = "<img src=x onerror=document.title=1>"


def fields():
    """Make a cube of six fields side by side, each 50 columns wide, with a corner of NaN."""
    rng = np.random.default_rng(0)
    truth = np.arange(COLUMNS) // 50 + np.zeros((ROWS, 1), int)
    cube = rng.uniform(1, 3, (6, BANDS))[truth] + rng.normal(0, 0.03, (ROWS, COLUMNS, BANDS))
    cube[:5, :5] = np.nan
    return cube.astype(np.float32)


def write_fields(folder):
    fields().astype("<f4").tofile(folder / "scene.img")
    names = ", ".join([MARKUP, *(f"B{band}" for band in range(1, BANDS))])
    (folder / "scene.hdr").write_text(
        f"ENVI\nlines = {ROWS}\nsamples = {COLUMNS}\nbands = {BANDS}\ndata type = 4\n"
        "interleave = bip\nbyte order = 0\nwavelength units = Nanometers\n"
        "map info = {UTM, 1, 1, 500000, 4480000, 20, 20, 16, North, WGS-84}\n"
        f"wavelength = {{{', '.join(str(450 + 50 * band) for band in range(BANDS))}}}\n"
        f"band names = {{{names}}}\n"
    )
    return folder / "scene.hdr"


def name_map(result):
    """Give each pixel's name, by which maps with different ids can be compared."""
    return np.array([*result.names, ""])[result.labels]


class Tab:
    """A browser tab without a browser. It keeps its view, and has the methods of `Editor`."""

    def __init__(self, workspace):
        self.workspace, self.checker = workspace, Checker(workspace)
        self.view = workspace.view()

    @classmethod
    def on(cls, result, folder):
        return cls(Workspace(result, Session(folder / "session-0.json")))

    def __getattr__(self, change):
        def call(*arguments, **keywords):
            editor = Editor(self.workspace, self.view)
            getattr(editor, change)(*arguments, **keywords)
            self.view = editor.view

        return call

    @property
    def state(self):
        return self.workspace.state(self.view)

    @property
    def result(self):
        return self.workspace.shown_result(self.view)


class Server:
    """An HTTP client for a running page."""

    def __init__(self, address, process=None):
        self.process, self.address = process, address
        assert self.address, process.stderr.read()
        self.port, self.token = urlsplit(self.address).port, self.address.partition("token=")[2]

    def request(self, target, body=None, **headers):
        """Send a request with exactly this target. Give the response, with its body as `data`."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            connection.request("GET" if body is None else "POST", target, body, headers)
            response = connection.getresponse()
            response.data = response.read()
            return response
        finally:
            connection.close()

    def ask(self, path, body=None):
        response = self.request(f"/{self.token}/{path}", None if body is None else json.dumps(body))
        assert response.status == 200, response.data
        return json.loads(response.data)

    def wait_until_ready(self):
        assert any("Your work is kept" in line for line in self.process.stderr)


@contextmanager
def serving(folder, *arguments):
    command = [sys.executable, "-m", "sscag", "explore", *arguments, "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, **pipes) as process:
        try:
            yield Server(process.stdout.readline().strip(), process)
        finally:
            process.kill()
