"""Prints pip constraints that hold each dependency at the lowest version in pyproject.toml."""

import re
import sys
from pathlib import Path

if sys.version_info < (3, 11):
    sys.exit("This needs Python 3.11 or later, which reads TOML.")
import tomllib

DEVELOPMENT = ("test", "bench", "lint", "docs")


def lowest_versions() -> list[str]:
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    project = tomllib.loads(text)["project"]
    requirements = list(project["dependencies"])
    for extra, listed in project["optional-dependencies"].items():
        if extra not in DEVELOPMENT:
            requirements += [one for one in listed if not one.startswith("sscag[")]
    pins = set()
    for requirement in requirements:
        found = re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)[^;]*(;.*)?", requirement)
        if found is None:
            sys.exit(f"Give {requirement} a lower bound in pyproject.toml, as in name>=1.2.")
        pins.add(f"{found[1]}=={found[2]}{found[3] or ''}")
    return sorted(pins)


if __name__ == "__main__":
    print("\n".join(lowest_versions()))
