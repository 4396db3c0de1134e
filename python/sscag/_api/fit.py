"""`sscag.fit`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._io.bands import BandChoice, WavelengthRanges
from .._methods import find_method
from .._tiling.opening import loose_coordinates, open_source
from .arguments import READING, Request, picked
from .fitting import fit_sources
from .result import Result


def fit(
    X: Any,
    coords: ArrayLike | None = None,
    n_clusters: int | Literal["auto"] | None = None,
    *,
    method: str = "auto",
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
    normalize: Literal["brightness", "baseline"] | None = None,
    gaps: Literal["fill"] | None = None,
    random_state: int | np.random.Generator | np.random.RandomState | None = 0,
    n_threads: int | None = None,
    progress: bool | Callable[[str, float], None] | None = None,
    windows: int | Sequence[int] | None = None,
    gamma: float | None = None,
    n_anchors: int | None = None,
    n_neighbors: int | None = None,
    alpha: float | None = None,
    radius: int | None = None,
    spatial: float | None = None,
    max_memory: int | str | None = None,
    tile_size: int | None = None,
    client: Any = None,
) -> Result:
    """Cluster the pixels of a hyperspectral image.

    Args:
        X: a cube (rows, columns, bands), or anything else that `sscag.read` takes; or
            (n, bands) with `coords`. It is never changed.
        coords: (n, 2) as (row, column) on any regular grid, in any order, with any gaps.
        n_clusters: how many clusters, or "auto" to choose from the data.
        method: "auto", "sscag" (as published), or a baseline: "kmeans", "fcm", "fcm_s1",
            "sgcnr", "fscag" or "fscs".
        variable, axes, bands, wavelength_range, exclude, mask_variable, mask_values, mask_bits:
            as for `sscag.read`.
        mask: True where a pixel counts, shaped like the labels; or a raster or polygon file.
        nodata: the stored value or values that mean "missing". NaN and infinity always do.
        white, dark: references, as arrays or files: a spectrum, a scan line, lines to average,
            or a whole frame. Values become (value − dark) ÷ (white − dark).
        normalize: "brightness" divides each spectrum by its root mean square. "baseline" takes
            a smooth curve off it.
        gaps: "fill" labels a pixel that has most of its bands, by estimating the others.
        random_state: the seed. None draws one, which `result.params` records.
        n_threads: by default from OMP_NUM_THREADS, the CPU affinity and the cgroup quota.
        progress: None shows progress on long runs, True always, False never; or a function
            of (stage, fraction).
        windows: the odd sides of the filter's windows. "auto" makes one pass for each.
        gamma: how sharply the filter ignores unlike pixels.
        n_anchors: how many anchors. For "auto", they are the leaves of the tree.
        n_neighbors: k, both of the neighbour search and of the anchor graph.
        alpha: the weight of the neighbours' mean against the pixel itself.
        radius: neighbours are sought within ±radius pixels. "sscag" searches all pairs without it.
        spatial: for "auto", from 0 (the default: by material, wherever it lies) to 1 (compact
            fields). Above 0, a pixel's position enters its label.
        max_memory: a bound on this whole process, such as "1G". By default, what is available.
        tile_size: work in square tiles of this many pixels a side, keeping none in memory.
        client: a `dask.distributed.Client` or a scheduler's address, to work on its workers.

    Options left at None take the method's default, and one that the method does not use is an
    error. The model keeps the corrections. `n_threads`, `max_memory`, `tile_size` and `client` do
    not change the map.

    Raises:
        ValueError: for bad input, or a run that cannot fit in memory.
        OSError: for a file that cannot be read.
    """
    arguments = locals()
    if coords is None and not find_method(method).is_spatial:
        coords = loose_coordinates(X)
    request = Request.of(arguments)
    (result,) = fit_sources([open_source(X, coords, **picked(arguments, READING))], [""], request)
    return result
