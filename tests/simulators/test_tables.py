"""A table gives the values that were written into it, or an error, and never another number."""

import contextlib
import random
import re

import numpy as np
import pytest

from simulators.accelerator import fortran
from simulators.astra.output import particles_on_stack, reference_z
from simulators.command.outputs import Rule
from simulators.command.tables import read_column
from simulators.errors import OutputError, SettingsError
from simulators.gpt.output import Output
from simulators.process.logs import CUT


@pytest.mark.parametrize(
    "text",
    [
        "n T E p\n0 9 8 1\nLoop took 3 s on 2 cores\nn T p V\n1 9 2 7\nLoop took 3 s on 2 cores\n",
        "n p\n0 1\n\n40 atoms were added\nn T p\n1 9 2\n",
        "# n p T\n0 1 9\n# n T p\n1 9 2\n",
        "n p T\n0 1 9\n1 2 9\n\nn V T\n0 7 9\n",
        "n V T\n0 7 9\nn p T\n0 1 9\nn V T\n1 7 9\nn p T\n1 2 9\n",
        "n T p\n0 9 1\nWARNING: p rises\n1 9 2\n",
        "n T p\n0 9 1\nwrote a restart file\n1 9 2\n",
        "   n     T   p\n 1.0  -9.0 1.0\n 2.0-119.0 2.0\n",
        "   n     T   p\n 1.0   9.0 1.0\n 2.0******2.0\n",
        "n p\n0 1\n1 2\n******************\n*** all done ***\n",
        "case p\na 1\ncase p\nb 2\n",
        "day p\n2024-01-01 1\n2024-01-02 2\n",
        "T p\nK MPa\n9 1\nT p\nK MPa\n9 2\n",
    ],
)
def test_the_column_is_followed_through_the_output(text):
    assert read_column(text, "p", "t") == [1, 2]


def test_numbers_that_touch_are_parted():
    text = "   t       u\n 1.00  -12.50\n 2.00-1234.25\n 3.00-1.5E+03\n"
    assert read_column(text, "u", "t") == read_column(text, 2, "t") == [-12.5, -1234.25, -1500]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("n p\n1.0 2.0\n2.01234.5\n", "p"),
        ("n p\n1.0 2.0\n2.0******\n", "p"),
        ("n p\n1.0 2.0\n*** ***\n", "p"),
        ("n p\n1.0 2.0\n*******\n", "p"),
        ("p\n1.0\n*****\n", "p"),
        ("n p\n1 2\nn/a n/a\n", "p"),
        ("n p T\n1 2 3\n2 diverged\n", "p"),
        ("n p T\n1 2 3\nwarning\n2 diverged\n", "p"),
        ("n p T\n1 2 3\n100 7 steps\n", "p"),
        ("n p\n1 2\nn p\n", "p"),
        ("n p\n1 2\n-", "p"),
        ("n p\n1 2.50\n2 3.", "p"),
        ("n p\n1 2.51E+02\n2 3.25E+0", "p"),
        ("n p\n1 2\ntask seconds\n3 4\n", "p"),
        ("n T p\n1 2 3\np is high\n4 5 6\n", "p"),
        ("p against time\nstep temp volume\n1 2 3\n", "p"),
        ("n p T\n1 2 3\nn T p\n4 5 6\n", 2),
        ("1 2\n3 4\nCPU time used\n1 9\n", 2),
        ("n T p\n1 2 3\nwrote restart\n2 5\n", "p"),
        ("n T p\n1 2 3\nn was rejected\n2 5 6\n", "p"),
        ("n T p\n1 2 3\ntime p (bar) V\n2 5 6\n", "p"),
        ("n T p\n1 2 3\nn T P[bar]\n2 5 6\n", "p"),
        ("z a\nm mm\n1 2\nz b\nm mm\n2 5\n", 2),
        ("n p\n*** ***\n1 2\n", "p"),
        ("case p\na 1\nb failed\n", "p"),
        ("case p\na 1\nb", "p"),
        ("1,234.5  2\n", 1),
    ],
)
def test_no_other_number_stands_in_for_one_that_cannot_be_read(text, column):
    with pytest.raises(OutputError):
        read_column(text, column, "t")


