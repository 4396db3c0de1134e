"""Opens .zip and .tar archives, by unpacking as little as possible to a temporary folder.

A TIFF or JPEG 2000 that is stored without compression, as the bands of Landsat's .tar are, stays
in the archive: GDAL reads it there through its virtual file /vsisubfile/. Everything else is
unpacked, because each window of a compressed member would have to be inflated from its start.
"""

from __future__ import annotations

import errno
import gzip
import lzma
import os
import re
import shutil
import stat
import struct
import tarfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any
from weakref import WeakValueDictionary

from ..formats.files import TIFF_SIGNATURES
from ..lazy import Slices
from ..validation import COPY_AGAIN, DamagedFileError
from ..virtual_files import VirtualFile
from .temp_folder import MOST_BYTES, TempFolder, check_space

MOST_MEMBERS = 100_000
MOST_LEVELS = 100
ALWAYS_ALLOWED_BYTES = 1 << 30
MOST_EXPANSION = 100
"""Past `ALWAYS_ALLOWED_BYTES`, an archive may unpack to at most this many times its size."""

_SUFFIXES = (".zip", ".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")
# An address may give a download no extension, and a browser names a second one "a.tar (1).gz".
_AMBIGUOUS_SUFFIXES = ("", ".gz")
_BAD_NAME_ERRORS = (errno.EEXIST, errno.EISDIR, errno.ENOTDIR, errno.ENAMETOOLONG)
_IMAGE_SIGNATURES = (*TIFF_SIGNATURES, b"\0\0\0\x0cjP  ")
_PLACEHOLDER_BYTES = 4096  # This is enough to recognise the format by.
_REMEDY = "unpack it yourself and give the folder"

_unpacked: WeakValueDictionary[tuple[Path, int, int], TempFolder] = WeakValueDictionary()


@dataclass(frozen=True)
class _Member:
    """One regular file of an archive."""

    name: PurePosixPath
    size: int
    open: Callable[[], Any]
    offset: int | None
    """Where the member's bytes start in the archive, if they are stored without compression."""


@dataclass(frozen=True)
class _StoredImage:
    """An image that GDAL reads where it lies in the archive."""

    archive: Path
    offset: int
    size: int

    def gdal_name(self, placeholder: Path) -> str:
        if self.archive.stat().st_size < self.offset + self.size:
            raise DamagedFileError(f"{self.archive} ends within {placeholder.name}. {COPY_AGAIN}")
        return f"/vsisubfile/{self.offset}_{self.size},{self.archive}"

    def prepare(self, placeholder: Path, shape: tuple[int, ...], box: Slices) -> None:
        """Do nothing, since all the bytes are at hand."""


def is_archive(path: Path) -> bool:
    """Tell whether a path is an archive file. NumPy's .npz, which is a zip inside, is not."""
    if not os.path.isfile(path):
        return False
    if not path.name.lower().endswith(_SUFFIXES) and not _starts_as_archive(path):
        return False
    if not zipfile.is_zipfile(path):
        return True
    with _reading(path), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    return not names or not all(re.fullmatch(r"[^/\\]+\.npy", name) for name in names)


def _starts_as_archive(path: Path) -> bool:
    """Recognise a zip, tar or gzipped tar by its first bytes, if its name tells no format."""
    if path.suffix.lower() not in _AMBIGUOUS_SUFFIXES:
        return False
    try:
        with path.open("rb") as file:
            head = file.read(tarfile.BLOCKSIZE)
        if head.startswith(b"\x1f\x8b"):
            with gzip.open(path) as inflated:
                return inflated.read(tarfile.BLOCKSIZE)[257:262] == b"ustar"
    except (OSError, EOFError, zlib.error):  # The reader of the file will say what is wrong.
        return False
    return head.startswith(b"PK\3\4") or head[257:262] == b"ustar"


