"""The estimator keeps scikit-learn's conventions, and works without it."""

import importlib.util
import pickle
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from synthetic import agreement, as_rows, fields

import sscag

CUBE, TRUTH = fields(3, (48, 64), 100)
X, COORDS = as_rows(CUBE)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    results = estimator_checks.check_estimator(sscag.SSCAG(3), on_fail=None)
    assert [one["check_name"] for one in results if one["status"] == "failed"] == []
    assert sum(one["status"] == "passed" for one in results) >= 30
    estimator_checks.check_dataframe_column_names_consistency("SSCAG", sscag.SSCAG(3))


def test_coords_are_routed():
    with sklearn.config_context(enable_metadata_routing=True):
        last = sscag.SSCAG(3).set_fit_request(coords=True).set_predict_request(coords=True)
        pipeline = make_pipeline(StandardScaler(), last)
        labels = pipeline.fit_predict(X, coords=COORDS)
        assert_array_equal(pipeline.predict(X, coords=COORDS), labels)
    assert agreement(TRUTH.ravel(), labels) > 0.99


@pytest.mark.parametrize("inputs", [(CUBE, None), (X, COORDS)])
def test_a_pickle_holds_the_map_and_the_model_but_not_the_scene(inputs, tmp_path):
    values, coords = inputs
    values = values.astype(np.float64)
    estimator = sscag.SSCAG(3).fit(values, coords=coords)
    saved = pickle.dumps(estimator)
    assert len(saved) < values.nbytes / 4
    restored = pickle.loads(saved)
    assert_array_equal(restored.predict(values, coords), estimator.labels_)
    restored.result_.save(tmp_path / "map.npy")
    with pytest.raises(ValueError, match="without its scene"):
        restored.result_._source.preview([0], 1)
    assert estimator.result_._source.preview([0], 1).shape == (48, 64, 1)


def test_corrections_are_parameters():
    lamp = np.linspace(1, 9, 64)[:, None] * np.ones(100)
    estimator = clone(sscag.SSCAG(3, white=lamp, gaps="fill")).fit(CUBE * lamp)
    assert agreement(TRUTH, estimator.labels_) > 0.99
    assert_array_equal(estimator.predict(CUBE * lamp[::-1], white=lamp[::-1]), estimator.labels_)


def test_without_scikit_learn(monkeypatch):
    for name in [name for name in sys.modules if name.partition(".")[0] == "sklearn"]:
        monkeypatch.setitem(sys.modules, name, None)
    spec = importlib.util.find_spec(sscag.SSCAG.__module__)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    estimator = module.SSCAG(2, image_shape=TRUTH.shape).set_params(n_clusters=3)
    assert not isinstance(estimator, sklearn.base.BaseEstimator)
    assert repr(estimator) == "SSCAG(n_clusters=3, image_shape=(48, 64))"
    table = pd.DataFrame(X).add_prefix("band")
    assert_array_equal(estimator.fit(table).predict(table), estimator.labels_)
    with pytest.raises(ValueError, match="order"):
        estimator.predict(table.iloc[:, ::-1])


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("kind", ["DataArray", "lazy DataArray", "matrix", "h5py"])
def test_any_table_of_pixels_gives_the_labels_of_the_array(kind, tmp_path):
    wanted = sscag.fit(X, COORDS, 3).labels
    with h5py.File(tmp_path / "table.h5", "w") as file:
        table = {
            "DataArray": xr.DataArray(X),
            "lazy DataArray": xr.DataArray(X, dims=("pixel", "band")).chunk(1000),
            "matrix": np.matrix(X),
            "h5py": file.create_dataset("pixels", data=X),
        }[kind]
        assert_array_equal(sscag.SSCAG(3, image_shape=TRUTH.shape).fit_predict(table), wanted)
        assert_array_equal(sscag.fit(table, COORDS, 3).labels, wanted)
