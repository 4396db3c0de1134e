"""What a fit learned, ready to label other scenes."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Array, PathLike
from .._io import Scene
from .._methods import METHODS
from .._methods.model_file import read_state, write_state
from .._methods.model_state import ModelState
from .._output.atomic import atomic_path
from .._tiling.labelling import label_scene
from .._tiling.sources import open_source, unconnected_coordinates
from .._tiling.survey import survey_scene
from .pipeline import Resources, fingerprint, make_report, running
from .result import Names, Result

_WAVELENGTH_DRIFT = 0.01


class Model:
    """Labels scenes from the same sensor, in the same units, with the fit's cluster ids.

    Get one from `result.model` or `sscag.load_model`.
    """

    def __init__(self, state: ModelState, inputs: tuple[Path, ...] = ()) -> None:
        self._state, self._inputs = state, inputs

    @property
    def n_clusters(self) -> int:
        return self._state.n_clusters

    @property
    def n_bands(self) -> int:
        """The stored bands that a scene must have."""
        return self._state.n_bands

    @property
    def params(self) -> dict[str, Any]:
        """The settings of the fit."""
        return dict(self._state.params)

    def predict(self, X: Any, coords: ArrayLike | None = None, **options: Any) -> Array:
        """The labels of another scene. It takes the arguments of `apply`."""
        return self.apply(X, coords, **options).labels

    def apply(
        self,
        X: Any,
        coords: ArrayLike | None = None,
        *,
        mask: Any = None,
        nodata: float | None = None,
        n_threads: int | None = None,
        progress: bool | Callable[[str, float], None] | None = None,
        max_memory: int | str | None = None,
        tile_size: int | None = None,
        client: Any = None,
    ) -> Result:
        """Label another scene, and return a whole `Result` to save or plot.

        The arguments are those of `sscag.fit`. Position counts only in the fitted scene itself,
        which gets the fit's labels again; elsewhere pixels go by their spectra and surroundings.
        """
        state = self._state
        method = METHODS[state.params["method"]]
        if coords is None and not method.is_spatial and isinstance(X, np.ndarray) and X.ndim == 2:
            coords = unconnected_coordinates(len(X))
        source = open_source(X, coords, mask, nodata)
        self._check_sensor(source.scene)
        if source.scene.nodata is None:
            source.scene.nodata = state.nodata
        resources = Resources(n_threads, progress, max_memory, tile_size, client)
        with running(source, state.needs(), resources) as run:
            run.cache = None
            survey, labeller = survey_scene(run, state.bands), state.labeller
            if labeller.uses_position and fingerprint(run, survey) != state.fingerprint:
                labeller = labeller.without_position()
            labelling = label_scene(run, survey, state.front, labeller)
        return Result._of(
            self,
            labelling,
            timings=run.monitor.timings,
            report=make_report(source, survey),
            _source=source,
            _resources=resources,
        )

    def with_clusters(self, n_clusters: int) -> Model:
        """The model of `result.with_clusters(n_clusters)`."""
        return self._with_state(self._state.cut(n_clusters))

    def named(self, names: Names) -> Model:
        """The model of `result.named(names)`."""
        return self._with_state(self._state.named(names)[0])

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the model as a versioned `.npz` file, which holds no pickle."""
        with atomic_path(path, overwrite, self._inputs) as temporary:
            write_state(self._state, temporary)

    def __repr__(self) -> str:
        method = self._state.params["method"]
        return f"Model(method={method!r}, n_clusters={self.n_clusters}, n_bands={self.n_bands})"

    def _with_state(self, state: ModelState) -> Model:
        return Model(state, self._inputs)

    def _check_sensor(self, scene: Scene) -> None:
        state = self._state
        if scene.shape[2] != state.n_bands:
            raise ValueError(
                f"The model was fitted on {state.n_bands} bands, but this scene has "
                f"{scene.shape[2]}. Use a scene with the same bands, or fit a new model."
            )
        if len(unwanted := state.bands[~scene.good_bands[state.bands]]):
            warnings.warn(
                f"The model uses bands {unwanted.tolist()}, which this scene marks as bad or "
                "deselects. To do without them, fit the model again without them.",
                stacklevel=3,
            )
        if state.wavelengths is not None and scene.wavelengths is not None:
            fitted, found = state.wavelengths[state.bands], scene.wavelengths[state.bands]
            if (np.abs(found - fitted) > _WAVELENGTH_DRIFT * np.abs(fitted)).any():
                warnings.warn(
                    f"This scene's wavelengths differ from the model's by up to "
                    f"{np.nanmax(np.abs(found - fitted)):.0f} nm. If it comes from another "
                    "sensor, resample it or fit a new model.",
                    stacklevel=3,
                )


def load_model(path: PathLike) -> Model:
    """Open a file written by `Model.save`. Nothing in it is unpickled."""
    return Model(read_state(Path(path)))
