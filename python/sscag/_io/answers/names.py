"""Reads legends from CSV files: a list of classes, or a table of clusters that the user edited."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

from ..._base.class_names import normalize_class_name
from ..._base.errors import AnswerWarning, warn
from ..._base.types import Array, PathLike
from ..text_encoding import read_lines
from .csv_table import Table, heading, read_table
from .entries import MAX_CLASS_NUMBER

Color: TypeAlias = tuple[int, int, int]

_ID_HEADINGS = ("cluster", "cluster_id", "id")
_NAME_HEADINGS = ("name", "class", "class_name", "classname", "label", "category", "description")
_VALUE_HEADINGS = (
    *("map_value", "value", "class_number", "class_value", "class_id", "code", "classvalue"),
    *("class_code", "pixel_value", "gridcode", "number"),
)
_COLOR_HEADINGS = ("color", "colour", "hex", "rgb")
_CHANNEL_HEADINGS = (("red", "r"), ("green", "g"), ("blue", "b"))
_LEGEND_HEADINGS = (
    *("name", "map_value", "color"),
    *_NAME_HEADINGS,
    *_VALUE_HEADINGS,
    *_COLOR_HEADINGS,
    *_ID_HEADINGS,
    *(heading for pair in _CHANNEL_HEADINGS for heading in pair),
)
# A line of the colour map that QGIS exports: the value, red, green, blue, opacity and name.
_COLOR_MAP_LINE = re.compile(r"(\d+)(?:\.0*)?[, ]((?:\d{1,3}[, ]){3})\d{1,3}[, ](.*\S)\s*")


class LegendEntry(NamedTuple):
    """What a legend says about one class. A value or colour that it leaves open is None."""

    name: str
    value: int | None
    color: Color | None


class ClusterEdits(NamedTuple):
    """The changes that a user made to a table of clusters."""

    names: dict[int, str | None]
    """The new name of each cluster that has one. None leaves the cluster with no class."""
    legend: list[LegendEntry]
    """The changed values and colours, under the names that the classes have after renaming."""


def read_legend(path: PathLike) -> list[LegendEntry]:
    """Read a CSV file with the column `name`, and `map_value` or `color` or both.

    Parameters
    ----------
    path : path
        The file. A table of clusters that sscag wrote has these columns too. It may also be a
        colour map that QGIS exported, as .clr or .txt.

    Returns
    -------
    list of LegendEntry
        One entry for each name, in the order of the file. The names are normalised.

    Raises
    ------
    ValueError
        If a column is missing, a cell cannot be read, or one name has two values or two colours.
    """
    return _one_entry_for_each_name(read_legend_lines(path), path)


def read_legend_lines(path: PathLike) -> list[tuple[int, LegendEntry]]:
    """Give each entry of a legend's file with the number of its line. Names may recur."""
    if entries := _color_map_entries(Path(path).expanduser()):
        return entries
    table = read_table(path, _LEGEND_HEADINGS, keeps_others=True)
    value_column = table.find(*_VALUE_HEADINGS, "id")
    name_column = table.find(*_NAME_HEADINGS)
    color_columns = _color_columns(table)
    if name_column is None or not (value_column or color_columns):
        raise ValueError(
            f"{path} is no legend. It needs the column 'name', and 'map_value' or 'color' or "
            f"both, but has: {', '.join(table.headings)}."
        )
    if value_column is None:
        _warn_of_unused_numbers(table, color_columns)
    for row, line in enumerate(table.lines):
        name = normalize_class_name(table.columns[name_column][row])
        value, color = _value_in(table, value_column, row), _color_in(table, color_columns, row)
        if name:
            entries.append((line, LegendEntry(name, value, color)))
        elif value is not None or color:
            warn(f"{path}, line {line} has no name, and was left out.", AnswerWarning)
    if not entries:
        raise ValueError(f"{path} lists no class. Add a line for each class under the headings.")
    return entries


def _warn_of_unused_numbers(table: Table, color_columns: list[str]) -> None:
    """Warn of a column that gives each class another whole number, under an unknown heading."""
    for title, cells in table.columns.items():
        is_known = title in color_columns or heading(title) in _LEGEND_HEADINGS
        if not is_known and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells) > 1:
            warn(
                f"The column {title!r} of {table.path} was not used. If it holds the classes' "
                "values in the map, call it 'map_value'.",
                AnswerWarning,
            )
            return


