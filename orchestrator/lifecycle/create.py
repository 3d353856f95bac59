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

from orchestrator.archive.copies import Copies, write_copies
from orchestrator.archive.directory import LOG, RunDirectory, refuse_occupied
from orchestrator.archive.journal import FORMAT_VERSION, Record
from orchestrator.archive.run_log import logged_afterwards
from orchestrator.archive.summary import awaiting_check, standings_in_words
from orchestrator.config.compose import absolute
from orchestrator.errors import StudyError
from orchestrator.execution.clusters import build_cluster
from orchestrator.lifecycle.plan import Plan
from orchestrator.lifecycle.warm_start import Import, copy_arrays, tally

log = logging.getLogger(__name__)

_PACKAGES = ("pareto-orchestrator", "numpy", "scipy", "torch", "ray", "h5py", "moocore")


@contextlib.contextmanager
def new_run(plan: Plan) -> Iterator[RunDirectory]:
    """Validate the plan, create its run directory, and yield it. Nothing is written if a check fails."""
    settings = plan.settings
    if settings.run_dir:
        refuse_occupied(Path(settings.run_dir))
    n_initial = plan.check(here=build_cluster(plan.config["cluster"]).local)
    copies = plan.copies(revision=0)
    header = {"type": "study", "format_version": FORMAT_VERSION, "run": uuid.uuid4().hex, "n_initial": n_initial}
    header |= {"config": plan.config, "source": asdict(plan.source), "copies": asdict(copies)}
    header |= {"units": plan.units()} | stamp()
    with contextlib.ExitStack() as stack:
        with logged_afterwards(lambda: run.path / LOG):
            imported = _warm_start(plan, header, [Path(copies.root, name) for name in copies.of_simulator])
            run = stack.enter_context(_create(plan, header, copies, imported))
            if imported:
                log.info("Warm start: %s", tally(imported))
            for line in standings_in_words(run.state.standings, if_confirmed=awaiting_check(run.state)):
                log.warning("Warm start: %s", line)
        run.save_config()
        run.save_archive()
        yield run


def _warm_start(plan: Plan, header: Record, files: list[Path]) -> list[Record]:
    settings, n_initial = plan.settings, header["n_initial"]
    sources = [settings.warm_start] if isinstance(settings.warm_start, str) else settings.warm_start or []
    imported = Import(header, files, word=settings.earlier_results).read(list(map(Path, sources))) if sources else []
    if n_initial - len(imported) >= settings.budget:
        log.warning(
            "The initial design of %d points takes the whole budget, so the model is never used. "
            "Raise budget, or lower optimizer.n_initial.",
            n_initial,
        )
    return imported


def _create(
    plan: Plan, header: Record, copies: Copies, imported: list[Record]
) -> contextlib.AbstractContextManager[RunDirectory]:
    settings = plan.settings
    try:
        path = Path(settings.run_dir) if settings.run_dir else dated_folder()
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StudyError(f"run_dir: cannot make {error.filename}: {error.strerror}.") from None

    def first_records() -> list[Record]:
        write_copies(copies, path)
        copy_arrays(imported, path / "arrays")
        results = [{key: value for key, value in record.items() if key != "arrays_from"} for record in imported]
        return [header | {"config": plan.config | {"run_dir": str(path)}}, *results]

    return RunDirectory.open(path, first_records)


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
