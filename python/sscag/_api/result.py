"""What a fit gives back."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from .._base.derived import DerivedRaster, renumbered
from .._base.legend import Legend
from .._base.types import Array, PathLike, Raster
from .._methods.model_state import ModelState
from .._output.cluster_map import ClusterMap
from .._tiling.labelling import Labelling
from .._tiling.sources import Source
from .pipeline import Report, Resources
from .subject import Subject

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

Names: TypeAlias = Mapping[int, str] | Sequence[str]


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

    def with_clusters(self, n_clusters: int) -> Predictor: ...

    def named(self, names: Names) -> Predictor: ...

    @property
    def _state(self) -> ModelState: ...

    @property
    def _inputs(self) -> tuple[PathLike, ...]: ...

    def _with_state(self, state: ModelState) -> Predictor: ...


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
    _resources: Resources
    _labelling: Labelling
    _labels: Raster
    _memo: dict[str, Any] = field(default_factory=dict)
    """What `suggest` and `teach` keep between rounds. Results of one scene share it."""
    _graph_and_embedding: Callable[[], tuple[csr_matrix, Array]] | None = None

    @classmethod
    def _of(cls, model: Predictor, labelling: Labelling, **others: Any) -> Result:
        return cls(**_clusters_of(model, labelling), **others)

    @property
    def n_clusters(self) -> int:
        return len(self.sizes)

    @property
    def names(self) -> list[str]:
        """Each id's name: "Cluster 0" and so on, until `named` or `teach` gives others."""
        return list(self._legend.names)

    @property
    def classes(self) -> Array:
        """Each id's value in a raster file: id + 1, or after `teach` the user's class number."""
        return self._legend.classes.copy()

    @property
    def colors(self) -> Array:
        """(c, 3) uint8: each id's colour in files and pictures."""
        return self._legend.colors.copy()

    @cached_property
    def labels(self) -> Array:
        """int32, (n,) or (rows, columns): 0..c-1, and -1 where there is no pixel.

        A fit numbers its clusters by falling size, and `teach` by class.
        """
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

    def with_clusters(self, n_clusters: int) -> Result:
        """Another cut of the same tree, without reading the scene. Cuts are nested.

        It starts from the fitted map, so names and sieving do not carry over.
        """
        return replace(self, **_clusters_of(self.model.with_clusters(n_clusters), self._labelling))

    def named(self, names: Names) -> Result:
        """Name clusters by id, as in {0: "water", 3: "forest", 4: "forest"}.

        Clusters of one name merge, and take the place and colour of the first. The others keep
        their names and colours.
        """
        state, merged = self.model._state.named(names)
        sizes, spectra = _pooled(merged, self.sizes, self.spectra)
        return replace(
            self,
            sizes=sizes,
            spectra=spectra,
            params=dict(state.params),
            model=self.model._with_state(state),
            _labels=renumbered(self._labels, merged),
        )

    def suggest(self, n: int = 10, answers: Any = None, among: Any = None) -> Array:
        """The pixels most worth naming next, given the answers so far, as (n, 2) rows and columns.

        Args:
            n: how many. There may be fewer, if few pixels are left to ask about.
            answers: as for `teach`.
            among: where to ask: a mask shaped like `labels`, a raster file or polygons.
        """
        from .teaching import suggest

        return suggest(self._subject, n, answers, among)

    def teach(self, answers: Any) -> Result:
        """The map of your own classes, from a few answered pixels.

        Args:
            answers: a sparse raster (0 = unknown) as an array or file, or a file of points or
                polygons with a class name or number: GeoJSON, GeoPackage, Shapefile or CSV.
                Or a mapping {(row, column): name or number}, or a list of any of these.
        """
        from .teaching import teach

        state, labelling, timings = teach(self._subject, answers)
        taught = _clusters_of(self.model._with_state(state), labelling)
        return replace(self, **taught, timings=timings, evidence=None)

    def sieve(self, min_area: int | str) -> Result:
        """Join each patch (8-connected) that is smaller than this to a neighbour.

        Args:
            min_area: in pixels, or with a unit, as in "0.5ha" and "900m2".
        """
        from .sieving import sieve

        labels, sizes, spectra = sieve(self._subject, self._map, min_area)
        return replace(self, sizes=sizes, spectra=spectra, _labels=labels)

    def save(
        self,
        path: PathLike,
        *,
        confidence: PathLike | None = None,
        spectra: PathLike | None = None,
        model: PathLike | None = None,
        ortho: bool = False,
        overwrite: bool = False,
    ) -> None:
        """Write the map in the format that the extension names, and any other product asked for.

        `ortho` puts the map of a swath on a map grid, by its lookup table or its coordinates.
        """
        from .._output.products import Products

        Products(path, confidence, spectra, model, ortho).write(
            self._map, self.model.save, overwrite
        )

    def plot(
        self,
        path: PathLike | None = None,
        *,
        truth: Any = None,
        bands: Sequence[int] | None = None,
        hide_unlabelled: bool = False,
        overwrite: bool = False,
    ) -> Any:
        """Draw the image, map, confidence, tree and spectra, and return the matplotlib Figure."""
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

    @cached_property
    def _legend(self) -> Legend:
        return self.model._state.full_legend()

    @cached_property
    def _confidence(self) -> Raster:
        state, labelling = self.model._state, self._labelling
        function = state.labeller.confidence(state.ids)
        return DerivedRaster(function, (labelling.cells, labelling.marks), np.dtype(np.float32))

    @property
    def _subject(self) -> Subject:
        return Subject(self._source, self._resources, self.model._state, self._labels, self._memo)

    @property
    def _map(self) -> ClusterMap:
        source = self._source
        return ClusterMap(
            labels=self._labels,
            confidence=self._confidence,
            sizes=self.sizes,
            spectra=self.spectra,
            legend=self._legend,
            params=self.params,
            max_memory=self._resources.max_memory,
            dropped_bands=self.report.dropped_bands,
            scene=source.scene if len(self._labels.shape) == 2 else None,
            as_raster=source.as_raster,
            preview=source.preview,
            inputs=(*self.model._inputs, *self._memo.get("inputs", ())),
            tree=self.model._state.cluster_tree(),
        )


def _clusters_of(model: Predictor, labelling: Labelling) -> dict[str, Any]:
    """The fields of a result that follow from how its model groups the cells."""
    ids = model._state.ids
    sizes, spectra = _pooled(ids, labelling.sizes, labelling.spectra)
    return {
        "sizes": sizes,
        "spectra": spectra,
        "params": model.params,
        "model": model,
        "_labelling": labelling,
        "_labels": renumbered(labelling.cells, ids),
    }


def _pooled(groups: Array, sizes: Array, spectra: Array) -> tuple[Array, Array]:
    """The size and mean spectrum of each group of parts."""
    totals = np.bincount(groups, sizes).astype(np.int64)
    means, filled = np.zeros((len(totals), spectra.shape[1])), sizes > 0
    shares = sizes[filled] / totals[groups[filled]]
    np.add.at(means, groups[filled], shares[:, None] * spectra[filled])
    means[totals == 0] = np.nan
    return totals, means
