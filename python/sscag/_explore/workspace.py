"""What the page can ask and change. Methods that are marked slow run as jobs."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._api.result import Result
from .._base import checks
from .._output.plot import false_color_bands
from .._output.table import cluster_areas
from .._tiling.tile import Window
from .annotations import MAX_NAME_LENGTH, SKIPPED, Edit, Pixel, checked_name
from .clusters import Clusters, Cut
from .map_tiles import SIDE, Image, overview
from .session import Session

Json: TypeAlias = dict[str, Any]

_QUESTIONS = 8  # The spare ones are asked while a large scene's map is still being made.
_EXAMPLES_OF_A_CLUSTER = 3


class Taught(NamedTuple):
    serial: int
    training_labels: dict[Pixel, tuple[int, str]]
    result: Result
    legend: list[Json]


class Workspace:
    def __init__(self, result: Result, session: Session, notes: Sequence[str] = ()) -> None:
        self.result, self.session, self.notes = result, session, list(notes)
        self.clusters, self.image = Clusters(result), Image(result)
        self.taught: Taught | None = None
        self._serial = 0
        if session.n_clusters is None:
            count, names = self.clusters.start()
            edits = [{"kind": "name", "leaves": names[name], "name": name} for name in names]
            session.change(edits, count)
        try:
            self.cut()
        except (IndexError, ValueError) as error:
            raise ValueError(
                f"{session.path} does not belong to {session.fit_path.name}. Move both away to "
                "start anew."
            ) from error

    def cut(self, n_clusters: Any = None) -> Cut:
        given = self.session.n_clusters if n_clusters is None else n_clusters
        count = checks.whole_number("The number of clusters", given, 1)
        return self.clusters.cut(count, self.session.work.names)

    def scene(self) -> Json:
        """What never changes."""
        clusters = self.result.cluster_map
        scene, n_bands = self.result.scene, clusters.spectra.shape[1]
        has_wavelengths = scene.wavelengths is not None and np.isfinite(scene.wavelengths).all()
        return {
            "name": scene.path.name if scene.path else "Scene",
            "shape": [*clusters.labels.shape, n_bands],
            "tile": SIDE,
            "wavelengths": _numbers(scene.wavelengths) if has_wavelengths else None,
            "bandNames": scene.band_names,
            "unusedBands": [int(band) for band in clusters.dropped_bands],
            "bands": false_color_bands(clusters, None)[0],
            "crs": scene.crs.to_string() if scene.crs else None,
            "transform": None if scene.transform is None else list(scene.transform)[:6],
            "isSwath": scene.metadata.geolocation is not None,
            "mostClusters": self.clusters.leaves.n_clusters if self.clusters.has_tree else None,
            "longestName": MAX_NAME_LENGTH,
            "folder": str(self.session.path.parent.resolve()),
            "notes": self.notes,
        }

    def state(self) -> Json:
        session, work, cut = self.session, self.session.work, self.cut()
        areas = np.bincount(cut.of_leaf, self.clusters.areas)
        legend, colors = _legend(cut.plain, areas), cut.named.colors
        for i, entry in enumerate(legend):
            group = int(cut.merged[i])
            entry.update(given=cut.names.get(i, ""), holds=cut.held[i], group=group)
            entry["color"] = colors[group].tolist()
        counts = Counter(work.answers.values())
        offered = [*work.classes, *work.names.values()]
        return {
            "mode": session.mode,
            "clusters": legend,
            "clusterOfLeaf": cut.of_leaf.tolist(),
            "classes": [{"name": name, "answers": counts[name]} for name in work.classes],
            "choices": _by_first_use(offered, session.edits),
            "answers": [[*pixel, name] for pixel, name in work.answers.items()],
            "undo": _described(session.edits[-1]) if session.edits else None,
        }

    def show(self, mode: str = "", clusters: Any = None) -> None:
        count = self.cut(clusters).plain.n_clusters  # Raises before a bad number is saved.
        self.session.change(n_clusters=count, mode=mode)

    def name(self, ids: list[int], of: int, name: str) -> None:
        """Name some of `of` clusters: the page may have lagged behind the slider."""
        if not isinstance(ids, list):
            raise ValueError(f"The clusters must be a list of ids, not {ids!r}.")
        cut = self.cut(of)
        last = cut.plain.n_clusters - 1
        leaves = cut.leaves(checks.whole_number("A cluster id", i, 0, last) for i in ids)
        self._edit({"kind": "name", "leaves": leaves, "name": checked_name(name)})

    def answer(self, row: int, column: int, name: str | None) -> None:
        if self._id_at(self.result, row, column) < 0:
            raise ValueError("This pixel is masked or has no data. Answer another one.")
        given = None if name is None else checked_name(name)
        self._edit({"kind": "answer", "pixels": [[row, column, given]]})

    def rename(self, old: str, name: str) -> None:
        if old not in self.session.work.classes:
            raise ValueError(f"There is no class {old!r} any more. Reload the page.")
        self._edit({"kind": "rename", "old": old, "name": checked_name(name)})

    def adopt(self) -> None:
        """Answer the clearest pixel in each of the largest leaves of each named cluster."""
        cut, sizes = self.cut(), self.clusters.leaves.sizes
        leaves, step = overview(self.clusters.leaves.cluster_map.labels)
        confidence = overview(cut.named.cluster_map.confidence)[0]
        seen, pixels = set(np.unique(leaves).tolist()), []
        for i, name in cut.names.items():
            own = sorted(seen.intersection(cut.leaves([i])), key=lambda leaf: (-sizes[leaf], leaf))
            for leaf in own[:_EXAMPLES_OF_A_CLUSTER]:
                best = int(np.where(leaves == leaf, confidence, -1).argmax())
                row, column = (step * index for index in divmod(best, leaves.shape[1]))
                if (row, column) not in self.session.work.answers:
                    pixels.append([row, column, name])
        if not pixels:
            raise ValueError("The named clusters have their answers already.")
        self._edit({"kind": "answer", "pixels": pixels})

    def undo(self) -> None:
        if edits := self.session.edits:
            self.session.change(edits[:-1], mode=_mode_of(edits[-1]))

    def teach(self) -> Taught | None:
        """Slow: the map of the answers, if there are any."""
        training_labels = self.session.work.training_labels()
        if not training_labels:
            self.taught = None
        elif self.taught is None or self.taught.training_labels != training_labels:
            result = self.result.teach(training_labels)
            self._serial += 1
            legend = _legend(result, cluster_areas(result.cluster_map))
            self.taught = Taught(self._serial, training_labels, result, legend)
        return self.taught

    def questions(self) -> Json:
        """Slow."""
        pixels = self.result.suggest(_QUESTIONS, answers=self.session.work.asked() or None)
        return {"pixels": pixels.tolist()}

    def pixel(self, row: int, column: int, shown: Result) -> Json:
        """A pixel's spectrum, and that of its cluster or class in `shown`."""
        found = self._id_at(shown, row, column)
        if found < 0:
            return {"row": row, "column": column, "leaf": None}
        source = self.result._source
        values = source.to_input_units(source.read(Window(row, row + 1, column, column + 1)).values)
        return {
            "row": row,
            "column": column,
            "leaf": self._id_at(self.clusters.leaves, row, column),
            "name": shown.names[found],
            "color": shown.colors[found].tolist(),
            "confidence": _numbers(
                shown.cluster_map.confidence[row : row + 1, column : column + 1]
            )[0],
            "spectrum": _numbers(values),
            "mean": _numbers(shown.spectra[found]),
        }

    def _edit(self, edit: Edit) -> None:
        self.session.change([*self.session.edits, edit], mode=_mode_of(edit))

    @staticmethod
    def _id_at(result: Result, row: int, column: int) -> int:
        labels = result.cluster_map.labels
        checks.whole_number("The row", row, 0, labels.shape[0] - 1)
        checks.whole_number("The column", column, 0, labels.shape[1] - 1)
        return int(labels[row : row + 1, column : column + 1][0, 0])


