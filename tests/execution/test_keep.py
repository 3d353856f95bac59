"""`simulator.keep` as a list of file patterns."""

import pytest

from orchestrator.archive import workdirs
from orchestrator.config.compose import Source
from orchestrator.errors import StudyError
from orchestrator.execution.protocol import Task
from orchestrator.execution.worker import Worker
from orchestrator.lifecycle.plan import assignments, make_plan
from tests.simulators.harness import write
from tests.support import journalled, write_study

BODY = """
    Path("out").mkdir()
    for name in ("a.csv", "mesh.bin", "out/b.csv", "out/c.vtk"):
        Path(name).write_bytes(bytes(300_000))
    return {"f": a, "g": b} if call != 2 else {}
"""


def files(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir())


def test_successes_keep_the_matching_files_and_failures_all_through_a_resume(cli, tmp_path):
    simulator = {"keep": ["*.csv", "out/*.vtk"], "scratch": str(tmp_path / "scratch")}
    cli("run", write_study(tmp_path, BODY, budget=2, simulator=simulator))
    cli("resume", "run", "budget=3")
    assert [(row["status"], files(tmp_path / "run/work" / row["workdir"])) for row in journalled("run")] == [
        ("ok", ["a.csv", "out/c.vtk"]),
        ("failed", ["a.csv", "mesh.bin", "out/b.csv", "out/c.vtk"]),
        ("ok", ["a.csv", "out/c.vtk"]),
    ]
    assert not files(tmp_path / "scratch")


def test_a_node_without_the_run_directory_sends_a_levels_files_whole(tmp_path, monkeypatch):
    levels = {"coarse": {"simulator": {"keep": ["**/*.csv"], "kwargs": {}}, "constants": {"mesh": 1}}, "fine": {}}
    vocs = "vocs: {variables: {a: [0, 1], b: [0, 1]}, constants: {mesh: 2}, objectives: {f: MINIMIZE}}"
    study = write_study(tmp_path, BODY.replace("2 else", "0 else"), vocs, fidelity=levels)
    plan = make_plan(Source(str(study), [f"simulator.scratch={tmp_path}"]))
    coarse, fine = assignments("run", plan.config, plan.study, plan.context)
    assert fine.keep == "failed"
    worker = Worker(0, coarse, None)
    try:
        whole = worker.evaluate(Task(0, {"a": 0, "b": 0}))
        monkeypatch.setattr(workdirs, "_FILES_BYTES", 400_000)
        partial = worker.evaluate(Task(1, {"a": 0, "b": 0}))
    finally:
        worker.close(journalled=True)
    first, second = (tmp_path / workdirs.save_logs(tmp_path, each.id, each.logs) for each in (whole, partial))
    assert (files(first), workdirs.cut_files(first)) == (["a.csv", "out/b.csv"], [])
    assert (first / "out/b.csv").read_bytes() == bytes(300_000)
    assert (files(second), workdirs.cut_files(second)) == (["a.csv", "files-left-out.log"], ["out/b.csv"])


def test_pruning_follows_no_link_and_keeps_what_a_kept_link_needs(tmp_path):
    write(tmp_path, dict.fromkeys(["shared/a.dat", "shared/b", "w/step9", "w/step8", "w/out/x/y", "w/junk/z"], ""))
    work = tmp_path / "w"
    for name, target in {"latest": "step9", "meshes": "../shared", "other": "../shared"}.items():
        (work / name).symlink_to(target)
    assert workdirs.prune(work, ["latest", "out", "meshes/*.dat"])
    assert sorted(path.name for path in work.iterdir()) == ["latest", "meshes", "out", "step9"]
    assert (files(tmp_path / "shared"), files(work / "out")) == (["a.dat", "b"], ["x/y"])
    assert not workdirs.prune(work, ["*.none"])


@pytest.mark.parametrize("keep", [["../x"], ["a/../../x"], ["/tmp/*"], [""], ["."], [3], ["**.csv"], "*.csv"])
def test_a_bad_pattern_is_refused(tmp_path, keep):
    with pytest.raises(StudyError, match=r"simulator\.keep: (each pattern must|\*\* stands alone|it should be)"):
        make_plan(Source(str(write_study(tmp_path, simulator={"keep": keep})), []))
