"""Sentinel-2 L2A (and L1C): a JPEG 2000 file for each band and resolution."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..scene import Scene
from .product_xml import number, number_in, read_xml, set_packing

NAME = "Sentinel-2"
# In the metadata's order, with nominal wavelengths for products that have lost it.
_BANDS = {
    "B01": 443, "B02": 490, "B03": 560, "B04": 665, "B05": 705, "B06": 740, "B07": 783,
    "B08": 842, "B8A": 865, "B09": 945, "B10": 1375, "B11": 1610, "B12": 2190,
}  # fmt: skip
_MAIN_FILES = ("MTD_MSIL2A.xml", "MTD_MSIL1C.xml")
_BAND_FILE = re.compile(rf"(T\d\d[A-Z]{{3}}_\d{{8}}T\d{{6}}_)?({'|'.join(_BANDS)})(_\d0m)?$")
_SATURATED = 65535.0


def files(path: Path) -> list[Path]:
    """The images of a product given by its folder, one above or within it, or its main file."""
    folder = path.parent if path.name in (*_MAIN_FILES, "manifest.safe", "MTD_TL.xml") else path
    if not folder.is_dir():
        return []
    ways = ("IMG_DATA", "*/IMG_DATA", "GRANULE/*/IMG_DATA", "*/GRANULE/*/IMG_DATA")
    roots = (
        [folder]
        if folder.name == "IMG_DATA"
        else [each for way in ways for each in folder.glob(way)]
    )
    found = [each for root in roots for way in ("*", "*/*") for each in root.glob(way)]
    found = [
        each
        for each in found
        if each.suffix.lower() in (".jp2", ".tif", ".tiff") and each.name[0] != "."
    ]
    if not found and any((folder / name).is_file() for name in _MAIN_FILES):
        found = [each for way in ("*.jp2", "*.tif", "R?0m/*.jp2") for each in folder.glob(way)]
        if not found:
            raise ValueError(f"{folder} has no band files in GRANULE/*/IMG_DATA. Unpack all of it.")
    return sorted(found)


def describe_band(scene: Scene, path: Path) -> bool:
    match = _BAND_FILE.search(path.stem)
    mains = [folder / name for folder in path.parents[:5] for name in _MAIN_FILES] if match else []
    main = next((each for each in mains if each.is_file()), None)
    if not match or not (main or match[1] or "IMG_DATA" in path.parts):
        return False
    index = list(_BANDS).index(match[2])
    centre, divisor, offset = float(_BANDS[match[2]]), 10000.0, 0.0
    if main:
        root = read_xml(main)
        for band in root.iterfind(f".//{{*}}Spectral_Information[@bandId='{index}']"):
            centre = number_in(band, "CENTRAL") or centre
        for level in "BOA_", "":
            divisor = number_in(root, f"{level}QUANTIFICATION_VALUE") or divisor
        for level in "BOA", "RADIO":
            offset += number(root.findtext(f".//{{*}}{level}_ADD_OFFSET[@band_id='{index}']")) or 0
        scene.metadata.files += (main,)
    elif baseline := re.search(r"_MSIL\w\w_\w+_N(\d{4})_", str(path)):
        offset = -1000 if int(baseline[1]) >= 400 else 0
    elif scene.metadata.scale_offset is None:
        scene.notes.append(
            f"With no {_MAIN_FILES[0]}, the offset of the values is unknown: took 0."
        )
    scene.wavelengths = np.array([centre])
    if scene.data.dtype == np.uint16:
        scene.nodata = 0.0 if scene.nodata is None else scene.nodata
        scene.metadata.implied_fills += (_SATURATED,)
    if main or scene.metadata.scale_offset is None:
        set_packing(scene, 1 / divisor, offset / divisor)
    return True
