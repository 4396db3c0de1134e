"""EnMAP (L1B, L1C, L2A) and DESIS: a cube, with its wavelengths and gains in an XML file."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ..._base.types import Array, Raster
from ..dispatch import open_one
from ..scene import Scene, add_warning, drop_bands
from .product_xml import holds_counts, number_in, read_xml, set_fill, set_scale_offset

_PART = re.compile(
    r"(?P<product>.+)-(METADATA\.XML|SPECTRAL_IMAGE(_(?P<detector>VNIR|SWIR))?(_COG)?"
    r"\.((GEO)?TIFF?|BSQ|BIL|BIP|JP2|HDR))",
    re.IGNORECASE,
)
_LAYER = re.compile(r"-QL_(QUALITY_[A-Z]+)(_COG)?\.(GEO)?TIFF?$", re.IGNORECASE)
# The tags of a band, and of its centre, width, gain and offset.
_TAGS = {
    "EnMAP": ("bandID", "wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand"),
    "DESIS": (
        "band", "wavelengthCenterOfBand", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand"
    ),
}  # fmt: skip
_SIGNED_FILL = -32768
_BACKGROUND_CLASS = 3


@dataclass(frozen=True, eq=False)
class _IsImaged:
    """The mask of the pixels that the layer QUALITY_CLASSES does not call background."""

    classes: Raster

    def __call__(self, rows: slice, cols: slice) -> Array:
        return np.asarray(self.classes[rows, cols, 0] != _BACKGROUND_CLASS)


def files(path: Path) -> list[Path]:
    """List the cubes of a folder's products, or of one metadata file. L1B has two."""
    main = _PART.fullmatch(path.name) if _is_metadata(path) else None
    if not main and not path.is_dir():
        return []
    cubes: dict[tuple[str, ...], Path] = {}
    for each in _parts(path.parent, main["product"]) if main else sorted(path.iterdir()):
        if each.name[0] != "." and not _is_metadata(each) and (part := _PART.fullmatch(each.name)):
            key = part.group("product", "detector")
            if key not in cubes or cubes[key].suffix.lower() == ".hdr":
                cubes[key] = each
    if main and not cubes:
        raise ValueError(f"There is no {main['product']}-SPECTRAL_IMAGE file beside {path}.")
    return list(cubes.values())


def describe(scene: Scene, path: Path) -> None:
    """Add what the product's other files say to the scene of a cube. Leave others as they are."""
    if not (part := _PART.fullmatch(path.name)):
        return
    scene.format = "DESIS" if path.name.upper().startswith("DESIS") else "EnMAP"
    if scene.nodata is None and scene.data.dtype == np.int16:
        scene.nodata = float(_SIGNED_FILL)
    root = None
    for each in _parts(path.parent, part["product"]):
        if layer := _LAYER.search(each.name):
            scene.metadata.layers[layer[1].upper()] = partial(open_one, each)
            scene.metadata.files += (each,)
        elif _is_metadata(each):
            root = read_xml(each)
            _describe_bands(scene, root, (part["detector"] or "").upper(), each.name)
            scene.metadata.files += (each,)
    if root is not None:
        _mask_background(scene, root, path)
    if scene.metadata.scale_offset is None and holds_counts(scene):
        add_warning(
            scene,
            f"No {part['product']}-METADATA.XML gives each band's gain and offset: the values "
            "stay counts.",
        )


def _describe_bands(scene: Scene, root: Element, detector: str, file_name: str) -> None:
    n_bands, (band_tag, *tags) = scene.shape[2], _TAGS[scene.format]
    bands = root.findall(f".//{{*}}bandCharacterisation/{{*}}{band_tag}")
    # L1B lists the bands of VNIR and then those of SWIR.
    if detector and number_in(root, f"numberOf{detector}Bands") == n_bands:
        bands = bands[:n_bands] if detector == "VNIR" else bands[-n_bands:]
    if len(bands) != n_bands:
        add_warning(scene, f"Ignored {file_name}: it describes {len(bands)} bands, not {n_bands}.")
        return
    centres, widths, gains, offsets = (
        np.array([number_in(band, tag) for band in bands], float) for tag in tags
    )
    if np.isfinite(centres).all():
        scene.wavelengths, scene.fwhm = centres, widths if (widths > 0).all() else None
    if (gains > 0).all() and holds_counts(scene):
        set_scale_offset(scene, gains, np.nan_to_num(offsets))
    lists = [
        root.findtext(f".//{{*}}{name}ProductQuality/{{*}}expectedChannelsList") or ""
        for name in ("vnir", "swir")
    ]
    channels = [int(each) for each in re.findall(r"\d+", " ".join(lists))]
    if not detector and all(lists) and len(set(channels)) == len(channels):
        drop_bands(scene, ~np.isin(np.arange(1, n_bands + 1), channels), "of neither detector")


def _mask_background(scene: Scene, root: Element, path: Path) -> None:
    """Mask the fill. In EnMAP's L2A the stated value, 0, is also a true reflectance."""
    is_l2a = "L2A" in (root.findtext(".//{*}level") or path.name)
    if scene.format == "DESIS" or not is_l2a:
        if (background := number_in(root, "backgroundValue")) is not None:
            set_fill(scene, background)
    elif load := scene.metadata.layers.get("QUALITY_CLASSES"):
        with suppress(OSError, ValueError):  # The cube is of use without the layer.
            if (classes := load()).shape == (*scene.shape[:2], 1):
                scene.metadata.masks.append(_IsImaged(classes.data))


def _parts(folder: Path, product: str) -> list[Path]:
    return sorted(each for each in folder.iterdir() if each.name.startswith(f"{product}-"))


def _is_metadata(path: Path) -> bool:
    return path.name.upper().endswith("-METADATA.XML")
