"""Chooses the field that holds the class, when the user has not named one.

Fields are ranked by their names and contents. If another field could also be the class, a warning
lists the candidates. If several fields are equally likely and none has a usual name for a class,
an error lists them instead.
"""

from __future__ import annotations

import re
from collections.abc import Iterable

from ..._base.errors import AnswerWarning, warn
from ..._base.formatting import join_words
from .entries import Label
from .field_values import Field, list_fields

# All lists are in order of preference, and spelled as `heading` does. A Shapefile cuts a field's
# name at ten letters. A field with a name from the first list hardly holds anything but classes.
CLEAR_NAMES = (
    *("class", "answer", "classification_name", "classification_names", "label", "class_name"),
    *("classname", "class_label", "class_labe", "category", "land_cover", "landcover"),
)
_LIKELY_NAMES = (
    *("cover", "material", "mineral", "crop", "species", "name", "type"),
    *("classification", "classifica"),
)
SSCAG_NUMBER_NAMES = ("class_number", "class_numb")
NUMBER_NAMES = (
    *SSCAG_NUMBER_NAMES,
    *("class_id", "classid", "class_code", "classvalue", "class_value", "class_valu", "map_value"),
    *("code", "value"),
)
CLASS_HEADINGS = (*CLEAR_NAMES, *_LIKELY_NAMES, *NUMBER_NAMES)
_NEVER_CLASSES = {
    *("id", "fid", "objectid", "system_index", "question", "guess", "sscag_format"),
    *("row", "column", "col", "x", "y", "lon", "lat", "shape_area", "shape_leng", "shape_length"),
}
# These names are used for so much else that a field of any name may be the better choice.
_VAGUE_NAMES = {"name", "type", "code", "value", "map_value"}
# Surveys record such things beside the class.
_SIDE_NOTES = re.compile(
    r"notes?|comments?|remarks?|descri\w*|date|time\w*|year|month|day|observer|surveyor|author"
    r"|source|area\w*|count|pixels|confidence|quality"
)
_HOW_TO_CHOOSE = "Choose one with field= (--field)."


def with_usual_names(fields: Iterable[Field]) -> list[Field]:
    """List the fields whose names often hold a class or its number, the likeliest first."""
    usual = [field for field in fields if field.key in CLASS_HEADINGS]
    return sorted(usual, key=lambda field: CLASS_HEADINGS.index(field.key))


def is_ruled_out(field: Field) -> bool:
    """Tell whether a field holds running numbers, coordinates or the colours to draw in."""
    return field.key in _NEVER_CLASSES or field.is_colors


def guess_class_field(fields: list[Field], source: str, is_one_of_several: bool) -> Field | None:
    """Choose the class field of one source, and warn if the choice is open to doubt.

    Parameters
    ----------
    fields : list of Field
    source : str
        What messages call the file.
    is_one_of_several : bool
        Whether there are other sources, so that this one may hold just one class.

    Returns
    -------
    Field or None
        None means that the name of the file or layer is the class.

    Raises
    ------
    ValueError
        If no field stands out.
    """
    usual = with_usual_names(fields)
    filled = [field for field in usual if field.n_filled]
    if not filled and usual and usual[0].key in CLEAR_NAMES:
        return usual[0]
    others = [
        field
        for field in fields
        if field.n_filled and field not in usual and not is_ruled_out(field)
    ]
    if not filled:
        return _field_with_unusual_name(others, fields, source, is_one_of_several)

    first, *rest = filled
    others = [field for field in others if _may_hold_classes(field)]
    if first.key in ("class", "answer"):
        # This field always wins. Others are only mentioned if it cannot teach much.
        is_odd = first.is_identifier or (len(first.classes) == 1 and not is_one_of_several)
        candidates = [first, *(field for field in rest if is_odd or field.key == first.key)]
    elif first.key in CLEAR_NAMES and not first.is_unlikely:
        candidates = [field for field in filled if field.key in CLEAR_NAMES]
    else:
        candidates = _ranked(filled + others if _is_doubtful(first) else filled, is_one_of_several)
    best = candidates[0]
    if is_one_of_several and best.key in _VAGUE_NAMES and _names_each_record(best):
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


