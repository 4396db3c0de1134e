"""`sscag explore`."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import shlex
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

import sscag

from . import options
from .summaries import Record, printable

PURPOSE = "look at the map in a browser, and name it by clicking"
USAGE = "SCENE [-c N | --model MODEL]"
EXAMPLES = [
    "sscag explore scene.hdr",
    "sscag explore scene.hdr -c 12 --wavelengths 400-1300,1450-1780",
    "sscag explore other.hdr --model model.npz",
    "sscag explore flightline.hdr -c 20 --max-memory 1G --port 8765 --no-browser",
]


def add_arguments(parser: ArgumentParser) -> None:
    options.add_scenes(parser)
    purpose = "the number of clusters to start with (default: auto, or the model's)"
    options.add_clusters(parser, purpose, type=options.cluster_count)
    parser.add_argument("--model", type=Path, metavar="NPZ", help="use this model, and fit none")
    add = parser.add_argument_group("the page").add_argument
    add("--port", type=_port, default=0, metavar="N", help="on 127.0.0.1 (default: a free one)")
    add("--no-browser", action="store_true", help="only print the page's address")
    add(
        "-o",
        "--output",
        type=Path,
        metavar="FOLDER",
        help="for names, answers and exports (default: SCENE_explore in this folder)",
    )
    options.add_reading(parser, selects=True)
    options.add_corrections(parser)
    options.add_method(parser)
    options.add_running(parser)


def run(args: Namespace) -> Record:
    from .._base.errors import require

    require("tornado", "explore", "The page")
    from .._base.progress import make_reporter
    from .._explore.export import Exporter
    from .._explore.launch import explore
    from .._explore.server import AppState, serving
    from .._explore.session import open_session
    from .inputs import load_model, read_scene

    _check_model_options(args)
    model = load_model(args) if args.model else None
    scene, running = read_scene(args), options.running(args)
    folder = (args.output or Path(f"{args.scenes[0].absolute().stem}_explore")).expanduser()

    def fit(saved: sscag.Model | None, **running: Any) -> sscag.Result:
        if known := saved or model:
            return known.apply(scene, **_references(args), **running)
        keywords = {**options.corrections(args), **options.method(args), **running}
        count: Any = "auto" if args.n_clusters is None else args.n_clusters
        return sscag.fit(scene, n_clusters=count, **keywords)

    site = AppState(Exporter(folder, _scene_words(args)))
    with (
        open_session(folder, scene, _identity(args), shlex.join(["sscag", *args.words])) as session,
        serving(site, args.port) as address,
    ):
        print(json.dumps({"address": address}) if args.json else address, flush=True)
        _say(args, "Open this address in a browser. From another machine, tunnel with ssh -L.")
        if not args.no_browser:
            _open_browser(address)
        ready = f"{'Resumed' if session.is_resumed else 'Ready'}. Your work is kept in {folder}."
        terminal = make_reporter(running["progress"])
        try:
            explore(site, session, fit, running, terminal, lambda: _say(args, ready))
        except KeyboardInterrupt:
            if site.workspace is None:
                raise
    return {"session": session.path, "written": site.exporter.written}


def summary(record: Record) -> str:
    return "\nStopped. The same command resumes where you left off."


def _check_model_options(args: Namespace) -> None:
    of_a_fit = {**options.method(args), "gaps": args.gaps, "normalize": args.normalize}
    defaults = {"method": "auto", "random_state": 0}
    given = [name for name, value in of_a_fit.items() if value != defaults.get(name)]
    if args.model and given:
        flag = "seed" if given[0] == "random_state" else given[0].replace("_", "-")
        raise ValueError(f"--{flag} sets up a fit, but --model brings its own. Leave one out.")


def _identity(args: Namespace) -> Any:
    """All that changes the clusters, but for the scene itself."""
    found = {**options.reading(args), **options.corrections(args), **options.method(args)}
    model = args.model and hashlib.sha256(args.model.expanduser().read_bytes()).hexdigest()
    found.update(n_clusters=args.n_clusters or "auto", model=model)
    return json.loads(json.dumps(found, default=os.path.normpath))


def _scene_words(args: Namespace) -> list[str]:
    """The scene and its options for another command, run in any folder."""

    def whole(value: Any) -> Any:
        if isinstance(value, list):
            return [whole(item) for item in value]
        is_file = isinstance(value, Path) and value.expanduser().exists()
        return value.expanduser().absolute() if is_file else value

    args = Namespace(**{name: whole(value) for name, value in vars(args).items()})
    references = [f"--{name}={path}" for name, path in _references(args).items()]
    return [*map(str, args.scenes), *options.repeated(args), *references]


def _references(args: Namespace) -> options.Keywords:
    """Those that stand in for a model's own. A fit keeps its references in its model."""
    return options.corrections(args) if args.model else {}


def _open_browser(address: str) -> None:
    import threading
    import webbrowser

    # Without a display, Python would start a text browser in this terminal.
    has_screen = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if has_screen or sys.platform == "darwin":
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()


def _say(args: Namespace, message: str) -> None:
    if not args.quiet:
        with contextlib.suppress(OSError):
            print(f"sscag: {printable(message)}", file=sys.stderr, flush=True)


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise ArgumentTypeError(f"expected a port from 0 to 65535, not {text!r}")
    return int(text)
