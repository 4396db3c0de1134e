"""The measures of `sscag.score` against scikit-learn and against brute force."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

import sscag
from sscag._base import rasters


def random_pair(seed, n_classes, n_clusters, n=300):
    rng = np.random.default_rng(seed)
    truth = rng.integers(0, n_classes + 1, n)
    labels = np.where(rng.random(n) < 0.6, truth % n_clusters, rng.integers(-1, n_clusters, n))
    return truth * 3, labels


@given(st.integers(0, 10**6), st.integers(2, 7), st.integers(1, 9))
def test_every_figure_equals_scikit_learns(seed, n_classes, n_clusters):
    truth, labels = random_pair(seed, n_classes, n_clusters)
    score = sscag.score(truth, labels)
    truth, labels = truth[truth > 0], labels[truth > 0]
    named = np.array([score.matching.get(label, -1) for label in labels])
    classes = np.unique(truth)
    recall = metrics.recall_score(truth, named, labels=classes, average=None)

    assert score.oa == pytest.approx(metrics.accuracy_score(truth, named))
    assert score.per_class == pytest.approx(dict(zip(classes, recall, strict=True)))
    assert score.aa == pytest.approx(recall.mean())
    f1 = metrics.f1_score(truth, named, labels=np.unique(truth), average="macro", zero_division=0)
    assert score.f1 == pytest.approx(f1)
    assert score.kappa == pytest.approx(metrics.cohen_kappa_score(truth, named))
    assert score.nmi == pytest.approx(metrics.normalized_mutual_info_score(truth, labels))
    assert score.ari == pytest.approx(metrics.adjusted_rand_score(truth, labels))
    table = metrics.cluster.contingency_matrix(truth[labels >= 0], labels[labels >= 0])
    assert score.purity == pytest.approx(table.max(axis=0).sum() / len(truth))
    square = metrics.confusion_matrix(truth, named, labels=classes)
    assert np.array_equal(score.confusion[:, : len(classes)], square)
    assert score.confusion.sum() == score.n_labelled == len(truth)


@given(st.integers(0, 10**6))
def test_the_matching_is_the_best_one_to_one_matching(seed):
    truth, labels = np.random.default_rng(seed).integers(0, 4, (2, 40))
    best = max(np.mean(np.array(order)[labels] == truth) for order in permutations(range(4)))
    assert sscag.score(truth + 1, labels).oa == pytest.approx(best)


def test_ties_do_not_depend_on_the_numbering():
    truth = np.array([1, 1, 1, 1, 1, 1, 2, 2, 2])
    labels = np.array([0, 0, 0, 0, 1, 1, 0, 0, 2])
    figures = {sscag.score(truth, np.array(order)[labels]).aa for order in permutations(range(3))}
    assert len(figures) == 1


def test_a_labelled_pixel_without_a_cluster_is_wrong_and_counted():
    score = sscag.score([1, 1, 2, 2, 0], [0, 0, -1, -1, -1])
    assert (score.oa, score.purity, score.n_unclassified) == (0.5, 0.5, 2)
    assert score.matching == {0: 1}
    assert score.confusion.tolist() == [[2, 0, 0], [0, 0, 2]]
    assert sscag.score([1, 2], [-1, -1]).oa == 0


def test_one_class_in_one_cluster_is_perfect():
    score = sscag.score([4, 4], [0, 0])
    assert (score.oa, score.kappa, score.nmi, score.ari) == (1, 1, 1, 1)


def test_nan_negative_and_masked_truth_is_unlabelled():
    truth = np.ma.array([1.0, 2.0, np.nan, -9999.0, 1.0], mask=[0, 0, 0, 0, 1])
    score = sscag.score(truth, [0, 1, 1, 1, 1])
    assert (score.oa, score.n_labelled) == (1, 2)


def test_strips_add_up_and_large_counts_do_not_overflow(monkeypatch):
    truth, labels = (a.reshape(500, -1) for a in random_pair(0, 2, 3, 500_000))
    whole = sscag.score(truth, labels)
    monkeypatch.setattr(rasters, "STRIP_VALUES", 7000)
    assert np.array_equal(sscag.score(truth[..., None], labels).confusion, whole.confusion)
    assert whole.ari == pytest.approx(
        metrics.adjusted_rand_score(truth[truth > 0], labels[truth > 0])
    )


@pytest.mark.parametrize(
    ("truth", "labels", "message"),
    [
        (np.ones((2, 3)), np.ones((3, 2)), r"\(2, 3\).*\(3, 2\).*transposed"),
        ([0, 0], [0, 1], "no labelled pixel"),
        ([], [], "no labelled pixel"),
        ([1.5, 1], [0, 1], "whole numbers, but holds 1.5"),
        ([1, 1], [np.inf, 1], "whole numbers"),
        (["a", "b"], [0, 1], "whole numbers"),
        (np.arange(10**5), np.arange(10**5), "too many"),
    ],
)
def test_bad_input_names_the_cause(truth, labels, message):
    with pytest.raises(ValueError, match=message):
        sscag.score(truth, labels)