def unpack(archive: Path) -> TempFolder:
    """Give a temporary folder whose subfolder `archive.name` has the archive's files.

    Scenes that are open at the same time share the folder.

    Raises
    ------
    ValueError
        If the archive passes a limit, has a password, or has a member that would lie outside it.
    OSError
        If the archive is damaged, or the temporary disk is too small.
    """
    status = archive.stat()
    key = archive, status.st_size, status.st_mtime_ns
    if (folder := _unpacked.get(key)) is None:
        folder = _unpacked[key] = TempFolder(partial(_fill, archive), {archive.name: archive})
    return folder


def _fill(archive: Path, root: Path) -> dict[str, VirtualFile]:
    """Write each member below `root`, either whole or as a placeholder."""
    limit = min(MOST_BYTES, max(ALWAYS_ALLOWED_BYTES, MOST_EXPANSION * archive.stat().st_size))
    (top := root / archive.name).mkdir()
    stored: dict[str, VirtualFile] = {}
    n_bytes = 0
    with _reading(archive), _members_of(archive) as members:
        # A list of members is checked before anything is written, and a stream as it comes.
        left_inside = _images_to_leave(members) if isinstance(members, list) else set()
        if isinstance(members, list):
            total = sum(member.size for member in members if member.name not in left_inside)
            _check_size(archive, total, limit)
        for member in members:
            size = 0 if member.name in left_inside else member.size
            _check_size(archive, n_bytes := n_bytes + size, limit)
            check_space(archive, size, root, _REMEDY)
            (target := top / member.name).parent.mkdir(parents=True, exist_ok=True)
            with member.open() as source, target.open("wb") as file:
                if member.name in left_inside and member.offset is not None:
                    file.write(source.read(_PLACEHOLDER_BYTES))
                    name = str(target.relative_to(root))
                    stored[name] = _StoredImage(archive, member.offset, member.size)
                else:
                    shutil.copyfileobj(source, file, 1 << 20)
    return stored


def _images_to_leave(members: list[_Member]) -> set[PurePosixPath]:
    """Pick the uncompressed images that GDAL can read without any other member."""
    if any(member.name.suffix.lower() == ".vrt" for member in members):
        return set()
    # A sidecar, such as a.tfw or a.tif.aux.xml, is found only beside a real file.
    stems = Counter((each.name.parent, each.name.name.partition(".")[0]) for each in members)
    images = set()
    for member in members:
        is_alone = stems[member.name.parent, member.name.name.partition(".")[0]] == 1
        if member.offset is not None and is_alone and member.size > _PLACEHOLDER_BYTES:
            with member.open() as source:
                if source.read(8).startswith(_IMAGE_SIGNATURES):
                    images.add(member.name)
    return images


@contextmanager
def _members_of(archive: Path) -> Iterator[list[_Member] | Iterator[_Member]]:
    """Give the regular files as a list, or as a stream if listing them means inflating them."""
    with archive.open("rb") as file:
        head = file.read(8)
        file.seek(0)
        if head.startswith(b"PK"):
            with zipfile.ZipFile(file) as zipped:
                yield list(_zip_members(archive, zipped))
            return
        is_compressed = head.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zXZ"))
        with tarfile.open(fileobj=file) as tar:
            members = _tar_members(archive, tar, is_compressed)
            yield members if is_compressed else list(members)


def _zip_members(archive: Path, zipped: zipfile.ZipFile) -> Iterator[_Member]:
    _check_count(archive, len(zipped.infolist()))
    for info in zipped.infolist():
        if info.is_dir() or info.filename.endswith("\\"):
            continue
        name = _safe_name(archive, info.filename)
        if stat.S_ISLNK(info.external_attr >> 16):
            raise _link_refusal(archive, name)
        if info.flag_bits & 1:
            raise ValueError(f"{archive} has a password: {_REMEDY}.")
        offset = _zip_data_offset(archive, info) if info.compress_type == 0 else None
        yield _Member(name, info.file_size, partial(zipped.open, info), offset)


