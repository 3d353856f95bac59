from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from orchestrator.cli.arguments import StudyAndOverrides, split_study
from orchestrator.cli.terminal import cell, printable, say

if TYPE_CHECKING:
    from orchestrator.api.check import Trial
    from orchestrator.api.comparison import Comparison

_SHOWN_BYTES = 20_000
_SHOWN_LINES = 60
_CASES_PER_TABLE = 6
_SHOWN_ARRAYS = 4


def check(
    arguments: StudyAndOverrides = None,
    at: Annotated[
        str | None, typer.Option(metavar="RUN_DIR:ID", help="Simulate this design of a run again, and compare.")
    ] = None,
    repeat: Annotated[
        bool, typer.Option("--repeat", help="Evaluate two designs in turn, and fail if a result does not repeat.")
    ] = False,
    vary: Annotated[
        bool, typer.Option("--vary", help="Move each variable in turn, and fail if one changes no output.")
    ] = False,
) -> None:
    """Validate a study, and run one evaluation at the centre of its ranges.

    If the centre breaks a known constraint, an allowed design is taken. With --at and no study file, the run's own copy
    of the simulator is used. Every fidelity level and every case is simulated.
    """
    from orchestrator.api.check import run_trials

    trials = run_trials(*split_study(arguments), at=at, repeat=repeat, vary=vary, progress=say)
    _show_values("inputs", trials, [trial.inputs for trial in trials])
    for workdir in (workdir for trial in trials for workdir in trial.workdirs):
        _show_files(workdir)
    outputs = [trial.outcome.outputs | _arrays(trial) for trial in trials]
    formulas = [_show_cases(trial, own) for trial, own in zip(trials, outputs, strict=True)]
    if any(formulas) or not trials[0].outcome.cases:
        _show_values("outputs", trials, formulas)
    for trial in trials:
        level, outcome = trial.level and f" of {trial.level}", trial.outcome
        print(f"Status{level}: {outcome.status}, after {outcome.finished - outcome.started:.3g} s", flush=True)
    for trial in trials:
        if trial.comparison is not None:
            _show_comparison(trial, trial.comparison)
    if at and not any(trial.comparison for trial in trials):
        print(f"Not compared: {cell(at)} has no result yet, or is of a fidelity level that this study lacks.")
    for trial in trials:
        level = trial.level and f" at the level {trial.level}"
        if trial.outcome.status != "ok":
            for error in [f"Case '{case}': {error}" for case, error in trial.errors.items()] or [trial.outcome.error]:
                say(f"Error{level}: {error}")
        elif trial.differences:
            say(f"Error{level}: The same design gave different results.")
            for difference in trial.differences:
                say(f"  {difference}")
            say("Either these outputs are random, or the simulator keeps something from one evaluation to the next.")
    for trial in trials if vary else ():
        _show_effects(trial, "Error" if trial is trials[-1] else "Warning")
    # A cheaper fidelity level may well ignore a variable.
    ineffective = any(effect.verdict != "effective" for effect in trials[-1].effects)
    if ineffective or any(trial.outcome.status != "ok" or trial.differences for trial in trials):
        raise typer.Exit(1)
    if repeat:
        print("Repeated: two designs gave the same results in any order.")


def _arrays(trial: "Trial") -> dict[str, str]:
    """Each array output in words. A group of arrays is shown by their names."""
    from orchestrator.analysis.quantity import array_in_words
    from orchestrator.archive.hdf5 import read_all_arrays

    found, shown = read_all_arrays(trial.outcome.image) if trial.outcome.image else {}, {}
    for name in trial.outcome.arrays:
        members = [path.removeprefix(f"{name}/") for path in found if path.startswith(f"{name}/")]
        more = len(members) - _SHOWN_ARRAYS
        listed = ", ".join(members[:_SHOWN_ARRAYS]) + f" and {more} more" * (more > 0)
        shown[name] = array_in_words(found[name]) if name in found else f"(arrays: {listed})"
    return shown