def _legend(result: Result, areas: Any) -> list[Json]:
    columns = result.names, result.colors.tolist(), result.sizes.tolist(), _numbers(areas)
    keys = "name", "color", "pixels", "area"
    return [dict(zip(keys, entry, strict=True)) for entry in zip(*columns, strict=True)]


def _numbers(values: Any) -> list[float | None]:
    """JSON has no NaN."""
    return [v if math.isfinite(v) else None for v in np.asarray(values, float).ravel().tolist()]


def _by_first_use(names: Sequence[str], edits: Sequence[Edit]) -> list[str]:
    """So that a name keeps its key while others are added or renamed."""
    order: list[str] = []
    for edit in edits:
        if edit["kind"] == "answer":
            order += [name for _, _, name in edit["pixels"]]
        elif edit["kind"] == "rename" and edit["old"] in order:
            order.insert(order.index(edit["old"]), edit["name"])
        else:
            order.append(edit["name"])
    wanted = set(names)
    return [name for name in dict.fromkeys(order) if name in wanted]


def _mode_of(edit: Edit) -> str:
    return "clusters" if edit["kind"] == "name" else "answers"


def _described(edit: Edit) -> str:
    if edit["kind"] == "name":
        return f"naming “{edit['name']}”" if edit["name"] else "removing a name"
    if edit["kind"] == "rename":
        return f"{'renaming' if edit['name'] else 'removing'} the class “{edit['old']}”"
    if len(edit["pixels"]) > 1:
        return f"{len(edit['pixels'])} answers from the named clusters"
    name = edit["pixels"][0][2]
    return {None: "forgetting an answer", SKIPPED: "the skip"}.get(name, f"the answer “{name}”")
