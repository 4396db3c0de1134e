"""The scenes behind tests/stored. They use no random numbers, whose streams may change."""

import numpy as np


def stored_scene():
    kinds = np.kron([[0, 0, 1], [0, 1, 2]], np.ones((8, 8), int))[:, :, None]
    ripple = np.sin(np.arange(16 * 24 * 6) ** 2).reshape(16, 24, 6)
    return 2 + np.sin((kinds + 1) * np.arange(1, 7)) + 0.03 * ripple


def textured_scene(shift=0):
    """Shaded, noisy fields, whose labels depend on every step of a method."""
    rows, columns, bands = np.indices((36, 44, 6))
    kinds = (rows // 9 * 2 + (columns + 5 * shift) // 11) % 5
    ripple = np.sin((np.arange(kinds.size) + 7 * shift) ** 2).reshape(kinds.shape)
    shade = 1 + 0.1 * np.sin(rows / 7 + shift) * np.cos(columns / 9)
    return np.round(1000 * shade * (2 + np.sin((kinds + 1) * (bands + 1))) + 250 * ripple)
