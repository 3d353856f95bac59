"""`status --watch`."""

import contextlib
import io
import json
import re
from pathlib import Path

import pytest

from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.status import InFlight
from orchestrator.cli import watch
from orchestrator.execution.recorder import Recorder
from tests.reporting.cases import VOCS, evaluate, known_run, run_named
from tests.support import fabricate, write_study


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_one_objective_shows_its_best_value_and_no_hypervolume(cli, tmp_path):
    vocs = "vocs: {variables: {a: [0, 1]}, objectives: {f: MAXIMIZE}}"
    run = fabricate(write_study(tmp_path, vocs=vocs), [([a], {"f": a}) for a in (0.25, 0.75, 0.5)])
    shown = cli("status", run, "--watch").out
    assert "3/6 evaluations, 0 failed, best f 0.75" in shown and "hypervolume" not in shown
    assert "front_text" not in cli("status", run, "--json").out


def test_a_frame(cli, tmp_path):
    lines = cli("status", known_run(tmp_path / "run"), "--watch").out.splitlines()
    assert lines[0] == f"finished  {tmp_path}/run"
    assert lines[2] == "8/8 evaluations, 3 failed, hypervolume 18 nm"
    assert re.fullmatch("hypervolume +▁+▇+█  3 on the front", lines[3])

    plot = [line[12:] for line in lines if line[11:12] in ("│", "┤")]
    marks = sorted((x, mark, -y) for y, row in enumerate(plot) for x, mark in enumerate(row) if mark != " ")
    assert [mark for _, mark, _ in marks] == ["×", "●", "●", "·", "●"]  # by size
    assert [mark for _, mark, _ in sorted(marks, key=lambda entry: entry[2])] == ["·", "●", "●", "●", "×"]  # by gain

    first = lines.index("2 failed: mesh 4 collapsed at z = 1e-3")
    assert lines[first + 2] == "1 failed: It timed out"
    assert Path(lines[first + 1].strip()).read_text() == "mesh 4 collapsed at z = 1e-3"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"count": 0}, "No evaluation has succeeded yet."),
        ({"vocs": VOCS | {"constraints": {"heat": ["GREATER_THAN", 7]}}}, "There is no feasible point yet."),
        ({"vocs": VOCS | {"objectives": {"gain": "MAXIMIZE"}}, "reference_point": None}, "gain went from 5 to 6"),
    ],
)
def test_runs_without_a_trade_off(cli, tmp_path, changes, expected):
    assert expected in cli("status", known_run(tmp_path / "run", **changes), "--watch").out


@pytest.mark.parametrize("as_json", [False, True])
def test_it_follows_a_live_run_to_its_end(cli, tmp_path, monkeypatch, as_json):
    with contextlib.ExitStack() as driver:
        run = driver.enter_context(RunDirectory.open(known_run(tmp_path / "run", count=7)))
        run.save_status(
            run.summary.status(in_flight=[InFlight(7, "node0", 5.0, "work/000007")], workers=2, seconds_left=600)
        )

        def finish(seconds):
            inputs = {"n": 7, "gap": 0.002}
            run.add(Evaluation(7, [0.75, 0.25], inputs, evaluate(inputs), "ok").record())
            Recorder(run).end("finished")
            driver.close()

        with monkeypatch.context() as patch:
            patch.setattr(watch, "time", type("Clock", (), {"sleep": finish, "process_time": lambda: 0}))
            out = cli("status", "run", "--watch", *["--json"] * as_json).out
    if as_json:
        shown = [(status["state"], status["finished"]) for status in map(json.loads, out.splitlines())]
        assert shown == [("running", 7), ("finished", 8)]
    else:
        before, after = out.split("\nfinished")
        assert "7/8 evaluations, 3 failed, 1/2 workers busy, hypervolume 17 nm, 10 min left" in before
        assert ("2 on the front" in before, "3 on the front" in after) == (True, True)


def test_on_a_terminal_users_text_stays_text_and_the_view_fits(tmp_path, monkeypatch):
    for name, value in {"TERM": "xterm", "COLUMNS": "80", "LINES": "24"}.items():
        monkeypatch.setenv(name, value)
    run = run_named(tmp_path / "[red]\x1b[2J", "[bold]x")
    with contextlib.redirect_stdout(Terminal()) as terminal:
        watch.follow(run, as_json=False)
    assert "\x1b[2J" not in terminal.getvalue()
    screen = re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", terminal.getvalue().rpartition("\x1b[2K")[2])
    assert "1 failed: [bold]x broke" in screen
    assert " f[bold]x " in screen
    assert "[red]\\x1b[2J" in screen.replace("\n", "")
    assert len(screen.splitlines()) <= 24
