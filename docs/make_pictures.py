"""Draws the pictures of docs/method.md, docs/settings.md and the README, all of Indian Pines.

    python docs/make_pictures.py

The steps between a scene and its map are not public, so this reads private parts of the model.
"""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.cluster import hierarchy
from update_tutorial import save_small

import sscag
from sscag._base.progress import Monitor
from sscag._cli.demo import FALSE_COLOR_BANDS, load_indian_pines
from sscag._tiling.tile import Pixels

N_CLUSTERS = 16
PANEL_INCHES = 3


def new_figure(*titles: str) -> tuple[Figure, Any]:
    """Make a row of panels with these titles and no ticks."""
    figure = Figure((PANEL_INCHES * len(titles), PANEL_INCHES + 0.2), layout="constrained")
    panels = figure.subplots(1, len(titles))
    for panel, title in zip(panels, titles, strict=True):
        panel.set(xticks=[], yticks=[])
        panel.set_title(title, fontsize=10)
    return figure, panels


def save(figure: Figure, name: str) -> None:
    """Write a figure into docs/images."""
    figure.savefig(picture := io.BytesIO(), dpi=100)
    save_small(picture, f"{name}.png")


def save_images(name: str, images: dict[str, Any]) -> None:
    """Write RGB images side by side, under their titles."""
    figure, panels = new_figure(*images)
    for panel, image in zip(panels, images.values(), strict=True):
        panel.imshow(image, interpolation="nearest")
    save(figure, name)


def stretched(image: Any) -> Any:
    """Scale each channel from its 2nd to its 98th percentile."""
    low, high = np.percentile(image, [2, 98], axis=(0, 1))
    return np.clip((image - low) / (high - low), 0, 1)


def painted(result: sscag.Result) -> Any:
    """Give a map as an RGB image."""
    return result.colors[result.labels]


def draw_features(cube: Any, model: Any) -> Any:
    """Draw the projection and the filter, and give the features, of shape (pixels, components)."""
    extractor, shape = model._extractor, (*cube.shape[:2], -1)
    projected = extractor.transform_spectra(cube.reshape(-1, cube.shape[2]), 1)
    pixels = Pixels(projected, np.argwhere(np.ones(cube.shape[:2])).astype(np.int64, order="C"))
    features = extractor.filter_spatially(pixels, 1, Monitor())
    before, after = (stretched(values.reshape(shape)[:, :, :3]) for values in (projected, features))
    image = stretched(cube[:, :, FALSE_COLOR_BANDS])
    save_images("step-mnf", {"Three of the 200 bands": image, "MNF components 1 to 3": before})
    corner = np.s_[:70, :70]
    save_images("step-filter", {"A corner, before": before[corner], "After": after[corner]})
    return features


def draw_anchors(features: Any, model: Any, shape: tuple[int, int]) -> None:
    """Draw the anchors among the pixels, and each pixel's nearest anchor."""
    anchors = model._assigner.anchor_set.anchors
    distances = np.square(anchors).sum(axis=1) - 2 * features @ anchors.T
    figure, (cloud, image) = new_figure("Pixels and anchors", "Each pixel's nearest anchor")
    cloud.plot(*features[::3, :2].T, ".", color="#9db4c8", markersize=1.5)
    cloud.plot(*anchors[:, :2].T, ".", color="#b2182b", markersize=5)
    cloud.set(xlabel="Feature 1", ylabel="Feature 2")
    colors = np.random.default_rng(0).uniform(0.1, 1, (len(anchors), 3))
    image.imshow(colors[distances.argmin(axis=1).reshape(shape)], interpolation="nearest")
    save(figure, "step-anchors")


def draw_tree(result: sscag.Result, model: Any) -> None:
    """Draw the dendrogram over the anchors, with the clusters' colours below the cut."""
    ids = list(model.cluster_of_subcluster)
    # SciPy gives each merged group a new number, where sscag calls it by one of its leaves.
    node_of, merges = list(range(len(ids))), []
    for kept, joined in model._tree.merges:
        left, right = node_of[kept], node_of[joined]
        merges.append((left, right))
        node_of[kept] = len(ids)
        ids.append(ids[left] if ids[left] == ids[right] else -1)
    # The cube of each merge's rank spreads out the top of the tree, where the cuts are made.
    heights = np.linspace(0.3, 1, len(merges)) ** 3
    linkage = np.column_stack([merges, heights, np.ones(len(merges))])

    def color_of(node: int) -> str:
        return "#444444" if ids[node] < 0 else f"#{result.colors[ids[node]].tobytes().hex()}"

    figure = Figure((2 * PANEL_INCHES, 2.6), layout="constrained")
    panel = figure.subplots()
    hierarchy.dendrogram(linkage, ax=panel, no_labels=True, link_color_func=color_of)
    panel.axhline(heights[-N_CLUSTERS : -N_CLUSTERS + 2].mean(), color="black", linestyle=":")
    panel.set(yticks=[], xlabel="Anchors", ylabel="Order of merging")
    panel.set_title(f"The tree, cut into {N_CLUSTERS} clusters", fontsize=10)
    save(figure, "step-tree")


def draw_questions(result: sscag.Result, truth: Any) -> None:
    """Draw the map after one round of questions, and after four. The truth answers them."""
    figure, panels = new_figure("16 answers", "64 answers", "Ground truth")
    colors = np.vstack([[255, 255, 255], result.colors])
    answers: dict[tuple[int, int], int] = {}
    for n_rounds, panel in zip((1, 3), panels, strict=False):
        for _ in range(n_rounds):
            questions = result.suggest(N_CLUSTERS, answers, among=truth > 0)
            answers |= {(row, column): int(truth[row, column]) for row, column in questions}
        taught = result.teach(answers)
        panel.imshow(colors[taught.classes[taught.labels] * (truth > 0)], interpolation="nearest")
        panel.plot(*np.array(list(answers)).T[::-1], "wo", markeredgecolor="black", markersize=3.5)
    panels[2].imshow(colors[truth], interpolation="nearest")
    save(figure, "step-teach")


def main() -> None:
    """Fit Indian Pines, and draw every picture."""
    cube, truth = load_indian_pines()
    result = sscag.fit(cube, n_clusters=N_CLUSTERS)
    features = draw_features(cube, result.model)
    draw_anchors(features, result.model, truth.shape)
    draw_tree(result, result.model)
    cuts = {f"{count} clusters": painted(result.with_clusters(count)) for count in (4, N_CLUSTERS)}
    save_images("step-cut", {**cuts, "Confidence": np.dstack([result.confidence] * 3)})
    draw_questions(result, truth)
    fits = {value: sscag.fit(cube, n_clusters=N_CLUSTERS, spatial=value) for value in (0, 0.5, 1)}
    save_images("spatial", {f"spatial={value}": painted(fit) for value, fit in fits.items()})
    image = stretched(cube[:, :, FALSE_COLOR_BANDS])
    save_images(
        "indian-pines",
        {
            "Indian Pines, in false colour": image,
            "sscag, with no labels": painted(result),
            "k-means": painted(sscag.fit(cube, n_clusters=N_CLUSTERS, method="kmeans")),
        },
    )


if __name__ == "__main__":
    main()