def _show_cases(trial: "Trial", outputs: Mapping[str, Any]) -> Mapping[str, Any]:
    """Print the outputs of the cases side by side. Returns the outputs that belong to no case."""
    cases, units = trial.outcome.cases, trial.units["outputs"]
    parts = {name: name.partition(".") for name in outputs if name.partition(".")[0] in cases}
    for start in range(0, len(cases), _CASES_PER_TABLE):
        shown = list(cases)[start : start + _CASES_PER_TABLE]
        seconds = [f"{cases[c]['finished'] - cases[c]['started']:.3g}" if "started" in cases[c] else "-" for c in shown]
        table = [["", *shown, ""], ["(status)", *(cases[c]["status"] for c in shown), ""], ["(time)", *seconds, "s"]]
        for name in dict.fromkeys(name for case, _, name in parts.values() if case in shown):
            unit = next(filter(None, (units.get(f"{case}.{name}") for case in shown)), "")
            table.append([cell(name), *(_text(outputs.get(f"{case}.{name}", "-")) for case in shown), unit])
        print(f"Cases{trial.level and f' at the level {trial.level}'}:")
        _show_table(table)
    return {name: value for name, value in outputs.items() if name not in parts}


def _show_comparison(trial: "Trial", comparison: "Comparison") -> None:
    print(f"Compared with the recorded result{trial.level and f' at the level {trial.level}'}:")
    table = [["", "recorded", "now", "", ""]]
    for pair in comparison.pairs:
        unit = trial.units["outputs"].get(pair.name, "")
        table.append([cell(pair.name), _text(pair.recorded), _text(pair.now), unit, "differs" * pair.differs])
    _show_table(table)
    print(printable(comparison.verdict), flush=True)


def _show_effects(trial: "Trial", severity: str) -> None:
    level = trial.level and f" at the level {trial.level}"
    if not trial.effects:
        say(f"No variable was moved{level}, since the first design failed.")
        return
    print(f"Varied{level}:")
    for effect in trial.effects:
        print(f"  {cell(effect.variable)} {printable(effect.summary)}", flush=True)
    for verdict, words in (("idle", "changed no output"), ("unknown", "could not be shown to change an output")):
        if names := [effect.variable for effect in trial.effects if effect.verdict == verdict]:
            subject = "This variable" if len(names) == 1 else "These variables"
            say(f"{severity}{level}: {subject} {words}: {', '.join(names)}")


def _show_values(side: str, trials: Sequence["Trial"], columns: Sequence[Mapping[str, Any]]) -> None:
    """Print the inputs or the outputs. With several fidelity levels, values that differ stand side by side."""
    print(f"{side.title()}:")
    rows = {
        name: [_text(column.get(name, "-")) for column in columns]
        for name in dict.fromkeys(name for column in columns for name in column)
    }
    units = trials[0].units[side]
    table = [["", *(trial.level for trial in trials), ""]]
    for name, values in rows.items():
        if len(trials) == 1 or (side == "inputs" and len(set(values)) == 1):
            print(f"  {cell(name)} = {values[0]} {units.get(name, '')}".rstrip())
        else:
            table.append([cell(name), *values, units.get(name, "")])
    _show_table(table)


def _text(value: Any) -> str:
    return f"{value:.9g}" if isinstance(value, float) else cell(value)


def _show_table(table: Sequence[Sequence[str]]) -> None:
    """Print the rows in aligned columns. A table with only its headings prints nothing."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table if len(table) > 1 else ():
        print("  " + "  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip())


def _show_files(workdir: Path) -> None:
    files = sorted(path for path in workdir.rglob("*") if path.is_file())
    if files:
        print(f"Working directory: {workdir}")
    for path in files:
        size = path.stat().st_size
        print(f"--- {cell(str(path.relative_to(workdir)))} ({size:,} bytes)")
        data = path.read_bytes() if size <= _SHOWN_BYTES and not path.is_symlink() else b""
        if data and b"\0" not in data:
            lines = printable(data.decode(errors="replace")).splitlines()
            more = [f"... and {len(lines) - _SHOWN_LINES} more lines"] if len(lines) > _SHOWN_LINES else []
            print("\n".join(lines[:_SHOWN_LINES] + more))
