"""What the server refuses, and how the command fails."""

import gzip
import json
import re
import shlex
import socket
from pathlib import Path

import numpy as np
import psutil
import pytest
from served import serving, write_fields

import sscag
from sscag._cli import main
from sscag._explore.guard import AccessPolicy
from sscag._explore.handlers import CHANGES

STATIC = Path(sscag.__file__).parent / "_explore" / "static"
READS = ["static/main.js", "status", "scene", "state", "taught", "questions", "download/0"]
READS += ["pixel?row=9&column=9&clusters=4", "tile/leaves/0/0/0", "nowhere", "", "outlines"]
READS += ["matches", "accuracy"]
WRITES = [*CHANGES, "bands", "sample", "export"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_fields(tmp_path_factory.mktemp("served")).parent


@pytest.fixture(scope="module")
def server(folder):
    with serving(folder, "scene.hdr", "-c", "4") as server:
        server.wait_until_ready()
        yield server


def test_it_listens_on_the_loopback_address_alone(server):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[0-9a-f]{48}", server.address)
    sockets = psutil.Process(server.process.pid).net_connections()
    listening = [tuple(one.laddr) for one in sockets if one.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", server.port)]


def test_every_request_needs_the_token(server):
    before = server.ask("state")
    for wrong in ("", server.token[:-1], "0" * 48, "%C3%A9"):
        requests = [(f"/?token={wrong}", None), *((f"/{wrong}/{path}", None) for path in READS)]
        requests += [(f"/{wrong}/{path}", "{}") for path in WRITES]
        for target, body in [*requests, ("/", None), ("/static/main.js", None)]:
            response = server.request(target, body)
            assert (response.status, b"token" in response.data) == (403, True), target
    assert server.ask("state") == before


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:9000", 200),
        ("127.0.0.1:1", 200),
        ("localhost", 200),
        ("example.test", 403),
        ("localhost.example.test:80", 403),
        ("127.0.0.1.example.test", 403),
    ],
)
def test_only_local_host_names_pass_on_any_port(server, host, status):
    for target in (f"/?token={server.token}", f"/{server.token}/state"):
        assert server.request(target, Host=host).status == status


@pytest.mark.parametrize(
    ("origin", "status"),
    [
        ("http://localhost:9000", 200),
        ("http://localhost:9001", 403),
        ("http://127.0.0.1:9000", 403),
        ("https://example.test", 403),
        ("null", 403),
    ],
)
def test_a_change_must_come_from_the_pages_own_origin(server, origin, status):
    headers = {"Host": "localhost:9000", "Origin": origin}
    assert server.request(f"/{server.token}/show", "{}", **headers).status == status


def test_other_hosts_and_frames_are_allowed_only_by_name(tmp_path):
    options = ["--allow-host", "Hub.example.test", "--allow-origin", "https://lab.example.test"]
    with serving(write_fields(tmp_path).parent, "scene.hdr", "-c", "2", *options) as server:
        server.wait_until_ready()
        page, change = f"/{server.token}/", f"/{server.token}/show"
        response = server.request(page, Host="hub.example.test:8443")
        assert (response.status, b'src="static/main.js"' in response.data) == (200, True)
        policy = response.getheader("Content-Security-Policy")
        assert policy.endswith("frame-ancestors https://lab.example.test")
        for host in ("lab.example.test", "x.hub.example.test", "hub.example.test.example.test"):
            response = server.request(page, Host=host)
            assert (response.status, f"--allow-host {host}" in response.data.decode()) == (
                403,
                True,
            )
        assert server.request(change, "{}", Origin="https://hub.example.test").status == 200
        assert server.request(change, "{}", Origin="https://lab.example.test").status == 403


@pytest.mark.parametrize("name", ["*", "*.example.test", "", "a.test/path", "a.test; img-src *"])
def test_a_wildcard_or_anything_else_that_is_no_name_is_refused(name):
    with pytest.raises(ValueError, match="one host by name"):
        AccessPolicy.allowing(name, ())
    with pytest.raises(ValueError, match="one site by name"):
        AccessPolicy.allowing((), f"https://{name}")


