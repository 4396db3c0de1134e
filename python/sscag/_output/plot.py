"""The overview figure of a result: the image, the map, its confidence, the tree and the spectra."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._algorithms.map_scoring import as_stored_map, score_map
from .._algorithms.metrics import Score
from .._base.formatting import plural
from .._base.types import Array, PathLike
from .._io.maps import open_map
from .._io.truth import Truth, load_truth
from .charts import MOST_SHOWN, draw_spectra, draw_tree, used_bands, wavelengths_of
from .cluster_map import ClusterMap
from .colors import palette
from .figures import check_picture_name, load_matplotlib, save_figure
from .map_figure import plot_map_only
from .map_picture import MapPicture, paint
from .panels import PanelLayout, draw_panels, new_wide_figure

_INFRARED_NM = (860, 650, 550)
_VISIBLE_NM = (650, 550, 460)
_SPECTRA_INCHES = 3.3


def plot_map(
    clusters: ClusterMap,
    path: PathLike | None = None,
    *,
    truth: Any = None,
    bands: Sequence[int] | None = None,
    hide_unlabelled: bool = False,
    map_only: bool = False,
    title: str | None = None,
    overwrite: bool = False,
) -> Any:
    """Draw a result, and return the matplotlib figure. `Result.plot` explains the arguments."""
    if map_only:
        if truth is not None or bands is not None or hide_unlabelled:
            raise ValueError("map_only draws no image and no truth. Leave out the other options.")
        picture, inputs = MapPicture.of_map(clusters), clusters.input_files()
        return plot_map_only(picture, path, title=title, overwrite=overwrite, inputs=inputs)
    if hide_unlabelled and truth is None:
        raise ValueError("hide_unlabelled needs the truth, which says what is unlabelled.")
    if path is not None:
        check_picture_name(path)
    labels = clusters.label_raster()
    view = PanelLayout.of(labels.shape)
    bands, band_title = false_color_bands(clusters, bands)
    ids = view.sample(labels)
    images = {band_title: stretch(clusters.preview(bands, view.step), ids >= 0)}

    colors, map_title, score, classes = clusters.legend.colors, "Map", None, None
    if truth is not None:
        truth = _truth_on_grid(clusters, truth)
        score = score_map(truth, as_stored_map(labels, clusters.legend))
        classes, truth_colors = view.sample(truth), _class_colors(score, colors)
        images["Ground truth"] = _paint_truth(truth, classes, score, truth_colors)
        basis = "" if score.compared_by == "matching" else f", by {score.compared_by}"
        map_title = f"Map (OA {score.oa:.3f}{basis})"
    images[map_title] = _paint(ids, colors, classes if hide_unlabelled else None)
    shades = load_matplotlib().colormaps["viridis"]
    images["Confidence"] = shades(view.sample(clusters.confidence_raster()), bytes=True)

    columns, height = view.grid(len(images))
    figure = new_wide_figure(height + 0.4 + _SPECTRA_INCHES, on_screen=path is None)
    top, bottom = figure.subfigures(2, height_ratios=[height + 0.4, _SPECTRA_INCHES])
    last = draw_panels(top, images, view, columns)
    scale = load_matplotlib("cm").ScalarMappable(cmap=shades)
    bar = last.inset_axes(
        [0.15, -0.12 / view.panel_inches(columns), 0.7, 0.08 / view.panel_inches(columns)]
    )
    top.colorbar(scale, cax=bar, orientation="horizontal", ticks=[0, 0.5, 1])
    if clusters.tree and 2 <= clusters.n_clusters <= MOST_SHOWN:
        left, right = bottom.subplots(1, 2, width_ratios=[2, 3])
        draw_tree(left, clusters.tree, colors)
    else:
        right = bottom.add_subplot()
    draw_spectra(right, clusters, colors, score)
    if title:
        figure.suptitle(title, parse_math=False)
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
    """Draw an `image` of (rows, columns, 3), the truth, and cluster maps in the truth's colours."""
    view = PanelLayout.of(truth.shape)
    on_grid = load_truth(truth, truth.shape)
    classes = view.sample(on_grid)
    images = {}
    if image is not None:
        images["False colour"] = stretch(view.sample(image), np.ones(classes.shape, bool))
    itself = score_map(on_grid, open_map(truth))
    images["Ground truth"] = _paint_truth(on_grid, classes, itself, palette(len(itself.per_class)))
    for name, labels in maps.items():
        score = score_map(on_grid, open_map(labels))
        colors = _matched_colors(score, int(labels.max()) + 1)
        images[f"{name} (OA {score.oa:.3f})"] = _paint(
            view.sample(labels), colors, classes if hide_unlabelled else None
        )
    columns, height = view.grid(len(images))
    figure = new_wide_figure(height, on_screen=False)
    draw_panels(figure, images, view, columns)
    return figure


