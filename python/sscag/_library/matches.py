"""The library entries that best match each cluster, as a list, a table and a picture."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.types import Array, PathLike
from .._output.cluster_map import ClusterMap
from .._output.figures import check_picture_name, new_figure, save_figure
from .._output.html_view import escape, table_html
from .alignment import lengths, stored_values
from .similarity import Comparison, remove_continuum

_MOST_PANELS = 24
_MOST_CURVES = 5
_LONGEST_LABEL = 54
_PANEL_INCHES = 3.2


class Match(NamedTuple):
    """An entry of a library, and how well it matches a cluster's mean spectrum.

    Attributes
    ----------
    name, class_name : str
        The entry's name and class.
    score : float
        For land cover, the spectral angle in degrees, where less is better. For minerals, the
        correlation of the absorption features, where 1 is best.
    entry : int
        The entry's row in the library.
    """

    name: str
    class_name: str
    score: float
    entry: int


class Matches(list[list[Match]]):
    """A list that holds each cluster's best matches in a library, with the best first.

    `Result.matches` makes one. A cluster that has no pixels has no matches.

    Attributes
    ----------
    measure : str
        What the scores are: "spectral angle (degrees)" or "correlation".
    """

    def __init__(self, comparison: Comparison, clusters: ClusterMap, top: int) -> None:
        super().__init__([] for _ in clusters.sizes)
        top = checks.whole_number("top", top, 1)
        self._comparison, self._legend = comparison, clusters.legend
        self._inputs = [*clusters.input_files(), *comparison.aligned.library.files]
        self._clusters = np.flatnonzero(clusters.sizes).tolist()
        self._best = np.argsort(comparison.angles, axis=1, kind="stable")[:, :top]
        self.measure = (
            "correlation" if comparison.mode == "minerals" else "spectral angle (degrees)"
        )
        library, entries = comparison.aligned.library, comparison.aligned.entries
        for cluster, best, scores in zip(
            self._clusters, self._best, comparison.scores, strict=True
        ):
            self[cluster] = [
                Match(library.names[entry], library.classes[entry], score, entry)
                for entry, score in zip(entries[best].tolist(), scores[best].tolist(), strict=True)
            ]

    def entry_spectra(self, cluster: int) -> Array:
        """Give the spectra of a cluster's matches, to draw beside the cluster's mean spectrum.

        Parameters
        ----------
        cluster : int
            The cluster's id.

        Returns
        -------
        ndarray of shape (matches, bands)
            Resampled to the scene's bands, scaled to the cluster's brightness, and in the units of
            `result.spectra`. The bands that were not compared hold NaN.
        """
        aligned = self._comparison.aligned
        spectra = aligned.spectra[:0]
        if self[cluster]:
            spectra = self._curves(self._clusters.index(range(len(self))[cluster]))[1:]
        return stored_values(spectra, aligned.scene, aligned.bands)

    def plot(self, path: PathLike | None = None, *, overwrite: bool = False) -> Any:
        """Draw each cluster's mean spectrum beside its best matches.

        Each match is scaled to the cluster's brightness, which no score depends on. For minerals
        the picture shows the absorption features. It holds the 24 largest clusters at most.

        Parameters
        ----------
        path : str or Path, optional
            Also save the picture, as `.png`, `.jpg`, `.pdf` or `.svg`.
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
        if path is not None:
            check_picture_name(path)
        shown = np.sort(np.argsort(-self._comparison.sizes, kind="stable")[:_MOST_PANELS]).tolist()
        n_columns = 2 if len(shown) == 4 else min(3, len(shown))
        n_rows = -(-len(shown) // n_columns)
        inches = 1.35 * _PANEL_INCHES * n_columns, _PANEL_INCHES * n_rows + 0.4
        figure = new_figure(*inches, path is None, "constrained")
        for panel, row in enumerate(shown, 1):
            self._draw(figure.add_subplot(n_rows, n_columns, panel), row)
        is_mineral = self._comparison.mode == "minerals"
        figure.supxlabel("Wavelength (nm)", fontsize=10)
        figure.supylabel("Continuum removed" if is_mineral else "The scene's values", fontsize=10)
        if len(shown) < len(self._clusters):
            figure.suptitle(f"The {len(shown)} largest of {len(self._clusters)} clusters")
        if path is not None:
            save_figure(figure, path, overwrite, self._inputs)
        return figure

    def __str__(self) -> str:
        return "\n".join(
            f"{name}: {'; '.join(map(self._describe, matches)) or 'no pixels'}"
            for name, matches in zip(self._legend.names, self, strict=True)
        )

    def _repr_html_(self) -> str:
        rows = [
            [escape(name), *(escape(self._describe(match)) for match in matches)]
            for name, matches in zip(self._legend.names, self, strict=True)
        ]
        runners_up = [f"Match {rank}" for rank in range(2, self._best.shape[1] + 1)]
        return table_html(["Cluster", f"Best match, by {self.measure}", *runners_up], rows)

    def _describe(self, match: Match) -> str:
        is_mineral = self._comparison.mode == "minerals"
        name = (
            match.name if match.class_name == match.name else f"{match.class_name} ({match.name})"
        )
        return f"{match.score:.3f} {name}" if is_mineral else f"{match.score:.1f}° {name}"

    def _curves(self, row: int) -> Array:
        """Give a cluster's mean spectrum, and under it its matches at the same brightness."""
        comparison = self._comparison
        curves = np.vstack([comparison.spectra[row], comparison.aligned.spectra[self._best[row]]])
        return np.asarray(curves * (lengths(curves)[0] / lengths(curves))[:, None])

    def _draw(self, axes: Any, row: int) -> None:
        comparison, cluster = self._comparison, self._clusters[row]
        wavelengths = comparison.aligned.wavelengths
        curves = self._curves(row)[: 1 + _MOST_CURVES]
        if comparison.mode == "minerals":
            depths = 1 - remove_continuum(curves, wavelengths)
            curves = 1 - depths * (lengths(depths)[0] / lengths(depths))[:, None]
        is_hyperspectral = len(wavelengths) > 20
        if is_hyperspectral:
            # No line is drawn across the bands that were left out.
            steps = np.diff(wavelengths)
            gaps = 1 + np.flatnonzero(steps > 4 * np.median(steps))
            wavelengths = np.insert(wavelengths, gaps, np.nan)
            curves = np.insert(curves, gaps, np.nan, axis=1)
        style = "-" if is_hyperspectral else ".-"
        lines = axes.plot(wavelengths, curves[0], style, color="black", linewidth=2, zorder=3)
        lines += axes.plot(wavelengths, curves[1:].T, style, linewidth=1)
        labels = [self._describe(match)[:_LONGEST_LABEL] for match in self[cluster][:_MOST_CURVES]]
        below = {"loc": "upper left", "bbox_to_anchor": (0, -0.1), "frameon": False}
        legend = axes.legend(lines, ["The cluster's mean", *labels], fontsize=8, **below)
        for text in legend.get_texts():
            text.set_parse_math(False)
        axes.set_title(self._legend.names[cluster][:_LONGEST_LABEL], fontsize=11, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
