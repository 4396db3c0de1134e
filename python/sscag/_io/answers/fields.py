"""Finds the class of each record in a table or a vector layer.

The user may name the field. Otherwise fields are ranked by their names and contents. The best one
is taken without a word only if it has no rival. If it has one, a warning lists the candidates, and
if no field has a usual name for a class, an error does.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

from ..._base.errors import AnswerWarning, warn
from .csv_table import heading
from .entries import Label, is_missing_mark, label_of, text_of
from .records import Records, join_words

# All lists are in order of preference, and spelled as `heading` does. A Shapefile cuts a field's
# name at ten letters. A field with a name from the first list hardly holds anything but classes.
_CLEAR_NAMES = (
    *("class", "answer", "classification_name", "classification_names", "label", "class_name"),
    *("classname", "class_label", "class_labe", "category", "land_cover", "landcover"),
    *("classification", "classifica"),
)
_LIKELY_NAMES = ("cover", "material", "mineral", "crop", "species", "name", "type")
_OUR_NUMBER_NAMES = ("class_number", "class_numb")
_NUMBER_NAMES = (
    *_OUR_NUMBER_NAMES,
    *("class_id", "classid", "class_code", "classvalue", "class_value", "class_valu", "map_value"),
    *("code", "value"),
)
CLASS_HEADINGS = (*_CLEAR_NAMES, *_LIKELY_NAMES, *_NUMBER_NAMES)
# These names are used for so much else that a field of any name may be the better choice.
_VAGUE_NAMES = {"name", "type", "code", "value"}
_NEVER_CLASSES = {
    *("id", "fid", "objectid", "question", "guess", "sscag_format", "color", "colour"),
    *("row", "column", "col", "x", "y", "lon", "lat", "shape_area", "shape_leng", "shape_length"),
}
_REMARKS = re.compile(r"(notes?|comments?|remarks?|descri\w*|date|time\w*|observer|author|source)$")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d+(e[+-]?\d+)?", re.IGNORECASE)
_HOW_TO_CHOOSE = "Choose one with field= (--field)."


class FieldChoice(NamedTuple):
    """The user's choice of the class field, the field of class numbers, and the layer."""

    field: str | None = None
    value_field: str | None = None
    layer: str | None = None


class Classes(NamedTuple):
    """Each record's class, or None if that is blank, and the fields that the classes came from."""

    labels: list[Label | None]
    field: str | None
    value_field: str | None


@dataclass(eq=False)
class _Field:
    title: str
    cells: Sequence[Any]

    @cached_property
    def key(self) -> str:
        return heading(self.title)

    @cached_property
    def labels(self) -> list[Label | None]:
        @cache
        def read(text: str) -> Label | None:
            label = label_of(text)
            return None if is_missing_mark(label) else label

        return [read(cell if isinstance(cell, str) else text_of(cell)) for cell in self.cells]

    @cached_property
    def classes(self) -> list[Label]:
        return [label for label in dict.fromkeys(self.labels) if label]

    @cached_property
    def n_filled(self) -> int:
        return len(self.labels) - self.labels.count(None)

    @cached_property
    def is_text(self) -> bool:
        return any(one.name and not _FRACTION.fullmatch(one.name) for one in self.classes)

    @property
    def is_whole_numbers(self) -> bool:
        return all(label.name is None for label in self.classes)

    @property
    def is_identifier(self) -> bool:
        """Whether nearly every record has a different value, as with "plot 1", "plot 2"..."""
        if self.n_filled < 4 or len(self.classes) <= 0.8 * self.n_filled:
            return False
        n_numbered = sum(bool(re.search(r"\d", label.name or "0")) for label in self.classes)
        return self.n_filled >= 30 or 2 * n_numbered > len(self.classes)

    @property
    def is_unlikely(self) -> bool:
        """Whether the values look like identifiers or measurements rather than classes."""
        return self.is_identifier or not (self.is_text or self.is_whole_numbers)

    def agrees_with(self, other: _Field) -> bool:
        """Tell whether two fields part the records alike, wherever both are filled."""
        pairs = {pair for pair in zip(self.labels, other.labels, strict=True) if all(pair)}
        return len(pairs) == len({one for one, _ in pairs}) == len({two for _, two in pairs})

    def __str__(self) -> str:
        examples = [(label.name or str(label.number))[:30] for label in self.classes[:3]]
        more = ", ..." if len(self.classes) > 3 else ""
        return f"{self.title!r} ({len(self.classes):,} different: {', '.join(examples)}{more})"


