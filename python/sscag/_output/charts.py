"""The charts under a map: each cluster's mean spectrum, and the dendrogram of the clusters."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._algorithms.hierarchy import Tree
from .._algorithms.metrics import Score
from .._base.formatting import short_label
from .._base.types import Array
from .cluster_map import ClusterMap

MOST_SHOWN = 36
_LONGEST_NAME = 28


def draw_tree(axes: Any, tree: Tree, colors: Array) -> None:
    """Draw the dendrogram. A merge stands at the number of clusters that it leaves."""
    count = tree.n_leaves
    members = {leaf: [leaf] for leaf in range(count)}
    for kept, joined in tree.merges.tolist():
        members[kept] += members.pop(joined)
    (order,) = members.values()
    x, y = np.argsort(order).astype(float), np.full(count, float(count))
    axes.scatter(x, y, s=min(70, 900 / count), c=colors / 255, marker="s", zorder=3, clip_on=False)
    for left, pair in zip(range(count - 1, 0, -1), tree.merges.tolist(), strict=True):
        middle = x[pair].mean()
        for leaf in pair:
            axes.plot([x[leaf], x[leaf], middle], [y[leaf], left, left], color=colors[leaf] / 255)
        x[pair[0]], y[pair[0]] = middle, left
    axes.set_xticks(range(count), map(str, order), fontsize=8 if count <= 20 else 5)
    axes.set(xlabel="Cluster id", ylabel="Clusters left", ylim=(count, 1 - 0.04 * count))
    axes.locator_params(axis="y", integer=True)
    axes.tick_params(axis="x", length=0, pad=7)
    axes.spines[["top", "right", "bottom"]].set_visible(False)


def draw_spectra(axes: Any, clusters: ClusterMap, colors: Array, score: Score | None) -> None:
    """Draw the largest clusters' mean spectra. With `score`, name each one's matched class."""
    wavelengths = wavelengths_of(clusters)
    x = np.arange(clusters.spectra.shape[1]) if wavelengths is None else wavelengths
    order = np.argsort(x, kind="stable")
    spectra = np.where(used_bands(clusters), clusters.spectra, np.nan)[:, order]
    # A line must not bridge bands that were removed before the file was made.
    steps = np.diff(x[order])
    breaks = 1 + np.flatnonzero(steps > 5 * np.median(steps)) if len(x) > 30 else np.array([], int)
    x, spectra = np.insert(x[order] * 1.0, breaks, np.nan), np.insert(spectra, breaks, np.nan, 1)

    shown = np.argsort(-clusters.sizes, kind="stable")[:MOST_SHOWN]
    marker = "o" if np.isfinite(spectra).any(axis=0).sum() <= 15 else ""
    for i in sorted(shown.tolist()):
        label = f"{_title(clusters, i)}: {clusters.sizes[i] / max(1, clusters.sizes.sum()):.1%}"
        if score is not None and score.compared_by == "matching" and i in score.matching:
            label += f", class {short_label(score.names[score.matching[i]], _LONGEST_NAME)}"
        axes.plot(x, spectra[i], color=colors[i] / 255, lw=1.3, marker=marker, ms=4, label=label)
    axes.set_xlabel("Band" if wavelengths is None else "Wavelength (nm)")
    axes.set_ylabel("Mean value")
    if wavelengths is None:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.spines[["top", "right"]].set_visible(False)
    title = "Cluster id: share\n(raster maps store id + 1)"
    if not np.array_equal(clusters.legend.classes, np.arange(1, clusters.n_clusters + 1)):
        title = "Class: share"
    if len(shown) < clusters.n_clusters:
        title += f"; largest {len(shown)} of {clusters.n_clusters}"
    legend = axes.legend(
        title=title,
        loc="upper left",
        bbox_to_anchor=(1.01, 1.02),
        ncols=math.ceil(len(shown) / 12),
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        handlelength=1,
        columnspacing=1.2,
    )
    legend.get_title().set_multialignment("center")
    for text in legend.get_texts():
        text.set_parse_math(False)
    for line in legend.get_lines():
        line.set(linewidth=8, marker="", solid_capstyle="butt")


def wavelengths_of(clusters: ClusterMap) -> Array | None:
    """Give the scene's wavelengths, unless any of them is unknown."""
    wavelengths = None if clusters.scene is None else clusters.scene.wavelengths
    return wavelengths if wavelengths is not None and np.isfinite(wavelengths).all() else None


def used_bands(clusters: ClusterMap) -> Array:
    """Tell, for each band, whether the map was made from it."""
    used = np.ones(clusters.spectra.shape[1], bool)
    used[list(clusters.dropped_bands)] = False
    return used


def _title(clusters: ClusterMap, i: int) -> str:
    """Name a cluster, after a number: matplotlib hides a label that starts with an underscore."""
    name, value = clusters.legend.names[i], int(clusters.legend.classes[i])
    if name == f"Cluster {i}":
        return str(i)
    is_numbered = not np.array_equal(clusters.legend.classes, np.arange(clusters.n_clusters) + 1)
    return f"{value if is_numbered else i} {short_label(name, _LONGEST_NAME)}"
