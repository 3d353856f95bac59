"""`cluster=local`: a Ray of the run's own, on loopback only."""

import contextlib
import importlib
import logging
import signal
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

_VITAL = ("gcs_server", "raylet")


class LocalCluster(OnRay):
    """`cluster=local`: a private Ray on this machine."""

    local = True

    def session(self, cpus: int) -> contextlib.AbstractContextManager[Session]:
        """Start Ray with `cpus` CPUs, for the length of the block."""
        return own_head(cpus)


@contextlib.contextmanager
def own_head(cpus: int, *, outward: bool = False, address: str | None = None) -> Iterator[Session]:
    """An `outward` head is for other nodes to join, at `address` if that is given, and offers nothing itself."""
    folder = privacy.make_private_folder()
    binding = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": str(int(outward))}
    with contextlib.ExitStack() as stack:
        stack.enter_context(cleaned_up(folder))
        stack.enter_context(privacy.environment(privacy.write_token(folder) | binding))
        import ray

        stack.enter_context(_private_settings(outward))
        others = set(psutil.Process().children())
        stack.callback(ray.shutdown)
        with privacy.environment(privacy.silent_start(folder)):
            connect(
                address="local",
                num_cpus=0 if outward else max(cpus, usable_cpus()),
                num_gpus=0 if outward else None,
                _node_ip_address=address,
                object_store_memory=max(min(psutil.virtual_memory().available // 10, 2**31), 2**27),
                include_dashboard=False,
                _temp_dir=str(privacy.ray_folder(folder)),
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


@contextlib.contextmanager
def _private_settings(outward: bool) -> Iterator[None]:
    """Have Ray read its binding and token again.

    It reads them once, and this process may have had another session. No public name does either, so all the private
    ones are here, and pyproject.toml bounds Ray's version.
    """
    try:
        from ray._private import ray_constants

        core = importlib.import_module("ray._raylet")
        before, tokens = ray_constants.ENABLE_RAY_CLUSTER, core.AuthenticationTokenLoader.instance()
        core.Config.initialize("")
        tokens.reset_cache()
    except (ImportError, AttributeError, TypeError) as error:
        raise RunError(f"This Ray cannot be kept private: {error}. Install ray[default]==2.61.*") from None
    ray_constants.ENABLE_RAY_CLUSTER = outward
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = before
        tokens.reset_cache()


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
