"""`cluster=local`: a Ray of the run's own, on loopback only."""

import contextlib
import importlib
import logging
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

import psutil

from orchestrator.errors import RunError
from orchestrator.execution.pool import Session
from orchestrator.execution.ray import privacy
from orchestrator.execution.ray.cleanup import cleaned_up
from orchestrator.execution.ray.session import OnRay
from orchestrator.execution.resources import usable_cpus

_BINDING = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # 0 keeps Ray to loopback, on Linux too
_VITAL = ("gcs_server", "raylet")


class LocalCluster(OnRay):
    """`cluster=local`: a private Ray on this machine."""

    local = True

    def session(self, cpus: int) -> contextlib.AbstractContextManager[Session]:
        """Start Ray with `cpus` CPUs, for the length of the block."""
        return own_head(cpus)


@contextlib.contextmanager
def own_head(cpus: int, *, outward: bool = False, address: str | None = None) -> Iterator[Session]:
    """Start a Ray head. An `outward` one runs no simulations, and lets other nodes join, at `address` if given."""
    folder = privacy.make_private_folder()
    binding = {_BINDING: str(int(outward))}
    with contextlib.ExitStack() as stack:
        stack.enter_context(cleaned_up(folder))
        stack.callback(_reread_settings, must=False)  # for the caller's own use of Ray afterwards
        stack.enter_context(privacy.environment(privacy.write_token(folder) | binding))
        _reread_settings(must=True)
        import ray

        others = set(psutil.Process().children())
        stack.callback(ray.shutdown)
        with privacy.environment(privacy.silent_start(folder)):
            connect(
                address="local",
                num_cpus=0 if outward else max(cpus, usable_cpus()),
                num_gpus=0 if outward else None,
                object_store_memory=max(min(psutil.virtual_memory().available // 10, 2**31), 2**27),
                include_dashboard=False,
                **({"_node_ip_address": address} if address else {}),  # as documented for `ray.init`
            )
        vital = [child for child in psutil.Process().children() if child not in others and _name(child) in _VITAL]
        yield Session(alive=lambda: ray.is_initialized() and all(map(_runs, vital)))


def connect(**options: Any) -> None:
    """`ray.init`, quietly, and without its handler for SIGTERM, which would end the driver on the spot."""
    import ray

    handler = signal.getsignal(signal.SIGTERM)
    try:
        ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
    except Exception as error:
        if "timed out during startup" not in str(error):  # Ray gives it no type, and no setting for its 30 s
            raise
        raise RunError("Ray did not start in time, as happens on an overloaded machine. Try again.") from None
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def _reread_settings(*, must: bool) -> None:
    """Ray reads its binding and its token from the environment once, when it is imported.

    No public function makes it read them again. This is needed only if the process has imported Ray before, as a
    notebook may have. `must` turns a failure into an error.
    """
    if "ray" not in sys.modules:
        return
    try:
        core, constants = map(importlib.import_module, ["ray._raylet", "ray._private.ray_constants"])
        core.Config.initialize("")
        core.AuthenticationTokenLoader.instance().reset_cache()
        vars(constants).pop("ENABLE_RAY_CLUSTER")  # which fails if it has been renamed
        vars(constants)["ENABLE_RAY_CLUSTER"] = constants.env_bool(_BINDING, sys.platform == "linux")
    except (ImportError, AttributeError, TypeError, KeyError) as error:
        if must:
            raise RunError(
                f"This version of Ray cannot be made private after it has been imported ({error}). "
                "Use a new Python process, or cluster=processes."
            ) from None


def _name(process: psutil.Process) -> str:
    try:
        return process.name()
    except psutil.Error:
        return ""


def _runs(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
