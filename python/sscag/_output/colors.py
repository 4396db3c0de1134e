"""The colours of clusters and classes, shared by map files and pictures.

Colours are picked one by one from a grid of candidates, each far from those already in use
(farthest-point selection in the CIELAB colour space, as in Glasbey's palettes).
"""

from __future__ import annotations

from functools import cache

import numpy as np

from .._algorithms.hierarchy import Tree
from .._base.types import Array

_FIRST_COLORS = ["1f6fd0", "f28e1c", "2f9e44", "d62839", "8e44c9", "f5dc3c", "35cfdc", "f783c4"]
_N_SPREAD_COLORS = 256
_ROOT_COLOR = "44994f"
_LEAST_SHARE_OF_GAP = 0.7
"""A new colour must have at least this share of the widest gap that is still to be had."""
_DULL_CHROMA = 18
_CLEAR_GAP = 16
"""Two colours that are this far apart are easy to tell apart in a map."""


def palette(count: int) -> Array:
    """Give `count` different colours, as uint8 of shape (count, 3).

    A longer palette starts with the same colours. Each is as far as it can be from those before
    it, and from black and white, which stand for pixels without a label.
    """
    chosen = _spread_colors()
    if count <= len(chosen):
        return chosen[:count].copy()
    # Nobody can tell more apart, so the rest only have to differ. An odd factor repeats no code.
    codes = np.arange(1, count + 1) * 0x9E3779 % (1 << 24)
    codes = codes[~np.isin(codes, chosen.astype(int) @ [1 << 16, 1 << 8, 1])]
    rest = (codes[:, None] >> [16, 8, 0]).astype(np.uint8)
    return np.vstack([chosen, rest])[:count]


def tree_colors(tree: Tree) -> Array:
    """Give each leaf of a tree a colour that a deeper cut of the same tree does not change.

    At each split the larger part keeps its colour. The smaller part takes the nearest colour that
    can be told from all those in use, so related clusters look related.
    """
    grid, points, gaps = _candidates()
    gaps = gaps * np.minimum(1, 0.3 + np.hypot(points[:, 1], points[:, 2]) / _DULL_CHROMA / 2)
    root = _position(np.array([list(bytes.fromhex(_ROOT_COLOR))]))
    chosen = np.full(tree.n_leaves, np.linalg.norm(points - root, axis=1).argmin())
    latest = chosen[0]
    for kept, parted in tree.merges[::-1].tolist():
        gaps = np.minimum(gaps, np.linalg.norm(points - points[latest], axis=1))
        free = np.flatnonzero(gaps.round(6) >= round(_LEAST_SHARE_OF_GAP * gaps.max(), 6))
        distances = np.linalg.norm(points[free] - points[chosen[kept]], axis=1)
        latest = chosen[parted] = free[distances.round(6).argmin()]
    return np.asarray(grid[chosen], np.uint8)


def distinct_color(wanted: Array, taken: Array, keeps_hue: bool = False) -> Array:
    """Give the colour nearest to `wanted` that can be told from the colours in use.

    Parameters
    ----------
    wanted : ndarray of shape (3,)
        It is returned unchanged if it is clearly apart from every colour in use.
    taken : ndarray of shape (n, 3)
        The colours in use, at least one.
    keeps_hue : bool
        Prefer a lighter or darker shade to another hue.
    """
    target, used = _position(wanted[None]), _position(taken)
    if np.linalg.norm(used - target, axis=1).min() >= _CLEAR_GAP:
        return wanted
    grid, points, _ = _candidates()
    squares = np.square(points).sum(axis=1)[:, None] - 2 * points @ used.T
    gaps = np.sqrt((squares + np.square(used).sum(axis=1)).min(axis=1).clip(0)).round(3)
    free = np.flatnonzero(gaps >= min(_CLEAR_GAP, _LEAST_SHARE_OF_GAP * gaps.max()))
    weights = [0.3 if keeps_hue else 1, 1, 1]
    distances = np.linalg.norm((points[free] - target) * weights, axis=1)
    return np.asarray(grid[free[distances.round(6).argmin()]], np.uint8)


def to_lab(colors: Array) -> Array:
    """Convert sRGB bytes to CIELAB, where distance follows the difference that people see."""
    scaled = colors / 255
    linear = np.where(scaled > 0.04045, ((scaled + 0.055) / 1.055) ** 2.4, scaled / 12.92)
    to_xyz = np.array(
        [[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]]
    )
    xyz = linear @ to_xyz.T / to_xyz.sum(axis=1)
    x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
    return np.column_stack([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@cache
def _spread_colors() -> Array:
    grid, points, gaps = _candidates()
    colors = [list(bytes.fromhex(code)) for code in _FIRST_COLORS]
    for taken in _position(np.array(colors)):
        gaps = np.minimum(gaps, np.linalg.norm(points - taken, axis=1))
    while len(colors) < _N_SPREAD_COLORS:
        best = int(gaps.round(6).argmax())
        colors.append(grid[best].tolist())
        gaps = np.minimum(gaps, np.linalg.norm(points - points[best], axis=1))
    return np.array(colors, np.uint8)


@cache
def _candidates() -> tuple[Array, Array, Array]:
    """Give a grid of colours that are not neon, dark or pale.

    Returns
    -------
    colors, positions : ndarray of shape (n, 3)
        Each colour in RGB, and in the space of `_position`.
    gaps : ndarray of shape (n,)
        The distance from each colour to black or white, whichever is nearer.
    """
    levels = np.arange(0, 256, 17)
    grid = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(-1, 3)
    points = _position(grid)
    calm = (np.hypot(points[:, 1], points[:, 2]) <= 52) & (np.abs(points[:, 0] - 60) <= 30)
    ends = _position(np.array([[0, 0, 0], [255, 255, 255]]))
    gaps = np.linalg.norm(points[calm, None] - ends, axis=2).min(axis=1)
    return grid[calm], points[calm], gaps


def _position(rgb: Array) -> Array:
    """Place colours in CIELAB with the chroma compressed, since it overstates vivid differences."""
    lab = to_lab(rgb)
    lab[:, 1:] /= 1 + 0.008 * np.hypot(lab[:, 1:2], lab[:, 2:3])
    return lab
