"""Pictures of maps."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._algorithms.metrics import Score, score_rasters, whole_numbers
from .._base.errors import require
from .._base.rasters import strips
from .._base.types import Array, PathLike, Raster
from .._io.maps import load_truth
from .atomic import atomic_path
from .charts import MOST_SHOWN, draw_spectra, draw_tree, used_bands, wavelengths_of
from .cluster_map import ClusterMap
from .colors import palette

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_INFRARED_NM = (860, 650, 550)
_VISIBLE_NM = (650, 550, 460)
_LONGEST_SIDE = 900
_MOST_STRETCHED = 3.0
_MOST_FOLDS = 8
_WIDTH_INCHES = 13.0
_SPECTRA_INCHES = 3.3


def plot_map(
    clusters: ClusterMap,
    path: PathLike | None = None,
    *,
    truth: Any = None,
    bands: Sequence[int] | None = None,
    hide_unlabelled: bool = False,
    overwrite: bool = False,
) -> Any:
    """Draw the false-colour image, the map, the confidence, the tree and the spectra."""
    if hide_unlabelled and truth is None:
        raise ValueError("hide_unlabelled needs the truth, which says what is unlabelled.")
    if path is not None:
        check_picture_name(path)
    labels = clusters.label_raster()
    view = _View.of(labels.shape)
    bands, band_title = false_color_bands(clusters, bands)
    ids = view.sample(labels)
    images = {band_title: stretch(clusters.preview(bands, view.step), ids >= 0)}

    colors, title, figures, classes = clusters.legend.colors, "Map", None, None
    if truth is not None:
        truth = _truth_raster(clusters, truth)
        figures = score_rasters(truth, labels)
        classes = whole_numbers(view.sample(truth), "truth", 0)
        images["Ground truth"] = _paint_truth(classes, figures, _class_colors(figures, colors))
        title = f"Map (OA {figures.oa:.3f})"
    images[title] = _paint(ids, colors, classes if hide_unlabelled else None)
    shades = _matplotlib().colormaps["viridis"]
    images["Confidence"] = shades(view.sample(clusters.confidence_raster()), bytes=True)

    columns, height = view.grid(len(images))
    figure = _new_figure(height + 0.4 + _SPECTRA_INCHES, on_screen=path is None)
    top, bottom = figure.subfigures(2, height_ratios=[height + 0.4, _SPECTRA_INCHES])
    last = _draw_images(top, images, view, columns)
    scale = _matplotlib("cm").ScalarMappable(cmap=shades)
    bar = last.inset_axes(
        [0.15, -0.12 / view.panel_inches(columns), 0.7, 0.08 / view.panel_inches(columns)]
    )
    top.colorbar(scale, cax=bar, orientation="horizontal", ticks=[0, 0.5, 1])
    if clusters.tree and 2 <= clusters.n_clusters <= MOST_SHOWN:
        left, right = bottom.subplots(1, 2, width_ratios=[2, 3])
        draw_tree(left, clusters.tree, colors)
    else:
        right = bottom.add_subplot()
    draw_spectra(right, clusters, colors, figures)
    if path is not None:
        save_figure(figure, path, overwrite, clusters.input_files())
    return figure


def compare_maps(
    truth: Array,
    maps: Mapping[str, Array],
    *,
    image: Array | None = None,
    hide_unlabelled: bool = False,
) -> Any:
    """A figure of `image` (rows, columns, 3), the truth, and the maps in the truth's colours."""
    view = _View.of(truth.shape)
    classes = whole_numbers(view.sample(truth), "truth", 0)
    images = {}
    if image is not None:
        images["False colour"] = stretch(view.sample(image), np.ones(classes.shape, bool))
    itself = score_rasters(truth, truth)
    images["Ground truth"] = _paint_truth(classes, itself, palette(len(itself.per_class)))
    for name, labels in maps.items():
        figures = score_rasters(truth, labels)
        colors = _matched_colors(figures, int(labels.max()) + 1)
        images[f"{name} (OA {figures.oa:.3f})"] = _paint(
            view.sample(labels), colors, classes if hide_unlabelled else None
        )
    columns, height = view.grid(len(images))
    figure = _new_figure(height, on_screen=False)
    _draw_images(figure, images, view, columns)
    return figure


