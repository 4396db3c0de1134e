"""A small scene, and `sscag explore` running on it."""

import http.client
import json
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np

ROWS, COLUMNS, BANDS = 40, 300, 10  # Wider than a tile.
MARKUP = "<img src=x onerror=document.title=1>"


def fields():
    """Six fields side by side, and a masked corner."""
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


class Server:
    def __init__(self, process):
        self.process, self.address = process, process.stdout.readline().strip()
        assert self.address, process.stderr.read()
        self.port, self.token = urlsplit(self.address).port, self.address.partition("token=")[2]

    def request(self, target, body=None, **headers):
        """The response, with its body as `data`. The target is sent as it is."""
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
            yield Server(process)
        finally:
            process.kill()
