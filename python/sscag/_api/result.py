"""The result of a fit: a map, its clusters' statistics, and the ways to refine and export it.

A result keeps each pixel's subcluster and each subcluster's mean spectrum. So cutting the tree
anew or naming clusters changes only a small table in the model, and reads no pixel.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import checks
from .._base.errors import OutputWarning, warn
from .._base.legend import Legend
from .._base.rasters import DerivedRaster, renumbered, strips
from .._base.types import Array, PathLike, Raster
from .._io.scene import Scene
from .._output.cluster_map import ClusterMap
from .._output.legends import Names, UserLegend, rename_clusters
from .._tiling.labelling import Assignment
from .._tiling.sources import CubeSource, Source
from .._tiling.stats import SceneStats
from .._tiling.tile import Window
from .._tiling.tiled_scene import TiledScene
from .data_warnings import content_mark, warn_of_change

if TYPE_CHECKING:
    import xarray
    from scipy.sparse import csr_matrix

    from .._active.doubtful import DoubtfulAnswer
    from .._active.learner import ActiveLearner
    from .._library.library_files import LibrarySource
    from .._library.matches import Matches
    from .._library.mean_spectra import MeanSpectra
    from .._unmixing.fractions import Fractions
    from .model import Model
    from .pixel_graph import PixelGraph
    from .scene_window import MapEstimate, SceneWindow

_NAMED_NONE = "in a cluster with no class"


@dataclass(frozen=True)
class Report:
    """What was left out of a map, and why.

    Attributes
    ----------
    n_pixels : int
        The pixels in the input.
    n_valid : int
        The pixels that hold data and that no mask hides.
    dropped_bands : dict
        The reason for each unused band, by its index from 0.
    dropped_pixels : dict
        The number of unlabelled pixels for each reason.
    """

    n_pixels: int
    n_valid: int
    dropped_bands: dict[int, str] = field(default_factory=dict)
    dropped_pixels: dict[str, int] = field(default_factory=dict)


class Result:
    """A map of clusters or classes, with its confidence, statistics and model.

    `sscag.fit` and `Model.apply` make one. Its methods give new results, and leave it as it is.

    Attributes
    ----------
    sizes : ndarray of shape (n_clusters,)
        The pixels in each cluster.
    spectra : ndarray of shape (n_clusters, bands)
        Each cluster's mean spectrum in the input's units. Bands with no usable data hold NaN.
    params : dict
        The method, seed and settings that were used.
    timings : dict
        The seconds spent in each stage.
    report : Report
        The bands and pixels that were left out.
    model : Model
        Labels other scenes with the same cluster ids.
    evidence : dict or None
        With `n_clusters="auto"`, the score of each number that was tried. The highest won.
    training_pixels : ndarray of shape (n, 2) or None
        After `teach`, the rows and columns of the answered pixels. An assessment leaves them out.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(1, 0.02, (20, 30, 8))
    >>> cube[:, 20:] += np.linspace(0, 1, 8)
    >>> result = sscag.fit(cube, n_clusters=2).named({0: "soil", 1: "crop"})
    >>> dict(zip(result.names, result.sizes.tolist()))
    {'soil': 400, 'crop': 200}
    >>> result.save("map.npy")
    """

    def __init__(
        self, model: Model, source: Source, assignment: Assignment, tiles: TiledScene
    ) -> None:
        self.timings = tiles.monitor.timings
        self._fitted_report = _make_report(source, tiles.stats, assignment)
        self.evidence: dict[int, float] | None = None
        self.training_pixels: Array | None = None
        self._source, self._execution, self._assignment = source, tiles.execution, assignment
        self._pixel_graph: PixelGraph | None = None
        self._learner: ActiveLearner | None = None
        self._content_mark = content_mark(source)
        self._group_subclusters(model)

    @property
    def n_clusters(self) -> int:
        """The number of clusters, or of classes once the map is named or taught."""
        return len(self.sizes)

    @property
    def names(self) -> list[str]:
        """Each id's name: "Cluster 0" and so on, until `named` or `teach` gives others."""
        return self.model.names

    @property
    def classes(self) -> Array:
        """Each id's value in a raster file, shape (n_clusters,): id + 1, or the user's number."""
        return self.model.classes

    @property
    def colors(self) -> Array:
        """Each id's colour in files and pictures: uint8 RGB of shape (n_clusters, 3)."""
        return self.model.colors

    @property
    def doubtful_answers(self) -> list[DoubtfulAnswer]:
        """After `teach`, the points or polygons that the other answers contradict."""
        return self.model.doubtful_answers

    @property
    def scene(self) -> Scene:
        """The scene that was mapped. A table of pixels is a scene of one column."""
        return self._source.scene

    @property
    def wavelengths(self) -> Array | None:
        """The wavelength of each column of `spectra` in nanometres, or None if unknown."""
        wavelengths = self.scene.wavelengths
        return None if wavelengths is None else wavelengths.copy()

    @cached_property
    def labels(self) -> Array:
        """Each pixel's id from 0, or -1 where it has none: int32, (rows, columns) or (pixels,).

        A fit numbers its clusters by falling size, and `teach` numbers them in class order.
        You may edit the array in place. The edits reach whatever is then saved, drawn or derived
        from this result, but not its model.
        """
        return np.array(self._labels)

    @cached_property
    def confidence(self) -> Array:
        """Each pixel's confidence from 0 to 1, or NaN where it has no data: float32, like `labels`.

        It ranks pixels from doubtful to clear. It is not a probability.
        """
        return np.asarray(self._confidence())

    @property
    def graph(self) -> csr_matrix | None:
        """The anchor graph Z, with a row for each labelled pixel in the input's order.

        It is None unless a method with a graph fitted one scene in memory.
        """
        return None if self._pixel_graph is None else self._pixel_graph.matrix

    @cached_property
    def embedding(self) -> Array | None:
        """The leading left singular vectors F of `graph`, of shape (its rows, n_clusters)."""
        return None if self._pixel_graph is None else self._pixel_graph.embedding(self.n_clusters)

    @property
    def cluster_map(self) -> ClusterMap:
        """The map as files and pictures are made from it, without loading it into memory.

        Its `labels` and `confidence` can be sliced like arrays, and compute only the rows that are
        asked for. Use them on a map that is larger than memory.
        """
        self._adopt_edits()
        return self._make_cluster_map()

    def pixel_spectra(self, rows: slice, columns: slice) -> Array:
        """Read the spectra in a window of the scene, with the fit's corrections applied.

        Parameters
        ----------
        rows, columns : slice
            The window. A step is not allowed.

        Returns
        -------
        ndarray of shape (height, width, bands)
            The values in the units of `spectra`. A pixel with no label may hold a fill value.

        Raises
        ------
        ValueError
            If the result is of a table of pixels, or a slice has a step.
        """
        source = self._source
        if not isinstance(source, CubeSource):
            raise ValueError("A table of pixels has no windows. Index the table itself.")
        down, across = range(source.shape[0])[rows], range(source.shape[1])[columns]
        if down.step != 1 or across.step != 1:
            raise ValueError("The rows and columns must be slices with no step.")
        if not down or not across:
            return np.empty((len(down), len(across), self.spectra.shape[1]))
        window = Window(down.start, down.stop, across.start, across.stop)
        return source.to_input_units(source.read(window).values)

    def with_clusters(self, n_clusters: int) -> Result:
        """Cut the same tree into another number of clusters, without reading the scene.

        The cuts are nested. Each starts from the fitted map, without any names or sieving.

        Parameters
        ----------
        n_clusters : int
            From 1 to `model.max_clusters`.

        Returns
        -------
        Result
            The map with so many clusters, numbered by falling size.

        Raises
        ------
        ValueError
            If the model has no tree, as after `teach` or a baseline, or has too few leaves.
        """
        result = self._copy()
        result._group_subclusters(self.model.with_clusters(n_clusters))
        return result

    def named(self, names: Names) -> Result:
        """Name clusters, and merge those that get the same name.

        Parameters
        ----------
        names : mapping or sequence
            Names by id, as in `{0: "water", 3: "forest", 4: "forest"}`, or a name for every
            cluster in order. A cluster that is named None is left with no class.

        Returns
        -------
        Result
            The named map. Merged clusters take the position in the legend of the first of them.
            Common names get conventional colours, until `with_legend` sets others.

        Raises
        ------
        ValueError
            If an id is not a cluster's, or a name is not text.
        """
        return self._with_legend(*rename_clusters(self.model._full_legend, names))

    def with_legend(self, legend: UserLegend) -> Result:
        """Set the raster values and colours of the classes. The model keeps them too.

        Parameters
        ----------
        legend : mapping or path
            For each class name, a colour, a value, or both as (value, colour). A colour is text
            such as "#0064c8", or (red, green, blue) from 0 to 255. Or a CSV file with the columns
            `name`, `map_value` and `color`. Classes that are not listed keep what they have.

        Returns
        -------
        Result
            The same labels, with the new `classes` and `colors`.

        Raises
        ------
        ValueError
            If a value or colour is not valid, two classes get one value, or no name is the map's.
        OSError
            If the file cannot be read.

        Examples
        --------
        >>> cube = np.random.default_rng(0).normal(1, 0.02, (20, 30, 8))
        >>> cube[:, 20:] += np.linspace(0, 1, 8)
        >>> named = sscag.fit(cube, n_clusters=2).named(["forest", "water"])
        >>> styled = named.with_legend({"forest": (10, "#006400"), "water": (80, "#0064c8")})
        >>> styled.classes.tolist()
        [10, 80]
        """
        result = self._copy()
        result.model = self.model.with_legend(legend)
        return result

    def with_min_confidence(self, min_confidence: float) -> Result:
        """Leave the pixels whose confidence is under a threshold with no class.

        Parameters
        ----------
        min_confidence : float
            From 0 to 1.

        Returns
        -------
        Result
            The map with -1 in those pixels, and its sizes and spectra brought up to date. Its
            model still labels every pixel.

        Raises
        ------
        ValueError
            If the threshold is not from 0 to 1.
        """
        least = checks.real_number("min_confidence", min_confidence, 1)
        inputs = self.cluster_map.labels, self._confidence()
        labels = DerivedRaster(partial(_confident_labels, least), inputs, np.dtype(np.int32))
        return self._with_labels(labels, f"confidence under {least:g}")

    def suggest(
        self,
        n: int = 10,
        answers: Any = None,
        among: Any = None,
        *,
        field: str | None = None,
        value_field: str | None = None,
        layer: str | None = None,
    ) -> Array:
        """Choose the pixels whose classes would teach the most (active learning).

        Parameters
        ----------
        n : int, default 10
            How many pixels. There may be fewer, if few are left to ask about.
        answers : optional
            The answers so far, as for `teach`.
        among : array or path, optional
            Where to ask: a mask shaped like `labels`, a raster file or polygons.
        field, value_field, layer : str, optional
            How to read the answers, as for `teach`.

        Returns
        -------
        ndarray of shape (n, 2)
            The rows and columns of the pixels, the most useful first.

        Raises
        ------
        ValueError, OSError
            If the answers or the mask cannot be read.
        """
        learner = self._active_learner()
        found = learner.read_answers(answers, field=field, value_field=value_field, layer=layer)
        return learner.suggest(n, found, among)

    def teach(
        self,
        answers: Any,
        *,
        field: str | None = None,
        value_field: str | None = None,
        layer: str | None = None,
    ) -> Result:
        """Map your own classes, learned from some answered pixels (supervised classification).

        Parameters
        ----------
        answers : array, path, mapping or list
            A raster of class numbers in which 0 means unknown, as an array or a file. Or points or
            polygons with a class name or number, in GeoJSON, GeoPackage, Shapefile or CSV. Or a
            mapping from (row, column) to a name or number. Or a list of any of these.
        field : str, optional
            The field or column that holds the class. It is needed only if several could. With
            "layer", each layer's or file's name is its class.
        value_field : str, optional
            The field that holds each class's value in a raster map.
        layer : str, optional
            The layer to read, in a file that has several. "a,b" reads two, and "*" reads all.

        Returns
        -------
        Result
            The map of the answers' classes. Its model can be saved and applied to other scenes.

        Raises
        ------
        ValueError, OSError
            If the answers cannot be read, or none lies on a valid pixel of this scene.
        """
        learner = self._active_learner()
        found = learner.read_answers(answers, field=field, value_field=value_field, layer=layer)
        (taught,) = self.model._relearned(learner, found)._label_taught(learner, found)
        taught._learner, taught._pixel_graph = learner, self._pixel_graph
        return taught

    def learn(
        self,
        answers: Any,
        *,
        field: str | None = None,
        value_field: str | None = None,
        layer: str | None = None,
    ) -> Model:
        """Learn the model that `teach` would, without labelling the scene.

        The first call samples the scene. Later ones read only the surroundings of new answers.

        Parameters
        ----------
        answers, field, value_field, layer
            As for `teach`.

        Returns
        -------
        Model
            Use it on a `window` of this scene, or `apply` it to any scene.

        Raises
        ------
        ValueError, OSError
            As for `teach`.
        """
        learner = self._active_learner()
        found = learner.read_answers(answers, field=field, value_field=value_field, layer=layer)
        return self.model._relearned(learner, found)

    def window(self, rows: slice, columns: slice) -> SceneWindow:
        """Take a part of the scene, for the models from `learn` to label one after another.

        Parameters
        ----------
        rows, columns : slice
            The part. With a step, it holds only every so many pixels, as an overview does.

        Returns
        -------
        SceneWindow
            It reads the scene once, on its first use.

        Raises
        ------
        ValueError
            If the result is of a table of pixels, or a step is negative.
        """
        from .scene_window import SceneWindow

        return SceneWindow(self._active_learner(), self.model._preprocessor, rows, columns)

    def estimate(self, model: Model) -> MapEstimate:
        """Estimate the class sizes and mean spectra of a model's map, without reading the scene.

        Parameters
        ----------
        model : Model
            A model from this result's `learn`.

        Returns
        -------
        MapEstimate
            A named tuple of `sizes` and `spectra`, and the `pixels` and `labels` of the sample.

        Raises
        ------
        ValueError
            If the model comes from another result.
        """
        from .scene_window import estimate_map

        n_valid = int(self._assignment.sizes.sum())
        return estimate_map(self._active_learner(), self.model._preprocessor, model, n_valid)

    def identify(
        self, library: LibrarySource, *, mode: str = "cover", window: Sequence[float] | None = None
    ) -> Result:
        """Map the classes of a spectral library, with no answers from you.

        Each of the model's subclusters takes the class that is nearest to its mean spectrum. So the
        number of clusters does not matter, except after a baseline method, which has no finer ones.

        Parameters
        ----------
        library : Library or path
            The reference spectra, from `sscag.read_library`.
        mode : {"cover", "minerals"}, default "cover"
            "cover" compares spectral angle and brightness with each class's mean. "minerals"
            correlates absorption features with each entry's, after continuum removal.
        window : pair of float, optional
            Compare only between these wavelengths in nm. For minerals the default is (2000, 2450).

        Returns
        -------
        Result
            The map of those classes that occur. Its confidence is the lead of the nearest class
            over the second. Its model can be saved and applied, and needs the library no more.

        Raises
        ------
        ValueError
            If the scene has no wavelengths, or shares too few bands with the library.

        Warns
        -----
        LibraryWarning
            If a quarter of the scene resembles no entry. Even a good match proves little: a
            material that the library lacks takes the name of whatever is most like it.
        """
        comparison = self._mean_spectra(self._assignment).compare(library, mode, window)
        result = self._copy()
        result._group_subclusters(self.model._identify(comparison, self._assignment.sizes > 0))
        return result

    def matches(
        self,
        library: LibrarySource,
        top: int = 3,
        *,
        mode: str = "cover",
        window: Sequence[float] | None = None,
    ) -> Matches:
        """List the entries of a spectral library that best match each cluster's mean spectrum.

        Parameters
        ----------
        library, mode, window
            As for `identify`.
        top : int, default 3
            How many entries to list for each cluster.

        Returns
        -------
        Matches
            A list of `Match` for each cluster id, the best first. Each has a `name`, a
            `class_name` and a `score`: the spectral angle in degrees, or for minerals the
            correlation. `matches.plot()` draws them beside the clusters' spectra.

        Raises
        ------
        ValueError
            As for `identify`.
        """
        from .._library.matches import Matches

        comparison = self._mean_spectra(self).compare(library, mode, window)
        return Matches(comparison, self.cluster_map, top)

    def unmix(self, library: LibrarySource | None = None, model: str = "area") -> Fractions:
        """Estimate how much of each material every pixel holds (linear spectral unmixing).

        The scene is read again, with the threads, memory bound and Dask client of this result.

        Parameters
        ----------
        library : Library or path, optional
            The mean spectrum of each of its classes is an endmember. With no library, each cluster
            gives one: the mean of its purest pixels. There may be 64 endmembers at most.
        model : {"area", "signal"}, default "area"
            "area" is fully constrained least squares, and gives shares of the pixel's area.
            "signal" is non-negative least squares on endmembers of equal length, and gives shares
            of the pixel's light, whatever its brightness.

        Returns
        -------
        Fractions
            With `fractions`, `endmembers`, `names` and `rmse`, and methods to save and plot them.

        Raises
        ------
        ValueError
            If there are too many endmembers, or the library cannot be resampled to the scene.

        Warns
        -----
        LibraryWarning
            If the library matches poorly, or the endmembers cannot be told apart.
        """
        from .._unmixing.pipeline import MappedScene, unmix_scene

        warn_of_change(self._source, self._content_mark)
        bands, means = self.model._preprocessor.bands, self._mean_spectra(self._assignment)
        mapped = MappedScene(self._source, bands, self._execution, self.cluster_map, means)
        return unmix_scene(mapped, library, model)

    def sieve(self, min_area: int | str) -> Result:
        """Join each small patch to a neighbouring one (a minimum mapping unit).

        Parameters
        ----------
        min_area : int or str
            The area of the smallest 8-connected patch to keep: in pixels, or with a unit, as in
            "0.5ha" and "900m2".

        Returns
        -------
        Result
            The sieved map, with its sizes and spectra brought up to date. Its model does not sieve.

        Raises
        ------
        ValueError
            If a unit is given for a map with no georeferencing, or the work cannot fit in memory.
        """
        from .relabelling import sieve_labels

        start = perf_counter()
        result = self._with_labels(sieve_labels(self._source, self.cluster_map, min_area))
        result.timings = {**self.timings, "sieving": perf_counter() - start}
        return result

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
        """Write the map, and any other files that are asked for. Either all are written or none.

        Parameters
        ----------
        path : str or Path
            The map. Its extension names the format: `.tif`, ENVI's `.img`, `.dat` or `.hdr`,
            `.png`, `.npy` or `.mat`, or polygons in `.gpkg` or `.geojson`.
        confidence : str or Path, optional
            A raster of each pixel's confidence.
        spectra : str or Path, optional
            A `.csv` table of each cluster's name, colour, size, area and mean spectrum. Or a
            `.sli` file for the spectra as an ENVI spectral library, with a `.hdr` beside it.
        model : str or Path, optional
            The model, as `Model.save` writes it.
        ortho : bool, default False
            Put the map of a swath on a map grid, by its lookup table or its coordinates.
        overwrite : bool, default False
            Replace files that exist. An input of the map is never replaced.

        Raises
        ------
        ValueError
            If sscag cannot write that extension, or the format cannot hold this map.
        OSError
            If a file exists or cannot be written.
        """
        from .._output.save import OutputFiles

        files = OutputFiles(path, confidence, spectra, model, ortho)
        files.write(self.cluster_map, self.model.save, overwrite)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        truth: Any = None,
        bands: Sequence[int] | None = None,
        hide_unlabelled: bool = False,
        map_only: bool = False,
        title: str | None = None,
        overwrite: bool = False,
    ) -> Any:
        """Draw the image, the map, its confidence, the tree and the clusters' spectra.

        Parameters
        ----------
        path : str or Path, optional
            Also save the picture, in a format that matplotlib writes, such as `.png` or `.pdf`.
        truth : array or path, optional
            Ground truth to draw beside the map, with the score.
        bands : sequence of three int, optional
            The bands to show as red, green and blue, counted from 0.
        hide_unlabelled : bool, default False
            Blank the pixels that `truth` does not label.
        map_only : bool, default False
            Draw only the map, with its legend, areas, scale bar and coordinates.
        title : str, optional
            The text above the figure.
        overwrite : bool, default False
            Replace a picture that exists.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.

        Raises
        ------
        ValueError, OSError
            If the truth or the bands do not fit the scene, or the picture cannot be written.
        """
        from .._output.plot import plot_map

        warn_of_change(self._source, self._content_mark)
        return plot_map(
            self.cluster_map,
            path,
            truth=truth,
            bands=bands,
            hide_unlabelled=hide_unlabelled,
            map_only=map_only,
            title=title,
            overwrite=overwrite,
        )

    def to_xarray(self) -> xarray.Dataset:
        """Give the map as an xarray Dataset, with its coordinates and CRS.

        Returns
        -------
        xarray.Dataset
            `labels` and `confidence` on the dimensions y and x, or on `pixel` for a table of
            pixels. The names, values, colours and sizes of the clusters are coordinates along
            `cluster`. It follows the CF conventions, so rioxarray and `to_netcdf` understand it.

        Raises
        ------
        ImportError
            If xarray is not installed.
        """
        from .._output.xarray_dataset import make_dataset

        return make_dataset(self.cluster_map)

    def release_memory(self) -> None:
        """Free the features that this result keeps for `graph`, `suggest` and `teach`.

        The map stays as it is. Afterwards `graph` is None, and the next `suggest` or `teach` reads
        the scene again.
        """
        self._pixel_graph = self._learner = None

    def __repr__(self) -> str:
        return (
            f"Result(method={self.params['method']!r}, n_clusters={self.n_clusters}, "
            f"shape={self._labels.shape}, labelled={self.sizes.sum()})"
        )

    def _repr_html_(self) -> str:
        """Show the map and its legend in a notebook."""
        from .._output.html_view import map_html

        return map_html(self.cluster_map)

    def _make_cluster_map(self) -> ClusterMap:
        source, learner = self._source, self._learner
        return ClusterMap(
            labels=self._labels,
            confidence=self._confidence(),
            sizes=self.sizes,
            spectra=self.spectra,
            legend=self.model._full_legend,
            params=self.params,
            max_memory=self._execution.max_memory,
            dropped_bands=self.report.dropped_bands,
            scene=source.scene if len(self._labels.shape) == 2 else None,
            as_raster=source.as_raster,
            preview=source.preview,
            inputs=(
                *self.model._input_files,
                *source.files,
                *(learner.answer_files if learner else ()),
            ),
            tree=self.model._cluster_tree(),
            training=self.training_pixels,
        )

    def _copy(self) -> Result:
        """Copy the result, without the arrays that were computed from its labels."""
        self._adopt_edits()
        result = copy.copy(self)
        for name in ("labels", "confidence", "embedding"):
            vars(result).pop(name, None)
        return result

    def _without_scene(self) -> Result:
        """Copy the result without the scene's values, so that it is small enough to pickle."""
        result = self._copy()
        result.release_memory()
        result._source, result._content_mark = self._source.without_values(), None
        return result

    def _group_subclusters(self, model: Model) -> None:
        """Take `model`, and derive the labels and statistics from how it groups the subclusters."""
        ids, assignment = model._cluster_of_subcluster, self._assignment
        self.model, self.params = model, model.params
        self.sizes, self.spectra = _pooled(ids, assignment.sizes, assignment.spectra)
        self._labels: Raster = renumbered(assignment.subclusters, ids)
        self.report = self._fitted_report
        self._report_unlabelled(_NAMED_NONE, int(assignment.sizes[ids < 0].sum()))

    def _with_legend(self, legend: Legend, new_ids: Array) -> Result:
        """Give the result in which each cluster has moved to its entry in `new_ids`."""
        result = self._copy()
        result.model = self.model._with_legend(legend, new_ids)
        result.params = result.model.params
        result.sizes, result.spectra = _pooled(new_ids, self.sizes, self.spectra)
        result._labels = renumbered(self._labels, new_ids)
        result._report_unlabelled(_NAMED_NONE, int(self.sizes[new_ids < 0].sum()))
        return result

    def _with_labels(self, labels: Raster, reason: str = "") -> Result:
        """Give the result with edited labels. `reason` is why some pixels may have lost theirs."""
        result = self._copy()
        result._set_labels(labels, reason)
        return result

    def _set_labels(self, labels: Raster, reason: str) -> None:
        """Take edited labels, and measure the clusters' sizes and spectra anew."""
        from .relabelling import measure_clusters

        warn_of_change(self._source, self._content_mark)
        before, bands = self._make_cluster_map(), self.model._preprocessor.bands
        self.sizes, self.spectra = measure_clusters(
            labels, before, self._source, bands, self._execution
        )
        self._labels = labels
        self._report_unlabelled(reason, int(before.sizes.sum() - self.sizes.sum()))

    def _adopt_edits(self) -> None:
        """Make the user's edits to the array `labels` part of the map."""
        edited = vars(self).get("labels")
        if edited is None:
            return
        pairs = zip(strips(edited), strips(self._labels), strict=True)
        if all(np.array_equal(new, old) for (_, new), (_, old) in pairs):
            return
        has_no_data = np.asarray(self._assignment.subclusters) < 0
        if (
            edited.min() < -1
            or edited.max() >= self.n_clusters
            or edited[has_no_data].max(initial=-1) >= 0
        ):
            warn(
                "The edits to result.labels are ignored. To count, a label must be from -1 to "
                f"{self.n_clusters - 1}, and a pixel with no data must keep -1. For other uses, "
                "edit a copy.",
                OutputWarning,
            )
        else:
            self._set_labels(edited.copy(), "edited")

    def _report_unlabelled(self, reason: str, count: int) -> None:
        """Note in the report that some more valid pixels have no label."""
        if count > 0:
            dropped = dict(self.report.dropped_pixels)
            dropped[reason] = dropped.get(reason, 0) + count
            self.report = replace(self.report, dropped_pixels=dropped)

    def _mean_spectra(self, groups: Result | Assignment) -> MeanSpectra:
        """Give the mean spectra of this map's clusters or subclusters, with their bands."""
        from .._library.mean_spectra import MeanSpectra

        bands = np.setdiff1d(np.arange(self.scene.shape[2]), list(self.report.dropped_bands))
        normalize = self.model._preprocessor.normalize
        return MeanSpectra(groups.spectra, groups.sizes, self.scene, bands, normalize)

    def _confidence(self) -> Raster:
        model, assignment = self.model, self._assignment
        # The subclusters with no class count as one more cluster.
        ids = model._cluster_of_subcluster
        ids = np.where(ids < 0, model.n_clusters, ids)
        if model._class_distances is None:
            function = model._assigner.confidence(ids)
        else:
            from .._library.classification import lead_over_second_class

            function = lead_over_second_class(model._class_distances, ids)
        inputs = assignment.subclusters, assignment.raw_confidence
        return DerivedRaster(function, inputs, np.dtype(np.float32))

    def _active_learner(self) -> ActiveLearner:
        """Give the learner of this scene, which keeps its features for the later rounds."""
        warn_of_change(self._source, self._content_mark)
        if self._learner is None:
            from .._active.learner import ActiveLearner

            bands, seed = self.model._preprocessor.bands, self.params.get("random_state") or 0
            self._learner = ActiveLearner(
                self._source, bands, self._execution, int(seed), self._assignment.subclusters
            )
        return self._learner


