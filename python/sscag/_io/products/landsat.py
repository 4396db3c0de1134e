"""Landsat 1 to 9: a GeoTIFF for each band, and an MTL file with each band's gain and offset.

This covers Collections 1 and 2, and the scene names from before the collections.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..scene import Scene, add_warning
from ..validation import decoding
from .product_xml import holds_counts, number, read_xml, set_fill, set_scale_offset

# Each band's nominal centre and width in nanometres. The metadata has neither.
_OLI = {1: (443, 16), 2: (482, 60), 3: (562, 57), 4: (655, 37), 5: (865, 28), 6: (1610, 85)}
_OLI |= {7: (2200, 187), 8: (590, 172), 9: (1373, 20), 10: (10895, 590), 11: (12005, 1010)}
_TM = {1: (485, 70), 2: (560, 80), 3: (660, 60), 4: (830, 140), 5: (1650, 200), 7: (2215, 270)}
_TM |= {6: (11450, 2100), 8: (710, 380)}
_MSS = ((550, 100), (650, 100), (750, 100), (950, 300))
_PANCHROMATIC = 8
_THERMAL_NANOMETRES = 3000

_NAME = re.compile(
    r"L(?P<sensor>[COTEM])0?(?P<mission>\d)"
    r"(_L[12]\w\w_\d{6}_\d{8}_\d{8}_(?P<collection>\d\d)_\w\w|\d{13}[A-Z]{3}\d\d)",
    re.IGNORECASE,
)
_BAND_FILE = re.compile(r"(.+?)(_SR|_ST)?_B(\d+)(_VCID_[12])?", re.IGNORECASE)
_QUALITY_FILE = re.compile(r"_(QA_PIXEL|QA_RADSAT|BQA)\.", re.IGNORECASE)
_MAIN_FILE = re.compile(r"(.+)_MTL\.(txt|xml|json)", re.IGNORECASE)
_MAIN_ENDINGS = ("_MTL.txt", "_MTL.xml", "_MTL.json")


@dataclass(frozen=True)
class _Band:
    """What the name of a band file, and the MTL file beside it, tell."""

    product: str
    main_file: Path | None
    collection: int | None
    is_level2: bool
    is_oli: bool
    key: str
    """The band as the MTL file names it, such as "4" or "6_VCID_1"."""
    centre: int
    width: int

    @property
    def is_feature(self) -> bool:
        """Whether the band is reflective and at 30 m. Others count only if the user lists them."""
        return self.centre < _THERMAL_NANOMETRES and self.key != str(_PANCHROMATIC)


def files(path: Path) -> list[Path]:
    """List the reflective bands and the quality layers in a folder, or those of an MTL file."""
    main = _MAIN_FILE.fullmatch(path.name)
    if not main and not path.is_dir():
        return []
    images = _images(path.parent, f"{main[1]}_") if main else _images(path, "")
    bands = [each for each in images if (band := _identify(each)) and band.is_feature]
    if main and not bands:
        raise ValueError(f"There are no band files, such as {main[1]}_B4.TIF, beside {path}.")
    return bands and bands + [each for each in images if _QUALITY_FILE.search(each.name)]


def describe_band(scene: Scene, path: Path) -> str | None:
    """Give one band its wavelength, fill and gain. Return the product's kind, or None."""
    if not (band := _identify(path)):
        return None
    scene.wavelengths, scene.fwhm = np.array([band.centre], float), np.array([band.width], float)
    if band.main_file:
        scene.metadata.files += (band.main_file,)
    if scene.data.dtype.kind == "u":
        set_fill(scene, 0)
    if holds_counts(scene):
        _set_gain(scene, band, path)
    return f"Landsat Collection {band.collection}" if band.collection else "Landsat"


def warn_of_unused_metadata(scene: Scene, folder: Path) -> None:
    """Warn if a stack of counts lies beside an MTL file, after which its files are not named."""
    is_numbered = all(re.fullmatch(r"(?i)B\d+", name) for name in scene.band_names or [""])
    main = min(folder.glob("*MTL.*"), default=None) if is_numbered else None
    if main and scene.metadata.scale_offset is None and holds_counts(scene):
        add_warning(
            scene,
            f"Ignored {main.name}, since the bands are not named like it. So they have no gain or "
            "wavelength, and thermal bands count too. Name the files NAME_B1.TIF (or "
            "NAME_SR_B1.TIF) and NAME_MTL.txt.",
        )


