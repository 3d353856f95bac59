import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from simulators.command.outputs import Rule, read_json
from simulators.command.tables import read_column
from simulators.errors import OutputError, SettingsError
from simulators.process.logs import CUT


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_json_in_any_unicode_with_nan(tmp_path, encoding):
    (tmp_path / "o.json").write_bytes('{"σ x": 1e-3,\r\n "bad": NaN}'.encode(encoding))
    outputs = read_json(tmp_path, "o.json")
    assert outputs["σ x"] == 0.001 and math.isnan(outputs["bad"])


def test_no_beginning_of_a_json_file_is_an_answer(tmp_path):
    text = '{"a": 1.25e-3, "b": {"c": [1, 2]}}'
    for length in range(len(text)):
        (tmp_path / "o.json").write_text(text[:length])
        with pytest.raises(OutputError):
            read_json(tmp_path, "o.json")


def read(folder, text, **rule):
    (folder / "run.log").write_text(text, newline="")
    return Rule.parse("y", rule).read(folder, ["run.log"])


@pytest.mark.parametrize(("row", "expected"), [(None, 1.5e-103), ("first", 4), ("max", 4), ("mean", 4.25 / 3)])
def test_matches_of_a_regular_expression(tmp_path, row, expected):
    assert read(tmp_path, "e = 4\r\ne = 2.5D-1\r\ne = 1.5-103\r\n", regex=r"^e = (\S+)$", row=row) == expected


def test_a_default_stands_only_for_a_message_that_is_surely_absent(tmp_path):
    rule = {"regex": "(DIVERGED)", "default": "ok"}
    assert [read(tmp_path, text, **rule) for text in ("", "e = 4\n", "DIVERGED\ne = 4\n")] == ["ok", "ok", "DIVERGED"]
    with pytest.raises(OutputError, match=r"wrote no solver\.log"):
        read(tmp_path, "", file="solver.log", **rule)
    with pytest.raises(OutputError, match="too long"):
        read(tmp_path, f"DIVERGED\n{CUT}\nnoise\nnoise\n", **rule)
    for wrong in (rule | {"default": 0}, rule | {"row": "max"}, {"column": 1, "default": "ok"}):
        with pytest.raises(SettingsError, match="default must be a word"):
            Rule.parse("y", wrong)


def test_an_early_match_never_stands_in_for_a_later_one(tmp_path):
    assert read(tmp_path, "e = 4\ne = *****\n", regex=r"e = (\S+)") == "*****"
    with pytest.raises(OutputError, match=r"nothing in run\.log matches"):
        read(tmp_path, f"e = 4\n{CUT}\nnoise\nnoise\n", regex=r"e = (\S+)")
    with pytest.raises(OutputError, match="too long"):
        read(tmp_path, f"e = 4\n{CUT}\nnoise\ne = 3\n", regex=r"e = (\S+)", row="max")


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False)] * 3), min_size=1, max_size=5),
    delimiter=st.sampled_from([" ", "   ", "\t", ",", ", ", ";"]),
    above=st.sampled_from(["", "# ", "Table of y against x\n\n", "% run 5\n"]),
    below=st.sampled_from(["", "\n", "\n\nelapsed time 3.2\n"]),
)
def test_a_column_by_heading_or_number(rows, delimiter, above, below):
    text = above + "\n".join(delimiter.join(map(str, row)) for row in [("x", "y", "z"), *rows]) + below
    assert read_column(text, "y", "t") == read_column(text, 2, "t") == [row[1] for row in rows]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ('name,"gain, dB"\na,1\nb,2\n', "gain, dB"),
        ("z (m)\tsize (m)\n0\t1\n1\t2\n", "size (m)"),
        ("Index  v(a,b)\n-----\n0\t1\t\n\f\nIndex  v(a,b)\n-----\n1\t2\t\n", "v(a,b)"),
        ("z size\nm mm\n0 1\n1 2\n", "size"),
        ("0 1\n***** 2\n", 2),
    ],
)
def test_tables_as_programs_write_them(text, column):
    assert read_column(text, column, "t") == [1, 2]


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("x y z\n1 2 3\n4 5", "y", "line 3 has 2 columns instead of 3"),
        ("1 2\n3 ****\n", 2, "line 2 has something in column 2 that is not a number"),
        ("1,5 2,5\n", 1, "decimal point"),
        ("x;y\n1,5;2,5\n", "y", "decimal point"),
        ("x y\n1 2\nn/a 3\n", "x", "line 3 may be a damaged row"),
        ("x y\n", "y", "no row"),
        ("", 1, "no row"),
        ("x y\n1 2\n", "q", "no column 'q'. It begins: x y"),
        ("y y\n1 2\n", "y", "several columns"),
        ("1 2\n", 3, "only 2"),
    ],
)
def test_a_damaged_table_gives_no_numbers(text, column, message):
    with pytest.raises(OutputError, match=message):
        read_column(text, column, "t")
