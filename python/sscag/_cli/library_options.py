"""The options of the commands that take a spectral library."""

from __future__ import annotations

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import sscag

if TYPE_CHECKING:
    from .._library.library import Library


def add_library(parser: ArgumentParser, required: bool = False) -> None:
    """Add --library and --field."""
    add = parser.add_argument_group("spectral library").add_argument
    add(
        "--library",
        type=Path,
        action="append",
        required=required,
        metavar="FILE",
        help="an ENVI library (.sli), spectra as text (.csv, .txt, .sig, .sed), or a folder of "
        "them. Repeat it for each",
    )
    add("--field", metavar="NAME", help="the column or header key that holds a spectrum's class")


def add_mode(parser: ArgumentParser) -> None:
    """Add --mode and --window, which say how spectra are compared with a library."""
    add = parser.add_argument_group("matching").add_argument
    add(
        "--mode",
        choices=("cover", "minerals"),
        default="cover",
        help="compare spectral angle and brightness (cover, the default), or absorption features",
    )
    add(
        "--window",
        type=_window,
        metavar="LOW-HIGH",
        help="the wavelengths to compare, in nm (default: all, or 2000-2450 for minerals)",
    )


def read_library(args: Namespace) -> Library | None:
    """Read the library that the command line names, if it names one."""
    if not args.library:
        if args.field:
            raise ValueError("--field names a column of a library. Add --library FILE.")
        return None
    library: Library = sscag.read_library(args.library, args.field)
    return library


def _window(text: str) -> tuple[float, float]:
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*[-,: ]\s*(\d+\.?\d*)\s*", text)
    if not found:
        raise ArgumentTypeError(f"expected two wavelengths in nm, such as 2000-2450, not {text!r}")
    return float(found[1]), float(found[2])
