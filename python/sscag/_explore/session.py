"""The versioned JSON file that keeps a person's work.

Every change is written before it counts, by replacing the whole file atomically. The model whose
clusters were named lies beside the file. `session_lookup` finds the file that belongs to a scene.
"""

from __future__ import annotations

import json
from collections import OrderedDict
from pathlib import Path
from typing import Any

from .._output.atomic import atomic_path
from .annotations import Annotations, Edit, Json
from .session_format_1 import migrate

FORMAT_VERSION = 2
MODES = ("clusters", "answers")
_KEPT_REVISIONS = 1000


class Session:
    """One file of work: the edits, and the settings with which the page was last left.

    Parameters
    ----------
    path : Path
        The file. It is read if it exists, and otherwise written by the first `change`.

    Attributes
    ----------
    work : Annotations
        What the edits add up to. A change replaces the object, so other threads may keep using it.
    undone : list of dict
        The edits that can be redone, the latest last.
    command : str
        The command that last opened the session, or "" for a notebook.
    n_clusters : int or None
        The number of clusters last shown, or None before the page was first ready.
    mode : {"clusters", "answers"}
        The tab last shown.
    display : dict
        The image's bands and contrast stretch.
    identity : dict
        The scene and the options that the work belongs to. Format 1 did not record them.
    statistics : dict
        A summary of the scene's values and mask, which shows whether they have changed.

    Raises
    ------
    ValueError
        If the file is damaged, or comes from a later release.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.is_resumed = path, path.exists()
        self.work = Annotations()
        self.undone: list[Edit] = []
        self.command, self.mode = "", MODES[0]
        self.n_clusters: int | None = None
        self.display: Json = {}
        self.identity: Json = {}
        self.statistics: Json = {}
        if self.is_resumed:
            self._read()
        self._revisions = OrderedDict({self.work.revision: self.work.edits})

    @property
    def fit_path(self) -> Path:
        """The saved model. Names belong to its leaves, which another fit might not reproduce."""
        return self.path.with_suffix(".npz")

    def change(self, edits: list[Edit] | None = None, **settings: Any) -> None:
        """Save new edits or new values of attributes. If that fails, nothing changes.

        Raises
        ------
        ValueError, OSError
            If an edit is malformed, or the file cannot be written.
        """
        work = self.work if edits is None else Annotations(edits, self.work.revision + 1)
        names = ("command", "n_clusters", "mode", "display", "identity", "statistics", "undone")
        record = {
            "format_version": FORMAT_VERSION,
            **{name: getattr(self, name) for name in names},
            **settings,
            "revision": work.revision,
            "edits": work.edits,
        }
        with atomic_path(self.path, overwrite=True) as temporary:
            temporary.write_text(json.dumps(record) + "\n", encoding="ascii")
        vars(self).update(settings, work=work)
        self._revisions[work.revision] = work.edits
        if len(self._revisions) > _KEPT_REVISIONS:
            self._revisions.popitem(last=False)

    def work_at(self, revision: int | None) -> Annotations:
        """Give the work as a browser tab shows it, which may lag behind another tab's changes.

        Raises
        ------
        ValueError
            If that revision is not remembered.
        """
        work = self.work
        if revision is None or revision == work.revision:
            return work
        if (edits := self._revisions.get(revision)) is None:
            raise ValueError("This tab is out of date. Reload the page.")
        return Annotations(edits, revision)

    def _read(self) -> None:
        try:
            record = json.loads(self.path.read_bytes())
            is_newer = record["format_version"] > FORMAT_VERSION
            if not is_newer:
                self._take(migrate(record) if record["format_version"] == 1 else record)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(
                f"{self.path} is damaged, or is no session of sscag. Move it away to start anew."
            ) from error
        if is_newer:
            raise ValueError(f"{self.path} was written by a newer sscag. Upgrade to resume it.")

    def _take(self, record: Json) -> None:
        self.command = str(record["command"])
        self.n_clusters = None if record["n_clusters"] is None else int(record["n_clusters"])
        self.mode = MODES[MODES.index(record["mode"])]
        self.display, self.identity = dict(record["display"]), dict(record["identity"])
        self.statistics, self.undone = dict(record["statistics"]), list(record["undone"])
        self.work = Annotations(record["edits"], int(record["revision"]))
