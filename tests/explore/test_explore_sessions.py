"""Which stored work a scene gets, and that none is mixed up, hidden or lost."""

import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from rasterio.transform import Affine
from served import Server, Tab, fields, serving, write_fields

import sscag
from sscag._cli import explore
from sscag._cli.parser import parse
from sscag._explore.session_lookup import compare_statistics, open_session

STORED = Path(__file__).parents[1] / "stored"
CUBE = np.arange(600).reshape(10, 20, 3)
GRID = Affine(10, 0, 500000, 0, -10, 5300000)


def find(folder, cube, *words, path=None, transform=None, **options):
    """Open the session that these words of a command lead to, and close it again."""
    scene = sscag.Scene(cube, transform=transform)
    scene.path = path and Path(path)
    identity = {**explore._identity(parse(["explore", "scene.npy", *words])), **options}
    with open_session(folder, scene, identity, shlex.join(["sscag", *words])) as opened:
        return opened


def with_an_answer(opened):
    opened.session.change([{"kind": "answer", "id": 1, "pixels": [[1, 1, "a"]]}], n_clusters=5)
    return opened.session


def test_a_session_belongs_to_its_scene_and_options(tmp_path):
    first = with_an_answer(find(tmp_path, CUBE, "-c", "5"))
    running = ["--port", "80", "--max-memory", "1G", "--answers", "a.csv", "--library", "a.sli"]
    assert find(tmp_path, CUBE, "-c", "5", *running).session.path == first.path
    assert not find(tmp_path, CUBE + 1, "-c", "5").session.is_resumed
    for words in (["-c", "6"], ["-c", "5", "--seed", "1"], ["-c", "5", "--bands", "0-1"]):
        session, _, (offer,) = find(tmp_path, CUBE, *words)
        assert not session.work.edits and offer.endswith(f"sscag -c 5 --session {first.path}")


def test_a_scene_keeps_its_work_when_it_moves_or_its_values_change(tmp_path):
    first = with_an_answer(find(tmp_path, CUBE, path="a/scene.tif", transform=GRID))
    assert find(tmp_path, CUBE, path="b/moved.tif", transform=GRID).session.path == first.path
    assert find(tmp_path, CUBE + 1, path="a/scene.tif", transform=GRID).session.path == first.path


@pytest.mark.parametrize("difference", ["grid", "values beside the fill"])
def test_a_scene_with_the_same_digest_gets_its_own_work(tmp_path, difference):
    north = np.zeros((600, 600, 2))
    north[:30, 500:] = 1
    south, grid = north, GRID @ Affine.translation(0, 600)
    if difference != "grid":
        south, grid = 2 * north, GRID
    first = with_an_answer(find(tmp_path, north, path="north.tif", transform=GRID))
    second = find(tmp_path, south, path="south.tif", transform=grid).session
    assert (second.path.stem, second.work.edits) == (f"{first.path.stem}-2", [])
    second.change()
    assert find(tmp_path, south, path="moved.tif", transform=grid).session.path == second.path
    assert find(tmp_path, north, path="north.tif", transform=GRID).session.work.edits


def test_answers_follow_a_new_model_and_a_redrawn_area(tmp_path):
    place = {"path": "scene.tif", "area": "farm.gpkg"}
    with_an_answer(find(tmp_path, CUBE[2:, 3:], transform=GRID @ Affine.translation(3, 2), **place))
    session, (alert,), (_,) = find(tmp_path, CUBE, transform=GRID, **place)
    assert session.work.points == {(3, 4): "a"} and "area has changed" in alert
    session, (alert,), (_,) = find(tmp_path, CUBE, transform=GRID, model="other", **place)
    assert session.work.points == {(3, 4): "a"} and "model has changed" in alert


def test_a_change_of_the_mask_or_of_the_values_is_told_once(tmp_path):
    cube, mask = fields(), np.indices((40, 300))[0] >= 12
    result = sscag.fit(cube, n_clusters=3)
    tab = Tab.on(result, tmp_path)
    tab.answer(9, 9, "oak")
    session = tab.workspace.session
    assert compare_statistics(session, result) == []
    assert compare_statistics(session, result.model.apply(cube, tile_size=32)) == []
    cube[30, 100] *= 2
    assert "values" in compare_statistics(session, result.model.apply(cube))[0]
    masked = result.model.apply(cube, mask=mask)
    assert "The mask has changed" in compare_statistics(session, masked)[0]
    assert compare_statistics(session, masked) == []
    tab = Tab.on(masked, tmp_path)
    assert (tab.state["hiddenAnswers"], tab.workspace.taught(tab.view.work)) == (1, None)
    tab.answer(9, 9, None)
    assert tab.state["answers"] == []


def test_the_offered_command_brings_back_the_names_of_a_replaced_model(tmp_path):
    result = sscag.fit(write_fields(tmp_path), n_clusters=3)
    result.model.save(tmp_path / "model.npz")
    with sscag.explore(result, output=tmp_path / "scene_explore") as page:
        Server(page.address).ask("name", {"ids": [1], "of": 3, "name": "oak"})
    (stored,) = (tmp_path / "scene_explore").glob("*.json")
    with serving(tmp_path, "scene.hdr", "-c", "5", "--session", str(stored)) as server:
        server.wait_until_ready()
        assert [one["given"] for one in server.ask("state")["clusters"]] == ["", "oak", ""]


def test_a_session_of_format_1_is_found_by_its_digest_and_opens_whole(tmp_path):
    shutil.copytree(STORED / "explore_1", tmp_path, dirs_exist_ok=True)
    for _ in range(2):  # The second time it has been written again, in the present format.
        session = find(tmp_path, CUBE, "-c", "5", "--bands", "0-1").session
        work = session.work
        assert session.path.name == "session-c1e7c5ecb7.json"
        assert (session.n_clusters, session.mode, len(work.edits)) == (7, "answers", 6)
        assert work.names == {0: "water", 4: "forêt"}
        assert work.points == {(1, 2): "lake", (3, 4): "", (5, 6): "soil"}
        assert (work.styles["lake"], work.styles["soil"]) == ((1, "#1f6fd0"), (2, "#f28e1c"))
        session.change()
    assert json.loads(session.path.read_text())["format_version"] == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format_version": 3}, "newer sscag"),
        ({"edits": [{"kind": "paint"}]}, "damaged"),
        ({"mode": None}, "damaged"),
        ({"edits": [{"kind": "name", "leaves": [9999], "name": "a"}]}, "does not belong"),
    ],
)
def test_a_session_that_cannot_be_read_is_refused_and_kept(tmp_path, change, words):
    result = sscag.fit(fields()[:, :100], n_clusters=2)
    path = Tab.on(result, tmp_path).workspace.session.path
    path.write_text(text := json.dumps({**json.loads(path.read_text()), **change}))
    with pytest.raises(ValueError, match=words):
        Tab.on(result, tmp_path)
    assert path.read_text() == text
