"""Landsat Collection 2: a GeoTIFF for each band, and an MTL file."""

from __future__ import annotations

import json
import re
from pathlib import Path

import numpy as np

from ..scene import Scene
from ..validation import decoding
from .product_xml import number, read_xml, set_packing

NAME = "Landsat Collection 2"
# The reflective bands at 30 m. The metadata has no wavelengths.
_OLI = {1: 443, 2: 482, 3: 562, 4: 655, 5: 865, 6: 1610, 7: 2200, 9: 1373}
_TM = {1: 485, 2: 560, 3: 660, 4: 830, 5: 1650, 7: 2215}
_PRODUCT = r"L[COTE]0\d_L[12]\w\w_\d{6}_\d{8}_\d{8}_\d\d_\w\w"
_BAND_FILE = re.compile(
    rf"(?:(?P<level2>.+)_SR|(?P<level1>{_PRODUCT}))_B(?P<band>\d+)", re.IGNORECASE
)
_MAIN_FILE = re.compile(r"(.+)_MTL\.(txt|xml|json)", re.IGNORECASE)


def files(path: Path) -> list[Path]:
    """The reflective bands and the quality layers of a folder's products, or of an MTL file's."""
    main = _MAIN_FILE.fullmatch(path.name)
    if not main and not path.is_dir():
        return []
    images = sorted((path.parent if main else path).glob("*.[Tt][Ii][Ff]"))
    images = images or sorted(path.glob("L[COTE]0*/*.[Tt][Ii][Ff]"))
    images = [each for each in images if each.name.startswith(f"{main[1]}_" if main else "")]
    bands = [each for each in images if each.name[0] != "." and _identify(each)]
    if main and not bands:
        raise ValueError(f"There are no band files, such as {main[1]}_SR_B2.TIF, beside {path}.")
    return bands and bands + [
        each for each in images if re.search(r"^[^.].*_QA_(PIXEL|RADSAT)", each.name)
    ]


def describe_band(scene: Scene, path: Path) -> bool:
    if thermal := re.fullmatch(f"{_PRODUCT}_ST_B(6|10)", path.stem):  # Only if the user lists it.
        scene.wavelengths = np.array([11450.0 if thermal[1] == "6" else 10895.0])
        scene.nodata = 0.0 if scene.nodata is None else scene.nodata
        set_packing(scene, 0.00341802, 149)  # To kelvin.
        return True
    if not (found := _identify(path)):
        return False
    product, band, centre, is_level2 = found
    scale, offset = (0.0000275, -0.2) if is_level2 else (0.00002, -0.1)
    if main := _main_file(path, product):
        # The Level 1 group repeats the keys of Level 2 with other values.
        group = (
            "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS" if is_level2 else "LEVEL1_RADIOMETRIC_RESCALING"
        )
        values = _group(main, group)
        scale = number(values.get(f"REFLECTANCE_MULT_BAND_{band}")) or scale
        stated = number(values.get(f"REFLECTANCE_ADD_BAND_{band}"))
        offset = offset if stated is None else stated
        scene.metadata.files += (main,)
    scene.wavelengths = np.array([float(centre)])
    if scene.data.dtype.kind == "u":
        scene.nodata = 0.0 if scene.nodata is None else scene.nodata
    if main or (scene.metadata.scale_offset is None and scene.data.dtype == np.uint16):
        set_packing(scene, scale, offset)
    return True


def _identify(path: Path) -> tuple[str, int, int, bool] | None:
    """The product's name, the band's number and wavelength, and whether it is of Level 2."""
    if not (match := _BAND_FILE.fullmatch(path.stem)):
        return None
    product, band = match["level2"] or match["level1"], int(match["band"])
    main = _main_file(path, product)
    text = main.read_text(errors="replace") if main else ""
    mission = re.match(r"L[COTE]0(\d)", product) or re.search(r"LANDSAT_(\d)", text)
    if not mission and not main:
        return None
    is_tm = int(mission[1]) < 8 if mission else not path.with_stem(f"{product}_SR_B6").exists()
    centres = _TM if is_tm else _OLI
    return (product, band, centres[band], bool(match["level2"])) if band in centres else None


def _main_file(path: Path, product: str) -> Path | None:
    mains = (path.with_name(f"{product}_MTL.{suffix}") for suffix in ("txt", "xml", "json", "TXT"))
    return next((each for each in mains if each.is_file()), None)


def _group(main: Path, name: str) -> dict[str, str]:
    if main.suffix == ".xml":
        return {each.tag: each.text or "" for each in read_xml(main).iterfind(f".//{name}/*")}
    with decoding(main, "Landsat metadata"):
        text = main.read_text(errors="replace")
        if main.suffix == ".json":
            return dict(json.loads(text)["LANDSAT_METADATA_FILE"].get(name, {}))
    group = re.search(rf"GROUP\s*=\s*{name}\b(.*?)END_GROUP", text, re.DOTALL)
    return dict(re.findall(r'(\w+)\s*=\s*"?([^"\s]+)', group[1] if group else ""))
