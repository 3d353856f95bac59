"""Run and resume studies from Python. The commands are thin layers over this."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import cloudpickle

from orchestrator.api.reader import Run
from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.revision import CALLABLE
from orchestrator.archive.status import Status
from orchestrator.config.compose import Source, absolute, merge
from orchestrator.errors import StudyError, disk_errors
from orchestrator.lifecycle.create import new_run
from orchestrator.lifecycle.execute import execute
from orchestrator.lifecycle.plan import Function, make_plan
from orchestrator.lifecycle.reopen import reopened_run

PathLike = str | os.PathLike[str]


def run(
    study: PathLike | Mapping[str, Any] | None = None,
    *overrides: str,
    simulator: Function | None = None,
    progress: Callable[[Status], None] | None = None,
) -> Run:
    """Start a study, and return when the run has ended. Its `status()` says how.

    `study` is a study file or a mapping with the same keys, and `overrides` are `KEY=VALUE` as on the command line.
    `simulator`, a function from a dict of inputs to a dict of outputs, takes the place of the study's.
    `progress` is called several times a second.
    """
    if not isinstance(study, str | os.PathLike | Mapping | None):
        raise StudyError(f"A study is a file's path or a dict, not {study!r:.80}. A function goes in `simulator=`.")
    _refuse_bad_call(overrides, simulator)
    keys = merge({}, study) if isinstance(study, Mapping) else None
    file = None if study is None or isinstance(study, Mapping) else str(absolute(os.fspath(study)))
    plan = make_plan(Source(file, overrides), keys, simulator)
    with disk_errors(), new_run(plan) as directory, disk_errors(directory.path):
        try:
            _execute_aloud(directory, simulator, progress)
        except StudyError:
            directory.discard_if_unused()  # so that the same command works once the study is fixed
            raise
    return Run(directory.path)


def resume(
    run_dir: PathLike,
    *overrides: str,
    study: PathLike | None = None,
    retry_failed: bool = False,
    as_recorded: bool = False,
    reparse: bool = False,
    simulator: Function | None = None,
    progress: Callable[[Status], None] | None = None,
) -> Run:
    """Carry on a run. The arguments are those of `orchestrate resume` and of `run`."""
    _refuse_bad_call(overrides, simulator)
    path, fixed = absolute(os.fspath(run_dir)), None if study is None else Path(study)
    with (
        disk_errors(path),
        reopened_run(
            path, overrides, study=fixed, retry_failed=retry_failed, as_recorded=as_recorded, reparse=reparse
        ) as directory,
    ):
        if simulator is not None and directory.state.header["config"]["simulator"].get("function") != CALLABLE:
            raise StudyError(
                "This run's simulator was not passed from Python, so `simulator=` cannot replace it. "
                "To change it, pass a fixed study file as `study=`."
            )
        _execute_aloud(directory, simulator, progress)
    return Run(path)


def _refuse_bad_call(overrides: Sequence[Any], simulator: Any) -> None:
    for override in overrides:
        if not isinstance(override, str):
            raise StudyError(f"An override is text such as 'budget=200', not {override!r:.80}.")
    if simulator is None:
        return
    if not callable(simulator):
        raise StudyError(f"`simulator=` takes a function, not {simulator!r:.80}. An option goes in 'simulator=NAME'.")
    try:
        cloudpickle.dumps(simulator)
    except Exception as error:
        raise StudyError(
            f"The simulator cannot be sent to another process: {error}. Open files and connections inside the function."
        ) from None


def _execute_aloud(run: RunDirectory, function: Function | None, progress: Callable[[Status], None] | None) -> None:
    """`execute`, with warnings and the reason for an early end on standard error if logging is not set up."""
    logger = logging.getLogger("orchestrator")
    if logger.hasHandlers() or logging.lastResort is None:
        execute(run, function=function, show=progress)
        return
    logger.addHandler(logging.lastResort)
    try:
        status = execute(run, function=function, show=progress)
        if status.state != "finished":
            logger.warning("The run in %s has %s. %s", run.path, status.state, status.reason)
    finally:
        logger.removeHandler(logging.lastResort)
