"""Names for clusters, from a CSV file such as our own table with its names edited."""

from __future__ import annotations

from collections.abc import Sequence

from ..._base.errors import AnswerWarning, warn
from ..._base.types import PathLike
from .csv_table import read_table

_ID_HEADINGS = ("cluster", "cluster_id", "id")
_NAME_HEADINGS = ("name", "class", "class_name", "label")


def read_names(path: PathLike, current: Sequence[str]) -> dict[int, str]:
    """The new name of each id that has one. `current` has the name of every id."""
    table = read_table(path, (*_ID_HEADINGS, *_NAME_HEADINGS))
    id_column, name_column = table.find(*_ID_HEADINGS), table.find(*_NAME_HEADINGS)
    if id_column is None or name_column is None:
        raise ValueError(
            f"{path} needs the columns 'cluster' (ids from 0) and 'name', as in the table from "
            "--spectra. For points with a class, use --answers."
        )
    names: dict[int, tuple[str, int]] = {}
    listed = set()
    for line, cell, name in zip(
        table.lines, table.columns[id_column], table.columns[name_column], strict=True
    ):
        if (cluster := _id_in(cell)) is None and not name:
            continue
        if cluster is None or not 0 <= cluster < len(current):
            raise ValueError(
                f"{path}, line {line}: {cell!r} is no cluster of this model, whose ids run from 0 "
                f"to {len(current) - 1}. If the table is of another cut, give its number with -c."
            )
        listed.add(cluster)
        # A table of several scenes repeats each cluster, and one edited row is enough.
        if name and name != current[cluster].strip():
            earlier, where = names.setdefault(cluster, (name, line))
            if earlier != name:
                raise ValueError(
                    f"{path} calls cluster {cluster} {earlier!r} in line {where} and {name!r} in "
                    f"line {line}. Give it one name."
                )
    if not names:
        warn(f"{path} changes no name. Edit its column {name_column!r}.", AnswerWarning)
    elif table.find("map_value") and len(listed) < len(current):
        warn(
            f"{path} lists {len(listed)} of the model's {len(current)} clusters. If it is the "
            f"table of a coarser cut, its ids mean other clusters: add -c {max(listed) + 1}.",
            AnswerWarning,
        )
    return {cluster: name for cluster, (name, _) in names.items()}


def _id_in(cell: str) -> int | None:
    """3 for "3", "3,0" and "Cluster 3"."""
    try:
        number = float(cell.lower().removeprefix("cluster").replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() else None
