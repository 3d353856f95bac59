"""Creates the run directory for `evaluate`. All its designs are among the first records of the journal."""

import contextlib
import copy
import logging
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from orchestrator.archive.copies import Copies, write_copies
from orchestrator.archive.directory import LOG, RunDirectory, refuse_occupied
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.front import Front
from orchestrator.archive.journal import FORMAT_VERSION, Record
from orchestrator.archive.outcome import Outcome
from orchestrator.archive.revision import CALLABLE
from orchestrator.archive.run_log import logged_afterwards
from orchestrator.archive.state import RunState
from orchestrator.config import yaml12
from orchestrator.config.compose import Composed, Source, absolute
from orchestrator.config.overrides import Override, parse_override
from orchestrator.config.vocs import read_study
from orchestrator.errors import StudyError
from orchestrator.execution.clusters import build_cluster
from orchestrator.explanation.robust_front import robust_front
from orchestrator.lifecycle.create import dated_folder, stamp
from orchestrator.lifecycle.designs import Design, Selection, select
from orchestrator.lifecycle.plan import Plan, make_plan, plan_of
from orchestrator.lifecycle.request import apply_changes, as_read
from orchestrator.lifecycle.widen import NO_BUDGET, widened
from orchestrator.resources import data_folder
from orchestrator.study import Study

log = logging.getLogger(__name__)


@contextlib.contextmanager
def run_of_designs(source: Path, overrides: Sequence[str], selection: Selection) -> Iterator[RunDirectory]:
    """Create and yield the run. `source` is a study file or a run. Nothing is written if a check fails."""
    changes = [parse_override(argument) for argument in overrides]
    for change in changes:
        if change.within("optimizer", "warm_start"):
            raise StudyError(f"`evaluate` simulates the given designs and no others, so it takes no {change.key}.")
    with contextlib.ExitStack() as stack:
        with logged_afterwards(lambda: run.path / LOG):
            if any(change.key == "budget" for change in changes):
                log.warning(NO_BUDGET)
            state = RunState.read(source) if source.is_dir() else None
            plan = _plan_of_run(source, state, overrides) if state else make_plan(Source(str(source), overrides))
            if plan.settings.run_dir:
                refuse_occupied(Path(plan.settings.run_dir))
            fixed = [name for name in plan.study.constants if any(_sets(change, name) for change in changes)]
            front, yields = _front_and_yields(source, state, selection)
            designs = select(selection, plan.study, state, front, fixed, plan.config["seed"])
            config = _without_search(widened(plan.config, plan.study, designs), len(designs), changes)
            replace(plan, config=config).check(here=build_cluster(config["cluster"]).local)
            records = _records(read_study(config), plan.study, designs)
            copies = plan.copies(0, plan.context.path)
            header = {"type": "study", "format_version": FORMAT_VERSION, "run": uuid.uuid4().hex, "n_initial": 0}
            header |= {"config": config, "study_file": as_read(plan.config), "source": asdict(plan.source)}
            header |= {"copies": asdict(copies), "units": plan.units()} | stamp()
            samples: Record = {"samples": selection.samples, "yields": yields} if selection.samples else {}
            header["evaluates"] = (_origins(source, state, designs) if state else {}) | samples
            run = stack.enter_context(_create(plan, copies, header, records))
        run.save_config()
        run.save_archive()
        yield run


def _front_and_yields(path: Path, state: RunState | None, selection: Selection) -> tuple[list[Evaluation], Record]:
    """The source run's front, if it is needed, and the predicted yields by id if that run is robust."""
    if state is None or not (selection.front or selection.ids):
        return [], {}
    if not state.study.robust:
        return Front(state.study, state.evaluations.values()).members, {}
    found = robust_front(state, path, also=[state.evaluations[id] for id in selection.ids if id in state.evaluations])
    return found.members, {str(id): share for id, share in found.yields.items()}