def check_color_bands(bands: Sequence[int], n_bands: int) -> list[int]:
    """Check a choice of one band or three, and give the red, the green and the blue one."""
    chosen = np.atleast_1d(bands)
    is_index = chosen.dtype.kind in "iu" and ((chosen >= 0) & (chosen < n_bands)).all()
    if chosen.shape not in ((1,), (3,)) or not is_index:
        raise ValueError(
            f"A picture takes three bands (red, green, blue) or one, each an index from 0 to "
            f"{n_bands - 1}; got {bands!r}."
        )
    return [int(band) for band in np.resize(chosen, 3)]


def false_color_bands(clusters: ClusterMap, bands: Sequence[int] | None) -> tuple[list[int], str]:
    """Choose or check the red, green and blue bands, and word a title that names them."""
    wavelengths = wavelengths_of(clusters)
    if bands is None:
        bands = _default_bands(clusters, wavelengths)
    bands = check_color_bands(bands, clusters.spectra.shape[1])
    shown = bands[:1] if len(set(bands)) == 1 else bands
    if wavelengths is None:
        return bands, f"Image ({plural('band', len(shown))} {', '.join(map(str, shown))})"
    return bands, f"Image ({', '.join(f'{nm:.0f}' for nm in wavelengths[shown])} nm)"


def stretch(values: Array, valid: Array) -> Array:
    """Turn three bands into RGBA bytes, stretching each between its 2nd and 98th percentiles."""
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


def _default_bands(clusters: ClusterMap, wavelengths: Array | None) -> list[int]:
    """Choose colour infrared or true colour where the wavelengths allow, or else by contrast."""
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
    # Each third of the spectrum gives the band in which the clusters differ most. That avoids the
    # absorption bands, which hold only noise.
    spread = clusters.spectra[clusters.sizes > 0].astype(float).std(axis=0)
    return [third[spread[third].argmax()] for third in reversed(np.array_split(used, 3))]


def _truth_on_grid(clusters: ClusterMap, truth: Any) -> Truth:
    """Lay the truth on the map's grid, even if it has one value for each row of a table."""
    if len(clusters.labels.shape) == 2:
        return load_truth(truth, clusters.labels.shape, scene=clusters.scene)
    if np.shape(truth) != clusters.labels.shape:
        return load_truth(truth, clusters.label_raster().shape)
    listed = load_truth(truth, clusters.labels.shape)
    return replace(listed, codes=clusters.as_raster(listed[:], 0))


def _matched_colors(score: Score, n_clusters: int) -> Array:
    """Give each cluster the colour of its class, or else a colour that no class has."""
    rank = {value: index for index, value in enumerate(score.per_class)}
    spare = iter(range(len(rank), len(rank) + n_clusters))
    chosen = [
        rank[score.matching[i]] if i in score.matching else next(spare) for i in range(n_clusters)
    ]
    return palette(len(rank) + n_clusters)[chosen]


def _class_colors(score: Score, colors: Array) -> Array:
    """Give each true class the colour of its cluster, or else a grey, which no cluster has."""
    cluster_of = {value: i for i, value in score.matching.items()}
    greys = iter(np.linspace(70, 220, len(score.per_class) - len(cluster_of)))
    return np.array(
        [
            colors[cluster_of[v]] if v in cluster_of else np.full(3, next(greys))
            for v in score.per_class
        ],
        np.uint8,
    )


def _paint_truth(truth: Truth, codes: Array, score: Score, colors: Array) -> Array:
    """Paint some of a truth's codes. `colors` follow the order of `score.per_class`."""
    rank_of_value = {value: rank for rank, value in enumerate(score.per_class)}
    rank_of_name = {name: rank_of_value[value] for value, name in score.names.items()}
    found, index = np.unique(codes.ravel(), return_inverse=True)
    entries = map(truth.entry, found.tolist())
    ranks = [rank_of_value.get(one.value, rank_of_name.get(one.title, -1)) for one in entries]
    return _paint(np.array(ranks)[index].reshape(codes.shape), colors, codes)


def _paint(ids: Array, colors: Array, codes: Array | None) -> Array:
    """Paint ids as RGBA bytes, and make black the pixels that a truth's `codes` do not label."""
    image = paint(ids, colors)
    if codes is not None:
        image[codes == 0] = (0, 0, 0, 255)
    return image
