"""Against a real Ray whose nodes share a network and no files."""

import contextlib
import json
import random
import re
import secrets
import shutil
import zlib

import pytest

from orchestrator.execution.ray import privacy
from tests.execution.machines import Machine, require, wait_for
from tests.execution.studies import VOCS, allocations, assert_exact_budget, records, results
from tests.execution.test_cloud_files import kuberay_job

pytestmark = pytest.mark.cluster

HEAD = "10.78.0.1"
JOBS_API = f"http://{HEAD}:8265"
_MODEL = """
import os, time, zlib
from pathlib import Path
from helper import SCALE

def evaluate(inputs, original):
    Path("/tmp/busy").touch()
    while Path("/tmp/hang").exists():
        time.sleep(0.2)
    if not Path("/tmp/hurry").exists():
        time.sleep(1)
    if inputs["x"] > 0.9:
        print("the beam hit the wall")
        raise ValueError("no beam")
    with open("maps/field.dat", "rb") as field:
        field.seek(-1000, os.SEEK_END)
        size, end = field.tell() + 1000, zlib.crc32(field.read())
    seen = os.path.exists(original)
    return {"f": SCALE * inputs["x"], "g": 1 - inputs["x"], "size": size, "end": end, "sees_study": seen}
"""
_CASES = """
import os
from pathlib import Path

def mesh(inputs):
    Path("mesh.txt").write_text(repr(inputs["x"]))

def load(inputs):
    return {"f": float(Path("mesh.txt").read_text()), "sees_run": os.path.exists("/tmp/cases/run")}
"""
_SURVEY = """
import json, sys
from ray.autoscaler.v2.sdk import get_cluster_status
from ray.util.state import list_actors, list_nodes
names = {node.node_id: node.node_name for node in list_nodes(sys.argv[1])}
alive = list_actors(sys.argv[1], filters=[("state", "=", "ALIVE")], detail=True)
demands = get_cluster_status(sys.argv[2]).resource_demands.ray_task_actor_demand
print(json.dumps({
    "actors": sorted([a.class_name, names[a.node_id], a.required_resources.get("GPU", 0)] for a in alive),
    "wanted": sum(b.count * b.bundle.get("CPU", 0) for demand in demands for b in demand.bundles_by_count),
}))
"""


class Cluster:
    def __init__(self, stack):
        self._stack, self._token, self._count = stack, secrets.token_hex(32), 1
        self.head = self._machine("head")
        self.head.make_switch(HEAD)
        home = self.head.path("/tmp/home")
        silence = {name: value for name, value in privacy.silent_start(home).items() if name.startswith("RAY_")}
        del silence["RAY_TMPDIR"]  # a path of this machine, which the head does not see
        options = ["--head", f"--node-ip-address={HEAD}", f"--dashboard-host={HEAD}", "--num-cpus=0"]
        self._start_ray(self.head, options, silence)

    def machine(self, name):
        self._count += 1
        machine = self._machine(name)
        machine.plug_into(self.head, f"10.78.0.{self._count}")
        return machine

    def node(self, name, cpus, gpus=0):
        machine = self.machine(name)
        self._start_ray(machine, [f"--address={HEAD}:6379", f"--num-cpus={cpus}", f"--num-gpus={gpus}"])
        return machine

    def survey(self):
        return json.loads(self.head.run("python", "-c", _SURVEY, JOBS_API, f"{HEAD}:6379").stdout)

    def _machine(self, name):
        machine = self._stack.enter_context(Machine(name))
        privacy.write_token(machine.path("/tmp/home"), self._token)
        machine.env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": "/tmp/home/token"}
        return machine

    def _start_ray(self, machine, options, env=None):
        common = [f"--node-name={machine.name}", "--object-store-memory=300000000"]
        machine.run("ray", "start", *options, *common, env=env)


@pytest.fixture(scope="module")
def cluster():
    require()
    with contextlib.ExitStack() as stack:
        cluster = Cluster(stack)
        cluster.gpu = cluster.node("gpu", cpus=1, gpus=1)
        yield cluster


@pytest.fixture
def paced(cluster):
    cluster.gpu.path("/tmp/hurry").unlink(missing_ok=True)


