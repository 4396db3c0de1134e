"""What a fit learned, ready to label other scenes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._base.types import Array, PathLike
from .._io.bands import BandChoice, WavelengthRanges
from .._methods import METHODS
from .._methods.model_file import read_state, write_state
from .._methods.model_state import ModelState
from .._output.atomic import atomic_path
from .._tiling.labelling import label_scene
from .._tiling.opening import loose_coordinates, open_source
from .._tiling.survey import survey_scene
from .adapting import adapted, warn_if_unlike
from .arguments import READING, picked
from .cautions import warn_of_assumptions, warn_of_gaps
from .pipeline import Resources, fingerprint, make_report, running
from .preparing import Correcting
from .result import Names, Result

_COMPARED_PIXELS = 192


class Model:
    """Labels scenes that have the fitted scene's bands, with the fit's cluster ids.

    Get one from `result.model` or `sscag.load_model`.
    """

    def __init__(self, state: ModelState, inputs: tuple[Path, ...] = ()) -> None:
        self._state, self._inputs = state, inputs

    @property
    def n_clusters(self) -> int:
        return self._state.n_clusters

    @property
    def n_bands(self) -> int:
        """The stored bands of the fitted scene."""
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
        variable: str | Sequence[str] | None = None,
        axes: str | None = None,
        bands: BandChoice | None = None,
        wavelength_range: WavelengthRanges | None = None,
        mask: Any = None,
        exclude: Any = None,
        mask_variable: str | None = None,
        mask_values: Any = None,
        mask_bits: Any = None,
        nodata: float | Sequence[float] | None = None,
        white: Any = None,
        dark: Any = None,
        gaps: Literal["fill"] | None = None,
        n_threads: int | None = None,
        progress: bool | Callable[[str, float], None] | None = None,
        max_memory: int | str | None = None,
        tile_size: int | None = None,
        client: Any = None,
    ) -> Result:
        """Label another scene, and return a whole `Result` to save or plot.

        The arguments are those of `sscag.fit`. Bands are matched by wavelength or name, a declared
        packing is undone, and the fit's corrections are applied again. `white` and `dark` replace
        its references with this capture's own.

        Position counts only in the fitted scene itself, which gets the fit's labels again;
        elsewhere pixels go by their spectra and surroundings.
        """
        arguments, state = locals(), self._state
        if coords is None and not METHODS[state.params["method"]].is_spatial:
            coords = loose_coordinates(X)
        source = open_source(X, coords, **picked(arguments, READING))
        source = adapted(source, state, Correcting(white, dark, gaps=gaps))
        warn_of_assumptions([source])
        resources = Resources(n_threads, progress, max_memory, tile_size, client)
        with running(source, state.needs(), resources) as run:
            run.cache = None
            survey, labeller = survey_scene(run, state.bands, _COMPARED_PIXELS), state.labeller
            warn_of_gaps(survey)
            warn_if_unlike(survey.drawn, state)
            if labeller.uses_position and fingerprint(run, survey) != state.fingerprint:
                labeller = labeller.without_position()
            labelling = label_scene(run, survey, state.front, labeller)
        return Result._of(
            self,
            labelling,
            timings=run.monitor.timings,
            report=make_report(source, survey, labelling),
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
        state = replace(self._state, intake=self._state.intake and self._state.intake.loaded())
        with atomic_path(path, overwrite, self._inputs) as temporary:
            write_state(state, temporary)

    def __repr__(self) -> str:
        method = self._state.params["method"]
        return f"Model(method={method!r}, n_clusters={self.n_clusters}, n_bands={self.n_bands})"

    def _with_state(self, state: ModelState) -> Model:
        return Model(state, self._inputs)


def load_model(path: PathLike) -> Model:
    """Open a file written by `Model.save`. Nothing in it is unpickled."""
    return Model(read_state(Path(path)))