def read_classes(
    columns: Mapping[str, Sequence[Any]],
    records: Records,
    choice: FieldChoice,
    file_name: str | None = None,
) -> Classes:
    """Find each record's class, and warn of records that have none.

    Parameters
    ----------
    columns : mapping
        The values of each field, with one for each record.
    records : Records
        How to name the records in messages.
    choice : FieldChoice
        The fields that the user named, if any.
    file_name : str, optional
        The file's name without its ending, if it is one of several sources. It becomes the class
        if no field holds one, because people often keep one file for each class.

    Raises
    ------
    ValueError
        If a field that the user named is missing, or if the class field is unclear.
    """
    if not len(records):
        return Classes([], None, None)
    fields, source = _merge_spellings(columns), records.source
    # The questions that sscag writes have the field "class", whatever the other sources call it.
    has_questions = {"question", "class"} <= {field.key for field in fields}
    if has_questions and file_name is not None and not _matching(fields, choice.field or "class"):
        choice = FieldChoice()

    numbers = None
    if choice.value_field is not None:
        numbers = _named(fields, choice.value_field, "value_field", source)
        _check_whole_numbers(numbers, records)
    main: _Field | None
    if choice.field is not None:
        main = _named(fields, choice.field, "field", source)
    elif numbers is not None:
        main = _names_for(numbers, fields)
    else:
        main = _best_field(fields, source, is_one_of_several=file_name is not None)
    if main is None:
        warn(
            f"No field of {source} looks like a class, so the file's name {file_name!r} was taken "
            f"as the class of all its answers. Its fields: {_titles(fields)}. To use one, name it "
            "with field= (--field).",
            AnswerWarning,
        )
        return Classes([label_of(file_name)] * len(records), None, None)

    if numbers is None:
        main, numbers = _names_and_numbers(main, fields, is_chosen=choice.field is not None)
        if numbers is None and choice.field is None:
            _warn_of_unused_numbers(main, fields, source)
    labels = main.labels if numbers is None or numbers is main else _paired(main, numbers)
    blank = [index for index, label in enumerate(labels) if label is None]
    if blank and not has_questions:  # A question may be left open on purpose.
        warn(
            f"The field {main.title!r} is empty in {records.describe(blank)}, which "
            f"{'was' if len(blank) == 1 else 'were'} left out.",
            AnswerWarning,
        )
    return Classes(labels, main.title, numbers.title if numbers else None)


def _merge_spellings(columns: Mapping[str, Sequence[Any]]) -> list[_Field]:
    """Join fields such as "class" and "Class", which merged layers fill in different records."""
    fields: list[_Field] = []
    for title, cells in columns.items():
        new = _Field(title, cells)
        for index, old in enumerate(fields):
            if old.title.casefold().strip() != title.casefold().strip():
                continue
            pairs = list(zip(old.labels, new.labels, strict=True))
            if all(one == two for one, two in pairs if one and two):
                merged = [old.cells[i] if one else cells[i] for i, (one, _) in enumerate(pairs)]
                fields[index] = _Field(old.title, merged)
                break
        else:
            fields.append(new)
    return fields


def _matching(fields: list[_Field], name: str) -> list[_Field]:
    """Find a field by its exact name, else in any case, else cut short as in a Shapefile."""
    key = heading(name)
    return (
        [field for field in fields if field.title == name]
        or [field for field in fields if field.key in (key, f"{key}_name")]
        or [field for field in fields if field.title.casefold() == name.casefold()[:10]]
    )


