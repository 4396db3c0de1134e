"""Warnings about a scene's data: whatever was assumed or looks wrong, and may change the map."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.errors import AssumptionWarning, DataQualityWarning, DataShiftWarning, warn
from .._base.types import Array
from .._preprocessing.drift import diagnose_shift
from .._tiling.sampling import SpectraSample
from .._tiling.sources import Source
from .._tiling.stats import SceneStats
from .._tiling.tiled_scene import TiledScene

_FILL_SHARE = 0.005
_INCOMPLETE_SHARE = 0.01
_FEW_PIXELS = 8
_OTHER_UNITS = 30  # Times the other scenes' typical value.


def warn_of_assumptions(sources: Sequence[Source], names: Sequence[str] = ("",)) -> None:
    """Warn of what was assumed in reading the scenes, once however many scenes share it."""
    owners: dict[str, list[str]] = {}
    for source, name in zip(sources, names, strict=True):
        for note in dict.fromkeys(source.warnings):
            owners.setdefault(note, []).append(name)
    for note, found in owners.items():
        warn(f"{_some(found)}: {note}" if len(sources) > 1 else note, AssumptionWarning)


def warn_of_shift(spectra: Array | None, training_spectra: Array | None) -> None:
    """Warn if a scene's spectra lie far from those that a model learned (data set shift)."""
    if spectra is None or training_spectra is None:
        return
    if diagnosis := diagnose_shift(spectra, training_spectra):
        warn(
            f"This scene's values lie far from those that the model learned: {diagnosis}. The map "
            "may be wrong. Bring the scene into the form of the fitted one, or fit a new model.",
            DataShiftWarning,
        )


def warn_of_gaps(stats: SceneStats) -> None:
    """Warn if many pixels get no label because they lack a few bands."""
    lost = stats.n_incomplete
    if lost >= max(_FEW_PIXELS, _INCOMPLETE_SHARE * (lost + stats.n_valid)):
        share = f"{lost / (lost + stats.n_valid):.0%}"
        which = f"About {share} of the pixels" if stats.is_partial else f"{lost:,} pixels ({share})"
        warn(
            f"{which} get no label because they lack a value in only some of the bands. To label "
            'them, pass gaps="fill" (--gaps fill).',
            DataQualityWarning,
        )


def warn_of_values(tiles: TiledScene, names: Sequence[str]) -> None:
    """Warn of whatever looks wrong in the statistics and the sample of a fit."""
    warn_of_gaps(tiles.stats)
    _warn_of_fill(tiles.spectra, tiles.source, tiles.stats)
    if len(names) == 1:
        return
    empty = [name for name, own in zip(names, tiles.stats.by_scene, strict=True) if not own[1]]
    if empty:
        warn(f"{_some(empty)}: there is no valid pixel, so the map is empty.", DataQualityWarning)
    owners = tiles.source.part_of(tiles.spectra.coords)
    sizes = np.abs(tiles.spectra.values.astype(np.float64)).mean(axis=1)
    levels = {names[i]: np.median(sizes[owners == i]) for i in np.unique(owners[sizes > 0])}
    levels = {name: level for name, level in levels.items() if level}
    if levels and max(levels.values()) > _OTHER_UNITS * min(levels.values()):
        low, high = (pick(levels, key=levels.__getitem__) for pick in (min, max))
        warn(
            f"The values of {high} are about {levels[high] / levels[low]:,.0f} times those of "
            f"{low}. If their units differ, the clusters will only tell the scenes apart: bring "
            "them to one scale.",
            DataShiftWarning,
        )


def _warn_of_fill(sample: SpectraSample, source: Source, stats: SceneStats) -> None:
    """A value that fills whole spectra out to the scene's edge is most likely no data."""
    values, coords = sample.values, sample.coords
    flat = np.flatnonzero(values[:, 0] == values[:, -1])
    flat = flat[(values[flat] == values[flat, :1]).all(axis=1)]
    if values.shape[1] < 3 or not 0 < len(flat) < len(values):
        return
    fills, counts = np.unique(values[flat, 0], return_counts=True)
    fill, share = fills[counts.argmax()], counts.max() / len(values)
    filled = coords[flat[values[flat, 0] == fill]]
    low, high = coords.min(axis=0), coords.max(axis=0)
    margin = np.minimum(filled - low, high - filled).min(axis=0)
    if share < _FILL_SHARE or counts.max() < _FEW_PIXELS or (margin > 0.002 * (high - low)).all():
        return
    found = f"About {share:.0%} of the pixels, out to the edge, hold"
    if source.transform is None or not source.transform.changes_units:
        if source.transform is not None:
            spectrum = np.full(values.shape[1], fill)
            fill = np.nanmedian(source.to_input_units(spectrum, stats.bands))
        warn(
            f"{found} {fill} in every band. They are clustered as data. If that is a fill, pass "
            f"nodata={fill} (--nodata={fill}).",
            DataQualityWarning,
        )
    else:
        warn(
            f"{found} one value in every band. They are clustered as data. If that is a fill, "
            "pass it as nodata (--nodata).",
            DataQualityWarning,
        )


def _some(names: Sequence[str]) -> str:
    return names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
