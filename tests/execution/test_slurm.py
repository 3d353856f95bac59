"""Against real Slurm daemons."""

import json
import re
import shutil
import stat

import pytest

from tests.execution.machines import SEARCH_PATH, wait_for
from tests.execution.studies import PacedStudy, allocations, archived_points, assert_exact_budget, records, results

pytestmark = pytest.mark.cluster

TWO_NODES = ("cluster=slurm", "cluster.nodes=2", "cluster.cpus=1", "cluster.time=00:30:00")
_DAEMON = re.compile("munged|slurmctld|slurmd |.*slurmscriptd")
_CLIENT = "import sys; from ray._raylet import GcsClient; print(len(GcsClient(sys.argv[1]).get_all_node_info()))"


def submit(slurm, *arguments, **options):
    return slurm.login.run("orchestrate", "submit", *arguments, **options).stdout.strip()


def status(slurm, study):
    return json.loads(slurm.login.run("orchestrate", "status", study.run, "--json").stdout)


def assert_nothing_is_left(slurm):
    def processes():
        return [args for pid, args in slurm.login.processes("cmdline").items() if not _DAEMON.match(args) and pid != 1]

    wait_for(lambda: not processes(), "the processes to end", processes)
    assert not list(slurm.login.path("/tmp").glob("po-*"))
    assert not slurm.login.path("/tmp/ray").exists()


def test_two_jobs_on_the_same_nodes_spend_their_budgets_across_requeues(slurm, shared_folder):
    first = PacedStudy(shared_folder / "first", budget=500, run='März "50%j" $HOME\'s #1')
    second = PacedStudy(shared_folder / "second", budget=500)
    setup = 'cluster.setup=export NOTE="job ${SLURM_JOB_ID}"'
    jobs = {study: submit(slurm, study.file, *TWO_NODES, setup) for study in (first, second)}
    for study in jobs:
        study.wait_for_results(1)
    assert all(slurm.job(id)["JobState"] == "RUNNING" for id in jobs.values())
    seen = status(slurm, first)
    assert (seen["state"], seen["workers"], seen["job"]["id"]) == ("running", 2, jobs[first])
    assert seen["job"]["state"] == "RUNNING"

    assert_tokens_are_secret_and_needed(slurm, [first.run, second.run])

    # The first job meets Slurm's own warning of a limit that is 35 to 95 s away. The other warnings are sent by hand.
    hours, minutes, seconds = map(int, slurm.job(jobs[first])["RunTime"].split(":"))
    limit = hours * 60 + minutes + 1 + (seconds > 25)
    slurm.login.run("scontrol", "update", f"jobid={jobs[first]}", f"timelimit={limit}")
    for count in (1, 2):
        for study in (second, first):
            if (study, count) != (first, 1):
                study.wait_for_results(count)
                slurm.login.run("scancel", "--signal=USR1", "--batch", jobs[study])
        for study in (second, first):
            slurm.wait_for_requeue(jobs[study], count, study.log)
            seen = status(slurm, study)
            assert (seen["state"], seen["job"]["state"], seen["job"]["requeues"]) == ("queued", "PENDING", count)
            (study.folder / "model.py").write_text("An edit of the original does not reach a requeued job.")
            slurm.login.run("scontrol", "update", f"jobid={jobs[study]}", "timelimit=30")
            slurm.start_again(jobs[study])
    for study in jobs:
        study.wait_for_results(3)
        study.set("hurry")

    for study, id in jobs.items():
        job = slurm.wait_for_end(id, study.log)
        assert (job["JobState"], job["Restarts"]) == ("COMPLETED", "2"), study.log()
        assert assert_exact_budget(study.run, 500) == study.ledger()
        assert [{row["host"] for row in rows} for rows in allocations(study.run)] == [{"n1", "n2"}] * 3
        assert {(row["status"], row["outputs"]["note"], row["outputs"]["home"]) for row in results(study.run)} == {
            ("ok", f"job {id}", "/tmp/home")
        }
        assert study.log().count("Ray has 2 nodes, 2 CPUs and 0 GPUs") == 3
        assert study.log().count("The optimizer runs on n1") == 3  # with the driver
        assert status(slurm, study)["state"] == "finished"
    assert_nothing_is_left(slurm)


