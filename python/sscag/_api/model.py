"""The fitted model: everything that is needed to label a scene, and nothing of the scene itself.

A model is a chain. The preprocessor brings stored values into one form, the feature extractor
turns a tile into features, the assigner puts each pixel in a subcluster, and a small table groups
subclusters into clusters. `fit`, `apply` and `teach` all end in `Model._label`.
"""

from __future__ import annotations

import html
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .. import __version__
from .._algorithms.hierarchy import Tree
from .._base import checks
from .._base.legend import Legend
from .._base.progress import Monitor
from .._base.rasters import renumbered
from .._base.types import Array, PathLike
from .._io.bands import BandChoice, WavelengthRanges
from .._methods.registry import METHODS
from .._output.atomic import atomic_path
from .._output.colors import palette, tree_colors
from .._output.legends import Names, UserLegend, legend_of_classes, rename_clusters
from .._output.save import check_model_path
from .._preprocessing.preprocessor import Preprocessor
from .._tiling.labelling import Assigner, Audit, StatesMemory, assign_pixels
from .._tiling.plan import MemoryRequirements
from .._tiling.tile import FeatureExtractor, Pixels
from .._tiling.tiled_scene import ExecutionOptions, TiledScene, open_tiles
from .._tiling.user_input import dummy_coordinates, open_source, with_bands_of_model
from .data_warnings import warn_of_assumptions, warn_of_gaps, warn_of_novelty, warn_of_shift
from .model_file import read_model, write_model
from .result import Result

if TYPE_CHECKING:
    from .._active.doubtful import DoubtfulAnswer
    from .._active.learner import ActiveLearner
    from .._io.answers import Answers
    from .._library.similarity import Comparison

