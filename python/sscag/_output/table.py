"""Writes CSV tables, above all the one of each cluster's size, area, mean spectrum and name."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.formatting import hex_color
from .._base.legend import Legend
from .._base.types import Array, PathLike
from .atomic import atomic_path
from .cluster_map import ClusterMap
from .envi_library import LibraryEntries, is_envi_library, write_envi_library
from .escaping import csv_cell, writable
from .map_geometry import measure_classes


@dataclass(frozen=True, eq=False)
class ClusterStats:
    """One map's rows of the table. They do not refer to the scene, so that many can be kept."""

    scene_name: str | None
    legend: Legend
    sizes: Array
    areas: Array
    spectra: Array
    titles: list[str]
    """The heading of each band's column."""
    packing: dict[str, float]
    """The columns of scale and offset, by heading."""
    entries: LibraryEntries
    """The same spectra, as an ENVI spectral library stores them."""

    @classmethod
    def of(cls, clusters: ClusterMap, scene_name: str | None = None) -> ClusterStats:
        """Measure a map. `scene_name` adds a column, for a table of several scenes."""
        measures = clusters.sizes, cluster_areas(clusters), clusters.spectra
        bands = (
            _titles(clusters),
            _scale_and_offset_columns(clusters),
            LibraryEntries.of(clusters, scene_name),
        )
        return cls(scene_name, clusters.legend, *measures, *bands)

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield each cluster's cells by heading."""
        total = max(1, int(self.sizes.sum()))
        for i, size in enumerate(self.sizes.tolist()):
            yield {
                **({} if self.scene_name is None else {"scene": self.scene_name}),
                "cluster": i,
                "map_value": int(self.legend.classes[i]),
                "color": hex_color(self.legend.colors[i]),
                "pixels": size,
                "share": _rounded(size / total),
                "area_m2": _rounded(self.areas[i]),
                **dict(zip(self.titles, map(_rounded, self.spectra[i].tolist()), strict=True)),
                # Newer columns come last, for programs that take the others by position.
                **self.packing,
                "name": self.legend.names[i],
            }


def check_table_path(path: Path) -> None:
    """Raise ValueError if the file's ending promises another format than a text table."""
    if path.suffix.lower() not in ("", ".csv", ".tsv", ".txt"):
        raise ValueError(f"Cannot write a table as {path.name}. End its name in .csv or .tsv.")


def write_table(maps: Sequence[ClusterStats], path: Path) -> None:
    """Write one table with a row for each cluster of each map, or a library if it is a .sli."""
    if is_envi_library(path):
        write_envi_library([stats.entries for stats in maps], path)
        return
    titles = dict.fromkeys(title for stats in maps for title in next(stats.rows()))
    rows = (row for stats in maps for row in stats.rows())
    write_csv(path, sorted(titles, key="name".__eq__), rows)


def write_names(path: PathLike, names: Mapping[int, str]) -> None:
    """Write the clusters' names as the table that `sscag name --names` takes."""
    with atomic_path(path, overwrite=False) as staged:
        rows = ({"cluster": int(i), "name": name} for i, name in sorted(names.items()))
        write_csv(staged, ["cluster", "name"], rows)


def write_csv(path: Path, titles: list[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows under their headings, in UTF-8. A file that ends in .tsv gets tabs."""
    check_table_path(path)
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    with path.open("w", newline="", encoding="utf-8") as file:
        # Quotes keep a name in one cell where a spreadsheet splits at semicolons.
        table = csv.writer(file, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
        table.writerow(titles)
        for row in rows:
            cells = (row.get(title) for title in titles)
            table.writerow(csv_cell(cell) if isinstance(cell, str) else cell for cell in cells)


def cluster_areas(clusters: ClusterMap) -> Array:
    """Give each cluster's area in square metres, or NaN if the grid's unit is unknown."""
    return measure_classes(clusters.georeference, clusters.labels, clusters.sizes)


def _rounded(value: float) -> float | None:
    return float(f"{value:.9g}") if math.isfinite(value) else None


def _titles(clusters: ClusterMap) -> list[str]:
    # Every title starts with the word "band", so that no band name can be run as a formula.
    titles = [f"band {index}" for index in range(clusters.spectra.shape[1])]
    scene = clusters.scene
    if scene is not None and scene.wavelengths is not None:
        titles = [f"{t} ({nm:g} nm)" for t, nm in zip(titles, scene.wavelengths, strict=True)]
    if scene is not None and scene.band_names:
        named = zip(titles, scene.band_names, strict=True)
        titles = [" ".join([title, *writable(name or "").split()]) for title, name in named]
    return titles


def _scale_and_offset_columns(clusters: ClusterMap) -> dict[str, float]:
    """Give the columns that turn the stored means into physical values: mean × scale + offset."""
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
