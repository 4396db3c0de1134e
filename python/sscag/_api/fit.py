"""Unsupervised clustering of one or several scenes: `sscag.fit` and `sscag.fit_scenes`.

These functions check their arguments and open the scenes. The work is in `fit_pipeline.py`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._io.bands import BandChoice, WavelengthRanges
from .._tiling.user_input import dummy_coordinates, open_source, open_sources, take_reading_options
from .fit_options import FitOptions
from .fit_pipeline import fit_sources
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
    area: Any = None,
    wavelengths: Any = None,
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

    Parameters
    ----------
    X : array, Scene or path
        A cube of shape (rows, columns, bands), or anything else that `sscag.read` takes. With
        `coords`, a table of shape (pixels, bands). It is never changed.
    coords : array of shape (pixels, 2), optional
        Each pixel's row and column, on any regular grid, in any order and with any gaps.
    n_clusters : int or "auto"
        How many clusters to find. "auto" chooses from the data, and is only a rough guide.
    method : str, default "auto"
        "auto" is the default method, which needs no tuning. "sscag" is the method as published.
        The baselines are "kmeans", "fcm", "fcm_s1", "sgcnr", "fscag" and "fscs".
    variable, axes, bands, wavelength_range : optional
        Which array and which bands to use. See `sscag.read`.
    mask, exclude, mask_variable, mask_values, mask_bits : optional
        Which pixels to use. The simplest mask is an array shaped like the labels that is True
        where a pixel counts. See `sscag.read` for rasters, polygons and quality layers.
    nodata : float or sequence of float, optional
        The stored values that mean "missing". NaN and infinity always do.
    area : (left, bottom, right, top), path or geometry, optional
        Crop the scene to bounds in its CRS, or to polygons. See `sscag.read`.
    wavelengths : array of shape (bands,) or path, optional
        The band centres in nanometres, for a scene that does not state them.
    white, dark : array or path, optional
        Calibration references: a spectrum, a scan line, lines to average, or a whole frame.
        Values become (value − dark) ÷ (white − dark).
    normalize : {"brightness", "baseline"}, optional
        "brightness" divides each spectrum by its root mean square. "baseline" subtracts a smooth
        curve from each spectrum.
    gaps : {"fill"}, optional
        Label a pixel that has most of its bands, by estimating the others.
    random_state : int, Generator or None, default 0
        The seed. None draws one, which `result.params` records.
    n_threads : int, optional
        The default follows OMP_NUM_THREADS, the CPU affinity and the cgroup's quota.
    progress : bool or callable, optional
        None shows progress on long runs, True always and False never. A function is called with
        the stage's name and the fraction of the run that is done.
    windows : int or sequence of int, optional
        The odd sides of the spatial filter's windows. The default method makes one pass for each.
    gamma : float, optional
        How sharply the filter ignores pixels that are unlike the one at the centre.
    n_anchors : int, optional
        How many anchors. In the default method they are the leaves of the tree.
    n_neighbors : int, optional
        The k of both the neighbour search and the anchor graph.
    alpha : float, optional
        The weight of the neighbours' mean against the pixel itself.
    radius : int, optional
        Neighbours are sought within so many rows and columns. Without it, "sscag" searches all
        pairs of pixels.
    spatial : float, optional
        From 0, the default, which clusters a material wherever it lies, to 1, which favours
        compact fields. Above 0, a pixel's position enters its label.
    max_memory : int or str, optional
        A bound on the memory of this whole process, such as "1G". The default is what is free.
    tile_size : int, optional
        Work in square tiles with so many pixels on a side, and keep none in memory.
    client : dask.distributed.Client or str, optional
        A Dask client or a scheduler's address, whose workers then process the tiles.

    Returns
    -------
    Result
        The map, with its confidence, its clusters' mean spectra and the model.

    Raises
    ------
    ValueError
        If an argument or the data is unusable, or the run cannot fit in memory.
    OSError
        If a file cannot be read.

    Notes
    -----
    An option that is left at None takes the method's default, and one that the method does not
    use is an error. `n_threads`, `max_memory`, `tile_size` and `client` never change the map.

    Examples
    --------
    A noisy scene of 8 bands, whose left two thirds are one material and the rest another:

    >>> cube = np.random.default_rng(0).normal(1, 0.02, (20, 30, 8))
    >>> cube[:, 20:] += np.linspace(0, 1, 8)
    >>> result = sscag.fit(cube, n_clusters=2)
    >>> result.labels.shape
    (20, 30)
    >>> result.sizes.tolist()
    [400, 200]
    """
    if n_clusters is None and isinstance(coords, int):
        raise ValueError(f'n_clusters is needed: pass n_clusters={coords}, or n_clusters="auto".')
    options = FitOptions.from_keywords(
        n_clusters,
        method=method,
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
        windows=windows,
        gamma=gamma,
        n_anchors=n_anchors,
        n_neighbors=n_neighbors,
        alpha=alpha,
        radius=radius,
        spatial=spatial,
    )
    if coords is None and not options.method.is_spatial:
        coords = dummy_coordinates(X)
    source = open_source(
        X,
        coords,
        variable=variable,
        axes=axes,
        bands=bands,
        wavelength_range=wavelength_range,
        mask=mask,
        exclude=exclude,
        mask_variable=mask_variable,
        mask_values=mask_values,
        mask_bits=mask_bits,
        nodata=nodata,
        area=area,
        wavelengths=wavelengths,
    )
    (result,) = fit_sources([source], [""], options)
    return result


def fit_scenes(
    scenes: Iterable[Any], n_clusters: int | Literal["auto"] | None = None, **options: Any
) -> list[Result]:
    """Learn one model from several scenes, and map each with the same clusters and colours.

    Parameters
    ----------
    scenes : list
        Anything that `sscag.read` takes. The scenes may differ in size, grid, fill value, scale
        and band order. Each weighs as much as it has valid pixels.
    n_clusters : int or "auto"
        How many clusters to find.
    **options
        The keywords of `sscag.fit`, which apply to every scene. To give each scene a different
        mask, pass `sscag.read(path, mask=...)` as the scene.

    Returns
    -------
    list of Result
        A result for each scene, in their order. Clusters are numbered by falling size over all
        the scenes, so a cluster may have no pixel in one of them.

    Raises
    ------
    ValueError, OSError
        If a scene cannot be read or does not fit the others. The message names the scene, and
        comes before any work.

    Examples
    --------
    >>> april = np.random.default_rng(0).normal(1, 0.02, (20, 30, 8))
    >>> april[:, 20:] += np.linspace(0, 1, 8)
    >>> june = april[:10, 15:]
    >>> [result.sizes.tolist() for result in sscag.fit_scenes([april, june], 2)]
    [[400, 200], [50, 100]]
    """
    reading = take_reading_options(options)
    checked = FitOptions.from_keywords(n_clusters, **options)
    return fit_sources(*open_sources(scenes, reading, "sscag.fit"), checked)
