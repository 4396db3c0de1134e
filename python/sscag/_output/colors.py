"""The colours of clusters and classes, shared by map files and pictures."""

from __future__ import annotations

from functools import cache

import numpy as np

from .._algorithms.hierarchy import Tree
from .._base.types import Array

_FIRST = ["1f6fd0", "f28e1c", "2f9e44", "d62839", "8e44c9", "f5dc3c", "35cfdc", "f783c4"]
_CHOSEN = 256
_ROOT = "44994f"
_LEAST_GAP = 0.7  # Of the widest that is left.
_GREY = 18  # A chroma below this is dull.


def palette(count: int) -> Array:
    """(count, 3) uint8 colours, all different, and the same whatever the count.

    Each is as far as it can be from those before it, and from black and white, which stand for
    pixels without a label.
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
    """A colour for each leaf, which a deeper cut of the same tree does not change.

    At each split the larger part keeps its colour. The other takes the nearest that can be told
    from all those in use.
    """
    grid, points, gaps = _candidates()
    gaps = gaps * np.minimum(1, 0.3 + np.hypot(points[:, 1], points[:, 2]) / _GREY / 2)
    root = _position(np.array([list(bytes.fromhex(_ROOT))]))
    chosen = np.full(tree.n_leaves, np.linalg.norm(points - root, axis=1).argmin())
    latest = chosen[0]
    for kept, parted in tree.merges[::-1].tolist():
        gaps = np.minimum(gaps, np.linalg.norm(points - points[latest], axis=1))
        free = np.flatnonzero(gaps.round(6) >= round(_LEAST_GAP * gaps.max(), 6))
        distances = np.linalg.norm(points[free] - points[chosen[kept]], axis=1)
        latest = chosen[parted] = free[distances.round(6).argmin()]
    return np.asarray(grid[chosen], np.uint8)


def to_lab(colors: Array) -> Array:
    """CIELAB of sRGB bytes, where distance follows the difference that people see."""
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
    colors = [list(bytes.fromhex(code)) for code in _FIRST]
    for taken in _position(np.array(colors)):
        gaps = np.minimum(gaps, np.linalg.norm(points - taken, axis=1))
    while len(colors) < _CHOSEN:
        best = int(gaps.round(6).argmax())
        colors.append(grid[best].tolist())
        gaps = np.minimum(gaps, np.linalg.norm(points - points[best], axis=1))
    return np.array(colors, np.uint8)


@cache
def _candidates() -> tuple[Array, Array, Array]:
    """Colours that are not neon, dark or pale, their positions and gaps to black or white."""
    levels = np.arange(0, 256, 17)
    grid = np.stack(np.meshgrid(levels, levels, levels), axis=-1).reshape(-1, 3)
    points = _position(grid)
    calm = (np.hypot(points[:, 1], points[:, 2]) <= 52) & (np.abs(points[:, 0] - 60) <= 30)
    ends = _position(np.array([[0, 0, 0], [255, 255, 255]]))
    gaps = np.linalg.norm(points[calm, None] - ends, axis=2).min(axis=1)
    return grid[calm], points[calm], gaps


def _position(rgb: Array) -> Array:
    # CIELAB overstates the differences between vivid colours.
    lab = to_lab(rgb)
    lab[:, 1:] /= 1 + 0.008 * np.hypot(lab[:, 1:2], lab[:, 2:3])
    return lab
