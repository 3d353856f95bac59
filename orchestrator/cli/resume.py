from typing import Annotated

import typer

from orchestrator.cli.arguments import AsRecorded, FixedStudy, Overrides, RetryFailed, RunDir
from orchestrator.cli.ending import conclude
from orchestrator.cli.terminal import printable, progress_bar


def resume(
    run_dir: RunDir,
    overrides: Overrides = None,
    study: FixedStudy = None,
    retry_failed: RetryFailed = False,
    as_recorded: AsRecorded = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Say what would change, and change nothing.")] = False,
    reparse: Annotated[bool, typer.Option("--reparse", help="Read the outputs again from the kept files.")] = False,
) -> None:
    """Carry on a run. KEY=VALUE or --study may change anything in its study, and no result is lost."""
    if dry_run:
        from orchestrator.lifecycle.reopen import preview

        lines = preview(run_dir, overrides or (), study=study, as_recorded=as_recorded, reparse=reparse)
        print(*map(printable, lines), sep="\n")
        return

    from orchestrator.api import running

    with progress_bar() as progress:
        finished = running.resume(
            run_dir,
            *overrides or (),
            study=study,
            retry_failed=retry_failed,
            as_recorded=as_recorded,
            reparse=reparse,
            progress=progress,
        )
    raise typer.Exit(conclude(finished.path))
