"""A scikit-learn style estimator over `sscag.fit`. It works without scikit-learn too."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._base.errors import AssumptionWarning, warn
from .._base.grid import cube_coordinates
from .._base.types import Array
from .._io.adapters import is_dask_array
from .._methods.registry import find_method
from .._tiling.user_input import (
    bare_array,
    is_labelled_table,
    is_plain_array,
    unconnected_coordinates,
)
from .fit import fit
from .result import Result

_RESOURCES = ("nodata", "n_threads", "progress", "max_memory")


class _Alone:
    """Stands in for scikit-learn's base classes where it is not installed."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Any:
        known = self.get_params()
        for name, value in params.items():
            if name not in known:
                raise ValueError(f"SSCAG has no parameter {name!r}. It has: {', '.join(known)}.")
            setattr(self, name, value)
        return self

    def __repr__(self) -> str:
        defaults = inspect.signature(type(self)).parameters
        changed = [
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(defaults[name].default)
        ]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)


def _validate_alone(estimator: Any, X: Any, reset: bool, **_: Any) -> Any:
    names = list(getattr(X, "columns", ()))
    if reset and names and all(isinstance(name, str) for name in names):
        estimator.feature_names_in_ = np.array(names, object)
    elif names and not reset and names != list(getattr(estimator, "feature_names_in_", names)):
        raise ValueError("The columns must have the names that they had in fit, in that order.")
    return X


_Base = _Alone
_validate, _NotFitted = _validate_alone, ValueError
if not TYPE_CHECKING:
    try:
        from sklearn.base import BaseEstimator, ClusterMixin
        from sklearn.exceptions import NotFittedError as _NotFitted

        class _Base(ClusterMixin, BaseEstimator):
            pass

        # Last, since scikit-learn before 1.6 lacks only this.
        from sklearn.utils.validation import validate_data as _validate
    except ImportError:
        pass


class SSCAG(_Base):
    """Spatial-spectral clustering with the scikit-learn interface.

    The parameters are those of `sscag.fit`, and `image_shape`. X is a cube, or rows of pixels
    whose positions come from `coords` or else from `image_shape`, the (rows, columns) that X was
    flattened from. Rows with neither are clustered by their spectra alone.

    Attributes:
        labels_: the label of each pixel of the fitted scene.
        result_: the whole `sscag.Result`. A pickle keeps its map and model, but not the scene.
        n_features_in_, feature_names_in_: the bands, and the column names of a DataFrame.
    """

    def __init__(
        self,
        n_clusters: int | Literal["auto"] = 8,
        *,
        method: str = "auto",
        image_shape: tuple[int, int] | None = None,
        spatial: float | None = None,
        windows: int | Sequence[int] | None = None,
        gamma: float | None = None,
        n_anchors: int | None = None,
        n_neighbors: int | None = None,
        alpha: float | None = None,
        radius: int | None = None,
        nodata: float | Sequence[float] | None = None,
        white: Any = None,
        dark: Any = None,
        normalize: Literal["brightness", "baseline"] | None = None,
        gaps: Literal["fill"] | None = None,
        random_state: Any = 0,
        n_threads: int | None = None,
        progress: bool | Callable[[str, float], None] | None = None,
        max_memory: int | str | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.method = method
        self.image_shape = image_shape
        self.spatial = spatial
        self.windows = windows
        self.gamma = gamma
        self.n_anchors = n_anchors
        self.n_neighbors = n_neighbors
        self.alpha = alpha
        self.radius = radius
        self.nodata = nodata
        self.white = white
        self.dark = dark
        self.normalize = normalize
        self.gaps = gaps
        self.random_state = random_state
        self.n_threads = n_threads
        self.progress = progress
        self.max_memory = max_memory

    def fit(
        self, X: Any, y: Any = None, *, coords: ArrayLike | None = None, mask: Any = None
    ) -> SSCAG:
        """Cluster X. `y` is ignored."""
        if y is not None and coords is None and np.shape(y)[1:] == (2,) and np.ndim(X) == 2:
            raise ValueError("The second argument is y, which is ignored. Pass coords=coords.")
        options = self.get_params()
        del options["image_shape"]
        vars(self).pop("feature_names_in_", None)
        self.result_: Result = fit(*self._located(X, coords, reset=True), mask=mask, **options)
        self.labels_ = self.result_.labels
        self.n_features_in_ = self.result_.model.n_bands
        return self

    def fit_predict(
        self, X: Any, y: Any = None, *, coords: ArrayLike | None = None, mask: Any = None
    ) -> Array:
        """Cluster X and return its labels."""
        return self.fit(X, y, coords=coords, mask=mask).labels_

    def predict(
        self,
        X: Any,
        coords: ArrayLike | None = None,
        *,
        mask: Any = None,
        white: Any = None,
        dark: Any = None,
    ) -> Array:
        """Label another scene from the same sensor, perhaps with its own references."""
        if not hasattr(self, "result_"):
            raise _NotFitted("This SSCAG is not fitted yet. Call fit first.")
        options = {name: getattr(self, name) for name in _RESOURCES}
        located = self._located(X, coords, reset=False)
        return self.result_.model.predict(*located, mask=mask, white=white, dark=dark, **options)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.three_d_array = tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if result := state.get("result_"):
            state["result_"] = result._without_scene()
        return state

    def _located(self, X: Any, coords: ArrayLike | None, reset: bool) -> tuple[Any, Any]:
        """X, checked as scikit-learn checks a table, and the positions of its rows."""
        if is_labelled_table(X):
            X = bare_array(X)
        elif isinstance(X, np.matrix):
            X = np.asarray(X)
        if not (is_plain_array(X) or sparse.issparse(X)):
            return X, coords
        X = X if hasattr(X, "shape") else np.asarray(X)
        if len(X.shape) > 2:
            return X, coords
        is_kept = np.ma.isMaskedArray(X) or is_dask_array(X)
        checking = {"skip_check_array": True} if is_kept else {"ensure_all_finite": False}
        X = _validate(self, X, reset=reset, **checking)
        return X, self._positions(X.shape[0]) if coords is None else coords

    def _positions(self, n_rows: int) -> Array:
        if self.image_shape is None:
            if find_method(self.method).is_spatial:
                warn(
                    "X has no positions, so only its spectra are used. For a spatial-spectral "
                    "map, set image_shape=(rows, columns) or pass coords=.",
                    AssumptionWarning,
                )
            return unconnected_coordinates(n_rows)
        if np.shape(self.image_shape) != (2,) or math.prod(self.image_shape) != n_rows:
            raise ValueError(
                f"image_shape={self.image_shape} is not the (rows, columns) of {n_rows} pixels. "
                "Change it, or pass coords=."
            )
        return cube_coordinates(0, 0, *self.image_shape)
