"""Abort rules in whole runs."""

import json
from pathlib import Path

import pytest

import orchestrator
from orchestrator.archive.aborts import aborted_by_rule
from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.outcome import Outcome
from orchestrator.execution.protocol import Ended
from orchestrator.execution.recorder import Recorder
from tests.execution.test_cases import cluster  # noqa: F401
from tests.support import VOCS, archived, calls, fabricate, journalled, write_study

RULE = {"diverged": "residual > 1e3"}
YIELDS = """
    yield {"residual": 1.0, "f": a}
    if a > 0.5:
        wait_for("seen")
        yield {"residual": float("inf")}
        (HERE / "went on").touch()
    return {"g": b}
"""
SOLVER = """
import json, sys, time
a = json.load(open("inputs.json"))["a"]
print("iteration residual\\n1 10\\n2 %g\\n3 5" % (5e3 if a > 0.5 else 7), flush=True)
print("f = 1", flush=True)
time.sleep(600 if a == 0.75 else 0)
"""


def test_a_function_that_yields_shows_its_values_and_is_ended_by_a_rule(cluster, cli, tmp_path):  # noqa: F811
    study = write_study(tmp_path, YIELDS, abort=RULE, budget=2, retries=1, workers=2)
    run, lines = fabricate(study, [([0.25, 0.5], None), ([0.75, 0], None)], *cluster), []

    def look(_):
        rows = json.loads(cli("status", run, "--json").out)["in_flight"]
        if any(row["id"] == 1 and row.get("values") for row in rows):
            lines.append(cli("status", run).out)
            (tmp_path / "seen").touch()

    orchestrator.resume(run, progress=look)
    good, bad = sorted(journalled(run), key=lambda row: row["id"])
    assert ", residual = 1, f = 0.75, log " in lines[0]
    assert (good["status"], good["outputs"]) == ("ok", {"residual": 1, "f": 0.25, "g": 0.5})
    assert (bad["status"], bad["outputs"], bad["kept"]) == ("aborted", {"residual": float("inf"), "f": 0.75}, True)
    assert bad["error"] == "Aborted by the rule 'diverged': residual > 1e3, with residual = inf"
    assert (len(calls(tmp_path)), (tmp_path / "went on").exists()) == (2, False)
    status = json.loads(cli("status", run, "--json").out)
    assert (status["failed"], status["aborted"]["diverged"]["count"]) == (1, 1)


def test_a_program_is_ended_at_the_same_row_whether_it_is_slow_or_quick(cli, tmp_path):
    Path("solver.py").write_text(SOLVER)
    outputs = {"residual": {"column": "residual"}, "f": r"f = (\S+)", "g": r"f = (\S+)"}
    keys = {"simulator": {"command": "python solver.py", "outputs": outputs}, "abort": RULE, "cluster": "processes"}
    Path("study.yaml").write_text(
        "\n".join(["defaults: [{simulator: command}]", *(f"{k}: {json.dumps(v)}" for k, v in keys.items()), VOCS])
    )
    cli("evaluate", "study.yaml", "--scan", "a=0.5:1:3", "run_dir=run", "workers=1")
    columns = archived("run")
    assert (columns["status"], columns["outputs/residual"]) == (["ok", "aborted", "aborted"], [5, 5e3, 5e3])
    assert "The rule 'diverged' has aborted 2 evaluations, which saved an estimated" in cli("status", "run").out
    refusal = cli("check", "study.yaml", "abort.diverged=residul > 1", code=2).err
    assert "abort.diverged uses 'residul'" in refusal and "Did you mean 'residual'?" in refusal
    assert "uses no output" in cli("check", "study.yaml", "abort.diverged=a > 1", code=2).err


def test_a_rule_may_name_a_case_and_use_its_constants_and_a_changed_rule_leaves_the_results(cli, tmp_path):
    body = 'yield {"residual": a * 100}\nreturn {"f": a}'
    vocs = "vocs: {variables: {a: [0, 1]}, objectives: {one.f: MINIMIZE, two.f: MAXIMIZE}}"
    cases = {"one": {"constants": {"limit": 90}}, "two": {"constants": {"limit": 70}, "after": "one"}}
    abort = {"high": "residual > limit", "low": "two.residual < 10 * one.f + 20"}
    study = write_study(tmp_path, body, vocs, cases=cases, abort=abort, budget=4)
    run = fabricate(study, [([a], None) for a in (0.5, 0.75, 1, 0.125)])
    cli("resume", run)
    assert [row["error"].split(": ")[:2] for row in journalled(run)] == [
        [""],
        ["Case 'two'", "Aborted by the rule 'high'"],
        ["Case 'one'", "Aborted by the rule 'high'"],
        ["Case 'two'", "Aborted by the rule 'low'"],
    ]
    before = len(calls(tmp_path))
    cli("resume", run, "~abort.high", "--retry-failed")
    assert [call["limit"] for call in calls(tmp_path)[before:]] == [70, 70, 90, 70]
    assert [status for _, status in sorted(zip(*map(archived(run).get, ("id", "status")), strict=True))] == [
        *["ok"] * 3,
        "aborted",
    ]


def test_the_saving_is_what_a_mean_success_takes_beyond_the_abort(tmp_path):
    study = write_study(tmp_path, abort=RULE, simulator={"cpus": 4})
    with RunDirectory.open(fabricate(study, [([0.1 * n, 0], None) for n in range(4)])) as run:
        recorder = Recorder(run)
        recorder.record(Ended(0, Outcome.ABORTED, "", started=0, finished=900, rule="diverged"))
        assert aborted_by_rule(run.state) == {"diverged": {"count": 1, "core_hours_saved": None}}
        recorder.record(Ended(1, Outcome.ABORTED, "", started=0, finished=9000, rule="diverged"))
        for id, seconds in ((2, 1800), (3, 5400)):
            recorder.record(Ended(id, Outcome.OK, outputs={"f": 1, "g": 1}, started=0, finished=seconds))
        assert aborted_by_rule(run.state) == {"diverged": {"count": 2, "core_hours_saved": pytest.approx(3)}}


def test_a_message_aborts_a_program_that_exits_with_0_and_is_silent_on_success(cli, tmp_path):
    script = """echo '{"f": 1, "g": 2}' > outputs.json; if [ $1 = 1.0 ]; then printf 'NOT CONVERGED'; fi"""
    (tmp_path / "solve.sh").write_text(script)
    outputs = {"state": {"regex": "(NOT CONVERGED)", "default": "ok"}}
    keys = {"simulator": {"command": "sh solve.sh {{ a }}", "outputs": outputs}, "abort": {"bad": 'state != "ok"'}}
    lines = [f"{key}: {json.dumps(value)}" for key, value in keys.items()]
    (tmp_path / "study.yaml").write_text("\n".join(["defaults: [{simulator: command}]", *lines, VOCS]))
    cli("evaluate", "study.yaml", "--scan", "a=0:1:2", "run_dir=run", "cluster=processes", "workers=1")
    assert archived(tmp_path / "run")["status"] == ["ok", "aborted"]
