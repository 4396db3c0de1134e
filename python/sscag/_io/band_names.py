"""Reads the names of bands, variables and files: their natural order, and which are no bands."""

from __future__ import annotations

import re
from collections.abc import Sequence

# These are the common names of STAC's eo extension and their variants, by rising wavelength.
_COLOURS = (
    r"coastal(aerosol)?|ultrablue|deepblue",
    r"blue",
    r"green(i|05)",
    r"green",
    r"yellow",
    r"red",
    r"rededge\d*",
    r"nir1?|nearinfrared|nirbroad",
    r"nir(08|2|narrow)|narrownir",
    r"nir09|watervapou?r",
    r"cirrus",
    r"swir\d*",
    r"(lwir|tirs?|thermal)\d*",
)
# These words mark a quality layer wherever they stand, as in B02_unc or MSK_DETFOO_B02.
_ABOUT_BANDS = re.compile(
    r"\b(qa|bqa|qc|ql|scl|msk|udm|unc|aot|wvp|tci|pvi|[sv][za]a|raa|radsat|cldprb|snwprb)\b"
    r"|fmask|flags?\b|quality|uncertaint|zenith|azimuth"
)
# These words mark one unless the name also has a band in it, as "Mask (Band 1)" has.
_NO_BAND = re.compile(
    r"mask\b|^(clouds?|snow|shadows?|valid|nodata|clear|count|visual|gt|labels?|truth)$"
    r"|\b(cloud|cirrus|snow|shadow) ?(prob\w*|cover|conf\w*|score|dist\w*|shadow|state)\b"
    r"|\b(angles?|errors?|aod|clm|clp|cld|snw|cdist|drad|urad|trad|atran|emis|emsd)\b"
    r"|\b(solar|sun|view|sensor) ?(zen|azi?|elev)|^(sol|sen|rel)[za]$|\batmos opacity\b"
    r"|^(lat|lon|latitude|longitude|elev|glt [xy]|time|nodata pixels|valid pixels)$"
)
_BAND = re.compile(r"\b(b|band) \d|\d (nm|um|nanomet|micromet)")


def natural_key(name: str) -> tuple[str | int, ...]:
    """Give a key that sorts B2, B8, B8A and B11 in that order, whatever their case."""
    parts = re.split("([0-9]{1,18})", name.casefold())
    return tuple(int(part) if index % 2 else part for index, part in enumerate(parts))


def band_order(names: Sequence[str]) -> list[int]:
    """Give the indices that put bands in order: by colour or by number, or else as they are."""
    colours = [_colour(name) for name in names]
    indices = range(len(names))
    if None not in colours:
        return sorted(indices, key=lambda index: (colours[index], natural_key(names[index])))
    if sum(bool(re.search("[0-9]", name)) for name in names) > len(names) / 2:
        return sorted(indices, key=lambda index: natural_key(names[index]))
    return list(indices)


def is_quality_name(name: str) -> bool:
    """Tell whether a band, variable or file stem names flags, uncertainty, angles or the like."""
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", name.rpartition("/")[2].casefold()))
    return bool(_ABOUT_BANDS.search(words) or (_NO_BAND.search(words) and not _BAND.search(words)))


def is_colour(name: str) -> bool:
    """Tell whether a name ends with that of a part of the spectrum, such as "red" or "swir16"."""
    return _colour(name) is not None


def is_band_name(name: str) -> bool:
    """Tell whether a name is that of a colour, or ends in a number, as B8A and Rrs_443 do."""
    return is_colour(name) or bool(re.search(r"\d ?([a-z]|nm|um)?\)?$", name.casefold()))


def _colour(name: str) -> int | None:
    """Give the rank by wavelength of the colour that a name ends with, or None."""
    words = re.findall("[a-z0-9]+", name.casefold())
    for start in range(len(words)):
        for rank, pattern in enumerate(_COLOURS):
            if re.fullmatch(pattern, "".join(words[start:])):
                return rank
    return None
