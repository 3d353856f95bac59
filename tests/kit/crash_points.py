"""A failure at every write, rename and fsync of a run's records, and the journal cut at every byte of its end.

The archive's own code runs, with a loop that stands in for Ray, since each of the points needs a run of its own.
"""

import contextlib
import errno
import itertools
import json
import os
from dataclasses import replace
from pathlib import Path
from unittest import mock

import h5py
import numpy as np

from orchestrator.archive.directory import RunDirectory
from orchestrator.archive.hdf5 import encode_arrays
from orchestrator.archive.outcome import Outcome
from orchestrator.config.compose import Source
from orchestrator.execution.protocol import Ended
from orchestrator.execution.recorder import Recorder
from orchestrator.lifecycle.create import new_run
from orchestrator.lifecycle.plan import make_plan
from tests.kit import ledger

CALLS = ("write", "pwrite", "fsync", "replace")
FAULTS = ("full disk", "I/O error", "kill")


class KilledError(BaseException):
    """Passes every handler of `OSError`, so that nothing is tidied."""


def work(plan, acknowledged):
    """Start or resume the run, and take it to its budget. Notes each result that the journal has confirmed."""
    path = Path(plan.settings.run_dir)
    with RunDirectory.open(path) if (path / "journal.jsonl").exists() else new_run(plan) as run:
        assert acknowledged <= set(run.state.evaluations), "a journalled result was lost"
        recorder = Recorder(run)
        while run.state.finished < run.state.budget:
            if not run.state.waiting:
                id = run.state.next_id
                x = [id / run.state.budget, 0.5]
                recorder.asked([{"id": id, "x": x, "inputs": plan.study.decode(x)}], id, 1, None)
                run.save_checkpoint(b"state")
            id, point = next(iter(run.state.waiting.items()))
            image = encode_arrays({"beam": np.full(3, id)})
            recorder.record(Ended(id, Outcome.OK, outputs=ledger.evaluate(point.inputs), arrays=["beam"], image=image))
            run.commit()
            acknowledged.add(id)
            run.save_status(run.summary.status())
            run.save_archive()
        run.save_archive()


def archived_ids(path):
    with h5py.File(path / "archive.h5") as archive:
        ids = archive["evaluations/id"][:].tolist()
        assert [archive[f"arrays/{id}/beam"][0] for id in ids] == ids
    return ids


@contextlib.contextmanager
def failing_at(number, fault):
    """The call of this number fails, a write after half its bytes. A full disk then stays full."""
    counter = itertools.count()

    def wrap(name, real):
        def call(*arguments):
            position = next(counter)
            if position < number or (position > number and fault == "I/O error"):
                return real(*arguments)
            if name == "write" and position == number:
                real(arguments[0], bytes(arguments[1])[: len(arguments[1]) // 2])
            code = errno.ENOSPC if fault == "full disk" else errno.EIO
            raise KilledError if fault == "kill" else OSError(code, os.strerror(code))

        return call

    with contextlib.ExitStack() as stack:
        for name in CALLS:
            stack.enter_context(mock.patch.object(os, name, wrap(name, getattr(os, name))))
        yield counter


def planner(folder, budget):
    plan = make_plan(Source(str(ledger.write_study(folder, n_var=2, budget=budget, optimizer="random"))))
    return lambda name: replace(plan, settings=plan.settings.model_copy(update={"run_dir": str(folder / name)}))


def inject_everywhere(folder, budget, fault):
    """Returns the number of points."""
    plan_in = planner(folder, budget)
    with failing_at(float("inf"), fault) as counter:
        work(plan_in("undisturbed"), set())
    points = next(counter)
    for number in range(points):
        plan, path, acknowledged = plan_in(str(number)), folder / str(number), set()
        with failing_at(number, fault), contextlib.suppress(OSError, KilledError):
            work(plan, acknowledged)
        if acknowledged or (path / "archive.h5").exists():
            assert set(archived_ids(path)) <= acknowledged, "the archive ran ahead of the journal"
        work(plan, acknowledged)
        assert archived_ids(path) == list(range(budget))
    return points


def cut_everywhere(folder, budget, step=1):
    """Returns the number of points."""
    plan, path = planner(folder, budget)("run"), folder / "run"
    work(plan, set())
    *whole, last = (path / "journal.jsonl").read_bytes().splitlines(keepends=True)
    before = {record["id"] for record in map(json.loads, whole) if record["type"] == "result"}
    cuts = range(len(last) - 1, -1, -step)
    for cut in cuts:
        (path / "journal.jsonl").write_bytes(b"".join(whole) + last[:cut])
        work(plan, set(before))
        assert (path / "journal.jsonl").read_bytes() == b"".join(whole) + last
        assert archived_ids(path) == list(range(budget))
    return len(cuts)