def _named(fields: list[_Field], name: str, keyword: str, source: str) -> _Field:
    if not isinstance(name, str):
        raise ValueError(f"{keyword} must be the name of a field, not {name!r}.")
    if len(found := _matching(fields, name)) != 1:
        raise ValueError(
            f"{source} has no field {name!r} for {keyword}= (--{keyword.replace('_', '-')}). Its "
            f"fields: {_titles(fields)}."
        )
    return found[0]


def _check_whole_numbers(numbers: _Field, records: Records) -> None:
    for index, label in enumerate(numbers.labels):
        if label and label.name:
            raise ValueError(
                f"value_field (--value-field) needs whole numbers, but {numbers.title!r} is "
                f"{label.name!r} in {records.describe([index])}. For names, use field= (--field)."
            )


def _with_usual_names(fields: Iterable[_Field]) -> list[_Field]:
    usual = [field for field in fields if field.key in CLASS_HEADINGS]
    return sorted(usual, key=lambda field: CLASS_HEADINGS.index(field.key))


def _names_for(numbers: _Field, fields: list[_Field]) -> _Field:
    """Find the field that names the classes of the user's `value_field`, or give that field."""
    texts = [field for field in fields if field.key not in _NEVER_CLASSES and field.is_text]
    agreeing = [field for field in texts if field.agrees_with(numbers)]
    # A field of class names that does not agree holds a slip, which the numbering will report.
    clear = [field for field in texts if field.key in _CLEAR_NAMES and not field.is_identifier]
    if found := _with_usual_names(agreeing) or _with_usual_names(clear):
        return agreeing[0] if len(agreeing) == 1 else found[0]
    return agreeing[0] if len(agreeing) == 1 else numbers


def _best_field(fields: list[_Field], source: str, is_one_of_several: bool) -> _Field | None:
    """Choose the class field. None means that the file's name is the class."""
    usual = _with_usual_names(fields)
    filled = [field for field in usual if field.n_filled]
    if not filled and usual and usual[0].key in _CLEAR_NAMES:
        return usual[0]
    others = [field for field in fields if field not in usual and field.key not in _NEVER_CLASSES]
    if not filled:
        others = [field for field in others if field.n_filled]
        return _field_with_unusual_name(others, fields, source, is_one_of_several)

    first = filled[0]
    if first.key in ("class", "answer"):
        candidates = [field for field in filled if field.key == first.key]
    elif first.key in _CLEAR_NAMES and not first.is_unlikely:
        candidates = [field for field in filled if field.key in _CLEAR_NAMES]
    else:
        if first.key in _VAGUE_NAMES or first.is_unlikely:
            filled += [one for one in others if not _REMARKS.match(one.key) and one.is_text]
        candidates = _ranked(filled, is_one_of_several)
    best = candidates[0]
    if best.is_identifier and is_one_of_several and best.key in _VAGUE_NAMES:
        return None
    rivals = [
        field
        for field in candidates[1:]
        if not field.agrees_with(best)
        and (field is first or (len(field.classes) > 1 and not field.is_unlikely))
    ]
    if rivals:
        warn(
            f"{source} has several fields that may hold the class. Took {best}, rather than "
            f"{join_words(list(map(str, rivals)))}. {_HOW_TO_CHOOSE}",
            AnswerWarning,
        )
    elif best.is_unlikely and best.key not in ("class", "answer"):
        _warn_of_unlikely_field(best, fields, source)
    return best


def _ranked(fields: list[_Field], is_one_of_several: bool) -> list[_Field]:
    """Reorder fields by their contents. They come in the order that their names suggest."""
    most_filled = max(field.n_filled for field in fields)

    def faults(field: _Field) -> tuple[bool, ...]:
        return (
            field.is_unlikely,
            2 * field.n_filled < most_filled,
            # One value throughout says nothing, unless there is a file for each class.
            len(field.classes) == 1 and not is_one_of_several,
            field.key not in CLASS_HEADINGS and not field.agrees_with(fields[0]),
            not field.is_text and not field.key.startswith("class"),
        )

    return sorted(fields, key=faults)