@pytest.mark.parametrize(
    ("folder", "rule", "right"),
    [
        ("calculix-two-tables", {"column": 3, "row": "mean"}, "line 6 may begin another table.*`after: REGEX`"),
        ("calculix-two-tables", {"column": 3, "row": "mean", "after": "displacements"}, 2.425365),
        ("calculix-two-tables", {"column": 3, "row": "mean", "after": "forces"}, -100),
        ("heading-with-spaces", {"column": "Cpmin"}, "count of words, and over another by alignment"),
        ("heading-with-spaces", {"column": "XCp"}, "count of words, and over another by alignment"),
        ("heading-with-spaces", {"column": "CL"}, 0.572),
        ("heading-with-spaces", {"column": 8}, -1.135),
        ("banner-as-row", {"column": 2}, "no row"),
        ("banner-as-row", {"column": "CL"}, "no row"),
        ("openfoam-vectors", {"column": "total_x"}, 250),
        ("openfoam-vectors", {"column": 2}, 250),
        ("openfoam-vectors", {"column": "pressure_z"}, -78),
        ("fluent-report", {"column": "cl"}, 0.87),
        ("second-table", {"column": "Press"}, 1.2),
        ("touching-columns", {"column": "energy"}, -117.40171),
    ],
)
def test_the_saved_outputs_of_real_programs(shared, folder, rule, right):
    (file,) = (shared / "faults" / folder).glob("*.txt")
    with pytest.raises(OutputError, match=right) if isinstance(right, str) else contextlib.nullcontext():
        assert Rule.parse("y", rule).read(file.parent, [file.name]) == right


POLAR = """\
 2 1 Speed is fixed

  angle    lift Top Xtr Bot Xtr   Cpmin
 ------ ------- ------- ------- -------
  0.000  0.2000  0.7000  1.0000  1.0000
  4.000  0.6000  0.4000  2.0000  2.0000
"""


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (POLAR, ["Bot Xtr", "Cpmin", 4, 5]),
        ("Time (s)   Force x (N)\n0 1\n1 2\n", ["Force x (N)", 2]),
        ("# t (s) F [kN]\n0 1\n1 2\n", ["F [kN]", 2]),
        ('"run"\n"Time Step" "a etc.."\n("Time Step" "a" "lift (N)")\n0 9 1\n1 9 2\n', ["lift (N)", 3]),
        ("# t\t(a_x a_y a_z)\t(b_x b_y b_z)\n0\t(9 9 1)\t(1 9 9)\n1\t(9 9 2)\t(2 9 9)\n", ["a_z", "b_x", 4, 5]),
        ("# t\ta_x a_y a_z\tb_x b_y b_z\n0      9 9 9 9 9 1\n1      9 9 9 9 9 2\n", ["b_z", 7]),
        ("# t f(a b)\n0\t((9 9 9) (1 9 9))\n1\t((9 9 9) (2 9 9))\n", [5]),
        ("# t\tat(min)\tmax\n0\t(9 9 9)\t1\n1\t(9 9 9)\t2\n", ["max", 3]),
        ("+-------+\n| it| CL|\n+-------+\n|  0|  1|\n|  1|  2|\n+-------+\n", ["CL", 2]),
        ("  iter    res     time/iter\n     1    1.0  0:00:10    9\n     2    2.0  0:00:09    8\n", ["res", 2]),
        ("Step Temp Press\n       0      9.5        1\n     100      9.5        2\n", ["Press", 3]),
        ("8 atoms\n1 by 1 by 1 grid\nStep Press\n0 1\n100 2\n", ["Press", 2]),
    ],
)
def test_headings_and_numbers_find_the_same_column(text, columns):
    for column in columns:
        assert read_column(text, column, "t") == [1, 2], column


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("forces of set A\n1 9\n2 9\ndisplacements of set B at 1.0\n3 1\n", 2, "after: REGEX"),
        ("forces for set A\n1 9 9 9\nstrains for set A\n2 1 1 1\n", 3, "after: REGEX"),
        ("# nodal force\n1 9 9\n# nodal heat flux, summed\n2 1 1\n", 2, "after: REGEX"),
        ("node p\n1 9\n2 9\nreactions at time 1\n7 1\n8 1\n", "p", "after: REGEX"),
        ("t p\n0.1 9\n0.2 9\n\nreactions at time 1\n\n0.7 1\n", "p", "after: REGEX"),
        ("# t p\n0 9\n1 9\n# stress in the wall\n0 1\n", "p", "after: REGEX"),
        ("      a      b   note\n1   2.0    3.0\n", "a", "alignment"),
        ("t (s) F (N)\n0 1\n", "F", r"'F \(N\)', and none is 'F'"),
        ("t (s) F (N)\n0 1 2 3\n", "F", "does not fit the 4 columns"),
        ("a\tb\tc\n1\t\t3\n", 2, "nothing under a heading"),
        ("    a    b    c\n    1         3\n", 2, "nothing under a heading"),
        ("8 8 8 grid\n\n  angle    lift    drag\n", 2, "without rows"),
        ("4 atoms\nStep Press\n", 1, "no row"),
        ("x,p\n#DIV/0!,1\n2,2\n", "p", "damaged row"),
        ("x,p\n1,1\n#N/A,2\n", "p", "damaged row"),
        ("x,p\nabout 1,1\n2,2\n", 2, "damaged row"),
        ("x\tp\tq\n1\t0,5\t0,5\n2\t3\t4\n", 2, "damaged row"),
        ("0 (1 2 3.5)\n1 (1 2 3.", 4, "cut short"),
        ("x\tp\n1\t1 200\n", 2, "not a number"),
    ],
)
def test_a_refusal_names_its_cause(text, column, message):
    with pytest.raises(OutputError, match=message):
        read_column(text, column, "t")


