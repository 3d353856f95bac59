"""Outputs read again from a kept working directory."""

import numpy as np
import pytest

from orchestrator.errors import StudyError
from orchestrator.execution.rereading import reread
from orchestrator.execution.worker import Assignment
from simulators import Context, SimulationError
from simulators.command import Command
from simulators.spec import Spec
from tests.simulators.codes import Example, buncher
from tests.simulators.harness import write

BEAM = {"charge": 1e-11, "n_particle": 64, "mean_kinetic_energy": 5e6, "sigma_x": 1e-3, "sigma_t": 3e-12}
PARSER = """
    def parse(workdir):
        print("parsing")
        (workdir / "plot.png").write_text("new")
        value = float((workdir / "value.txt").read_text())
        if value < 0:
            __import__("os").abort()
        return {"value": value, "curve": [value, 2], "plot": str(workdir / "plot.png")}
"""


def snapshot(folder):
    return {path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in folder.rglob("*")}


def assignment(folder, target, **settings):
    return Assignment("test", Spec(target, settings, Context(folder)), None, 30, "all", None)


@pytest.mark.parametrize("code", ["astra", "gpt", "impact_t", "elegant"])
def test_a_beam_code_reads_what_it_gave_and_no_file_is_needed_in_silence(code, tmp_path):
    example = buncher(tmp_path) if code == "impact_t" else Example(code, tmp_path, "swap")
    settings = {"beam": BEAM} if code == "elegant" else {}
    outputs, workdir = example.evaluate(**settings), example.workdir
    simulator, before = example.build(command="no-such-program", **settings), snapshot(workdir)
    assert simulator.reread({}, workdir) == outputs
    assert snapshot(workdir) == before

    needed = []
    for file in [path for path in before if path.is_file()]:
        aside = file.rename(tmp_path / "aside")
        try:
            assert simulator.reread({}, workdir) == outputs, file.name
        except SimulationError:
            needed.append(file.name)
        aside.rename(file)
    assert simulator.log in needed
    assert len(needed) > 2


def test_a_beam_code_goes_by_the_deck_that_was_simulated(tmp_path):
    example = buncher(tmp_path)
    outputs = example.evaluate({"header:np": 64, "header:bcurr": 0.002}, screens={"dump": 1.0})
    again = example.build(screen=1.0, wanted=["envelope/sigma_x"]).reread({}, example.workdir)
    assert (again["charge"], again["sigma_x"]) == (outputs["dump.charge"], outputs["dump.sigma_x"])
    assert again["transmission"] == outputs["dump.transmission"] == pytest.approx(1)
    assert len(again["envelope"].arrays["sigma_x"]) > 2
    with pytest.raises(SimulationError, match=r"deck that was simulated.*no dump \(type -2\) at 0.7"):
        example.build(screens={"new": 0.7}).reread({}, example.workdir)


def test_a_command_gives_the_outputs_whose_files_were_kept(tmp_path):
    write(tmp_path, {"outputs.json": '{"a": 1, "c": 9}', "table.txt": "x y\n1 2\n3 4\n", "step1.log": "d = 5\n"})
    rules = {"b": {"file": "table.txt", "column": "y", "row": "all"}, "c": {"file": "gone.txt", "column": 1}}
    command = Command(Context(tmp_path), steps=["false", "false"], outputs={**rules, "d": r"d = (\d)"})
    np.testing.assert_equal(command.reread({}, tmp_path), {"a": 1, "b": np.array([2, 4])})
    write(tmp_path, {"step2.log": "d = 6\n"})
    assert command.reread({}, tmp_path)["d"] == 6
    with pytest.raises(SimulationError, match=r"has no table.txt, gone.txt, step2.log"):
        command.reread({}, tmp_path / "empty")


def test_a_parser_runs_in_the_sandbox_and_changes_no_kept_file(tmp_path):
    files = {"work/0/value.txt": "-1", "work/1/value.txt": "1.5", "work/2/other": "", "work/3/value.txt": "1" * 256_000}
    write(tmp_path, {"parser.py": PARSER, **files})
    work, before = tmp_path / "work", snapshot(tmp_path / "work")
    command = assignment(tmp_path, "simulators.command:Command", command="no-such-program", parser="parser.py:parse")
    crashed, good, lacking, cut, gone = reread(command, [({}, work / str(id)) for id in range(5)])
    np.testing.assert_equal(good, {"value": 1.5, "curve": np.array([1.5, 2]), "plot": str(work / "1/plot.png")})
    assert "SIGABRT" in crashed
    assert "FileNotFoundError" in lacking
    assert "value.txt did not come back whole" in cut
    assert "no working directory" in gone
    assert snapshot(work) == before


@pytest.mark.parametrize(
    ("target", "settings", "rows", "message"),
    [
        ("simulators.function:Function", {"function": "parser.py:parse"}, 0, "Function cannot read its outputs again"),
        ("simulators.command:Command", {"command": "true", "parser": "parser.py:prase"}, 1, "has no 'prase'"),
    ],
)
def test_a_simulator_that_cannot_reread_is_refused(tmp_path, target, settings, rows, message):
    write(tmp_path, {"parser.py": PARSER})
    with pytest.raises(StudyError, match=message):
        list(reread(assignment(tmp_path, target, **settings), [({}, tmp_path)] * rows))


def test_a_parser_may_name_an_output_like_a_figure_that_the_study_does_not_use(tmp_path):
    example = buncher(tmp_path)
    write(example.folder, {"own.py": "def parse(beam): return {'core_emit_x': -1}"})
    outputs = example.evaluate({"header:np": 64}, parser="own.py:parse")
    assert outputs["core_emit_x"] == -1 < 0 < outputs["core_emit_y"]
    assert "peak_current" not in outputs
    with pytest.raises(SimulationError, match="core_emit_x, which is an output already"):
        example.build(parser="own.py:parse", wanted=["core_emit_x"]).reread({}, example.workdir)
