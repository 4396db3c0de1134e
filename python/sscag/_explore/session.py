"""The file that keeps a person's work, and the fit that it refers to."""

from __future__ import annotations

import fcntl
import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._io import Scene
from .._io.adapters import read_window
from .._output.atomic import atomic_path
from .annotations import Annotations, Edit

FORMAT_VERSION = 1
MODES = ("clusters", "answers")
_PROBES = 8
_PROBE_PIXELS = 256


class Session:
    """A change counts only once it is on disk."""

    def __init__(self, path: Path, command: str = "") -> None:
        self.path, self.command = path, command
        self.n_clusters: int | None = None
        self.mode = MODES[0]
        self.edits: list[Edit] = []
        self.work = Annotations()
        self.is_resumed = path.exists()
        if self.is_resumed:
            self._read()

    @property
    def fit_path(self) -> Path:
        """Names belong to leaves of this very model, which another release might not fit again."""
        return self.path.with_suffix(".npz")

    def change(
        self, edits: list[Edit] | None = None, n_clusters: int | None = None, mode: str = ""
    ) -> None:
        work = self.work if edits is None else Annotations.of(edits)
        edits = self.edits if edits is None else edits
        n_clusters, mode = n_clusters or self.n_clusters, mode or self.mode
        if mode not in MODES:
            raise ValueError(f"The page shows {' or '.join(MODES)}, not {mode!r}.")
        record = {
            "format_version": FORMAT_VERSION,
            "command": self.command,
            "n_clusters": n_clusters,
            "mode": mode,
            "edits": edits,
        }
        with atomic_path(self.path, overwrite=True) as temporary:
            temporary.write_text(json.dumps(record) + "\n", encoding="ascii")
        self.edits, self.work, self.n_clusters, self.mode = edits, work, n_clusters, mode

    def other_commands(self) -> list[str]:
        """Those that resume the other work in this folder."""
        commands = []
        for path in sorted(set(self.path.parent.glob("session-*.json")) - {self.path}):
            with suppress(ValueError, OSError):
                if (other := Session(path)).edits:
                    commands.append(other.command)
        return commands

    def _read(self) -> None:
        try:
            record = json.loads(self.path.read_bytes())
            is_newer = record["format_version"] > FORMAT_VERSION
            if not is_newer:
                self.command = self.command or str(record["command"])
                self.n_clusters = int(record["n_clusters"])
                self.mode = MODES[MODES.index(record["mode"])]
                self.edits = list(record["edits"])
                self.work = Annotations.of(self.edits)
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(
                f"{self.path} is damaged, or is no session of sscag. Move it away to start anew."
            ) from error
        if is_newer:
            raise ValueError(f"{self.path} was written by a newer sscag. Upgrade to resume it.")


@contextmanager
def open_session(folder: Path, scene: Scene, options: Any, command: str) -> Iterator[Session]:
    """The session of this scene and these options, which no second process may open meanwhile."""
    name = f"session-{_digest(scene, options)}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / f".{name}.lock").open("a")
    except OSError as error:
        raise OSError(
            f"Cannot keep the names and answers in {folder}: {error.strerror}. Choose another "
            "folder with -o."
        ) from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(
                f"Another sscag explore has this session in {folder} open. Use its page, stop it, "
                "or choose another folder with -o."
            ) from None
        except OSError:  # Some cluster file systems have no locks.
            pass
        yield Session(folder / f"{name}.json", command)


def _digest(scene: Scene, options: Any) -> str:
    """It goes by a few of the scene's values and not by its path, so that both may move."""
    digest = hashlib.sha256(json.dumps([scene.shape, options], sort_keys=True).encode())
    n_rows, n_columns, _ = scene.shape
    for share in (np.arange(_PROBES) + 0.5) / _PROBES:
        row, column = int(share * n_rows), int(share * max(0, n_columns - _PROBE_PIXELS))
        window = slice(row, row + 1), slice(column, column + _PROBE_PIXELS)
        values = read_window(scene.data, window).astype("<f8")
        digest.update(np.nan_to_num(values).tobytes())
    return digest.hexdigest()[:10]
