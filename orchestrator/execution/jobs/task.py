"""The program that a batch job runs: one try of one evaluation, as its `Order` file describes it."""

import contextlib
import errno
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from orchestrator.archive import workdirs
from orchestrator.archive.files import write_atomically
from orchestrator.archive.outcome import Outcome
from orchestrator.execution.events import in_thread
from orchestrator.execution.files import CLAIM, ORDER, RESULT, UNSTARTED, TryFiles
from orchestrator.execution.protocol import Ended, Task
from orchestrator.execution.schedulers.catalogue import SCHEDULERS
from orchestrator.execution.watch import Watch
from orchestrator.execution.worker import Assignment, Worker, node_name
from simulators import SettingsError
from simulators.loading import import_path

_ORDER_PATIENCE = 60.0  # seconds for which NFS may hide a new file
_SAVING_PATIENCE = 600.0  # seconds for which a job keeps trying to save its result while the file system fails
_HEARTBEAT = 5.0  # seconds between two signs of life, and between two looks at whether the job is still wanted
_SIGNAL_LAG = 1.0  # seconds by which a scheduler's signal may reach the simulation sooner than this process
_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR2, signal.SIGXCPU)

Value = TypeVar("Value")


@dataclass(frozen=True)
class Order:
    """The arguments of a `Worker` and of its one evaluation."""

    scheduler: str
    number: int
    assignment: Assignment
    task: Task

    def write(self, files: TryFiles) -> None:
        """Save the order. It needs cloudpickle, since the simulator may be a function that was passed from Python."""
        import cloudpickle

        write_atomically(files[ORDER], pickle.dumps(import_path()) + cloudpickle.dumps(self))


def main(files: TryFiles) -> int:
    """Run the order in `files`, and save its result. Returns the job's exit status."""
    try:
        order = _patiently(lambda: _read_order(files), _ORDER_PATIENCE)
    except OSError as error:
        print(f"The job was cancelled, or {node_name()} does not see the run directory: {error}")
        return 1
    if (earlier := _patiently(files.result, _ORDER_PATIENCE)) and earlier.status is not Outcome.LOST:
        return 0
    try:
        worker = Worker(order.number, _on_these_nodes(order), files.run_dir / workdirs.WORK)
        worker.start()
    except SettingsError as error:
        print(f"On {node_name()}: {error}", flush=True)
        files[UNSTARTED].touch()
        return 1
    saved, workdir = False, workdirs.next_try(worker.roots, order.task.id, order.task.case)
    try:
        job = os.environ.get(SCHEDULERS[order.scheduler].id_variable, "")
        # The driver may have cancelled the job while the simulator's process was starting.
        if _still_wanted(files) and files.claim(job, time.time(), node_name(), str(workdir)):
            files.remove([RESULT])  # from before a requeue
            ended = _evaluate(worker, replace(order.task, workdir=workdir.name), files)
            if saved := _still_wanted(files):
                _patiently(lambda: files.save_result(order.task.inputs, ended), _SAVING_PATIENCE)
    finally:
        worker.close(journalled=saved)
    return 0


def _read_order(files: TryFiles) -> Order:
    """Load the order, after adding the driver's import path to that of this process."""
    with files[ORDER].open("rb") as file:
        sys.path += [entry for entry in pickle.load(file) if entry not in sys.path]
        order: Order = pickle.load(file)
    return order


def _patiently(attempt: Callable[[], Value], patience: float) -> Value:
    give_up = time.monotonic() + patience
    while True:
        try:
            return attempt()
        except OSError as error:
            if time.monotonic() > give_up or error.errno in (errno.EACCES, errno.EROFS):
                raise
        time.sleep(1)


def _on_these_nodes(order: Order) -> Assignment:
    nodes = order.assignment.resources.nodes
    hosts = tuple(dict.fromkeys(SCHEDULERS[order.scheduler].hosts(os.environ) if nodes > 1 else [node_name()]))
    if len(hosts) != nodes:
        raise SettingsError(
            f"simulator.nodes is {nodes}, but the job was given {', '.join(hosts)}. Change cluster.header"
        )
    return order.assignment.in_context(hosts=hosts)


def _evaluate(worker: Worker, task: Task, files: TryFiles) -> Ended:
    """Simulate, with a heartbeat. A failure after a signal from the scheduler is `LOST`, so the design runs again."""
    wake, signals = threading.Event(), list[int]()

    def on_signal(number: int, _: Any) -> None:
        signals.append(number)
        threading.Thread(target=wake.set).start()  # this thread may hold the event's lock

    for number in _SIGNALS:
        signal.signal(number, on_signal)
    watches = dict[str, Watch]()
    worker.on_progress = lambda task, watch: watches.update({task.name: watch})
    future = in_thread(worker.evaluate, task)
    future.add_done_callback(lambda _: wake.set())
    while not wake.wait(_HEARTBEAT) and _still_wanted(files):
        with contextlib.suppress(OSError):
            os.utime(files[CLAIM])
            if watch := watches.pop(task.name, None):
                files.save_latest(watch.shown())
    if not future.done():
        worker.cancel(task)
    ended: Ended = future.result()
    if ended.status is Outcome.FAILED:
        time.sleep(_SIGNAL_LAG)
    if signals and ended.status not in (Outcome.OK, Outcome.TIMEOUT, Outcome.ABORTED):
        return replace(ended, status=Outcome.LOST, error=f"The job was ended by {signal.Signals(signals[0]).name}.")
    return ended


def _still_wanted(files: TryFiles) -> bool:
    try:
        return files.has(ORDER)
    except OSError:  # a fault of the file system, which may be temporary
        return True


if __name__ == "__main__":
    sys.exit(main(TryFiles(Path(sys.argv[1]), sys.argv[2])))
