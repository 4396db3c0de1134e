"""Finds the class of each record in a table or a vector layer: its name, its number or both."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

from ..._base.errors import AnswerWarning, warn
from .csv_table import heading
from .entries import Label, label_of, text_of
from .field_guess import (
    CLEAR_NAMES,
    NUMBER_NAMES,
    SSCAG_NUMBER_NAMES,
    guess_class_field,
    is_ruled_out,
    with_usual_names,
)
from .field_values import Field, fields_of, list_fields
from .records import Records

# QGIS gives this name to the field that tells which layer a merged feature came from.
LAYER_FIELD = "layer"


class FieldChoice(NamedTuple):
    """The user's choice of the class field, the field of class numbers, and the layer."""

    field: str | None = None
    value_field: str | None = None
    layer: str | None = None


class Classes(NamedTuple):
    """Each record's class, or None if that is blank, and the field that the classes came from."""

    labels: list[Label | None]
    field: str | None


def read_classes(
    columns: Mapping[str, Sequence[Any]],
    records: Records,
    choice: FieldChoice,
    layer_name: str | None = None,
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
    layer_name : str, optional
        The name of the layer or file, if it is one of several sources. People often keep one for
        each class, so this name is the class if no field holds one, or if the field is "layer".

    Raises
    ------
    ValueError
        If a field that the user named is missing, or if the class field is unclear.
    """
    if not len(records):
        return Classes([], None)
    fields, source = fields_of(columns), records.source
    has_questions = {"question", "class"} <= {field.key for field in fields}
    if layer_name is not None and not _matching(fields, choice.field or "class"):
        if has_questions:  # sscag calls the field "class", whatever the other sources call it.
            choice = FieldChoice()
        elif choice.field == LAYER_FIELD:
            fields.append(Field(LAYER_FIELD, [layer_name] * len(records)))

    numbers = None
    if choice.value_field is not None:
        numbers = _named(fields, choice.value_field, "value_field", source)
        _check_whole_numbers(numbers, records)
    main: Field | None
    if choice.field is not None:
        main = _named(fields, choice.field, "field", source)
    elif numbers is not None:
        main = _names_for(numbers, fields)
    else:
        main = guess_class_field(fields, source, is_one_of_several=layer_name is not None)
    if main is None:
        warn(
            f"No field of {source} looks like a class, so the name {layer_name!r} was taken as the "
            f"class of all its answers. Its fields: {list_fields(fields)}. Name one with field= "
            f"(--field), or confirm this with --field {LAYER_FIELD}.",
            AnswerWarning,
        )
        return Classes([label_of(layer_name)] * len(records), None)

    if numbers is None:
        main, numbers = _names_and_numbers(main, fields, is_chosen=choice.field is not None)
        if numbers is None and choice.field is None:
            _warn_of_unused_numbers(main, fields, source)
    labels = main.labels if numbers is None or numbers is main else _paired(main, numbers)
    _warn_of_blanks(labels, main, records, has_questions)
    return Classes(labels, main.title)


def _matching(fields: list[Field], name: Any) -> list[Field]:
    """Find a field by its exact name, else in any case, else cut short as in a Shapefile."""
    if not isinstance(name, str):
        return []
    key = heading(name)
    return (
        [field for field in fields if field.title == name]
        or [field for field in fields if field.key == key]
        or [field for field in fields if field.key == f"{key}_name"]
        or [field for field in fields if field.title.casefold() == name.casefold()[:10]]
    )


def _named(fields: list[Field], name: str, keyword: str, source: str) -> Field:
    if not isinstance(name, str):
        raise ValueError(f"{keyword} must be the name of a field, not {name!r}.")
    if len(found := _matching(fields, name)) != 1:
        raise ValueError(
            f"{source} has no field {name!r} for {keyword}= (--{keyword.replace('_', '-')}). Its "
            f"fields: {list_fields(fields)}."
        )
    return found[0]


def _check_whole_numbers(numbers: Field, records: Records) -> None:
    for index, label in enumerate(numbers.labels):
        if label and label.name:
            raise ValueError(
                f"value_field (--value-field) needs whole numbers, but {numbers.title!r} is "
                f"{label.name!r} in {records.describe([index])}. For names, use field= (--field)."
            )


def _names_for(numbers: Field, fields: list[Field]) -> Field:
    """Find the field that names the classes of the user's `value_field`, or give that field."""
    texts = [field for field in fields if field.is_text and not is_ruled_out(field)]
    agreeing = [field for field in texts if field.agrees_with(numbers)]
    if len(agreeing) == 1:
        return agreeing[0]
    # A field of class names that does not agree has a typo, which `number_classes` will report.
    clear = [field for field in texts if field.key in CLEAR_NAMES and not field.is_identifier]
    return next(iter(with_usual_names(agreeing) or with_usual_names(clear)), numbers)


def _names_and_numbers(
    main: Field, fields: list[Field], is_chosen: bool
) -> tuple[Field, Field | None]:
    """Find the field that gives numbers to the names of `main`, or names to its numbers."""
    others = [field for field in with_usual_names(fields) if field is not main and field.n_filled]
    for other in others:
        # In sscag's files a mismatch between the two is a typo, which `number_classes` reports.
        if other.key in SSCAG_NUMBER_NAMES and main.key == "class" and not is_chosen:
            return main, other
    for other in others:
        if not other.agrees_with(main):
            continue
        if other.is_whole_numbers and not main.is_whole_numbers:
            return main, other
        if other.is_text and main.is_whole_numbers and not is_chosen:
            return other, main
    return main, None


def _warn_of_unused_numbers(names: Field, fields: list[Field], source: str) -> None:
    """Warn of a field that would give the names their numbers, but for one or two mismatches."""
    for other in fields if names.is_text else ():
        if other.key not in NUMBER_NAMES or not other.is_whole_numbers or len(other.classes) < 2:
            continue
        n_mismatches = len(names.pairs_with(other)) - min(len(names.classes), len(other.classes))
        if n_mismatches <= 2 and not other.is_identifier:
            warn(
                f"The numbers in the field {other.title!r} of {source} were not used, because they "
                f"do not match the names in {names.title!r} one to one. To see where, name it with "
                "value_field= (--value-field).",
                AnswerWarning,
            )
            return


def _paired(names: Field, numbers: Field) -> list[Label | None]:
    """Give each record its number and its name. Beside a number, even "NA" is a name."""
    read = cache(label_of)
    return [
        read((number.number, text_of(cell))) if number and number.number is not None else name
        for name, cell, number in zip(names.labels, names.cells, numbers.labels, strict=True)
    ]


def _warn_of_blanks(
    labels: list[Label | None], field: Field, records: Records, has_questions: bool
) -> None:
    """Warn of the records with no class, and name any word that was read as "no class"."""
    blank = [index for index, label in enumerate(labels) if label is None]
    if has_questions:
        # A question may be left open on purpose, and R then writes NA into a CSV file.
        blank = [i for i in blank if records.noun == "feature" and text_of(field.cells[i])]
    if not blank:
        return
    message = f"The field {field.title!r} is empty in {records.describe_left_out(blank)}"
    if word := next(filter(None, (text_of(field.cells[i]) for i in blank)), None):
        message += f" {word!r} counts as empty: if it is a class, give it another name."
    warn(message, AnswerWarning)
