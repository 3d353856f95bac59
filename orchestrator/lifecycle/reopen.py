"""Opening a run to carry it on, under its own study or a changed one."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from orchestrator.archive.copies import Copies, write_copies
from orchestrator.archive.directory import LOG, RunDirectory
from orchestrator.archive.run_log import RunLogger, logging_to
from orchestrator.archive.state import RunState
from orchestrator.archive.summary import awaiting_check, standings_in_words
from orchestrator.config.compose import absolute
from orchestrator.errors import StudyError
from orchestrator.execution.recorder import Recorder
from orchestrator.execution.recovery import collect
from orchestrator.execution.status import refuse_second_job
from orchestrator.lifecycle.change import Change, plan_change
from orchestrator.lifecycle.reparse import reparse_outputs
from orchestrator.lifecycle.request import Request, read_request
from simulators import Context

log = RunLogger(__name__)


@contextlib.contextmanager
def reopened_run(
    path: Path,
    overrides: Sequence[str] = (),
    *,
    study: Path | None = None,
    retry_failed: bool = False,
    as_recorded: bool = False,
    reparse: bool = False,
    keep_stop_request: bool = False,
) -> Iterator[RunDirectory]:
    """Lock an existing run, apply the requested changes, and yield it. A refused change alters nothing."""
    refuse_second_job(absolute(path))
    with RunDirectory.open(absolute(path), keep_stop_request=keep_stop_request) as run:
        with logging_to(run.path / LOG):
            state, recorder = run.state, Recorder(run)
            request = read_request(run.path, state, overrides, study, as_recorded=as_recorded)
            if request.header["config"] != state.header["config"] or request.copies is not None or reparse:
                collect(recorder, and_tidy=True)  # results that are not journalled yet belong to the old study
                recorder.take_inbox()
            change = _plan(run.path, state, request, reparse=reparse)
            recorder.change_study(change.records)
            if request.moves_reference_point:
                recorder.fix_reference_point()
            if retry_failed or (state.ending or {}).get("all_failed"):
                _retry_failures(recorder)
            _refuse_lower_budget(state, request)
            if request.copies is not None:
                write_copies(request.copies, run.path)
            for id, image in change.arrays.items():
                run.save_arrays(id, image)
            run.save_config()
            for line in _in_words(change, state):
                log.info("%s", line)
        yield run


def preview(path: Path, overrides: Sequence[str], *, study: Path | None, as_recorded: bool, reparse: bool) -> list[str]:
    """What `reopened_run` would say. Nothing is written."""
    state = RunState.read(path := absolute(path))
    request = read_request(path, state, overrides, study, as_recorded=as_recorded)
    change = _plan(path, state, request, reparse=reparse)
    for record in change.records:
        state.apply(record)
    _refuse_lower_budget(state, request)
    return _in_words(change, state) or ["Nothing changes."]


def _plan(path: Path, state: RunState, request: Request, *, reparse: bool) -> Change:
    own = Copies(**request.header["copies"])
    context = Context(Path(own.folder)) if request.copies else own.context(path, 1)
    reread = reparse_outputs(state, path, request.header, context) if reparse else {}
    return plan_change(state, path, request.header, request.files, request.word, reread)


def _retry_failures(recorder: Recorder) -> None:
    state = recorder.run.state
    rows = (row for row in state.evaluations.values() if row.status != "ok" and row.source == "simulated")
    if failures := [row.id for row in rows if state.can_simulate(row.id)]:
        log.info("%d failed evaluations will run again, at no further cost to the budget.", len(failures))
        recorder.reopen(failures)


def _refuse_lower_budget(state: RunState, request: Request) -> None:
    """Refuse a new budget below what is spent. An unchanged one may be exceeded if measured costs rise."""
    if state.left < 0 and request.lowers_budget:
        raise StudyError(f"budget is {state.budget}, but {state.spending.total:g} evaluations have already finished.")


def _in_words(change: Change, state: RunState) -> list[str]:
    if not change.alters_results:
        return change.lines
    checks = "One of their designs is simulated again first, at no cost to the budget, to see whether they still count."
    standings = standings_in_words(state.standings, always=True, if_confirmed=awaiting_check(state))
    return [*change.lines, *standings, *[checks] * bool(state.unchecked)]
