import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from manifold_isac import ModelWarning, read_channel
from manifold_isac.files.readers.matrices import read_matrix

CHANNEL = np.array([[1.5 + 2j, -0.25 - 1j, 0.003j], [4 - 0.5j, 5 + 6j, -7.5 + 8j]])
FIRST, SECOND = "1.5+2i,-0.25-1i,0+0.003i", "4-0.5i,5+6i,-7.5+8i"
CLEAN = f"{FIRST}\n{SECOND}\n"
PARTS = "1.5,2,-0.25,-1,0,0.003\n4,-0.5,5,6,-7.5,8\n"

FORMS = {
    "clean": CLEAN,
    "capitals": CLEAN.upper(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": '"1,5+2i","-0,25-1i","0,003i"\n"4-0,5i","5+6i","-7,5+8i"',
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "MATLAB display": "H =\n\n  1.5 + 2i  -0.25 - 1i  0 + 0.003i\n  4 - 0.5i  5 + 6i  -7.5 + 8i\n",
    "MATLAB literal": f"H = [{FIRST}; {SECOND}];",
    "NumPy print, wrapped": np.array2string(CHANNEL, max_line_width=40),
    "NumPy repr": repr(CHANNEL),
    "old NumPy": "(1.5+2j) (-0.25+-1j) (0+3e-3j)\n(4+-0.5j) (5+6j) (-7.5+8j)",
    "Octave": "# name: H\n# rows: 2\n (1.5,2) (-0.25,-1) (0,0.003)\n (4,-0.5) (5,6) (-7.5,8)\n",
    "title and details": f"Channel of 2 users\nExported,2024-03-01\nUsers,2\n\n{CLEAN}End\n",
    "empty rows and margins": f",,,\n,{FIRST},\n \n,,,\n,{SECOND},\n",
    "separator hint and comments": f"sep=,\n% first\n{FIRST}\n# second\n{SECOND}",
    "labels and notes": f"user,a1,a2,a3,note\nnear,{FIRST},ok\nfar,{SECOND},\n",
    "pandas": f",0,1,2\n0,{FIRST}\n1,{SECOND}\n",
    "pandas without index": f"0,1,2\n{CLEAN}",
    "row numbers": f"1,{FIRST}\n2,{SECOND}\n",
    "shuffled columns": "ant3,ant1,ant2\n0.003i,1.5+2i,-0.25-1i\n-7.5+8i,4-0.5i,5+6i",
    "angles do not sort": f"at -60,at -30,at 0\n{CLEAN}",
    "parts": f"Re(h1),Im(h1),Re(h2),Im(h2),Re(h3),Im(h3)\nV,V,V,V,V,V\n{PARTS}",
    "parts under groups": f"A1,,A2,,A3,\nreal,imag,real,imag,real,imag\n{PARTS}",
    "parts in a comment": f"# re im re im re im\n{PARTS.replace(',', ' ')}",
    "one entry a row": "Antenna,User,Imag,Real\n"
    + "".join(f"{n},{k},{h.imag},{h.real}\n" for (n, k), h in np.ndenumerate(CHANNEL.T)),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, encoding="utf-8"):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return read_channel(tmp_path / "a.csv").channel

    return write_and_read


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "a.txt"

    def write_and_read(content):
        path.write_bytes(content)
        return read_matrix(path)

    return write_and_read


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_equal_the_clean_one(read, form):
    assert_array_equal(read(FORMS[form]), CHANNEL)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "shift_jis"]
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    assert_array_equal(read(f"Target at 60°\n{CLEAN}".replace("\n", line_end), encoding), CHANNEL)


def test_title_with_more_numbers_than_a_row(read):
    assert_array_equal(read("Run 3 of 5\n1+2i\n3+4i\n5+6i\n"), [[1 + 2j, 3 + 4j, 5 + 6j]])


@pytest.mark.parametrize("title", ["", "my channel\n", "my own channel\n"])
def test_real_first_antenna_is_kept(read, title):
    assert_array_equal(read(f"{title}1 2+1i 3+1i\n1 4+1i 5+1i\n")[:, 0], [1, 1])


def test_headers_settle_the_axes(read):
    assert_array_equal(read(f"user1,user2,user3\n{CLEAN}"), CHANNEL.T)
    assert_array_equal(read("ant 1,ant 2\n1i,2i\n3i,4i\n"), [[1j, 2j], [3j, 4j]])


