"""Brings a scene's stored values into the form that a model works on.

The steps, in their order, are: match the bands to the model's, undo a scale and offset, apply
white and dark references (flat-field calibration), impute missing bands, normalise each spectrum,
and subtract a large offset. Each pixel is treated on its own, so any tiling gives the same values.
`fit` and `predict` both get these steps from `Preprocessor.for_scene`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.progress import LAST_STAGE, STATS_STAGE
from .._base.types import Array
from .._base.values import Nodata, fill_values, is_fillable, unit_for
from .._io.scene import Scene
from .._tiling.first_passes import prepare_for_learning
from .._tiling.multi_scene import MultiSceneSource, release
from .._tiling.plan import MemoryRequirements
from .._tiling.sampling import DISTANT
from .._tiling.sources import CubeSource, Source
from .._tiling.tile import Block, Window
from .._tiling.tiled_scene import TiledScene
from .band_matching import BandSet, Match, match_bands
from .calibration import References
from .imputation import GapFiller
from .normalization import LEAST_BANDS, baseline_basis, without_baseline, without_brightness
from .reference_files import open_references
from .scaling import (
    BandTransform,
    ScaleOffset,
    are_same_units,
    large_offsets,
    reordered,
    typical_size,
    typical_value,
)

_MOST_FRAME_BYTES = 900 << 20
_CHUNK_VALUES = 1 << 17
_INSPECTED_PIXELS = 2_000
_N_TRAINING_SPECTRA = 256
_PLAINLY_OTHER_UNITS = math.log(3)


@dataclass(frozen=True, eq=False)
class Preprocessor:
    """The bands, units and corrections of a model.

    `from_scenes` sets up what the scenes' metadata tell, `fit` learns the rest from their values,
    and `for_scene` prepares any scene, the fitted ones included.
    """

    n_bands: int
    """How many bands the reference scene stores. The arrays below count bands in its order."""
    bands: Array
    """The indices of the bands that the model uses."""
    wavelengths: Array | None = None
    band_names: tuple[str, ...] | None = None
    nodata: Nodata = None
    """The fitted scene's fill value, which a later scene inherits if it declares none."""
    knows_units: bool = True
    """False for a version 1 model, which kept no scale and offset, and so undoes none."""
    scale_offset: ScaleOffset = None
    typical_value: float | None = None
    """The size of a typical stored value, which tells raw counts from physical values."""
    references: References | None = None
    gaps: str | None = None
    normalize: str | None = None
    corrected_bands: Array | None = None
    """The bands that imputation and normalisation work on."""
    filler: GapFiller | None = None
    baseline_basis: Array | None = None
    shift: Array | None = None
    """(bands,): subtracted last, where float32 could not hold both the level and the detail."""
    training_spectra: Array | None = None
    """(n, used bands): some preprocessed spectra, to compare other scenes with."""

    @classmethod
    def from_scenes(
        cls,
        sources: Sequence[Source],
        white: Any = None,
        dark: Any = None,
        normalize: str | None = None,
        gaps: str | None = None,
    ) -> Preprocessor:
        """Take the bands and units of the reference scene, which is the one with the fewest bands.

        That scene's source gains the files and the warnings of the references.
        """
        _check_choice("normalize", normalize, list(LEAST_BANDS))
        _check_choice("gaps", gaps, ["fill"])
        reference = min(sources, key=lambda source: source.scene.shape[2])
        scene = reference.scene
        # A reference can be a whole frame only if all the scenes have its shape.
        is_uniform = all(source.shape == reference.shape for source in sources)
        shape = reference.shape if is_uniform else (0, reference.shape[1])
        order, scale_offset = np.arange(scene.shape[2]), scene.metadata.scale_offset
        references = None
        if white is not None or dark is not None:
            references = open_references(white, dark, reference, shape, order, scale_offset)
        is_transformed = references or normalize or gaps or len(sources) > 1
        return cls(
            n_bands=scene.shape[2],
            bands=np.flatnonzero(scene.good_bands),
            wavelengths=scene.wavelengths,
            band_names=tuple(scene.band_names) if scene.band_names else None,
            scale_offset=scale_offset,
            typical_value=typical_value(reference.stored) if is_transformed else None,
            references=references,
            gaps=gaps,
            normalize=normalize,
        )

    @property
    def has_corrections(self) -> bool:
        """Whether the user asked for references, imputation or normalisation."""
        return bool(self.references or self.gaps or self.normalize)

    @property
    def changes_units(self) -> bool:
        """Whether the values become reflectances or normalised spectra."""
        return bool(self.references or self.normalize)

    @property
    def params(self) -> dict[str, str | None]:
        """The corrections, as `result.params` lists them."""
        given = self.references.given if self.references else {}
        kinds = {name: given[name].kind if name in given else None for name in ("white", "dark")}
        return {**kinds, "normalize": self.normalize, "gaps": self.gaps}

    def for_scene(self, source: Source, marks_missing: bool = False) -> Source:
        """Attach to a scene the function that preprocesses each of its tiles.

        Parameters
        ----------
        source : Source
            A scene with its stored values.
        marks_missing : bool
            Turn the scene's fill value into NaN, even if nothing else needs to be done.

        Returns
        -------
        Source
            The scene in the model's band order and units, with the corrections applied.

        Raises
        ------
        ValueError
            If the scene lacks bands of the model, or does not fit its references.
        """
        order, notes = self._match_bands(source.scene)
        scale_offset = self._scale_offset_of(source.stored, order)
        target = self.scale_offset if self.knows_units else scale_offset
        lacks_nodata = source.scene.nodata is None and self.nodata is not None
        if lacks_nodata and are_same_units(scale_offset, target):
            source = source.with_nodata(self.nodata)
        references, crop = self.references, source.scene.metadata.crop
        if references:
            references = references.cropped(crop) if crop else references
            references.check_fits(source.shape)
        band_transform = BandTransform.between(
            order, source.stored.nodata, scale_offset, None if self.changes_units else target
        )
        transform = None
        is_needed = self.has_corrections or self.shift is not None or marks_missing
        if is_needed or not band_transform.is_identity(source.stored.shape[2]):
            is_narrow = np.can_cast(source.stored.data.dtype, np.float32) and self.shift is None
            dtype = np.dtype(np.float32 if is_narrow else np.float64)
            steps = replace(self, references=references, training_spectra=None)
            transform = _TileTransform(band_transform, dtype, steps)
        prepared = source.with_transform(transform)
        reasons = enumerate(map(source.dropped.get, order.tolist()))
        prepared.dropped = {band: reason for band, reason in reasons if reason}
        prepared.warnings = [*source.warnings, *notes]
        return prepared

    def for_scenes(
        self,
        sources: Sequence[Source],
        names: Sequence[str],
        halo: int,
        dropped: Mapping[int, str] | None = None,
    ) -> Source:
        """Prepare the scenes of a fit, and join them into one source.

        A band that any scene marks as bad is left out of all, and so are the `dropped` bands.
        `halo` is how far apart the scenes must lie in order to share no window.
        """
        has_one_fill = len({fill_values(source.nodata) for source in sources}) == 1
        parts = self._prepare_each(sources, names, marks_missing=not has_one_fill)
        if len({fill_values(part.nodata) for part in parts}) > 1:
            parts = self._prepare_each(sources, names, marks_missing=True)
        unusable: dict[int, str] = {}
        for part, name in zip(parts, names, strict=True):
            for band, reason in part.dropped.items():
                is_own = len(parts) > 1 and band in self.bands
                unusable.setdefault(band, f"{reason} in {name}" if is_own else reason)
        if self.references:
            for band in np.flatnonzero(self.references.dead_shares() > 0.5).tolist():
                unusable.setdefault(band, "no signal in the references")
        for part in parts:
            part.dropped = {**unusable, **(dropped or {})}
        if len(parts) == 1:
            return parts[0]
        cubes = [part for part in parts if isinstance(part, CubeSource)]
        return MultiSceneSource(cubes, gap=max(halo, DISTANT))

    def fit(
        self, tiles: TiledScene, sources: Sequence[Source], names: Sequence[str], n_clusters: int
    ) -> tuple[Preprocessor, TiledScene]:
        """Learn what depends on the scenes' values.

        Parameters
        ----------
        tiles : TiledScene
            The tiles of `self.for_scenes(sources, names, halo)`.
        sources, names : sequences
            The scenes with their stored values, and what to call each in messages.
        n_clusters : int
            How many distinct spectra the scenes must have.

        Returns
        -------
        preprocessor : Preprocessor
            The finished preprocessor.
        tiles : TiledScene
            The preprocessed scenes, or strips of a large one, with `stats` and `spectra` set.
        """
        fitted, halo = self, tiles.memory.halo
        dropped: dict[int, str] = {}
        if self.has_corrections:
            fitted, dropped = self._fit_corrections(tiles)
            tiles = tiles.with_source(fitted.for_scenes(sources, names, halo, dropped))
        tiles = prepare_for_learning(tiles, n_clusters)
        level = self.typical_value or typical_size(tiles.spectra.values[:32])
        offsets = large_offsets(tiles.spectra.values, tiles.stats.low, tiles.stats.high)
        if offsets is not None:
            shift = np.zeros(self.n_bands)
            shift[tiles.bands] = offsets
            fitted = replace(fitted, shift=shift)
            tiles.unload()
            tiles = tiles.with_source(fitted.for_scenes(sources, names, halo, dropped))
            tiles = prepare_for_learning(tiles, n_clusters)
        spectra = tiles.spectra.values[:_N_TRAINING_SPECTRA].copy()
        if spectra.dtype.itemsize > 4 and unit_for(float(np.abs(spectra).max())) == 1:
            spectra = spectra.astype(np.float32)
        nodata = min(sources, key=lambda source: source.scene.shape[2]).scene.nodata
        fitted = replace(fitted, bands=tiles.bands, typical_value=level, nodata=nodata)
        return replace(fitted, training_spectra=spectra), tiles

    def with_corrections(
        self, source: Source, white: Any = None, dark: Any = None, gaps: str | None = None
    ) -> Preprocessor:
        """Give the preprocessor for another capture, which brings references or gaps of its own.

        The source gains the files and the warnings of the references.
        """
        _check_choice("gaps", gaps, ["fill"])
        if white is None and dark is None and gaps in (None, self.gaps):
            return self
        order, _ = self._match_bands(source.scene)
        scale_offset = self._scale_offset_of(source.stored, order)
        references = open_references(
            white, dark, source, source.shape, order, scale_offset, self.references
        )
        may_be_reflectance = self.changes_units or (self.knows_units and not self.scale_offset)
        if references and not may_be_reflectance:
            raise ValueError(
                "This model learned stored values that are not known to be reflectances, so white= "
                "and dark= cannot apply. Fit it again, with the references of its own scene."
            )
        updated = replace(self, references=references, gaps=gaps or self.gaps)
        if self.filler is not None:
            return updated
        if self.training_spectra is None:
            raise ValueError('A version 1 model cannot fill gaps. Fit it again with gaps="fill".')
        level = 0 if self.shift is None else self.shift[self.bands]
        filler = GapFiller.learn(self.training_spectra + level)
        return replace(updated, corrected_bands=self.bands, filler=filler)

    def with_frames_loaded(self) -> Preprocessor:
        """Read any reference frame that is still on disk, since a model file must hold it."""
        if self.references is None:
            return self
        frames = [one.values for one in self.references.given.values()]
        if sum(math.prod(one.shape) * one.dtype.itemsize for one in frames) > _MOST_FRAME_BYTES:
            raise ValueError(
                f"The reference frames are past the {_MOST_FRAME_BYTES >> 20} MiB that a model "
                "file may hold. To save a model, fit with references that are lines or spectra."
            )
        height, width = (max(one.shape[axis] for one in frames) for axis in (0, 1))
        return replace(self, references=self.references.within(Window(0, height, 0, width)))

    def correct(self, values: Array, coords: Array) -> Array:
        """Apply the references, imputation and normalisation to (pixels, bands), in place."""
        bands = slice(None) if self.corrected_bands is None else self.corrected_bands
        # Values that a dead element of a reference spoils are imputed even without `gaps`.
        may_fill = True if self.gaps else ~np.isnan(values[:, bands]).any(axis=1)
        if self.references:
            self.references.apply(values, coords)
        if self.corrected_bands is None or self.filler is None:
            return values
        used = values.take(self.corrected_bands, axis=1)
        n_present = np.count_nonzero(~np.isnan(used), axis=1)
        self.filler.fill(used, is_fillable(n_present, used.shape[1]) & may_fill)
        if self.normalize:
            basis = self.baseline_basis
            normal = without_brightness(used) if basis is None else without_baseline(used, basis)
            # A pixel with gaps keeps them, so that the statistics can tell what it lacks.
            used = np.where(np.isnan(normal[:, :1]), used, normal)
            values[:] = np.nan
        values[:, bands] = used
        return values

    def _band_match(self, scene: Scene) -> tuple[Match, Array]:
        """Match a scene's bands to the model's, and give the model's bands that must be there."""
        needed = self.bands if self.corrected_bands is None else self.corrected_bands
        learned = BandSet(self.n_bands, self.wavelengths, self.band_names)
        return match_bands(learned, needed, BandSet.of(scene)), needed

    def _match_bands(self, scene: Scene) -> tuple[Array, list[str]]:
        """Give the scene's band for each of the model's, and what had to be assumed."""
        match, needed = self._band_match(scene)
        if match.order is None:
            raise ValueError(
                f"The model was fitted on {self.n_bands} bands. This scene has {scene.shape[2]}, "
                f"and {match.difference}. Use a scene with the model's bands, or fit a new model."
            )
        notes = []
        if match.difference:
            notes.append(
                f"Against the model, this scene {match.difference}, so its bands were taken in "
                "their order. If it comes from another sensor, resample it or fit a new model."
            )
        matched = match.order[needed]
        # During a fit, such bands are left out instead.
        is_fitted = self.training_spectra is not None or not self.knows_units
        if is_fitted and len(unwanted := matched[~scene.good_bands[matched]]):
            notes.append(
                f"The model uses bands {unwanted.tolist()}, which this scene marks as bad or "
                "deselects. To do without them, fit the model again without them."
            )
        return match.order, notes

    def _prepare_each(
        self, sources: Sequence[Source], names: Sequence[str], marks_missing: bool
    ) -> list[Source]:
        """Prepare each scene of a fit. A scene whose bands plainly differ is refused by name."""
        if len(sources) == 1:
            return [self.for_scene(sources[0])]
        counts = [source.scene.shape[2] for source in sources]
        parts, reference_name = [], names[counts.index(min(counts))]
        for source, name, count in zip(sources, names, counts, strict=True):
            match, _ = self._band_match(source.scene)
            if match.order is None or match.is_unlike:
                raise ValueError(
                    f"{name} ({count} bands) does not belong with {reference_name} "
                    f"({self.n_bands} bands): it {match.difference}. Leave it out, or keep only "
                    "the bands that all share, with bands= (--bands) or wavelength_range= "
                    "(--wavelengths)."
                )
            given = self.references.given.values() if self.references else ()
            if unfit := [one for one in given if not one.fits(source.shape)]:
                raise ValueError(
                    f"{name} is {source.shape[1]} columns wide, but the references have "
                    f"{unfit[0].values.shape[1]}. Leave it out, or give the references as spectra."
                )
            parts.append(self.for_scene(source, marks_missing and source.nodata is not None))
            release(source.stored.data)
        return parts

    def _scale_offset_of(self, stored: Scene, order: Array) -> ScaleOffset:
        """Decide what a scene's stored values mean, in the model's band order.

        If only one side declares a scale and offset, the other holds either physical values or
        the same counts without their metadata. The size of the values tells which.
        """
        own = reordered(stored.metadata.scale_offset, order)
        declared = own or self.scale_offset
        if declared is None or (own and self.scale_offset) or not self.knows_units:
            return own
        level = typical_value(stored)
        if not level or not self.typical_value:
            return self.scale_offset
        scale, offset = (float(np.median(part)) for part in declared)
        packed, plain = (level, self.typical_value) if own else (self.typical_value, level)
        as_physical = abs(math.log(max(abs(packed * scale + offset), 1e-300) / plain))
        as_counts = abs(math.log(packed / plain))
        # Under a gain near 1 the sizes differ little, but only counts are all whole numbers.
        spectra = self.training_spectra
        has_learned_counts = own and spectra is not None and not (spectra % 1).any()
        margin = 0 if has_learned_counts else _PLAINLY_OTHER_UNITS
        return self.scale_offset if as_physical > max(as_counts, margin) else own

    def _fit_corrections(self, tiles: TiledScene) -> tuple[Preprocessor, dict[int, str]]:
        """Learn the imputation and normalisation, and give the bands that they leave out.

        Both work across the bands, so a first pass must find the bands that hold data.
        """
        tiles.monitor.expect({STATS_STAGE: 1, LAST_STAGE: 8})
        once = tiles.with_source(tiles.source, MemoryRequirements(0, 0, 0, 0), is_reread=False)
        stats = once.compute_stats(n_drawn=_INSPECTED_PIXELS, admits_gaps=True)
        if self.normalize and len(stats.bands) < LEAST_BANDS[self.normalize]:
            raise ValueError(
                f'normalize="{self.normalize}" needs {LEAST_BANDS[self.normalize]} bands or more, '
                f"and {len(stats.bands)} hold data here. Leave it out."
            )
        dropped = {
            band: reason
            for band, reason in stats.dropped_bands.items()
            if self.normalize or band not in stats.constants
        }
        assert stats.drawn is not None
        with tiles.monitor.stage("corrections"):
            fitted = replace(self, corrected_bands=stats.bands, filler=GapFiller.learn(stats.drawn))
        if self.normalize == "baseline":
            fitted = replace(fitted, baseline_basis=baseline_basis(stats.bands, self.wavelengths))
        return fitted, dropped