def check_picture_name(path: PathLike) -> None:
    _matplotlib()
    if Path(path).suffix.lower() not in PICTURE_SUFFIXES:
        raise ValueError(
            f"Cannot write a picture as {path}. End its name in {', '.join(PICTURE_SUFFIXES)}."
        )


def save_figure(
    figure: Any, path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = (), **options: Any
) -> None:
    with atomic_path(path, overwrite, inputs) as temporary:
        figure.savefig(temporary, dpi=130, facecolor="white", bbox_inches="tight", **options)


def check_color_bands(bands: Sequence[int], n_bands: int) -> list[int]:
    chosen = np.atleast_1d(bands)
    is_index = chosen.dtype.kind in "iu" and ((chosen >= 0) & (chosen < n_bands)).all()
    if chosen.shape not in ((1,), (3,)) or not is_index:
        raise ValueError(
            f"A picture takes three bands (red, green, blue) or one, each an index from 0 to "
            f"{n_bands - 1}; got {bands!r}."
        )
    return [int(band) for band in np.resize(chosen, 3)]


def false_color_bands(clusters: ClusterMap, bands: Sequence[int] | None) -> tuple[list[int], str]:
    """The red, green and blue bands, and a title that names them."""
    wavelengths = wavelengths_of(clusters)
    if bands is None:
        bands = _default_bands(clusters, wavelengths)
    bands = check_color_bands(bands, clusters.spectra.shape[1])
    shown = bands[:1] if len(set(bands)) == 1 else bands
    if wavelengths is None:
        return bands, f"Image (band{'s' * (len(shown) > 1)} {', '.join(map(str, shown))})"
    return bands, f"Image ({', '.join(f'{nm:.0f}' for nm in wavelengths[shown])} nm)"


def stretch(values: Array, valid: Array) -> Array:
    """RGBA bytes, each band spread between its 2nd and 98th percentiles."""
    image = np.zeros((*valid.shape, 4), np.uint8)
    image[valid, 3] = 255
    for channel in range(3):
        shown = valid & np.isfinite(values[..., channel])
        band = values[..., channel][shown].astype(float)
        if band.size:
            low, high = np.percentile(band, [2, 98])
            if low == high:
                low, high = band.min(), band.max()
            image[shown, channel] = 255 * ((band.clip(low, high) - low) / (high - low or 1))
    return image


@dataclass(frozen=True)
class _View:
    """How a raster fits a panel: every `step`-th pixel, and a long scene cut into `folds`."""

    step: int
    folds: int
    is_tall: bool
    aspect: float
    """Height over width of a panel."""

    @classmethod
    def of(cls, shape: Sequence[int]) -> _View:
        short, long = sorted(shape)
        folds = 1 if long <= 4 * short else min(_MOST_FOLDS, round(math.sqrt(long / short / 1.5)))
        step = math.ceil(max(long / folds, short * folds) / _LONGEST_SIDE)
        ratio = min(
            _MOST_STRETCHED if folds > 1 else 4, long / folds / (short * (1.1 * folds - 0.1))
        )
        is_tall = shape[0] >= shape[1]
        return cls(step, folds, is_tall, ratio if is_tall else 1 / ratio)

    def sample(self, raster: Raster) -> Array:
        step = self.step
        # Copies, so that each strip is freed before the next is read.
        parts = [strip[-start % step :: step, ::step].copy() for start, strip in strips(raster)]
        return np.concatenate(parts)

    def fold(self, image: Array) -> Array:
        if self.folds == 1:
            return image
        tall = image if self.is_tall else image.swapaxes(0, 1)
        gap = math.ceil(tall.shape[1] / 10)
        padded = np.pad(tall, ((0, -len(tall) % self.folds), (0, gap), (0, 0)))
        folded = np.hstack(np.split(padded, self.folds))[:, :-gap]
        return folded if self.is_tall else folded.swapaxes(0, 1)

    def panel_inches(self, columns: int) -> float:
        """The height of a panel."""
        return min(7.0, (_WIDTH_INCHES / columns - 0.12) * self.aspect)

    def grid(self, count: int) -> tuple[int, float]:
        """The columns for `count` panels, and the inches that their rows take."""
        rows = math.ceil(count / (5 if self.aspect > 0.6 else 2))
        columns = math.ceil(count / rows)
        return columns, rows * (self.panel_inches(columns) + 0.4)


