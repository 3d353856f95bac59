"""`cluster=slurm`: a Ray of the run's own, across the nodes of the job that this process is in.

The head runs beside the driver and offers no CPUs, so it may also be on the login node of an salloc. One job step runs
`slurm_node` on every node of the job.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from orchestrator.archive.run_log import RunLogger
from orchestrator.errors import RunError
from orchestrator.execution.pool import Session
from orchestrator.execution.ray.local import own_head
from orchestrator.execution.ray.session import OnRay
from orchestrator.execution.schedulers.slurm.allocation import Allocation
from orchestrator.execution.schedulers.slurm.clock import watching
from orchestrator.execution.schedulers.slurm.script import JobSettings
from orchestrator.execution.schedulers.slurm.share import site_variables

log = RunLogger(__name__)

_JOINING_TIME = 300.0  # seconds after which the run starts without the nodes that are still missing
_LEAVING_TIME = 20.0


class SlurmCluster(JobSettings, OnRay):
    """`cluster=slurm`: a private Ray over the nodes of this process's Slurm allocation."""

    local = False

    @contextlib.contextmanager
    def session(self, cpus: int) -> Iterator[Session]:
        """Start a head here and a Ray node on each allocated node, for the length of the block."""
        allocation = Allocation.of_this_process()
        with contextlib.ExitStack() as stack:
            news = stack.enter_context(watching(allocation.id))
            with _exit_on_signals():
                head = stack.enter_context(own_head(0, outward=True, address=allocation.own_address()))
                step = stack.enter_context(_nodes(allocation))
                complete = _wait_for_nodes(allocation, step)
            yield Session(alive=lambda: head.alive() and step.poll() is None, elastic=not complete, news=news)


@contextlib.contextmanager
def _nodes(allocation: Allocation) -> Iterator[subprocess.Popen[bytes]]:
    """Start a Ray node on each node of the job. Standard input carries the token, and closing it ends the nodes."""
    import ray

    token = Path(os.environ["RAY_AUTH_TOKEN_PATH"]).read_text()
    order = {"head": ray.get_runtime_context().gcs_address, "token": token, "cpus": allocation.cpus}
    order |= {"memory": allocation.memory, "site": site_variables(os.environ), "niceness": os.nice(0)}
    command, env = allocation.on_every_node(sys.executable, "-P", "-m", "orchestrator.execution.ray.slurm_node")
    try:
        # In a session of its own, so that Ctrl-C reaches the driver alone.
        step = subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=2, start_new_session=True)
    except OSError as error:
        raise RunError(f"Cannot start srun: {error.strerror}.") from None
    assert step.stdin is not None
    try:
        with contextlib.suppress(BrokenPipeError):
            step.stdin.write(json.dumps(order).encode() + b"\n")
            step.stdin.flush()
        yield step
    finally:
        with contextlib.suppress(BrokenPipeError):
            step.stdin.close()
        try:
            step.wait(_LEAVING_TIME)
        except subprocess.TimeoutExpired:
            step.kill()  # its helper process then cancels the step
            step.wait()


def _wait_for_nodes(allocation: Allocation, step: subprocess.Popen[bytes]) -> bool:
    """Wait for the nodes to join Ray. Returns whether all of them have."""
    import ray

    give_up = time.monotonic() + _JOINING_TIME
    while True:
        if step.poll() is not None:
            raise RunError(f"Ray did not start on the job's nodes. srun ended with {step.returncode}: see its output.")
        joined = {node["NodeName"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
        missing = [name for name in allocation.cpus if name not in joined]
        if not missing or time.monotonic() > give_up:
            break
        time.sleep(0.5)
    count = len(allocation.cpus) - len(missing)
    if not count:
        raise RunError(f"No node could reach Ray's head at {ray.get_runtime_context().gcs_address}.")
    if missing:
        log.warning("The run starts without %s, where Ray has not started in time.", ", ".join(missing))
    cpus, gpus = (sum(resources.get(name, 0) for resources in joined.values()) for name in ("CPU", "GPU"))
    log.info("Slurm job %s: Ray has %d nodes, %d CPUs and %d GPUs.", allocation.id, count, cpus, gpus)
    return not missing


@contextlib.contextmanager
def _exit_on_signals() -> Iterator[None]:
    """Exit at once on a signal while Ray starts. No simulation runs yet, and Slurm's TERM also ends the nodes."""
    numbers = (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, lambda number, _: sys.exit(128 + number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
