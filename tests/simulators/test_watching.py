"""Reading files that are still being written."""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simulators.accelerator.progress import GrowingTables
from simulators.command.outputs import Rule
from simulators.command.progress import OutputsSoFar
from simulators.impact_t.output import TABLES
from simulators.process import logs
from simulators.process.staging import STAGED_TIME
from simulators.watching import Tail

VALUES = [1.5e-3 * (-2) ** n for n in range(24)]
FILES = {
    "matches": (
        {"regex": r"^residual =\s+(\S+)"},
        "".join(f"step {n}\nresidual =\n {v!r}\n" for n, v in enumerate(VALUES)),
    ),
    "headed": (
        {"column": "residual"},
        "step residual time\n" + "".join(f"{n} {v!r} 7\n" for n, v in enumerate(VALUES)),
    ),
    "numbered": ({"column": 2}, "".join(f"{n},{v!r}\r\n" for n, v in enumerate(VALUES))),
    "among others": (
        {"column": "residual"},
        "".join(
            "step residual time\n"
            + "".join(f"{n} {VALUES[n]!r} 7\n" for n in range(start, start + 8))
            + "\nnode force area depth\n"
            + "".join(f"{n} 1e9 2 3\n" for n in range(7))
            + "\n"
            for start in (0, 8, 16)
        ),
    ),
}


def append(path, text):
    with path.open("a", newline="") as file:
        file.write(text)


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=12)
@given(cuts=st.lists(st.floats(0, 1), max_size=12))
def test_each_value_is_seen_once_and_whole_wherever_the_writing_pauses(tmp_path_factory, kind, cuts):
    (rule, text), folder = FILES[kind], tmp_path_factory.mktemp("work")
    rules = {row: Rule.parse(row, rule | {"file": "log", "row": row}) for row in ("last", "max", "mean", "all")}
    so_far, seen, places = OutputsSoFar(rules, folder, []), [], sorted(int(cut * len(text)) for cut in cuts)
    assert so_far.read() == []
    for start, end in zip([0, *places], [*places, len(text)], strict=True):
        append(folder / "log", text[start:end])
        if rows := so_far.read():
            seen, latest = seen + [row["last"] for row in rows[:-1] if "last" in row], rows[-1]
    assert seen == VALUES
    assert (latest["max"], latest["all"].tolist()) == (max(VALUES), VALUES)
    assert latest["mean"] == pytest.approx(np.mean(VALUES))


def test_only_what_is_new_is_read_unless_the_file_is_written_afresh(tmp_path):
    tail = Tail(path := tmp_path / "log")
    path.write_text("from an earlier case\n")
    os.utime(path, (STAGED_TIME, STAGED_TIME))
    assert tail.read() == ("", False)
    path.write_text("1\n" * 1000 + "2")
    assert tail.read() == ("1\n" * 1000, False)
    with path.open("r+") as file:  # a change at the start goes unseen, since that is not read again
        file.write("9")
    append(path, "5\n")
    assert tail.read() == ("25\n", False)
    path.write_text("123456\n" * 400)
    assert tail.read() == ("123456\n" * 400, True)
    path.write_text(f"1\n12\n{logs.CUT}\n56\n7\n")
    assert tail.read() == ("7\n", True)


def test_a_codes_tables_give_a_step_once_all_have_reached_it(tmp_path):
    tables = GrowingTables({tmp_path / name: TABLES[name] for name in ("fort.26", "fort.28")})
    append(tmp_path / "fort.26", "1e-12 0.1 2e-3 0 0 0 0\n2e-12 0.2 ****** 0 0 0 0\n")
    assert tables.read() == []
    append(tmp_path / "fort.28", "1e-12 0.1 0 0 400\n2e-12 0.2 0 0 1")
    assert tables.read() == [{"mean_t": 1e-12, "mean_z": 0.1, "sigma_z": 2e-3, "n_particle": 400, "transmission": 1}]
    append(tmp_path / "fort.28", "00\n")
    assert tables.read() == [{"mean_t": 2e-12, "mean_z": 0.2, "n_particle": 100, "transmission": 0.25}]
