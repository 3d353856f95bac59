import math
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from pathlib import Path

import numpy as np
import psutil
import pytest

from simulators import Context, Group, SettingsError
from simulators.errors import (
    BeamLostError,
    OutputError,
    ProgramError,
    SimulationKilledError,
    SimulationTimeoutError,
)
from simulators.process import Sandbox, logs
from simulators.process.values import plain_outputs
from simulators.spec import Spec
from tests.simulators.harness import alive, recorded_pids, wait_until, write

pytestmark = pytest.mark.fresh_interpreters

MODEL = """
    import ctypes, os, signal, subprocess, sys, time
    from simulators.errors import BeamLostError
    from simulators.process import run_program

    def evaluate(inputs):
        scope = {**globals(), "answer": {"pid": os.getpid(), "guardian": os.getppid()}}
        exec(inputs.get("code", ""), scope)
        return scope["answer"]
"""
# A child, a grandchild and an orphan in a session of its own.
FAMILY = "echo $$ >> pids; sleep 600 & echo $! >> pids; (setsid sleep 600 & echo $! >> pids); echo working; wait"
HANG = f"subprocess.run(['sh', '-c', {FAMILY!r}])"


def spec_in(folder, cpus=1):
    return Spec("simulators.function:Function", {"function": "model.py:evaluate"}, Context(folder, cpus))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write(folder, {"model.py": MODEL})
    return folder


@pytest.fixture(scope="module")
def sandbox(study):
    with Sandbox(spec_in(study, cpus=3)) as sandbox:
        yield sandbox


def time_out(sandbox, inputs, workdir, pids):
    """The error of a timeout that was long enough, however loaded the machine, for `pids` processes to start."""
    for timeout in (0.5, 2, 8, 30):
        (workdir / "pids").unlink(missing_ok=True)
        with pytest.raises(SimulationTimeoutError) as caught:
            sandbox.evaluate(inputs, workdir, timeout)
        if len(recorded_pids(workdir / "pids")) == pids:
            return caught.value
    raise AssertionError(f"the processes never started: {caught.value}")


def survivors(workdir):
    return [pid for pid in recorded_pids(workdir / "pids") if alive(pid)]


def test_one_host_serves_many_evaluations_and_leaves_no_empty_log(sandbox, tmp_path):
    first = sandbox.evaluate({}, tmp_path, None)
    assert sandbox.evaluate({}, tmp_path, 1e12) == first
    assert first["pid"] != os.getpid()
    assert not list(tmp_path.iterdir())


def test_the_host_has_its_folder_and_threads_and_stays_light(sandbox, tmp_path):
    code = "answer.update(cwd=os.getcwd(), threads=os.environ['OMP_NUM_THREADS'], modules=' '.join(sys.modules))"
    outputs = sandbox.evaluate({"code": code}, tmp_path, None)
    assert (outputs["cwd"], outputs["threads"]) == (str(tmp_path), "3")
    assert not {"ray", "torch", "orchestrator", "scipy", "pandas"} & set(outputs["modules"].split())


def test_output_of_python_and_of_c_reaches_a_bounded_log(sandbox, tmp_path):
    code = "print('first'); print('x' * 20_000_000); ctypes.CDLL(None).printf(b'from C')"
    sandbox.evaluate({"code": code}, tmp_path, None)
    log = (tmp_path / "simulator.log").read_text()
    assert log.startswith("first\n") and log.endswith("from C") and len(log) <= logs.LIMIT


def test_large_values_travel_both_ways(sandbox, tmp_path):
    code = f"import numpy; answer = {{'a': numpy.arange(1e6)}} # {'x' * 1_000_000}"
    assert np.array_equal(sandbox.evaluate({"code": code}, tmp_path, None)["a"], np.arange(1e6))


