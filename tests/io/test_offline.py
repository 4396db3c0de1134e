"""A local file never causes a request. Every address here is that of the test's own server."""

import http.server
import json
import os
import subprocess
import sys
import threading
from xml.sax.saxutils import escape

import numpy as np
import pytest
import rasterio
from cube_files import CUBE, write_envi, write_raster
from range_server import remove_proxies

import sscag
from sscag._io.formats import gdal


@pytest.fixture(scope="module")
def running_server():
    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *words):  # Called for each request, all of which are turned down.
            server.requests.append(words)

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.address = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def server(running_server, monkeypatch):
    remove_proxies(monkeypatch)
    running_server.requests = []
    return running_server


def vrt(source):
    name = f'<SourceFilename relativeToVRT="1">{escape(source)}</SourceFilename>'
    band = f'<VRTRasterBand dataType="Int16"><SimpleSource>{name}</SimpleSource></VRTRasterBand>'
    return f'<VRTDataset rasterXSize="26" rasterYSize="20">{band}</VRTDataset>'


REMOTE = vrt("/vsicurl/ADDRESS/a.tif")
SERVICE = "<WCS_GDAL><ServiceURL>ADDRESS/?</ServiceURL><CoverageName>a</CoverageName></WCS_GDAL>"
OVERVIEW = '<Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">ADDRESS/a.tif</MDI></Metadata>'
CATALOGUE = {"stac_version": "1.0.0", "features": [], "links": [{"rel": "next", "href": "ADDRESS"}]}
# The first file of each is the one to read.
LEADS = {
    "curl": {"x.vrt": REMOTE},
    "plain": {"x.vrt": vrt("ADDRESS/a.tif")},
    "archive": {"x.vrt": vrt("/vsizip//vsicurl/ADDRESS/a.zip/a.tif")},
    "subdataset": {"x.vrt": vrt('NETCDF:"ADDRESS/a.nc":v')},
    "inline": {"x.vrt": vrt(REMOTE)},
    "nested": {"x.vrt": vrt("y.dat"), "y.dat": vrt("vrt://z.vrt?bands=1"), "z.vrt": REMOTE},
    "disguised": {"x.tif": REMOTE},
    "warped": {
        "x.vrt": "<VRTDataset><GDALWarpOptions><SourceDataset>ADDRESS/a.tif</SourceDataset>"
    },
    "service": {"x.xml": SERVICE},
    "nested service": {"x.vrt": vrt("y.xml"), "y.xml": SERVICE},
    "catalogue": {"x.json": json.dumps(CATALOGUE)},
    "mask": {"a.tif": None, "a.tif.msk": REMOTE},
    "mask of raw data": {"b.hdr": None, "b.img.msk": REMOTE},
    "overview": {"x.vrt": vrt("a.tif"), "a.tif.ovr": REMOTE},
    "named overview": {"a.tif": None, "a.tif.aux.xml": f"<PAMDataset>{OVERVIEW}</PAMDataset>"},
}


@pytest.mark.parametrize("kind", LEADS)
def test_file_that_leads_to_an_address_is_refused(tmp_path, server, kind):
    write_raster(tmp_path / "a.tif")
    write_envi(tmp_path / "b.hdr")
    for name, text in LEADS[kind].items():
        if text:
            (tmp_path / name).write_text(text.replace("ADDRESS", server.address))
    with pytest.raises(ValueError, match="Only local files"):
        sscag.read(tmp_path / next(iter(LEADS[kind])))
    assert not server.requests


def test_local_sources_and_addresses_in_metadata_are_fine(tmp_path, server):
    write_raster(tmp_path / "a.tif", tags={"licence": server.address})
    credit = f'<Metadata><MDI key="source">{server.address}</MDI></Metadata></VRTDataset>'
    (tmp_path / "y.vrt").write_text(vrt("a.tif").replace("</VRTDataset>", credit))
    (tmp_path / "x.vrt").write_text(vrt("y.vrt"))
    np.testing.assert_array_equal(sscag.read(tmp_path / "x.vrt").data, CUBE[:, :, :1])
    assert not server.requests


@pytest.mark.parametrize("no_proxy", ["", "127.0.0.1", "*"])
@pytest.mark.parametrize("is_searched", [True, False])
@pytest.mark.parametrize("prefix", ["", "/vsicurl/", "/vsicurl_streaming/"])
def test_file_that_changes_after_opening_cannot_connect(
    tmp_path, server, monkeypatch, prefix, is_searched, no_proxy
):
    monkeypatch.setenv("no_proxy", no_proxy)
    if not is_searched:  # GDAL must be unable to connect even if the search misses an address.
        monkeypatch.setattr(gdal, "refuse_addresses", lambda path: None)
    write_raster(tmp_path / "a.tif")
    (path := tmp_path / "x.vrt").write_text(vrt("a.tif"))
    scene = sscag.read(path)
    path.write_text(vrt(f"{prefix}{server.address}/late.tif"))
    with pytest.raises(OSError, match=r"x\.vrt"):
        np.asarray(scene.data)
    assert not server.requests
    with pytest.raises(OSError):  # The user's requests go out as before.
        rasterio.open(f"{server.address}/{tmp_path.name}.tif")
    assert server.requests


def test_a_missing_source_of_a_vrt_is_an_error_every_time(tmp_path):
    write_raster(tmp_path / "a.tif")
    (tmp_path / "x.vrt").write_text(vrt("a.tif"))
    (tmp_path / "y.vrt").write_text(vrt("gone.tif"))
    with gdal.opened(str(tmp_path / "x.vrt")) as other:
        other.read()  # GDAL keeps its pool of sources while any VRT is open.
        for _ in range(3):
            with pytest.raises(OSError, match=r"y\.vrt"):
                np.asarray(sscag.read(tmp_path / "y.vrt").data)


def test_proj_fetches_no_grid(tmp_path, server):
    code = """
import sys, rasterio.warp
from sscag._io.offline import offline
for target, guard in ((4269, offline), (4326, rasterio.Env)):
    with guard():
        try:
            rasterio.warp.transform("EPSG:4267", f"EPSG:{target}", [-100], [40])
        except Exception:
            pass
    print(flush=True)
    sys.stdin.readline()
"""
    settings = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": server.address}
    settings["PROJ_USER_WRITABLE_DIRECTORY"] = str(tmp_path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], env=os.environ | settings, **pipes) as run:
        run.stdout.readline()
        while_guarded = len(server.requests)
        run.communicate(b"\n\n")
    assert while_guarded == 0 < len(server.requests)
