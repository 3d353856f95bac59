"""An evaluation that takes too much memory fails alone. The node's shortage is made up; the processes are real."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from simulators import Context, SimulationError
from simulators.process import Sandbox, memory
from simulators.process.launchers import starts_ranks
from simulators.spec import Spec
from tests.execution.machines import wait_for

pytestmark = pytest.mark.fresh_interpreters

_MODEL = """
import os, subprocess, sys, time

def evaluate(inputs):
    fill = f"import os, time\\nheld = b'x' * {inputs['megabytes']} * 2**20\\nos.fork()\\nopen('full', 'w')\\n"
    wait = f"while not os.path.exists({inputs['end']!r}): time.sleep(0.05)"
    subprocess.run([sys.executable, "-S", "-c", fill + wait])
    return {"f": 1}
"""


@pytest.fixture
def evaluate(tmp_path):
    (tmp_path / "model.py").write_text(_MODEL)

    def start(megabytes, limit=None):
        spec = Spec("simulators.function:Function", {"function": "model.py:evaluate"}, Context(tmp_path, memory=limit))
        (workdir := tmp_path / str(megabytes)).mkdir()

        def run():
            with Sandbox(spec) as sandbox:
                return sandbox.evaluate({"megabytes": megabytes, "end": str(tmp_path / "end")}, workdir, timeout=100)

        future = threads.submit(run)
        wait_for(lambda: future.done() or (workdir / "full").exists(), "the memory to fill")
        return future

    with ThreadPoolExecutor() as threads:
        yield start
        (tmp_path / "end").touch()


def test_a_point_over_its_limit_fails_with_the_figures_and_shared_pages_count_once(evaluate, tmp_path):
    within, over = evaluate(120, limit=200 * 2**20), evaluate(300, limit=200 * 2**20)
    with pytest.raises(SimulationError, match=r"took [23]\d\d.*M of memory, more than simulator.memory=200M"):
        over.result()
    (tmp_path / "end").touch()
    assert within.result() == {"f": 1}


def test_when_a_node_runs_short_only_the_largest_evaluation_ends(evaluate, tmp_path, monkeypatch):
    modest, greedy = evaluate(150), evaluate(400)
    ours = [host for host in memory._hosts() if str(tmp_path) in os.readlink(f"/proc/{host}/cwd")]  # noqa: PTH115
    assert len(ours) == 2

    def headroom():
        total = 600 * 2**20
        return max(total - sum(memory._held(memory._family(host), exact=True) for host in ours), 0), total

    monkeypatch.setattr(memory, "_hosts", lambda: ours)
    monkeypatch.setattr(memory, "headroom", headroom)
    with pytest.raises(
        SimulationError, match=r"took 4\d\d.*M of memory, the most on its node, which had .* of 600M left"
    ):
        greedy.result()
    (tmp_path / "end").touch()
    assert modest.result() == {"f": 1}


@pytest.mark.parametrize(
    ("listed", "folder", "limit", "usage", "prefix"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", ""),
        ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ],
)
def test_the_limit_of_a_job_counts_and_its_file_cache_is_free(
    tmp_path, monkeypatch, listed, folder, limit, usage, prefix
):
    files = {
        "meminfo": "MemTotal: 1000 kB\nMemAvailable: 900 kB",
        "self/cgroup": listed,
        f"{folder}/step/{limit}": "max",
    }
    files |= {f"{folder}/{limit}": "5000", f"{folder}/{usage}": "4900"}
    files[f"{folder}/memory.stat"] = f"{prefix}inactive_file 200\n{prefix}active_file 50"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.headroom() == (350, 5000)


def test_the_time_for_which_a_job_is_suspended_is_not_the_simulations(tmp_path):
    (tmp_path / "model.py").write_text(
        "import os, signal, time\ndef evaluate(inputs):\n    os.kill(inputs['owner'], signal.SIGSTOP)\n"
        "    time.sleep(4)\n    os.kill(inputs['owner'], signal.SIGCONT)\n    time.sleep(0.3)\n    return {'f': 1}\n"
    )
    owner = (
        "import os, pathlib; from simulators import Context, process, spec; here = pathlib.Path.cwd()\n"
        "recipe = spec.Spec('simulators.function:Function', {'function': 'model.py:evaluate'}, Context(here))\n"
        "print(process.Sandbox(recipe).evaluate({'owner': os.getpid()}, here, timeout=3.5))"
    )
    done = subprocess.run([sys.executable, "-c", owner], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "{'f': 1}\n", done.stderr


@pytest.mark.parametrize(
    ("text", "ranks"),
    [
        *dict.fromkeys(["/opt/bin/mpirun -np 2 a", "mpiexec.hydra a", "srun -n 16 a", "time srun a"], True).items(),
        *dict.fromkeys(
            ["solver # no mpirun", "srun -n 1 a", "srun -c 4 a", "/mpirun/solver", "my-srun a"], False
        ).items(),
    ],
)
def test_cpus_go_to_ranks_or_to_threads(tmp_path, text, ranks):
    (tmp_path / "run.sh").write_text(text)
    assert starts_ranks(["/bin/sh", "run.sh"], tmp_path) == ranks
