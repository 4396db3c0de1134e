"""A pixel's result depends on its surroundings alone, and not on tiles or threads."""

import numpy as np
import pytest
from kernel_helpers import at_every_level, positions, uniform
from numpy.testing import assert_allclose, assert_array_equal

from sscag import _core


def pipeline(X, coords, anchors, radius, n_threads):
    """What each kernel gives for each pixel, with neighbours as offsets."""
    windows, wide = [3, 7], np.full(13, 1e6, np.float32)
    filtered = _core.weighted_mean_filter(X, coords, windows, 0.7, False, n_threads)
    mean = _core.weighted_mean_filter(X, coords, windows, 0.7, True, n_threads)
    neighbors, distances = _core.spatial_spectral_neighbors(
        X, filtered, coords, windows, 5, radius, n_threads
    )
    graph = _core.anchor_graph(mean, anchors, 5, n_threads)
    return [
        *filtered,
        mean,
        np.where(neighbors[..., None] < 0, 0, coords[neighbors] - coords[:, None]),
        distances,
        _core.blend_neighbors(X, neighbors, 0.6, n_threads),
        *graph,
        *_core.nearest_anchors(X, anchors[:9], 2, n_threads),
        _core.graph_product(*graph, anchors, n_threads),
        _core.embed(*graph, anchors, True, mean, anchors[0, :3], n_threads),
        *_core.fused_graph(mean, coords, [(1, 9, anchors[:, 1:9].copy(), 0)] * 2, 5, n_threads),
        _core.project(X, [(anchors[1], anchors[0], anchors[:13].T.copy(), -wide, wide)], n_threads),
    ]


def scene_with_holes_and_bright_pixels(real, height, width, step):
    X, coords = real(height, width, 0.995)
    X = X[:, ::step] * np.where(uniform(len(X), 1) < 0.05, np.float32(20), np.float32(1))
    return X, coords, X[:: len(X) // 300].copy()


@pytest.mark.parametrize(("radius", "step"), [(4, 10), (3, 2), (18, 10)])
def test_a_pixel_gets_the_same_bits_in_any_tile(real, radius, step):
    X, coords, anchors = scene_with_holes_and_bright_pixels(real, 60, 75, step)
    core = ((coords >= [27, 30]) & (coords < [37, 51])).all(axis=1)
    halo = radius + 3
    tile = ((coords >= [27 - halo, 30 - halo]) & (coords < [37 + halo, 51 + halo])).all(axis=1)
    whole = at_every_level(pipeline, X, coords, anchors, radius, 1)
    parts = at_every_level(pipeline, X[tile], coords[tile] - [10**11, 77], anchors, radius, 1)
    for expected, found in zip(whole, parts, strict=True):
        for in_whole, in_part in zip(expected, found, strict=True):
            assert in_part[core[tile]].tobytes() == in_whole[core].tobytes()


@pytest.mark.parametrize(("radius", "side"), [(3, 145), (None, 50)])
def test_any_number_of_threads_gives_the_same_bits(real, radius, side):
    X, coords, anchors = scene_with_holes_and_bright_pixels(real, side, side, 3)
    labels = np.arange(len(X), dtype=np.int32) % 7
    one, three = (
        [*pipeline(X, coords, anchors, radius, n), *_core.group_sums(X / 3, labels, 7, n)]
        for n in (1, 3)
    )
    for expected, found in zip(one, three, strict=True):
        assert found.tobytes() == expected.tobytes()


@pytest.mark.parametrize("radius", [2, 18, None])
@pytest.mark.parametrize("value", [np.nan, np.inf, -3e38, 1e19])
def test_a_wild_value_reaches_only_nearby_pixels(value, radius):
    coords = positions(np.ones((5, 60)))
    X, anchors = uniform(len(coords), 70), uniform(300, 70, seed=1)
    clean = at_every_level(pipeline, X, coords, anchors, radius, 1)
    X[0, 3] = value
    far = coords[:, 1] > 3 + (radius or 60)
    wild = at_every_level(pipeline, X, coords, anchors, radius, 1)
    for expected, found in zip(clean, wild, strict=True):
        for before, after in zip(expected, found, strict=True):
            assert_array_equal(after[far], before[far])
        assert np.isfinite(found[4][coords[:, 1] > 6]).all()
    anchors[::3, 5] = value
    for indices, weights in at_every_level(_core.anchor_graph, X, anchors, 5, 1):
        assert (np.diff(np.sort(indices), axis=1) > 0).all()
        assert indices.min() >= 0 and indices.max() < len(anchors)
        assert_allclose(weights.sum(axis=1), 1, atol=1e-6)
