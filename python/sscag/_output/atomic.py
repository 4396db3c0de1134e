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

from .._types import PathLike


def check_writable(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> None:
    """Raise unless `path` may be written now. Even `overwrite` never allows one of `inputs`."""
    path = Path(path)
    for source in inputs:
        if _same_file(path, source):
            raise FileExistsError(
                f"Writing {path} would replace the input {os.fspath(source)}. Choose another name."
            )
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not path.is_file():
        raise OSError(f"{path} is not a regular file. Choose another name.")
    if os.path.lexists(path) and not overwrite:
        raise _exists(path)
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is read-only. Choose another name.")
    target = _resolve(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {path}: the folder {target.parent} does not exist. Create it first."
        )
    # Only a real write shows up a read-only mount, a spent quota or a name that is too long.
    try:
        with tempfile.TemporaryDirectory(prefix=".sscag-", dir=target.parent) as folder:
            Path(folder, target.name).write_bytes(b"\0")
    except OSError as error:
        raise _cannot_write(path, error) from error


def check_all_writable(
    paths: Sequence[PathLike], overwrite: bool, inputs: Iterable[PathLike] = ()
) -> None:
    """`check_writable` for several outputs, which must also differ from each other."""
    inputs = tuple(inputs)
    for index, path in enumerate(paths):
        check_writable(path, overwrite, inputs)
        if any(_same_file(path, other) for other in paths[:index]):
            raise ValueError(
                f"Two outputs would both write {os.fspath(path)}. Give each its own name."
            )


@contextmanager
def atomic_path(path: PathLike, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Iterator[Path]:
    """Yield a temporary path with the same name, which becomes `path` if the block succeeds."""
    with atomic_paths([path], overwrite, inputs) as (temporary,):
        yield temporary


@contextmanager
def atomic_paths(
    paths: Sequence[PathLike], overwrite: bool, inputs: Iterable[PathLike] = ()
) -> Iterator[list[Path]]:
    """`atomic_path` for files that belong together: none appears until all are written."""
    check_all_writable(paths, overwrite, inputs)
    targets = [_resolve(path) for path in paths]
    temporaries: list[Path] = []
    with unwind_on_termination():
        try:
            for path, target in zip(paths, targets, strict=True):
                # Inside a folder the file keeps its extension and gets ordinary permissions.
                folder = tempfile.mkdtemp(prefix=".sscag-", dir=target.parent)
                temporaries.append(Path(folder, Path(path).name))
            yield list(temporaries)
            for temporary in temporaries:
                with temporary.open("rb+") as file:
                    os.fsync(file.fileno())
            for temporary, target in zip(temporaries, targets, strict=True):
                _publish(temporary, target, overwrite)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise _cannot_write(", ".join(map(os.fspath, paths)), error) from error
            raise
        finally:
            for temporary in temporaries:
                shutil.rmtree(temporary.parent, ignore_errors=True)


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


def _resolve(path: PathLike) -> Path:
    return Path(os.path.realpath(path))


def _same_file(first: PathLike, second: PathLike) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return _resolve(first) == _resolve(second)


def _exists(path: Path) -> FileExistsError:
    return FileExistsError(
        f"{path} exists. Choose another name, or allow replacing it with --overwrite "
        "(overwrite=True in Python)."
    )


def _cannot_write(name: PathLike, error: OSError) -> OSError:
    return type(error)(f"Cannot write {name}: {error.strerror or error}. Choose another place.")
