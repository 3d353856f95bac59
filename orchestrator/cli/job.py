import functools

import typer

from orchestrator.cli.arguments import RunDir
from orchestrator.cli.ending import EXIT_STATUS, conclude


def job(run_dir: RunDir) -> None:
    """Carry on a run inside the job that `submit` has made. Users do not call this."""
    from orchestrator.api import running
    from orchestrator.errors import disk_errors
    from orchestrator.execution.ray.jobs_api import announce_start, receive
    from orchestrator.lifecycle.requeue import work_in_job

    with disk_errors(run_dir):
        if received := receive(run_dir):
            run_dir, overrides = received
            announce_once = functools.cache(announce_start)
            running.resume(run_dir, *overrides, as_recorded=True, progress=lambda _: announce_once(run_dir))
        elif work_in_job(run_dir):
            raise typer.Exit(EXIT_STATUS["stopped"])
    raise typer.Exit(conclude(run_dir))
