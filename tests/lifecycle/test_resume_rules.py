"""What a resume accepts and refuses. The runs here have spent their budget, so nothing starts Ray."""

import json
import os
import threading
import time

import pytest

from orchestrator.archive import lock
from orchestrator.archive.directory import RunDirectory
from orchestrator.errors import RunError
from orchestrator.execution.recorder import Recorder
from tests.support import archived, fabricate, journalled, write_study


@pytest.fixture
def run(tmp_path):
    return fabricate(write_study(tmp_path, budget=2), [([a, 0], {"f": a, "g": -a}) for a in (0.25, 0.5)])


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_an_edited_study_file_is_refused_unless_it_is_named(cli, run):
    edit(run.parent / "study.yaml", "a: [0, 1]", "a: [0, 2]")
    error = cli("resume", run, code=2).err
    assert all(word in error for word in ("vocs.variables.a", "[0, 2]", "--study", "warm_start"))
    assert len(journalled(run, "study")) == 1


@pytest.mark.parametrize("way", ["config", "override", "--study"])
def test_edited_bounds_are_taken_and_last(cli, run, way):
    study = run.parent / "study.yaml"
    if way != "override":
        edit(run / "config.yaml" if way == "config" else study, "a: [0, 1]", "a: [0, 0.3]")
    arguments = {"override": ["vocs.variables.a=[0,0.3]"], "--study": ["--study", study]}.get(way, [])
    assert "1 of 2 results count" in cli("resume", run, *arguments).err
    cli("resume", run)
    assert (archived(run)["standing"], len(journalled(run, "change"))) == (["counts", "outside"], 1)


def test_a_respelt_study_is_no_change(cli, run):
    edit(run.parent / "study.yaml", "a: [0, 1], b: [0, 1]", "b: {range: [0.0, 1], unit: m}, a: [0, 1e0]")
    assert "2 of 2" in cli("resume", run).err


@pytest.mark.parametrize("file", ["model.py", "run/study/0/model.py"])
def test_an_edited_script_is_refused_until_it_is_taken_afresh(cli, run, file):
    edit(run.parent / file, "1 - a", "2 - a")
    assert all(word in cli("resume", run, code=2).err for word in (file, "--study"))
    cli("resume", run, "--as-recorded", code=0 if file == "model.py" else 2)
    cli("resume", run, "--study", "study.yaml", "earlier_results=keep")
    assert (run / "study/1/model.py").read_text() == (run.parent / "model.py").read_text()
    cli("resume", run)


def test_an_edited_setting_of_the_simulator_is_refused(cli, run):
    edit(run.parent / "study.yaml", '{"function"', '{"kwargs": {}, "function"')
    assert all(word in cli("resume", run, code=2).err for word in ("simulator.kwargs", "--study"))


@pytest.mark.parametrize(
    "override",
    ["run_dir=elsewhere", "budget=1", "budgte=9", "workers=0", "earlier_results=yes", "optimizer.nope=1", "mode=fast"],
)
def test_a_change_that_cannot_be_honoured_alters_nothing(cli, run, override):
    (run / "run.log").write_text("A run that had a driver has a log.\n")
    before = {path: path.read_bytes() for path in run.rglob("*") if path.is_file() and path.name != "lock"}
    assert override.split("=")[0] in cli("resume", run, "vocs.variables.a=[0,2]", override, code=2).err
    assert {path: path.read_bytes() for path in run.rglob("*") if path.is_file() and path.name != "lock"} == before


def test_allowed_changes_are_journalled_and_last(cli, run):
    cli("resume", run, "timeout=9", "model.device=cpu", "cluster=local")
    cli("resume", run)
    edit(run / "config.yaml", "retries: 0", "retries: 3")
    cli("resume", run)
    config = journalled(run, "study")[-1]["config"]
    assert (config["timeout"], config["model"], config["retries"]) == (9, {"device": "cpu"}, 3)


def test_an_edit_back_to_an_earlier_value_counts(cli, run):
    for old, new in [(0, 3), (3, 0), (0, 3)]:
        edit(run / "config.yaml", f"retries: {old}", f"retries: {new}")
        cli("resume", run)
        assert journalled(run, "study")[-1]["config"]["retries"] == new


def test_a_config_that_a_crash_left_behind_the_journal_is_no_edit(cli, run, monkeypatch):
    commit = RunDirectory.commit

    def crash(self):
        commit(self)
        raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(RunDirectory, "commit", crash)
        cli("resume", run, "timeout=9")
    edit(run / "config.yaml", "retries: 0", "retries: 3")
    cli("resume", run)
    config = journalled(run, "study")[-1]["config"]
    assert (config["timeout"], config["retries"]) == (9, 3)


def test_a_deleted_archive_is_rebuilt(cli, run):
    before = archived(run)
    (run / "archive.h5").unlink()
    cli("resume", run)
    assert archived(run) == before


def foreign_lock(run, age):
    (run / "lock").write_text(json.dumps({"host": "node17", "pid": os.getpid(), "token": "theirs"}))
    os.utime(run / "lock", (time.time() - age,) * 2)


@pytest.mark.parametrize("age", [3600, lock.STALE - 0.5])
def test_a_lock_left_on_another_host_is_taken_over(cli, run, age):
    foreign_lock(run, age)
    assert "2 of 2" in cli("resume", run).err


def test_a_driver_that_lives_on_another_host_is_respected_without_flock(cli, run):
    foreign_lock(run, 0)
    done = threading.Event()

    def beat():
        while not done.wait(0.1):
            os.utime(run / "lock")

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        assert "node17" in cli("resume", run, code=2).err
        assert cli("status", run).out.startswith("running")
    finally:
        done.set()
        heart.join()


def test_a_driver_that_was_taken_for_dead_writes_nothing_more(run):
    with RunDirectory.open(run) as suspended:
        foreign_lock(run, 0)
        with pytest.raises(RunError, match="taken over"):
            Recorder(suspended).end("stopped")
    assert (journalled(run, "end"), lock.read_holder(run)["host"]) == ([], "node17")


def test_a_folder_with_files_of_the_users_is_not_overwritten(cli, tmp_path):
    (tmp_path / "work").mkdir()
    assert "'work'" in cli("run", write_study(tmp_path), "run_dir=.", code=2).err
