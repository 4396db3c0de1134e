"""EnMAP L2A: one cube, with its wavelengths and gains in an XML file."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

import numpy as np

from ..dispatch import open_one
from ..scene import Scene, add_warning, drop_bands
from .product_xml import number_in, read_xml, set_packing

_PART = re.compile(
    r"(.+)-(METADATA\.XML|SPECTRAL_IMAGE(_COG)?\.(TIFF?|BSQ|BIL|BIP|JP2|HDR))", re.IGNORECASE
)
_LAYER = re.compile(r"-QL_(QUALITY_[A-Z]+)(_COG)?\.TIFF?$", re.IGNORECASE)
_FILL = -32768.0


def files(path: Path) -> list[Path]:
    """The cubes of a folder's products, or that of a metadata file."""
    main = _PART.fullmatch(path.name)
    if not path.is_dir() and not (main and _is_metadata(path)):
        return []
    parts = _parts(path.parent, main[1]) if main else sorted(path.iterdir())
    cubes: dict[str, Path] = {}
    for each in parts:
        match = None if _is_metadata(each) or each.name[0] == "." else _PART.fullmatch(each.name)
        if match and (match[1] not in cubes or cubes[match[1]].suffix.lower() == ".hdr"):
            cubes[match[1]] = each
    if main and not cubes:
        raise ValueError(f"There is no {main[1]}-SPECTRAL_IMAGE file beside {path}.")
    return list(cubes.values())


def describe(scene: Scene, path: Path) -> None:
    if not (match := _PART.fullmatch(path.name)):
        return
    scene.format = "EnMAP"
    if scene.nodata is None and scene.data.dtype == np.int16:
        scene.nodata = _FILL
    for each in _parts(path.parent, match[1]):
        if layer := _LAYER.search(each.name):
            scene.metadata.layers[layer[1].upper()] = partial(open_one, each)
            scene.metadata.files += (each,)
        elif _is_metadata(each):
            _describe_bands(scene, each)
            scene.metadata.files += (each,)


def _describe_bands(scene: Scene, metadata: Path) -> None:
    root, n_bands = read_xml(metadata), scene.shape[2]
    bands = root.findall(".//{*}bandCharacterisation/{*}bandID")
    if len(bands) != n_bands:
        add_warning(
            scene, f"Ignored {metadata.name}: it describes {len(bands)} bands, not {n_bands}."
        )
        return
    centres, gains, offsets = (
        np.array([number_in(band, tag) for band in bands], float)
        for tag in ("wavelengthCenterOfBand", "GainOfBand", "OffsetOfBand")
    )
    if np.isfinite(centres).all():
        scene.wavelengths = centres
    if (gains > 0).all():
        set_packing(scene, gains, np.nan_to_num(offsets))
    lists = [
        root.findtext(f".//{{*}}{detector}ProductQuality/{{*}}expectedChannelsList") or ""
        for detector in ("vnir", "swir")
    ]
    channels = [int(each) for each in re.findall(r"\d+", " ".join(lists))]
    if all(lists) and len(set(channels)) == len(channels):
        drop_bands(scene, ~np.isin(np.arange(1, n_bands + 1), channels), "of neither detector")


def _parts(folder: Path, product: str) -> list[Path]:
    return sorted(each for each in folder.iterdir() if each.name.startswith(f"{product}-"))


def _is_metadata(path: Path) -> bool:
    return path.name.upper().endswith("-METADATA.XML")