def write_study(machine, budget, map_size):
    """Returns the outputs that show that an evaluation had the whole field map."""
    folder = machine.path("/tmp/study")
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "maps").mkdir(parents=True)
    field = random.Random(0).randbytes(map_size)
    (folder / "maps/field.dat").write_bytes(field)
    (folder / ".gitignore").write_text("*.dat\nmaps/\n")
    (folder / "model.py").write_text(_MODEL)
    (folder / "helper.py").write_text("SCALE = 3\n")
    study = {
        "defaults": [{"simulator": "function"}, {"optimizer": "random"}],
        "vocs": VOCS,
        "simulator": {"function": "model.py:evaluate", "files": ["maps"], "kwargs": {"original": "/tmp/study"}},
        "budget": budget,
        "seed": 1,
        "run_dir": "run",
    }
    (folder / "study.yaml").write_text(json.dumps(study))
    return {"size": map_size, "end": zlib.crc32(field[-1000:]), "sees_study": False}


def assert_shipped(run_dir, expected):
    for row in results(run_dir):
        if row["inputs"]["x"] <= 0.9:
            assert row["outputs"] == expected | {"f": 3 * row["inputs"]["x"], "g": 1 - row["inputs"]["x"]}


def test_a_run_outlives_a_node_and_takes_in_another(cluster, paced, tmp_path):
    head, log, run = cluster.head, tmp_path / "run.log", cluster.head.path("/tmp/study/run")
    spot = cluster.node("spot", cpus=2)
    expected = write_study(head, budget=600, map_size=5000)
    driver = head.start("orchestrate", "run", "/tmp/study/study.yaml", "cluster=ray", log=log)

    def wait_for_results(*hosts):
        wait_for(lambda: {row["host"] for row in results(run)} >= set(hosts), f"results of {hosts}", log.read_text)

    def wait_for_workers(count):
        def there():
            return json.loads((run / "status.json").read_text())["status"]["workers"] == count

        wait_for(there, f"{count} workers", log.read_text)

    wait_for_results("gpu", "spot")
    placed = [["Evaluator", "gpu", 0], ["Evaluator", "spot", 0], ["Evaluator", "spot", 0], ["ModelActor", "gpu", 1]]
    wait_for(lambda: cluster.survey() == {"actors": placed, "wanted": 0}, "the actors", cluster.survey)
    assert "The optimizer runs on gpu" in log.read_text()

    spot.path("/tmp/hang").touch()
    spot.path("/tmp/busy").unlink()
    wait_for(spot.path("/tmp/busy").exists, "an evaluation that will be cut short")
    spot.power_off()
    late = cluster.node("late", cpus=1)
    wait_for_results("late")
    wait_for_workers(2)
    for machine in (cluster.gpu, late):
        machine.path("/tmp/hurry").touch()
    assert driver.wait(300) == 0, log.read_text()

    assert_exact_budget(run, 600)
    assert_shipped(run, expected)
    assert "lost its worker and will run again" in log.read_text()
    failed = [row for row in results(run) if row["status"] != "ok"]
    assert failed == [row for row in results(run) if row["inputs"]["x"] > 0.9] != []
    for row in failed:
        assert "the beam hit the wall" in (run / "work" / row["workdir"] / "simulator.log").read_text()
    for machine in (cluster.gpu, late):
        assert not list(machine.path("/tmp").glob("orchestrator-*"))
    late.power_off()


def test_files_pass_from_case_to_case_on_a_node_that_cannot_see_the_run_directory(cluster):
    folder = cluster.head.path("/tmp/cases")
    folder.mkdir()
    (folder / "model.py").write_text(_CASES)
    study = {
        "defaults": [{"simulator": "function"}, {"optimizer": "random"}, {"cluster": "ray"}],
        "vocs": {"variables": {"x": [0, 1]}, "objectives": {"load.f": "MINIMIZE"}},
        "simulator": {"function": "model.py:load"},
        "cases": {"mesh": {"simulator": {"function": "model.py:mesh"}}, "load": {"after": "mesh"}},
    }
    (folder / "study.yaml").write_text(json.dumps(study | {"budget": 2, "run_dir": "run"}))
    cluster.head.run("orchestrate", "run", "/tmp/cases/study.yaml")
    rows = results(folder / "run")
    assert [row["outputs"] for row in rows] == [
        {"mesh.done": True, "load.f": row["inputs"]["x"], "load.sees_run": False} for row in rows
    ]
    assert len(rows) == 2 and not list(folder.glob("run/work/*"))


