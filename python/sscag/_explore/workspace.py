"""One result and its session, and the JSON by which the page learns of them.

Several browser tabs may be open at once. They share the edits, but each has its own `View`, which
it names in its requests, so that it always gets and exports the map that it shows.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._api.result import Result
from .._base import checks
from .._base.formatting import hex_color
from .._base.types import Array
from .._output.plot import check_color_bands, false_color_bands
from .annotations import MAX_NAME_LENGTH, SKIPPED, Annotations, Edit, Json
from .class_styles import Style, assign_styles
from .clusters import Clusters, Cut
from .draft_map import DRAFT_TILE_SIDE
from .drawing import MAX_RADIUS, outline
from .map_tiles import TILE_SIDE, Image, ValidPixels, values_at
from .session import MODES, Session
from .teacher import Taught, Teacher

STRETCHES = ("auto", "percentiles", "equalize", "range")


class View(NamedTuple):
    """What one browser tab shows."""

    mode: str
    """The page's tab: "clusters" or "answers"."""
    n_clusters: int
    work: Annotations


class Workspace:
    """All that the page shows. A method whose docstring says "slow" runs on the job queue.

    Parameters
    ----------
    result : Result
        The map that the page starts from.
    session : Session
        The stored work. A new one starts with the result's names.

    Raises
    ------
    ValueError
        If the session names clusters that the result does not have.
    """

    def __init__(self, result: Result, session: Session) -> None:
        self.result, self.session = result, session
        self.notes: list[str] = []
        """Warnings and other things that the page lists on request."""
        self.alerts: list[str] = []
        """Notes that the page shows without being asked."""
        self.clusters, self.valid = Clusters(result), ValidPixels(result)
        self.image, self.teacher = Image(result, self.valid), Teacher(self.clusters, self.valid)
        if session.n_clusters is None:
            self._start_session()
        try:
            self.cut(self.view())
        except (IndexError, ValueError) as error:
            raise ValueError(
                f"{session.path} does not belong to {session.fit_path.name}. Move both away to "
                "start anew."
            ) from error

    def view(self, mode: Any = None, clusters: Any = None, revision: Any = None) -> View:
        """Make a tab's view from its request. What it leaves out is as the page was last left."""
        mode = mode or self.session.mode
        if mode not in MODES:
            raise ValueError(f"The page shows {' or '.join(MODES)}, not {mode!r}.")
        given = self.session.n_clusters if clusters is None else clusters
        count = checks.whole_number("The number of clusters", given, 1)
        return View(mode, count, self.session.work_at(revision))

    def leaf_names(self, work: Annotations) -> dict[int, str]:
        """Give the name of each leaf that has one, from the user or from the model."""
        return {**self.clusters.model_names, **work.names}

    def styles(
        self, work: Annotations, wanted: Mapping[str, Style] | None = None, color: Any = None
    ) -> dict[str, Style]:
        """Give the style of every class in use. `wanted` and `color` apply to new classes."""
        names = work.in_order_of_use([*self.leaf_names(work).values(), *work.answer_counts])
        tables = work.styles, self.clusters.model_styles, wanted or {}
        return assign_styles(names, *tables, color=color)

    def cut(self, view: View) -> Cut:
        """Give the map of named clusters."""
        work = view.work
        return self.clusters.cut(view.n_clusters, self.leaf_names(work), self.styles(work))

    def shown_result(self, view: View) -> Result:
        """Give the whole map that a tab shows. This is slow."""
        if view.mode == "answers" and (
            taught := self.teacher.result(view.work, self.styles(view.work))
        ):
            return taught
        return self.cut(view).named

    def display(self) -> Json:
        """Give the image's bands and contrast stretch, as the user last chose them."""
        display = {"stretch": STRETCHES[0], "followsView": True, **self.session.display}
        try:
            display["bands"] = check_color_bands(display["bands"], self.result.spectra.shape[1])
        except (KeyError, ValueError):
            display["bands"] = false_color_bands(self.result.cluster_map, None)[0]
        return display

    def scene(self) -> Json:
        """Describe the scene, as the page needs it once when it loads."""
        clusters, scene = self.result.cluster_map, self.result.scene
        has_wavelengths = scene.wavelengths is not None and np.isfinite(scene.wavelengths).all()
        return {
            "name": scene.path.name if scene.path else "Scene",
            "shape": [*clusters.labels.shape, clusters.spectra.shape[1]],
            "tile": TILE_SIDE,
            "draftTile": DRAFT_TILE_SIDE,
            "wavelengths": json_numbers(scene.wavelengths) if has_wavelengths else None,
            "bandNames": scene.band_names,
            "unusedBands": [int(band) for band in clusters.dropped_bands],
            "bands": false_color_bands(clusters, None)[0],
            "display": self.display(),
            "crs": scene.crs.to_string() if scene.crs else None,
            "transform": None if scene.transform is None else list(scene.transform)[:6],
            "isSwath": scene.metadata.geolocation is not None,
            "mostClusters": self.clusters.leaves.n_clusters if self.clusters.has_tree else None,
            "refinesModel": self.teacher.refines_model,
            "longestName": MAX_NAME_LENGTH,
            "largestRadius": MAX_RADIUS,
            "folder": str(self.session.path.parent.resolve()),
            "notes": [*self.alerts, *self.notes],
            "alerts": self.alerts,
        }

    def state(self, view: View) -> Json:
        """Describe the work, as the page needs it after every change."""
        work, cut, styles = view.work, self.cut(view), self.styles(view.work)
        areas = np.bincount(cut.cluster_of_leaf, self.clusters.areas)
        clusters, colors = _legend(cut.plain.names, cut.plain.sizes, areas), cut.named.colors
        for i, entry in enumerate(clusters):
            group = int(cut.merged_ids[i])
            entry.update(given=cut.names.get(i, ""), holds=cut.names_held[i], group=group)
            entry["color"] = hex_color(colors[group])
        of_model = set(self.leaf_names(work).values()) if self.teacher.refines_model else set()
        counts, undone, sample = work.answer_counts, self.session.undone, work.sample
        return {
            "revision": work.revision,
            "mode": view.mode,
            "clusters": clusters,
            "clusterOfLeaf": cut.cluster_of_leaf.tolist(),
            "classes": [
                {"name": name, "answers": counts[name], "isFromModel": name in of_model}
                for name in styles
                if name in counts or name in of_model
            ],
            "choices": list(styles),
            "styles": [[name, *style] for name, style in styles.items()],
            "answers": [[*pixel, name] for pixel, name in work.points.items()],
            "shapes": [[shape.id, shape.name, len(shape.pixels)] for shape in work.shapes],
            "hiddenAnswers": len(self.hidden_answers(work)),
            "sample": sample
            and [[*pixel, sample.labels.get(i)] for i, pixel in enumerate(sample.pixels)],
            "undo": _described(work.edits[-1]) if work.edits else None,
            "undoId": work.edits[-1]["id"] if work.edits else None,
            "redo": _described(undone[-1]) if undone else None,
            "redoId": undone[-1]["id"] if undone else None,
        }

    def hidden_answers(self, work: Annotations) -> list[Array]:
        """List the pixels of each answer that lies wholly on masked or missing data."""
        points = np.array([at for at, name in work.points.items() if name], int).reshape(-1, 2)
        shapes = [one.pixels for one in work.shapes if not self.valid.at(one.pixels).any()]
        return [*points[~self.valid.at(points), None], *shapes]

    def outlines(self, work: Annotations) -> Json:
        """Give the border of each shape, for the page to draw."""
        return {"outlines": [[shape.id, outline(shape.pixels)] for shape in work.shapes]}

    def taught(self, work: Annotations) -> Json | None:
        """Bring the taught map up to the answers, and describe it. This is slow."""
        taught = self.teacher.teach(work, self.styles(work))
        if taught is None:
            return None
        made, doubtful = taught.map, []
        for one in made.model.doubtful_answers:
            pixel = int(one.row), int(one.column)
            if pixel in taught.training.answers:  # A pseudo-label is not the user's to mend.
                where = {"pixel": pixel, "pixels": one.n_pixels}
                doubtful.append({**where, "name": one.name, "looksLike": one.looks_like})
        legend = _legend(made.names, made.sizes, made.areas)
        described = {"revision": work.revision, "legend": legend, "doubtful": doubtful}
        return {**describe_progress(taught), **described}

    def pixel(self, row: Any, column: Any, view: View) -> Json:
        """Describe a pixel: its spectrum, its leaf, and the shape that answers it."""
        pixel = self.checked_pixel(row, column)
        shape = view.work.shape_at(pixel)
        found: Json = {"row": row, "column": column, "leaf": None, "spectrum": None}
        found["shape"] = shape and {"name": shape.name, "pixels": len(shape.pixels)}
        if self.valid.at(np.array([pixel]))[0]:
            leaf = int(values_at(self.clusters.leaves.cluster_map.labels, np.array([pixel]))[0])
            values = self.result.pixel_spectra(slice(row, row + 1), slice(column, column + 1))
            found.update(leaf=leaf if leaf >= 0 else None, spectrum=json_numbers(values))
        return found

    def checked_pixel(self, row: Any, column: Any) -> tuple[int, int]:
        """Give a row and a column, or raise ValueError if they are not within the scene."""
        n_rows, n_columns = self.valid.shape
        return (
            checks.whole_number("The row", row, 0, n_rows - 1),
            checks.whole_number("The column", column, 0, n_columns - 1),
        )

    def _start_session(self) -> None:
        count, leaves_by_name = self.clusters.starting_cut()
        edits = list(self.session.work.edits)
        for name, leaves in leaves_by_name.items():
            edits.append({"kind": "name", "leaves": leaves, "name": name, "id": -len(edits) - 1})
        has_answers = self.teacher.refines_model or self.session.work.answer_counts
        self.session.change(edits, n_clusters=count, mode="answers" if has_answers else "clusters")