def _field_with_unusual_name(
    candidates: list[_Field], fields: list[_Field], source: str, is_one_of_several: bool
) -> _Field | None:
    """Choose among fields of which none has a usual name. `fields` also has the ids."""
    likely = [one for one in candidates if not one.is_unlikely and not _REMARKS.match(one.key)]
    ids = [field for field in fields if field.key == "id" and field.n_filled]
    # QGIS offers a field "id" for every new layer, and ArcGIS fills one with zeros.
    repeating_ids = [
        field
        for field in ids
        if len(field.classes) < field.n_filled and field.classes != [Label(0, None)]
    ]
    if is_one_of_several and not likely and not repeating_ids:
        return None
    best = [field for field in likely if field.is_text] or likely or repeating_ids
    best = best or candidates or ids
    if len(best) != 1:
        listed = join_words(list(map(str, best[:12])))
        remedy = f"It may be {listed}. {_HOW_TO_CHOOSE}" if best else "Add a field called 'class'."
        raise ValueError(
            f"It is not clear which field holds the class in {source}. {remedy} Its fields: "
            f"{_titles(fields)}."
        )
    if best[0] not in likely + repeating_ids:
        _warn_of_unlikely_field(best[0], fields, source)
    elif len(candidates + repeating_ids) > 1:
        warn(
            f"{source} has no field called 'class', so {best[0]} was taken for it. Its fields: "
            f"{_titles(fields)}. {_HOW_TO_CHOOSE}",
            AnswerWarning,
        )
    return best[0]


def _warn_of_unlikely_field(field: _Field, fields: list[_Field], source: str) -> None:
    warn(
        f"Took the field {field} of {source} as the class, though it looks like ids or "
        f"measurements. Its fields: {_titles(fields)}. {_HOW_TO_CHOOSE}",
        AnswerWarning,
    )


def _names_and_numbers(
    main: _Field, fields: list[_Field], is_chosen: bool
) -> tuple[_Field, _Field | None]:
    """Find the field that gives numbers to the names of `main`, or names to its numbers."""
    for other in _with_usual_names(fields):
        if other is main or not other.n_filled:
            continue
        # In our own files a contradiction between the two is a slip, which numbering reports.
        if other.key in _OUR_NUMBER_NAMES and main.key == "class" and not is_chosen:
            return main, other
    for other in _with_usual_names(fields):
        if other is main or not other.n_filled or not other.agrees_with(main):
            continue
        if other.is_whole_numbers and not main.is_whole_numbers:
            return main, other
        if other.is_text and main.is_whole_numbers and not is_chosen:
            return other, main
    return main, None


def _warn_of_unused_numbers(names: _Field, fields: list[_Field], source: str) -> None:
    """Warn of a field that would give the names their numbers, but for a slip or two."""
    for other in fields if names.is_text else ():
        if other.key not in _NUMBER_NAMES or not other.is_whole_numbers or len(other.classes) < 2:
            continue
        pairs = {pair for pair in zip(names.labels, other.labels, strict=True) if all(pair)}
        if (
            len(pairs) <= min(len(names.classes), len(other.classes)) + 2
            and not other.is_identifier
        ):
            warn(
                f"The numbers in the field {other.title!r} of {source} were not used, because they "
                f"do not match the names in {names.title!r} one to one. To see where, name it with "
                "value_field= (--value-field).",
                AnswerWarning,
            )
            return


def _paired(names: _Field, numbers: _Field) -> list[Label | None]:
    """Give each record its number and its name. Beside a number, even "NA" is a name."""
    read = cache(label_of)
    return [
        read((number.number, text_of(cell))) if number and number.number is not None else name
        for name, cell, number in zip(names.labels, names.cells, numbers.labels, strict=True)
    ]


def _titles(fields: list[_Field]) -> str:
    titles = [field.title for field in fields]
    return ", ".join(titles[:30] + ["..."] * (len(titles) > 30)) or "none"
