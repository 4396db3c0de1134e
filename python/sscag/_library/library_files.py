"""Opens a spectral library from a file, a folder or a list of files."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from .._base.errors import LibraryWarning, explain, warn
from .._base.types import PathLike
from .._io.dispatch import local_file
from .._io.formats.envi_header import header_of
from .._io.text_encoding import decode_text
from .envi_library import read_envi_library
from .library import Library
from .stored_spectra import StoredSpectra, find_title, join_spectra
from .text_library import WHAT_TO_EXPORT, read_text_spectra

LibrarySource: TypeAlias = Library | PathLike | Iterable[PathLike]

_TEXT_SUFFIXES = {".csv", ".tsv", ".txt", ".sig", ".sed", ".asc", ".tab"}
_SUFFIXES_IN_FOLDERS = {*_TEXT_SUFFIXES, ".hdr", ".asd", ".dat"}
_DESCRIPTION = re.compile(r"\..*|readme.*|licen[cs]e.*|.*\.ancillary\.txt", re.IGNORECASE)
_CONTROL_CHARACTER = re.compile("[\x01-\x08\x0e-\x1f]")
_REMEDIES = {
    ".asd": "Export its reflectance as text, with ViewSpec Pro's ASCII export.",
    ".xlsx": "Save the sheet as CSV.",
    ".xls": "Save the sheet as CSV.",
    ".zip": "Unpack it, and give the folder.",
    ".sli": "An ENVI library needs its header (.hdr) beside it.",
}


def read_library(path: PathLike | Iterable[PathLike], field: str | None = None) -> Library:
    """Read reference spectra, to identify or unmix a scene with.

    Parameters
    ----------
    path : str, Path or a list of them
        An ENVI spectral library (`.sli` or `.hdr`). Or spectra as text: a CSV table with a spectrum
        in each row or column, an ECOSTRESS file, an SVC `.sig`, a Spectral Evolution `.sed`, or an
        ASD text export. Or a folder, which is searched with its subfolders.
    field : str, optional
        Where to find each spectrum's class: a column of the table (for an ENVI library, of the CSV
        file of the same name), a key of the text's header, "folder", or "mineral" for ENVI's USGS
        library. The default is a column titled "class", or else the spectrum's name.

    Returns
    -------
    Library
        The spectra as reflectance from 0 to 1, with wavelengths in nanometres. Files whose bands
        differ are interpolated to the union of their bands.

    Raises
    ------
    ValueError
        If a file is in another format, has no wavelengths, or lacks the field.
    OSError
        If a file cannot be read.

    Warns
    -----
    LibraryWarning
        If some files of a folder, spectra that have no class, or a table's totals or deviations
        are left out. Or if some spectra seem to be in other units than the rest.

    Examples
    --------
    >>> lines = ["name,cover,480,660,850", "p1,grass,5,4,48", "p2,soil,9,16,24"]
    >>> np.savetxt("plots.csv", lines, "%s")
    >>> library = sscag.read_library("plots.csv", field="cover")
    >>> library.classes, library.spectra[1].tolist()
    (['grass', 'soil'], [0.09, 0.16, 0.24])
    """
    paths = list(path) if isinstance(path, Iterable) and not isinstance(path, str) else [path]
    if not paths or not all(isinstance(one, str | os.PathLike) for one in paths):
        raise ValueError(
            "A library is read from a file, a folder or a list of files. For arrays, use "
            "sscag.Library(spectra, wavelengths)."
        )
    parts: list[StoredSpectra] = []
    for one in map(local_file, paths):
        parts += _read_folder(one) if one.is_dir() else [_read_file(one)]
    # A pattern such as lib.* names both the header and the data of an ENVI library.
    stored = join_spectra(list({part.files[0].resolve(): part for part in parts}.values()))
    classes = stored.classes if field is None else _classes_in(stored, field)
    library = Library(stored.spectra, stored.wavelengths, stored.names, classes)
    library.fields, library.files = stored.fields, stored.files
    if n_unclassed := library.classes.count(""):
        warn(
            f"{n_unclassed:,} of the {len(library):,} spectra have no {field or 'class'}, and will "
            "be left out of every match. Fill it in, or choose another field.",
            LibraryWarning,
        )
    return library


def as_library(library: LibrarySource) -> Library:
    """Give a library as it is, or read it from the files that are named."""
    return library if isinstance(library, Library) else read_library(library)


def _read_file(path: Path) -> StoredSpectra:
    with path.open("rb") as file:
        start = decode_text(file.read(4096))
    suffix = path.suffix.lower()
    if suffix == ".hdr":
        return read_envi_library(path)
    if suffix not in _TEXT_SUFFIXES and (header := header_of(path)):
        return read_envi_library(header, path)
    if suffix in _REMEDIES or len(_CONTROL_CHARACTER.findall(start)) > len(start) / 100:
        remedy = _REMEDIES.get(suffix, WHAT_TO_EXPORT)
        raise ValueError(f"sscag cannot read spectra from {path}. {remedy}")
    return read_text_spectra(path)


def _read_folder(folder: Path) -> list[StoredSpectra]:
    parts: list[StoredSpectra] = []
    failures: list[str] = []
    taken: set[Path] = set()
    for path in _files_in(folder):
        if path in taken:
            continue
        try:
            part = _read_file(path)
        except (ValueError, OSError) as error:
            failures.append(explain(error))
            continue
        part.fields.setdefault("folder", [path.resolve().parent.name] * len(part.names))
        parts.append(part)
        taken.update(part.files)
    if not parts:
        reason = failures[0] if failures else WHAT_TO_EXPORT
        raise ValueError(f"The folder {folder} holds no spectra that sscag can read. {reason}")
    if failures:
        warn(
            f"Left out {len(failures):,} of the files in {folder}. The first: {failures[0]}",
            LibraryWarning,
        )
    return sorted(parts, key=lambda part: part.files[0])


def _files_in(folder: Path) -> Iterator[Path]:
    """List the files that may hold spectra. Headers come first, to claim their data and tables."""
    for path in sorted(folder.rglob("*"), key=lambda path: (path.suffix.lower() != ".hdr", path)):
        is_description = any(map(_DESCRIPTION.fullmatch, path.relative_to(folder).parts))
        is_exported = path.suffix == ".asd" and path.with_name(f"{path.name}.txt").exists()
        is_wanted = path.suffix.lower() in _SUFFIXES_IN_FOLDERS and path.is_file()
        if is_wanted and not is_description and not is_exported:
            yield path


def _classes_in(stored: StoredSpectra, field: str) -> list[str]:
    if title := find_title(stored.fields, str(field)):
        return stored.fields[title]
    if find_title(["name"], str(field)):
        return stored.names
    if not stored.fields:
        raise ValueError(
            f"The library has no field {field!r}, nor any other. Leave field (--field) out, or put "
            "the classes in a table: beside an ENVI library, a CSV file of the same name with a "
            "row for each spectrum."
        )
    raise ValueError(
        f"The library has no field {field!r}. Choose one of: {', '.join(stored.fields)[:1000]}."
    )
