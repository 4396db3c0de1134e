"""What a fit gives back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .._base.types import Array, PathLike, Raster
from .._output.cluster_map import ClusterMap
from .._tiling.sources import Source

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class Predictor(Protocol):
    """A `Model`, as its results see it. Models make results, so this file cannot import theirs."""

    @property
    def n_clusters(self) -> int: ...

    @property
    def n_bands(self) -> int: ...

    @property
    def params(self) -> dict[str, Any]: ...

    def predict(self, X: Any, coords: Any = None, **options: Any) -> Array: ...

    @property
    def apply(self) -> Callable[..., Result]: ...

    def save(self, path: PathLike, overwrite: bool = False) -> None: ...


@dataclass(frozen=True)
class Report:
    """What was left out of a fit, and why."""

    n_pixels: int
    """Pixels in the input."""
    n_valid: int
    """Pixels that got a label."""
    dropped_bands: dict[int, str] = field(default_factory=dict)
    """The reason for each unused band, by its index from 0."""
    dropped_pixels: dict[str, int] = field(default_factory=dict)
    """The number of unlabelled pixels for each reason."""


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """A map with its clusters' statistics. `sscag.fit` makes it."""

    sizes: Array
    """(c,) pixels in each cluster."""
    spectra: Array
    """(c, bands) mean spectra in the input's units; NaN in bands that hold no usable data."""
    params: dict[str, Any]
    """The method, seed and settings that were used."""
    timings: dict[str, float]
    """Seconds spent in each stage."""
    report: Report
    """The bands and pixels that were dropped."""
    model: Predictor
    """Labels other scenes with the same cluster ids."""
    evidence: dict[int, float] | None = None
    """With `n_clusters="auto"`, the score of each number tried; the highest won."""

    _source: Source
    _labels: Raster
    _confidence: Raster
    _graph_and_embedding: Callable[[], tuple[csr_matrix, Array]] | None = None

    @property
    def n_clusters(self) -> int:
        return len(self.sizes)

    @cached_property
    def labels(self) -> Array:
        """int32, (n,) or (rows, columns): 0..c-1 by falling size, -1 where there is no pixel."""
        return np.asarray(self._labels)

    @cached_property
    def confidence(self) -> Array:
        """float32 in [0, 1], shaped like `labels`; NaN where there is no pixel.

        It ranks pixels from doubtful to clear. It is no probability.
        """
        return np.asarray(self._confidence)

    @property
    def graph(self) -> csr_matrix | None:
        """Z, a row for each labelled pixel in input order; None unless a graph fit in memory."""
        return self._graph_parts[0]

    @property
    def embedding(self) -> Array | None:
        """F, the leading left singular vectors of the graph, with the rows of `graph`."""
        return self._graph_parts[1]

    @cached_property
    def _graph_parts(self) -> tuple[csr_matrix, Array] | tuple[None, None]:
        # Built on request: together they can outweigh the cube.
        return self._graph_and_embedding() if self._graph_and_embedding else (None, None)

    def save(
        self,
        path: PathLike,
        *,
        confidence: PathLike | None = None,
        spectra: PathLike | None = None,
        model: PathLike | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write the map in the format that the extension names, and any other product asked for."""
        from .._output.products import Products

        Products(path, confidence, spectra, model).write(self._map, self.model.save, overwrite)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        truth: Any = None,
        bands: Sequence[int] | None = None,
        hide_unlabelled: bool = False,
        overwrite: bool = False,
    ) -> Any:
        """Draw the image, map, confidence and spectra, and return the matplotlib Figure."""
        from .._output.plot import plot_map

        return plot_map(
            self._map,
            path,
            truth=truth,
            bands=bands,
            hide_unlabelled=hide_unlabelled,
            overwrite=overwrite,
        )

    def __repr__(self) -> str:
        return (
            f"Result(method={self.params['method']!r}, n_clusters={self.n_clusters}, "
            f"shape={self._labels.shape}, labelled={self.report.n_valid})"
        )

    @property
    def _map(self) -> ClusterMap:
        source = self._source
        return ClusterMap(
            labels=self._labels,
            confidence=self._confidence,
            sizes=self.sizes,
            spectra=self.spectra,
            params=self.params,
            dropped_bands=self.report.dropped_bands,
            scene=source.scene if len(self._labels.shape) == 2 else None,
            as_raster=source.as_raster,
            preview=source.preview,
        )
