"""Numbers for people: SI prefixes, and digits enough to tell designs apart."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.analysis.quantity import Quantity
from tests.kit.invented import invent
from tests.reporting.cases import known_run
from tests.reporting.test_report import embedded, words, written


def narrow_run(folder, unit=""):
    vocs = {
        "variables": {"tune": {"range": [2_856_000_000, 2_856_000_800], "unit": unit}},
        "objectives": {"up": "MINIMIZE", "down": "MINIMIZE"},
    }

    def evaluate(inputs):
        return {"up": inputs["tune"] + 7, "down": 2_856_001_000 - inputs["tune"]}

    return invent(folder / "run", vocs, evaluate, [[0.125], [0.25], [0.75]])


@pytest.mark.parametrize("command", [("front",), ("export", "--format", "table"), ("resume",)])
def test_a_table_tells_close_designs_apart(cli, tmp_path, command):
    header, *rows = (line.split() for line in cli(*command, narrow_run(tmp_path)).out.splitlines())
    assert [row[header.index("tune")] for row in rows] == ["2856000100", "2856000200", "2856000600"]
    assert [row[header.index("up")] for row in rows] == ["2856000107", "2856000207", "2856000607"]


def test_the_report_and_the_live_view_do_too(cli, tmp_path):
    run = narrow_run(tmp_path, "Hz")
    page = written(run)
    assert "up from 2856000107 to 2856000607" in words(page)
    assert "2.856 to 2.8560008 GHz" in words(page)
    digits = {column["name"]: column.get("precision") for column in embedded(page)[0]["columns"]}
    assert digits["up"] >= 10 and digits["tune"] >= 8
    assert "2856000607" in cli("status", run, "--watch").out


def test_the_terminal_has_the_reports_prefixes_and_machine_formats_have_none(cli, tmp_path):
    run = known_run(tmp_path / "run")
    header, first, *_ = (" ".join(line.split()) for line in cli("front", run).out.splitlines())
    assert (header, first) == ("id status n gap (mm) size (nm) gain heat", "0 ok 0 5 1 2 0")
    assert "hypervolume 18 nm" in cli("status", run).out
    assert cli("front", run, "--format", "csv").out.splitlines()[1] == "0,ok,0,0.005,1e-09,2,0"
    status = json.loads(cli("status", run, "--json").out)
    assert status["hypervolume"] == pytest.approx(18e-9, abs=1e-20) and "hypervolume_text" not in status


@given(st.floats(-1e12, 1e12), st.lists(st.integers(0, 10**6), max_size=8), st.integers(-13, 0))
def test_different_numbers_never_look_the_same(centre, steps, power):
    values = {centre * (1 + step * 10.0**power) for step in steps if abs(centre) > 1e-200}
    quantity = Quantity.fitted("x", "m", list(values)).resolving(values)
    assert len({*map(quantity.digits, values)}) == len({*map(quantity.text, values)}) == len(values)


def test_rounding_noise_asks_for_no_digits():
    values = [0.1 + 0.2, 0.3]
    assert Quantity("x").spanning(values).resolving(values).digits(values[0]) == "0.3"
