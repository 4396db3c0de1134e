"""What the tests of the kernels share."""

import numpy as np

from sscag import _core


def at_every_level(kernel, *arguments):
    before = _core.simd_level()
    try:
        results = []
        for level in _core.simd_levels():
            _core.set_simd_level(level)
            results.append(kernel(*arguments))
        return results
    finally:
        _core.set_simd_level(before)


def positions(mask):
    return np.ascontiguousarray(np.argwhere(mask), dtype=np.int64)


def uniform(*shape, seed=0):
    return np.random.default_rng(seed).random(shape, dtype=np.float32)
