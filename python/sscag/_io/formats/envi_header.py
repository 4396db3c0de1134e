"""Parses ENVI headers, and finds the data file that goes with a header.

GDAL's parser is not used, because it refuses or silently misreads headers that are indented, saved
in another encoding or unusually named.
"""

from __future__ import annotations

import os
import re
from pathlib import Path

from ..text_encoding import decode_text

_MAX_HEADER_BYTES = 16 << 20
# NumPy's type for each value of "data type".
DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16"}
DATA_TYPES |= {12: "u2", 13: "u4", 14: "i8", 15: "u8"}
# The keys without which the data file's bytes would be misread.
LAYOUT_KEYS = {"samples", "lines", "bands", "header offset", "data type", "interleave"}
LAYOUT_KEYS |= {"byte order"}
PICTURE_SUFFIXES = {".tif", ".tiff", ".jp2", ".j2k"}  # ENVI describes these in a header too.
_RAW_SUFFIXES = {"", ".img", ".dat", ".raw", ".bin", ".bsq", ".bil", ".bip", ".cue", ".hyspex"}
# Files that often share a cube's name without being its raw data.
_OTHER_SUFFIXES = PICTURE_SUFFIXES | {
    f".{suffix}"
    for group in (
        "hdr sta stx enp ovr aux xml prj clr msk tfw blw roi qml txt log csv json md pdf bak",
        "png jpg jpeg jp2 bmp gif webp vrt ers mat npy npz h5 he5 hdf hdf5 nc zip kml kmz",
        "shp shx dbf gpkg py yaml yml ini times lcf",
    )
    for suffix in group.split()
}


def header_text(path: Path) -> str:
    """Read a header in any encoding, and give its text with plain line ends."""
    if path.stat().st_size > _MAX_HEADER_BYTES:
        raise ValueError(f"{path} is over {_MAX_HEADER_BYTES >> 20} MB, too large for a header.")
    # Word processors turn a hyphen before a number into a typographic minus.
    return decode_text(path.read_bytes()).replace("\u2212", "-")


def is_esri(text: str) -> bool:
    """Tell whether a header's text is in ESRI's format, with an NCOLS line."""
    return bool(re.search(r"^[ \t]*ncols[ \t]+\d", text, re.IGNORECASE | re.MULTILINE))


def is_envi(text: str) -> bool:
    """Tell whether a header's text is in ENVI's format."""
    pattern = r"^[ \t]*(envi\b|samples[ \t]*=)"
    return bool(re.search(pattern, text, re.IGNORECASE | re.MULTILINE))


def parse_envi(text: str, path: Path) -> dict[str, str]:
    """Parse a header into lower-case keys and their values, without braces or empty values.

    Raises
    ------
    ValueError
        If a brace is never closed, or a key of the data's layout has two different values.
    """
    fields: dict[str, str] = {}
    lines = (line.strip() for line in text.split("\n") if not line.lstrip().startswith(";"))
    awaiting = ""  # A key whose opening brace may be on the next line.
    for line in filter(None, lines):
        name, equals, value = line.partition("=")
        key, value = " ".join(name.lower().replace("_", " ").split()), value.strip()
        if quoted := re.fullmatch(r"""(["'])((?:(?!\1).)*)\1""", value):
            value = quoted[2].strip()
        if awaiting and line.startswith("{"):
            key, value = awaiting, line
        elif not equals:
            continue
        awaiting = "" if value else key
        if value.startswith("{"):
            parts = [value]
            depth = 0 if value.endswith("}") else value.count("{") - value.count("}")
            while depth > 0:
                following = next(lines, None)
                if following is None:
                    raise ValueError(f'{path}: the "{{" after "{key[:40]} =" is never closed.')
                parts.append(following)
                depth += following.count("{") - following.count("}")
            value = " ".join(parts)[1:].rpartition("}")[0].strip()
        else:
            value = value.partition(";")[0].strip()
        if key in LAYOUT_KEYS and value and fields.get(key, value).lower() != value.lower():
            raise ValueError(
                f'{path} gives "{key}" twice, as {fields[key][:40]} and {value[:40]}. Remove one.'
            )
        if value:
            fields[key] = value
    return fields


def split_list(value: str) -> list[str]:
    """Split a header's list at its commas."""
    return [item.strip() for item in value.strip("{} ").removesuffix(",").split(",")]


def split_numbers(value: str) -> list[str]:
    """Split a list of numbers at commas, semicolons or spaces, leaving each as text."""
    return re.findall(r"[^\s,;{}]+", value)


def header_of(data: Path) -> Path | None:
    """Find the header beside a data file: for x.dat, x.dat.hdr or else x.hdr."""
    for stem in (data.name, data.stem):
        for suffix in (".hdr", ".HDR", ".Hdr"):
            if os.path.isfile(header := data.parent / (stem + suffix)):
                return header
    return None


def may_be_raw(path: Path) -> bool:
    """Tell whether a file could be raw data, judging by its suffix."""
    return path.suffix.lower() not in _OTHER_SUFFIXES


def data_of(header: Path, expected_bytes: int | None) -> Path:
    """Find the data file beside a header, preferring one of the expected size or a usual suffix.

    Raises
    ------
    FileNotFoundError, ValueError
        If there is no candidate, or if there are several.
    """
    if (exact := header.with_suffix("")).is_file():
        return exact
    stem = header.stem.casefold()
    namesakes = [
        path
        for path in sorted(header.parent.iterdir())
        if stem in (path.stem.casefold(), path.name.casefold())
        and path.is_file()
        and not ((its_header := header_of(path)) and not its_header.samefile(header))
    ]
    found = [path for path in namesakes if may_be_raw(path)]
    found = found or [path for path in namesakes if path.suffix.lower() in PICTURE_SUFFIXES]
    found = [path for path in found if path.stat().st_size == expected_bytes] or found
    found = [path for path in found if path.suffix.lower() in _RAW_SUFFIXES] or found
    if not found:
        raise FileNotFoundError(
            f"{header} is only a header, and its data file is not beside it. Put it there as "
            f"{header.stem}, with no extension or one such as .img, .dat or .raw."
        )
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise ValueError(f"{header} could describe any of {names}. Give the data file's path.")
    return found[0]
