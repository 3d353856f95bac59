"""Settings for a Ray that contacts no outside address, and that accepts only clients with its token."""

import contextlib
import os
import secrets
import site
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

_REAL_HOME = "ORCHESTRATOR_REAL_HOME"
WORKER_SETTINGS = {"RAY_worker_niceness": "0"}
"""Ray would add 15 to the niceness of its workers, and so to that of the model and of every simulation."""
_SOCKET_ROOM = 22  # the longest path of a temporary folder that leaves Ray's socket paths within 107 characters


def make_private_folder() -> Path:
    """A new folder for Ray's sockets and logs, with a short path, that only its owner can enter."""
    usual = tempfile.gettempdir()
    return Path(tempfile.mkdtemp(prefix="po-", dir=usual if len(os.fsencode(usual)) <= _SOCKET_ROOM else "/tmp"))


def ray_folder(private: Path) -> Path:
    """Ray opens its temporary folder to everyone, so it is given one inside the private one."""
    return private / "ray"


def write_token(folder: Path, token: str | None = None) -> dict[str, str | None]:
    """Save the token, by default a fresh one, and return the environment that has Ray demand it."""
    path = folder / "token"
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(token or secrets.token_hex(32))
    return {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": str(path), "RAY_AUTH_TOKEN": None}


def silent_start(folder: Path) -> dict[str, str | None]:
    """The environment for starting a head node.

    Even with usage statistics off, a head node contacts cloud metadata addresses, unless its home folder holds a
    ray_bootstrap_config.yaml. So it gets a home of its own, and actors switch back with `restore_home`.
    """
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "none",  # a head made by `ray start` would still send one report
        "HOME": str(folder),
        "RAY_TMPDIR": str(folder),  # in which it makes `ray_folder`
        "SPT_NOENV": "1",  # otherwise a new process title wipes the variable by which `cleanup` finds it
        _REAL_HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),  # packages installed with --user are found through the home
        "RAY_memory_monitor_refresh_ms": "0",  # it kills workers by age; the sandboxes go by memory use
        **WORKER_SETTINGS,
    }


def restore_home() -> None:
    """In a Ray worker, give `HOME` its real value back."""
    if home := os.environ.pop(_REAL_HOME, None):
        os.environ["HOME"] = home


@contextlib.contextmanager
def environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Change this process's environment for a while. None removes a variable."""
    before = {name: os.environ.get(name) for name in changes}
    update_environment(changes)
    try:
        yield
    finally:
        update_environment(before)


def update_environment(changes: Mapping[str, str | None]) -> None:
    """Change this process's environment. None removes a variable."""
    for name, value in changes.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
