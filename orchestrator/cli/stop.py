from orchestrator.cli.arguments import RunDir
from orchestrator.cli.terminal import say, say_how_to_resume
from orchestrator.errors import StudyError


def stop(run_dir: RunDir) -> None:
    """Ask a run to stop gracefully, from any host that sees its directory."""
    from orchestrator.archive.job import SENT, UNKNOWN
    from orchestrator.archive.status import request_stop
    from orchestrator.execution.status import cancel_if_waiting, job_status, left_running, read_status

    state, job = read_status(run_dir).state, job_status(run_dir)
    if job and job.state == SENT and state == "queued":
        raise StudyError(f"The run is not in this directory. {job.describe()}")
    may_be_queued = job and job.cluster == "slurm" and job.state == UNKNOWN and state != "finished"
    if state in ("running", "queued") or may_be_queued:
        request_stop(run_dir)
        if job and cancel_if_waiting(run_dir, job):
            say(f"{job.cluster.title()} job {job.id} was waiting, and is cancelled.")
        elif state == "running":
            say("The run was asked to stop. Its running simulations may first finish, for up to `grace` seconds.")
        else:
            say("The run was asked to stop. Its job will end as soon as it starts.")
    elif left_running(run_dir):
        from orchestrator.errors import disk_errors
        from orchestrator.execution.recovery import stop_jobs

        with disk_errors(run_dir):
            cancelled = stop_jobs(run_dir.absolute())
        say(f"The run has no driver. The results of its jobs are collected, and {cancelled} jobs are cancelled.")
    else:
        say(f"The run is not running: it is {state}.")
    if state != "finished":
        say_how_to_resume(run_dir.absolute())
