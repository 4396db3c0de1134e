"""Names, answers, styles, checks and exports, without a server."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from served import MARKUP, Tab, fields, name_map, write_fields

import sscag
from sscag._cli import explore, main
from sscag._cli.parser import parse
from sscag._explore import teacher
from sscag._explore.class_styles import styles_of
from sscag._explore.clusters import Clusters
from sscag._explore.draft_map import DRAFT_TILE_SIDE
from sscag._explore.drawing import outline, pixels_of_runs, rasterize, runs_of_pixels
from sscag._explore.export import Exporter
from sscag._explore.guard import RequestError
from sscag._explore.map_tiles import TileIndex

AWKWARD = ["=1+1", "3", 'a,"b";c', "N/A", "forêt 森", MARKUP]
SQUARE = [[10, 10], [10, 20], [20, 20], [20, 10]]


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    return write_fields(tmp_path_factory.mktemp("work"))


@pytest.fixture(scope="module")
def result(scene):
    return sscag.fit(scene, n_clusters=6)


@pytest.fixture
def tab(result, tmp_path):
    return Tab.on(result, tmp_path)


def answers_of(tab):
    work = tab.view.work
    training = tab.workspace.teacher.training_set(work, tab.workspace.styles(work))
    return {pixel: name for pixel, (_, name) in training.answers.items()}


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


def test_a_coarser_cluster_takes_a_name_only_from_most_of_its_pixels(tab):
    for ids, name, whole in [([0], "a", ""), ([1], "b", ""), ([2, 3, 4], "b", "b")]:
        tab.name(ids, 6, name)
        tab.show(clusters=1)
        assert tab.state["clusters"][0]["given"] == whole
    assert tab.state["clusters"][0]["holds"] == ["b", "a"]
    tab.show(clusters=6)
    assert [one["given"] for one in tab.state["clusters"]] == [*"abbbb", ""]


@pytest.mark.parametrize("kind", ["named", "taught", "baseline"])
def test_a_model_opens_on_its_own_map_and_legend(scene, result, tmp_path, kind):
    legend = {"water": (40, "#010203")}
    made = {
        "named": lambda: result.named({0: "water", 5: "water", 2: "soil"}).with_legend(legend),
        "taught": lambda: result.teach({(9, 9): "water", (9, 200): "soil"}).with_legend(legend),
        "baseline": lambda: sscag.fit(scene, n_clusters=3, method="kmeans"),
    }[kind]()
    tab = Tab.on(made.model.apply(scene), tmp_path)
    assert np.array_equal(name_map(tab.result), name_map(made))
    assert styles_of(tab.result).get("water") == styles_of(made).get("water")
    assert (tab.workspace.scene()["mostClusters"] is None) == (kind != "named")


def test_pixels_with_no_class_can_be_answered(scene, tmp_path):
    result = sscag.fit(scene, n_clusters=3, method="kmeans").named({0: None})
    row, column = np.argwhere(result.labels[9:] < 0)[0].tolist()
    tab = Tab.on(result, tmp_path)
    tab.answer(row + 9, column, "road")
    assert tab.result.names == ["road"]


@pytest.mark.parametrize("name", ["soil", "road"])
def test_one_correcting_click_refines_a_taught_map(scene, result, tmp_path, name):
    names = ["water", "soil", "crop", "soil", "crop", "crop"]
    taught = result.teach({(20, 25 + 50 * i): one for i, one in enumerate(names)})
    tab = Tab.on(taught.model.apply(scene), tmp_path)
    tab.answer(20, 275, name)
    before, after = name_map(taught), name_map(tab.result)
    assert after[20, 275] == name
    assert np.mean(after[:, 250:] == name) > 0.9
    assert np.mean(after[:, :250] == before[:, :250]) > 0.97


def test_undo_and_redo_step_through_every_kind_of_edit_even_after_a_restart(tab, result, tmp_path):
    def work(tab):
        return {**tab.state, "mode": None, "revision": None, "redo": None, "redoId": None}

    states = []
    for method, *arguments in [
        ("name", [0, 1], 6, "crop"),
        ("answer", 9, 9, "a"),
        ("answer", 9, 99, ""),
        ("answer", 9, 199, "b"),
        ("draw", SQUARE, "c"),
        ("draw", [[15, 15]], None, 2),
        ("style", "c", 50, "#123456"),
        ("reclassify", 11, 11, "a"),
        ("answer", 11, 11, None),
        ("adopt",),
        ("add", {"kind": "sample", "pixels": [[7, 7]], "mode": "clusters", "clusters": 6}),
        ("reference", 7, 7, "a"),
        ("rename", "a", "b"),
        ("answer", 9, 9, None),
        ("rename", "b", ""),
        ("name", [0], 6, ""),
    ]:
        states.append(work(tab))
        getattr(tab, method)(*arguments)
        assert work(tab) != states[-1]
    resumed = Tab.on(result, tmp_path)
    assert resumed.state == tab.state
    for state in reversed(states):
        resumed.undo()
        assert work(resumed) == state
    resumed = Tab.on(result, tmp_path)
    for state in [*states[1:], work(tab)]:
        resumed.redo()
        assert work(resumed) == state


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, unique=True))
def test_runs_and_outlines_hold_exactly_their_pixels(pixels):
    assert pixels_of_runs(runs_of_pixels(np.array(pixels))).tolist() == sorted(map(list, pixels))
    # A pixel is inside if an odd number of the border's vertical segments lie to its left.
    crossings = np.zeros((7, 8), int)
    for top, left, bottom, _ in outline(np.array(pixels)):
        crossings[top:bottom, left:] += 1
    assert np.argwhere(crossings % 2).tolist() == sorted(map(list, pixels))


def test_a_drawing_covers_the_pixels_whose_centres_lie_in_it():
    rows, columns = np.indices((30, 40)) + 0.5
    triangle = rasterize([[-5, 2], [20.2, 2], [20.2, 27.2]], None, (30, 40))
    inside = (columns > 2) & (rows < 20.2) & (columns - 2 < rows + 5)
    on_edge = columns - 2 == rows + 5
    assert {*map(tuple, triangle)} - {*zip(*on_edge.nonzero(), strict=True)} == {
        *zip(*inside.nonzero(), strict=True)
    }
    stroke = rasterize([[10, 10], [10, 60]], 2.2, (30, 40))
    distance = np.hypot(rows - 10, np.minimum(columns - 10, 0))
    assert np.array_equal(stroke, np.argwhere(distance < 2.2))


def test_a_later_answer_covers_an_earlier_one_and_the_eraser_removes_both(tab):
    tab.answer(12, 12, "covered")
    tab.draw(SQUARE, "a")
    tab.draw([[10, 15], [10, 25], [20, 25], [20, 15]], "b")
    tab.answer(11, 11, "c")
    expected = {(r, c): "a" if c < 15 else "b" for r in range(10, 20) for c in range(10, 25)}
    assert answers_of(tab) == {**expected, (11, 11): "c"}
    tab.draw([[10, 10], [10, 17], [20, 17], [20, 10]], None)
    assert answers_of(tab) == {(r, c): name for (r, c), name in expected.items() if c >= 17}
    assert [one["name"] for one in tab.state["classes"]] == ["b"]


def test_a_class_has_one_colour_and_value_in_both_tabs(tab):
    def in_both_tabs(name):
        styles = set()
        for mode in ("clusters", "answers"):
            tab.show(mode)
            styles.add(styles_of(tab.result)[name])
        (style,) = styles
        return style

    tab.answer(9, 99, "asphalt")
    tab.name([3], 6, "water")
    tab.answer(9, 9, "water")
    red, green, blue = bytes.fromhex(in_both_tabs("water").color[1:])
    assert blue > max(red, green)
    tab.style("water", 1, "#0000FF")
    tab.rename("water", "lake")
    assert in_both_tabs("lake") == (1, "#0000ff")
    assert styles_of(tab.result)["asphalt"].value == 2  # It gave up the value 1 in a swap.
    assert tab.state["choices"] == ["asphalt", "lake"]


def test_answers_from_named_clusters_give_nearly_their_map(tab):
    for i in range(6):
        tab.name([i], 6, "abc"[i % 3])
    named = tab.result
    tab.adopt()
    assert np.mean(name_map(tab.result) == name_map(named)) > 0.97


def test_a_skipped_pixel_is_not_asked_again(tab):
    first = tab.workspace.teacher.questions(tab.view.work, {})[0]
    tab.answer(*first, "")
    assert first not in tab.workspace.teacher.questions(tab.view.work, {})
    assert tab.workspace.taught(tab.view.work) is None


def test_a_slip_is_listed_as_doubtful_until_it_is_mended(tab):
    for column in range(5, 100, 10):
        tab.draw([[30, column]], "a" if column < 50 else "b", 2)
    tab.draw(SQUARE[:3], "b")
    (doubt,) = tab.workspace.taught(tab.view.work)["doubtful"]
    assert (doubt["name"], doubt["looksLike"]) == ("b", "a")
    tab.reclassify(*doubt["pixel"], "a")
    assert tab.workspace.taught(tab.view.work)["doubtful"] == []


def test_a_change_that_cannot_be_saved_does_not_happen(tab, tmp_path):
    before = tab.state
    shutil.rmtree(tmp_path)
    with pytest.raises(OSError, match="Cannot write"):
        tab.name([0], 6, "water")
    assert Tab(tab.workspace).state == before


def test_undo_and_export_act_on_what_their_own_tab_shows(tab, result, tmp_path):
    tab.name([0], 6, "first")
    other = Tab(tab.workspace)
    other.show(clusters=3)
    other.name([1], 3, "second")
    other.answer(9, 9, "third")
    view = tab.workspace.view("clusters", 6, tab.state["revision"])
    Exporter(tmp_path, None).export(tab.workspace, tab.checker, view, polygons=False)
    exported = sscag.load_model(tmp_path / "export-1" / "model.npz")
    assert exported.names == result.named({0: "first"}).names
    shown_as_last = tab.state["undoId"]
    tab.undo(shown_as_last)
    assert tab.state["choices"] == ["second", "third"]
    with pytest.raises(RequestError):
        other.undo(shown_as_last)


@pytest.mark.filterwarnings("ignore::sscag.SscagWarning")  # The sample is small, and finds a class.
def test_reference_labels_give_the_figures_of_assess_and_never_teach(tab, result, tmp_path):
    for i in range(5):
        tab.answer(20, 25 + 50 * i, "ab"[i % 2])
    checked = tab.result
    tab.add(tab.checker.draw_sample(tab.view, 60))
    points = sscag.sample(checked, 60, random_state=0).tolist()
    assert [point[:2] for point in tab.state["sample"]] == points
    reference = {(row, column): "ababac"[column // 50] for row, column in points}
    for pixel, name in reference.items():
        tab.reference(*pixel, name)
    assert np.array_equal(name_map(tab.result), name_map(checked))
    expected, figures = sscag.assess(checked, reference), tab.checker.figures(tab.view)
    assert figures["overall"] == [expected.oa, expected.oa_se] and 0.5 < expected.oa < 1
    assert [area for area, _ in figures["areas"]] == expected.areas_m2.tolist()

    # The map improves, the server restarts, and the first map still gives the strata.
    tab.answer(20, 275, "c")
    resumed = Tab.on(result, tmp_path)
    expected = sscag.assess(tab.result, reference, strata=checked)
    assert resumed.checker.figures(resumed.view)["overall"] == [expected.oa, expected.oa_se]
    assert expected.oa > figures["overall"][0]
    Exporter(tmp_path, None).export(resumed.workspace, resumed.checker, resumed.view)
    assert {"report.html", "reference.csv"} < {one.name for one in tmp_path.glob("export-1/*")}


def test_a_draft_shows_the_final_labels_in_view_and_ends_as_the_whole_map(tmp_path, monkeypatch):
    monkeypatch.setattr(teacher, "_LARGE_SCENE_PIXELS", 0)
    tab = Tab.on(sscag.fit(np.tile(fields(), (7, 1, 1)), n_clusters=6), tmp_path)
    for i in range(6):
        tab.answer(20, 25 + 50 * i, "abc"[i % 3])
    whole, first = tab.result, tab.workspace.taught(tab.view.work)
    draft = tab.workspace.teacher.taught.map
    assert not first["isFinished"]
    assert [one["pixels"] for one in first["legend"]] == pytest.approx(whole.sizes, rel=0.15)
    labels, confidence = draft.tile(TileIndex(0, 2, 2, DRAFT_TILE_SIDE))
    assert np.array_equal(labels, whole.labels[256:, 256:]) and not draft.has_previews
    np.testing.assert_allclose(confidence, whole.confidence[256:, 256:], atol=1e-5)
    assert draft.label_at(100, 130)[0] == whole.labels[100, 130]

    zoomed_out = TileIndex(2, 0, 0, DRAFT_TILE_SIDE)
    assert np.mean(draft.tile(zoomed_out)[0] == whole.labels[::4, ::4]) > 0.9
    while draft.has_previews:
        draft.advance()
    assert (draft.edition, draft.progress) == (1, 0)
    assert np.array_equal(draft.tile(zoomed_out)[0], whole.labels[::4, ::4])
    while draft.advance():
        pass
    assert np.array_equal(draft.tile(TileIndex(0, 0, 0, 512))[0], whole.labels)
    last = tab.workspace.taught(tab.view.work)
    assert last["isFinished"] and [one["pixels"] for one in last["legend"]] == whole.sizes.tolist()


@pytest.mark.parametrize("work", ["none", "names", "answers", "refined"])
def test_the_exported_command_repeats_the_exported_map(scene, tmp_path, monkeypatch, work):
    monkeypatch.chdir(tmp_path)
    np.save("my mask.npy", np.indices((40, 300))[0] < 35)
    options = ["--mask", "my mask.npy", "--bands", "1-8", "--answers", "a.gpkg", "--field", "x"]
    args = parse(["explore", str(scene), *options])
    result = sscag.fit(scene, n_clusters=9, mask="my mask.npy", bands="1-8", normalize="brightness")
    if work == "refined":
        result = result.teach({(20, 25 + 50 * i): name for i, name in enumerate("abcdef")})
    tab = Tab.on(result, tmp_path)
    for i, name in enumerate(AWKWARD if work != "none" else []):
        tab.name([i], result.n_clusters, name)
        tab.answer(9, 275 - 50 * i, name)
        tab.draw([[30, 275 - 50 * i], [38, 280 - 50 * i]], name, 2)
        tab.style(name, 20 + i, f"#00{i}0ff")
    tab.show("clusters" if work in ("none", "names") else "answers")
    exporter = Exporter(Path(), explore._scene_words(args))
    exported = exporter.export(tab.workspace, tab.checker, tab.view, "0.3ha", polygons=False)

    monkeypatch.chdir(exported["folder"])
    assert Path("repeat.sh").read_text() == exported["command"] + "\n"
    assert main(shlex.split(exported["command"])[1:]) == 0
    with rasterio.open("map.tif") as ours, rasterio.open("repeated.tif") as theirs:
        assert np.array_equal(ours.read(), theirs.read())
        assert (ours.colormap(1), ours.tags(1)) == (theirs.colormap(1), theirs.tags(1))
    if work != "none":
        assert sscag.load_model("model.npz").names[:6] == AWKWARD
        assert Path("map.tif.aux.xml").read_bytes() == Path("repeated.tif.aux.xml").read_bytes()
    again = exporter.export(tab.workspace, tab.checker, tab.view, polygons=False)
    assert again["folder"] != exported["folder"]
