"""`sscag.fit_scenes`."""

from __future__ import annotations

import inspect
import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal

from .._tiling.joint import release
from .._tiling.opening import open_source
from .._tiling.sources import Source, Window
from .arguments import READING, Request, picked
from .fit import fit
from .fitting import fit_sources
from .result import Result


def fit_scenes(
    scenes: Iterable[Any], n_clusters: int | Literal["auto"] | None = None, **options: Any
) -> list[Result]:
    """Learn one model from several scenes, and map each with the same clusters and colours.

    Args:
        scenes: a list of anything that `sscag.read` takes. They may differ in size, grid, fill,
            packing and band order. Each weighs as much as it has valid pixels.
        n_clusters: how many clusters, or "auto" to choose from the data.
        options: the keywords of `sscag.fit`, which apply to every scene. To give each scene its
            own mask, pass `sscag.read(path, mask=...)` as the scene.

    Returns:
        A result for each scene, in their order. Ids go by falling size over all the scenes, so a
        cluster may have no pixel in one of them.

    Raises:
        ValueError, OSError: naming the scene that cannot be read or does not fit the others,
            before any work.
    """
    try:
        arguments = inspect.signature(fit).bind(None, None, n_clusters, **options)
    except TypeError as error:
        raise TypeError(f"fit_scenes() {error}") from None
    arguments.apply_defaults()
    request = Request.of(arguments.arguments)
    is_one = isinstance(scenes, str | Mapping) or len(getattr(scenes, "shape", ())) in (2, 3)
    if is_one or not isinstance(scenes, Iterable):
        raise ValueError("scenes must be a list of scenes. For one scene, use sscag.fit.")
    sources: list[Source] = []
    names: list[str] = []
    for index, scene in enumerate(scenes):
        names.append(_name(index, scene))
        try:
            sources.append(_opened(scene, picked(options, READING)))
        except (OSError, ValueError) as error:
            if os.path.basename(names[-1]) in str(error):
                raise
            kind = ValueError if isinstance(error, ValueError) else OSError
            raise kind(f"{names[-1]}: {error}") from error
    if not sources:
        raise ValueError("scenes is empty. Check the pattern that lists the files.")
    return fit_sources(sources, names, request)


def _opened(scene: Any, reading: dict[str, Any]) -> Source:
    source = open_source(scene, **reading)
    if source.scene._files:  # A compressed file that is cut short still opens.
        n_rows, n_columns = source.shape
        source.read(Window(n_rows - 1, n_rows, n_columns - 1, n_columns))
    release(source.stored.data)
    return source


def _name(index: int, scene: Any) -> str:
    path = scene if isinstance(scene, str | os.PathLike) else getattr(scene, "path", None)
    return os.fsdecode(path) if isinstance(path, str | os.PathLike) and path else f"scenes[{index}]"
