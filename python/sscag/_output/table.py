"""CSV tables: each cluster's size, area, mean spectrum and name."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.legend import Legend
from .._base.rasters import strips
from .._base.types import Array, PathLike
from .atomic import atomic_path
from .cluster_map import ClusterMap
from .escaping import csv_cell, writable
from .map_geometry import PixelAreas


@dataclass(frozen=True, eq=False)
class ClusterStats:
    """A map's rows of the table. It holds nothing of the scene, so that many can be kept."""

    scene_name: str | None
    legend: Legend
    sizes: Array
    areas: Array
    spectra: Array
    titles: list[str]
    packing: dict[str, float]

    @classmethod
    def of(cls, clusters: ClusterMap, scene_name: str | None = None) -> ClusterStats:
        measures = clusters.sizes, cluster_areas(clusters), clusters.spectra
        return cls(scene_name, clusters.legend, *measures, _titles(clusters), _packing(clusters))

    def rows(self) -> Iterator[dict[str, Any]]:
        total = max(1, int(self.sizes.sum()))
        for i, size in enumerate(self.sizes.tolist()):
            yield {
                **({} if self.scene_name is None else {"scene": self.scene_name}),
                "cluster": i,
                "map_value": int(self.legend.classes[i]),
                "color": f"#{self.legend.colors[i].tobytes().hex()}",
                "pixels": size,
                "share": _rounded(size / total),
                "area_m2": _rounded(self.areas[i]),
                **dict(zip(self.titles, map(_rounded, self.spectra[i].tolist()), strict=True)),
                # Newer columns come last, for programs that take the others by position.
                **self.packing,
                "name": self.legend.names[i],
            }


def write_table(maps: Sequence[ClusterStats], path: Path) -> None:
    titles = dict.fromkeys(title for figures in maps for title in next(figures.rows()))
    rows = (row for figures in maps for row in figures.rows())
    write_csv(path, sorted(titles, key="name".__eq__), rows)


def write_names(
    path: PathLike,
    names: Mapping[int, str],
    overwrite: bool = False,
    inputs: Iterable[PathLike] = (),
) -> None:
    """The file that `sscag name --names` takes."""
    with atomic_path(path, overwrite, inputs) as staged:
        rows = ({"cluster": int(i), "name": name} for i, name in sorted(names.items()))
        write_csv(staged, ["cluster", "name"], rows)


def write_csv(path: Path, titles: list[str], rows: Iterable[Mapping[str, Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        # Quotes keep a name in one cell where a spreadsheet splits at semicolons.
        table = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        table.writerow(titles)
        for row in rows:
            cells = (row.get(title) for title in titles)
            table.writerow(csv_cell(cell) if isinstance(cell, str) else cell for cell in cells)


def cluster_areas(clusters: ClusterMap) -> Array:
    """Square metres of each cluster; NaN when the grid's unit is unknown."""
    count, areas = clusters.n_clusters, PixelAreas.of(clusters.georeference, clusters.labels.shape)
    if areas is None:
        return np.full(count, np.nan)
    if areas.lattice.size == 1:
        return np.asarray(clusters.sizes * areas.lattice.item())
    parts = (areas.totals(strip, top, count) for top, strip in strips(clusters.labels))
    return sum(parts, np.zeros(count))


def _rounded(value: float) -> float | None:
    return float(f"{value:.9g}") if math.isfinite(value) else None


def _titles(clusters: ClusterMap) -> list[str]:
    # Every title starts with our own word, so that no band name can be run as a formula.
    titles = [f"band {index}" for index in range(clusters.spectra.shape[1])]
    scene = clusters.scene
    if scene is not None and scene.wavelengths is not None:
        titles = [f"{t} ({nm:g} nm)" for t, nm in zip(titles, scene.wavelengths, strict=True)]
    if scene is not None and scene.band_names:
        named = zip(titles, scene.band_names, strict=True)
        titles = [" ".join([title, *writable(name or "").split()]) for title, name in named]
    return titles


def _packing(clusters: ClusterMap) -> dict[str, float]:
    """What turns the stored means into physical values: mean × scale + offset."""
    if clusters.scene is None or clusters.scene.metadata.scale_offset is None:
        return {}
    used = np.flatnonzero(np.isfinite(clusters.spectra).any(axis=0)).tolist()
    columns = {}
    for word, values in zip(("scale", "offset"), clusters.scene.metadata.scale_offset, strict=True):
        if len(distinct := np.unique(values[used])) == 1:
            columns[word] = float(distinct[0])
        else:
            columns.update({f"{word} of band {band}": float(values[band]) for band in used})
    return columns
