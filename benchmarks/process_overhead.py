"""What process control adds to an evaluation: `python benchmarks/process_overhead.py`."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from simulators import Context
from simulators.process import Sandbox, run_program
from simulators.spec import Spec

_STARTS = (
    "ray",
    "orchestrator.execution.ray.actors",
    "orchestrator.execution.jobs.task",
    "simulators.process.host",
)
_USAGE = r"""import re, time
peak = re.search(r"VmHWM:\s*(\d+)", open("/proc/self/status").read())[1]
print(f"{time.process_time():.2f} CPU-seconds, {int(peak) >> 10} MB")"""


def timed(action: Callable[[], object], repeats: int) -> str:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return f"best {1000 * min(times):.3g} ms, median {1000 * statistics.median(times):.3g} ms"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        spec = Spec(
            "simulators.function:Function", {"function": lambda inputs: {"f1": 0.0, "f2": 1.0}}, Context(folder)
        )
        inputs = {f"x{n}": 0.5 for n in range(16)}
        with Sandbox(spec) as sandbox:
            restart = timed(lambda: (sandbox.close(), sandbox.start()), 5)
            trip = timed(lambda: sandbox.evaluate(inputs, folder, 60), 5000)
        program = timed(lambda: run_program(["true"], folder, log="true.log"), 30)
    print(f"round trip to an instant function  {trip}")
    print(f"running the program `true`         {program}")
    print(f"restarting a sandbox               {restart}")
    for module in _STARTS:
        said = subprocess.run([sys.executable, "-c", f"import {module}; {_USAGE}"], capture_output=True, text=True)
        print(f"importing {module}: {said.stdout.strip()}")


if __name__ == "__main__":
    main()
