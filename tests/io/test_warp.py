"""Converting points between coordinate systems."""

import http.server
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from rasterio.crs import CRS
from rasterio.warp import transform

from sscag._io.warp import reproject

UTM = CRS.from_epsg(32611)


@pytest.mark.parametrize("target", ["EPSG:4326", CRS.from_epsg(3035), CRS.from_epsg(3413)])
@pytest.mark.parametrize("n_points", [1, 7])
def test_points_equal_gdals_with_the_easting_first(target, n_points):
    x, y = np.linspace(4e5, 6e5, n_points), np.linspace(4e6, 5e6, n_points)
    np.testing.assert_allclose(reproject(x, y, UTM, target), transform(UTM, target, x, y), 1e-9)


def test_points_that_cannot_be_converted_become_nan_and_spoil_no_other():
    x, y = reproject(np.array([[-117.0], [np.nan]]), np.array([0.0, 95.0]), "EPSG:4326", UTM)
    np.testing.assert_allclose(x, [[500_000, np.nan], [np.nan, np.nan]])
    assert np.array_equal(np.isnan(x), np.isnan(y))


def test_no_datum_grid_is_requested_and_the_users_setting_comes_back(tmp_path):
    requests = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

        def log_message(self, *_):
            pass

    code = """
import sys, numpy, pyproj
from concurrent.futures import ThreadPoolExecutor
from sscag._io.warp import reproject
def convert(_):
    return reproject(numpy.array([-100.0]), numpy.array([40.0]), "EPSG:4267", "EPSG:4269")
with ThreadPoolExecutor(2) as pool:
    assert numpy.isfinite([convert(0), *pool.map(convert, range(4))]).all()
print(flush=True)
sys.stdin.readline()
pyproj.Transformer.from_crs(4267, 4269, always_xy=True).transform(-100, 40)
"""
    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        settings = {
            "PROJ_NETWORK": "ON",
            "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "PROJ_USER_WRITABLE_DIRECTORY": str(tmp_path),
            "no_proxy": "127.0.0.1",
        }
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = [sys.executable, "-c", code]
        with subprocess.Popen(command, env=os.environ | settings, **pipes) as process:
            process.stdout.readline()
            n_by_sscag = len(requests)
            process.communicate(b"\n")
        server.shutdown()
    assert process.returncode == 0
    assert n_by_sscag == 0 < len(requests)