def assert_tokens_are_secret_and_needed(slurm, run_dirs):
    login = slurm.login
    files = list(login.path("/tmp").glob("po-*/token"))
    tokens = {file.read_text() for file in files}
    assert (len(files), len(tokens)) == (6, 2)  # a head and two nodes for each job
    assert {(stat.S_IMODE(file.stat().st_mode), stat.S_IMODE(file.parent.stat().st_mode)) for file in files} == {
        (0o600, 0o700)
    }
    listing = " ".join([*login.processes("cmdline").values(), *login.processes("environ").values()])
    assert "RAY_AUTH_TOKEN_PATH" in listing
    login.path("/tmp/patterns").write_text("\n".join(tokens))
    places = [*run_dirs, "/tmp/slurm", *(f"/tmp/{file.parent.name}" for file in files)]
    holders = login.run("grep", "-rlsF", "--devices=skip", "--file=/tmp/patterns", *places, code=None).stdout.split()
    assert sorted(holders) == sorted(f"/tmp/{file.parent.name}/token" for file in files)
    assert not any(token in listing for token in tokens)

    head = re.search(r"--gcs-address=(\S+)", listing)[1]
    assert head.startswith("10.77.0.1:")
    login.path("/tmp/guess").write_text("0" * 64)
    for env in ({}, {"RAY_AUTH_MODE": "disabled"}, {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": "/tmp/guess"}):
        join = ["orchestrate", "run", "optimizer=random", "cluster=ray", f"cluster.address={head}"]
        assert "its token is wrong or missing" in login.run(*join, env=env, code=2).stderr
    own = {file.read_text(): f"/tmp/{file.parent.name}/token" for file in files}.values()
    answers = [login.run("python", "-c", _CLIENT, head, env={"RAY_AUTH_TOKEN_PATH": path}, code=None) for path in own]
    assert sorted(answer.stdout.strip() for answer in answers) == ["", "3"]  # the other job's token is no good either


def test_preemption_resumes_and_scancel_stops_for_good(slurm, shared_folder):
    study = PacedStudy(shared_folder / "preempted", budget=500)
    id = submit(slurm, study.file, *TWO_NODES)
    study.wait_for_results(1)
    urgent = ["sbatch", "--partition=urgent", "--nodes=2", "--exclusive", "--output=/dev/null", "--wrap=true"]
    slurm.login.run(*urgent)
    slurm.wait_for_requeue(id, 1, study.log)
    slurm.start_again(id)
    study.wait_for_results(2)
    assert "belongs to Slurm job" in slurm.login.run("orchestrate", "submit", study.run, code=2).stderr

    slurm.login.run("scancel", id)
    job = slurm.wait_for_end(id, study.log)
    assert (job["JobState"], job["Restarts"]) == ("CANCELLED", "1")
    seen = status(slurm, study)
    assert (seen["state"], seen["job"]["state"], seen["reason"]) == ("stopped", "CANCELLED", "Stopped by SIGTERM.")
    saved = len(results(study.run))
    assert seen["ok"] == saved == len(archived_points(study.run))
    assert_nothing_is_left(slurm)

    # A job that is still waiting is stopped too, and keeps others off its run until then.
    id = submit(slurm, study.run, "cluster.sbatch.hold=true")
    assert f"Slurm job {id}: PENDING" in slurm.login.run("orchestrate", "status", study.run).stdout
    assert "belongs to" in slurm.login.run("orchestrate", "resume", study.run, "cluster=local", code=2).stderr
    slurm.login.run("orchestrate", "stop", study.run)
    assert slurm.job(id)["JobState"] == "CANCELLED"

    # A preemption with a grace time only sends TERM, and leaves the requeue to the job.
    id = submit(slurm, study.run, "cluster.sbatch=null", "cluster.partition=graceful", f"budget={saved + 200}")
    study.wait_for_results(3)
    slurm.login.run(*urgent)
    slurm.wait_for_requeue(id, 1, study.log)
    study.set("hurry")
    slurm.start_again(id)
    assert slurm.wait_for_end(id, study.log)["JobState"] == "COMPLETED"
    assert_exact_budget(study.run, saved + 200)
    assert {row["status"] for row in results(study.run)} == {"ok"}


def test_a_broken_study_and_one_without_progress_are_not_requeued(slurm, shared_folder):
    stuck, broken = PacedStudy(shared_folder / "stuck", budget=5), PacedStudy(shared_folder / "broken", budget=50)
    stuck.set("hang")
    broken.set("broken")
    stuck_id = submit(slurm, stuck.file, "cluster=slurm", "workers=1", "cluster.time=1", "cluster.sbatch.hold=true")
    saved = json.loads((stuck.run / "job.json").read_text())
    saved["job"] |= {"starts": 2, "idle": 2}  # as after two such allocations, which would take as many minutes
    (stuck.run / "job.json").write_text(json.dumps(saved))
    slurm.login.run("scontrol", "release", stuck_id)
    broken_id = submit(slurm, broken.file, "cluster=slurm", "workers=1", "cluster.time=30")

    for study, id, reason in ((broken, broken_id, "the deck is wrong"), (stuck, stuck_id, "3 allocations in a row")):
        assert slurm.wait_for_end(id, study.log)["Restarts"] == "0"
        seen = status(slurm, study)
        assert seen["state"] == "failed"
        assert reason in seen["reason"]
        assert reason in study.log()


def test_run_inside_salloc_takes_what_the_allocation_has(slurm, shared_folder):
    study = PacedStudy(shared_folder / "salloc", budget=12)
    study.set("hurry")
    long_path = study.folder / ("long" * 30)
    long_path.mkdir()
    salloc = ["salloc", "--nodelist=n1", "--ntasks=3", "--gres=gpu:1"]
    done = slurm.login.run(*salloc, "orchestrate", "run", study.file, "cluster=slurm", env={"TMPDIR": str(long_path)})
    assert "Ray has 1 nodes, 3 CPUs and 1 GPUs" in done.stderr
    assert assert_exact_budget(study.run, 12) == study.ledger()
    assert {row["host"] for row in results(study.run)} == {"n1"}
    assert records(study.run)[-1]["state"] == "finished"
    assert_nothing_is_left(slurm)


def test_a_job_that_slurm_refuses_leaves_no_run(slurm, shared_folder):
    study = PacedStudy(shared_folder / "refused", budget=5)
    refused = slurm.login.run("orchestrate", "submit", study.file, *TWO_NODES, "cluster.partition=none", code=2)
    assert "invalid partition" in refused.stderr.lower()
    assert not study.run.exists()

    comment = "a \"b\" \\ 'c' # $d"
    settings = ["cluster.partition=usual", "cluster.memory=1 GB", "cluster.gpus=1", f"cluster.sbatch.comment={comment}"]
    id = submit(
        slurm, study.file, *TWO_NODES, *settings, "cluster.sbatch.hold=true", env={"SBATCH_PARTITION": "urgent"}
    )
    job = slurm.job(id)
    assert (job["Partition"], job["MinMemoryNode"], job["TimeLimit"]) == ("usual", "1G", "00:30:00")
    assert job["TresPerNode"].endswith("gpu:1")
    assert slurm.login.run("squeue", "--noheader", f"--job={id}", "--format=%k").stdout.strip() == comment


def test_a_job_that_slurm_took_although_sbatch_timed_out_is_found_and_never_made_twice(slurm, shared_folder):
    study = PacedStudy(shared_folder / "unheard", budget=5, run="März 50%j " + "long " * 40 + "run")
    (wrapper := study.folder / "sbatch").write_text(
        f'#!/bin/sh\n{shutil.which("sbatch", path=SEARCH_PATH)} "$@" > /dev/null || exit\n'
        "echo 'sbatch: error: Batch job submission failed: Socket timed out on send/recv operation' >&2; exit 1"
    )
    wrapper.chmod(0o755)
    other = slurm.hold_a_job()
    id = submit(
        slurm, study.file, *TWO_NODES, "cluster.sbatch.hold=true", env={"PATH": f"{study.folder}:{SEARCH_PATH}"}
    )
    assert (
        f"Slurm job {id}: PENDING. Reason: JobHeldUser." in slurm.login.run("orchestrate", "status", study.run).stdout
    )
    assert f"belongs to Slurm job {id}" in slurm.login.run("orchestrate", "submit", study.run, code=2).stderr
    assert sorted(slurm.queued()) == sorted([other, id])


def test_a_job_that_slurm_has_forgotten_is_gone(slurm):
    script = "from orchestrator.execution.schedulers.slurm.adapter import SLURM; print(SLURM.job('987654'))"
    assert slurm.login.run("python", "-c", script).stdout.strip() == "None"
