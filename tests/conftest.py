import contextlib
import gc
import io
import logging
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from tests.kit import forks
from tests.optimizers.conftest import _BRIEF

os.environ.update(RF_TRACK_NO_UPDATE_CHECK="1", RF_TRACK_NO_SPLASH="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
# Hundreds of child interpreters would each compile the product anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


def _keep_temporary_folders_in_memory():
    """A run syncs its journal after every result, and on a disk the tests would spend much of their time on that."""
    with contextlib.suppress(OSError):
        memory = os.statvfs("/dev/shm")
        if memory.f_bavail * memory.f_frsize > 4e9 and not memory.f_flag & os.ST_NOEXEC and "TMPDIR" not in os.environ:
            os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")


_keep_temporary_folders_in_memory()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


class _SharedRay(contextlib.ExitStack):
    started = False

    def start(self):
        from orchestrator.execution.ray.local import LocalCluster

        if not self.started:
            self.enter_context(LocalCluster().session(cpus=4))
            self.callback(setattr, self, "started", False)
            self.started = True


_RAY = _SharedRay()
_FORK_SERVERS = {
    "simulators.process.tree": forks.ForkServer(forks.FOR_SANDBOXES),
    "orchestrator.execution.model_process": forks.ForkServer(forks.FOR_MODELS),
}


def _needs_ray(item):
    parameters = item.callspec.id.split("-") if hasattr(item, "callspec") else []
    return "shared_ray" in item.fixturenames or "ray" in parameters


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Imports make millions of objects that stay, which the garbage collector would search again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()


def pytest_collection_modifyitems(items):
    """The tests of the shared Ray come first, so that one of xdist's workers gets them all."""
    items.sort(key=lambda item: item.get_closest_marker("cluster") is not None or not _needs_ray(item))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Sandboxes and models start as forks, also those of fixtures that several tests share."""
    with pytest.MonkeyPatch.context() as patch:
        if sys.platform == "linux" and not any(map(item.get_closest_marker, ("fresh_interpreters", "cluster"))):
            for module, server in _FORK_SERVERS.items():
                patch.setattr(f"{module}.subprocess", server)
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown(nextitem):
    """Even an idle Ray takes CPU time."""
    try:
        return (yield)
    finally:
        if nextitem is None or not _needs_ray(nextitem):
            _RAY.close()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With CI=true, a test that lacks its program or the sample files fails instead of skipping."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome, report.longrepr = "failed", f"Nothing may be skipped with CI=true. {report.longrepr[-1]}"
    return report


def pytest_sessionfinish():
    for each in (_RAY, *_FORK_SERVERS.values()):
        each.close()


@pytest.fixture(scope="session")
def shared():
    """The folder of real simulator files and papers, which lies beside the checkout and is not part of it."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("the folder of sample files, ../shared, is absent")
    return folder


@pytest.fixture
def shared_ray():
    """One real Ray for all the tests that do not kill it. A run in this process joins it."""
    _RAY.start()


@pytest.fixture
def brief_fits(monkeypatch):
    """The models behind a report and `explain` are tuned for fewer iterations. For tests that ask for no precision."""
    monkeypatch.setattr("orchestrator.explanation.fit._ITERATIONS", 5)


@pytest.fixture
def brief_models(monkeypatch):
    """`brief_searches` for the model's own process, in a whole run."""
    patches = {f"orchestrator.optimizers.{name}": count for name, count in _BRIEF.items()}
    monkeypatch.setattr(_FORK_SERVERS["orchestrator.execution.model_process"], "patches", patches)


@dataclass
class Called:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Calls `orchestrate` in this process, from `tmp_path`, and checks its exit status unless `code` is None."""
    from orchestrator.cli import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments, code=0):
        logger = logging.getLogger("orchestrator")
        out, err = io.StringIO(), io.StringIO()
        with monkeypatch.context() as patch, contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            patch.setattr(sys, "argv", ["orchestrate", *map(str, arguments)])
            patch.setattr(logger, "handlers", list(logger.handlers))
            patch.setattr(logger, "propagate", True)
            with pytest.raises(SystemExit) as ended:
                main()
        called = Called(ended.value.code or 0, out.getvalue(), err.getvalue())
        assert code in (None, called.code), called.err
        return called

    return call


@pytest.fixture
def orchestrate(cli, shared_ray):
    """`cli` for commands that need Ray."""
    return cli