@pytest.mark.parametrize(
    ("code", "error", "message"),
    [
        ("raise ValueError('no beam')", ProgramError, r"^ValueError: no beam\n.*model\.py"),
        ("sys.exit(4)", ProgramError, "^SystemExit: 4"),
        ("class Mine(BeamLostError): ...\nraise Mine('at 1 m')", BeamLostError, "^at 1 m$"),
        ("answer = 1.5", OutputError, "must return a dict"),
        ("print('bye'); os._exit(0)", ProgramError, "exited with status 0(?s:.*)bye"),
        ("ctypes.string_at(0)", ProgramError, r"SIGSEGV(?s:.*)model\.py"),
        ("os.kill(os.getpid(), signal.SIGINT); time.sleep(600)", SimulationKilledError, "SIGINT"),
    ],
)
def test_a_failure_costs_one_evaluation(sandbox, tmp_path, code, error, message):
    with pytest.raises(error, match=message):
        sandbox.evaluate({"code": code}, tmp_path, None)
    assert sandbox.evaluate({"code": "answer = {'f': 1}"}, tmp_path, None) == {"f": 1}


def test_a_traceback_is_logged(sandbox, tmp_path):
    with pytest.raises(ProgramError):
        sandbox.evaluate({"code": "1 / 0"}, tmp_path, None)
    assert "ZeroDivisionError" in (tmp_path / "simulator.log").read_text()


def test_a_timeout_ends_every_descendant_and_quotes_the_log(sandbox, tmp_path):
    error = time_out(sandbox, {"code": HANG}, tmp_path, pids=3)
    assert "timeout" in str(error)
    assert not survivors(tmp_path)
    time_out(sandbox, {"code": "print('step 7'); time.sleep(600)"}, tmp_path, pids=0)
    assert "step 7" in (tmp_path / "simulator.log").read_text()


def test_closing_sends_one_term_and_then_kill(sandbox, tmp_path):
    line = "trap 'echo tidying; echo term >> signals' TERM; echo $$ > pids; while :; do sleep 0.1; done"
    code = f"run_program(['sh', '-c', {line!r}], __import__('pathlib').Path(), log='sh.log')"
    with ThreadPoolExecutor() as threads:
        evaluation = threads.submit(sandbox.evaluate, {"code": code}, tmp_path, None)
        wait_until(lambda: recorded_pids(tmp_path / "pids"))
        sandbox.close()
        assert not survivors(tmp_path)
        assert isinstance(evaluation.exception(), SimulationKilledError)
    assert (tmp_path / "signals").read_text() == "term\n"


@pytest.mark.parametrize(("victim", "number"), [("pid", signal.SIGKILL), ("guardian", signal.SIGTERM)])
def test_a_kill_from_outside_is_no_fault_of_the_point(sandbox, tmp_path, victim, number):
    pid = sandbox.evaluate({}, tmp_path, None)[victim]
    with ThreadPoolExecutor() as threads:
        evaluation = threads.submit(sandbox.evaluate, {"code": HANG}, tmp_path, None)
        wait_until(lambda: len(recorded_pids(tmp_path / "pids")) == 3)
        os.kill(pid, number)
        assert isinstance(evaluation.exception(), SimulationKilledError)
    assert not survivors(tmp_path)


def test_the_owner_ends_the_host_of_a_killed_guardian(sandbox, tmp_path):
    host = sandbox.evaluate({}, tmp_path, None)["pid"]
    with pytest.raises(SimulationKilledError):
        sandbox.evaluate({"code": "os.kill(os.getppid(), signal.SIGKILL); time.sleep(600)"}, tmp_path, None)
    wait_until(lambda: not alive(host))


def test_a_host_that_died_while_idle_is_replaced(sandbox, tmp_path):
    first = sandbox.evaluate({}, tmp_path, None)
    os.kill(first["pid"], signal.SIGKILL)
    wait_until(lambda: not alive(first["guardian"]))
    assert sandbox.evaluate({}, tmp_path, None)["pid"] != first["pid"]


def test_nothing_survives_kill_9_of_the_owner_and_its_children(study, tmp_path):
    owner = f"""
        import signal, sys
        from pathlib import Path
        from simulators import Context
        from simulators.process import Sandbox
        from simulators.spec import Spec
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        spec = Spec("simulators.function:Function", {{"function": "model.py:evaluate"}}, Context(Path({str(study)!r})))
        Sandbox(spec).evaluate({{"code": sys.argv[1]}}, Path.cwd(), None)
    """
    write(tmp_path, {"owner.py": owner})
    code = f"""
assert not signal.pthread_sigmask(signal.SIG_BLOCK, []) and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL
os.system(f"echo {{os.getpid()}} {{os.getppid()}} > pids")
{HANG}"""
    with subprocess.Popen([sys.executable, "owner.py", code], cwd=tmp_path, start_new_session=True) as process:
        try:
            wait_until(lambda: len(recorded_pids(tmp_path / "pids")) == 5)
            for child in psutil.Process(process.pid).children():  # as Ray does
                child.kill()
        finally:
            os.killpg(process.pid, signal.SIGKILL)
    wait_until(lambda: not survivors(tmp_path), seconds=10)


