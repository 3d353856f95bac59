"""Sending a run through Ray's Jobs API, and receiving it on the head node.

The API takes 100 MB at a time and leaves out what a .gitignore names. So the run directory travels as one archive,
cut into parts that pose as Python modules.
"""

import contextlib
import json
import logging
import os
import re
import secrets
import shlex
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from orchestrator.archive import journal, transfer
from orchestrator.archive.job import Job
from orchestrator.archive.state import RunState
from orchestrator.errors import RunError, StudyError, brief
from orchestrator.execution.ray import privacy
from orchestrator.execution.ray.existing import NO_TOKEN

log = logging.getLogger(__name__)

_PART_SIZE = 64 * 2**20
_ORDER = "ORCHESTRATOR_ORDER"
_JOB_CONFIG = "RAY_JOB_CONFIG_JSON_ENV_VAR"
_STARTED = "ORCHESTRATOR_RUN_DIR="
_UNDER_WAY = re.compile(rf"^{_STARTED}(\S+)\n", re.MULTILINE)
_PATIENCE = 120.0  # seconds to wait for that line


@dataclass(frozen=True)
class Order:
    """What the job on the head node is told, besides the run directory's path on the sender's machine."""

    run: str
    place: str
    """Where to unpack the run. It is not used if the head node sees the sender's own run directory."""
    overrides: Sequence[str]
    """The overrides to apply if the head node has a later state of the run, from an earlier job."""
    must_be_current: bool
    """True if the run was changed in a way that overrides cannot repeat."""


def entrypoint(run_dir: Path) -> str:
    """The job's shell command. If the head node has no `orchestrate` on its PATH, it tries the sender's path."""
    own = shlex.quote(str(Path(sys.executable).parent))
    return f'PATH="$PATH":{own}; exec orchestrate job {shlex.quote(str(run_dir))}'


@contextlib.contextmanager
def jobs_client(url: str) -> Iterator[Any]:
    """A client of Ray's Jobs API at `url`, or a `StudyError` that says why there is none."""
    # Ray's client would prefer these to the address that it is given.
    with privacy.environment({"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None}):
        from ray.exceptions import AuthenticationError
        from ray.job_submission import JobSubmissionClient

        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.ERROR)
        logging.getLogger("ray").setLevel(logging.ERROR)
        try:
            client = JobSubmissionClient(url)
        except AuthenticationError:
            raise StudyError(NO_TOKEN) from None
        except (OSError, RuntimeError, ValueError, KeyError) as error:
            raise StudyError(
                f"Ray's Jobs API does not answer at {url}. Forward the head's port 8265 to this machine, "
                f"or set cluster.address. {brief(error)}"
            ) from None
        yield client


def send(client: Any, run_dir: Path, order: Order, grace: float) -> Job:
    """Pack the run directory, and submit the Ray job that carries it on."""
    variables = {_ORDER: json.dumps(vars(order)).encode().hex(), "RAY_JOB_STOP_WAIT_TIME_S": str(int(grace) + 30)}
    size = (run_dir / journal.NAME).stat().st_size
    with tempfile.TemporaryDirectory() as stage:
        parts = transfer.pack(run_dir, Path(stage), _PART_SIZE)
        try:
            id = client.submit_job(
                entrypoint=entrypoint(run_dir),
                submission_id=f"orchestrator-{secrets.token_hex(4)}",
                runtime_env={"py_modules": [str(part) for part in parts], "env_vars": variables},
            )
        except (OSError, RuntimeError) as error:
            raise RunError(f"Ray did not take the job. {brief(error)}") from None
    return Job("ray", id, address=client.get_address(), journal_size=size)


def announce_start(run_dir: Path) -> None:
    """In the job, print the line that `wait_for_start` looks for in its output."""
    with contextlib.suppress(OSError):
        print(f"{_STARTED}{quote(os.fsencode(run_dir))}", flush=True)


def wait_for_start(client: Any, id: str) -> str:
    """Wait for the run to start, and return its directory on the head node. Empty if the job is too slow to say."""
    give_up = time.monotonic() + _PATIENCE
    while time.monotonic() < give_up:
        with contextlib.suppress(OSError, RuntimeError):
            info = client.get_job_info(id)
            said = client.get_job_logs(id) if info.status != "PENDING" else ""
            if started := _UNDER_WAY.search(said):
                return unquote(started[1], errors="surrogateescape")
            if info.status == "SUCCEEDED":
                log.warning("The run on the head node has spent its budget already.")
                break
            if info.status.is_terminal():
                hint = "\nInstall pareto-orchestrator on every node." if info.driver_exit_code == 127 else ""
                raise StudyError(f"Ray job {id} could not start the run:\n{(said or info.message).strip()}{hint}")
        time.sleep(0.5)
    return ""


def receive(sent_from: Path) -> tuple[Path, Sequence[str]] | None:
    """In a job that `send` made, the run directory to resume and the overrides for that. Otherwise None."""
    if _ORDER not in os.environ:
        return None
    order = Order(**json.loads(bytes.fromhex(os.environ.pop(_ORDER))))
    # The actors would inherit the parts, and every node download them.
    os.environ[_JOB_CONFIG] = json.dumps(json.loads(os.environ.get(_JOB_CONFIG, "{}")) | {"runtime_env": {}})
    with contextlib.suppress(OSError, StudyError):
        if RunState.read(sent_from).header["run"] == order.run:
            return sent_from, ()
    place = Path(order.place).expanduser().absolute()
    transfer.unpack(transfer.find_parts(sys.path), place, must_be_current=order.must_be_current)
    return place, order.overrides