def _color_map_entries(path: Path) -> list[tuple[int, LegendEntry]]:
    """Read a colour map from QGIS, which has no headings. Give no entry for any other file."""
    entries = []
    for number, line in enumerate(read_lines(path), 1):
        if found := _COLOR_MAP_LINE.fullmatch(line):
            value, color = int(found[1]), parse_color(found[2].strip(", "))
            if color is None or value > MAX_CLASS_NUMBER:
                return []
            entries.append((number, LegendEntry(normalize_class_name(found[3]), value, color)))
        elif line.strip() and not line.startswith(("#", "INTERPOLATION:")):
            return []
    return entries


def read_cluster_edits(
    path: PathLike, names: Sequence[str], values: Array, colors: Array
) -> ClusterEdits:
    """Compare a table of clusters with a model's legend, and give what the user changed.

    A cluster keeps its name if the table does not list it, or if its name is blank. The name "-"
    leaves a cluster with no class.

    Parameters
    ----------
    path : path
        A CSV file with the column `cluster`, and any of `name`, `map_value` and `color`.
    names, values, colors : sequences of length n_clusters
        The model's name, raster value and (red, green, blue) for each cluster.

    Returns
    -------
    ClusterEdits

    Raises
    ------
    ValueError
        If a column is missing, a cell cannot be read, or two lines contradict each other.
    """
    table = read_table(path, ("cluster", *_LEGEND_HEADINGS))
    id_column, name_column = table.find(*_ID_HEADINGS), table.find(*_NAME_HEADINGS)
    value_column = table.find("map_value")
    if id_column is None or not (name_column or value_column or _color_columns(table)):
        raise ValueError(
            f"{path} needs the columns 'cluster' (ids from 0) and 'name', as in the table from "
            "--spectra. For points with a class, use --answers."
        )
    cells = table.columns[name_column] if name_column else [""] * len(table.lines)
    new_names: dict[int, tuple[str, int]] = {}
    listed: list[tuple[int, int]] = []
    for row, (line, cell) in enumerate(zip(table.lines, table.columns[id_column], strict=True)):
        # There are at most 1,000 clusters, so the id 1.000 is 1.
        cluster = _whole_number(re.sub(r"^cluster|[.,]000$", "", cell.lower()))
        name = normalize_class_name(cells[row])
        if cluster is None and not name:
            continue
        if cluster is None or not 0 <= cluster < len(names):
            raise ValueError(
                f"{path}, line {line}: {cell!r} is no cluster of this model, whose ids run from 0 "
                f"to {len(names) - 1}. If the table is of another cut, give its number with -c."
            )
        listed.append((row, cluster))
        # A table of several scenes repeats each cluster, and one edited row is enough.
        if name and name != normalize_class_name(names[cluster]):
            earlier, earlier_line = new_names.setdefault(cluster, (name, line))
            if earlier != name:
                raise ValueError(
                    f"{path} calls cluster {cluster} {earlier!r} in line {earlier_line} and "
                    f"{name!r} in line {line}. Give it one name."
                )
    renamed = {i: None if name == "-" else name for i, (name, _) in new_names.items()}

    legend = _changed_entries(table, listed, renamed, names, values, colors)
    clusters = {cluster for _, cluster in listed}
    if not renamed and not legend:
        warn(f"{path} changes no name, value or colour. Edit its column 'name'.", AnswerWarning)
    elif value_column and table.find("pixels") and len(clusters) < len(names):
        warn(
            f"{path} lists {len(clusters)} of the model's {len(names)} clusters. If it is the "
            f"table of a coarser cut, its ids mean other clusters: add -c {max(clusters) + 1}.",
            AnswerWarning,
        )
    # Merging renumbers default names such as "Cluster 3", unless they are given explicitly.
    changed = {entry.name for entry in legend}
    kept = {i: name for i, name in enumerate(names) if name in changed}
    return ClusterEdits({**kept, **renamed}, legend)


