"""What every backend promises. A new one joins by its line in `CLUSTERS`."""

import contextlib
import json
import socket
import subprocess
import time
from pathlib import Path

import psutil
import pytest

import orchestrator
from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.outcome import Outcome
from orchestrator.execution.clusters import build_cluster
from orchestrator.execution.events import Events
from orchestrator.execution.protocol import Ended, Progress, Started, Task
from orchestrator.execution.recorder import Recorder
from orchestrator.execution.recovery import recover
from orchestrator.lifecycle.plan import assignments
from tests.execution.machines import PATIENCE
from tests.support import archived, calls, fabricate, journalled, write_study

pytestmark = pytest.mark.fresh_interpreters

CLUSTERS = {"processes": ["cluster=processes"], "ray": ["cluster=local"], "jobs": ["cluster=jobs", "cluster.poll=0.1"]}

# The input `a` says what a simulation does.
WORKS, RAISES, HANGS, IS_KILLED, FILLS_THE_DISK = 0.0, 0.25, 0.5, 0.75, 1.0
BODY = f"""
    if a == {RAISES}:
        raise ValueError("no beam")
    if a == {HANGS}:
        import subprocess
        print("step 1", flush=True)
        daemon = subprocess.Popen(["sleep", "600"], start_new_session=True)
        (HERE / "pid.part").write_text(str(daemon.pid))
        (HERE / "pid.part").rename(HERE / "pid")
        wait_for("go")
    if a == {IS_KILLED}:
        os.kill(os.getpid(), signal.SIGKILL)
    if a == {FILLS_THE_DISK} and not (HERE / "room").exists():
        Path("dump").write_bytes(bytes(10**6))
    return {{"f": a, "g": b, "wave": [1, 2]}}
"""


@pytest.fixture(params=CLUSTERS)
def cluster(request):
    """Its overrides."""
    if request.param == "ray":
        request.getfixturevalue("shared_ray")
    if request.param == "jobs":
        request.getfixturevalue("stand_in")("pbs")
    return CLUSTERS[request.param]


class Player:
    """Plays the driver, and checks the order of each try's events."""

    def __init__(self, recorder, executor, events):
        self.recorder, self.executor, self.events = recorder, executor, events
        self.flying, self.started, self.ended = set(), {}, {}

    def submit(self, id):
        self.until(lambda: self.executor.can_take(id, 0))
        self.flying.add(id)
        self.hear(self.executor.submit(Task(id, self.recorder.run.state.waiting[id].inputs)))

    def hear(self, event):
        assert event.id in self.flying, f"{event} came after the end"
        if isinstance(event, Started):
            self.started[event.id] = event
        elif isinstance(event, Progress) and event.job:
            self.recorder.submitted(event.id, event.job)
        elif isinstance(event, Ended):
            self.flying.remove(event.id)
            self.ended[event.id] = event

    def until(self, condition):
        give_up = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < give_up, (self.flying, self.ended)
            self.recorder.run.commit()
            self.executor.maintain(useful=9)
            for event in self.events.take(0.02):
                self.hear(event)


@contextlib.contextmanager
def playing(run_dir, *, journalled=True):
    with RunDirectory.open(run_dir) as run:
        config, events = run.state.header["config"], Events()
        levels = assignments(run.state.header["run"], config, run.state.study, run.copies.context(run.path, 1))
        with build_cluster(config["cluster"]).start(run, levels, events) as backend:
            try:
                yield Player(Recorder(run), backend.executor, events)
            finally:
                backend.executor.close(journalled=journalled)


def waiting(folder, cluster, behaviours, **keys):
    study = write_study(folder, BODY, **{"budget": len(behaviours)} | keys)
    return fabricate(study, [([a, n / 10], None) for n, a in enumerate(behaviours)], *cluster)


def daemon_is_gone(folder):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(int((folder / "pid").read_text())).status() == psutil.STATUS_ZOMBIE
    return True