def _set_gain(scene: Scene, band: _Band, path: Path) -> None:
    if band.is_level2 and not band.is_feature:
        set_scale_offset(scene, 0.00341802, 149)  # Surface temperature, in kelvin.
        return
    if band.main_file and _set_stated_gain(scene, band, band.main_file, path):
        return
    if scene.metadata.scale_offset is not None:
        return
    if band.main_file:
        problem = f"{band.main_file.name} lacks the gain or offset of a band"
    else:
        problem = f"There is no {band.product}_MTL.txt beside the bands"
    # The gains of Level 2, and of OLI's Level 1, are the same in every scene. Others are not.
    is_fixed = band.is_level2 or (band.is_oli and band.centre < _THERMAL_NANOMETRES)
    if is_fixed and scene.data.dtype == np.uint16:
        scale, offset = (0.0000275, -0.2) if band.is_level2 else (0.00002, -0.1)
        set_scale_offset(scene, scale, offset)
        add_warning(scene, f"{problem}: took this product's usual {scale:g} and {offset:g}.")
    else:
        add_warning(scene, f"{problem}: the values stay counts, which differ between scenes.")


def _set_stated_gain(scene: Scene, band: _Band, main_file: Path, path: Path) -> bool:
    """Use reflectance, or else radiance, if the MTL file states that for every band present."""
    # The groups of Level 1 repeat the keys of Level 2 with other values.
    group = "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS" if band.is_level2 else "RADIOMETRIC_RESCALING"
    values = _read_group(main_file, group) or _read_group(main_file, f"LEVEL1_{group}")
    keys = {band.key}
    if band.is_feature:
        others = filter(None, map(_identify, _images(path.parent, f"{band.product}_")))
        keys |= {other.key for other in others if other.is_feature}
    for quantity in "REFLECTANCE", "RADIANCE":
        scales, offsets = (
            {key: number(values.get(f"{quantity}_{term}_BAND_{key}")) for key in keys}
            for term in ("MULT", "ADD")
        )
        if all(scales.values()) and None not in offsets.values():
            set_scale_offset(scene, scales[band.key], offsets[band.key])
            if quantity == "RADIANCE":
                scene.notes.append("The scale and offset give radiance, not reflectance.")
            return True
    return False


def _images(folder: Path, start: str) -> list[Path]:
    found = sorted(each for each in folder.iterdir() if each.suffix.lower() in (".tif", ".tiff"))
    return [each for each in found if each.name.startswith(start) and each.name[0] != "."]


def _identify(path: Path) -> _Band | None:
    if not (parts := _BAND_FILE.fullmatch(path.stem)):
        return None
    product, band, is_level2 = parts[1], int(parts[3]), bool(parts[2])
    endings = (case(ending) for ending in _MAIN_ENDINGS for case in (str, str.upper, str.lower))
    main = next(filter(Path.is_file, (path.with_name(product + each) for each in endings)), None)
    collection = 2 if is_level2 else None
    if name := _NAME.fullmatch(product) or (is_level2 and re.match(r"L([COTE])0(\d)", product)):
        mission, is_mss = int(name[2]), name[1] in "Mm"
        collection = collection or int(name["collection"] or 0) or None
    elif main:  # The files were renamed.
        text = main.read_text(errors="replace")
        if stated := re.search(r"LANDSAT_(\d)", text):
            mission, is_mss = int(stated[1]), bool(re.search(r"SENSOR_ID\W+MSS", text))
        elif is_level2:  # Only OLI has a reflective band 6.
            mission, is_mss = 8 if path.with_stem(f"{product}_SR_B6").exists() else 7, False
        else:
            return None
    else:
        return None
    bands = _OLI if mission >= 8 else _TM
    if is_mss:
        bands = dict(enumerate(_MSS, 4 if mission <= 3 else 1))
    if band not in bands:
        return None
    key = f"{band}{(parts[4] or '').upper()}"
    return _Band(product, main, collection, is_level2, mission >= 8, key, *bands[band])


def _read_group(main: Path, name: str) -> dict[str, str]:
    """Read one group of an MTL file, in any of its three formats."""
    if main.suffix.lower() == ".xml":
        return {each.tag: each.text or "" for each in read_xml(main).iterfind(f".//{name}/*")}
    with decoding(main, "Landsat metadata"):
        text = main.read_text(errors="replace")
        if main.suffix.lower() == ".json":
            return dict(next(iter(json.loads(text).values())).get(name, {}))
    group = re.search(rf"GROUP\s*=\s*{name}\b(.*?)END_GROUP", text, re.DOTALL)
    return dict(re.findall(r'(\w+)\s*=\s*"?([^"\s]+)', group[1] if group else ""))
