import contextlib
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

from tests.execution.slurm import running_slurm

PROGRAMS = {"pbs": ("qsub", "qstat", "qdel", "pbsnodes"), "lsf": ("bsub", "bjobs", "bkill")}


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    """Installs one scheduler's commands, and no other's, and returns their folder."""
    folder = tmp_path / "bin"
    folder.mkdir()
    for tool in ("sh", "bash", "sleep", "touch", "rm", "mount", "umount"):
        (folder / tool).symlink_to(shutil.which(tool))
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))

    def install(scheduler):
        for name in PROGRAMS[scheduler]:
            (folder / name).write_text(f"#!{sys.executable} -S\n{Path(__file__).with_name('stand_in.py').read_text()}")
            (folder / name).chmod(0o755)
        return folder

    yield install
    for pid in folder.glob("*.pid"):
        with contextlib.suppress(OSError):
            os.killpg(int(pid.read_text()), signal.SIGKILL)


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("schedulers")


@pytest.fixture
def folder(shared_folder, request):
    (path := shared_folder / f"{request.node.name[-20:]} 50%j März").mkdir()
    return path


@pytest.fixture(scope="module")
def daemons(shared_folder):
    with running_slurm(shared_folder) as slurm:
        yield slurm


@pytest.fixture
def slurm(daemons):
    yield daemons
    daemons.clear()
