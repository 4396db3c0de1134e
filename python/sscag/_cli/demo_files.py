"""Writes Indian Pines as the files that the tutorial uses: a scene, training polygons and a truth.

The pixel values and the ground truth are real. The rest is made up so that the files resemble a
user's own, as `_ABOUT` tells the reader. Only plain ENVI and GeoJSON are written, which need no
optional package.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from .._base.types import Array

_ABOUT = """\
Indian Pines, for the sscag tutorial

The image is AVIRIS data of 12 June 1992, with ground truth by Baumgardner, Biehl and Landgrebe:
"220 Band AVIRIS Hyperspectral Image Data Set: June 12, 1992 Indian Pine Test Site 3", Purdue
University Research Repository, 2015, doi:10.4231/R7RX991C. Its licence is CC BY 3.0.

scene.hdr, scene.img   The 200 bands, as the tensorly package ships them.
truth.hdr, truth.img   The ground truth, with its 16 classes merged into 7. Half is unlabelled.
training.geojson       Small squares that a program placed in the fields of that ground truth.
legend.csv             A map value and a colour for each class.

The pixels are 20 m wide, but their position on the map is made up. The wavelengths are approximate.
"""

# Each class's colour, and the published classes that it merges.
_CLASSES = {
    "corn": ("#e8c547", [2, 3, 4]),
    "soybean": ("#b5651d", [10, 11, 12]),
    "small grain": ("#f4a9c4", [9, 13]),
    "hay": ("#4fb3bf", [1, 8]),
    "grass": ("#9ccc65", [5, 6, 7]),
    "woods": ("#1b5e20", [14]),
    "buildings": ("#7e57c2", [15, 16]),
}
# The first and last wavelength in nm, and the number of bands, of each evenly spaced run of bands.
# The sensor's spectrometers overlap, and the water absorption bands were removed.
_BAND_RUNS = [
    (400, 696.5, 31),
    (687, 1282.5, 63),
    (1273, 1353, 9),
    (1422, 1819, 41),
    (1953, 2499, 56),
]
_LEFT, _TOP, _PIXEL = 500_000, 4_480_000, 20  # Metres, in UTM zone 16 north.
_FIELDS_PER_CLASS = 2


def write_demo_files(folder: Path, cube: Array, truth: Array) -> None:
    """Write the files that `folder` lacks. Those that exist stay, since they may have been edited.

    Parameters
    ----------
    folder : Path
    cube : ndarray of shape (145, 145, 200)
    truth : ndarray of shape (145, 145)
        The published classes from 1 to 16, with 0 for unlabelled.
    """
    merged = np.zeros(truth.shape, np.uint8)
    legend, polygons = ["name,map_value,color"], []
    for value, (name, (color, members)) in enumerate(_CLASSES.items(), 1):
        merged[np.isin(truth, members)] = value
        legend.append(f"{name},{value},{color}")
        polygons += [one for member in members for one in _squares(truth == member, name)]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32616"}}
    wavelengths = ", ".join(f"{nm:.1f}" for run in _BAND_RUNS for nm in np.linspace(*run))
    files: dict[str, str | bytes] = {
        "README.txt": _ABOUT,
        "scene.img": cube.astype("<u2").tobytes(),
        "scene.hdr": _envi_header(cube.shape, data_type=12)
        + f"wavelength units = Nanometers\nwavelength = {{{wavelengths}}}\n",
        "truth.img": merged.tobytes(),
        "truth.hdr": _envi_header((*merged.shape, 1), data_type=1)
        + f"file type = ENVI Classification\nclasses = {len(_CLASSES) + 1}\n"
        + f"class names = {{Unclassified, {', '.join(_CLASSES)}}}\n",
        "training.geojson": json.dumps(
            {"type": "FeatureCollection", "crs": crs, "features": polygons}
        ),
        "legend.csv": "\n".join(legend) + "\n",
    }
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        if not (folder / name).exists():
            # An interrupted run must not leave a partial file, which the next run would keep.
            partial = folder / f".{name}.partial"
            partial.write_bytes(content.encode() if isinstance(content, str) else content)
            partial.replace(folder / name)


def _envi_header(shape: tuple[int, ...], data_type: int) -> str:
    rows, columns, bands = shape
    return (
        f"ENVI\nlines = {rows}\nsamples = {columns}\nbands = {bands}\ndata type = {data_type}\n"
        "interleave = bip\nbyte order = 0\n"
        f"map info = {{UTM, 1, 1, {_LEFT}, {_TOP}, {_PIXEL}, {_PIXEL}, 16, North, WGS-84}}\n"
    )


def _squares(is_class: Array, name: str) -> list[dict[str, Any]]:
    """Give GeoJSON squares of 3×3 pixels, in the middle of a class's largest fields."""
    fields, _ = ndimage.label(is_class)
    largest = 1 + np.argsort(-np.bincount(fields.ravel())[1:], kind="stable")
    squares = []
    for field in largest[:_FIELDS_PER_CLASS]:
        depth = ndimage.distance_transform_cdt(np.pad(fields == field, 1))[1:-1, 1:-1]
        if depth.max() < 2:  # The field is too narrow to hold a square.
            continue
        deepest = np.argwhere(depth == depth.max())
        row, column = deepest[len(deepest) // 2].tolist()
        left, top = _LEFT + _PIXEL * (column - 1), _TOP - _PIXEL * (row - 1)
        right, bottom = left + 3 * _PIXEL, top - 3 * _PIXEL
        ring = [[left, top], [left, bottom], [right, bottom], [right, top], [left, top]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        squares.append({"type": "Feature", "properties": {"class": name}, "geometry": geometry})
    return squares
