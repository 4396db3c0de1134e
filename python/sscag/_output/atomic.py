"""Files that appear whole or not at all."""

from __future__ import annotations

import errno
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from .._base.types import PathLike


def check_writable(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Raise unless `path` may be written now. Even `overwrite` never allows one of `inputs`."""
    path = Path(path).expanduser()
    _check_not_input(path, {_identity(source): source for source in inputs})
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is not a regular file. Choose another name.")
    if os.path.lexists(path) and not overwrite:
        raise _exists(path)
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is read-only. Choose another name.")
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {path}: the folder {path.parent} does not exist. Create it first."
        )
    # Only a real write shows up a read-only mount, a spent quota or a name that is too long.
    try:
        with tempfile.TemporaryDirectory(prefix=".sscag-", dir=path.parent) as folder:
            Path(folder, path.name).write_bytes(b"\0")
    except OSError as error:
        raise _cannot_write(path, error) from error


def check_all_writable(
    paths: Sequence[PathLike], overwrite: bool, inputs: Iterable[PathLike] = ()
) -> None:
    """`check_writable` for several outputs, which must also differ from each other."""
    sources, taken = {_identity(source): source for source in inputs}, set()
    for path in paths:
        _check_not_input(Path(path).expanduser(), sources)
    for path in paths:
        check_writable(path, overwrite)
        if (identity := _identity(path)) in taken:
            raise ValueError(
                f"Two outputs would both write {os.fspath(path)}. Give each its own name."
            )
        taken.add(identity)


@contextmanager
def atomic_path(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a temporary path with the same name, which becomes `path` if the block succeeds."""
    target = Path(path).expanduser()
    with atomic_paths([target], overwrite, inputs) as staged:
        yield staged[target]


@contextmanager
def atomic_paths(
    paths: Sequence[Path],
    overwrite: bool,
    inputs: Iterable[PathLike] = (),
    sidecars: Sequence[Path] = (),
) -> Iterator[dict[Path, Path]]:
    """`atomic_path` for files that belong together: none appears until all are written.

    Files of one folder share a temporary folder. A sidecar that the block does not write is
    removed, because it would describe the file that was replaced.
    """
    check_all_writable([*paths, *sidecars], overwrite, inputs)
    folders: dict[Path, Path] = {}
    with unwind_on_termination():
        try:
            for parent in {path.parent for path in paths}:
                # Inside a folder a file keeps its name and gets ordinary permissions.
                folders[parent] = Path(tempfile.mkdtemp(prefix=".sscag-", dir=parent))
            staged = {path: folders[path.parent] / path.name for path in [*paths, *sidecars]}
            yield staged
            written = [*paths, *(path for path in sidecars if staged[path].exists())]
            for path in written:
                with staged[path].open("rb+") as file:
                    os.fsync(file.fileno())
            for path in reversed(staged):
                if path in written:
                    _publish(staged[path], path, overwrite)
                elif overwrite:
                    path.unlink(missing_ok=True)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise _cannot_write(", ".join(map(str, paths)), error) from error
            raise
        finally:
            for folder in folders.values():
                shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def unwind_on_termination() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into SystemExit, so that `finally` blocks run.

    Signals that the program already handles or ignores are left alone.
    """

    def stop(number: int, frame: FrameType | None) -> None:
        raise SystemExit(128 + number)

    numbers = []
    if threading.current_thread() is threading.main_thread():
        known = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
        numbers = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in numbers:
            signal.signal(number, stop)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


def _publish(temporary: Path, target: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            # Unlike a rename, this fails if another run has taken the name since the check.
            os.link(temporary, target)
            return
        except OSError:  # The name is taken, or the file system has no hard links.
            if os.path.lexists(target):
                raise _exists(target) from None
    elif target.exists():
        shutil.copymode(target, temporary)
    os.replace(temporary, target)


def _identity(path: PathLike) -> object:
    """The same for every name of one file."""
    path = Path(path).expanduser()
    try:
        found = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (found.st_dev, found.st_ino) if found.st_ino else os.path.realpath(path)


def _check_not_input(path: Path, inputs: dict[object, PathLike]) -> None:
    if (source := inputs.get(_identity(path))) is not None:
        raise FileExistsError(
            f"Writing {path} would replace the input {os.fspath(source)}. Choose another name."
        )


def _exists(path: Path) -> FileExistsError:
    return FileExistsError(
        f"{path} exists. Choose another name, or allow replacing it with --overwrite "
        "(overwrite=True in Python)."
    )


def _cannot_write(name: PathLike, error: OSError) -> OSError:
    return type(error)(f"Cannot write {name}: {error.strerror or error}. Choose another place.")
