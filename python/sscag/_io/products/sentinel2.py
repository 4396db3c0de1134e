"""Sentinel-2 L1C and L2A: a file for each band and resolution.

This covers ESA's SAFE folders, and the short names (B02.jp2, B02.tif) of AWS and Earth Search.
"""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ..scene import Scene, add_warning
from .product_xml import holds_counts, number, number_in, read_xml, set_fill, set_scale_offset

NAME = "Sentinel-2"
# Each band's nominal centre and width in nanometres, in the order of the metadata.
_BANDS = {
    "B01": (443, 21), "B02": (490, 66), "B03": (560, 36), "B04": (665, 31), "B05": (705, 15),
    "B06": (740, 15), "B07": (783, 20), "B08": (842, 106), "B8A": (865, 21), "B09": (945, 20),
    "B10": (1375, 31), "B11": (1610, 91), "B12": (2190, 175),
}  # fmt: skip
_MAIN_FILES = ("MTD_MSIL2A.xml", "MTD_MSIL1C.xml")
_AWS_FILES = ("tileInfo.json", "productInfo.json")
_BAND_FILE = re.compile(rf"(T\d\d[A-Z]{{3}}_\d{{8}}T\d{{6}}_)?({'|'.join(_BANDS)})(_\d0m)?$")
_PRODUCT_NAME = re.compile(r"_MSIL\w\w_\w+?_N(\d{4})_")
_NAME_IN_JSON = re.compile(
    rf'"(?:productName|name|s2:product_uri)"\s*:\s*"S2\w{_PRODUCT_NAME.pattern}'
)
_EARTH_SEARCH_ITEM = re.compile(r"S2[A-D]_\d\d?[A-Z]{3}_\d{8}_\d+_L2A")
_SATURATED = 65535.0
_FIRST_BASELINE_WITH_OFFSET = 400
_MOST_JSON_BYTES = 1 << 20
_MOST_JSON_FILES = 32  # A folder with more is not that of one product.


def files(path: Path) -> list[Path]:
    """List the images of a product, given its folder, a granule's folder or a metadata file."""
    is_main = path.name in (*_MAIN_FILES, *_AWS_FILES, "manifest.safe", "MTD_TL.xml")
    folder = path.parent if is_main else path
    if not folder.is_dir():
        return []
    roots = [*folder.glob("IMG_DATA"), *folder.glob("GRANULE/*/IMG_DATA")]
    roots += [folder] if folder.name == "IMG_DATA" else []
    if found := [each for root in roots for each in _images(root, "*", "*/*")]:
        return found
    found = _images(folder, "*", "R[126]0m/*")
    if any((folder / name).is_file() for name in _MAIN_FILES):
        if not found:
            raise ValueError(f"{folder} has no band files in GRANULE/*/IMG_DATA. Unpack all of it.")
        return found
    band = next((each for each in found if _BAND_FILE.search(each.stem)), None)
    return found if band and _is_band(band) else []


def describe_band(scene: Scene, path: Path) -> str | None:
    """Give one band its wavelength, fill and gain. Return the product's kind, or None."""
    if not (match := _BAND_FILE.search(path.stem)) or not _is_band(path):
        return None
    index, main = list(_BANDS).index(match[2]), _main_file(path)
    centre, width = map(float, _BANDS[match[2]])
    divisor, (offset, sources) = 10000.0, _offset_outside_safe(path)
    if main:
        root = read_xml(main)
        for band in root.iterfind(f".//{{*}}Spectral_Information[@bandId='{index}']"):
            centre = number_in(band, "CENTRAL") or centre
        for level in "BOA_", "":
            divisor = number_in(root, f"{level}QUANTIFICATION_VALUE") or divisor
        tags = (f".//{{*}}{level}_ADD_OFFSET[@band_id='{index}']" for level in ("BOA", "RADIO"))
        offset, sources = sum(number(root.findtext(tag)) or 0 for tag in tags), [main]
    scene.metadata.files += tuple(sources)
    scene.wavelengths, scene.fwhm = np.array([centre]), np.array([width])
    if scene.data.dtype == np.uint16:
        set_fill(scene, 0)
        scene.metadata.implied_fills += (_SATURATED,)
    if (main or scene.metadata.scale_offset is None) and holds_counts(scene):
        problem = f"There is no {_MAIN_FILES[0]} or product name that gives the values' offset"
        if offset is not None or match[1] or "IMG_DATA" in path.parts:
            set_scale_offset(scene, 1 / divisor, (offset or 0) / divisor)
            if offset is None:
                add_warning(scene, f"{problem}: took 0, though it is -1000 from 2022 on.")
        else:
            add_warning(scene, f"{problem}: they stay counts, which differ by 1000 from 2022 on.")
    return NAME


def _images(folder: Path, *patterns: str) -> list[Path]:
    found = sorted(each for pattern in patterns for each in folder.glob(pattern))
    suffixes = (".jp2", ".tif", ".tiff")
    return [each for each in found if each.suffix.lower() in suffixes and each.name[0] != "."]


def _is_band(path: Path) -> bool:
    """Tell whether a file that ends in a name such as B02 is Sentinel-2's, as many are not."""
    if not (match := _BAND_FILE.search(path.stem)):
        return False
    if match[1] or "IMG_DATA" in path.parts or _main_file(path):
        return True
    if _offset_outside_safe(path)[0] is not None:
        return True
    return match.start() == 0 and bool(_images(path.parent, "B8A.*", "B8A_?0m.*"))


def _main_file(path: Path) -> Path | None:
    mains = (folder / name for folder in path.parents[:5] for name in _MAIN_FILES)
    return next((each for each in mains if each.is_file()), None)


def _offset_outside_safe(path: Path) -> tuple[float | None, list[Path]]:
    """Find the offset of the stored values without ESA's metadata, and the file that gave it.

    ESA adds 1000 from processing baseline 04.00 on. The baseline is part of the product's name,
    which the JSON files of AWS and of STAC repeat. Earth Search takes the 1000 off again.
    """
    folder = path.parent.parent if re.fullmatch("R[126]0m", path.parent.name) else path.parent
    stated: dict[float, Path] = {}
    records = sorted(folder.glob("*.json"))
    for file in records if len(records) <= _MOST_JSON_FILES else ():
        if file.is_file() and file.stat().st_size <= _MOST_JSON_BYTES:
            text = file.read_text("utf-8", "replace")
            if re.search(r'"earthsearch:boa_offset_applied"\s*:\s*true', text):
                stated[0] = file
            elif baseline := _NAME_IN_JSON.search(text):
                stated[_offset_of(baseline[1])] = file
    if len(stated) == 1:
        return next(iter(stated)), list(stated.values())
    if baselines := _PRODUCT_NAME.findall(str(path)):
        return _offset_of(baselines[-1]), []
    return 0 if _EARTH_SEARCH_ITEM.search(f"{folder.name}/{path.name}") else None, []


def _offset_of(baseline: str) -> float:
    return -1000 if int(baseline) >= _FIRST_BASELINE_WITH_OFFSET else 0
