"""`Assessment`: the accuracy and the areas of a map, with their standard errors."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from .. import __version__
from .._base.types import Array, PathLike
from .._output.layer import to_json
from .._output.map_figure import plot_map_only
from .._output.map_picture import MapPicture
from . import report_files, report_html
from .report_tables import area_texts


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """The estimated accuracy and class areas of a map. `sscag.assess` makes one.

    Each attribute that ends in `_se` is a standard error. A 95% confidence interval reaches 1.96
    standard errors to each side of the estimate. All arrays follow the order of `names`.

    Attributes
    ----------
    names : list of str
        The map's classes in the map's order, and then any that only the reference has.
    matrix : ndarray of shape (classes, classes)
        The confusion matrix in points. Rows are the map's classes, and columns the reference's.
    proportions : ndarray of shape (classes, classes)
        The same matrix as estimated shares of the map's area, which sum to 1.
    oa, oa_se : float
        Overall accuracy: the share of the area that has the right class.
    users, users_se : ndarray
        User's accuracy: the share of what is mapped as a class that truly is that class. It is NaN
        for a class with no points in the map.
    producers, producers_se : ndarray
        Producer's accuracy: the share of a class's true area that is mapped as that class. It is
        NaN for a class with no points in the reference.
    areas_m2, areas_se : ndarray
        The estimated true area of each class in square metres. It is NaN if the map has no CRS.
    areas_pixels, areas_pixels_se : ndarray
        The same area in pixels of average size.
    shares, shares_se : ndarray
        The same area as a share of the classified part of the map.
    mapped_areas_m2, mapped_pixels : ndarray
        The area that the map gives each class, which includes the map's errors.
    n_points : int
        The reference points that were used. Each pixel counts once.
    n_blank, n_outside, n_unclassified, n_conflicting : int
        The points that were left out: with no class, outside the map, on pixels that the map leaves
        without a class, and on pixels that were given different classes.
    n_training : int
        How many of the points used are known to have taught the map.
    missing_classes : list of str
        The reference's classes that the map lacks.
    rare_classes : list of str
        The classes with fewer than 10 reference points, or with less area than 10 points represent
        in the most thinly sampled stratum. The intervals of their areas and producer's accuracies
        are often too narrow, even when all the other intervals hold.
    compared_by : str
        How the reference's classes were paired with the map's: "name" or "number".
    design : str
        How the reference was chosen: "sample" (drawn by `sscag.sample`), "assumed random", "census"
        (it covers the whole map), "areas" (polygons or patches) or "unknown".
    intervals_hold : bool
        False if there is a known reason to distrust the standard errors. `warnings` gives it.
    warnings : list of str
        The reasons to distrust the standard errors, and then what was left out or assumed.
    settings : dict
        The inputs and options of the assessment, and under "map_settings" how the map was made.
    """

    names: list[str]
    matrix: Array
    proportions: Array
    oa: float
    oa_se: float
    users: Array
    users_se: Array
    producers: Array
    producers_se: Array
    areas_m2: Array
    areas_se: Array
    areas_pixels: Array
    areas_pixels_se: Array
    shares: Array
    shares_se: Array
    mapped_areas_m2: Array
    mapped_pixels: Array
    n_points: int
    n_blank: int
    n_outside: int
    n_unclassified: int
    n_conflicting: int
    n_training: int
    missing_classes: list[str]
    rare_classes: list[str]
    compared_by: str
    design: str
    intervals_hold: bool
    warnings: list[str]
    settings: dict[str, Any]
    _picture: MapPicture
    _input_files: tuple[PathLike, ...]
    _max_memory: int | str | None

    def to_dict(self) -> dict[str, Any]:
        """Give every attribute in the types of strict JSON, with None in place of NaN.

        Returns
        -------
        dict
            The attributes by name, and sscag's `version`.
        """
        public = [field.name for field in fields(self) if not field.name.startswith("_")]
        return {name: to_json(getattr(self, name)) for name in public} | {"version": __version__}

    def to_html(self, title: str | None = None) -> str:
        """Write the report as one self-contained web page.

        Parameters
        ----------
        title : str, optional
            The report's heading.

        Returns
        -------
        str
            The page, with the map, its legend, the tables, the method and the settings.
        """
        return report_html.assessment_page(self.to_dict(), self._picture, title)

    def save(
        self,
        path: PathLike | Iterable[PathLike],
        *,
        title: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the report. With several paths, either all are written or none.

        Parameters
        ----------
        path : str or Path, or a list of them
            `.html` is one self-contained page, which a browser can print to PDF. `.csv` has a row
            for each class and one for the whole map. `.json` holds `to_dict()`. A picture's
            extension, such as `.png` or `.pdf`, gives the figure of `plot`.
        title : str, optional
            The heading of the page or of the figure.
        overwrite : bool, default False
            Replace a file that exists. An input is never replaced.

        Raises
        ------
        ValueError
            If sscag cannot write that extension.
        OSError
            If a file exists or cannot be written.
        """

        def write(file: Path) -> None:
            suffix = file.suffix.lower()
            if suffix in report_files.HTML_SUFFIXES:
                file.write_text(self.to_html(title), encoding="utf-8")
            elif suffix == ".json":
                report_files.write_json(self.to_dict(), file)
            elif suffix == ".csv":
                report_files.write_assessment_csv(self.to_dict(), file)
            else:
                self.plot(file, title=title)

        report_files.write_together(path, write, overwrite, self._input_files)

    def plot(
        self, path: PathLike | None = None, *, title: str | None = None, overwrite: bool = False
    ) -> Any:
        """Draw the map with a scale bar, coordinates, and the estimated areas in its legend.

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
        caveat = "" if self.intervals_hold else "\n(the intervals do not hold)"
        if set(self.rare_classes) & set(self._picture.legend.names):
            caveat += "\n(* rare class: often too narrow)"
        return plot_map_only(
            self._picture,
            path,
            title=title,
            area_texts=area_texts(self.to_dict(), with_unit=True),
            legend_title=f"Estimated area, with 95% interval{caveat}",
            overwrite=overwrite,
            inputs=self._input_files,
            max_memory=self._max_memory,
        )

    def __repr__(self) -> str:
        return (
            f"Assessment(oa={self.oa:.4f}, oa_se={self.oa_se:.4f}, n_points={self.n_points}, "
            f"n_classes={len(self.names)}, intervals_hold={self.intervals_hold})"
        )

    def _repr_html_(self) -> str:
        return report_html.assessment_view(self.to_dict(), self._picture)