_COMPARED_PIXELS = 192


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """Labels any scene that has the fitted scene's bands, with the same cluster ids and names.

    Get one from `result.model` or `sscag.load_model`. A model never changes: its methods give
    new ones.

    Examples
    --------
    >>> cube = np.random.default_rng(0).normal(1, 0.02, (20, 30, 8))
    >>> cube[:, 20:] += np.linspace(0, 1, 8)
    >>> sscag.fit(cube, n_clusters=2).named(["soil", "crop"]).model.save("model.npz")
    >>> model = sscag.load_model("model.npz")
    >>> model.names
    ['soil', 'crop']
    >>> model.predict(cube[:, 17:23])[0].tolist()
    [0, 0, 0, 1, 1, 1]
    """

    _params: dict[str, Any]
    _preprocessor: Preprocessor
    _extractor: FeatureExtractor
    _assigner: Assigner
    _cluster_of_subcluster: Array
    _tree: Tree | None = None
    """How the subclusters merge. Only the default method builds one."""
    _subcluster_sizes: Array | None = None
    """The fitted pixels in each leaf of the tree, by which every cut is numbered."""
    _legend: Legend | None = None
    """Set once the clusters have names."""
    _fingerprint: str | None = None
    """The digest of the fitted scene, if a pixel's position counts in that scene."""
    _class_distances: Array | None = None
    """After `identify`: each subcluster's distance from the library's classes, for confidence."""
    _input_files: tuple[Path, ...] = ()
    """The files that the model was learned from. No output may replace one of them."""
    _doubtful_answers: tuple[DoubtfulAnswer, ...] = ()

    @property
    def n_clusters(self) -> int:
        """The number of clusters, or of classes once the model is named or taught."""
        return int(self._cluster_of_subcluster.max()) + 1

    @property
    def max_clusters(self) -> int | None:
        """The most clusters that `with_clusters` can give, or None if the model has no tree."""
        return None if self._tree is None else self._tree.n_leaves

    @property
    def cluster_of_subcluster(self) -> Array:
        """The cluster id of each subcluster, of shape (n_subclusters,).

        Subclusters are the finest groups that the model tells apart, such as the leaves of its
        tree. All the models that come from one fit have the same subclusters. A subcluster that
        was left with no class has -1.
        """
        return self._cluster_of_subcluster.copy()

    @property
    def n_bands(self) -> int:
        """The number of bands that the fitted scene stores, those left out included."""
        return self._preprocessor.n_bands

    @property
    def wavelengths(self) -> Array | None:
        """The fitted scene's wavelengths in nanometres, of shape (n_bands,), or None."""
        wavelengths = self._preprocessor.wavelengths
        return None if wavelengths is None else wavelengths.copy()

    @property
    def params(self) -> dict[str, Any]:
        """The method, seed and settings of the fit."""
        return dict(self._params)

    @property
    def names(self) -> list[str]:
        """Each id's name: "Cluster 0" and so on, until `named` or `teach` gives others."""
        return list(self._full_legend.names)

    @property
    def classes(self) -> Array:
        """Each id's value in a raster file, shape (n_clusters,): id + 1, or the user's number."""
        return self._full_legend.classes.copy()

    @property
    def colors(self) -> Array:
        """Each id's colour in files and pictures: uint8 RGB of shape (n_clusters, 3)."""
        return self._full_legend.colors.copy()

    @property
    def doubtful_answers(self) -> list[DoubtfulAnswer]:
        """The points or polygons that the other answers contradict, the plainest case first.

        A model file does not store them, so the list of a loaded model is empty.
        """
        return list(self._doubtful_answers)

    def predict(self, X: Any, coords: ArrayLike | None = None, **options: Any) -> Array:
        """Label another scene, and return only the labels.

        Parameters
        ----------
        X, coords, **options
            As for `apply`.

        Returns
        -------
        ndarray of int32, of shape (rows, columns) or (pixels,)
            The cluster id of each pixel, or -1 where it has none.

        Raises
        ------
        ValueError, OSError
            As for `apply`.
        """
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
        area: Any = None,
        wavelengths: Any = None,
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

        Bands are matched by wavelength or name, a declared scale and offset are undone, and the
        fit's corrections are applied again.

        Parameters
        ----------
        X, coords
            The scene, as for `sscag.fit`.
        variable, axes, bands, wavelength_range, nodata : optional
            How to read it. See `sscag.read`.
        mask, exclude, mask_variable, mask_values, mask_bits : optional
            Which pixels to label. See `sscag.read`.
        area : (left, bottom, right, top), path or geometry, optional
            Crop the scene to bounds in its CRS, or to polygons. See `sscag.read`.
        wavelengths : array of shape (bands,) or path, optional
            The band centres in nanometres, for a scene that does not state them.
        white, dark : array or path, optional
            This capture's references, which replace those that the model kept.
        gaps : {"fill"}, optional
            Label a pixel that has most of its bands, by estimating the others.
        n_threads, progress, max_memory, tile_size, client : optional
            How to run, as for `sscag.fit`.

        Returns
        -------
        Result
            The map, with this model's cluster ids, names and colours.

        Raises
        ------
        ValueError
            If the scene lacks bands that the model uses, or the run cannot fit in memory.
        OSError
            If a file cannot be read.

        Warns
        -----
        DataShiftWarning
            If the scene's values, or a quarter of its pixels, lie far from what the model learned.

        Notes
        -----
        After a fit with `spatial` above 0, position counts only in the fitted scene itself.
        In any other scene, pixels go by their spectra and surroundings.
        """
        if coords is None and not METHODS[self._params["method"]].is_spatial:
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
        source = with_bands_of_model(source, self._preprocessor.band_names)
        source = self._preprocessor.with_corrections(source, white, dark, gaps).for_scene(source)
        warn_of_assumptions([source])
        execution = ExecutionOptions(n_threads, progress, max_memory, tile_size, client)
        with open_tiles(source, self._memory_requirements(), execution) as tiles:
            tiles.cache = None  # There is only one pass that computes features.
            stats = tiles.compute_stats(self._preprocessor.bands, _COMPARED_PIXELS)
            warn_of_gaps(stats)
            learned = self._preprocessor.training_spectra
            is_shifted = warn_of_shift(stats.drawn, learned, stats.bands)
            is_elsewhere = self._assigner.uses_position and tiles.fingerprint() != self._fingerprint
            (result,) = self._label(tiles, ignores_position=is_elsewhere)
        if not is_shifted:
            warn_of_novelty(result._assignment, stats.drawn, learned)
        return result

    def check(self, X: Any, *, white: Any = None, dark: Any = None) -> None:
        """Check that `apply` can take a scene, without labelling it.

        Use this on every scene before a long batch.

        Parameters
        ----------
        X : array, Scene or path
            Anything that `sscag.read` takes.
        white, dark : array or path, optional
            As for `apply`.

        Raises
        ------
        ValueError
            If the scene lacks bands that the model uses, or does not fit the references.
        OSError
            If a file cannot be read.
        """
        source = open_source(X)
        source = with_bands_of_model(source, self._preprocessor.band_names)
        self._preprocessor.with_corrections(source, white, dark).for_scene(source)

    def with_clusters(self, n_clusters: int) -> Model:
        """Cut the model's tree into another number of clusters.

        Parameters
        ----------
        n_clusters : int
            From 1 to `max_clusters`.

        Returns
        -------
        Model
            The model of `result.with_clusters(n_clusters)`. It has no names.

        Raises
        ------
        ValueError
            If the model has no tree, or the tree has too few leaves.
        """
        if self._tree is None or self._subcluster_sizes is None:
            raise ValueError(
                "This model has no tree to cut. Only a fit by the default method has one, not a "
                "baseline, a taught model or a version 1 file: fit again with the number you want."
            )
        count = checks.whole_number("n_clusters", n_clusters, 1)
        if count > self._tree.n_leaves:
            raise ValueError(
                f"This tree has {self._tree.n_leaves} leaves, so it cannot give {count} clusters. "
                f"Ask for fewer, or fit again with n_clusters={count}."
            )
        ids = _by_falling_size(self._tree.cut(count), self._subcluster_sizes)
        params = {**self._params, "n_clusters": count}
        return replace(
            self, _params=params, _cluster_of_subcluster=ids, _legend=None, _class_distances=None
        )

    def named(self, names: Names) -> Model:
        """Name clusters, and merge those that get the same name.

        Parameters
        ----------
        names : mapping or sequence
            As for `Result.named`.

        Returns
        -------
        Model
            The model of `result.named(names)`.

        Raises
        ------
        ValueError
            If an id is not a cluster's, or a name is not text.
        """
        return self._with_legend(*rename_clusters(self._full_legend, names))

    def with_legend(self, legend: UserLegend) -> Model:
        """Set the raster values and colours of the classes.

        Parameters
        ----------
        legend : mapping or path
            As for `Result.with_legend`.

        Returns
        -------
        Model
            The model of `result.with_legend(legend)`. Every map that it makes has this legend.

        Raises
        ------
        ValueError, OSError
            As for `Result.with_legend`.
        """
        from .._output.user_legend import apply_user_legend

        changed, files = apply_user_legend(self._full_legend, legend)
        return replace(self, _legend=changed, _input_files=(*self._input_files, *files))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the model as a versioned `.npz` file, which holds no pickle.

        Parameters
        ----------
        path : str or Path
            Where to write. `sscag.load_model` opens the file in this and every later release.
        overwrite : bool, default False
            Replace a file that exists. A file that the model was learned from is never replaced.

        Raises
        ------
        OSError
            If the file exists, or cannot be written.
        """
        check_model_path(path)
        fields = {**vars(self), "_preprocessor": self._preprocessor.with_frames_loaded()}
        with atomic_path(path, overwrite, self._input_files) as temporary:
            write_model(fields, temporary)

    def __repr__(self) -> str:
        method = self._params["method"]
        return f"Model(method={method!r}, n_clusters={self.n_clusters}, n_bands={self.n_bands})"

    def _repr_html_(self) -> str:
        """Show the model's legend in a notebook."""
        from .._output.html_view import legend_html

        return f"<p><code>{html.escape(repr(self))}</code></p>{legend_html(self._full_legend)}"

    def _label(
        self,
        tiles: TiledScene,
        *,
        numbers_by_size: bool = False,
        ignores_position: bool = False,
        audit: Audit | None = None,
    ) -> list[Result]:
        """Label every pixel, and give a result for each of the scenes in `tiles`.

        Parameters
        ----------
        tiles : TiledScene
            Open tiles of preprocessed scenes, with their statistics.
        numbers_by_size : bool
            Renumber the clusters so that the largest is 0, as a fit does.
        ignores_position : bool
            Label by spectra and surroundings alone, because this is not the fitted scene.
        audit : Audit, optional
            It is filled in with what a fit's samples may have missed.
        """
        assigner = self._assigner.without_position() if ignores_position else self._assigner
        assignments, model = assign_pixels(tiles, self._extractor, assigner, audit), self
        if numbers_by_size:
            sizes = np.sum([assignment.sizes for assignment in assignments], axis=0)
            ids = _by_falling_size(self._cluster_of_subcluster, sizes)
            kept = sizes if self._tree else None
            model = replace(self, _cluster_of_subcluster=ids, _subcluster_sizes=kept)
        return [
            Result(model, source, assignment, tiles)
            for source, assignment in zip(tiles.source.parts, assignments, strict=True)
        ]

    @classmethod
    def _from_answers(
        cls,
        learner: ActiveLearner,
        answers: Answers,
        params: dict[str, Any],
        preprocessor: Preprocessor,
        input_files: tuple[Path, ...],
    ) -> Model:
        """Learn the answers' classes, on scenes that `preprocessor` has prepared."""
        learned, n_classes = learner.learn(answers), len(answers.names)
        return cls(
            _params={**params, **learned.params, "n_clusters": n_classes, "version": __version__},
            _preprocessor=preprocessor,
            _extractor=learned.extractor,
            _assigner=learned.assigner,
            _cluster_of_subcluster=np.arange(n_classes, dtype=np.int32),
            _legend=legend_of_classes(answers.names, answers.numbers, answers.has_user_values),
            _input_files=(*input_files, *learner.answer_files),
            _doubtful_answers=learned.doubtful_answers,
        )

    def _relearned(self, learner: ActiveLearner, answers: Answers) -> Model:
        """Give the model of the answers' classes that has this model's preprocessing and legend."""
        from .._output.user_legend import inherit_user_legend

        kept = self._params, self._preprocessor, self._input_files
        model = self._from_answers(learner, answers, *kept)
        if self._legend is None:
            return model
        return replace(model, _legend=inherit_user_legend(model._full_legend, self._legend))

    def _label_taught(self, learner: ActiveLearner, answers: Answers) -> list[Result]:
        """Label the scenes on which this model was taught."""
        with learner.reopen(self._memory_requirements()) as tiles:
            results = self._label(tiles)
        for result, pixels in zip(results, learner.training_pixels(answers), strict=True):
            result.training_pixels = pixels
        return results

    def _identify(self, comparison: Comparison, has_pixels: Array) -> Model:
        """Give the model in which each subcluster belongs to the nearest class of a library."""
        from .._library.classification import classify_subclusters

        found = classify_subclusters(comparison, has_pixels, self._tree)
        return replace(
            self,
            _params={**self._params, "n_clusters": len(found.names), "mode": comparison.mode},
            _cluster_of_subcluster=found.class_of_subcluster,
            _legend=legend_of_classes(found.names, found.numbers),
            _class_distances=found.distances,
            _input_files=(*self._input_files, *comparison.aligned.library.files),
        )

    def _with_legend(self, legend: Legend, new_ids: Array) -> Model:
        """Give the model in which each cluster has moved to its entry in `new_ids`."""
        params = {**self._params, "n_clusters": len(legend.names)}
        ids = np.asarray(renumbered(self._cluster_of_subcluster, new_ids))
        return replace(self, _params=params, _cluster_of_subcluster=ids, _legend=legend)

    @cached_property
    def _full_legend(self) -> Legend:
        """The legend, with default names and colours if the clusters have none."""
        if self._legend:
            return self._legend
        tree = self._cluster_tree()
        return Legend.unnamed(tree_colors(tree) if tree else palette(self.n_clusters))

    def _cluster_tree(self) -> Tree | None:
        """Give the tree by which the clusters would merge further, if they are a cut of one."""
        ids = self._cluster_of_subcluster
        return self._tree.truncate(ids) if self._tree and ids.min() >= 0 else None

    def _memory_requirements(self) -> MemoryRequirements:
        """Give what one labelling pass needs."""
        if isinstance(self._assigner, StatesMemory):
            return self._assigner.memory_requirements(self._extractor)
        name, n_bands = self._params["method"], len(self._preprocessor.bands)
        memory = METHODS[name].memory_requirements(self._params, n_bands, self.n_clusters)
        # Nothing is learned, and only the all-pairs search still spans the whole scene.
        whole_scene = memory.whole_scene if name == "sscag" else None
        return replace(memory, learning_bytes=0, whole_scene=whole_scene)