def test_submit_from_a_laptop_watch_stop_and_bring_back(cluster, paced):
    laptop = cluster.machine("laptop")
    expected = write_study(laptop, budget=500, map_size=110 * 2**20)  # the Jobs API takes 100 MB
    submit = ["orchestrate", "submit", "/tmp/study/study.yaml", "cluster=ray", f"cluster.address={JOBS_API}"]
    for env in ({"RAY_AUTH_MODE": "disabled"}, {"RAY_AUTH_TOKEN": "0" * 64}):
        assert "its token is wrong or missing" in laptop.run(*submit, env=env, code=2).stderr
    assert not laptop.path("/tmp/study/run").exists()

    submitted = laptop.run(*submit, "workers=9")
    id, place = submitted.stdout.strip(), re.search(r"goes on in (\S+) on the head", submitted.stderr)[1]
    remote, local = cluster.head.path(place), laptop.path("/tmp/study/run")
    assert place.startswith("/tmp/home/orchestrator-runs/run-")
    wait_for(lambda: results(remote), "results", (remote / "run.log").read_text)
    wait_for(lambda: cluster.survey()["wanted"] == 8, "the autoscaler to be asked for the rest", cluster.survey)
    shown = laptop.run("orchestrate", "status", "/tmp/study/run").stdout
    assert shown.startswith("queued")
    assert f"ray job logs --follow --address={JOBS_API} {id}" in shown
    assert "/500 evaluations" in laptop.run("ray", "job", "logs", f"--address={JOBS_API}", id).stdout
    laptop.run(*re.search(r"To stop it: (.*)", shown)[1].split())
    assert records(remote)[-1]["reason"] == "Stopped by SIGTERM."
    before = results(remote)

    # The laptop's directory knows nothing of those results, and must not replace them.
    cluster.gpu.path("/tmp/hurry").touch()
    budget = len(before) + 3
    laptop.run("orchestrate", "submit", "/tmp/study/run", f"budget={budget}", "workers=1")
    wait_for(lambda: records(remote)[-1].get("state") == "finished", "the end", (remote / "run.log").read_text)
    wait_for(lambda: not (remote / "lock").read_text(), "the driver to leave")
    assert results(remote)[: len(before)] == before

    shutil.copytree(remote, local, dirs_exist_ok=True)
    status = json.loads(laptop.run("orchestrate", "status", "/tmp/study/run", "--json").stdout)
    assert (status["state"], status["finished"]) == ("finished", budget)
    assert_exact_budget(local, budget)
    assert_shipped(local, expected)
    assert not list(cluster.gpu.path("/tmp/ray").glob("session_2*/runtime_resources/py_modules_files/*"))


def test_the_entrypoint_for_kuberay_starts_a_run_and_then_resumes_it(cluster):
    cluster.gpu.path("/tmp/hurry").touch()
    head, run = cluster.head, cluster.head.path("/tmp/run")
    write_study(head, budget=4, map_size=5000)
    entrypoint = kuberay_job()["spec"]["entrypoint"].replace("/data/", "/tmp/").replace("workers=64", "workers=1")
    as_kuberay_does = ["bash", "-c", f"ray job submit --address {JOBS_API} -- {entrypoint} ;"]
    head.run(*as_kuberay_does)
    (run / "config.yaml").write_text((run / "config.yaml").read_text().replace("budget: 4", "budget: 6"))
    head.run(*as_kuberay_does)
    assert [len(rows) for rows in allocations(run)] == [4, 2]


def test_submit_on_the_head_works_in_place(cluster):
    cluster.gpu.path("/tmp/hurry").touch()
    head, run = cluster.head, cluster.head.path("/tmp/in-place")
    study = ["cluster=ray", "optimizer=random", "budget=3", "workers=1", "run_dir=/tmp/in-place"]
    said = head.run("orchestrate", "submit", *study, env={"RAY_ADDRESS": JOBS_API}).stderr
    assert "orchestrate status /tmp/in-place" in said
    wait_for(lambda: records(run)[-1].get("state") == "finished", "the end", (run / "run.log").read_text)
    assert len(results(run)) == 3
