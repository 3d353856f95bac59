import math

import numpy as np
import pytest

from orchestrator.archive import checkpoint, journal
from orchestrator.errors import RunError
from tests.kit import crash_points
from tests.support import archived, fabricate, write_study


@pytest.fixture
def run(tmp_path):
    return fabricate(write_study(tmp_path, budget=3), [([a, 0], {"f": a, "g": -a}) for a in (0.25, 0.5, 0.75)])


def test_the_last_record_cut_at_many_bytes(tmp_path):
    assert crash_points.cut_everywhere(tmp_path, budget=2, step=7) > 30


@pytest.mark.parametrize("fault", crash_points.FAULTS)
def test_a_failure_at_every_write_rename_and_fsync(tmp_path, fault):
    assert crash_points.inject_everywhere(tmp_path, budget=1, fault=fault) > 25


@pytest.mark.parametrize("tail", [b'{"n":7,"type":"res', b"\0" * 50, b'\0\0\0,"crc":"00000000"}\n'])
def test_a_torn_last_line_is_dropped_with_a_warning(cli, run, tail):
    with (run / journal.NAME).open("ab") as file:
        file.write(tail)
    assert len(cli("export", run).out.splitlines()) == 4
    assert "is dropped" in cli("resume", run).err
    assert "is dropped" not in cli("resume", run).err
    assert archived(run)["id"] == [0, 1, 2]


def test_damage_to_any_byte_before_the_last_line_is_reported(run):
    data = (run / journal.NAME).read_bytes()
    for position in range(data.rindex(b"\n", 0, -1) + 1):
        (run / journal.NAME).write_bytes(data[:position] + b"#" + data[position + 1 :])
        line = data.count(b"\n", 0, position) + 1
        with pytest.raises(RunError, match=f"damaged at line {line}"):
            journal.read(run / journal.NAME)


def test_a_deleted_line_is_noticed(cli, run):
    lines = (run / journal.NAME).read_bytes().splitlines(keepends=True)
    (run / journal.NAME).write_bytes(b"".join(lines[:2] + lines[3:]))
    called = cli("export", run)
    assert ("missing before line 3" in called.err, len(called.out.splitlines())) == (True, 3)


@pytest.mark.parametrize("text", ["σ\n\u2028", "\udcff"])
def test_any_value_comes_back_as_it_was(tmp_path, text):
    values = [text, math.nan, -math.inf, 0.1 + 0.2, 5e-324, 10**30, None, True]
    journal.create(tmp_path / "journal", [{"format_version": 1, "values": values}])
    assert repr(journal.read(tmp_path / "journal").records[0]["values"]) == repr(values)


def test_a_checkpoint_holds_arrays_and_json_only():
    state = {"net": [{"w": np.eye(2, dtype=np.float32)}], "rng": 2**100, "none": None, "n": np.int64(3)}
    np.testing.assert_equal(checkpoint.decode(checkpoint.encode(state)), state)
    with pytest.raises(TypeError):
        checkpoint.encode({"objects": np.array([object()])})
