"""Warnings about a scene that may change its map."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base.telling import warn
from .._methods.job import Job
from .._tiling.sampling import SpectraSample
from .._tiling.sources import Source
from .._tiling.survey import Survey

_FILL_SHARE = 0.005
_GAPPY_SHARE = 0.01
_FEW_PIXELS = 8
_OTHER_UNITS = 30  # Times the other scenes' typical value.


def warn_of_assumptions(sources: Sequence[Source], names: Sequence[str] = ("",)) -> None:
    """Each once, however many scenes share it."""
    owners: dict[str, list[str]] = {}
    for source, name in zip(sources, names, strict=True):
        for note in dict.fromkeys(source.scene._warnings):
            owners.setdefault(note, []).append(name)
    for note, found in owners.items():
        warn(f"{_some(found)}: {note}" if len(sources) > 1 else note)


def warn_of_gaps(survey: Survey) -> None:
    lost = survey.n_gappy
    if lost >= max(_FEW_PIXELS, _GAPPY_SHARE * (lost + survey.n_valid)):
        share = f"{lost / (lost + survey.n_valid):.0%}"
        which = (
            f"About {share} of the pixels" if survey.is_partial else f"{lost:,} pixels ({share})"
        )
        warn(
            f"{which} get no label because they lack a value in only some of the bands. To label "
            'them, pass gaps="fill" (--gaps fill).'
        )


def warn_of_values(job: Job, names: Sequence[str]) -> None:
    """Of what the survey and the sample show."""
    warn_of_gaps(job.survey)
    _warn_of_fill(job.sample, job.run.source, job.survey)
    if len(names) == 1:
        return
    empty = [name for name, own in zip(names, job.survey.by_scene, strict=True) if not own[1]]
    if empty:
        warn(f"{_some(empty)}: there is no valid pixel, so the map is empty.")
    owners = job.run.source.part_of(job.sample.coords)
    sizes = np.abs(job.sample.values.astype(np.float64)).mean(axis=1)
    levels = {names[i]: np.median(sizes[owners == i]) for i in np.unique(owners[sizes > 0])}
    levels = {name: level for name, level in levels.items() if level}
    if levels and max(levels.values()) > _OTHER_UNITS * min(levels.values()):
        low, high = (pick(levels, key=levels.__getitem__) for pick in (min, max))
        warn(
            f"The values of {high} are about {levels[high] / levels[low]:,.0f} times those of "
            f"{low}. If their units differ, the clusters will only tell the scenes apart: bring "
            "them to one scale."
        )


def _warn_of_fill(sample: SpectraSample, source: Source, survey: Survey) -> None:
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
    if source.conversion is None or not source.conversion.changes_units:
        if source.conversion is not None:
            spectrum = np.full(values.shape[1], fill)
            fill = np.nanmedian(source.reported(spectrum, survey.selection.bands))
        warn(
            f"{found} {fill} in every band. They are clustered as data. If that is a fill, pass "
            f"nodata={fill} (--nodata={fill})."
        )
    else:
        warn(
            f"{found} one value in every band. They are clustered as data. If that is a fill, "
            "pass it as nodata (--nodata)."
        )


def _some(names: Sequence[str]) -> str:
    return names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
