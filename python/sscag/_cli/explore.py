"""`sscag explore`: clusters a scene, and serves the page for naming and checking its map."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import shlex
import sys
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sscag

from . import library_options, options
from .summaries import Record, printable

if TYPE_CHECKING:
    from .._explore.handlers import AppState
    from .._explore.launch import Inputs
    from .._explore.session import Session
    from .._explore.session_lookup import OpenSession

PURPOSE = "look at the map in a browser, name it by clicking, and check it"
USAGE = "SCENE [-c N | --model MODEL] [--answers FILE]"
EXAMPLES = [
    "sscag explore scene.hdr",
    "sscag explore scene.hdr -c 12 --wavelengths 400-1300,1450-1780",
    "sscag explore scene.tif --answers training.gpkg --field label",
    "sscag explore scene.hdr --library urban.sli",
    "sscag explore other.hdr --model model.npz",
    "sscag explore flightline.hdr -c 20 --max-memory 1G --port 8765 --no-browser",
]
_SECONDS_TO_SHOW_A_FAILURE = 1.0


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's options."""
    options.add_scenes(parser)
    purpose = "the number of clusters to start with (default: auto, or the model's)"
    options.add_clusters(parser, purpose, type=options.cluster_count)
    parser.add_argument("--model", type=Path, metavar="NPZ", help="use this model, and fit none")
    options.add_answers(parser)
    options.add_fields(parser)
    group = parser.add_argument_group("a spectral library, to show each cluster's best matches")
    group.add_argument("--library", type=Path, action="append", metavar="FILE", help="or a folder")
    group.add_argument("--library-field", metavar="NAME", help="its field that holds the class")
    library_options.add_mode(parser)
    _add_page_options(parser)
    options.add_reading(parser, selects=True)
    options.add_corrections(parser)
    options.add_method(parser)
    options.add_running(parser)


def _add_page_options(parser: ArgumentParser) -> None:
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
    add("--session", type=Path, metavar="JSON", help="resume this work, as the page's notes offer")
    add("--proxy", metavar="PREFIX", help="print the path behind this Jupyter server: /user/ada/")
    names: options.Keywords = {"action": "append", "default": []}
    add("--allow-host", **names, metavar="NAME", help="a proxy's host, such as hub.example.org")
    add("--allow-origin", **names, metavar="URL", help="a site that may show the page in a frame")


def run(args: Namespace) -> Record:
    """Serve the page until Ctrl-C. The page shows the progress while the scene is clustered."""
    from .._base.errors import require

    require("tornado", "explore", "The page")
    from .._explore.export import Exporter
    from .._explore.guard import AccessPolicy
    from .._explore.handlers import AppState
    from .._explore.jupyter_address import find_route
    from .._explore.launch import work
    from .._explore.server import serving
    from .._explore.session_lookup import open_session
    from .inputs import load_model, read_scene

    _check_options(args)
    hub_hosts = find_route(args.proxy).hosts if args.proxy else []
    policy = AccessPolicy.allowing([*args.allow_host, *hub_hosts], args.allow_origin)
    model = load_model(args) if args.model else None
    scene = read_scene(args)
    inputs = _read_inputs(args, scene)
    path = args.session and args.session.expanduser()
    default_folder = path.parent if path else Path(f"{args.scenes[0].absolute().stem}_explore")
    folder = (args.output or default_folder).expanduser()
    command = shlex.join(["sscag", *args.words])
    app = AppState(Exporter(folder, _scene_words(args)))
    with (
        open_session(folder, scene, _identity(args), command, path) as opened,
        serving(app, args.port, policy) as address,
    ):
        shown = address.proxied(args.proxy) if args.proxy else address.direct
        print(json.dumps({"address": shown}) if args.json else shown, flush=True)
        if args.proxy:
            _say(args, "Open this path on your Jupyter server.")
        else:
            _say(args, "Open this address in a browser. From another machine, tunnel with ssh -L.")
            if not args.no_browser:
                _open_browser(shown)
        _prepare(args, app, opened, scene, model, inputs)
        with contextlib.suppress(KeyboardInterrupt):
            word = "Resumed" if opened.session.is_resumed else "Ready"
            for alert in app.workspace.alerts if app.workspace else ():
                _say(args, alert)
            _say(args, f"{word}. Your work is kept in {folder}.")
            work(app)
    return {"session": opened.session.path, "written": app.exporter.written}


def summary(record: Record) -> str:
    """Word the last line of the command."""
    return "\nStopped. The same command resumes where you left off."


