"""The result of unmixing: each pixel's fraction of each material, and how well they explain it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .._base.rasters import strips
from .._base.types import Array, PathLike, Raster
from .._output.cluster_map import ClusterMap
from .._output.figures import check_picture_name, new_figure, save_figure
from .._output.html_view import escape, table_html
from .._output.map_picture import every_nth_pixel
from .fraction_files import FractionFile

_LONGEST_SIDE = 600
_MOST_PANELS = 23
_FIGURE_INCHES = 12.0
_LONGEST_TITLE = 32


class Fractions:
    """How much of each material every pixel holds. `Result.unmix` makes one.

    Attributes
    ----------
    names : list of k str
        The materials: the library's classes, or the clusters that have pixels.
    endmembers : ndarray of shape (k, bands)
        Each material's spectrum in the units of `result.spectra`. Unused bands hold NaN.
    model : {"area", "signal"}
        The mixing model.

    Examples
    --------
    >>> grass = np.tile(np.repeat([1, 0.25, 0], [14, 2, 14]), (20, 1))[:, :, None]
    >>> cube = grass * [0.05, 0.04, 0.5, 0.2] + (1 - grass) * [0.1, 0.2, 0.25, 0.4]
    >>> mix = sscag.fit(cube, n_clusters=2).unmix()
    >>> sorted(mix.fractions[0, 15].astype(float).round(2).tolist())
    [0.25, 0.75]
    >>> mix.save("fractions.npy")
    """

    def __init__(
        self,
        names: list[str],
        endmembers: Array,
        model: str,
        layers: Sequence[Raster],
        clusters: ClusterMap,
        inputs: Sequence[PathLike],
    ) -> None:
        self.names, self.endmembers, self.model = names, endmembers, model
        self._layers, self._clusters, self._inputs = layers, clusters, inputs

    @cached_property
    def fractions(self) -> Array:
        """The fractions, from 0 to 1: float32 of shape (rows, columns, k) or (pixels, k).

        A pixel's fractions sum to 1, and are NaN where it has no data. In the "signal" model, a
        pixel with no light from any material has zeros. Unlike `save` and `plot`, this loads them
        all into memory.
        """
        fractions = np.empty((*self._layers[0].shape, len(self.names)), np.float32)
        for index, layer in enumerate(self._layers[:-1]):
            fractions[..., index] = layer[:]
        return fractions

    @cached_property
    def rmse(self) -> Array:
        """The root mean square of each pixel's residual over the bands, in the scene's units.

        It is float32, of shape (rows, columns) or (pixels,). High values show a missing material.
        """
        return np.array(self._layers[-1][:])

    @property
    def mean_fractions(self) -> Array:
        """Each material's mean fraction over the valid pixels, of shape (k,)."""
        return self._means[:-1].copy()

    @property
    def mean_rmse(self) -> float:
        """The mean of `rmse` over the valid pixels."""
        return float(self._means[-1])

    def save(self, path: PathLike, *, ortho: bool = False, overwrite: bool = False) -> None:
        """Write a float32 raster with a named band for each material, and a last one for `rmse`.

        Parameters
        ----------
        path : str or Path
            Its extension names the format: `.tif`, ENVI's `.img`, `.dat` or `.hdr`, or `.npy`,
            which holds neither names nor georeferencing.
        ortho : bool, default False
            Put a swath on a map grid, as for `Result.save`.
        overwrite : bool, default False
            Replace a file that exists. An input is never replaced.

        Raises
        ------
        ValueError
            If sscag cannot write that extension.
        OSError
            If the file exists or cannot be written.
        """
        file = FractionFile(path, ortho)
        file.write(self._layers, self.names, self.model, self._clusters, overwrite, self._inputs)

    def plot(self, path: PathLike | None = None, *, overwrite: bool = False) -> Any:
        """Draw a map of each material and of the residual, and the endmembers' spectra.

        At most 23 materials are drawn, the most abundant ones.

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
        shown = list(range(len(self.names)))
        if len(shown) > _MOST_PANELS:
            shown = sorted(np.argsort(-self.mean_fractions)[:_MOST_PANELS].tolist())
        images = [self._reduced(self._layers[index]) for index in [*shown, -1]]
        aspect = float(np.clip(images[0].shape[0] / images[0].shape[1], 0.2, 3))
        n_rows = math.ceil(len(images) / max(2, round(5 * math.sqrt(aspect))))
        n_columns = math.ceil(len(images) / n_rows)
        height = n_rows * (min(5, _FIGURE_INCHES / n_columns * aspect) + 0.3) + 0.6
        figure = new_figure(_FIGURE_INCHES, height + 3, path is None, "constrained")
        top, bottom = figure.subfigures(2, height_ratios=[height, 3])
        panels = [top.add_subplot(n_rows, n_columns, i + 1) for i in range(len(images))]
        self._draw_maps(top, panels, images, shown, aspect)
        self._draw_endmembers(bottom.add_subplot(), shown)
        if path is not None:
            save_figure(figure, path, overwrite, self._inputs)
        return figure

    def __repr__(self) -> str:
        shape = self._layers[0].shape
        return f"Fractions(model={self.model!r}, n_endmembers={len(self.names)}, shape={shape})"

    def _repr_html_(self) -> str:
        shares = zip(self.names, self.mean_fractions, strict=True)
        rows = [(escape(name), f"{share:.1%}") for name, share in shares]
        return (
            f"<div><p><b>Fractions</b> by {self.model}, with a mean RMSE of {self.mean_rmse:.4g}"
            f"</p>{table_html(['Material', 'Mean fraction'], rows)}</div>"
        )

    @cached_property
    def _means(self) -> Array:
        totals = np.zeros((len(self._layers), 2))
        for total, layer in zip(totals, self._layers, strict=True):
            for _, strip in strips(layer):
                total += np.nansum(strip, dtype=float), np.count_nonzero(~np.isnan(strip))
        return np.asarray(totals[:, 0] / np.maximum(totals[:, 1], 1))

    def _reduced(self, layer: Raster) -> Array:
        raster = self._clusters.as_raster(layer, np.nan)
        return every_nth_pixel(raster, math.ceil(max(raster.shape) / _LONGEST_SIDE))

    def _draw_maps(
        self, figure: Any, panels: list[Any], images: list[Array], shown: list[int], aspect: float
    ) -> None:
        # A few outliers must not take the whole scale of the residual.
        highest = np.nanpercentile(images[-1], 99) or 1
        styles = [(self.names[index], "viridis", 1) for index in shown]
        styles.append(("RMSE", "magma", highest))
        drawn = []
        for axes, image, (title, colors, high) in zip(panels, images, styles, strict=True):
            options = {"vmin": 0, "vmax": high, "interpolation": "nearest", "aspect": "auto"}
            drawn.append(axes.imshow(image, cmap=colors, **options))
            axes.set_box_aspect(aspect)
            axes.set_title(title[:_LONGEST_TITLE], fontsize=11, parse_math=False)
            axes.set_axis_off()
        for axes, image in ((panels[0], drawn[0]), (panels[-1], drawn[-1])):
            bar = axes.inset_axes([0.1, -0.07 / aspect, 0.8, 0.04 / aspect])
            figure.colorbar(image, cax=bar, orientation="horizontal").ax.tick_params(labelsize=8)

    def _draw_endmembers(self, axes: Any, shown: list[int]) -> None:
        scene = self._clusters.scene
        wavelengths = None if scene is None else scene.wavelengths
        x = np.arange(self.endmembers.shape[1]) if wavelengths is None else wavelengths
        order = np.argsort(x)
        style = "-" if len(x) > 20 else ".-"
        lines = axes.plot(x[order], self.endmembers[shown][:, order].T, style, linewidth=1.3)
        for index, line in enumerate(lines):  # The colours repeat after ten.
            line.set_linestyle(("-", "--", ":")[index // 10])
        labels = [self.names[index][:_LONGEST_TITLE] for index in shown]
        options = {"fontsize": 8, "frameon": False, "ncols": math.ceil(len(shown) / 12)}
        legend = axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), **options)
        for text in legend.get_texts():
            text.set_parse_math(False)
        axes.set(xlabel="Band" if wavelengths is None else "Wavelength (nm)", title="Endmembers")
        axes.spines[["top", "right"]].set_visible(False)