def test_each_try_ends_once_with_its_outcome(cluster, tmp_path):
    run = waiting(tmp_path, cluster, [HANGS, WORKS, RAISES, IS_KILLED], workers=2, timeout=3)
    with playing(run) as player:
        for id in range(4):
            player.submit(id)
            assert len(player.flying) <= player.executor.size == 2
        player.until(lambda: not player.flying)
    hung, worked, raised, killed = (player.ended[id] for id in range(4))
    assert [each.status for each in (hung, worked, raised, killed)] == ["timeout", "ok", "failed", "lost"]
    assert (worked.outputs, worked.arrays, worked.image[1:4]) == ({"f": 0, "g": 0.1}, ["wave"], b"HDF")
    assert ("no beam" in raised.error, "SIGKILL" in killed.error, "step 1" in hung.error) == (True, True, True)
    assert (player.started[0].host, player.started[0].workdir) == (hung.host, str(run / "work" / hung.workdir))
    assert daemon_is_gone(tmp_path)


def test_cancel_ends_one_try_with_all_its_processes_and_frees_its_place(cluster, tmp_path):
    with playing(waiting(tmp_path, cluster, [HANGS, HANGS, WORKS])) as player:
        player.submit(0)
        player.until((tmp_path / "pid").exists)
        player.executor.cancel(0)
        player.until(lambda: 0 in player.ended and daemon_is_gone(tmp_path))
        player.submit(1)
        player.executor.cancel(1)  # before it can have begun
        player.submit(2)
        player.executor.cancel(0)  # too late
        player.until(lambda: not player.flying)
    assert [player.ended[id].status for id in range(3)] == [Outcome.CANCELLED, Outcome.CANCELLED, Outcome.OK]


def test_a_result_that_the_driver_never_journalled_is_recovered_on_any_backend(cluster, cli, tmp_path):
    run = waiting(tmp_path, cluster, [WORKS])
    with playing(run, journalled=False) as player:
        player.submit(0)
        player.until(lambda: player.ended)
    cli("resume", run, "cluster=processes")
    assert [(row["status"], row["arrays"]) for row in journalled(run)] == [("ok", ["wave"])]
    assert (len(calls(tmp_path)), list(run.glob("jobs/*")), list(run.glob("work/*"))) == (1, [], [])


def test_a_try_either_ends_with_its_driver_or_is_taken_over(cluster, tmp_path):
    run = waiting(tmp_path, cluster, [HANGS])
    with playing(run) as player:
        player.submit(0)
        player.until((tmp_path / "pid").exists)
        goes_on = player.executor.detach()
    assert daemon_is_gone(tmp_path) != goes_on
    with playing(run) as player:
        player.flying.update(id for id, _ in recover(player.recorder, player.executor)[0])
        assert bool(player.flying) == goes_on
        (tmp_path / "go").touch()
        player.until(lambda: not player.flying)
    assert ([each.status for each in player.ended.values()], len(calls(tmp_path))) == (["ok"] * goes_on, 1)


def test_a_full_scratch_disk_stops_the_run_and_is_charged_once(cluster, cli, tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=200k", "none", disk], capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    try:
        run = waiting(tmp_path, cluster, [FILLS_THE_DISK], simulator={"scratch": str(disk)})
        assert "is full. Make room" in cli("resume", run, code=1).err
        (tmp_path / "room").touch()
        cli("resume", run)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)
    assert ([row["status"] for row in journalled(run)], len(journalled(run, "interrupted"))) == (["ok"], 1)


def test_status_lists_what_is_in_flight_and_an_added_result_ends_its_simulation(cluster, cli, tmp_path):
    run, seen = waiting(tmp_path, cluster, [HANGS], budget=1), []
    (tmp_path / "result.csv").write_text(f"a,b,f,g\n{HANGS},0,7,7\n")

    def look(_):
        if (tmp_path / "pid").exists() and not seen:
            rows = json.loads(cli("status", run, "--json").out)["in_flight"]
            if rows and not rows[0]["queued"]:
                seen.extend([rows, Path(rows[0]["log"]).read_text(), cli("status", run).out])
                cli("add", run, "result.csv")

    assert orchestrator.resume(run, progress=look).status().in_flight == []
    (row,), log, text = seen
    assert (row["id"], row["host"], row["seconds"] > 0, log) == (0, socket.gethostname(), True, "step 1\n")
    assert "Evaluation 0: " in text and f" on {row['host']}, log {row['log']}" in text
    assert [archived(run)[name] for name in ("id", "source")] == [[0, 1], ["imported", "simulated"]]
    assert daemon_is_gone(tmp_path)