@pytest.mark.parametrize(
    "text", ["Forces\nnode x\n1 90\n\nDisplacements\nnode x\n5 2\n", "u at time 1\n\n1 90\n\nu at time 2\n\n5 2\n"]
)
def test_tables_with_different_titles_are_not_pooled(tmp_path, text):
    (tmp_path / "t").write_text(text)
    assert Rule.parse("y", {"column": 2}).read(tmp_path, ["t"]) == 2
    with pytest.raises(OutputError, match="after: REGEX"):
        Rule.parse("y", {"column": 2, "row": "mean"}).read(tmp_path, ["t"])


STEPS = "".join(f"\n u at time {t}\n\n 1 {t}\n\n f at time {t}\n\n 2 90\n\n INCREMENT 2\n" for t in (1, 2))


@pytest.mark.parametrize(
    ("text", "column", "after", "right"),
    [
        (STEPS, 2, "u at", [1, 2]),
        (STEPS, 2, r"(?s)\A.*u at", [2]),
        ("u\n1 1\n2 2\nf\n1 90\n", 2, "^u$", [1, 2]),
        ("run A\nn p\n0 1\n1 2\nLoop took 3 s\nrun B\nn p\n1 90\n", "p", "run A", [1, 2]),
        ("run A\nn p\n0 90\nrun B\nmemory 3 MB\nn p\n0 1\nsaved a restart file\n1 2\n", "p", "run B", [1, 2]),
        ("u\nn p\n1 1\nn p\n2 2\n\nf\nn p\n3 90\n", "p", "^u$", [1, 2]),
        ("n V p\n0 9 90\nn T p\n0 9 1\n", "p", "n T", [1]),
        ("u\n1 1\nsaved a restart file\n2 2\n", 2, "^u$", "may be a message"),
        ("u\n\nf\n\n1 90\n", 2, "^u$", "title of another table"),
        ("u\nn p\nf\nn p\n1 90\n", "p", "^u$", "title of another table"),
        ("u\nn T\n1 9\nf\nn p\n1 90\n", "p", "^u$", "no column 'p'"),
        (f"{STEPS}\n u at time 3\n", 2, "u at", "after line 22 has no row"),
        (STEPS, 2, "stress", "nothing in t matches `after`"),
    ],
)
def test_after_chooses_the_table_below_each_match(text, column, after, right):
    with pytest.raises(OutputError, match=right) if isinstance(right, str) else contextlib.nullcontext():
        assert read_column(text, column, "t", re.compile(after, re.MULTILINE)) == right


@pytest.mark.parametrize(
    "rule", [{"regex": "(a)", "after": "b"}, {"column": 1, "after": "("}, {"column": 1, "after": 3}]
)
def test_a_bad_after_is_refused_before_the_run(rule):
    with pytest.raises(SettingsError, match=r"outputs\.y\.after"):
        Rule.parse("y", rule)


