"""Makes files appear whole or not at all, by writing to a temporary folder and then renaming.

Files that belong together are renamed together: signals wait until the last rename is done, and if
a rename fails, the earlier ones are undone.
"""

from __future__ import annotations

import errno
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from .._base.types import PathLike


def check_writable(path: PathLike, overwrite: bool) -> None:
    """Raise OSError unless `path` may be written now."""
    path = Path(path).expanduser()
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
    """Call `check_writable` for several outputs, which must also differ from each other.

    Even `overwrite` never allows an output to replace one of `inputs`.
    """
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
    """Yield a temporary path for each of several files. None appears until all are written.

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
            with _signals_deferred():
                _publish_all(staged, written, overwrite)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise _cannot_write(", ".join(map(str, paths)), error) from error
            raise
        finally:
            with _signals_deferred():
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


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C, SIGTERM and SIGHUP during the block, and deliver them after it."""
    handlers, received = {}, []
    # Python runs signal handlers only in the main thread, so other threads are never interrupted.
    is_main = threading.current_thread() is threading.main_thread()
    try:
        for name in ("SIGINT", "SIGTERM", "SIGHUP") if is_main else ():
            number = getattr(signal, name, None)
            # A handler that was not installed from Python shows as None, and cannot be restored.
            if number is not None and (handler := signal.getsignal(number)) is not None:
                handlers[number] = handler
                signal.signal(number, lambda number, frame: received.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in dict.fromkeys(received):
            signal.raise_signal(number)


def _publish_all(staged: dict[Path, Path], written: list[Path], overwrite: bool) -> None:
    """Move the written files to their targets, and remove the stale sidecars, or change nothing."""
    done: list[tuple[Path, Path | None]] = []
    try:
        # The main file comes last, so that whoever waits for it finds its sidecars in place.
        for target, temporary in reversed(staged.items()):
            is_replaced = overwrite and os.path.lexists(target)
            backup = _backup(target, temporary.parent) if is_replaced else None
            if target in written:
                _publish(temporary, target, overwrite)
            elif is_replaced:
                target.unlink()
            if backup or (target in written and not is_replaced):
                done.append((target, backup))
    except OSError:
        for target, backup in reversed(done):
            with suppress(OSError):
                os.replace(backup, target) if backup else target.unlink()
        raise


def _backup(target: Path, folder: Path) -> Path | None:
    """Give a file a second name in `folder`. Return None if the file system has no hard links."""
    try:
        backup = Path(tempfile.mkdtemp(dir=folder), target.name)
        os.link(target, backup, follow_symlinks=False)
    except (OSError, NotImplementedError):
        return None
    return backup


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
    """Give a key that is the same for every name of one file."""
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
    return type(error)(f"Cannot write {name}: {error.strerror or error}. Choose another folder.")