@pytest.mark.skipif(not shutil.which("mpirun"), reason="needs Open MPI")
def test_mpi_ranks_are_killed_at_the_timeout(tmp_path):
    settings = {
        "launcher": "mpirun --oversubscribe -np {cpus}",
        "command": ["sh", "-c", "echo $OMP_NUM_THREADS > threads; echo $$ $PPID >> pids; exec sleep 600"],
        "env": {"OMPI_ALLOW_RUN_AS_ROOT": 1, "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": 1, "OMPI_MCA_oob_tcp_if_include": "lo"},
    }
    with Sandbox(Spec("simulators.command:Command", settings, Context(tmp_path, cpus=2))) as sandbox:
        time_out(sandbox, {}, tmp_path, pids=4)
        assert not survivors(tmp_path)
    assert (tmp_path / "threads").read_text() == "1\n"


@pytest.mark.parametrize(
    ("model", "message"),
    [("import not_there", "No module named 'not_there'"), ("import os; print('no licence'); os.abort()", "no licence")],
)
def test_a_simulator_that_cannot_be_built(tmp_path, model, message):
    write(tmp_path, {"model.py": model})
    with Sandbox(spec_in(tmp_path)) as sandbox, pytest.raises(SettingsError, match=message):
        sandbox.start()


def test_starting_does_not_count_against_the_timeout(tmp_path):
    write(tmp_path, {"model.py": "import time\ntime.sleep(1.5)\ndef evaluate(inputs): return {'f': 1}"})
    with Sandbox(spec_in(tmp_path)) as sandbox:
        assert sandbox.evaluate({}, tmp_path, 1.4) == {"f": 1}


class Tensor:
    """As a torch tensor with a gradient, it gives an array only once detached."""

    def detach(self):
        return self

    def cpu(self):
        return np.array(2.5, dtype=np.float32)


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.float32(0.5), 0.5),
        (np.float64(0.1), 0.1),
        (np.array(3), 3),
        (np.uint8(3), 3),
        (np.True_, True),
        (Tensor(), 2.5),
        (Decimal("1.5"), 1.5),
        (10**30, 1e30),
        (np.str_("1.5"), "1.5"),
        (b"ok", "ok"),
        (None, None),
        (Path("a/b"), "a/b"),
        (1j, "1j"),
        ([1, [2]], "[1, [2]]"),
        (np.array(["1.5"]), "['1.5']"),
    ],
)
def test_values_become_plain(value, expected):
    plain = plain_outputs({"f": value})["f"]
    assert plain == expected and type(plain) is type(expected)


def test_an_array_of_one_number_stays_an_array():
    outputs = plain_outputs({"list": [2.5], "matrix": np.array([[3]])})
    assert (outputs["list"].tolist(), outputs["matrix"].tolist()) == ([2.5], [[3]])


def test_arrays_groups_nesting_and_nan():
    group = Group({"position/x": np.ones(1)}, {"": {"unit": [1.0, 0.0], "name": "e", "file": Path("p")}})
    outputs = plain_outputs({"a": {"b": {1: math.nan}}, "list": [1, 2.5], "masked": np.ma.masked, "beam": group})
    assert math.isnan(outputs["a.b.1"]) and math.isnan(outputs["masked"])
    assert outputs["list"].tolist() == [1, 2.5]
    assert outputs["beam"].arrays["position/x"].shape == (1,)
    attrs = outputs["beam"].attrs[""]
    assert (attrs["unit"].tolist(), attrs["name"], attrs["file"]) == ([1, 0], "e", "p")
    assert type(attrs["file"]) is str
    with pytest.raises(OutputError, match=r"two outputs named 'a\.b'"):
        plain_outputs({"a": {"b": 1}, "a.b": 2})