def _zip_data_offset(archive: Path, info: zipfile.ZipInfo) -> int:
    """Skip a member's local header: 30 bytes that end with the lengths of two more fields."""
    with archive.open("rb") as file:
        file.seek(info.header_offset + 26)
        return info.header_offset + 30 + int(sum(struct.unpack("<HH", file.read(4))))


def _tar_members(archive: Path, tar: tarfile.TarFile, is_compressed: bool) -> Iterator[_Member]:
    for count, info in enumerate(tar, 1):
        _check_count(archive, count)
        if info.isdir():
            continue
        name = _safe_name(archive, info.name)
        if not info.isfile():
            raise _link_refusal(archive, name)
        offset = None if is_compressed or info.issparse() else info.offset_data
        yield _Member(name, info.size, partial(tar.extractfile, info), offset)
    _check_end_of_tar(tar.fileobj, tar.offset, is_compressed)  # type: ignore[arg-type]


def _check_end_of_tar(stream: IO[bytes], offset: int, is_compressed: bool) -> None:
    """Find a tar that was cut between two members, which tarfile takes for a whole one."""
    stream.seek(offset)
    if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
        raise EOFError("the mark at its end is missing")
    if is_compressed:
        stream.read(1 << 20)  # The checksum is tested on reaching the end, after some padding.


def _safe_name(archive: Path, name: str) -> PurePosixPath:
    """Give a member's path relative to the folder. Like tar, drop a leading slash or drive."""
    parts = re.split(r"[/\\]", re.sub(r"^[A-Za-z]:", "", name))
    if ".." in parts or not (parts := [part for part in parts if part not in ("", ".")]):
        raise ValueError(
            f"{archive} has the member {name[:120]!r}, whose path leads out of the archive. It is "
            "not opened: ask for a sound copy."
        )
    if len(parts) > MOST_LEVELS:
        raise ValueError(f"{archive} has folders over {MOST_LEVELS} deep, the limit: {_REMEDY}.")
    return PurePosixPath(*(part.replace(":", "_") for part in parts))


def _link_refusal(archive: Path, name: PurePosixPath) -> ValueError:
    return ValueError(
        f"The member {name} of {archive} is a link or a device, which could lead out of the "
        f"archive. If you trust the archive, {_REMEDY}."
    )


def _check_count(archive: Path, count: int) -> None:
    if count > MOST_MEMBERS:
        raise ValueError(f"{archive} has more than {MOST_MEMBERS:,} members, the limit: {_REMEDY}.")


def _check_size(archive: Path, n_bytes: int, limit: int) -> None:
    if n_bytes > limit:
        raise ValueError(
            f"{archive} unpacks to at least {n_bytes / 2**30:,.1f} GiB. The limit is "
            f"{MOST_EXPANSION} times the archive's size, but at least "
            f"{ALWAYS_ALLOWED_BYTES >> 30} GiB and at most {MOST_BYTES >> 30} GiB: {_REMEDY}."
        )


@contextmanager
def _reading(archive: Path) -> Iterator[None]:
    """Turn the complaints of the standard library's decoders into one clear error."""
    decoder_errors = zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, struct.error
    try:
        yield
    except NotImplementedError as error:
        raise ValueError(f"Cannot unpack {archive} ({error}): {_REMEDY}.") from error
    except (*decoder_errors, EOFError, OSError) as error:
        if isinstance(error, OSError) and error.errno in _BAD_NAME_ERRORS:
            raise ValueError(
                f"{archive} has a member whose name is too long, or is that of both a file and a "
                f"folder: {_REMEDY}."
            ) from error
        # The gzip and bz2 modules raise an OSError with no number. A full disk has one.
        if isinstance(error, OSError) and (error.errno or str(archive) in str(error)):
            raise
        cause = str(error).partition("\n")[0].rstrip(".:")
        raise DamagedFileError(f"Cannot unpack {archive}: {cause}. {COPY_AGAIN}") from error
