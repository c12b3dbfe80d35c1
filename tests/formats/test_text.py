import gzip
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.io
from formats.reading import saved

from mux_core import studies
from mux_core.camera.wiring_file import read_wiring
from mux_core.errors import MuxError
from mux_core.files.content import File
from mux_core.files.tables import matrix as matrices
from mux_core.files.tables.decimals import read_decimals
from mux_core.files.tables.text import TextTable
from mux_core.io.pictures.read import read_picture


def read_matrix(source, name=None, **limit):
    return matrices.read_matrix(File(source, name), **limit)[0]


MATRIX = np.array([[1.5, 2.0, 1234.25], [0.0, -4.5, 6.0], [7.0, 8.125, 9.0]])
PLAIN = "1.5,2,1234.25\n0,-4.5,6\n7,8.125,9\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")

SAVED = {
    "plain": PLAIN.encode(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "utf-32": PLAIN.encode("utf-32"),
    "code page": ("Intensität in µW\n" + PLAIN).encode("cp1252"),
    "old line ends": PLAIN.replace("\n", "\r").encode(),
    "no last line end": PLAIN.strip().encode(),
    "decimal commas": GERMAN.encode(),
    "decimal commas and spaces": GERMAN.replace(";", "  ").encode(),
    "thousands points": GERMAN.replace("1234", "1.234").encode(),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234").encode(),
    "thousands commas": PLAIN.replace("1234.25", '"1,234.25"').encode(),
    "titles": ("Run 12, 3 March\nExposure,10\n\na,b,c\n" + PLAIN).encode(),
    "comments": ("# x\n" + PLAIN.replace("6\n", "6\n% y\n\n") + ",,\n").encode(),
    "separator line": ("sep=;\n" + GERMAN).encode(),
    "trailing separators": PLAIN.replace("\n", ",\n").encode(),
    "typographic minus": PLAIN.replace("-", "−").encode(),
    "row labels": "".join(f"row,{line}\n" for line in PLAIN.split()).encode(),
    "printed by NumPy": str(MATRIX).encode(),
    "its repr": repr(MATRIX).encode(),
    "R": ('"a" "b" "c"\n' + "".join(f'"{k}" {r}\n' for k, r in enumerate(PLAIN.split(), 1)))
    .replace(",", " ")
    .encode(),
    "pandas": pd.DataFrame(MATRIX).to_csv().encode(),
    "pandas without index": pd.DataFrame(MATRIX).to_csv(index=False).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_matrix_reads_the_same_however_it_was_saved(form):
    np.testing.assert_array_equal(read_matrix(SAVED[form]), MATRIX)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (2, 2), (3, 9000)])
@pytest.mark.parametrize("separator", [" ", ",", ";", "\t"])
def test_what_numpy_saves_comes_back(tmp_path, shape, separator):
    matrix = np.random.default_rng(0).random(shape)
    np.savetxt(tmp_path / "m.txt", matrix, delimiter=separator)
    np.testing.assert_array_equal(read_matrix(tmp_path / "m.txt"), matrix)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"Dear all,\nno data today.\n", "no table of numbers"),
        (b"1,2,3\n4,5\n6,7,8\n", "line 2 has 2 values"),
        (b"1,2\n4,5,6\n6,7,8\n", "line 1 has 2 values"),
        (b"1,2,3\n4,,6\n6,7,8\n", "line 2, column 2: the value is missing"),
        (b"about 1\t20\t3\n4\t0\t16\n7\t8\t9\n", "line 1, column 1: 'about 1'"),
        (b"n/a,2,3\n4,5,6\n6,7,8\n", "line 1, column 1: 'n/a'"),
        (b"1,2,3\n#DIV/0!,5,6\n6,7,8\n", "line 2, column 1: '#DIV/0!'"),
        (b"1,234\t5\n2,345\t6\n", "decimals or thousands"),
    ],
)
def test_a_damaged_matrix_is_refused_with_the_place(content, message):
    with pytest.raises(MuxError, match=message):
        read_matrix(content, name="m.csv")


def test_a_first_row_that_may_number_the_columns_is_pointed_out():
    matrix, (guess,) = matrices.read_matrix(File(b"0,1,2\n5,9,4\n"))
    assert matrix.shape == (2, 3) and "If it only numbers the columns" in guess


def test_the_limit_on_cells():
    with pytest.raises(MuxError, match="limit of 8 values"):
        read_matrix(PLAIN.encode(), max_cells=8)


@pytest.mark.parametrize("chars", [1, 7, 20, 1000])
def test_blocks_may_end_anywhere(chars):
    blocks = list(TextTable(File(SAVED["comments"])).blocks(chars))
    np.testing.assert_array_equal(np.concatenate([b.columns.T for b in blocks]), MATRIX)
    assert [n for b in blocks for n in b.numbers] == [2, 3, 6]


