"""Setting up all that the driver needs for an open run directory, and taking it down again."""

import contextlib
from collections.abc import Callable

from orchestrator.archive.directory import LOG, RunDirectory
from orchestrator.archive.revision import CALLABLE
from orchestrator.archive.run_log import RunLogger, logging_to
from orchestrator.archive.status import Status
from orchestrator.engine.driver import Driver
from orchestrator.engine.model_host import HostedModel
from orchestrator.engine.progress import ProgressLog, progress_in_words, tally
from orchestrator.errors import RunError, StudyError
from orchestrator.execution.clusters import build_cluster
from orchestrator.execution.events import Events, stop_on_signals
from orchestrator.execution.recorder import Recorder
from orchestrator.execution.recovery import collect, recover
from orchestrator.execution.worker import node_name
from orchestrator.lifecycle.plan import Function, assignments

log = RunLogger(__name__)


def execute(
    run: RunDirectory,
    *,
    function: Function | None = None,
    show: Callable[[Status], None] | None = None,
    events: Events | None = None,
) -> Status:
    """Work until the budget is spent or something stops the run. `events` lets the caller send it a `Deadline`."""
    state, recorder, events = run.state, Recorder(run), events or Events()
    with logging_to(run.path / LOG), stop_on_signals(events):
        try:
            collect(recorder)
            recorder.take_inbox()
            detached = False
            if state.has_work:
                recorder.begin(node_name())
                run.save_status(run.summary.status())
                run.save_archive(when_due=True)
                log.info("Run %s: %s.", run.path, progress_in_words(run.summary.status()))
                detached = _drive(recorder, function, events, show)
            elif (state.ending or {}).get("state") != "finished":
                recorder.end("finished")
            if not detached:
                recover(recorder)
            recorder.take_inbox()
        except (StudyError, RunError) as error:
            with contextlib.suppress(OSError, RunError):
                recorder.end("failed", str(error))
                run.save_all()
            raise
        status = run.save_all()
        log.debug("The run is %s, with %s. %s", status.state, tally(status), status.reason)
        return status


def _drive(
    recorder: Recorder, function: Function | None, events: Events, show: Callable[[Status], None] | None
) -> bool:
    """Start the cluster and the model, and run the driver's loop. Returns whether batch jobs were left running."""
    run = recorder.run
    config = run.state.header["config"]
    if config["simulator"].get("function") == CALLABLE and function is None:
        raise StudyError(
            "This run's simulator is a Python callable. Resume it with `orchestrator.resume(path, simulator=...)`."
        )
    context = run.copies.context(run.path, recorder.settings.simulator.cpus)
    levels = assignments(run.state.header["run"], config, run.state.study, context, function)
    progress = ProgressLog()

    def report(status: Status) -> None:
        progress.update(status)
        if show is not None:
            show(status)

    with build_cluster(config["cluster"]).start(run, levels, events) as backend:
        journalled = False
        try:
            recovered, _ = recover(recorder, backend.executor)
            with contextlib.closing(HostedModel(run, context, backend, events)) as model:
                driver = Driver(recorder, backend.executor, model, events, report, recovered)
                driver.loop()
                journalled = True
                report(run.save_all())  # before the shutdown, which a scheduler's KILL may cut short
        finally:
            backend.executor.close(journalled=journalled)
    return driver.detached