def describe_progress(taught: Taught) -> Json:
    """Tell which taught map is on show, and how much of it is final."""
    made = taught.map
    return {
        "serial": taught.serial,
        "edition": made.edition,
        "isFinished": made.is_finished,
        "hasPreviews": made.has_previews,
        "progress": made.progress,
    }


def json_numbers(values: Any) -> list[float | None]:
    """Flatten numbers into a list with None for NaN, which JSON lacks."""
    return [v if math.isfinite(v) else None for v in np.asarray(values, float).ravel().tolist()]


def _legend(names: list[str], sizes: Array, areas: Array) -> list[Json]:
    rows = zip(names, sizes.round().astype(int).tolist(), json_numbers(areas), strict=True)
    return [{"name": name, "pixels": size, "area": area} for name, size, area in rows]


def _described(edit: Edit) -> str:
    """Word an edit so that it can follow "Undo" or "Redo"."""
    kind, name = edit["kind"], edit.get("name")
    if kind == "answer" and len(edit["pixels"]) > 1:
        return f"{len(edit['pixels'])} answers from the named clusters"
    if kind in ("answer", "reference"):
        name = edit["pixels"][0][2] if kind == "answer" else name
        noun = "answer" if kind == "answer" else "reference label"
        return {None: f"forgetting the {noun}", SKIPPED: "the skip"}.get(
            name, f"the {noun} “{name}”"
        )
    return {
        "name": f"naming “{name}”" if name else "removing a name",
        "rename": f"{'renaming' if name else 'removing'} the class “{edit.get('old')}”",
        "draw": f"drawing “{name}”" if name else "erasing",
        "load": f"loading the answers of {edit.get('source')}",
        "forget": "forgetting the answer",
        "style": "the change of colour or value",
        "sample": "drawing the sample",
    }[kind]
