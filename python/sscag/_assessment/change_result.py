"""`Change`: the map and the from-to table of the differences between two maps."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._base.types import Array, PathLike
from .._output.atomic import atomic_paths, check_all_writable
from .._output.cluster_map import ClusterMap
from .._output.layer import to_json
from .._output.map_figure import plot_map_only
from .._output.map_picture import MapPicture
from .._output.save import OutputFiles
from . import report_files, report_html
from .change_map import CrossTabulation


class Change:
    """A named map of change, whose classes are pairs such as "forest → urban".

    `sscag.change` makes one, and `sscag.sample` and `sscag.assess` take it as they take any map.
    Mapped change includes the errors of both maps, so assess it to estimate the true area.

    Attributes
    ----------
    names : list of str
        The name of each id in `labels`. There is one for each pair that occurs, changed or not.
    classes, colors, sizes : ndarray
        Each id's value in a raster file, its colour as uint8 RGB, and its number of pixels.
    class_names : list of str
        The classes of the map before, and then any that only the map after has.
    matrix : ndarray of shape (len(class_names), len(class_names))
        The from-to table in pixels. Rows are the classes before, and columns the classes after.
    areas_m2 : ndarray
        The same table in square metres, which are NaN if the maps have no CRS.
    changed_share : float
        The share of the compared area on which the maps differ.
    compared_by : str
        How the two maps' classes were paired: "name" or "number".
    """

    def __init__(self, crosstab: CrossTabulation) -> None:
        self._clusters, self._class_colors = crosstab.clusters, crosstab.class_colors
        legend = crosstab.clusters.legend
        self.names, self.classes, self.colors = list(legend.names), legend.classes, legend.colors
        self.sizes, self.class_names = crosstab.clusters.sizes, crosstab.class_names
        self.matrix, self.areas_m2 = crosstab.matrix, crosstab.areas
        self.compared_by = crosstab.compared_by
        extents = self.matrix if np.isnan(self.areas_m2).any() else self.areas_m2
        self.changed_share = max(0.0, float(1 - np.trace(extents) / extents.sum()))

    @cached_property
    def labels(self) -> Array:
        """Each pixel's index in `names`, or -1 where either map has no class: (rows, columns)."""
        return np.asarray(self._clusters.labels)

    @property
    def cluster_map(self) -> ClusterMap:
        """The map as files are made from it. Its `labels` can be sliced without loading them."""
        return self._clusters

    def to_dict(self) -> dict[str, Any]:
        """Give the from-to table in the types of strict JSON.

        Returns
        -------
        dict
            `names` are the `class_names`, which label `matrix` and `areas_m2`. `transitions` lists
            each class of the map of change, with its value in a raster file.
        """
        transitions = [
            {
                "before": self.class_names[i],
                "after": self.class_names[j],
                "pixels": self.matrix[i, j],
                "area_m2": self.areas_m2[i, j],
                "map_value": value,
                "name": name,
            }
            for (i, j), value, name in zip(
                np.argwhere(self.matrix), self.classes, self.names, strict=True
            )
        ]
        params = self._clusters.params
        record = {
            "names": self.class_names,
            "matrix": self.matrix,
            "areas_m2": self.areas_m2,
            "changed_share": self.changed_share,
            "compared_by": self.compared_by,
            "transitions": transitions,
            "settings": {key: params[key] for key in ("before", "after")},
            "version": __version__,
        }
        return dict(to_json(record))

    def save(
        self,
        path: PathLike | None,
        *,
        table: PathLike | Iterable[PathLike] = (),
        title: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the map, and any tables that are asked for. Either all are written or none.

        Parameters
        ----------
        path : str, Path or None
            The map, in any format that `Result.save` writes. With None, or with the extension of a
            table, no map is written.
        table : str or Path, or a list of them, optional
            The from-to table as `.csv` or `.json`, a page with the map and the table as `.html`,
            or the figure of `plot` as `.pdf` or `.svg`.
        title : str, optional
            The heading of the page or of the figure.
        overwrite : bool, default False
            Replace files that exist. An input is never replaced.

        Raises
        ------
        ValueError
            If sscag cannot write that extension.
        OSError
            If a file exists or cannot be written.
        """
        inputs = self._clusters.input_files()
        map_files, tables = plan_change_files(path, table, overwrite, inputs)
        if map_files and self._clusters.scene is not None:
            map_files.check(self._clusters.scene, self._clusters.max_memory)
        files, sidecars = (map_files.files, map_files.sidecars) if map_files else ([], [])
        with atomic_paths([*files, *tables], overwrite, inputs, sidecars) as staged:
            if map_files:
                map_files.write_layers(self._clusters, staged)
            for file in tables:
                self._write_table(staged[file], title)

    def plot(
        self, path: PathLike | None = None, *, title: str | None = None, overwrite: bool = False
    ) -> Any:
        """Draw the map with its legend, areas, scale bar and coordinates. Unchanged ground is pale.

        Parameters
        ----------
        path : str or Path, optional
            Also save the figure, as `.png`, `.jpg`, `.pdf` or `.svg`.
        title : str, optional
            The text above the map.
        overwrite : bool, default False
            Replace a picture that exists.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Raises
        ------
        ValueError, OSError
            If the picture cannot be written.
        """
        inputs = self._clusters.input_files()
        options: dict[str, Any] = {"inputs": inputs, "max_memory": self._clusters.max_memory}
        return plot_map_only(self._picture, path, title=title, overwrite=overwrite, **options)

    def __repr__(self) -> str:
        return (
            f"Change(n_classes={len(self.class_names)}, shape={self._clusters.labels.shape}, "
            f"changed_share={self.changed_share:.4f})"
        )

    def _repr_html_(self) -> str:
        return report_html.change_view(self.to_dict(), self._picture, self._class_colors)

    @cached_property
    def _picture(self) -> MapPicture:
        return MapPicture.of_map(self._clusters)

    def _write_table(self, file: Path, title: str | None) -> None:
        suffix = file.suffix.lower()
        if suffix in report_files.HTML_SUFFIXES:
            page = report_html.change_page(self.to_dict(), self._picture, self._class_colors, title)
            file.write_text(page, encoding="utf-8")
        elif suffix == ".json":
            report_files.write_json(self.to_dict(), file)
        elif suffix == ".csv":
            report_files.write_change_csv(self.to_dict(), file)
        else:
            self.plot(file, title=title)


def plan_change_files(
    path: PathLike | None,
    table: PathLike | Iterable[PathLike],
    overwrite: bool,
    inputs: Iterable[PathLike],
) -> tuple[OutputFiles | None, list[Path]]:
    """Sort the arguments of `Change.save` into the map's files and the tables, and check them."""
    listed = [table] if isinstance(table, str | os.PathLike) else table
    map_files, tables = None, [Path(one).expanduser() for one in listed]
    if path is not None:
        # A .png is the map itself here, as it is for a result.
        if Path(path).suffix.lower() in set(report_files.REPORT_SUFFIXES) - {".png"}:
            tables.insert(0, Path(path).expanduser())
        else:
            map_files = OutputFiles(path)
    inputs = list(inputs)
    report_files.check_report_names(tables, overwrite, inputs)
    if map_files:
        check_all_writable([*map_files.files, *tables], overwrite, inputs)
    return map_files, tables
