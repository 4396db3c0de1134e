"""The `sscag` command.

A subcommand's `run` does the work and returns a record. This file prints that record, as JSON or as
a summary, and turns errors and warnings into one line each.
"""

from __future__ import annotations

import gc
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from .. import __version__


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    words = sys.argv[1:] if argv is None else argv
    if list(words) == ["--version"]:  # This needs none of the commands, which take a while to load.
        print(f"sscag {__version__}")
        raise SystemExit(0)
    from .parser import parse

    args = parse(words)
    try:
        return _run(args)
    except KeyboardInterrupt:
        print("sscag: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    finally:
        if argv is None:  # The process is about to end, so a search for garbage would be wasted.
            gc.freeze()


def _run(args: Namespace) -> int:
    # Imported late, so that help and usage errors load no heavy library.
    from .._base.errors import explain
    from .._base.strict_json import to_json
    from .._output.atomic import unwind_on_termination
    from . import summaries as text
    from .parser import COMMANDS

    command = COMMANDS[args.command]
    warned: list[str] = []

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in warned:
            warned.append(str(message))
            # On a terminal, first erase any progress bar.
            erase = "\r\x1b[K" if sys.stderr.isatty() else ""
            print(f"{erase}sscag: warning: {text.printable(message)}", file=sys.stderr)

    try:
        with unwind_on_termination(), warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = show_warning
            record = to_json(command.run(args))
    except (ValueError, OSError, ImportError, MemoryError) as error:
        if sys.flags.dev_mode:
            raise
        message = explain(error)
        print(f"sscag: error: {text.printable(message)}", file=sys.stderr)
        if args.json:
            print(json.dumps({"error": message, "warnings": warned}))
        return 1
    if args.json:
        print(json.dumps({**record, "warnings": warned}, indent=2), flush=True)
    elif not getattr(args, "quiet", False) and (summary := command.summary(record)):
        print(text.printable(summary), flush=True)
    return 0
