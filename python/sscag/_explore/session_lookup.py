"""Finds the session that belongs to a scene, so that work is neither mixed up nor hidden.

A session's file is named by a digest of the options and of a few of the scene's values. The digest
is only a name: what decides is the identity that each session records.

- The same options, grid and values resume a session, wherever the scene has moved.
- The same options, grid and path resume it too, and the page says that the values have changed.
- If only the model or the cropped area differs, the answers are copied into a new session. Cluster
  names cannot follow, because they belong to the leaves of the old model.
"""

from __future__ import annotations

import fcntl
import hashlib
import itertools
import json
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._api.result import Result
from .._io import Scene
from .._io.adapters import read_window
from .annotations import Annotations, Edit, Json
from .drawing import runs_of_pixels
from .session import Session

_PROBES = 8
_PROBE_PIXELS = 256
_HASHED_ROWS = 4
_SEARCHED_ROWS = 512


class OpenSession(NamedTuple):
    """A locked session, with what the page must say about how it was found."""

    session: Session
    alerts: list[str]
    """What the user must be told at once."""
    offers: list[str]
    """How to get back to the other work in the folder."""


@contextmanager
def open_session(
    folder: Path,
    scene: Scene,
    options: Json,
    command: str = "",
    path: Path | None = None,
    take_over: Callable[[Path], None] | None = None,
) -> Iterator[OpenSession]:
    """Open or start the session of a scene, and keep other processes from opening it meanwhile.

    Parameters
    ----------
    folder : Path
        Where sessions are kept.
    scene : Scene
        The scene on show.
    options : dict
        All else that changes the clusters, as JSON. "model" is the digest of a given model.
    command : str
        The command line that resumes the session, if there is one.
    path : Path, optional
        Open this session's file, whatever scene it was made for.
    take_over : callable, optional
        Gets the session's path before it is locked, to close a page of this process that has it.

    Raises
    ------
    ValueError
        If the session is damaged, or `path` is of a scene with another size.
    OSError
        If the folder cannot be written, or the session is open elsewhere.
    """
    identity, digest = _identity(scene, options), _digest(scene, options)
    stored = _readable_sessions(folder)
    if path is not None and not path.is_file():
        raise FileNotFoundError(f"There is no session at {path}. Leave --session out.")
    is_chosen, path = (
        path is not None,
        path or _find(stored, identity, digest) or _new_path(folder, digest, stored),
    )
    if take_over:
        take_over(path)
    with _locked(path):
        session, alerts = Session(path), []
        if session.identity and session.identity["shape"][:2] != identity["shape"][:2]:
            raise ValueError(f"{path} is of a scene with another size. Leave --session out.")
        others = [one for one in stored if not _is_same_file(one.path, path) and one.work.edits]
        if not session.is_resumed:
            alerts += _copy_answers(others, session, identity)
        elif not session.identity and session.work.edits and command != session.command:
            # Format 1 cannot tell this scene from another with the same digest, so the user must.
            alerts.append(f"This resumes the work that was begun with: {session.command}")
        session.command = command or session.command
        if not is_chosen:  # A session that was chosen by its path stays with its own scene.
            session.identity = identity
        yield OpenSession(session, alerts, [_offer(other) for other in others])


def compare_statistics(session: Session, result: Result) -> list[str]:
    """Record a summary of the scene in the session, and word a note if it differs from the last."""
    sizes = result.sizes
    sums = np.nansum(sizes[:, None] * result.spectra, axis=0) / max(1, sizes.sum())
    now = {
        "n_valid": result.report.n_valid,
        "n_masked": result.report.dropped_pixels.get("masked", 0),
        "mean": np.nan_to_num(sums).tolist(),
    }
    before, session.statistics = session.statistics, now
    if not before or not session.work.edits:
        return []
    kept = "Your names and answers are kept: check that they still hold."
    if (before["n_masked"], before["n_valid"]) != (now["n_masked"], now["n_valid"]):
        what = "mask" if before["n_masked"] != now["n_masked"] else "scene"
        counts = f"{now['n_valid']:,} pixels are mapped, where there were {before['n_valid']:,}"
        return [f"The {what} has changed since you last worked here: {counts}. {kept}"]
    old = np.array(before["mean"])
    # The order in which tiles are summed changes the last digits.
    if old.shape != sums.shape or not np.allclose(old, now["mean"], 1e-6, 1e-7 * abs(old).max()):
        return [f"The scene's values or its mask have changed since you last worked here. {kept}"]
    return []


def _find(stored: list[Session], identity: Json, digest: str) -> Path | None:
    """Find the session with the same options and grid, and the same values or else path."""

    def agree(session: Session, *keys: str) -> bool:
        return all(session.identity.get(key) == identity[key] for key in keys)

    alike = [one for one in stored if agree(one, "options", "shape", "transform", "crs")]
    found = [one for one in alike if identity["path"] and agree(one, "path")]
    found += [one for one in alike if agree(one, "values") and one.path.stem.startswith(digest)]
    found += [one for one in stored if not one.identity and one.path.stem == digest]
    found.sort(key=lambda one: not agree(one, "values"))
    return found[0].path if found else None


def _new_path(folder: Path, digest: str, stored: list[Session]) -> Path:
    """Give the first name that no other scene's session has. A damaged file is reported later."""
    names = itertools.chain([digest], (f"{digest}-{number}" for number in itertools.count(2)))
    taken = {session.path.stem for session in stored}
    return folder / f"{next(name for name in names if name not in taken)}.json"


