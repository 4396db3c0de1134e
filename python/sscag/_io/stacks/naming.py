"""Reads the names of band files: which band each is, in what order, and which are no bands."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..band_names import band_order, is_quality_name

SIDECARS = re.compile(
    r"\.(xml|txt|json|geojson|html?|pdf|md|csv|log|ya?ml|ini|cfg|ovr|msk|aux|rrd|sta|enp|prj|wld"
    r"|[tpj][fgi2]w|qml|qgz|gml|km[lz]|shp|shx|dbf|cpg|gpkg|safe|md5|sha\d*|zip|tar|gz|db|py|ipynb)$",
    re.IGNORECASE,
)
_PREVIEW = re.compile(r"preview|thumb|quick_?look|browse|overview|_(tci|pvi|s?rgb|visual)_")
_REFERENCE = re.compile(
    r"_(white_?dark|white|dark|black)(ref(erence)?|current|frame)?_|_flat_?field_"
)
_ABOUT_THE_SCENE = re.compile(r"uncert|_(gt|truth|labels?|obs|loc|glt|igm)_$|_gm_b_\d")
_BAND = re.compile(r"(?<![a-z0-9])b(?:and)?\d{1,3}a?(?![a-z0-9])", re.IGNORECASE)
_RESOLUTION = re.compile(r"(?:^|[_-])r?\d{1,4}m(?=$|[_-])", re.IGNORECASE)
_SERIES = re.compile(r".*[_\- ](?=(b|band)?\d+(a|nm)?$)", re.IGNORECASE)
_COLOUR = re.compile(r"blue|green|red|nir|swir|coastal|yellow", re.IGNORECASE)


def is_preview(name: str) -> bool:
    """Tell whether a name is that of a thumbnail or a colour composite."""
    return bool(_PREVIEW.search(_words(name)))


def reference_kind(name: str) -> str | None:
    """Tell whether a file is a camera's "white", "dark" or "other" reference, or give None."""
    match = _REFERENCE.search(_words(name))
    if not match:
        return None
    if match[1] in ("whitedark", "white_dark"):  # The dark frame at the white one's exposure.
        return "other"
    return "dark" if match[1] in ("dark", "black") else "white"


def is_layer(name: str) -> bool:
    """Tell whether a name is that of a quality layer, ground truth or geometry."""
    return is_quality_name(name) or bool(_ABOUT_THE_SCENE.search(_words(name)))


def is_surely_layer(name: str) -> bool:
    """Tell whether a layer's name could not also be a feature's, as "snow" or "elev" could."""
    return is_layer(f"B1 {name}") or "mask" in name.lower()


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Name each file by its stem without a resolution, and by its folders if stems repeat."""
    root = os.path.commonpath([path.parent for path in paths])
    stems = [_RESOLUTION.sub("", path.stem) or path.stem for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    folders = [
        [_RESOLUTION.sub("", part) for part in path.parent.relative_to(root).parts]
        for path in paths
    ]
    return [
        "_".join(filter(None, [*parts, stem])) for parts, stem in zip(folders, stems, strict=True)
    ]


def without_shared_start(names: Sequence[str]) -> list[str]:
    """Cut off the words that all names start with, or that most have before their number."""
    start = re.sub(r"[^_.\- ]*$", "", os.path.commonprefix(list(names)))  # noqa: RUF071
    starts = Counter(match[0] for name in names if (match := _SERIES.match(name)))
    for longer, count in starts.most_common(1):
        start = longer if not start and count > max(1, len(names) / 2) else start
    return [name.removeprefix(start) or name for name in names]


def band_names(names: Sequence[str]) -> list[str]:
    """Shorten names to "B02" if that is enough, so that they match another product's names."""
    numbers = _band_numbers(names)
    return numbers or list(names)


def file_order(names: Sequence[str]) -> list[int]:
    """Give the indices that put files in natural band order, date by date if there are several."""
    if numbers := _band_numbers(names):
        return band_order(numbers)
    if len(set(dates := [re.sub(r"[^_\-]*$", "", name) for name in names])) > 1 and all(
        map(_COLOUR.search, names)
    ):
        ranks = {index: rank for rank, index in enumerate(band_order(names))}
        if all(re.search(r"\d{4}", date) for date in dates):
            return sorted(ranks, key=lambda index: (dates[index], ranks[index]))
    # Decimals are padded to one length, so that 450.25 comes before 450.5.
    return band_order([re.sub(r"(?<=\d)\.(\d+)", lambda m: f".{m[1]:0<9}", name) for name in names])


def strays(names: Sequence[str]) -> list[str]:
    """List the names that do not fit the numbered series which most of the others form."""
    numbered = [name for name in names if _BAND.search(name)]
    if len(numbered) > max(1, len(names) / 2):
        return [name for name in names if name not in numbered and not _COLOUR.search(name)]
    patterns = [re.sub(r"\d+(\.\d+)?", "#", name.lower()) for name in names]
    counts = Counter(patterns)
    if max(counts.values(), default=0) <= max(2, len(names) / 2):
        return []
    odd = [name for name, pattern in zip(names, patterns, strict=True) if counts[pattern] == 1]
    return [name for name in odd if not _COLOUR.search(name)]


def _band_numbers(names: Sequence[str]) -> list[str] | None:
    numbers = [found[-1] for name in names if (found := _BAND.findall(name))]
    return numbers if len(set(numbers)) == len(names) else None


def _words(name: str) -> str:
    """Split a name into words and numbers, with "_" around each: "B02x" gives "_b_02_x_"."""
    return f"_{'_'.join(re.findall('[a-z]+|[0-9]+', name.lower()))}_"
