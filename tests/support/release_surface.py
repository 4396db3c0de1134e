"""Everything that a program can rely on, as lists of words. A release stores its own."""

import contextlib
import inspect
import io
import json
import re

import numpy as np
from stored_scenes import stored_scene

import sscag
from sscag._cli import main

METHODS = ("auto", "sscag", "kmeans", "fcm", "fcm_s1", "sgcnr", "fscag", "fscs")
COMMANDS = {
    "cluster": "cluster cube.npy -c 3 -o map.npy --truth truth.npy --save-model model.npz",
    "predict": "predict model.npz cube.npy -o again.npy",
    "score": "score map.npy truth.npy",
    "info": "info",
    "info scene": "info cube.npy",
    "info model": "info model.npz",
    "error": "info absent.npy",
    "demo": "demo",
    "suggest": "suggest model.npz cube.npy -n 3 -o questions.csv",
    "name": "name model.npz cube.npy --answers truth.npy -o named.npy",
}


def surface():
    """Collect the names, arguments, flags and keys. This writes files in the current folder."""
    cube = stored_scene()
    result = sscag.fit(cube, n_clusters=3)
    np.save("cube.npy", cube)
    np.save("truth.npy", result.labels + 1)
    found = {"names": sorted(dir(sscag))}
    for name in sscag.__all__:
        # Only sscag makes these.
        if name not in ("Model", "Result", "Score") and not name.endswith("Warning"):
            found[f"arguments of {name}"] = arguments(getattr(sscag, name))
    instances = [result, result.model, result.report, sscag.read("cube.npy")]
    instances += [sscag.score("truth.npy", result.labels), sscag.SSCAG(3).fit(cube)]
    for instance in instances:
        owner, names = type(instance), [name for name in dir(instance) if name[0] != "_"]
        found[f"attributes of {owner.__name__}"] = names
        for name in names:
            if inspect.isfunction(method := getattr(owner, name, None)):
                found[f"arguments of {owner.__name__}.{name}"] = arguments(method)
    for method in METHODS:
        found[f"params of {method}"] = list(sscag.fit(cube, n_clusters=3, method=method).params)
    for name, line in COMMANDS.items():
        found[f"keys of {name}"] = keys(json.loads(printed(f"{line} --json")))
        if name == line.split()[0]:
            found[f"flags of {name}"] = flags(printed(f"{name} --help"))
    found["flags of explore"] = flags(printed("explore --help"))
    found["params of teach"] = list(result.teach("truth.npy").params)
    found["timings of auto"] = list(result.timings)
    return found


def arguments(function):
    """Each name, with its place if it can be given by position, and whether it may be left out."""
    words = []
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        words.append(one.name)
        if one.kind is one.POSITIONAL_OR_KEYWORD:
            words.append(f"{one.name} at {place}")
        if one.default is not one.empty:
            words.append(f"{one.name} optional")
    return words


def keys(record, prefix=""):
    """Nested keys, less those that depend on the run: numbers, and the names of stages."""
    words = []
    for key, value in record.items():
        if not key.isdigit():
            words.append(prefix + key)
            if isinstance(value, dict) and key != "timings":
                words += keys(value, f"{prefix}{key}.")
    return words


def flags(help_text):
    entries = re.findall(r"^  (-.*?)(?:  |$)", help_text, re.MULTILINE)
    return sorted(set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", " ".join(entries))))


def printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(line.split())
    return text.getvalue()
