"""`submit`, `status` and `stop` with stand-ins for Slurm's commands. test_slurm.py has the real ones."""

import json
import os
import shutil
import socket
import subprocess
import sys
from types import SimpleNamespace

import pytest

from orchestrator.archive import transfer
from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.job import Job, read_job, save_job
from orchestrator.archive.state import RunState
from orchestrator.errors import StudyError
from orchestrator.execution import status as jobs
from orchestrator.execution.ray import jobs_api
from orchestrator.execution.ray.slurm import SlurmCluster
from orchestrator.execution.recorder import Recorder
from orchestrator.lifecycle import requeue
from tests.execution.slurm import squeue_script

STUDY = ("optimizer=random", "run_dir=run", "cluster=slurm")


class StandIns:
    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        self.write("sbatch", "echo 'Your account has 5 hours left.'; echo '41;big'")
        self.write("scancel", "")
        self.write("scontrol", "")
        self.show("PENDING")

    def write(self, name, script):
        (self.folder / name).write_text(f'#!/bin/sh\necho {name} "$@" >> {self.folder}/calls\n{script}\n')
        (self.folder / name).chmod(0o755)
        jobs._of_slurm.cache_clear()

    def show(self, state, requeues=0):
        script = self.folder.parent / "run/job.sh"
        self.write("squeue", squeue_script(State=state, Reason="Priority", RestartCnt=requeues, Command=script))

    def calls(self, beginning):
        return [line for line in (self.folder / "calls").read_text().splitlines() if line.startswith(beginning)]


