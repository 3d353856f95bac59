"""Workers of several shapes, on the shared Ray of four CPUs and as plain processes."""

import contextlib
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from orchestrator.archive import lock
from orchestrator.archive.evaluation import Point
from orchestrator.config.vocs import read_vocs
from orchestrator.errors import StudyError
from orchestrator.execution.events import Events
from orchestrator.execution.placement import Tenant, in_the_way, room
from orchestrator.execution.pool import Pool, Session
from orchestrator.execution.processes import ThisMachine
from orchestrator.execution.protocol import Ended, Task
from orchestrator.execution.resources import Resources
from orchestrator.execution.worker import Assignment
from simulators import Context
from simulators.spec import Spec
from tests.execution.machines import PATIENCE
from tests.execution.studies import VOCS

_MODEL = """
import os, time

def evaluate(inputs, name):
    while os.path.exists(inputs["hold"]):
        time.sleep(0.05)
    return {"f": 0, "g": 0, "name": name, "threads": int(os.environ["OMP_NUM_THREADS"]), "pid": os.getpid()} | {
        "gpus": os.environ.get("CUDA_VISIBLE_DEVICES", "all")}
"""


class Bench:
    """Plays the driver: it offers the oldest waiting point of each level."""

    def __init__(self, pool, events, folder):
        self.pool, self.events, self.folder = pool, events, folder
        self.waiting, self.running, self.done, self.count = [], {}, {}, 0

    def add(self, level, *, held=False):
        hold = self.folder / f"hold{self.count}"
        if held:
            hold.touch()
        self.waiting.append(Point(self.count, [0.5], {"x": 0.5, "hold": str(hold)}, level))
        self.count += 1
        return self.count - 1

    def release(self, id):
        (self.folder / f"hold{id}").unlink()

    def until(self, condition, each_turn=lambda: None):
        give_up = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < give_up, (self.waiting, self.running)
            each_turn()
            for point in {point.level: point for point in reversed(self.waiting)}.values():
                if self.pool.can_take(point.id, point.level):
                    self.waiting.remove(point)
                    self.running[point.id] = point
                    self.pool.submit(Task(point.id, point.inputs, point.level))
            self.pool.maintain(useful=100)
            for event in self.events.take(0.05):
                assert isinstance(event, Ended) and event.status == "ok", event
                self.done[self.running.pop(event.id).id] = event


@pytest.fixture(params=["ray", "processes"])
def bench(request, tmp_path):
    def machines(events):
        if request.param == "processes":
            return ThisMachine(tmp_path, cpus=4)
        request.getfixturevalue("shared_ray")
        from orchestrator.execution.ray.machines import RayMachines

        state = SimpleNamespace(header={"run": "test", "config": {"model": {"device": "cpu"}}})
        run = SimpleNamespace(path=tmp_path, lock=held, state=state, copies=None)
        return RayMachines(Session(), run, events, gpus_taken=False)

    (tmp_path / "model.py").write_text(_MODEL)

    def assignment(level, resources):
        settings = {"function": "model.py:evaluate", "kwargs": {"name": f"level {level}"}}
        spec = Spec("simulators.function:Function", settings, replace(Context(tmp_path), **resources))
        return Assignment("test", spec, read_vocs(VOCS), None, "none", None)

    def make(*levels, workers=None):
        events, assignments = Events(), [assignment(*level) for level in enumerate(levels)]
        pool = Pool(machines(events), tmp_path, assignments, workers, events)
        stack.callback(pool.close, journalled=True)
        return Bench(pool, events, tmp_path)

    make.cpus = lambda: int(sum(node["CPU"] for node in machines(None).survey().values()))

    with contextlib.ExitStack() as stack:
        held = lock.Lock(tmp_path)
        stack.callback(held.release)
        yield make


