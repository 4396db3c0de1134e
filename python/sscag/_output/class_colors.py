"""Conventional colours for common land-cover names, so that water is blue and forest is green."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .colors import distinct_color

# The words are in English, German, French, Spanish and Portuguese, without their accents.
_WORDS_OF_COLOR = {
    "2a6fc9": "water waterbody lake river sea ocean pond reservoir stream canal lagoon wasser "
    "gewasser eau lac riviere agua lago rio",
    "1e6b34": "forest wood woodland tree conifer coniferous deciduous broadleaf evergreen pine "
    "spruce oak wald foret bois bosque floresta",
    "9ccf62": "grass grassland meadow pasture lawn herbaceous prairie savanna wiese grunland "
    "pasto pradera pastagem",
    "4ca64c": "vegetation plant leaf leaves vegetacion vegetacao",
    "9a9a3c": "shrub shrubland scrub bush heath heathland matorral",
    "ecd04a": "crop cropland agriculture agricultural farmland arable cultivated acker cultivo",
    "cc3b33": "urban built builtup developed settlement building residential city town village "
    "impervious artificial roof siedlung urbain bati urbano",
    "59595e": "road asphalt pavement paved street strasse route carretera estrada",
    "a5764a": "soil bare barren dirt fallow boden sol suelo solo",
    "e6d3a3": "sand beach dune sediment desert sable arena areia",
    "9c948c": "rock stone gravel scree concrete fels roche roca rocha",
    "3aa6a0": "wetland marsh swamp bog mangrove reed moor marais humedal",
    "cdeefa": "snow ice glacier schnee neige nieve neve",
    "e4e4e4": "cloud wolke nuage nube nuvem",
    "33333d": "shadow shade schatten ombre sombra",
    "6b2a2a": "burn burnt burned",
}
_COLOR_OF_WORD = {word: code for code, words in _WORDS_OF_COLOR.items() for word in words.split()}
_NEGATIONS = {"no", "non", "not", "kein", "nicht", "sin", "sem"}


def conventional_colors(names: Sequence[str], colors: Array) -> Array:
    """Give each class with a common name its conventional colour.

    Classes of one kind, such as two forests, get different shades. Any other class keeps its
    colour, unless that could be mistaken for one of the conventional ones in use.

    Parameters
    ----------
    names : sequence of str
        The name of each class.
    colors : ndarray of shape (n, 3)
        The colour that each class has so far.

    Returns
    -------
    ndarray of shape (n, 3)
        The new colours, as uint8.
    """
    wanted = {i: code for i, name in enumerate(names) if (code := color_code(name))}
    colors = colors.copy()
    if not wanted:
        return colors
    # Where several classes are of one kind, the shortest name gets the plain colour.
    by_length = sorted(wanted, key=lambda i: len(names[i]))
    first_of_kind = {wanted[i]: i for i in reversed(by_length)}
    done = list(first_of_kind.values())
    for i in by_length:
        colors[i] = np.frombuffer(bytes.fromhex(wanted[i]), np.uint8)
        if i not in done:
            colors[i] = distinct_color(colors[i], colors[done], keeps_hue=True)
            done.append(i)
    for i in range(len(names)):
        if i not in wanted and not np.array_equal(
            distinct_color(colors[i], colors[done]), colors[i]
        ):
            colors[i] = distinct_color(colors[i], np.delete(colors, i, axis=0))
    return colors


def color_code(name: str) -> str | None:
    """Give the conventional colour of a name, as "rrggbb", or None if it has none.

    The last common word decides, since "forest road" is a road.
    """
    unaccented = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    words = re.findall("[a-z]+", unaccented)
    if _NEGATIONS.intersection(words):
        return None
    for word in reversed(words):
        for form in (word, word.removesuffix("s"), word.removesuffix("es")):
            if form in _COLOR_OF_WORD:
                return _COLOR_OF_WORD[form]
    return None