@dataclass(frozen=True, eq=False)
class _TileTransform:
    """The function that `Preprocessor.for_scene` gives: a `BlockTransform` for one scene."""

    band_transform: BandTransform
    dtype: np.dtype[Any]
    preprocessor: Preprocessor

    @property
    def order(self) -> Array:
        return self.band_transform.order

    @property
    def changes_units(self) -> bool:
        return self.preprocessor.changes_units

    @property
    def frame_bytes(self) -> int:
        references = self.preprocessor.references
        frames = [one.values for one in references.given.values()] if references else []
        return sum(one.shape[2] * one.dtype.itemsize for one in frames if one.shape[0] > 1)

    def within(self, window: Window) -> _TileTransform:
        if (references := self.preprocessor.references) is None:
            return self
        cropped = replace(self.preprocessor, references=references.within(window))
        return replace(self, preprocessor=cropped)

    def __call__(self, block: Block) -> Block:
        (height, width, n_stored), shift = block.values.shape, self.preprocessor.shift
        transformed = np.empty((height * width, len(self.order)), self.dtype)
        step = max(1, _CHUNK_VALUES // (width * n_stored))
        for top in range(0, height, step):
            pixels = slice(top * width, (top + step) * width)
            stored = block.values[top : top + step].reshape(-1, n_stored)
            with np.errstate(over="ignore", invalid="ignore"):  # Such values count as missing.
                values = self.band_transform(stored, self.dtype)
                if self.preprocessor.has_corrections:
                    values = self.preprocessor.correct(values, block.coords[pixels])
                transformed[pixels] = values if shift is None else values - shift
        return replace(block, values=transformed.reshape(height, width, len(self.order)))

    def to_input_units(self, values: Array, n_stored: int) -> Array:
        gain, bias, shift = (
            self.band_transform.gain,
            self.band_transform.bias,
            self.preprocessor.shift,
        )
        values = values if shift is None else values + shift
        if gain is not None and not self.changes_units:
            values = (values - bias) / np.where(gain, gain, np.nan)
        stored = np.full((*values.shape[:-1], n_stored), np.nan)
        stored[..., self.order[self.order >= 0]] = values[..., self.order >= 0]
        return stored


def _check_choice(name: str, value: Any, choices: list[str]) -> None:
    if value is not None and not (isinstance(value, str) and value in choices):
        listed = " or ".join(f'"{choice}"' for choice in choices)
        raise ValueError(f"{name} (--{name}) must be {listed}, not {value!r}.")