def test_no_path_of_a_request_names_a_file(server, folder):
    names = ["../server.py", "..%2Fserver.py", "..", str(folder / "scene.hdr"), "scene.hdr", "99"]
    for route in ("static/", "download/", ""):
        for name in names:
            assert server.request(f"/{server.token}/{route}{name}").status == 404


def test_the_page_can_load_nothing_from_elsewhere_and_writes_no_markup(server):
    policy = server.request(f"/?token={server.token}").getheader("Content-Security-Policy")
    assert "default-src 'none'" in policy and "unsafe" not in policy
    assert policy.endswith("frame-ancestors 'none'")
    for path in [*STATIC.glob("*.js"), *STATIC.glob("*.css"), STATIC / "index.html"]:
        assert not re.search(r"https?:|(inner|outer|Adjacent)HTML", path.read_text("utf-8")), path


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        ("show", "[", "malformed"),
        ("show", {"colour": 1}, "malformed"),
        ("show", {"clusters": 0}, "at least 1"),
        ("show", {"clusters": 5000}, "Ask for fewer"),
        ("show", {"mode": "x"}, "clusters or answers"),
        ("name", {"ids": 3, "of": 4, "name": "a"}, "list"),
        ("name", {"ids": [4], "of": 4, "name": "a"}, "cluster id"),
        ("name", {"ids": [0], "of": 4, "name": "a" * 101}, "Shorten"),
        ("name", {"ids": [0], "of": 4, "name": "\ud800"}, "cannot be written"),
        ("answer", {"row": 40, "column": 0, "name": "a"}, "The row"),
        ("answer", {"row": 0, "column": 0, "name": "a"}, "masked"),
        ("answer", {"row": 9, "column": 9, "name": 3}, "must be text"),
        ("rename", {"old": "a", "name": "b"}, "no class"),
        ("draw", {"path": [[9, 9], [9, 20]], "name": "a"}, "three corners"),
        ("draw", {"path": [[9, "x"]], "name": "a", "radius": 2}, "list of [row, column]"),
        ("draw", {"path": [[9, 9]], "name": "a", "radius": -1}, "radius"),
        ("draw", {"path": [[2, 2]], "name": "a", "radius": 1}, "no pixel with data"),
        ("draw", {"path": [[0, 0], [0, 9e3], [9e3, 0]], "name": "a"}, "too large"),
        ("style", {"name": "a", "value": 1, "color": "red; x"}, "#0064c8"),
        ("display", {"bands": [0, 1, 2], "stretch": "x", "followsView": True}, "stretch"),
        ("reference", {"row": 9, "column": 9, "name": "a"}, "not in the sample"),
        ("sample", {"n": 20}, "Name some clusters"),
        ("accuracy", None, "first"),
        ("export?revision=999", {}, "out of date"),
        ("bands", {"bands": [0, 1, 10]}, "from 0 to 9"),
        ("export", {"min_area": "a lot"}, "min"),
        ("tile/leaves/0/0/2", None, "outside"),
    ],
)
def test_a_bad_request_is_explained_and_changes_nothing(server, folder, path, body, words):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    before = server.ask("state"), files()
    text = json.dumps(body) if isinstance(body, dict) else body
    response = server.request(f"/{server.token}/{path}", text)
    assert (response.status, words in response.data.decode()) == (400, True), response.data
    assert (server.ask("state"), files()) == before


