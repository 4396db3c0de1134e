"""Stacks scenes of one area as bands, resampled by nearest neighbour to the finest grid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.formatting import list_first
from ..._base.types import Array
from ..._base.values import Nodata, fill_values
from ..adapters import ArrayAdapter
from ..lazy import LazyArray, LazyCube, Slices, extent
from ..missing import BandFills
from ..resampling import WARPING_BYTES, Locator, Resampled, Scaled
from ..scene import Scene, add_warning, with_single_nodata
from ..validation import check_cube
from ..warp import corners, earth_crs, locate, reproject

_STRIP_BYTES = 16 << 20


@dataclass(frozen=True, eq=False)
class _Bands:
    """Reads windows of some bands of one of the stacked scenes."""

    cube: LazyArray
    bands: slice
    dtype: np.dtype[Any]

    def __call__(self, rows: slice, cols: slice) -> Array:
        return self.cube.read((rows, cols, self.bands)).astype(self.dtype, copy=False)


class _Stack(LazyArray):
    """The stacked values, as (bands, rows, columns). Only one file is open at a time.

    Each member is a cube, the function that locates the stack's pixels in it, and the fill for
    pixels that it does not cover.
    """

    def __init__(
        self, members: list[tuple[LazyArray, Locator, Any]], grid: Scene, dtype: np.dtype[Any]
    ) -> None:
        self.members, self.dtype = members, dtype
        cubes = [cube for cube, _, _ in members]
        self.shape = (sum(cube.shape[2] for cube in cubes), *grid.shape[:2])
        # A coarse band's blocks span more rows, but cost little to decode twice.
        blocks = [
            cube.chunks[:2] for cube in cubes if cube.chunks and cube.shape[:2] == self.shape[1:]
        ]
        self.chunks = (1, *max(blocks)) if blocks else None
        # Blocks are freed after each read. A member without blocks is loaded whole, and stays.
        passing = max(cube.resident_bytes if cube.chunks else 0 for cube in cubes)
        held = sum(cube.resident_bytes for cube in cubes if not cube.chunks)
        is_warped = not all(isinstance(locator, Scaled) for _, locator, _ in members)
        self.resident_bytes = held + passing + is_warped * WARPING_BYTES

    def read(self, box: Slices) -> Array:
        bands, rows, cols = box
        window, first = np.empty(extent(box), self.dtype), 0
        for cube, locator, fill in self.members:
            start, stop = max(bands.start, first), min(bands.stop, first + cube.shape[2])
            if start < stop:
                wanted = _Bands(cube, slice(start - first, stop - first), self.dtype)
                resampled = Resampled(wanted, (*cube.shape[:2], stop - start), locator, fill)
                self._fill(window[start - bands.start : stop - bands.start], resampled, rows, cols)
            first += cube.shape[2]
        return window

    def _fill(self, out: Array, resampled: Resampled, rows: slice, cols: slice) -> None:
        """Copy in strips of whole blocks, so that a large window needs little scratch memory."""
        block = self.chunks[1] if self.chunks else 1
        step = block * max(1, _STRIP_BYTES // (out[:, 0].nbytes * block))
        if out.nbytes <= 4 * _STRIP_BYTES:
            step = rows.stop
        for top in range(rows.start - rows.start % step, rows.stop, step):
            strip = slice(max(top, rows.start), min(top + step, rows.stop))
            part = out[:, strip.start - rows.start : strip.stop - rows.start]
            part[:] = resampled(strip, cols).transpose(2, 0, 1)


def stack(members: Sequence[Scene], labels: Sequence[str]) -> Scene:
    """Make one scene of all the bands of several.

    Parameters
    ----------
    members : sequence of Scene
        The scenes, in band order. If all are georeferenced, they may have any grids and CRSs.
    labels : sequence of str
        What to call each member in messages.

    Raises
    ------
    ValueError
        If the members do not overlap, or differ in size without being georeferenced.
    """
    _check_sizes(members, labels)
    finest = _finest(members)
    grid, assumed = members[finest], list[str]()
    located = [
        locate(grid, member, (labels[finest], label), assumed.append)
        for member, label in zip(members, labels, strict=True)
    ]
    ready = [with_single_nodata(member) for member in members]
    dtype = np.result_type(*{member.data.dtype for member in ready}).newbyteorder("=")
    is_partial = [share < 1 or not isinstance(locator, Scaled) for locator, share in located]
    if any(
        _fill(each.nodata, dtype) is None
        for each, flag in zip(ready, is_partial, strict=True)
        if flag
    ):
        dtype = np.result_type(dtype, np.float32)
    parts = [
        (ArrayAdapter(member.data), locator, _fill(member.nodata, dtype) or dtype.type(0))
        for member, (locator, _) in zip(ready, located, strict=True)
    ]
    cube = LazyCube(_Stack(list(parts), grid, dtype), (1, 2, 0))
    check_cube("The stack", cube.shape, dtype)
    scene = Scene(cube, transform=grid.transform)
    scene.crs = grid.crs or next((member.crs for member in members if member.crs), None)
    scene.path, scene.metadata.is_flipped, scene.metadata.dimension_names = (
        members[0].path,
        grid.metadata.is_flipped,
        grid.metadata.dimension_names,
    )
    scene.format = f"stack of {' and '.join(dict.fromkeys(each.format for each in members))}"
    scene.metadata.has_known_axes = True
    _join_bands(scene, members)
    _join_fills(scene, members, ready, any(is_partial))
    for member, label, (locator, share) in zip(members, labels, located, strict=True):
        for window in member.metadata.masks:
            scene.metadata.masks.append(Resampled(window, member.shape[:2], locator, np.True_))
        scene.metadata.mask_resident_bytes += member.metadata.mask_resident_bytes
        scene.metadata.files += member.metadata.files
        scene.metadata.layers = member.metadata.layers | scene.metadata.layers
        if share < 0.995:
            assumed.append(
                f"{label} covers only {share:.0%} of {labels[finest]}: elsewhere its bands are "
                "missing."
            )
    _join_notes(scene, members, labels)
    moved = [
        each.band_names[0] if each.band_names and each.shape[2] == 1 else label
        for label, each in zip(labels, members, strict=True)
        if each.transform != grid.transform
    ]
    if moved:
        scene.notes.append(
            f"Brought {list_first(moved)} onto the grid of {labels[finest]}, by nearest pixel."
        )
    for note in assumed:
        add_warning(scene, note)
    return scene


def _check_sizes(members: Sequence[Scene], labels: Sequence[str]) -> None:
    """Refuse members of different sizes, unless all of them are georeferenced."""
    if all(member.transform is not None for member in members):
        return
    shapes = [member.shape[:2] for member in members]
    usual = max(dict.fromkeys(shapes), key=shapes.count)
    for shape, label in zip(shapes, labels, strict=True):
        if shape != usual:
            raise ValueError(
                f"{label} has {shape[0]} x {shape[1]} pixels, but {labels[shapes.index(usual)]} "
                f"has {usual[0]} x {usual[1]}. Bands of different sizes stack only if all are "
                "georeferenced. List the files that belong together."
            )


def _finest(members: Sequence[Scene]) -> int:
    """Give the index of the first member whose pixels are about the smallest."""
    crs = next(filter(None, map(earth_crs, members)), None)

    def pixel_area(scene: Scene) -> float:
        if scene.transform is None:
            return math.inf
        x, y = reproject(*corners(scene), earth_crs(scene), crs)
        area = abs((x[2] - x[0]) * (y[3] - y[1]) - (x[3] - x[1]) * (y[2] - y[0])) / 2
        return float(np.nan_to_num(area / math.prod(scene.shape[:2]), nan=math.inf))

    areas = np.array([pixel_area(member) for member in members])
    return int(np.argmax(areas <= areas.min() * 1.05))


def _fill(nodata: Nodata, dtype: np.dtype[Any]) -> Any:
    """Give a value of the type that means "missing", or None if there is none."""
    if dtype.kind == "f":
        return dtype.type(np.nan)
    limits = np.iinfo(dtype if dtype.kind in "iu" else np.uint8)
    fills = [fill for fill in fill_values(nodata) if limits.min <= fill <= limits.max]
    return next((dtype.type(fill) for fill in fills if fill.is_integer()), None)


def _join_bands(scene: Scene, members: Sequence[Scene]) -> None:
    """Give the stack its members' wavelengths, names, gains and good bands."""
    counts = [member.shape[2] for member in members]
    if all(member.wavelengths is not None for member in members):
        scene.wavelengths = np.concatenate([np.ravel(member.wavelengths) for member in members])  # type: ignore[arg-type]
    if all(member.fwhm is not None for member in members):
        scene.fwhm = np.concatenate([np.ravel(member.fwhm) for member in members])  # type: ignore[arg-type]
    if all(member.band_names for member in members):
        scene.band_names = [name for member in members for name in member.band_names or ()]
    if any(member.metadata.scale_offset for member in members):
        packings = [
            each.metadata.scale_offset or (np.ones(n), np.zeros(n))
            for each, n in zip(members, counts, strict=True)
        ]
        scale, offset = np.concatenate(packings, axis=1)
        scene.metadata.scale_offset = scale, offset
    scene.good_bands = np.concatenate([member.good_bands for member in members])
    for member, first in zip(members, np.cumsum([0, *counts]).tolist(), strict=False):
        scene.metadata.band_reasons |= {
            first + band: why for band, why in member.metadata.band_reasons.items()
        }