def _may_hold_classes(field: Field) -> bool:
    """Tell whether a field with an unusual name holds text, or whole numbers that recur."""
    has_codes = field.is_whole_numbers and 1 < len(field.classes) <= field.n_filled / 2
    return (field.is_text or has_codes) and not _SIDE_NOTES.fullmatch(field.key)


def _is_doubtful(field: Field) -> bool:
    """Tell whether a field may hold something else than its usual name suggests.

    The field "cover" may be a percentage, and "crop" may be yes or no.
    """
    is_amount = field.key in _LIKELY_NAMES and not field.is_text
    return field.key in _VAGUE_NAMES or field.is_unlikely or field.is_yes_or_no or is_amount


def _names_each_record(field: Field) -> bool:
    """Tell whether a field holds identifiers, even if only a few such as "pond 1", "pond 2"."""
    stems = {re.sub(r"\d+", "", label.name) for label in field.classes if label.name}
    is_series = field.is_text and len(stems) == 1 and 1 < len(field.classes) == field.n_filled
    return field.is_identifier or is_series


def _ranked(fields: list[Field], is_one_of_several: bool) -> list[Field]:
    """Sort fields by how well their values suit a class. Ties keep the order of `fields`."""
    most_filled = max(field.n_filled for field in fields)

    def faults(field: Field) -> tuple[bool, ...]:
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
    candidates: list[Field], fields: list[Field], source: str, is_one_of_several: bool
) -> Field | None:
    """Choose the class field when no candidate has a usual name. `fields` lists all fields."""
    ids = [field for field in fields if field.key == "id" and field.n_filled]
    # One value throughout says nothing, unless there is a file for each class.
    varied = [field for field in candidates + ids if len(field.classes) > 1]
    if is_one_of_several or all(field.is_unlikely for field in varied):
        varied = candidates + ids
    plausible = [field for field in candidates if field in varied and not field.is_unlikely]
    likely = [field for field in plausible if not _SIDE_NOTES.fullmatch(field.key)]
    # QGIS offers a field "id" for every new layer, and ArcGIS fills one with zeros.
    repeating_ids = [
        field
        for field in ids
        if field in varied
        and len(field.classes) < field.n_filled
        and field.classes != [Label(0, None)]
    ]
    if is_one_of_several and not likely and not repeating_ids:
        return None
    best = _texts(likely) or likely or repeating_ids or _texts(candidates) or candidates or ids
    if len(best) != 1:
        listed = join_words(list(map(str, best[:12])))
        remedy = f"It may be {listed}. {_HOW_TO_CHOOSE}" if best else "Add a field called 'class'."
        raise ValueError(
            f"It is not clear which field holds the class in {source}. {remedy} Its fields: "
            f"{list_fields(fields)}."
        )
    (chosen,) = best
    # In a file of one class, an id may repeat only because a feature was copied.
    may_be_running_id = is_one_of_several and chosen in ids and len(chosen.classes) > 1
    if chosen not in likely + repeating_ids or chosen.is_identifier:
        _warn_of_unlikely_field(chosen, fields, source)
    elif len(candidates + repeating_ids) > 1 or may_be_running_id:
        warn(
            f"{source} has no field called 'class', so {chosen} was taken for it. Its fields: "
            f"{list_fields(fields)}. {_HOW_TO_CHOOSE}",
            AnswerWarning,
        )
    return chosen


def _texts(fields: list[Field]) -> list[Field]:
    return [field for field in fields if field.is_text]


def _warn_of_unlikely_field(field: Field, fields: list[Field], source: str) -> None:
    warn(
        f"Took the field {field} of {source} as the class, though it looks like ids or "
        f"measurements. Its fields: {list_fields(fields)}. {_HOW_TO_CHOOSE}",
        AnswerWarning,
    )