def test_tiles_hold_the_map_and_the_confidence_of_the_python_calls(server, folder):
    def tile(path, dtype, shape):
        data = gzip.decompress(server.request(f"/{server.token}/tile/{path}").data)
        return np.frombuffer(data, dtype).reshape(shape)

    result = sscag.fit(folder / "scene.hdr", n_clusters=4)
    of_leaf = np.array([-1, *server.ask("state")["clusterOfLeaf"]])
    assert np.array_equal(of_leaf[tile("leaves/0/0/1", "<u2", (40, 44))], result.labels[:, 256:])
    assert np.array_equal(of_leaf[tile("leaves/1/0/0", "<u2", (20, 150))], result.labels[::2, ::2])
    shades = tile("confidence/0/0/0?clusters=3", "u1", (40, 256))
    shown = np.where(shades, (shades - 1) / 254, np.nan)
    np.testing.assert_allclose(shown, result.with_clusters(3).confidence[:, :256], atol=0.003)

    image = tile("image/0/0/0?bands=7,2,2", "<f2", (3, 40, 256))
    band, valid = sscag.read(folder / "scene.hdr").data[:, :256, 7], result.labels[:, :256] >= 0
    assert np.array_equal(np.isfinite(image[0]), valid)
    assert np.corrcoef(image[0, valid], band[valid])[0, 1] > 0.99999


def test_an_area_is_shown_answered_and_exported_in_its_own_grid(tmp_path, monkeypatch):
    monkeypatch.chdir(write_fields(tmp_path).parent)
    Path("plots.csv").write_text("x,y,kind\n501510,4479590,oak\n502510,4479590,ash\n")
    options = ["--area=501000,4479400,503000,4479800", "--answers", "plots.csv", "--field", "kind"]
    with serving(tmp_path, "scene.hdr", "-c", "2", *options) as server:
        server.wait_until_ready()
        assert server.ask("scene")["shape"][:2] == [20, 100]
        assert server.ask("state")["answers"] == [[10, 25, "oak"], [10, 75, "ash"]]
        exported = server.ask("export", {"polygons": False})
    assert main(shlex.split(exported["command"])[1:]) == 0
    ours, theirs = sscag.read(Path(exported["folder"], "map.tif")), sscag.read("repeated.tif")
    assert (ours.transform.c, ours.transform) == (501000, theirs.transform)
    assert np.array_equal(ours.data, theirs.data)


def test_polygons_that_cannot_fit_are_refused_before_their_libraries_are_loaded(tmp_path):
    with serving(write_fields(tmp_path).parent, "scene.hdr", "-c", "2") as server:
        server.wait_until_ready()
        bound = psutil.Process(server.process.pid).memory_info().rss + (120 << 20)
    with serving(tmp_path, "scene.hdr", "-c", "2", "--max-memory", str(bound)) as server:
        server.wait_until_ready()
        response = server.request(f"/{server.token}/export", "{}")
        assert (response.status, b"without polygons" in response.data) == (400, True)
        mapped = psutil.Process(server.process.pid).memory_maps()
        assert not any("pyogrio" in one.path for one in mapped)
        server.ask("answer", {"row": 9, "column": 9, "name": "oak"})
        assert server.ask("taught")["taught"]["legend"][0]["name"] == "oak"


def test_a_second_server_may_not_open_the_same_session(server, folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert main(["explore", "scene.hdr", "-c", "4", "--no-browser"]) == 1
    assert "Another sscag explore" in capsys.readouterr().err


def test_a_failure_is_one_message_that_says_what_to_do(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(write_fields(tmp_path).parent)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for options, words in [
            (["--port", str(taken.getsockname()[1])], "another --port"),
            (["-o", "scene.img"], "another folder with -o"),
            (["--model", "model.npz", "--spatial", "1"], "Leave one out"),
            (["--answers", "none.gpkg"], "none.gpkg"),
            (["--field", "label"], "--answers"),
            (["--session", "none.json"], "no session"),
            (["--proxy", "https://hub.example.test/user/ada"], "--allow-host"),
            (["--max-memory", "10M"], "--max-memory"),
        ]:
            assert main(["explore", "scene.hdr", "--no-browser", *options]) == 1
            assert words in capsys.readouterr().err.splitlines()[-1]
