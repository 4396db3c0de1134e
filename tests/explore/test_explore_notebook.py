"""`sscag.explore` as a notebook calls it, without Jupyter or a browser."""

import json
import re

import numpy as np
import pytest
from served import Server, fields, name_map, write_fields

import sscag


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return sscag.fit(write_fields(tmp_path_factory.mktemp("notebook")), n_clusters=6)


@pytest.fixture(autouse=True)
def outside_jupyter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("JPY_PARENT_PID", "JUPYTERHUB_SERVICE_PREFIX", "JUPYTERHUB_PUBLIC_URL"):
        monkeypatch.delenv(name, raising=False)


def write_squares(path, columns_by_name):
    """Write a square of 5 × 5 pixels for each name, with a second field that could be the class."""

    def square(name, column):
        left, top = 500000 + 20 * column, 4480000 - 20 * 10
        ring = [
            [left + 100 * x, top - 100 * y] for x, y in [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
        ]
        properties = {"kind": name, "owner": "x", "code": column}
        geometry = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32616"}}
    features = [square(*pair) for pair in columns_by_name.items()]
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path


def test_the_result_is_the_map_on_show_and_a_second_call_takes_over(result):
    first = sscag.explore(result)
    assert np.array_equal(first.result.labels, result.labels)
    Server(first.address).ask("name", {"ids": [0, 2], "of": 6, "name": "oak"})
    expected = name_map(result.named({0: "oak", 2: "oak"}))
    with sscag.explore(result) as second:
        assert (repr(first), first._repr_html_()) == ("<Page, closed>", None)
        assert np.array_equal(name_map(second.result), expected)
        Server(second.address).ask("answer", {"row": 9, "column": 9, "name": "ash"})
        assert (second.result.names, second.answers) == (["ash"], {(9, 9): "ash"})
        assert second.report is None
    assert np.array_equal(name_map(first.result), expected)


def test_answers_load_once_and_a_changed_file_replaces_only_its_own(result, tmp_path):
    path = write_squares(tmp_path / "plots.geojson", {"oak": 10, "ash": 60})
    options = {"field": "kind", "value_field": "code"}
    with sscag.explore(result, path, **options) as page:
        taught = result.teach(path, **options)
        assert np.array_equal(page.result.labels, taught.labels)
        assert page.result.classes.tolist() == [10, 60]
        server = Server(page.address)
        server.ask("answer", {"row": 12, "column": 62, "name": None})
        server.ask("answer", {"row": 9, "column": 200, "name": "elm"})
    with sscag.explore(result, path, **options) as page:
        assert sorted(page.result.names) == ["elm", "oak"]
    with sscag.explore(result, write_squares(path, {"fir": 110}), **options) as page:
        assert sorted(page.result.names) == ["elm", "fir"]
        assert "have changed" in Server(page.address).ask("scene")["alerts"][0]


def test_each_patch_of_a_raster_is_an_answer_of_its_own(result):
    raster = np.zeros((40, 300), int)
    raster[10:12, 10:12], raster[10:12, 12:15], raster[30:33, 10], raster[20, 99] = 1, 2, 1, 2
    with sscag.explore(result, raster) as page:
        state = Server(page.address).ask("state")
    assert sorted(shape[1:] for shape in state["shapes"]) == [["1", 3], ["1", 4], ["2", 6]]
    assert state["answers"] == [[20, 99, "2"]]


def test_a_library_gives_each_cluster_its_matches(result):
    spectra = fields()[10:, 25::50].mean(axis=0) / 4
    library = sscag.Library(spectra, result.wavelengths, names=list("abcdef"))
    with sscag.explore(result, library=library) as page:
        matches = Server(page.address).ask("matches?clusters=6")["clusters"]
        drawn = Server(page.address).ask("matches?clusters=6&cluster=0")["spectra"][0]
    assert [matches[i][0]["name"] for i in result.labels[20, 25::50]] == list("abcdef")
    np.testing.assert_allclose(drawn, result.spectra[0], rtol=0.1)


def test_on_a_hub_the_frame_goes_through_the_proxy_under_the_hubs_name(result, monkeypatch):
    monkeypatch.setenv("JUPYTERHUB_SERVICE_PREFIX", "/user/ada/")
    monkeypatch.setenv("JUPYTERHUB_PUBLIC_URL", "https://hub.example.test/user/ada/")
    with sscag.explore(result) as page:
        assert f'<iframe src="{page.address}"' in page._repr_html_()
        port, token = re.fullmatch(r"/user/ada/proxy/(\d+)/(\w+)/", page.address).groups()
        server = Server(f"http://127.0.0.1:{port}/?token={token}")
        response = server.request(f"/{token}/", Host="hub.example.test")
        assert response.status == 200
        assert response.getheader("Content-Security-Policy").endswith("frame-ancestors 'self'")
        assert server.request(f"/{token}/", Host="other.example.test").status == 403


def test_what_cannot_be_explored_is_refused_and_leaves_the_session_free(result):
    with pytest.raises(ValueError, match="takes a Result"):
        sscag.explore("scene.hdr")
    with pytest.raises(ValueError, match="table of pixels"):
        sscag.explore(sscag.fit(fields()[10], n_clusters=2, method="kmeans"))
    with pytest.raises(ValueError, match="nm"):
        sscag.explore(result, library=sscag.Library(np.full((1, 2), 0.5), [2000, 2100]))
    sscag.explore(result).close()
