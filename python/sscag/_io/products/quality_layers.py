"""What the sensors' quality layers mean, and which of their pixels are usually kept."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.formatting import plural
from ..scene import Scene
from ..stored_legend import read_stored_legend


@dataclass(frozen=True, eq=False)
class Quality:
    """One kind of layer. It has classes or bits, and a usual choice among them."""

    pattern: str
    """Matches the name of the layer or its file, in lower case with "_" between the words."""
    purpose: str
    classes: Mapping[str, int] = field(default_factory=dict)
    bits: Mapping[str, int] = field(default_factory=dict)
    kept: str | None = None
    """The usual `mask_values`."""
    flagged: str | None = None
    """The usual `mask_bits`."""
    file_pattern: str = ""
    """Matches the name of a file in which `bits` hold, if the bits changed between versions."""


def _numbered(names: str) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split())}


_KINDS = (
    Quality(
        "scl",
        "cloud, shadow and defects",
        classes=_numbered(
            "no_data defective dark cloud_shadow vegetation bare water unclassified "
            "cloud_medium cloud_high cirrus snow"
        ),
        kept="2,4,5,6,7,11",
    ),
    Quality(
        "qa_pixel",
        "cloud and shadow",
        bits=_numbered("fill dilated_cloud cirrus cloud shadow snow clear water"),
        flagged="0,1,2,3,4",
    ),
    Quality(
        "bqa",
        "cloud",
        bits={"fill": 0, "cloud": 4},
        flagged="fill,cloud",
        file_pattern="_01_\\w\\w_",
    ),
    Quality(
        "l2_flags", "cloud, glint and failed corrections", flagged="ATMFAIL,HIGLINT,HILT,CLDICE"
    ),
    Quality("emit_flags", "cloud", flagged="cloud,cirrus,dilated_cloud,spacecraft"),
    Quality("beta_(cloud|cirrus)_mask|quality_(cloud|cloudshadow|cirrus)", "cloud", kept="0"),
)


def kind_of(name: str) -> Quality | None:
    """Recognise a known kind of quality layer by its name."""
    words = "_".join(re.findall("[a-z0-9]+", name.lower()))
    return next((kind for kind in _KINDS if re.search(f"(^|_)({kind.pattern})(_|$)", words)), None)


def meanings(layer: Scene, name: str) -> tuple[dict[str, int], dict[str, tuple[int, int | None]]]:
    """Give a layer's classes and flags by name.

    A class is a value. A flag is a bit mask, with the value that the masked bits must have, or
    with None if any set bit counts.
    """
    attributes = layer.metadata.attributes
    names = str(attributes.get("flagmeanings", "")).replace(",", " ").split()
    masks, values = (
        _integers(attributes.get(key), len(names)) for key in ("flagmasks", "flagvalues")
    )
    if masks:
        return {}, {name: (masks[i], values[i] if values else None) for i, name in enumerate(names)}
    if values:
        return dict(zip(names, values, strict=True)), {}
    if stored_names := read_stored_legend(layer).names:
        return {name: value for value, name in stored_names.items()}, {}
    kind = kind_of(name)
    if kind is None or not re.search(kind.file_pattern, layer.path.name if layer.path else ""):
        return {}, {}
    return dict(kind.classes), {name: (1 << bit, None) for name, bit in kind.bits.items()}


def flag_key(name: str) -> str:
    """Normalise a flag's name, so that "Dilated Cloud Flag" equals "dilated_cloud"."""
    return re.sub("[^a-z0-9]", "", name.lower()).removesuffix("flag")


def usual_choice(layer: Scene, name: str) -> tuple[str | None, str | None]:
    """Give the usual `mask_values` and `mask_bits` of a layer, without flags that it lacks."""
    kind = kind_of(name)
    if kind is None or kind.flagged is None:
        return kind.kept if kind else None, None
    known = set(map(flag_key, meanings(layer, name)[1]))
    flags = [flag for flag in kind.flagged.split(",") if flag.isdigit() or flag_key(flag) in known]
    return None, ",".join(flags) or None


def as_flags(values: str | None, bits: str | None) -> str:
    """Write a choice of classes or bits as the command's option."""
    return f"--mask-bits {bits}" if bits else f"--mask-values {values}"


def advise(scene: Scene) -> None:
    """Note each quality layer of a known kind, with the option that applies it."""
    for kind in _KINDS:
        if names := [name for name in scene.metadata.layers if kind_of(name) is kind]:
            try:
                values, bits = usual_choice(scene.metadata.layers[names[0]](), names[0])
            except (OSError, ValueError) as error:  # The bands are of use without it.
                scene.notes.append(f"The quality layer {names[0]} is unreadable: {error}")
                continue
            if values or bits:
                layers = plural("layer", len(names))
                scene.notes.append(
                    f"To leave out {kind.purpose} by the quality {layers} {' and '.join(names)}, "
                    f"add --mask-variable {','.join(names)} {as_flags(values, bits)}"
                )


def _integers(listed: Any, count: int) -> list[int]:
    parts = re.findall(r"-?\d+", listed) if isinstance(listed, str) else np.ravel(listed)
    try:
        return [int(part) for part in parts] if len(parts) == count else []
    except (TypeError, ValueError):
        return []
