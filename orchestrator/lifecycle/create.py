"""Making the run directory of a new run."""

import contextlib
import importlib.metadata
import itertools
import logging
import platform
import time
import uuid
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

from orchestrator.archive.copies import take_copies
from orchestrator.archive.directory import RunDirectory, refuse_occupied
from orchestrator.archive.journal import FORMAT_VERSION, Record
from orchestrator.config.compose import absolute
from orchestrator.errors import StudyError
from orchestrator.execution.clusters import build_cluster
from orchestrator.lifecycle.plan import Plan
from orchestrator.lifecycle.warm_start import read_warm_start

log = logging.getLogger(__name__)

_PACKAGES = ("pareto-orchestrator", "numpy", "scipy", "torch", "ray", "h5py", "moocore")


@contextlib.contextmanager
def new_run(plan: Plan) -> Iterator[RunDirectory]:
    """Nothing is written until the whole study has passed its checks."""
    settings = plan.settings
    if settings.run_dir:
        refuse_occupied(Path(settings.run_dir))
    imported = (
        read_warm_start(Path(settings.warm_start), plan.study, plan.simulator.units()) if settings.warm_start else []
    )
    n_initial = plan.check(here=build_cluster(plan.config["cluster"]).local)
    if n_initial - len(imported) >= settings.budget:
        log.warning(
            "The initial design of %d points takes the whole budget, so the model is never used. "
            "Raise budget, or lower optimizer.n_initial.",
            n_initial,
        )
    try:
        path = Path(settings.run_dir) if settings.run_dir else dated_folder()
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StudyError(f"run_dir: cannot make {error.filename}: {error.strerror}.") from None

    def first_records() -> list[Record]:
        identity = {"type": "study", "format_version": FORMAT_VERSION, "run": uuid.uuid4().hex, "n_initial": n_initial}
        config = plan.config | {"run_dir": str(path)}
        return [identity | {"config": config} | describe_simulator(plan, path, revision=0) | stamp(), *imported]

    with RunDirectory.open(path, first_records) as run:
        run.save_config()
        run.save_archive()
        yield run


def describe_simulator(plan: Plan, run_dir: Path, revision: int) -> Record:
    """Copy the study's files into the run directory. Returns the part of a `study` record that `--study` renews."""
    copies = take_copies(plan.files(), plan.source.folder, run_dir, revision)
    return {"source": asdict(plan.source), "copies": asdict(copies), "units": dict(plan.simulator.units())}


def stamp() -> Record:
    """The time, and the versions of Python and the main packages, for a header record."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return {"versions": versions, "time": time.time()}


def dated_folder() -> Path:
    """A new folder under runs/."""
    name = time.strftime("%Y-%m-%d_%H-%M-%S")
    for number in itertools.count(1):
        path = absolute("runs") / (name if number == 1 else f"{name}_{number}")
        with contextlib.suppress(FileExistsError):
            path.mkdir(parents=True)
            break
        if not path.parent.is_dir():
            raise StudyError(f"{path.parent} is not a folder. Set run_dir.")
    return path