def _confident_labels(least: float, labels: Array, confidence: Array) -> Array:
    return np.where(confidence >= least, labels, -1)


def _pooled(groups: Array, sizes: Array, spectra: Array) -> tuple[Array, Array]:
    """Give the size and the mean spectrum of each group, from those of its parts.

    A part whose group is -1 belongs to none.
    """
    groups, sizes, spectra = (part[groups >= 0] for part in (groups, sizes, spectra))
    totals = np.bincount(groups, sizes).astype(np.int64)
    means, filled = np.zeros((len(totals), spectra.shape[1])), sizes > 0
    shares = sizes[filled] / totals[groups[filled]]
    np.add.at(means, groups[filled], shares[:, None] * spectra[filled])
    means[totals == 0] = np.nan
    return totals, means


def _make_report(source: Source, stats: SceneStats, assignment: Assignment) -> Report:
    """Make the report of one scene, with bands numbered as that scene stores them."""
    n_pixels, n_unmasked = int(np.prod(source.output_shape)), assignment.n_unmasked
    n_valid = int(assignment.sizes.sum())
    dropped = {"masked": n_pixels - n_unmasked, "NaN, infinite or nodata": n_unmasked - n_valid}
    reasons = {reason: count for reason, count in dropped.items() if count}
    bands = stats.dropped_bands
    if source.transform is not None:
        order = source.transform.order
        known = {int(order[band]): reason for band, reason in bands.items()}
        unused = np.setdiff1d(np.arange(source.scene.shape[2]), order[stats.bands])
        bands = {band: known.get(band, "not used by the model") for band in unused.tolist()}
    return Report(n_pixels, n_valid, bands, reasons)
