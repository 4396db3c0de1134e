"""Supervised classification with no clustering first: `sscag.teach` and `sscag.teach_scenes`.

These functions check their arguments and open the scenes. The classifier is in `_active/`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._active.learner import ActiveLearner, learning_requirements, read_answers_on
from .._io.bands import BandChoice, WavelengthRanges
from .._preprocessing.preprocessor import Preprocessor
from .._tiling.sources import Source
from .._tiling.tiled_scene import open_tiles
from .._tiling.user_input import open_source, open_sources, take_reading_options
from .data_warnings import warn_of_assumptions, warn_of_fill, warn_of_values
from .fit_options import FitOptions
from .model import Model
from .result import Result

_ANSWER_KEYWORDS = ("field", "value_field", "layer")
_OTHER_KEYWORDS = (
    *("white", "dark", "normalize", "gaps", "random_state"),
    *("n_threads", "progress", "max_memory", "tile_size", "client"),
)


def teach(
    X: Any,
    answers: Any,
    *,
    coords: ArrayLike | None = None,
    field: str | None = None,
    value_field: str | None = None,
    layer: str | None = None,
    variable: str | Sequence[str] | None = None,
    axes: str | None = None,
    bands: BandChoice | None = None,
    wavelength_range: WavelengthRanges | None = None,
    wavelengths: Any = None,
    area: Any = None,
    mask: Any = None,
    exclude: Any = None,
    mask_variable: str | None = None,
    mask_values: Any = None,
    mask_bits: Any = None,
    nodata: float | Sequence[float] | None = None,
    white: Any = None,
    dark: Any = None,
    normalize: Literal["brightness", "baseline"] | None = None,
    gaps: Literal["fill"] | None = None,
    random_state: int | np.random.Generator | np.random.RandomState | None = 0,
    n_threads: int | None = None,
    progress: bool | Callable[[str, float], None] | None = None,
    max_memory: int | str | None = None,
    tile_size: int | None = None,
    client: Any = None,
) -> Result:
    """Map your own classes, learned from training polygons, points or pixels.

    A pixel's class depends only on its spectrum and its surroundings, so the model also serves a
    crop of the scene, a neighbouring scene or another date.

    Parameters
    ----------
    X : array, Scene or path
        The scene, as for `sscag.fit`.
    answers : array, path, mapping or list
        The training data, in any form that `Result.teach` takes.
    coords : array of shape (pixels, 2), optional
        Each pixel's row and column, if `X` is a table of shape (pixels, bands).
    field : str, optional
        The field or column of the answers that holds the class. It is needed only if several could.
    value_field : str, optional
        The field that holds each class's value in a raster map.
    layer : str, optional
        The layer to read, in a file that has several.
    variable, axes, bands, wavelength_range, wavelengths, area, nodata : optional
        How to read the scene. See `sscag.read`.
    mask, exclude, mask_variable, mask_values, mask_bits : optional
        Which pixels to use. See `sscag.read`.
    white, dark, normalize, gaps : optional
        The corrections of `sscag.fit`.
    random_state : int, Generator or None, default 0
        The seed. None draws one, which `result.params` records.
    n_threads, progress, max_memory, tile_size, client : optional
        How to run, as for `sscag.fit`. None of these changes the map.

    Returns
    -------
    Result
        The map of the answers' classes. Check its `doubtful_answers`.

    Raises
    ------
    ValueError
        If an argument or the data is unusable, no answer lies on a valid pixel, or the run cannot
        fit in memory.
    OSError
        If a file cannot be read.

    Warns
    -----
    AnswerWarning
        If an answer or a class was left out.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(1, 0.02, (20, 30, 8))
    >>> cube[:, 20:] += np.linspace(0, 1, 8)
    >>> taught = sscag.teach(cube, {(5, 5): "soil", (5, 25): "crop"})
    >>> dict(zip(taught.names, taught.sizes.tolist()))
    {'crop': 200, 'soil': 400}
    """
    options = FitOptions.from_keywords(
        n_clusters=1,  # This is unused, since the answers decide the number of classes.
        random_state=random_state,
        white=white,
        dark=dark,
        normalize=normalize,
        gaps=gaps,
        n_threads=n_threads,
        progress=progress,
        max_memory=max_memory,
        tile_size=tile_size,
        client=client,
    )
    source = open_source(
        X,
        coords,
        variable=variable,
        axes=axes,
        bands=bands,
        wavelength_range=wavelength_range,
        wavelengths=wavelengths,
        area=area,
        mask=mask,
        exclude=exclude,
        mask_variable=mask_variable,
        mask_values=mask_values,
        mask_bits=mask_bits,
        nodata=nodata,
    )
    fields = {"field": field, "value_field": value_field, "layer": layer}
    (result,) = _teach_sources([source], [""], answers, fields, options)
    return result


def teach_scenes(
    scenes: Iterable[Any], answers: Any, *, model: Model | None = None, **options: Any
) -> list[Result]:
    """Learn one model from the answers on several scenes, and map each with the same legend.

    Parameters
    ----------
    scenes : list
        Anything that `sscag.read` takes, as for `sscag.fit_scenes`.
    answers : path or list
        Georeferenced answers, which count in every scene that they fall on. Or a list with the
        answers of each scene, in which None stands for a scene that has none.
    model : Model, optional
        Take the bands, the corrections and the seed from this model, as `Result.teach` does.
    **options
        The keywords of `sscag.teach`, which apply to every scene.

    Returns
    -------
    list of Result
        A result for each scene, in their order. A class may have no pixel in one of them.

    Raises
    ------
    ValueError, OSError
        As for `sscag.teach`, or if a scene does not fit the others.

    Examples
    --------
    >>> april = np.random.default_rng(0).normal(1, 0.02, (20, 30, 8))
    >>> april[:, 20:] += np.linspace(0, 1, 8)
    >>> june = april[:10, 15:]
    >>> maps = sscag.teach_scenes([april, june], [{(5, 5): "soil"}, {(5, 10): "crop"}])
    >>> [result.sizes.tolist() for result in maps]
    [[200, 400], [100, 50]]
    """
    reading = take_reading_options(options)
    fields = {name: options.pop(name, None) for name in _ANSWER_KEYWORDS}
    if unknown := [name for name in options if name not in _OTHER_KEYWORDS]:
        raise TypeError(f"teach_scenes() got an unexpected keyword argument {unknown[0]!r}")
    checked = FitOptions.from_keywords(n_clusters=1, **options)
    sources, names = open_sources(scenes, reading, "sscag.teach")
    if model is None:
        return _teach_sources(sources, names, answers, fields, checked)
    if unused := [name for name in ("normalize", "random_state") if options.get(name) is not None]:
        raise ValueError(f"The model already fixes {unused[0]}. Leave out one of the two.")
    return _teach_like(model, sources, names, answers, fields, checked)


def _teach_sources(
    sources: Sequence[Source],
    names: Sequence[str],
    answers: Any,
    fields: dict[str, str | None],
    options: FitOptions,
) -> list[Result]:
    """Read the answers, preprocess the opened scenes, learn the classes and label every pixel."""
    preprocessor = Preprocessor.from_scenes(sources, **options.corrections)
    memory = learning_requirements(len(preprocessor.bands))
    source = preprocessor.for_scenes(sources, names, memory.halo)
    found = read_answers_on(source, answers, options.execution, **fields)
    warn_of_assumptions(source.parts, names)
    seed = options.settings["random_state"]
    with open_tiles(source, memory, options.execution) as tiles:
        preprocessor, tiles = preprocessor.fit(tiles, sources, names, n_clusters=1)
        warn_of_values(tiles, names)
        warn_of_fill(tiles)
        learner = ActiveLearner(tiles.source, tiles.bands, options.execution, seed)
        params = {"method": "auto", "random_state": seed, **preprocessor.params}
        files = tuple(file for part in tiles.source.parts for file in part.files)
        with learner.running_on(tiles):
            found = learner.usable(found)
            model = Model._from_answers(learner, found, params, preprocessor, files)
            return model._label_taught(learner, found)


def _teach_like(
    model: Model,
    sources: Sequence[Source],
    names: Sequence[str],
    answers: Any,
    fields: dict[str, str | None],
    options: FitOptions,
) -> list[Result]:
    """Teach the opened scenes with the preprocessing of a model that exists."""
    corrections = {name: options.corrections[name] for name in ("white", "dark", "gaps")}
    preprocessor = model._preprocessor.with_corrections(sources[0], **corrections)
    bands, seed = preprocessor.bands, int(model.params.get("random_state") or 0)
    source = preprocessor.for_scenes(sources, names, learning_requirements(len(bands)).halo)
    found = read_answers_on(source, answers, options.execution, **fields)
    warn_of_assumptions(source.parts, names)
    learner = ActiveLearner(source, bands, options.execution, seed)
    found = learner.usable(found)
    return model._relearned(learner, found)._label_taught(learner, found)
