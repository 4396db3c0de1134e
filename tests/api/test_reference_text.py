"""White references in text files, in the forms that instruments and spreadsheets save."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sscag
from sscag._preprocessing.reference_text import read_reference_text

NANOMETRES = np.arange(400, 800, 50)
WHITE = 5000.25 + 700.5 * np.arange(8)
PAIRS = list(zip(NANOMETRES, WHITE, strict=True))
SCENE = sscag.Scene(np.ones((2, 2, 8)), wavelengths=NANOMETRES)
BARE = sscag.Scene(np.ones((2, 2, 8)))


def commas(number):
    return str(number).replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(lines, scene=SCENE, encoding="utf-8"):
        (file := tmp_path / "white.txt").write_text("\n".join(lines), encoding)
        notes = []
        return read_reference_text(file, scene, notes.append), " ".join(notes)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "lines",
    [
        ["µW", *map(str, WHITE)],
        list(map(commas, WHITE)),
        [",".join(map(str, WHITE))],
        [" ".join(map(commas, WHITE))],
        [",".join(map(str, NANOMETRES)), ",".join(map(str, WHITE))],
        [f"{nm},{value}" for nm, value in PAIRS[::-1]],
        [f"{nm} {commas(value)}" for nm, value in PAIRS],
        [f'{nm},"{commas(value)}"' for nm, value in PAIRS],
        [f"{commas(nm / 1000)};{commas(value)}" for nm, value in PAIRS[::-1]],
        [f"{nm}\t{value}" for nm, value in [(350, 1), *PAIRS, (900, 1)]],
        [f"{band},{value}" for band, value in enumerate(WHITE, 1)],
    ],
)
def test_every_plain_form_gives_the_values_with_no_warning(read, lines, encoding):
    values, notes = read(lines, encoding=encoding)
    assert_allclose(values, WHITE)
    assert not notes


def test_whole_numbers_after_their_wavelengths_are_not_decimals(read):
    lines = [f"{nm},{value:.0f}" for nm, value in PAIRS]
    assert_allclose(read(lines)[0], WHITE.round())
    values, notes = read(lines, BARE)
    assert_allclose(values, WHITE.round())
    assert "decimal mark" in notes


def test_values_that_rise_and_fall_are_no_wavelengths(read):
    peaked = np.roll(WHITE, 3)
    values, notes = read(map(commas, peaked), BARE)
    assert_allclose(values, peaked)
    assert not notes


def test_wavelengths_that_cannot_be_matched_are_reported(read):
    assert "not the scene's" in read([f"{2 * nm},{value}" for nm, value in PAIRS])[1]
    assert "fall" in read([f"{nm},{value}" for nm, value in PAIRS[::-1]], BARE)[1]


def test_a_file_of_another_length_holds_no_spectrum(read):
    assert read(map(str, WHITE[:5]))[0] is None
