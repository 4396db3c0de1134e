"""`named` merges and names clusters, and leaves the rest alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from synthetic import fields

import sscag

CUBE = fields(5)[0]


@pytest.fixture(scope="module", params=["auto", "kmeans"])
def result(request):
    return sscag.fit(CUBE, n_clusters=5, method=request.param)


def test_clusters_of_one_name_merge_and_the_others_stay(result):
    before = result.labels.copy()
    named = result.named({0: "leek", 2: "kale", 4: "kale"})
    assert named.names == ["leek", result.names[1], "kale", result.names[3]]
    assert_array_equal(named.labels, np.where(before == 4, 2, before))
    assert_array_equal(named.colors, result.colors[:4])
    assert_array_equal(named.sizes, np.bincount(named.labels.ravel()))
    assert_allclose(named.spectra[2], CUBE[named.labels == 2].mean(axis=0), rtol=1e-5)
    assert_array_equal(result.labels, before)


def test_a_model_is_named_as_its_result_is(result):
    names = {1: "soil", 3: "soil"}
    applied = result.model.named(names).apply(CUBE)
    assert applied.names == result.named(names).names
    assert_array_equal(applied.labels, result.named(names).labels)


@pytest.mark.parametrize("cluster", [-1, 5])
def test_a_cluster_that_does_not_exist_is_refused(result, cluster):
    with pytest.raises(ValueError, match="cluster"):
        result.named({cluster: "water"})


def test_the_number_in_a_default_name_stays_the_id(result):
    merged = result.named({1: "kale", 2: "kale"})
    assert merged.names == ["Cluster 0", "kale", "Cluster 2", "Cluster 3"]
    assert merged.named({0: "kale"}).names == ["kale", "Cluster 1", "Cluster 2"]


def test_names_merge_whatever_their_spacing_and_unicode_form(result):
    assert result.named({0: "pr\u00e9 sec", 3: " pre\u0301  sec"}).n_clusters == 4
    with pytest.warns(sscag.AnswerWarning, match="only in case"):
        assert result.named({0: "Kale", 3: "kale"}).n_clusters == 5
