import shlex
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import AsRecorded, FixedStudy, RetryFailed, split_study
from orchestrator.cli.terminal import say
from orchestrator.errors import StudyError


def submit(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(metavar="STUDY.yaml|RUN_DIR cluster=slurm|ray [KEY=VALUE]...", show_default=False),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print what would be submitted, and stop.")] = False,
    study: FixedStudy = None,
    retry_failed: RetryFailed = False,
    as_recorded: AsRecorded = False,
) -> None:
    """Start a study, or carry on a run, as a detached job. Prints the job's id."""
    from orchestrator.api.submit import Submission
    from orchestrator.config.compose import absolute
    from orchestrator.execution.status import ray_command

    first, *rest = arguments or [""]
    named, overrides = (first, rest) if first and absolute(first).is_dir() else split_study(arguments)
    if named and absolute(named).is_dir():
        submission = Submission.of_run(
            absolute(named), overrides, study=study, retry_failed=retry_failed, as_recorded=as_recorded
        )
    elif study or retry_failed or as_recorded:
        raise StudyError("--study, --retry-failed and --as-recorded are for a run directory, and none is named.")
    else:
        submission = Submission.of_study(named, overrides)
    if dry_run:
        print(submission.preview(), end="")
        return
    run_dir, job = submission.submit()
    if job is None:
        say(f"Nothing was submitted: {run_dir} has spent its budget. To extend it, pass a larger budget=N.")
        return
    print(job.id, flush=True)
    say(f"Submitted {job.cluster.title()} job {job.id}. The run directory is {run_dir}")
    if job.cluster != "ray" or Path(job.place) == run_dir:
        say(f"To watch it: orchestrate status {shlex.quote(str(run_dir))}")
    else:
        say(f"The run goes on in {job.place or 'cluster.folder'} on the head node. Copy that here for its results.")
        say(f"To watch it: {ray_command(job, 'logs', '--follow')}")