def _matplotlib(part: str = "") -> Any:
    return require(f"matplotlib.{part}".rstrip("."), "plot", "Drawing a picture")


def _new_figure(height: float, on_screen: bool) -> Any:
    # pyplot can show a figure, but it also keeps it alive and may need a display.
    make = _matplotlib("pyplot").figure if on_screen else _matplotlib("figure").Figure
    return make(figsize=(_WIDTH_INCHES, height), layout="constrained")


def _draw_images(figure: Any, images: dict[str, Array], view: _View, columns: int) -> Any:
    """Draw the panels and return the axes of the last."""
    # Panels must stand further apart than the parts of one.
    space = 0.1 if view.folds > 1 else None
    grid = figure.add_gridspec(math.ceil(len(images) / columns), columns, wspace=space)
    for index, (title, image) in enumerate(images.items()):
        axes = figure.add_subplot(grid[index])
        axes.imshow(view.fold(image), interpolation="nearest", aspect="auto")
        axes.set_box_aspect(view.aspect)
        axes.set_title(title, fontsize=11, parse_math=False)
        axes.set_axis_off()
    if view.folds > 1:
        order = "left to right" if view.is_tall else "top to bottom"
        figure.supxlabel(f"The scene is cut into {view.folds} parts, {order}.", fontsize=9)
    return axes


def _default_bands(clusters: ClusterMap, wavelengths: Array | None) -> list[int]:
    used = np.flatnonzero(used_bands(clusters))
    if wavelengths is not None:
        for targets in (_INFRARED_NM, _VISIBLE_NM):
            distances = np.abs(wavelengths[used, None] - targets)
            if distances.min(axis=0).max() < 60:
                return list(used[distances.argmin(axis=0)])
        used = used[np.argsort(wavelengths[used])]
    elif len(used) == 3:
        return list(used)
    if len(used) < 3:
        return [used[-1], used[0], used[0]]
    # From each third, the band in which the clusters differ most: an absorption band is noise.
    spread = clusters.spectra[clusters.sizes > 0].astype(float).std(axis=0)
    return [third[spread[third].argmax()] for third in reversed(np.array_split(used, 3))]


def _truth_raster(clusters: ClusterMap, truth: Any) -> Raster:
    """The truth on the map's grid, even when it came as one value for each row of the input."""
    if isinstance(truth, np.ma.MaskedArray):
        truth = truth.filled(0)
    if len(clusters.labels.shape) == 1 and np.shape(truth) != clusters.labels.shape:
        return load_truth(truth, clusters.label_raster().shape)
    return clusters.as_raster(load_truth(truth, clusters.labels.shape, scene=clusters.scene), 0)


def _matched_colors(figures: Score, n_clusters: int) -> Array:
    """The colour of each cluster: that of its class, or else one that no class has."""
    rank = {value: index for index, value in enumerate(figures.per_class)}
    spare = iter(range(len(rank), len(rank) + n_clusters))
    chosen = [
        rank[figures.matching[i]] if i in figures.matching else next(spare)
        for i in range(n_clusters)
    ]
    return palette(len(rank) + n_clusters)[chosen]


def _class_colors(figures: Score, colors: Array) -> Array:
    """The colour of each class: that of its cluster, or else a grey, which no cluster has."""
    cluster_of = {value: i for i, value in figures.matching.items()}
    greys = iter(np.linspace(70, 220, len(figures.per_class) - len(cluster_of)))
    return np.array(
        [
            colors[cluster_of[v]] if v in cluster_of else np.full(3, next(greys))
            for v in figures.per_class
        ],
        np.uint8,
    )


def _paint_truth(classes: Array, figures: Score, colors: Array) -> Array:
    ranks = np.searchsorted(list(figures.per_class), classes)
    return _paint(ranks, colors, classes)


def _paint(ids: Array, colors: Array, classes: Array | None) -> Array:
    """RGBA bytes: clear where there is no label, black where `classes` has no class."""
    table = np.zeros((len(colors) + 1, 4), np.uint8)
    table[:-1, :3], table[:-1, 3] = colors, 255
    image: Array = table[ids]
    if classes is not None:
        image[classes == 0] = (0, 0, 0, 255)
    return image
