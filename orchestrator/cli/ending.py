"""What `run` and `resume` print last."""

from pathlib import Path

from orchestrator.cli.terminal import print_table, say, say_how_to_resume

EXIT_STATUS = {"finished": 0, "failed": 1, "stopped": 3}
_ROWS = 20
_COLUMNS = 9


def conclude(run_dir: Path) -> int:
    """Show the front and where the results are. Returns the exit status."""
    from orchestrator.analysis.quantity import counted
    from orchestrator.api.reader import front_columns
    from orchestrator.archive.state import RunState
    from orchestrator.archive.status import left_off_in_words
    from orchestrator.archive.summary import Summary
    from orchestrator.archive.table import heading
    from orchestrator.cli.export import explain_empty, for_people
    from orchestrator.cli.old_and_new import print_designs
    from orchestrator.engine.progress import added_waiting, progress_in_words
    from orchestrator.explanation import YIELD

    state = RunState.read(run_dir)
    ending = state.ending or {"state": "stopped", "reason": ""}
    columns, verdict = front_columns(state, run_dir)
    size = len(columns["id"])

    if state.evaluates:
        print_designs(run_dir, state)
    elif size:
        scored = [heading(columns, "outputs", name) for name in state.study.scored_names]
        scored += [name for name in [YIELD] if state.study.robust]
        variables = [heading(columns, "inputs", variable.name) for variable in state.study.variables]
        names = list(dict.fromkeys(["id", *scored, *(variables if len(scored + variables) < _COLUMNS else [])]))
        rows = sorted({round(i * (size - 1) / (_ROWS - 1)) for i in range(_ROWS)})
        shown = f"; here are {len(rows)} of them" if len(rows) < size else ""
        say(f"The front has {counted(size, 'evaluation')}{shown}:")
        print_table(for_people(run_dir, state, {name: [columns[name][i] for i in rows] for name in names}))
        print(end="", flush=True)
    elif not ending.get("all_failed") and not verdict:
        say(explain_empty(state))
    if verdict:
        say(verdict)
    if ending["reason"]:
        say(ending["reason"])
    status = Summary(state).status()
    say(f"{progress_in_words(status)}, {status.failed} of them failed.")
    for line in filter(None, [*left_off_in_words(status.left_off), added_waiting(status)]):
        say(line)
    say(f"The results are in {run_dir}")
    if ending.get("all_failed"):
        say("On a resume they run again, at no cost to the budget. If you fix a file, add --study STUDY.yaml.")
    if ending["state"] != "finished":
        say_how_to_resume(run_dir)
    return EXIT_STATUS[ending["state"]]
