"""The kernels of the taught classifier, against plain transcriptions."""

import numpy as np
import pytest
import reference
from kernel_helpers import at_every_level, positions, uniform
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from sscag import _core


def terms_over(*sizes):
    starts = np.cumsum([0, *sizes])
    return [
        (int(start), uniform(size, size, seed=size) - 0.3, 1 / len(sizes))
        for start, size in zip(starts, sizes, strict=False)
    ]


def plain_kernel(X, centres, terms):
    total = 0
    for start, matrix, weight in terms:
        these, those = (rows[:, start : start + len(matrix)].astype(float) for rows in (X, centres))
        total += weight * np.exp(-cdist(these @ matrix, those @ matrix))
    return total


@pytest.mark.parametrize(
    ("n", "n_centres", "sizes", "n_classes", "offset"),
    [
        (1, 1, (1,), 1, 0),
        (70, 5, (3, 1), 2, 0),
        (1300, 37, (10, 14, 8), 7, 100),
        (9, 130, (17,), 21, 0),
    ],
)
def test_kernel_values_and_classes(n, n_centres, sizes, n_classes, offset):
    X, centres = uniform(n, sum(sizes)) + offset, uniform(n_centres, sum(sizes), seed=1) + offset
    X[0], terms = centres[0], terms_over(*sizes)
    expected = plain_kernel(X, centres, terms)
    for found in at_every_level(_core.kernel_matrix, X, centres, terms, 2):
        assert_allclose(found, expected, atol=2e-3)
        assert_allclose(found[1:], expected[1:], atol=1e-4)

    coefficients = uniform(n_centres + 1, n_classes, seed=2) - 0.4
    scores = expected @ coefficients[:-1] + coefficients[-1]
    second, first = np.sort(np.column_stack([scores, np.zeros((n, 1))]))[:, -2:].T
    margins = np.where(scores.max(axis=1) > 0, np.minimum(first - second, 1), 0)
    for found in at_every_level(_core.kernel_classify, X, centres, terms, coefficients, 2):
        assert_allclose(scores[np.arange(n), found[0]], scores.max(axis=1), atol=2e-3)
        assert_allclose(found[1], margins, atol=2e-3)
        assert_allclose(found[2], expected.max(axis=1), atol=2e-3)


def test_a_pixel_gets_the_same_bits_in_any_batch_and_on_any_threads():
    X, terms = uniform(5000, 13), terms_over(10, 3)
    arguments = uniform(50, 13, seed=1), terms, uniform(51, 6, seed=2)
    whole, part = (
        _core.kernel_classify(X, *arguments, 3),
        _core.kernel_classify(X[77:], *arguments, 1),
    )
    for of_whole, of_part in zip(whole, part, strict=True):
        assert_array_equal(of_whole[77:], of_part)


@pytest.mark.parametrize("value", [np.nan, np.inf, -3e38])
def test_a_wild_pixel_still_gets_a_class_and_spoils_no_other(value):
    X, arguments = uniform(40, 4), (uniform(6, 4, seed=1), terms_over(4), uniform(7, 3), 1)
    before = _core.kernel_classify(X, *arguments)[0]
    X[5] = value
    for classes, _, _ in at_every_level(_core.kernel_classify, X, *arguments):
        assert 0 <= classes[5] < 3
        assert_array_equal(np.delete(classes, 5), np.delete(before, 5))


@pytest.mark.parametrize(("shape", "share"), [((9, 40), 0.8), ((1, 1), 1)])
def test_spatial_views(shape, share):
    coords = positions(uniform(*shape) < share)
    X = uniform(len(coords), 9)
    views = [(0, 7, (3, 5), (0.5, 1.0), False), (2, 9, (), (), False), (1, 4, (3,), (0.0,), True)]
    means, squares = (reference.strided_filter(X[:, 1:4] ** p, coords, (3,), (0,)) for p in (1, 2))
    expected = np.hstack(
        [reference.strided_filter(X[:, :7], coords, (3, 5), (0.5, 1)), X[:, 2:], means]
    )
    for found in at_every_level(_core.spatial_views, X, coords, views, 2):
        assert_allclose(found[:, :-3], expected, atol=2e-6)
        assert_allclose(found[:, -3:] ** 2, squares - means**2, atol=2e-6)


def test_parts_that_do_not_fit_are_refused():
    X, coords = uniform(4, 3), positions(np.ones((2, 2), bool))
    with pytest.raises(ValueError, match="some of the 3 columns"):
        _core.spatial_views(X, coords, [(2, 4, (), (), False)], 1)
    with pytest.raises(ValueError, match="some of the 3 features"):
        _core.kernel_matrix(X, X, [(2, uniform(2, 2), 1.0)], 1)
    with pytest.raises(ValueError, match="matrix must have shape"):
        _core.kernel_matrix(X, X, [(0, uniform(2, 3), 1.0)], 1)
    with pytest.raises(ValueError, match=r"coefficients must have shape \(5, 2\)"):
        _core.kernel_classify(X, X, terms_over(3), uniform(4, 2), 1)