def _join_fills(
    scene: Scene, members: Sequence[Scene], ready: Sequence[Scene], has_gaps: bool
) -> None:
    """Give the stack its nodata. `ready` are the members after `with_single_nodata`."""
    if len({repr(member.nodata) for member in members}) == 1:
        scene.nodata = members[0].nodata
    if len({repr(member.nodata) for member in ready}) > 1:
        fills = [member.nodata for member in ready for _ in range(member.shape[2])]
        scene.metadata.value_rules.append(BandFills(fills))
        scene.notes.append("The files differ in their nodata values: each band has its own.")
    elif has_gaps or any(member.metadata.value_rules for member in members):
        # The fill was written into the values, so it holds whatever nodata the user gives.
        scene.metadata.implied_fills = fill_values(ready[0].nodata)
    else:
        scene.metadata.implied_fills = members[0].metadata.implied_fills


def _join_notes(scene: Scene, members: Sequence[Scene], labels: Sequence[str]) -> None:
    """Pass on each note of the members once, with their labels unless all of them have it."""
    sources: dict[tuple[str, bool], list[str]] = {}
    for member, label in zip(members, labels, strict=True):
        for note in member.notes:
            sources.setdefault((note, note in member.metadata.warnings), []).append(label)
    for (note, is_warning), found in sources.items():
        text = note if len(found) == len(members) else f"{list_first(found, 3)}: {note}"
        (partial(add_warning, scene) if is_warning else scene.notes.append)(text)
