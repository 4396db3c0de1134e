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

_PREDICT_OPTIONS = ("nodata", "n_threads", "progress", "max_memory")


class _FallbackEstimator:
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


def _fallback_validate(estimator: Any, X: Any, reset: bool, **_: Any) -> Any:
    names = list(getattr(X, "columns", ()))
    if reset and names and all(isinstance(name, str) for name in names):
        estimator.feature_names_in_ = np.array(names, object)
    elif names and not reset and names != list(getattr(estimator, "feature_names_in_", names)):
        raise ValueError("The columns must have the names that they had in fit, in that order.")
    return X


_Base = _FallbackEstimator
_validate, _NotFitted = _fallback_validate, ValueError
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

    X is a cube, or a table of pixels whose positions come from `coords` or else from `image_shape`.
    A table with neither is clustered by its spectra alone. To choose bands, or to set `tile_size`
    or `client`, use `sscag.read` and `sscag.fit`.

    Parameters
    ----------
    n_clusters : int or "auto", default 8
        How many clusters to find.
    image_shape : tuple of int, optional
        The (rows, columns) of the image that a table of pixels was flattened from.
    method, spatial, windows, gamma, n_anchors, n_neighbors, alpha, radius : optional
        The method and its options, as for `sscag.fit`.
    nodata, white, dark, normalize, gaps : optional
        The fill value and the corrections, as for `sscag.fit`.
    random_state, n_threads, progress, max_memory : optional
        The seed and how to run, as for `sscag.fit`.

    Attributes
    ----------
    labels_ : ndarray of shape (rows, columns) or (pixels,)
        The cluster id of each fitted pixel, or -1 where it has none.
    result_ : Result
        The whole result. A pickle keeps its map and its model, but not the scene.
    n_features_in_ : int
        The number of bands.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The column names, if X was a DataFrame.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(1, 0.02, (20, 30, 8))
    >>> cube[:, 20:] += np.linspace(0, 1, 8)
    >>> estimator = sscag.SSCAG(n_clusters=2, image_shape=(20, 30))
    >>> np.bincount(estimator.fit_predict(cube.reshape(600, 8))).tolist()
    [400, 200]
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
        """Cluster the pixels of X.

        Parameters
        ----------
        X : array of shape (rows, columns, bands) or (pixels, bands), Scene or path
            The scene.
        y : None
            Ignored.
        coords : array of shape (pixels, 2), optional
            Each pixel's row and column, for a table of pixels.
        mask : array or path, optional
            Which pixels to use, as for `sscag.fit`.

        Returns
        -------
        SSCAG
            This estimator, now fitted.

        Raises
        ------
        ValueError, OSError
            As for `sscag.fit`.
        """
        if y is not None and coords is None and np.shape(y)[1:] == (2,) and np.ndim(X) == 2:
            raise ValueError("The second argument is y, which is ignored. Pass coords=coords.")
        options = self.get_params()
        del options["image_shape"]
        vars(self).pop("feature_names_in_", None)
        self.result_: Result = fit(
            *self._data_and_coords(X, coords, reset=True), mask=mask, **options
        )
        self.labels_ = self.result_.labels
        self.n_features_in_ = self.result_.model.n_bands
        return self

    def fit_predict(
        self, X: Any, y: Any = None, *, coords: ArrayLike | None = None, mask: Any = None
    ) -> Array:
        """Cluster the pixels of X, and return their labels.

        Parameters
        ----------
        X, y, coords, mask
            As for `fit`.

        Returns
        -------
        ndarray of shape (rows, columns) or (pixels,)
            The same as `labels_`.

        Raises
        ------
        ValueError, OSError
            As for `sscag.fit`.
        """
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
        """Label another scene from the same sensor.

        Parameters
        ----------
        X, coords, mask
            As for `fit`.
        white, dark : array or path, optional
            This capture's references, which replace those of the fit.

        Returns
        -------
        ndarray of shape (rows, columns) or (pixels,)
            The cluster id of each pixel, or -1 where it has none.

        Raises
        ------
        ValueError
            If the estimator is not fitted, or the scene lacks bands that it uses.
        """
        if not hasattr(self, "result_"):
            raise _NotFitted("This SSCAG is not fitted yet. Call fit first.")
        options = {name: getattr(self, name) for name in _PREDICT_OPTIONS}
        located = self._data_and_coords(X, coords, reset=False)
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

    def _data_and_coords(self, X: Any, coords: ArrayLike | None, reset: bool) -> tuple[Any, Any]:
        """Check a table as scikit-learn does, and give it with the positions of its rows."""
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