def load_model(path: PathLike) -> Model:
    """Open a model that this or any earlier release saved. Nothing in the file is unpickled.

    Parameters
    ----------
    path : str or Path
        A file written by `Model.save` or by `--save-model`.

    Returns
    -------
    Model
        It gives the labels that it gave when it was saved.

    Raises
    ------
    ValueError
        If the file is not a model, is damaged, or comes from a later release.
    OSError
        If the file cannot be read.
    """
    return read_model(Path(path), lambda fields: _checked(Model(**fields)))


def _checked(model: Model) -> Model:
    """Label one pixel, which fails unless the parts of a loaded model fit together."""
    checks.band_count(model.n_bands)
    model._memory_requirements()
    ids, legend = model._cluster_of_subcluster, model._full_legend
    used = np.unique(ids[ids != -1]).tolist()
    if len(ids) != model._assigner.n_subclusters or used != list(range(len(used))):
        raise ValueError("its cluster ids do not match its subclusters")
    if not len(legend.names) == len(legend.classes) == len(legend.colors) == len(used):
        raise ValueError("its names do not match its clusters")
    if model._tree is not None and len(model.with_clusters(1)._cluster_of_subcluster) != len(ids):
        raise ValueError("its tree does not match its subclusters")
    spectrum = np.ones((1, model.n_bands))[:, model._preprocessor.bands]
    coords, extractor = np.zeros((1, 2), np.int64), model._extractor
    transformed = Pixels(extractor.transform_spectra(spectrum, 1), coords)
    features = extractor.filter_spatially(transformed, 1, Monitor())
    model._assigner.assign(Pixels(features, coords), coords[0], 1)
    return model


def _by_falling_size(groups: Array, subcluster_sizes: Array) -> Array:
    """Renumber each subcluster's group, so that the group with the most pixels is 0."""
    sizes = np.bincount(groups, subcluster_sizes)
    return np.argsort(np.argsort(-sizes, kind="stable")).astype(np.int32)[groups]