def _readable_sessions(folder: Path) -> list[Session]:
    """Read the sessions in a folder, the latest first."""
    sessions = []
    for path in folder.glob("session-*.json"):
        with suppress(ValueError, OSError):
            sessions.append((path.stat().st_mtime, Session(path)))
    return [session for _, session in sorted(sessions, key=lambda pair: -pair[0])]


def _is_same_file(first: Path, second: Path) -> bool:
    return first.resolve() == second.resolve()


def _offer(other: Session) -> str:
    """Word the note that tells how to get back to another session."""
    if not other.command:
        return (
            "Work from a notebook is kept in this folder too. To resume it, explore its result "
            f"again, or run: sscag explore SCENE --session {shlex.quote(str(other.path))}"
        )
    words = shlex.split(other.command)
    if not any(word.startswith("--session") for word in words):
        words += ["--session", str(other.path)]
    return f"Other work is kept in this folder too. To resume it: {shlex.join(words)}"


def _copy_answers(others: list[Session], session: Session, identity: Json) -> list[str]:
    """Start a session with the answers of the same scene under another model or another crop."""
    for other in others:
        old = other.identity
        if not old or {**old["options"], "model": 0} != {**identity["options"], "model": 0}:
            continue
        has_same_path = identity["path"] and old["path"] == identity["path"]
        offset = _offset(old, identity)
        if offset is None or not (has_same_path or old["values"] == identity["values"]):
            continue
        if edit := _moved_answers(other.work, offset, identity["shape"]):
            session.work = Annotations([{**edit, "id": 1}], 1)
            what = "area" if old["options"] == identity["options"] else "model"
            return [
                f"The {what} has changed since you last worked here. Your answers were copied. "
                "Cluster names and any check of the map stay with the earlier work."
            ]
    return []


def _offset(old: Json, new: Json) -> tuple[int, int] | None:
    """Give the rows and columns to add to a pixel of one crop to reach it in the other, if any."""
    if old["transform"] is None or new["transform"] is None or old["crs"] != new["crs"]:
        is_same = all(old[key] == new[key] for key in ("transform", "crs", "shape"))
        return (0, 0) if is_same else None
    before, after = (np.reshape([*one["transform"], 0, 0, 1], (3, 3)) for one in (old, new))
    step = np.linalg.pinv(after) @ before
    across, down = step[:2, 2].round()
    if not np.allclose(step[:2], [[1, 0, across], [0, 1, down]], atol=1e-3):
        return None
    return (int(down), int(across)) if "area" in new["options"] or not (down or across) else None


def _moved_answers(work: Annotations, offset: tuple[int, int], shape: list[int]) -> Edit | None:
    """Make the edit that loads the answers of `work`, without any that fall outside the scene."""
    points = [
        [row + offset[0], column + offset[1], name]
        for (row, column), name in work.points.items()
        if 0 <= row + offset[0] < shape[0] and 0 <= column + offset[1] < shape[1]
    ]
    shapes = []
    for one in work.shapes:
        pixels = one.pixels + offset
        if (is_inside := ((pixels >= 0) & (pixels < shape[:2])).all(axis=1)).any():
            shapes.append([one.name, runs_of_pixels(pixels[is_inside])])
    if not points and not shapes:
        return None
    styles = {name: list(work.styles[name]) for name in work.answer_counts if name in work.styles}
    source = "the earlier work"
    return {"kind": "load", "source": source, "pixels": points, "shapes": shapes, "styles": styles}


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    folder = path.parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / f".{path.stem}.lock").open("a")
    except OSError as error:
        raise OSError(
            f"Cannot keep the names and answers in {folder}: {error.strerror}. Choose another "
            "folder with -o, or output= in Python."
        ) from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(
                f"Another sscag explore has this session in {folder} open. Use its page, stop it, "
                "or choose another folder with -o, or output= in Python."
            ) from None
        except OSError:  # Some cluster file systems have no locks.
            pass
        yield


def _identity(scene: Scene, options: Json) -> Json:
    return {
        "options": options,
        "path": str(scene.path.resolve()) if scene.path else None,
        "shape": list(scene.shape),
        "transform": None if scene.transform is None else list(scene.transform)[:6],
        "crs": scene.crs.to_string() if scene.crs else None,
        "values": _hash_of_values(scene),
    }


def _hash_of_values(scene: Scene) -> str:
    """Hash a few whole rows that hold more than a fill value, from all over the scene."""
    n_rows, digest, n_hashed = scene.shape[0], hashlib.sha256(), 0
    # Multiples of the golden ratio spread evenly, however early the search stops.
    shares = (0.5 + np.arange(_SEARCHED_ROWS) * (5**0.5 - 1) / 2) % 1
    for row in dict.fromkeys((shares * n_rows).astype(int).tolist()):
        values = np.nan_to_num(read_window(scene.data, slice(row, row + 1)).astype("<f8"))
        if (values != values[:, :1]).any():
            digest.update(values.tobytes())
            if (n_hashed := n_hashed + 1) == _HASHED_ROWS:
                break
    return digest.hexdigest()[:20]


def _digest(scene: Scene, options: Json) -> str:
    """Name a session. This must never change, because format 1 is found by its name alone."""
    digest = hashlib.sha256(json.dumps([scene.shape, options], sort_keys=True).encode())
    n_rows, n_columns, _ = scene.shape
    for share in (np.arange(_PROBES) + 0.5) / _PROBES:
        row, column = int(share * n_rows), int(share * max(0, n_columns - _PROBE_PIXELS))
        window = slice(row, row + 1), slice(column, column + _PROBE_PIXELS)
        values = read_window(scene.data, window).astype("<f8")
        digest.update(np.nan_to_num(values).tobytes())
    return f"session-{digest.hexdigest()[:10]}"