def _read_inputs(args: Namespace, scene: sscag.Scene) -> Inputs:
    """Read the answers and the library before the fit, so that a mistake in them shows at once."""
    from .._explore.jobs import collected_warnings
    from .._explore.launch import Inputs
    from .._io.answers import read_answers

    inputs = Inputs(matching={"mode": args.mode, "window": args.window})
    with collected_warnings(also_show=True) as inputs.warnings:
        if args.answers:
            keywords = {**options.fields(args), "max_memory": args.max_memory}
            inputs.answers = read_answers(args.answers, scene, **keywords)
        if args.library:
            # Without answers, --field can only mean the library's, as it does in other commands.
            field = args.library_field or (None if args.answers else args.field)
            inputs.library = sscag.read_library(args.library, field=field)
    return inputs


def _prepare(
    args: Namespace,
    app: AppState,
    opened: OpenSession,
    scene: sscag.Scene,
    model: sscag.Model | None,
    inputs: Inputs,
) -> None:
    """Map the scene and make the page ready, with the progress in the page and in the terminal."""
    from .._base.progress import make_reporter
    from .._explore.guard import explained
    from .._explore.jobs import collected_warnings
    from .._explore.launch import make_ready

    running = options.running(args)
    terminal = make_reporter(running["progress"])

    def progress(stage: str, fraction: float) -> None:
        app.jobs.report(stage, fraction)
        if app.workspace is None:
            terminal.update(stage, fraction)

    try:
        with contextlib.closing(terminal):
            with collected_warnings(also_show=True) as warnings:
                running["progress"] = progress
                result = _fit_or_resume(args, opened.session, scene, model, running)
            inputs.warnings += warnings
            make_ready(app, opened, result, inputs, progress)
    except Exception as error:
        app.failure = explained(error) or "sscag met a fault of its own."
        if app.is_watched:
            time.sleep(_SECONDS_TO_SHOW_A_FAILURE)
        raise


def _fit_or_resume(
    args: Namespace,
    session: Session,
    scene: sscag.Scene,
    model: sscag.Model | None,
    running: options.Keywords,
) -> sscag.Result:
    """Label the scene with the session's saved model. Otherwise make a model, and save it."""
    from .._base.errors import AssumptionWarning, warn

    if session.is_resumed and session.fit_path.exists():
        return sscag.load_model(session.fit_path).apply(scene, **_references(args), **running)
    if session.is_resumed:
        warn(
            f"{session.fit_path} is gone, so the scene is fitted again. Check the names.",
            AssumptionWarning,
        )
    if model:
        result = model.apply(scene, **_references(args), **running)
    else:
        keywords = {**options.corrections(args), **options.method(args), **running}
        count: Any = "auto" if args.n_clusters is None else args.n_clusters
        result = sscag.fit(scene, n_clusters=count, **keywords)
    result.model.save(session.fit_path, overwrite=True)
    return result


def _check_options(args: Namespace) -> None:
    if options.fields(args) and not (args.answers or args.library):
        raise ValueError(
            "--field, --value-field and --layer tell how to read --answers. Add those."
        )
    of_a_fit = {**options.method(args), "gaps": args.gaps, "normalize": args.normalize}
    defaults = {"method": "auto", "random_state": 0}
    given = [name for name, value in of_a_fit.items() if value != defaults.get(name)]
    if args.model and given:
        flag = "seed" if given[0] == "random_state" else given[0].replace("_", "-")
        raise ValueError(f"--{flag} sets up a fit, but --model brings its own. Leave one out.")


def _identity(args: Namespace) -> Any:
    """Collect the options that change the clusters. Stored sessions are found by these keys."""
    found = {**options.reading(args), **options.corrections(args), **options.method(args)}
    model = args.model and hashlib.sha256(args.model.expanduser().read_bytes()).hexdigest()
    found.update(n_clusters=args.n_clusters or "auto", model=model)
    return json.loads(json.dumps(found, default=os.path.normpath))


def _scene_words(args: Namespace) -> list[str]:
    """Give the words by which another command, run in any folder, reads the same scene."""

    def whole(value: Any) -> Any:
        if isinstance(value, list):
            return [whole(item) for item in value]
        is_file = isinstance(value, Path) and value.expanduser().exists()
        return value.expanduser().absolute() if is_file else value

    # An export has its own file of answers, to which the options for the given ones do not apply.
    unused = {"answers", *options.fields(args)}
    args = Namespace(**{name: whole(one) for name, one in vars(args).items() if name not in unused})
    references = [f"--{name}={path}" for name, path in _references(args).items()]
    return [*map(str, args.scenes), *options.repeated(args), *references]


def _references(args: Namespace) -> options.Keywords:
    """Give the white and dark references that replace those of --model. A fit keeps its own."""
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