@pytest.fixture(autouse=True)
def slurm(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    return StandIns(tmp_path / "bin")


def directives(script):
    return [line.removeprefix("#SBATCH ") for line in script.splitlines() if line.startswith("#SBATCH ")]


def status(cli, run="run"):
    return json.loads(cli("status", run, "--json").out)


def add_result(run, finished=1.0):
    outputs = {"f1": 1.0, "f2": 1.0}
    inputs = run.state.study.decode([0.5] * 5)
    run.add(Evaluation(run.state.next_id, [0.5] * 5, inputs, outputs, "ok", finished=finished).record())
    run.commit()


def test_a_dry_run_prints_the_script_and_writes_nothing(cli, tmp_path):
    (tmp_path / "study.yaml").write_text(
        "defaults: [{cluster: slurm}, {optimizer: random}]\n"
        "cluster:\n  time: 12:00:00\n  account: 0042\n  qos: long\n  constraint: a&b\n  partition: cpu\n"
        "  memory: 64gb\n  gpus: a100:1\n  setup:\n    - module load x\n    - echo ${SLURM_JOB_ID} {{ y }}\n"
        "  sbatch: {mail-type: END, no-kill: true, open-mode: false, nice: 10}\n"
    )
    script = cli("submit", "study.yaml", "cluster.nodes=4", "workers=10", "simulator.cpus=2", "--dry-run").out
    assert set(directives(script)) > {
        *("--nodes=4", "--cpus-per-task=6", "--time=12:00:00", "--account=0042", "--qos=long", '--constraint="a&b"'),
        *("--partition=cpu", "--mem=64G", "--gres=gpu:a100:1", "--mail-type=END", "--no-kill", "--nice=10"),
        *("--requeue", "--signal=B:USR1@120"),
    }
    assert "open-mode" not in script
    assert "\nmodule load x\necho ${SLURM_JOB_ID} {{ y }}\n" in script
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bin", "study.yaml"]
    assert {"--exclusive", "--mem=0"} < set(directives(cli("submit", *STUDY, "--dry-run").out))
    assert "--mem=" not in cli("submit", *STUDY, "cluster.sbatch.mem-per-cpu=2G", "--dry-run").out


def test_the_job_asks_for_what_its_workers_need(cli):
    needs = ["simulator.cpus=4", "simulator.nodes=2", "simulator.gpus=0.5", "simulator.memory=1.5G"]
    script = cli("submit", *STUDY, "cluster.nodes=4", "workers=6", *needs, "--dry-run").out
    assert {"--cpus-per-task=6", "--gres=gpu:2", "--mem=6656M"} < set(directives(script))


@pytest.mark.parametrize(("line", "goes_on"), [("test -n ''", True), ("eval '[ -f no ] && :'", True), ("modul", False)])
def test_a_line_of_setup_that_fails_is_named_and_a_false_test_is_harmless(cli, monkeypatch, line, goes_on):
    monkeypatch.setattr(sys, "executable", "/bin/echo")
    script = cli("submit", *STUDY, f"cluster.setup={line}", "--dry-run").out
    done = subprocess.run(["/bin/bash", "-c", script], capture_output=True, text=True)
    assert ("orchestrator job" in done.stdout, done.returncode == 0) == (goes_on, goes_on)
    assert "cluster.setup: status" in done.stderr


@pytest.mark.parametrize(("printed", "variable"), [("41;big", ""), ("41;big", "small,big"), ("41", "big")])
def test_a_job_on_another_cluster_is_looked_for_there(cli, slurm, monkeypatch, printed, variable):
    slurm.write("sbatch", f"""[ "$SLURM_CLUSTERS" = "{variable}" ] && echo '{printed}'""")
    only_there = '[ "$SLURM_CLUSTERS" = big ] || exit 1\n'
    slurm.write("squeue", only_there + (slurm.folder / "squeue").read_text())
    slurm.write("scancel", only_there)
    monkeypatch.setenv("SLURM_CLUSTERS", variable)
    cli("submit", *STUDY)
    monkeypatch.setenv("SLURM_CLUSTERS", "other")
    assert status(cli)["job"]["state"] == "PENDING"
    assert "was waiting, and is cancelled" in cli("stop", "run").err


def test_the_script_passes_any_path_on_as_it_is(cli, tmp_path, monkeypatch):
    python = tmp_path / "my python"
    python.write_text('#!/bin/sh\nprintf %s "$5"')
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    run_dir = tmp_path / "a'b\"c $(d) `e` %j ü"
    script = cli("submit", *STUDY, f"run_dir={run_dir}", "--dry-run").out
    assert subprocess.run(["/bin/bash", "-c", script], capture_output=True, text=True).stdout == str(run_dir)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["cluster=local"], "needs cluster=slurm or cluster=ray"),
        (["cluster.time=4h"], "cluster.time is '4h'"),
        (["cluster.nodes=0"], "cluster.nodes must be at least 1"),
        (["cluster.memory=lots"], "cluster.memory is 'lots'"),
        (["cluster.gpus=many"], "cluster.gpus is 'many'"),
        (["cluster.partion=a"], "partition"),
        (["cluster.account=a\nreboot"], "line break"),
        (["cluster.sbatch.array=1-4"], "a run has one driver"),
        (["cluster.sbatch.N=4"], "long name"),
        (["cluster.cpus=2", "simulator.cpus=4"], "only cluster.cpus=2"),
        (["simulator.cpus=2", "simulator.nodes=2"], "only cluster.nodes=1"),
        (["cluster.gpus=a100:1", "simulator.gpus=2"], "only cluster.gpus=a100:1"),
        (["cluster.memory=4000", "simulator.memory=4G"], "only cluster.memory=4000"),
        (["simulator.nodes=2"], "a multiple of simulator.nodes=2"),
        (["simulator.nodes=0"], "simulator.nodes must be"),
        (["simulator.gpus=1.5"], "simulator.gpus must be"),
        (["simulator.memory=8"], "a number and a unit"),
        (["--retry-failed"], "for a run directory"),
        (["cluster=ray", "cluster.address=http://me:secret@head:8265"], "no password"),
        (["cluster=ray", "cluster.address=ray://head:10001"], "not supported"),
        (["cluster=ray", "cluster.address=head:6379"], "http://head:8265"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(cli, tmp_path, arguments, message):
    assert message in cli("submit", *STUDY, *arguments, code=2).err
    assert not (tmp_path / "run").exists()


def test_without_slurm_or_a_job_the_remedy_is_named(cli, slurm, tmp_path):
    (slurm.folder / "sbatch").unlink()
    (slurm.folder / "squeue").unlink()
    assert "There is no sbatch on this machine" in cli("submit", *STUDY, code=2).err
    assert not (tmp_path / "run").exists()
    with pytest.raises(StudyError, match="Use `orchestrate submit`"), SlurmCluster().session(cpus=1):
        pass


def test_a_submitted_run_is_queued_until_it_is_stopped(cli, slurm, tmp_path):
    assert cli("submit", *STUDY).out == "41\n"
    assert slurm.calls("sbatch") == [f"sbatch --parsable {tmp_path}/run/job.sh"]
    assert status(cli)["state"] == "queued"
    assert "Slurm job 41: PENDING. Reason: Priority." in cli("status", "run").out
    for command in ("submit", "resume"):
        assert "belongs to Slurm job 41" in cli(command, "run", code=2).err

    shutil.copytree(tmp_path / "run", tmp_path / "copy")
    assert status(cli, "copy")["state"] == "stopped"
    cli("stop", "copy")
    assert not slurm.calls("scancel")

    assert "orchestrate submit" in cli("stop", "run").err
    assert slurm.calls("scancel") == ["scancel --state=PENDING 41"]
    slurm.show("CANCELLED")
    assert status(cli)["state"] == "stopped"

    before = (tmp_path / "run/journal.jsonl").read_bytes()
    assert "--nodes=3" in directives(cli("submit", "run", "cluster.nodes=3", "--dry-run").out)
    assert (tmp_path / "run/journal.jsonl").read_bytes() == before
    cli("submit", "run", "cluster.nodes=3")
    assert "--nodes=3" in directives((tmp_path / "run/job.sh").read_text())
    assert not (tmp_path / "run/stop").exists()


@pytest.fixture
def allocation(cli, slurm, tmp_path, monkeypatch):
    """Plays one start of a submitted job whose time runs out. Returns whether it requeued itself."""
    cli("submit", *STUDY)

    def play(progress=False, preempted=False):
        def execute(run):
            if progress:
                add_result(run)
            Recorder(run).end("stopped", "In any words.", out_of_time=not preempted)

        slurm.show("COMPLETING" if preempted else "RUNNING")
        monkeypatch.setenv("SLURM_JOB_ID", "41")
        monkeypatch.setattr(requeue, "execute", execute)
        before = len(slurm.calls("scontrol requeue"))
        cli("job", tmp_path / "run", code=None)
        return len(slurm.calls("scontrol requeue")) > before

    return play


def test_a_job_gives_up_after_three_allocations_in_a_row_without_progress(allocation, tmp_path):
    progress = [False, False, True, False, False, False]
    assert [allocation(made) for made in progress] == [True] * 5 + [False]
    assert "3 allocations in a row" in RunState.read(tmp_path / "run").ending["reason"]


def test_a_job_that_slurm_requeues_gives_up_in_the_end_too(allocation, tmp_path):
    endings = []
    for _ in range(11):
        allocation(preempted=True)
        endings.append(RunState.read(tmp_path / "run").ending["state"])
    assert endings == ["stopped"] * 10 + ["failed"]


def test_stop_reaches_a_queued_job_from_a_host_without_slurm(cli, slurm, allocation, tmp_path):
    (slurm.folder / "squeue").unlink()
    assert "as soon as it starts" in cli("stop", "run").err
    assert not allocation(progress=True)
    state = RunState.read(tmp_path / "run")
    assert (state.finished, state.ending["reason"]) == (0, "Stopped by orchestrate stop.")


@pytest.mark.parametrize(
    "content", ["", "[]", '{"job": {"cluster": "slurm", "id": "--all"}}', '{"job": {"cluster": [], "id": 4}}']
)
def test_a_damaged_job_file_counts_as_none(tmp_path, content):
    (tmp_path / "job.json").write_text(content)
    assert read_job(tmp_path) is None


def test_reading_a_run_contacts_no_address_that_it_names(cli, tmp_path):
    cli("submit", *STUDY)
    with socket.create_server(("127.0.0.1", 0)) as server:
        address, size = f"http://127.0.0.1:{server.getsockname()[1]}", (tmp_path / "run/journal.jsonl").stat().st_size
        save_job(tmp_path / "run", Job("ray", "orchestrator-1", address=address, place="/there", journal_size=size))
        assert "/there on the head node" in cli("status", "run").out
        assert f"ray job stop --address={address} orchestrator-1" in cli("stop", "run", code=2).err
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_parcel_never_replaces_results_that_it_lacks(cli, tmp_path):
    cli("submit", *STUDY)
    here, there = tmp_path / "run", tmp_path / "there"

    def send(must_be_current=False):
        stage = tmp_path / "stage"
        shutil.rmtree(stage, ignore_errors=True)
        stage.mkdir()
        assert len(transfer.pack(here, stage, part_size=200)) > 2
        transfer.unpack(transfer.find_parts([str(stage)]), there, must_be_current=must_be_current)
        return [row.finished for row in RunState.read(there).results]

    def simulate(folder, finished):
        with RunDirectory.open(folder) as run:
            add_result(run, finished)

    assert send() == []
    simulate(here, 1.0)
    assert send(must_be_current=True) == [1.0]
    simulate(there, 2.0)
    assert send() == [1.0, 2.0]
    with pytest.raises(StudyError, match="Bring it back first"):
        send(must_be_current=True)
    simulate(here, 3.0)
    with pytest.raises(StudyError, match="each have results that the other lacks"):
        send()


@pytest.mark.parametrize(("squeue", "state"), [("", "GONE"), ("echo 'Auftrag unbekannt' >&2; exit 1", "UNKNOWN")])
def test_a_job_is_gone_only_if_slurm_answers_without_it(cli, slurm, squeue, state):
    cli("submit", *STUDY)
    slurm.write("squeue", squeue)
    assert status(cli)["job"]["state"] == state


def test_a_submission_without_an_answer_keeps_its_run_and_is_never_made_twice(cli, slurm, tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.api.submit._QUEUE_SEARCHES", 1)
    slurm.write("sbatch", "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1")
    slurm.write("squeue", "exit 1")
    assert f"`orchestrate submit {tmp_path}/run` looks for it" in cli("submit", *STUDY, code=1).err
    assert "may have a job" in cli("submit", "run", code=1).err
    slurm.show("PENDING")
    assert "belongs to Slurm job 41" in cli("submit", "run", code=2).err
    assert (status(cli)["state"], len(slurm.calls("sbatch"))) == ("queued", 1)
    slurm.write("squeue", "")
    slurm.write("sbatch", "echo 42")
    assert cli("submit", "run").out == "42\n"


def test_a_job_that_starts_before_sbatch_gives_up_keeps_its_count(cli, slurm, tmp_path):
    started = json.dumps({"job": {"cluster": "slurm", "id": "41", "starts": 1, "idle": 1}})
    failure = "Unable to contact slurm controller (receive failure)"
    slurm.write("sbatch", f"echo '{started}' > {tmp_path}/run/job.json; echo '{failure}' >&2; exit 1")
    slurm.write("squeue", f"[ -e asked ] || {{ : > asked; exit 1; }}\n{squeue_script(Command=tmp_path / 'run/job.sh')}")
    assert cli("submit", *STUDY).out == "41\n"
    assert read_job(tmp_path / "run") == Job("slurm", "41", starts=1, idle=1)


def test_a_ray_job_tells_its_sender_where_it_runs(tmp_path, capsys):
    place = tmp_path / "100% σ\nx"
    jobs_api.announce_start(place)
    client = SimpleNamespace(
        get_job_info=lambda id: SimpleNamespace(status="RUNNING"), get_job_logs=lambda id: capsys.readouterr().out
    )
    assert jobs_api.wait_for_start(client, "job") == str(place)