def _plan_of_run(path: Path, state: RunState, overrides: Sequence[str]) -> Plan:
    """The plan of an existing run, from its own copies of the files. Other files are read where they are."""
    config, first = copy.deepcopy(state.header["config"]), Source(**state.header["source"])
    own, changes = Copies(**state.header["copies"]), [parse_override(argument) for argument in overrides]
    for file in own.damaged_copies(path):
        raise StudyError(f"The run's own copy {file} was changed or removed. Restore it, or evaluate the study file.")
    places = [change.value for change in changes if change.key == "run_dir" and change.value]
    changes = [change for change in changes if change.key != "run_dir"]
    apply_changes(changes, config, first)
    if config["simulator"].get("function") == CALLABLE:
        raise StudyError("This run's simulator is a Python callable. Name it with simulator.function=FILE.py:NAME.")
    config |= {"run_dir": str(absolute(places[-1])) if places else None, "warm_start": None}
    here = Source(str(Path(own.folder, "study.yaml")))  # paths on this command line start at the current folder
    composed = Composed(config, [change for change in changes if not change.within("vocs")], {})
    plan = plan_of(composed, here, context=own.context(path, 1))
    return replace(plan, source=replace(first, overrides=[*first.overrides, *overrides]))


def _sets(change: Override, constant: str) -> bool:
    return change.within(f"vocs.constants.{constant}") or (
        change.key == "vocs.constants" and isinstance(change.value, dict) and constant in change.value
    )


def _without_search(config: dict[str, Any], count: int, changes: Sequence[Override]) -> dict[str, Any]:
    """The config without the settings of a search. It names the optimizer `random`, which is never started."""
    choices = [{"optimizer": "random"} if "optimizer" in entry else entry for entry in config["defaults"]]
    optimizer = yaml12.plain(yaml12.read(data_folder("conf") / "optimizer" / "random.yaml"))
    typed = {change.key for change in changes}  # the study's own limits were meant for its search
    stop = {rule: limit if typed & {"stop", f"stop.{rule}"} else None for rule, limit in config["stop"].items()}
    unused = {"optimizer": optimizer, "mode": "async", "batch_size": None, "warm_start": None}
    config = {key: value for key, value in config.items() if key != "robust"}
    return config | unused | {"defaults": choices, "budget": count, "stop": stop}


def _records(study: Study, narrow: Study, designs: Sequence[Design]) -> list[Record]:
    """The first records: an `ask` with all the designs, and a failure for each that breaks a known constraint."""
    points: list[Record] = []
    refused = []
    for id, design in enumerate(designs):
        at, given = study.at(design.level), dict(narrow.at(design.level).constants) | design.values
        inputs = at.with_formulas({v.name: given[v.name] for v in at.variables} | dict(at.constants))
        x = at.encode(inputs) or []
        points.append({"id": id, "x": x, "inputs": inputs} | ({"level": design.level} if design.level else {}))
        if broken := at.broken_constraint(inputs):
            error = f"It breaks the known constraint on '{broken}', and so is not simulated."
            refused.append(Evaluation(id, x, inputs, {}, str(Outcome.FAILED), error, level=design.level))
    if refused:
        name = study.broken_constraint(refused[0].inputs)
        remedy = f"To simulate them all the same, add '~vocs.constraints.{name}'."
        if len(refused) == len(designs):
            raise StudyError(f"Every design breaks a known constraint. The first breaks the one on '{name}'. {remedy}")
        log.warning(
            "%d of the %d designs break a known constraint, such as the one on '%s'. They count as failed. %s",
            *(len(refused), len(designs), name, remedy),
        )
    return [{"type": "ask", "told": 0, "asked": 0, "points": points}, *(row.record() for row in refused)]


def _origins(path: Path, state: RunState, designs: Sequence[Design]) -> Record:
    """The source run's id and outputs for each design. They are recorded, since that run may be gone by the end."""
    rows = [state.evaluations[id] for id in {design.origin for design in designs} if id in state.evaluations]
    old = {str(row.id): row.outputs for row in rows if row.status == "ok"}
    return {"run": str(path), "origins": [design.origin for design in designs], "old": old}


def _create(
    plan: Plan, copies: Copies, header: Record, records: Sequence[Record]
) -> contextlib.AbstractContextManager[RunDirectory]:
    try:
        path = Path(plan.settings.run_dir) if plan.settings.run_dir else dated_folder()
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StudyError(f"run_dir: cannot make {error.filename}: {error.strerror}.") from None

    def first_records() -> list[Record]:
        write_copies(copies, path, plan.context.path)
        return [header | {"config": header["config"] | {"run_dir": str(path)}}, *records]

    return RunDirectory.open(path, first_records)