def test_the_line_through_which_a_log_was_cut_is_not_read(tmp_path):
    (tmp_path / "log").write_text(f"noise\ne = 12\n{CUT}\n34\n")
    with pytest.raises(OutputError):
        Rule.parse("e", {"regex": r"e = (\S+)", "row": "first"}).read(tmp_path, ["log"])


def fortran_field(value, form, width):
    text = format(value, form)
    return "*" * width if len(text) > width else text.rjust(width)


def draw_rows(rng, columns, form):
    def draw():
        return float(format(rng.choice([-1, 1]) * rng.uniform(1, 10) * 10 ** rng.randint(-1, 3), form))

    return [[draw() for _ in range(columns)] for _ in range(rng.randint(2, 4))]


def draw_output(rng):
    """Tables with changing headings among messages, and the values of `p` in each."""
    form, width = rng.choice([(".3f", 8), (".3f", 9), (".3f", 14), (".4E", 11), (".4E", 10)])
    delimiter, mark = rng.choice(["", "", " ", "\t", ",", ";"]), rng.choice(["", "", "#"])
    text, values = rng.choice(["", "Results for p\n", "version 2.1\n\n"]), []
    for _ in range(rng.randint(1, 3)):
        names = ["step", *rng.sample(["p", "T", "vol", "energy"], rng.randint(2, 4))]
        text += mark + delimiter.join(name.rjust(width) for name in names) + rng.choice(["\n", "\n-----\n"])
        for row in draw_rows(rng, len(names), form):
            text += rng.choice([""] * 9 + ["WARNING: p is high\n", "\n"])
            text += delimiter.join(fortran_field(value, form, width) for value in row) + "\n"
            values += [row[names.index("p")]] if "p" in names else []
        text += rng.choice(["", "\n", "Loop time of 2.5 s\n", "mean p over the run was 3.5\n"])
    return text, values


def test_any_layout_gives_the_written_values_or_an_error():
    rng, read = random.Random(1), 0
    for _ in range(800):
        text, values = draw_output(rng)
        with contextlib.suppress(OutputError):
            assert read_column(text, "p", "t") == values, text
            read += 1
    assert read > 400  # in the others, numbers overflow or run together


@pytest.mark.parametrize("form", [".3f", ".4E"])
def test_a_last_row_that_is_cut_anywhere_gives_its_value_or_an_error(form, tmp_path):
    rng, file = random.Random(2), tmp_path / "table"
    for _ in range(10):
        rows = draw_rows(rng, 3, form)
        lines = ["".join(fortran_field(value, form, 13) for value in row) for row in rows]
        for cut in range(len(lines[-1]) - len(lines[-1].lstrip()) + 1, len(lines[-1]) + 1):
            file.write_text(text := "\n".join([*lines[:-1], lines[-1][:cut]]))
            for column in range(3):
                with contextlib.suppress(OutputError):
                    assert read_column(text, column + 1, "t")[-1] == rows[-1][column], text
            with contextlib.suppress(OutputError):
                assert fortran.read_table(file).tolist() == rows, text


def test_a_codes_table_gives_the_written_values_or_an_error(tmp_path):
    rng, file, read = random.Random(3), tmp_path / "table", 0
    for _ in range(400):
        form, width = rng.choice([(".3f", 8), (".3f", 9), (".4E", 10), (".4E", 11), (".4E", 12)])
        rows = draw_rows(rng, 4, form)
        fields = [[fortran_field(value, form, width) for value in row] for row in rows]
        file.write_text("".join("".join(row).replace("E", rng.choice("ED")) + "\n" for row in fields))
        layout = (4, {str(column): (column, 1.0) for column in range(4)})
        with contextlib.suppress(OutputError):
            found = fortran.last_row(fortran.read_table(file), layout, "table")
            assert found == {str(at): rows[-1][at] for at in range(4) if "*" not in fields[-1][at]}, fields
            read += 1
    assert read > 150


def test_the_codes_readers_take_no_neighbour_for_a_value(tmp_path):
    (tmp_path / "dump").write_text(" 1.0E-03-2.0E-03 1.5E+00 4.0E+00 0 0 0 0 1 5\n" * 2)
    assert reference_z(tmp_path / "dump") == 1.5
    assert particles_on_stack("particles on stack = 500\nparticles on stack = *****\n") is None
    with pytest.raises(OutputError, match="arrival time"):
        Output(1.0, {"x": np.ones(1), "t": np.array([np.nan])}).arrival()
