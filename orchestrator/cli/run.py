from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.arguments import StudyAndOverrides, split_study
from orchestrator.cli.ending import EXIT_STATUS, conclude
from orchestrator.cli.terminal import progress_bar, say


def run(
    arguments: StudyAndOverrides = None,
    cfg: Annotated[bool, typer.Option("--cfg", help="Print the composed config, and run nothing.")] = False,
    multirun: Annotated[
        bool, typer.Option("--multirun", "-m", help="One run for each combination of KEY=A,B or KEY=range(0,5).")
    ] = False,
) -> None:
    """Start a study. Without arguments, it runs a short test problem."""
    from orchestrator.config import yaml12
    from orchestrator.config.compose import Source, absolute
    from orchestrator.config.overrides import sweep
    from orchestrator.lifecycle.plan import make_plan

    study, overrides = split_study([a for a in arguments or () if not (cfg and a == "job")])  # Hydra's `--cfg job`
    study = study and str(absolute(study))
    if not cfg and not multirun:
        raise typer.Exit(_run(study, overrides))
    plans = [make_plan(Source(study, one)) for one in (sweep(overrides) if multirun else [overrides])]
    if cfg:
        print("---\n".join(yaml12.dump(plan.config | {"seed": plan.settings.seed}) for plan in plans), end="")
        return

    from orchestrator.archive.directory import refuse_occupied
    from orchestrator.lifecycle.create import dated_folder

    for plan in plans:
        plan.check(here=False)
    folder = Path(plans[0].settings.run_dir or dated_folder())
    for number in range(len(plans)):
        refuse_occupied(folder / str(number))
    worst = 0
    for number, plan in enumerate(plans):
        say(f"Run {number + 1} of {len(plans)}: {' '.join(plan.source.overrides)}")
        worst = max(worst, _run(study, [*plan.source.overrides, f"run_dir={folder / str(number)}"]))
        if worst == EXIT_STATUS["stopped"]:
            break
    raise typer.Exit(worst)


def _run(study: str | None, overrides: list[str]) -> int:
    from orchestrator.api import running

    with progress_bar() as progress:
        finished = running.run(study, *overrides, progress=progress)
    return conclude(finished.path)
