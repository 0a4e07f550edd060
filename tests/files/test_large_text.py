import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from manifold_isac.files.formats import text as texts
from manifold_isac.files.formats.contents import Unreadable
from manifold_isac.files.formats.sheets import read_table

PARTS = np.random.default_rng(0).integers(-999, 999, size=(60, 4)) / 16
COMPLEX = PARTS.view(complex)
DIALECTS = {
    "plain": ("%.4f,%.4f,%.4f,%.4f", PARTS),
    "quoted": ('"%.4f","%.4f","%.4f","%.4f"', PARTS),
    "padded": ("%14.6E%14.6E%14.6E%14.6E", PARTS),
    "closing separator": ("%.4f; %.4f; %.4f; %.4f;", PARTS),
    "label and margin": ("\tdijon 7\t%.4f\t%.4f\t%.4f\t%.4f\t2024-03-01", PARTS),
    "double spacing": ("%.4f|%.4f|%.4f|%.4f\n", PARTS),
    "MATLAB": ("%.4f%+.4fi,%.4f%+.4fi", COMPLEX),
    "MATLAB display": ("  %.4f + %.4fi   %.4f + %.4fi", COMPLEX),
    "NumPy": (" (%.6e%+.6ej)  (%.6e%+.6ej)", COMPLEX),
    "C++": ("(%.4f,%.4f) (%.4f,%.4f)", COMPLEX),
}


def written(row_format):
    return "".join(f"{row_format % tuple(row)}\n" for row in PARTS)


def read(text, in_bulk=True):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(texts, "SAMPLE_CHARACTERS", 200 if in_bulk else 10**9)
        patch.setattr(texts, "_STRETCH_CHARACTERS", 300)
        parsed = texts.split_rows(text) if in_bulk else None
        table = read_table(text)
        table.prepare(None, None)
        return table, parsed


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *((written(row_format), values) for row_format, values in DIALECTS.values()),
        (written("%.4f;%.4f;%.4f;%.4f").replace(".", ","), PARTS),
        (written(DIALECTS["quoted"][0]).replace(".", ","), PARTS),
        ("0,1,2,3\n" + written(DIALECTS["plain"][0]), PARTS),
    ],
    ids=[*DIALECTS, "decimal commas", "quoted decimal commas", "numbered header"],
)
def test_usual_dialects_are_parsed_in_bulk(text, expected):
    table, parsed = read(text)
    assert_array_equal(np.column_stack(list(table.numbers.values())), expected, strict=True)
    assert len(parsed.rows) < 15


@pytest.mark.parametrize("spoilt", ["n/a", "1.2.3", "(0.5)", "", "1++2j", "#DIV/0!"])
def test_spoilt_value_names_its_line_and_column(spoilt):
    lines = ["Title", "a,b,c,d", *written(DIALECTS["plain"][0]).splitlines()]
    lines[40] = f"1.5,2.5,{spoilt},3.5"
    with pytest.raises(Unreadable, match="line 41, column 3"):
        read("\n".join(lines))


def test_labels_and_blocks_survive_bulk_parsing():
    rows = [f"UE{user},{antenna},0.5,1.5\n" for user in (10, 2, 9) for antenna in range(20)]
    table, parsed = read("user,n,re,im\n" + "".join([*rows[:20], "\n# moved\n", *rows[20:]]))
    assert parsed.bulk
    assert_array_equal(table.columns["user"], np.repeat([2, 0, 1], 20))
    assert table.blocks.sizes.tolist() == [20, 40]


@settings(derandomize=True, deadline=None, max_examples=15)
@given(
    st.sampled_from(list(DIALECTS)), st.integers(0, 1500), st.text('07.,;-+ej()"# \n', max_size=3)
)
def test_bulk_parsing_agrees_with_reading_field_by_field(dialect, place, typo):
    text = written(DIALECTS[dialect][0])[:1500].rpartition("\n")[0]
    text = text[:place] + typo + text[place + 1 :]

    def outcome(in_bulk):
        try:
            columns = read(text, in_bulk)[0].numbers
        except Unreadable:
            return None
        return {name: column.tolist() for name, column in columns.items()}

    assert outcome(True) == outcome(False)
