"""Warnings about a scene's data: whatever was assumed or looks wrong, and may change the map."""

from __future__ import annotations

import os
import zlib
from collections.abc import Sequence

import numpy as np

from .._base.errors import AssumptionWarning, DataQualityWarning, DataShiftWarning, warn
from .._base.formatting import list_first
from .._base.types import Array
from .._io.adapters import is_in_memory
from .._preprocessing.drift import dead_bands, diagnose_shift, unexplained_share
from .._preprocessing.scaling import typical_size
from .._tiling.labelling import Assignment
from .._tiling.sources import Source
from .._tiling.stats import SceneStats
from .._tiling.tiled_scene import TiledScene

_FILL_SHARE = 0.005
_INCOMPLETE_SHARE = 0.01
_NOVEL_SHARE = 0.25
_FEW_PIXELS = 8
_COMPARED_SPECTRA = 256
_MARKED_SIDE = 16
_OTHER_UNITS = 30  # Times the other scenes' typical value.


def warn_of_assumptions(sources: Sequence[Source], names: Sequence[str] = ("",)) -> None:
    """Warn of what was assumed in reading the scenes, once however many scenes share it."""
    owners: dict[str, list[str]] = {}
    for source, name in zip(sources, names, strict=True):
        for note in dict.fromkeys(source.warnings):
            owners.setdefault(note, []).append(name)
    for note, found in owners.items():
        warn(f"{list_first(found, 1)}: {note}" if len(sources) > 1 else note, AssumptionWarning)


def warn_of_shift(spectra: Array | None, training_spectra: Array | None, bands: Array) -> bool:
    """Warn if a scene's spectra lie far from those that a model learned (data set shift).

    Both arrays have a column for each of `bands`. Returns whether it warned.
    """
    if spectra is None or training_spectra is None:
        return False
    if len(dead := bands[dead_bands(spectra, training_spectra)]):
        _warn_of_dead_bands(dead, "this scene", "the fitted one")
    elif diagnosis := diagnose_shift(spectra, training_spectra):
        warn(
            f"This scene's values lie far from those that the model learned: {diagnosis}. The map "
            "may be wrong. Bring the scene into the form of the fitted one, or fit a new model.",
            DataShiftWarning,
        )
    else:
        return False
    return True


def warn_of_novelty(
    assignment: Assignment, spectra: Array | None, training_spectra: Array | None
) -> None:
    """Warn if much of a labelled scene lies far from all that the model learned.

    Other light, more noise or a narrow crop also move pixels away from the anchors. So a sample of
    the scene's `spectra` must confirm the difference.
    """
    share = assignment.n_novel / max(int(assignment.sizes.sum()), 1)
    if share < _NOVEL_SHARE or assignment.n_novel < _FEW_PIXELS:
        return
    if spectra is None or training_spectra is None:
        return
    if unexplained_share(spectra, training_spectra) >= _NOVEL_SHARE:
        warn(
            f"{share:.0%} of this scene's pixels are unlike any that the model learned, so their "
            "labels may be wrong, and their confidence is low. Haze, another season or other "
            "materials can cause that. Fit or teach a model on scenes like this one too.",
            DataShiftWarning,
        )


def content_mark(source: Source) -> object:
    """Give a small value that changes if the scene's files or the array in memory change.

    An array is judged by a sample of its pixels, so a small edit can go unnoticed.
    """
    data = source.scene.data
    if is_in_memory(data):
        rows, columns = (
            np.linspace(0, length - 1, _MARKED_SIDE).astype(np.intp) for length in data.shape[:2]
        )
        return zlib.crc32(np.ascontiguousarray(data[rows[:, None], columns]).tobytes())
    files = [file for file in source.files if os.path.isfile(file)]
    return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, files)]


def warn_of_change(source: Source, mark: object) -> None:
    """Warn if a scene is no longer what it was when `content_mark` gave `mark`."""
    if mark is not None and content_mark(source) != mark:
        warn(
            f"{source.scene.path or 'The array'} has changed since it was mapped, so its values "
            "may no longer belong to this result. Map it again, and keep it unchanged meanwhile.",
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
    if len(names) == 1:
        return
    empty = [name for name, own in zip(names, tiles.stats.by_scene, strict=True) if not own[1]]
    if empty:
        warn(
            f"{list_first(empty, 1)}: there is no valid pixel, so the map is empty.",
            DataQualityWarning,
        )
    _warn_of_unlike_scenes(tiles, names)


def _warn_of_unlike_scenes(tiles: TiledScene, names: Sequence[str]) -> None:
    """Compare the scenes of one fit as `predict` compares a scene with a model."""
    values, owners = tiles.spectra.values, tiles.source.part_of(tiles.spectra.coords)
    counts = np.bincount(owners)
    samples = {i: values[owners == i][:_COMPARED_SPECTRA] for i in np.flatnonzero(counts).tolist()}
    levels = {names[i]: size for i, sample in samples.items() if (size := typical_size(sample))}
    if levels and max(levels.values()) > _OTHER_UNITS * min(levels.values()):
        low, high = (pick(levels, key=levels.__getitem__) for pick in (min, max))
        warn(
            f"The values of {high} are about {levels[high] / levels[low]:,.0f} times those of "
            f"{low}. If their units differ, the clusters will only tell the scenes apart: bring "
            "them to one scale.",
            DataShiftWarning,
        )
        return
    for i, sample in samples.items():
        others = values[owners != i][:_COMPARED_SPECTRA]
        if len(dead := tiles.bands[dead_bands(sample, others)]):
            _warn_of_dead_bands(dead, names[i], "the other scenes")
            return
    # The first of the large scenes is the standard, since a small one may lack some materials.
    standard = int(np.flatnonzero(2 * counts >= counts.max())[0])
    for i, sample in samples.items():
        if i == standard or len(sample) < _FEW_PIXELS:
            continue
        if diagnosis := diagnose_shift(sample, samples[standard]):
            warn(
                f"The values of {names[i]} lie far from those of {names[standard]}: {diagnosis}. "
                "The map may only tell the scenes apart. Bring them into one form.",
                DataShiftWarning,
            )


def _warn_of_dead_bands(bands: Array, scene: str, others: str) -> None:
    which = f"Band {bands[0]} holds" if len(bands) == 1 else f"Bands {bands.tolist()} each hold"
    warn(
        f"{which} one value throughout {scene}, but not in {others}. A dead band makes the map "
        "wrong: fit again, and leave it out with bands= (--bands).",
        DataShiftWarning,
    )


def warn_of_fill(tiles: TiledScene) -> bool:
    """Warn of a value that fills whole spectra out to the edge, as an undeclared nodata does.

    Returns whether it warned.
    """
    values, coords = tiles.spectra.values, tiles.spectra.coords
    source, stats = tiles.source, tiles.stats
    flat = np.flatnonzero(values[:, 0] == values[:, -1])
    flat = flat[(values[flat] == values[flat, :1]).all(axis=1)]
    if values.shape[1] < 3 or not 0 < len(flat) < len(values):
        return False
    fills, counts = np.unique(values[flat, 0], return_counts=True)
    fill, share = fills[counts.argmax()], counts.max() / len(values)
    filled = coords[flat[values[flat, 0] == fill]]
    low, high = coords.min(axis=0), coords.max(axis=0)
    margin = np.minimum(filled - low, high - filled).min(axis=0)
    if share < _FILL_SHARE or counts.max() < _FEW_PIXELS or (margin > 0.002 * (high - low)).all():
        return False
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
    return True