@pytest.mark.parametrize("separator", [",", None])
def test_decimals_keep_every_digit(separator):
    rng = np.random.default_rng(0)
    forms = ["{w}", "-{w}.{f}", "+{w}.", ".{f}", "{s}.{f}e{p}", "-{s}.{f}E+0{p}", "{w}e-{p}"]
    cells = [
        rng.choice(forms).format(
            w=rng.integers(9 * 10**18), f=rng.integers(10**9), s=rng.integers(99), p=rng.integers(9)
        )
        for _ in range(600)
    ]
    text = "\n".join((separator or " \t").join(cells[k : k + 3]) for k in range(0, 600, 3))
    wholes, fractions = read_decimals(text, separator, (200, 3)).reshape(2, -1).tolist()
    found = [whole + Fraction(part, 10**18) for whole, part in zip(wholes, fractions, strict=True)]
    assert found == [Fraction(Decimal(cell)) for cell in cells]


@pytest.mark.parametrize(
    "cell",
    ["", "-", ".", "1.2.3", "1-2", "--1", "1e", "e1", "1e1.5", "1e19", "9" * 19, "nan", "1,2"],
)
def test_what_is_no_plain_decimal_is_left_to_others(cell):
    assert read_decimals(f"1,2\n3,{cell}", ",", (2, 2)) is None


PICTURE = np.random.default_rng(0).integers(2, 200, (8, 6))
Y, X = np.indices(PICTURE.shape).reshape(2, -1)


def listed(*columns, header=""):
    return saved(np.savetxt, np.column_stack(columns), "%g", ",", header=header, comments="")


@pytest.mark.parametrize(
    ("content", "guess"),
    [
        (listed(X, Y, PICTURE.ravel(), header="x,y,value"), "lists pixels"),
        (listed(PICTURE.ravel(), Y + 1, X + 1, header="counts,row,col"), "lists pixels"),
        (listed(0.5 * X - 1, 0.5 * Y, PICTURE.ravel(), header="x (mm),y (mm),I"), "lists pixels"),
        (listed(Y, X, PICTURE.ravel()), "lists pixels"),
        (listed(np.arange(8), PICTURE), "numbers the rows"),
        (listed(np.arange(1, 9), PICTURE), "numbers the rows"),
        (listed(np.arange(8), PICTURE, header="y,a,b,c,d,e,f"), "numbers the rows"),
        (listed(np.arange(1, 9), PICTURE, header=",1,2,3,4,5,6"), None),
        (listed(np.arange(8), PICTURE, header=",0,1,2,3,4,5"), None),
        (gzip.compress(listed(PICTURE)), None),
        (saved(scipy.io.savemat, {"I": PICTURE, "x": np.arange(6), "note": "a"}), None),
    ],
    ids=range(11),
)
def test_a_picture_in_a_table_with_what_was_guessed(content, guess):
    values, notes = read_picture(content)
    np.testing.assert_array_equal(values, PICTURE)
    assert [guess in note for note in notes] == [True] * bool(guess)


def test_a_first_row_that_counts_from_one_is_pointed_out():
    assert (
        "only numbers the columns" in read_picture(listed(PICTURE, header="1,2,3,4,5,6")).notes[0]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (listed(X, Y, header="channel,time"), "a table of channel, time, not a picture"),
        (saved(scipy.io.savemat, {"a": PICTURE, "b": PICTURE}), r"a \(8×6\), b \(8×6\)"),
        (b"2.086;512;1.300\n740;1.025;2.950\n", "'2.086' could mark decimals or thousands"),
    ],
    ids=range(3),
)
def test_a_table_that_is_no_one_picture_is_refused(content, message):
    with pytest.raises(MuxError, match=message):
        read_picture(content)


@pytest.mark.parametrize("shape", [(20, 2), (20, 3), (100, 4)])
def test_a_narrow_table_is_not_silently_a_picture(shape):
    columns = np.random.default_rng(0).random(shape).T
    header = ",".join(["bias", "counts", "error", "power"][: shape[1]])
    assert "looks like a table" in read_picture(listed(*columns, header=header)).notes[0]


def test_settings_and_wirings_as_people_save_them(tmp_path):
    (spec := studies.PPFSweep()).save(path := tmp_path / "spec.json")
    pasted = "```json\n" + path.read_text().replace(": ", ":\u00a0") + "```\n"
    path.write_text(pasted, encoding="cp1252")
    assert studies.Study.load(path) == spec
    wiring = read_wiring(b"row;col;a;b;c\r\n0;0;0;1;\r\n0;1;0;2;3\r\n")
    assert wiring.tolist() == [[[0, 1, -1], [0, 2, 3]]]


def test_a_first_column_of_coordinates_is_pointed_out():
    assert "rises in even steps" in read_picture(listed(np.arange(8) / 4 - 1, PICTURE)).notes[0]
    assert not read_picture(listed(np.add.outer(np.arange(8.0), np.arange(2, 20, 3)))).notes
