"""Checks the changes that the page asks for, and saves each as an edit of the session."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.types import Array
from .._output.plot import check_color_bands
from .annotations import Annotations, Edit, checked_name
from .class_styles import Style
from .drawing import rasterize, runs_of_pixels
from .guard import RequestError
from .map_tiles import overview
from .workspace import STRETCHES, View, Workspace

_EXAMPLES_OF_A_CLUSTER = 3
_MODE_OF_KIND = {"name": "clusters"} | dict.fromkeys(
    ("answer", "draw", "load", "forget"), "answers"
)


class Editor:
    """Makes changes on behalf of one browser tab.

    Every method raises ValueError for bad input, and OSError if the change cannot be saved. Nothing
    has changed then.

    Attributes
    ----------
    view : View
        What the tab should show after the change.
    """

    def __init__(self, workspace: Workspace, view: View) -> None:
        self._workspace, self._session = workspace, workspace.session
        self.view = view._replace(work=self._session.work)

    def show(self, mode: Any = None, clusters: Any = None) -> None:
        """Change the page's tab, or the number of clusters."""
        count = self.view.n_clusters if clusters is None else clusters
        view = self._workspace.view(mode or self.view.mode, count)
        count = self._workspace.cut(view).plain.n_clusters  # This refuses too high a number.
        self._session.change(n_clusters=count, mode=view.mode)
        self.view = view._replace(n_clusters=count)

    def display(self, bands: Any, stretch: Any, followsView: Any) -> None:
        """Remember the image's bands and contrast stretch."""
        if stretch not in STRETCHES:
            raise ValueError(f"The stretch is one of {', '.join(STRETCHES)}, not {stretch!r}.")
        bands = check_color_bands(bands, self._workspace.result.spectra.shape[1])
        display = {"bands": bands, "stretch": stretch, "followsView": bool(followsView)}
        self._session.change(display=display)

    def name(self, ids: Any, of: Any, name: Any) -> None:
        """Name some clusters of the cut into `of`, which the slider may have left since."""
        if not isinstance(ids, list) or not ids:
            raise ValueError(f"The clusters must be a list of ids, not {ids!r}.")
        cut = self._workspace.cut(self._workspace.view(clusters=of))
        ids = [checks.whole_number("A cluster id", i, 0, cut.plain.n_clusters - 1) for i in ids]
        edit = {"kind": "name", "leaves": cut.leaves(ids), "name": checked_name(name)}
        self.add(edit, color=cut.named.colors[cut.merged_ids[ids[0]]])

    def answer(self, row: Any, column: Any, name: Any) -> None:
        """Answer a pixel. An empty name skips it, and None forgets the point or shape there."""
        pixel, work = self._workspace.checked_pixel(row, column), self.view.work
        if name is None and pixel not in work.points and (shape := work.shape_at(pixel)):
            self.add({"kind": "forget", "shape": shape.id})
            return
        if name is not None and not self._workspace.valid.at(np.array([pixel]))[0]:
            raise ValueError("This pixel is masked or has no data. Answer another one.")
        given = None if name is None else checked_name(name)
        self.add({"kind": "answer", "pixels": [[*pixel, given]]})

    def draw(self, path: Any, name: Any, radius: Any = None) -> None:
        """Answer all that a brush stroke covers, or without a radius a polygon. None erases."""
        valid = self._workspace.valid
        pixels = rasterize(path, radius, valid.shape)
        if name is not None and not (name := checked_name(name)):
            raise ValueError("Choose a class to draw with, or type a new one.")
        if not len(pixels) or (name and not valid.at(pixels).any()):
            raise ValueError("This covers no pixel with data. Draw it larger, or elsewhere.")
        self.add({"kind": "draw", "name": name, "runs": runs_of_pixels(pixels)})

    def reclassify(self, row: Any, column: Any, name: Any) -> None:
        """Give another class to the whole point or shape at a pixel."""
        pixel, work = self._workspace.checked_pixel(row, column), self.view.work
        if pixel in work.points or not (shape := work.shape_at(pixel)):
            self.answer(row, column, name)
        else:
            runs = runs_of_pixels(shape.pixels)
            self.add({"kind": "draw", "name": checked_name(name), "runs": runs})

    def rename(self, old: Any, name: Any) -> None:
        """Rename a class in both tabs, or with an empty name remove its answers."""
        work, name = self.view.work, checked_name(name)
        styles = self._workspace.styles(work)
        if not isinstance(old, str) or old not in styles:
            raise ValueError(f"There is no class {old!r} any more. Reload the page.")
        edit: Edit = {"kind": "rename", "old": old, "name": name}
        if name:
            leaf_names = self._workspace.leaf_names(work)
            edit["leaves"] = [leaf for leaf, given in leaf_names.items() if given == old]
            edit["styles"] = {name: list(styles.get(name, styles[old]))}
        self.add(edit)

    def style(self, name: Any, value: Any, color: Any) -> None:
        """Set a class's map value and colour. A class that has this value gets the old one."""
        styles, new = self._workspace.styles(self.view.work), Style.checked(value, color)
        if not isinstance(name, str) or name not in styles:
            raise ValueError(f"There is no class {name!r} any more. Reload the page.")
        changed = {
            other: [styles[name].value, style.color]
            for other, style in styles.items()
            if style.value == new.value
        }
        self.add({"kind": "style", "styles": {**changed, name: list(new)}})

    def adopt(self) -> None:
        """Answer the clearest pixel in each of the largest leaves of each named cluster."""
        cut, leaves = self._workspace.cut(self.view), self._workspace.clusters.leaves
        leaf_map, step = overview(leaves.cluster_map.labels)
        confidence = overview(cut.named.cluster_map.confidence)[0]
        seen, pixels = set(np.unique(leaf_map).tolist()), []
        for i, name in cut.names.items():
            by_size = sorted(
                seen.intersection(cut.leaves([i])), key=lambda k: (-leaves.sizes[k], k)
            )
            for leaf in by_size[:_EXAMPLES_OF_A_CLUSTER]:
                best = int(np.where(leaf_map == leaf, confidence, -1).argmax())
                row, column = (step * index for index in divmod(best, leaf_map.shape[1]))
                if (row, column) not in self.view.work.points:
                    pixels.append([row, column, name])
        if not pixels:
            raise ValueError("The named clusters have their answers already.")
        self.add({"kind": "answer", "pixels": pixels})

    def reference(self, row: Any, column: Any, name: Any) -> None:
        """Give a pixel of the sample its reference label. Empty skips it, and None forgets it."""
        pixel, sample = self._workspace.checked_pixel(row, column), self.view.work.sample
        if sample is None or pixel not in sample.pixels:
            raise ValueError("This pixel is not in the sample. Reload the page.")
        given = None if name is None else checked_name(name)
        self.add({"kind": "reference", "index": sample.pixels.index(pixel), "name": given})

    def load(self, content: Edit, source: str, wanted: Mapping[str, Style]) -> bool:
        """Add the "pixels" and "shapes" of some files if they are new, and say whether they are."""
        digest = hashlib.sha256(json.dumps(content).encode()).hexdigest()
        loads = {one["source"]: one for one in self.view.work.edits if one["kind"] == "load"}
        if any(one.get("digest") == digest for one in loads.values()):
            return False
        self.add({"kind": "load", "source": source, "digest": digest, **content}, wanted)
        return True

    def undo(self, id: Any = None) -> None:
        """Undo the edit that the tab shows as its last, even if another tab has made more since."""
        edits = self.view.work.edits
        ids = [edit["id"] for edit in edits]
        if id is None and not edits:
            return
        if id is not None and id not in ids:
            raise RequestError(409, "Another tab has undone this already.")
        index = len(edits) - 1 if id is None else ids.index(id)
        if index < len(edits) - 1 and any(edit["kind"] == "sample" for edit in edits[index:]):
            raise RequestError(409, "Another tab has gone on to check the map. Undo that first.")
        undone = [*self._session.undone, edits[index]]
        self._save([*edits[:index], *edits[index + 1 :]], undone, edits[index])

    def redo(self, id: Any = None) -> None:
        """Make the last undone edit again."""
        undone = self._session.undone
        if id is not None and (not undone or undone[-1]["id"] != id):
            raise RequestError(409, "Another tab has changed the work, so this cannot be redone.")
        if undone:
            self._save([*self.view.work.edits, undone[-1]], undone[:-1], undone[-1])

    def add(
        self, edit: Edit, wanted: Mapping[str, Style] | None = None, color: Array | None = None
    ) -> None:
        """Save an edit, with the styles of the classes that it brings, so that they never shift."""
        work = self._session.work
        edit = {**edit, "id": work.revision + 1}
        after = Annotations([*work.edits, edit])
        styles = self._workspace.styles(after, wanted, color)
        if len(styles) > checks.MAX_CLUSTERS:
            raise ValueError(f"A map can have at most {checks.MAX_CLUSTERS:,} classes.")
        if new := {
            name: list(one) for name, one in styles.items() if after.styles.get(name) != one
        }:
            edit["styles"] = {**edit.get("styles", {}), **new}
        self._save([*work.edits, edit], [], edit)

    def _save(self, edits: list[Edit], undone: list[Edit], changed: Edit) -> None:
        """Save the edits, and turn to the tab in which the change can be seen."""
        mode, count = _MODE_OF_KIND.get(changed["kind"], self.view.mode), self.view.n_clusters
        self._session.change(edits, undone=undone, mode=mode, n_clusters=count)
        self.view = View(mode, count, self._session.work)
