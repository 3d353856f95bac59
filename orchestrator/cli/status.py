import json
from typing import Annotated

import typer

from orchestrator.cli.arguments import RunDir
from orchestrator.cli.terminal import printable

_IN_FLIGHT = 20


def status(
    run_dir: RunDir,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON. With --watch, one line for each change.")
    ] = False,
    watch: Annotated[bool, typer.Option("--watch", help="A live view, until the run ends or Ctrl-C.")] = False,
) -> None:
    """Show a run's progress."""
    if watch:
        from orchestrator.cli.watch import follow

        follow(run_dir, as_json)
        return

    from orchestrator.archive.status import left_off_in_words, machine_fields
    from orchestrator.engine.progress import aborted_lines, added_waiting, core_hours, describe, in_flight_lines
    from orchestrator.execution.status import read_status

    current = read_status(run_dir)
    if as_json:
        print(json.dumps(machine_fields(current)))
        return
    print(f"{current.state}: {describe(current)}")
    imported = f" {current.imported} more were imported." if current.imported else ""
    print(f"{current.ok} evaluations succeeded.{imported} The front has {current.front}.")
    print(f"The simulations have taken {core_hours(current.core_hours)} core-hours.")
    for name, level in current.levels.items():
        print(
            f"  {name}: {level['finished']} evaluations at a cost of {level['cost']:.3g} each, "
            f"{level['spent']:.3g} of the budget, {core_hours(level['core_hours'])} core-hours"
        )
    notes = [current.job.describe() if current.job else "", current.reason, added_waiting(current)]
    counts = [*aborted_lines(current), *left_off_in_words(current.left_off)]
    for line in filter(None, [*counts, *in_flight_lines(current, _IN_FLIGHT), *notes]):
        print(printable(line))
