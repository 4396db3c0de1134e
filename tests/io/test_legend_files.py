"""Legends, edited tables of clusters, and the text encodings in which they come."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sscag import AnswerWarning
from sscag._io.answers.names import read_cluster_edits, read_legend
from sscag._io.text_encoding import decode_text

NAMES = ["Cluster 0", "Cluster 1", "Cluster 2"]
COLORS = np.array([[1, 1, 1], [2, 2, 2], [3, 3, 3]], np.uint8)


@pytest.fixture
def csv(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return tmp_path / "table.csv"

    return write


def edits(path):
    return read_cluster_edits(path, NAMES, np.array([1, 2, 3]), COLORS)


@pytest.mark.parametrize(
    "text",
    [
        "name,map_value,color\nopen water,0,#0064C8\nforest,300,\n",
        'Class;Code;Colour\nopen  water;0,0;"rgb(0, 100, 200)"\nforest;3E+02;\nforest;;\n',
        "Value,Description,Farbe\n0,open water,#0064c8\n300,forest,\n",
        "id\tlabel\tR\tG\tB\n0\topen water\t0\t100\t200\n300\tforest\n",
    ],
)
def test_a_legend_in_its_usual_forms(text, csv):
    assert read_legend(csv(text)) == [("open water", 0, (0, 100, 200)), ("forest", 300, None)]


@pytest.mark.parametrize(
    "text",
    [
        "# QGIS Generated Color Map Export File\nINTERPOLATION:EXACT\n7,0,100,200,255,open water",
        "7 0 100 200 255 open water\n",
    ],
)
def test_a_colour_map_from_qgis(text, csv):
    assert read_legend(csv(text)) == [("open water", 7, (0, 100, 200))]


def test_values_under_an_unknown_heading_are_not_dropped_in_silence(csv):
    with pytest.warns(AnswerWarning, match="'Wert' .* was not used"):
        read_legend(csv("Wert;Name;Farbe\n10;Wald;#006400\n20;See;#0064c8"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,notes\nwater,x", "is no legend"),
        ("name,color\n", "lists no class"),
        ("name,color\nwater,#12345", "line 2: '#12345' is no colour"),
        ("name,map_value\nwater,1.5", "line 2: map_value is '1.5'"),
        ("name,map_value\nwater,1\nwater,2", "line 3 gives 'water' the value 2"),
        ('name,map_value\n"water,1\nforest,2', "line 2 opens a quote"),
    ],
)
def test_bad_legends(text, message, csv):
    with pytest.raises(ValueError, match=message):
        read_legend(csv(text))


def test_only_the_changes_to_a_table_of_clusters_count(csv):
    text = "cluster,map_value,color,name\n0,1,#0064c8,water\n1,2,#020202,-\n2,3,#030303,\n"
    assert edits(csv(text)) == ({0: "water", 1: None}, [("water", None, (0, 100, 200))])
    with pytest.warns(AnswerWarning, match="changes no name"):
        assert edits(csv("cluster,color,name\n0,#010101,Cluster 0")) == ({}, [])


def test_edited_values_keep_the_others_as_the_table_shows_them(csv):
    found = edits(csv("cluster,map_value,name\n0,10,wet\n1,2,wet\n2,3,\n"))
    assert found.names == {0: "wet", 1: "wet", 2: "Cluster 2"}
    assert found.legend == [("wet", 10, None), ("Cluster 2", 3, None)]


@given(
    st.text(st.characters(categories=["L", "N"]), max_size=20),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_unicode_text_is_decoded_without_a_report(name, encoding, line_end):
    text = f"row,column,class\n1,2,{name}\n"
    assert decode_text(text.replace("\n", line_end).encode(encoding), pytest.fail) == text


def test_a_code_page_is_assumed_line_by_line_and_reported():
    reports = []
    assert (
        decode_text("Forêt\n".encode() + "Œuf\n".encode("cp1252"), reports.append) == "Forêt\nŒuf\n"
    )
    assert decode_text("Forêt été".encode() + b"\xc3", reports.append) == "Forêt été\ufffd"
    assert "Windows-1252" in reports[0]
    assert "1 damaged" in reports[1]
