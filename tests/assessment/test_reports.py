"""Reports, figures and notebook views, and the commands that write them."""

import base64
import csv
import io
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import rasterio
from class_maps import LEGEND, answer, map_and_truth, write_tiff
from numpy.testing import assert_array_equal

import sscag
from sscag._cli import main
from sscag._output.html_view import map_html

MAP, TRUTH = map_and_truth()
AWKWARD = {10: "<script>alert('x')</script>", 20: '=1+1 & "b"', 30: r"_$\frac$"}


class Page(HTMLParser):
    """The tags, addresses and text of some HTML."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.addresses, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)

    def picture(self):
        (address,) = self.addresses
        data = base64.b64decode(address.removeprefix("data:image/png;base64,"))
        return (255 * plt.imread(io.BytesIO(data))).round()


@pytest.fixture
def report():
    path = write_tiff("map.tif", MAP)
    return sscag.assess(path, answer(sscag.sample(path, 300), TRUTH), legend=AWKWARD)


def test_the_page_is_one_file_in_which_names_stay_text(report):
    report.save("report.html", title="<b>Mine</b>")
    page = Page(Path("report.html").read_text(encoding="utf-8"))
    assert not page.tags & {"script", "link"}
    assert {"<b>Mine</b>", "Method", "map.tif", "1 km", *AWKWARD.values()} <= set(page.texts)
    assert f"{report.areas_m2[0] / 1e4:,.0f} ± {1.96 * report.areas_se[0] / 1e4:.0f}" in page.texts
    colors = page.picture().reshape(-1, 4)
    assert len(np.unique(np.column_stack([colors, MAP.ravel()]), axis=0)) == 3
    assert len(np.unique(colors, axis=0)) == 3


def test_tables_hold_the_figures_and_no_formula(report):
    report.save(["report.csv", "report.json"])
    record = json.loads(Path("report.json").read_text())
    assert (record["names"], record["matrix"]) == (report.names, report.matrix.tolist())
    with open("report.csv", encoding="utf-8") as file:
        *rows, overall = csv.DictReader(file)
    assert [float(row["areas_se"]) for row in rows] == report.areas_se.tolist()
    assert (float(overall["oa"]), rows[1]["class"][:2]) == (report.oa, "'=")


def test_reports_are_written_all_or_none(report):
    with pytest.raises(ValueError, match=r"\.html, \.csv or \.json"):
        report.save(["report.html", "report.doc"])
    Path("old.csv").write_text("kept")
    with pytest.raises(FileExistsError):
        report.save(["report.html", "old.csv"])
    assert not Path("report.html").exists() and Path("old.csv").read_text() == "kept"


def test_results_reports_and_changes_show_themselves(report, clusters):
    named = clusters.named(list(AWKWARD.values()))
    view = Page(map_html(named.cluster_map))
    assert_array_equal(view.picture()[..., :3], named.colors[named.labels])
    assert "135.0" in view.texts  # 1,500 pixels of 30 m, in hectares.
    change = sscag.change(named, named)
    for page in (view, Page(report._repr_html_()), Page(change._repr_html_())):
        assert "script" not in page.tags and set(AWKWARD.values()) <= set(page.texts)


@pytest.mark.parametrize(
    ("crs", "transform", "metres_per_unit"),
    [
        ("EPSG:32633", (30, 0, 500_000, 0, -30, 4_100_000), 1),
        ("EPSG:32633", (24, 18, 500_000, 18, -24, 4_100_000), 1),
        ("EPSG:2264", (100, 0, 2_000_000, 0, -100, 700_000), 0.3048),
        ("EPSG:3857", (60, 0, 0, 0, -60, 8_403_338), 0.5013),
        ("EPSG:4326", (0.001, 0, 10, 0, -0.001, 60.06), 55_800),
    ],
)
def test_the_scale_bar_is_true_on_the_ground(crs, transform, metres_per_unit):
    path = write_tiff("map.tif", MAP, rasterio.Affine(*transform), crs)
    (axes,) = sscag.plot(path, "map.svg", legend=AWKWARD).axes
    length, unit = axes.texts[0].get_text().split()
    drawn = axes.lines[0].get_xdata().max() * np.ptp(axes.get_xlim()) * metres_per_unit
    assert drawn == pytest.approx(float(length) * {"m": 1, "km": 1000}[unit], rel=0.002)
    assert axes.get_xlim()[0] == transform[2]
    labels = [text.get_text() for text in axes.get_legend().get_texts()]
    assert [label.rpartition(": ")[0] for label in labels] == list(AWKWARD.values())
    assert all(label.endswith(" ha") for label in labels)


def test_a_map_with_no_georeferencing_has_rows_and_pixels_but_no_scale_bar():
    result = sscag.fit(MAP[:20, :20, None] * np.ones(3), n_clusters=3, method="kmeans")
    (axes,) = result.plot("map.png", map_only=True).axes
    assert (axes.get_ylabel(), axes.get_ylim(), list(axes.lines)) == ("Row", (20, 0), [])
    assert axes.get_legend().get_texts()[0].get_text() == f"Cluster 0: {result.sizes[0]} pixels"


def test_a_figure_that_a_notebook_shows_is_not_shown_again(clusters, monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "get_backend", lambda: "inline")
    figure = clusters.plot(map_only=True)
    assert plt.fignum_exists(figure.number)
    assert figure._repr_html_() is None
    assert not plt.fignum_exists(figure.number)


def test_the_whole_job_with_commands(capsys):
    def run(line):
        assert main(line.split()) == 0
        return capsys.readouterr().out

    write_tiff("map.tif", MAP), write_tiff("truth.tif", TRUTH)
    lines = [f"{name},{value}" for value, name in LEGEND.items()]
    Path("legend.csv").write_text("\n".join(["name,map_value", *lines]))
    drawing = "sample map.tif -n 300 -o points.gpkg --reference truth.tif --legend legend.csv"
    following = json.loads(run(f"{drawing} --json"))["next"].removeprefix("sscag ")
    assert re.search(r"water +50 +\d+\.\d ± ", run(f"{following} -o figure.pdf"))
    assert Path("report.html").exists() and Path("figure.pdf").read_bytes().startswith(b"%PDF")
    record = json.loads(run("assess map.tif points.gpkg --legend legend.csv --json"))
    assert abs(record["oa"] - np.mean(MAP == TRUTH)) < 3 * record["oa_se"]

    comparing = "change truth.tif map.tif --legend legend.csv"
    record = json.loads(run(f"{comparing} -o change.tif --table change.html --json"))
    assert record["names"] == list(LEGEND.values())
    assert record["matrix"][0][2] == np.sum((TRUTH == 10) & (MAP == 30))
    assert "errors of both maps" in run(comparing)
    assert "forest → water" in run("sample change.tif")
    assert "compared by number" in run("score map.tif truth.tif")
    assert "change.png" in run("plot change.tif -o change.png")
    assert main(["assess", "change.tif", "points.csv", "-o", "points.csv", "--overwrite"]) == 1
