"""Names, answers, the session's file and exports, without a server."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from served import MARKUP, write_fields

import sscag
from sscag._cli import explore, main
from sscag._cli.parser import parse
from sscag._explore.clusters import Clusters
from sscag._explore.export import Exporter
from sscag._explore.session import Session, open_session
from sscag._explore.workspace import Workspace

STORED = Path(__file__).parents[1] / "stored"
AWKWARD = ["=1+1", "3", 'a,"b";c', "'quoted", "forêt 森", MARKUP]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return write_fields(tmp_path_factory.mktemp("work"))


@pytest.fixture(scope="module")
def result(scene):
    return sscag.fit(scene, n_clusters=6)


@pytest.fixture
def workspace(result, tmp_path):
    return Workspace(result, Session(tmp_path / "session-0.json"))


def name_map(result):
    return np.array([*result.names, ""])[result.labels]


@settings(max_examples=12)
@given(
    st.integers(1, 12), st.integers(0, 12), st.lists(st.sampled_from(["", "a", "b"]), min_size=12)
)
def test_a_named_pixel_keeps_its_name_in_every_finer_cut(result, count, more, names):
    clusters, given = Clusters(result), {i: names[i] for i in range(count) if names[i]}
    by_leaf = {leaf: given[i] for i in given for leaf in clusters.cut(count, {}).leaves([i])}
    expected = name_map(result.with_clusters(count).named(given))
    assert np.array_equal(name_map(clusters.cut(count, by_leaf).named), expected)
    finer = name_map(clusters.cut(count + more, by_leaf).named)
    assert all(np.array_equal(finer == name, expected == name) for name in "ab")


def test_a_coarser_cluster_takes_a_name_only_from_most_of_its_pixels(workspace):
    for ids, name, whole in [([0], "a", ""), ([1], "b", ""), ([2, 3, 4], "b", "b")]:
        workspace.name(ids, 6, name)
        workspace.show(clusters=1)
        assert workspace.state()["clusters"][0]["given"] == whole
    assert workspace.state()["clusters"][0]["holds"] == ["b", "a"]
    workspace.show(clusters=6)
    assert [one["given"] for one in workspace.state()["clusters"]] == [*"abbbb", ""]


@pytest.mark.parametrize("kind", ["named", "taught", "baseline"])
def test_a_model_opens_on_its_own_map(scene, result, tmp_path, kind):
    made = {
        "named": lambda: result.named({0: "water", 5: "water", 2: "soil"}),
        "taught": lambda: result.teach({(9, 9): "water", (9, 200): "soil"}),
        "baseline": lambda: sscag.fit(scene, n_clusters=3, method="kmeans"),
    }[kind]()
    workspace = Workspace(made.model.apply(scene), Session(tmp_path / "session.json"))
    assert np.array_equal(name_map(workspace.cut().named), name_map(made))
    assert (workspace.scene()["mostClusters"] is None) == (kind != "named")
    workspace.answer(9, 60, "road")
    assert workspace.teach().result.names == ["road"]


def test_undo_steps_back_through_every_kind_of_edit_even_after_a_restart(workspace, result):
    def work(workspace):
        return {**workspace.state(), "mode": None}

    states = []
    for method, *arguments in [
        ("name", [0, 1], 6, "crop"),
        ("answer", 9, 9, "a"),
        ("answer", 9, 99, ""),
        ("answer", 9, 199, "b"),
        ("adopt",),
        ("rename", "a", "b"),
        ("answer", 9, 9, None),
        ("rename", "b", ""),
        ("name", [0], 6, ""),
    ]:
        states.append(work(workspace))
        getattr(workspace, method)(*arguments)
        assert work(workspace) != states[-1]
    resumed = Workspace(result, Session(workspace.session.path))
    assert resumed.state() == workspace.state()
    for state in reversed(states):
        resumed.undo()
        assert work(resumed) == state


def test_a_class_keeps_its_colour_and_key_as_others_come_and_it_is_renamed(workspace):
    workspace.answer(9, 9, "water")
    color = workspace.teach().legend[0]["color"]
    workspace.answer(9, 99, "asphalt")
    workspace.rename("water", "lake")
    assert {one["name"]: one["color"] for one in workspace.teach().legend}["lake"] == color
    assert workspace.state()["choices"] == ["lake", "asphalt"]


def test_answers_from_named_clusters_give_nearly_their_map(workspace):
    for i in range(6):
        workspace.name([i], 6, "abc"[i % 3])
    workspace.adopt()
    assert np.mean(name_map(workspace.teach().result) == name_map(workspace.cut().named)) > 0.97


def test_a_skipped_pixel_is_not_asked_again(workspace):
    first = workspace.questions()["pixels"][0]
    workspace.answer(*first, "")
    assert first not in workspace.questions()["pixels"]
    assert workspace.teach() is None


def test_a_change_that_cannot_be_saved_does_not_happen(workspace):
    before = workspace.state()
    shutil.rmtree(workspace.session.path.parent)
    with pytest.raises(OSError, match="Cannot write"):
        workspace.name([0], 6, "water")
    assert workspace.state() == before


@pytest.mark.parametrize("work", ["none", "names", "answers"])
def test_the_exported_command_repeats_the_exported_map(scene, tmp_path, monkeypatch, work):
    import rasterio

    monkeypatch.chdir(tmp_path)
    np.save("my mask.npy", np.indices((40, 300))[0] < 35)
    args = parse(["explore", str(scene), "--mask", "my mask.npy", "--bands", "1-8"])
    result = sscag.fit(scene, n_clusters=6, mask="my mask.npy", bands="1-8", normalize="brightness")
    workspace = Workspace(result, Session(tmp_path / "session.json"))
    workspace.show(clusters=9)
    for i, name in enumerate(AWKWARD if work != "none" else []):
        workspace.name([i], 9, name)
        workspace.answer(9, 275 - 50 * i, name)
    workspace.show(mode="answers" if work == "answers" else "clusters")
    exporter = Exporter(Path(), explore._scene_words(args))
    exported = exporter.export(workspace, min_area="0.3ha", polygons=False)

    monkeypatch.chdir(exported["folder"])
    assert Path("repeat.sh").read_text() == exported["command"] + "\n"
    assert main(shlex.split(exported["command"])[1:]) == 0
    with rasterio.open("map.tif") as ours, rasterio.open("repeated.tif") as theirs:
        assert np.array_equal(ours.read(), theirs.read())
        assert (ours.colormap(1), ours.tags(1)) == (theirs.colormap(1), theirs.tags(1))
    if work != "none":
        assert sscag.load_model("model.npz").apply(scene).names[:6] == AWKWARD
        assert Path("map.tif.aux.xml").read_bytes() == Path("repeated.tif.aux.xml").read_bytes()
    assert exporter.export(workspace, polygons=False)["folder"] != exported["folder"]


def session_of(folder, cube, *options):
    identity = explore._identity(parse(["explore", "scene.npy", *options]))
    with open_session(folder, sscag.Scene(cube), identity, " ".join(options)) as session:
        return session


def test_a_session_belongs_to_its_scene_and_options(tmp_path):
    cube = np.arange(600).reshape(10, 20, 3)
    first = session_of(tmp_path, cube, "-c", "5")
    first.change([{"kind": "answer", "pixels": [[1, 1, "a"]]}], 5)
    assert session_of(tmp_path, cube, "-c", "5", "--port", "80", "--max-memory", "1G").is_resumed
    assert not session_of(tmp_path, cube + 1, "-c", "5").is_resumed
    for options in (["-c", "6"], ["-c", "5", "--seed", "1"], ["-c", "5", "--bands", "0-1"]):
        other = session_of(tmp_path, cube, *options)
        assert (other.is_resumed, other.other_commands()) == (False, ["-c 5"])


def test_a_stored_session_is_found_by_its_command_and_opens_whole(tmp_path):
    shutil.copytree(STORED / "explore_1", tmp_path, dirs_exist_ok=True)
    session = session_of(tmp_path, np.arange(600).reshape(10, 20, 3), "-c", "5", "--bands", "0-1")
    assert (session.n_clusters, session.mode, len(session.edits)) == (7, "answers", 6)
    assert session.work.names == {0: "water", 4: "forêt"}
    assert session.work.asked() == {(1, 2): (1, "lake"), (3, 4): None, (5, 6): (2, "soil")}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 2}, "newer sscag"),
        ({"edits": [{"kind": "paint"}]}, "damaged"),
        ({"mode": None}, "damaged"),
        ({"edits": [{"kind": "name", "leaves": [9999], "name": "a"}]}, "does not belong"),
    ],
)
def test_a_session_that_cannot_be_read_is_refused_and_kept(workspace, result, change, words):
    path = workspace.session.path
    path.write_text(text := json.dumps({**json.loads(path.read_text()), **change}))
    with pytest.raises(ValueError, match=words):
        Workspace(result, Session(path))
    assert path.read_text() == text