@pytest.mark.parametrize("bench", ["processes"], indirect=True)
def test_a_level_hides_the_gpus_although_it_shares_its_worker_with_one_that_does_not(bench, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    run = bench({}, {"gpus": 0}, workers=1)
    ids = [run.add(0), run.add(1)]
    run.until(lambda: len(run.done) == 2)
    assert [run.done[id].outputs["gpus"] for id in ids] == ["3,5", ""]


def test_one_worker_serves_all_levels_with_equal_resources(bench):
    run = bench({}, {}, workers=1)
    for level in (0, 1, 0, 1):
        run.add(level)
    run.until(lambda: len(run.done) == 4)
    outcomes = [run.done[id] for id in range(4)]
    assert [outcome.outputs["name"] for outcome in outcomes] == ["level 0", "level 1"] * 2
    assert {outcome.worker for outcome in outcomes} == {0}
    assert len({outcome.outputs["pid"] for outcome in outcomes}) == 2


def test_small_evaluations_fill_what_a_large_one_leaves_and_do_not_starve_it(bench):
    cpus = bench.cpus()
    run = bench({"cpus": cpus // 2}, {"cpus": cpus - cpus // 4}, {"cpus": cpus // 4})

    def keep_coming():
        if not any(point.level == 0 for point in run.waiting):
            run.add(0)

    first = [run.add(0, held=True) for _ in range(2)]
    run.until(lambda: len(run.running) == 2)
    large = run.add(1, held=True)
    for id in first:
        run.release(id)
    run.until(lambda: large in run.running, keep_coming)
    run.waiting.clear()

    # The second large one cannot start, and is no reason to leave the last CPU idle.
    second, small = run.add(1), [run.add(2) for _ in range(3)]
    run.until(lambda: run.done.keys() >= set(small))
    assert list(run.running) == [large]
    run.release(large)
    run.until(lambda: second in run.done)
    assert run.done[second].worker == run.done[large].worker
    assert run.done[large].outputs["threads"] == cpus - cpus // 4


@pytest.mark.parametrize("resources", [{"gpus": 64}, {"memory": 2**50}, {"nodes": 2, "cpus": 2}, {"cpus": 10**5}])
def test_a_request_that_can_never_fit_is_refused_at_once(bench, resources):
    with pytest.raises(StudyError, match=rf"simulator.{next(iter(resources))}=.*more than the cluster has: 1 node"):
        bench({}, resources)


@pytest.mark.parametrize("bench", ["processes"], indirect=True)
@pytest.mark.parametrize(("gpus", "seen"), [(1, ["3", "5"]), (0.5, ["3", "3", "5", "5"]), (2, ["3,5"]), (0, [""] * 4)])
def test_plain_processes_share_out_the_gpus_that_the_driver_sees(bench, monkeypatch, gpus, seen):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    run = bench({"gpus": gpus}, workers=4)
    ids = [run.add(0, held=True) for _ in seen]
    run.until(lambda: len(run.running) == len(seen))
    assert run.pool.size == len(seen)
    for id in ids:
        run.release(id)
    run.until(lambda: not run.running)
    assert sorted(ended.outputs["gpus"] for ended in run.done.values()) == seen


def test_room():
    nodes = {"a": {"CPU": 8, "GPU": 2, "memory": 10}, "b": {"CPU": 2, "memory": 10}, "head": {"memory": 10}}
    shapes = [Resources(), Resources(gpus=0.4), Resources(gpus=2), Resources(memory=4), Resources(2, nodes=2)]
    assert [room(shape, nodes) for shape in shapes] == [10, 4, 1, 4, 2]
    assert room(Resources(3, nodes=3), nodes) == room(Resources(6, nodes=2), nodes) == room(Resources(), {}) == 0
    assert room(Resources(2, nodes=2), {name: {"CPU": 2} for name in "abc"}) == 3


def test_the_fewest_busy_workers_give_way():
    nodes = {"a": {"CPU": 2, "GPU": 1}, "b": {"CPU": 2}}
    a1, a2, b1 = (Tenant(Resources(), nodes=[node], busy=True) for node in "aab")
    b2 = Tenant(Resources(), nodes=["b"])
    tenants = [a1, a2, b1, b2]
    assert in_the_way(Resources(2), nodes, tenants, tenants, 9) == [b2, b1]
    assert in_the_way(Resources(gpus=1), nodes, tenants, tenants, 9) == [a1]
    assert in_the_way(Resources(2, nodes=2), nodes, tenants, tenants, 9) == [b2, a1]
    assert in_the_way(Resources(2), nodes, tenants, [b2], 9) is None
    assert in_the_way(Resources(2), nodes, [b2], [b2], 9) == []
    assert in_the_way(Resources(2), nodes, [b2], [b2], 1) == [b2]