def test_extra_real_column_is_reported(read):
    rows = f"{FIRST},12.5\n{SECOND},30.5\n"
    with pytest.warns(ModelWarning, match="left out the real column distance"):
        assert_array_equal(read(f"h1,h2,h3,distance\n{rows}"), CHANNEL)
    with pytest.warns(ModelWarning, match="column 4 has no imaginary part"):
        read(rows)


@pytest.mark.parametrize("spoilt", ["n/a", "#DIV/0!", "about 1+2i", "(0.5)", "0.5-", "1.5 2i"])
@pytest.mark.parametrize("line", [1, 2, 3])
def test_spoilt_value_never_drops_its_row(read, spoilt, line):
    for rest in ("", ",1+1i", ",1+1i,2+2i"):
        rows = [f"{spoilt if number == line else '3.5+4i'}{rest}\n" for number in (1, 2, 3)]
        with pytest.raises(ValueError, match=r"line \d, column \d"):
            read("".join(rows))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{FIRST}\n4-0.5i,5+6i\n", "no value in line 2, column 3"),
        (f"1+1i,2+2i\n{CLEAN}", "no value in line 1, column 3"),
        (f"(1.5 2J),(2.5 1J),(3.5 1J)\n{CLEAN}", "line 1, column 1"),
        (f"{CLEAN}1.5+2i,-0.2e", "'-0.2e' in line 3"),
        (f"{CLEAN}1.5+", "line 3, column 1"),
        (f"a,{FIRST}\nb,{SECOND}\nc,1.5", "no value in line 3, column 3"),
        ("(1.5E 01 2.5E 01J), (1.5E 01 2.5E 01J)\n(1+2j), (3+4j)\n", "line 1, column 1"),
        ("1.5,(0.5),2.5\n3.5,(0.25),4.5\n", "line 1, column 2"),
        ("1.001,5;2,5\n3,5;4,5\n5,5;6,5\n", "'1.001,5' in line 1"),
        ("1i,,2i\n3i,5i,4i\n", "no value in line 1, column 2"),
        ("ant1,ant2,ant3\n1i,,2i\n3i,,4i\n", "no values in its column ant2"),
        ("NaN+NaNi,1i,2i\n1i,2i,3i\n", "NaN"),
        ("re,im\n1.5,\n2.5,\n", "no values in its column im"),
        ("re,im\n", "no numbers"),
        ("1,234;0.5\n2.5;1.5\n", "mixes decimal marks"),
        ("1,234;567\n-2,500;12\n", "thousands separator"),
        ("0,5\n-0,25\n1,05\n", "decimal commas"),
        ("   1.0e-03 *\n\n   1 + 2i   3 + 4i\n", "common factor"),
        ("[1.+2.j 3.+4.j\n 5.+6.j 7.+8.j]", "wrapped"),
        ("user,antenna,h\n1,1,1i\n1,2,1i\n2,1,1i\n", "one row for each"),
    ],
)
def test_faults_and_ambiguities_are_named(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


MATRICES = arrays(
    complex,
    array_shapes(min_dims=2, max_dims=2, max_side=4),
    elements=st.complex_numbers(max_magnitude=1e30),
)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(MATRICES, st.sampled_from([" ", ",", ";", "\t"]))
def test_numpy_savetxt_round_trip(table, matrix, separator):
    stream = io.BytesIO()
    np.savetxt(stream, matrix, delimiter=separator)
    assert_array_equal(table(stream.getvalue()), matrix)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(MATRICES, st.sampled_from([",.", " .", ";.", ";,", "\t.", "\t,", " ,"]))
def test_matlab_and_spreadsheet_round_trip(table, matrix, marks):
    rows = [marks[0].join(f"{z.real!r}{z.imag:+}i" for z in row) for row in matrix.tolist()]
    assert_array_equal(table("\n".join(rows).replace(".", marks[1]).encode()), matrix)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text('012.,;+-ije()[]"# \t\nIQ', max_size=25))
def test_any_text_gives_a_matrix_or_a_message(table, text):
    try:
        matrix = table(text.encode())
    except ValueError as error:
        assert "a.txt" in str(error)  # noqa: PT017
        return
    assert matrix.ndim == 2
    assert matrix.size
