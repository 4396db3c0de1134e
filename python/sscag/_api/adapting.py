"""Brings another scene into the form that a model learned, and says when that seems to fail."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.telling import warn
from .._base.types import Array
from .._methods.model_state import ModelState
from .._tiling.corrections import Corrections, GapFiller, Intake
from .._tiling.corrections.likeness import unlikeness
from .._tiling.corrections.matching import BandSet, match_bands
from .._tiling.corrections.unpacking import Packing, reordered
from .._tiling.sources import Source
from .preparing import Correcting


def adapted(source: Source, state: ModelState, correcting: Correcting) -> Source:
    """The source in the model's band order and units, with its corrections."""
    order = _band_order(source, state)
    if state.intake is None:  # A version 1 model knows nothing of packing, so none is undone.
        intake = Intake(reordered(source.scene._packing, order))
    else:
        intake = state.intake
    packing = intake.packing_of(source.stored, order)
    if (
        source.scene.nodata is None
        and state.nodata is not None
        and _is_same(packing, intake.packing)
    ):
        source = source.with_nodata(state.nodata)
    corrections = _corrections(source, intake, state.bands, correcting, order, packing)
    intake = replace(intake, corrections=corrections)
    converted = source.converted(intake.conversion(source.stored, order, packing))
    reasons = enumerate(map(source.dropped.get, order.tolist()))
    converted.dropped = {band: reason for band, reason in reasons if reason}
    return converted


def warn_if_unlike(spectra: Array | None, state: ModelState) -> None:
    intake: Intake | None = state.intake
    if spectra is None or intake is None or intake.examples is None:
        return
    if words := unlikeness(spectra, intake.examples):
        warn(
            f"This scene's values lie far from those that the model learned: {words}. The map "
            "may be wrong. Bring the scene into the form of the fitted one, or fit a new model."
        )


def _band_order(source: Source, state: ModelState) -> Array:
    scene, intake, used = source.scene, state.intake or Intake(), state.bands
    if intake.corrections is not None and intake.corrections.bands is not None:
        used = intake.corrections.bands
    learned = BandSet(state.n_bands, state.wavelengths, intake.band_names)
    match = match_bands(learned, used, BandSet.of(scene))
    if match.order is None:
        raise ValueError(
            f"The model was fitted on {state.n_bands} bands. This scene has {scene.shape[2]}, and "
            f"{match.difference}. Use a scene with the model's bands, or fit a new model."
        )
    if match.difference:
        warn(
            f"Against the model, this scene {match.difference}, so its bands were taken in their "
            "order. If it comes from another sensor, resample it or fit a new model."
        )
    own = match.order[used]
    if len(unwanted := own[~scene.good_bands[own]]):
        warn(
            f"The model uses bands {unwanted.tolist()}, which this scene marks as bad or "
            "deselects. To do without them, fit the model again without them."
        )
    return match.order


def _corrections(
    source: Source,
    intake: Intake,
    bands: Array,
    correcting: Correcting,
    order: Array,
    packing: Packing,
) -> Corrections | None:
    kept = intake.corrections or Corrections()
    references = correcting.references(source, order, packing, kept.references)
    if references is kept.references and correcting.gaps in (None, kept.gaps):
        return intake.corrections
    if references and not kept.changes_units and (intake.packing or intake.examples is None):
        raise ValueError(
            "This model learned stored values that are not known to be reflectances, so white= "
            "and dark= cannot apply. Fit it again, with the references of its own scene."
        )
    if kept.filler is None:
        if intake.examples is None:
            raise ValueError('A version 1 model cannot fill gaps. Fit it again with gaps="fill".')
        level = 0 if intake.shift is None else intake.shift[bands]
        kept = replace(kept, bands=bands, filler=GapFiller.learn(intake.examples + level))
    return replace(kept, references=references, gaps=correcting.gaps or kept.gaps)


def _is_same(one: Packing, other: Packing) -> bool:
    """Whether a stored value, and so a fill, means the same under both."""
    if one is None or other is None:
        return one is other
    return np.allclose(one, other, rtol=1e-7, atol=0)