def _changed_entries(
    table: Table,
    listed: list[tuple[int, int]],
    renamed: dict[int, str | None],
    names: Sequence[str],
    values: Array,
    colors: Array,
) -> list[LegendEntry]:
    """Collect the edited values and colours. `listed` has each row with its cluster."""
    changes, unchanged_values = [], []
    value_column, color_columns = table.find("map_value"), _color_columns(table)
    for row, cluster in listed:
        if (name := renamed.get(cluster, names[cluster])) is None:
            continue
        value, color = _value_in(table, value_column, row), _color_in(table, color_columns, row)
        if value == values[cluster]:
            unchanged_values.append((name, value))
            value = None
        color = None if color == tuple(colors[cluster]) else color
        if value is not None or color:
            changes.append((table.lines[row], LegendEntry(name, value, color)))
    entries = {entry.name: entry for entry in _one_entry_for_each_name(changes, table.path)}
    # Someone who sets some values expects the others to stay as the table shows them.
    if taken := {entry.value for entry in entries.values()} - {None}:
        for name, value in unchanged_values:
            entry = entries.get(name, LegendEntry(name, None, None))
            if entry.value is None and value not in taken:
                entries[name] = entry._replace(value=value)
    return list(entries.values())


def parse_color(text: str) -> Color | None:
    """Read "#0064c8", "0064c8", "#06c", "0 100 200" or "rgb(0, 100, 200)". Give None otherwise.

    An opacity after the three channels is ignored.
    """
    text = text.strip().lower()
    if found := re.fullmatch(r"(?:#|0x)?([0-9a-f]{6})(?:[0-9a-f]{2})?|#([0-9a-f]{3})", text):
        red, green, blue = bytes.fromhex(found[1] or "".join(2 * digit for digit in found[2]))
        return red, green, blue
    channel, gap = r"(\d{1,3})", r"[\s,;:]+"
    pattern = rf"(?:rgba?)?[(\[]?\s*{channel}{gap}{channel}{gap}{channel}(?:{gap}[\d.]+)?\s*[)\]]?"
    if found := re.fullmatch(pattern, text):
        red, green, blue = map(int, found.groups())
        return (red, green, blue) if max(red, green, blue) < 256 else None
    return None


def _one_entry_for_each_name(
    entries: list[tuple[int, LegendEntry]], path: PathLike
) -> list[LegendEntry]:
    """Merge the entries that share a name. Each comes with its line in the file."""
    merged: dict[str, LegendEntry] = {}
    for line, entry in entries:
        name, value, color = merged.get(entry.name, entry)
        for word, earlier, later in (("value", value, entry.value), ("colour", color, entry.color)):
            if None not in (earlier, later) and earlier != later:
                raise ValueError(
                    f"{path}, line {line} gives {name!r} the {word} {later}, but an earlier line "
                    f"gives it {earlier}. Give each class one {word}."
                )
        merged[name] = LegendEntry(
            name, entry.value if value is None else value, color or entry.color
        )
    return list(merged.values())


def _value_in(table: Table, column: str | None, row: int) -> int | None:
    if column is None or not (cell := table.columns[column][row]):
        return None
    value = _whole_number(cell)
    if value is None or not 0 <= value <= MAX_CLASS_NUMBER:
        raise ValueError(
            f"{table.path}, line {table.lines[row]}: {column} is {cell!r}. A map's values are "
            f"whole numbers from 0 to {MAX_CLASS_NUMBER:,}."
        )
    return value


def _color_columns(table: Table) -> list[str]:
    """Find the one column of colours, or else the three columns of red, green and blue."""
    if column := table.find(*_COLOR_HEADINGS):
        return [column]
    channels = [column for pair in _CHANNEL_HEADINGS if (column := table.find(*pair))]
    if len(channels) == 3:
        return channels
    # Colours such as #0064c8 can be told under a heading in any language.
    for title, cells in table.columns.items():
        if any(cells) and all(re.fullmatch("(#[0-9a-fA-F]{6})?", cell) for cell in cells):
            return [title]
    return []


def _color_in(table: Table, columns: list[str], row: int) -> Color | None:
    text = " ".join(table.columns[column][row] for column in columns).strip()
    color = parse_color(text)
    if text and color is None:
        raise ValueError(
            f"{table.path}, line {table.lines[row]}: {text!r} is no colour. Write it as #0064c8, "
            "or as red, green and blue from 0 to 255."
        )
    return color


def _whole_number(cell: str) -> int | None:
    """Read "3", "3.0", "3,0" or "3E+00". With three digits after it, a mark is for thousands."""
    text = "".join(cell.split())
    if re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", text):
        text = re.sub("[.,]", "", text)
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() else None
