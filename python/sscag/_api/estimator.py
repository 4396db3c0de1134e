"""A scikit-learn style estimator over `sscag.fit`. It works without scikit-learn too."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._base.extras import require
from .._base.grid import cube_coordinates
from .._base.types import Array
from .._io import as_scene
from .._methods import find_method
from .._tiling.sources import unconnected_coordinates
from .fit import fit

_RESOURCES = ("nodata", "n_threads", "progress", "max_memory")


class SSCAG:
    """Spatial-spectral clustering with the scikit-learn interface.

    The parameters are those of `sscag.fit`, and `image_shape`. X is a cube, or rows of pixels
    whose positions come from `coords` or else from `image_shape`, the (rows, columns) that X was
    flattened from. Rows with neither are clustered by their spectra alone.

    Attributes:
        labels_: the label of each pixel of the fitted scene.
        result_: the whole `sscag.Result`.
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
        nodata: float | None = None,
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
        self.result_ = fit(X, self._coords(X, coords), mask=mask, **options)
        self.labels_ = self.result_.labels
        self.n_features_in_ = self.result_.model.n_bands
        return self

    def fit_predict(
        self, X: Any, y: Any = None, *, coords: ArrayLike | None = None, mask: Any = None
    ) -> Array:
        """Cluster X and return its labels."""
        return self.fit(X, y, coords=coords, mask=mask).labels_

    def predict(self, X: Any, coords: ArrayLike | None = None, *, mask: Any = None) -> Array:
        """Label another scene from the same sensor."""
        if not hasattr(self, "result_"):
            raise _not_fitted("This SSCAG is not fitted yet. Call fit first.")
        options = {name: getattr(self, name) for name in _RESOURCES}
        return self.result_.model.predict(X, self._coords(X, coords), mask=mask, **options)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> SSCAG:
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

    def __sklearn_tags__(self) -> Any:
        utils = require("sklearn.utils", "sklearn", "Estimator tags")
        inputs = utils.InputTags(three_d_array=True, allow_nan=True)
        return utils.Tags("clusterer", utils.TargetTags(required=False), input_tags=inputs)

    def _coords(self, X: Any, coords: ArrayLike | None) -> ArrayLike | None:
        if coords is not None or len(np.shape(X)) != 2 or as_scene(X) is not None:
            return coords
        n_rows = np.shape(X)[0]
        if self.image_shape is None:
            if find_method(self.method).is_spatial:
                warnings.warn(
                    "X has no positions, so only its spectra are used. For a spatial-spectral "
                    "map, set image_shape=(rows, columns) or pass coords=.",
                    stacklevel=3,
                )
            return unconnected_coordinates(n_rows)
        if np.shape(self.image_shape) != (2,) or math.prod(self.image_shape) != n_rows:
            raise ValueError(
                f"image_shape={self.image_shape} is not the (rows, columns) of {n_rows} pixels. "
                "Change it, or pass coords=."
            )
        return cube_coordinates(0, 0, *self.image_shape)


def _not_fitted(message: str) -> ValueError:
    try:
        from sklearn.exceptions import NotFittedError
    except ImportError:
        return ValueError(message)
    error: ValueError = NotFittedError(message)
    return error
