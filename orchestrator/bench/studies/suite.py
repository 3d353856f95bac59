"""The keys of a benchmark of studies, and running the cells that it lacks."""

import glob
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, PositiveInt

from orchestrator.bench.cell import Crash
from orchestrator.bench.config import Composition, entrants
from orchestrator.bench.settings import Names, OneOrMore, Seeds, validated
from orchestrator.bench.store import Store
from orchestrator.bench.studies.cell import Cell, Trace, read_trace, run_cell
from orchestrator.bench.studies.problem import Entry, Problem
from orchestrator.config.compose import absolute
from orchestrator.config.suggest import refuse_unknown, suggestion
from orchestrator.errors import StudyError
from orchestrator.execution.clusters import build_cluster
from orchestrator.resources import data_folder


class Settings(BaseModel, frozen=True, extra="forbid"):
    """`conf/bench/simulators.yaml` explains each key."""

    studies: dict[str, Entry]
    problems: Names | None
    optimizers: Names
    settings: dict[str, dict[str, Any]]
    guided: OneOrMore[str]
    seeds: Seeds
    budget: PositiveInt
    batch_size: PositiveInt | None
    report_at: OneOrMore[PositiveInt]
    compare: dict[str, str]
    out: str | None


@dataclass(frozen=True)
class Suite:
    """A benchmark of studies that is configured and ready to run."""

    settings: Settings
    problems: list[Problem]
    cells: list[Cell]
    """Seed by seed, so that an interrupted table is evenly filled."""
    folder: Path
    out: Path

    @classmethod
    def of(cls, composition: Composition) -> "Suite":
        """Raises `StudyError` for a bad key."""
        if not build_cluster(composition.tree["cluster"]).local:
            raise StudyError("A benchmark of studies runs in this process, and not on a cluster.")
        tree = {key: value for key, value in composition.tree.items() if key != "cluster"}
        refuse_unknown(tree, Settings.model_fields)
        settings, folder = validated(Settings, tree), composition.folder
        problems = [Problem(name, _folder_of(name, folder), settings.studies[name]) for name in _chosen(settings)]
        optimizers = entrants(settings.optimizers, settings.settings, folder)
        cells = [
            Cell(problem, label, spec, seed, settings.budget, settings.batch_size, label in settings.guided)
            for seed in settings.seeds
            for problem in problems
            for label, spec in optimizers.items()
        ]
        for name, path in settings.compare.items():
            if not (absolute(path) / "cells").is_dir():
                raise StudyError(f"compare.{name}: {absolute(path)} holds no results of a benchmark.")
        return cls(settings, problems, cells, folder, composition.out)

    def missing(self) -> list[Cell]:
        """The cells that have no trace yet."""
        return [cell for cell in self.cells if read_trace(cell.path(self.out)) is None]

    def run(self, cells: list[Cell]) -> Iterator[tuple[Cell, Trace | str]]:
        """Yield each cell once it is saved, with its trace or why it failed."""
        store = Store(self.out)
        store.prepare()
        for cell in cells:
            path = cell.path(self.out)
            try:
                with redirect_stdout(sys.stderr):
                    trace = run_cell(cell, self.folder)
            except Exception as error:
                crash = Crash.of(error)
                store.write_text(path.with_suffix(".error"), crash.details)
                yield cell, f"{crash.cause} (see {path.with_suffix('.error')})"
            else:
                store.write_text(path, trace.model_dump_json())
                path.with_suffix(".error").unlink(missing_ok=True)
                yield cell, trace

    def traces(self, problem: Problem) -> dict[str, dict[int, Trace]]:
        """The saved traces by optimizer and seed. Those in a folder of `compare` are named `NAME/OPTIMIZER`."""
        found: dict[str, dict[int, Trace]] = {}
        cells = [cell for cell in self.cells if cell.problem is problem]
        paths = [(cell.label, cell.seed, cell.path(self.out)) for cell in cells]
        for name, out in self.settings.compare.items():
            saved = _files(absolute(out), f"{problem.name}.{problem.fingerprint}.")
            for path in sorted(saved, key=lambda each: each.stat().st_mtime):
                label, budget, seed = path.stem.partition(f".{problem.fingerprint}.")[2].rsplit(".", 3)[:3]
                if int(budget) == self.settings.budget and int(seed.removeprefix("seed")) in self.settings.seeds:
                    paths.append((f"{name}/{label}", int(seed.removeprefix("seed")), path))
        for label, number, path in paths:
            if (trace := read_trace(path)) is not None:
                found.setdefault(label, {})[number] = trace
        return found

    def improve_best(self) -> list[Problem]:
        """Merge all saved traces into the best known results. Returns the problems whose `best.csv` has gained."""
        improved = []
        for problem in self.problems:
            folders = [self.out, *map(absolute, self.settings.compare.values())]
            paths = [path for out in folders for path in _files(out, f"{problem.name}.{problem.fingerprint}.")]
            results = [trace.feasible() for trace in map(read_trace, paths) if trace is not None]
            if results and problem.improve_best(*map(np.vstack, zip(*results, strict=True))):
                improved.append(problem)
        return improved


def _files(out: Path, start: str) -> list[Path]:
    return sorted((out / "cells").glob(f"{glob.escape(start)}*.json"))


def _chosen(settings: Settings) -> list[str]:
    groups = {entry.group for entry in settings.studies.values() if entry.group}
    for name in settings.problems or ():
        if name not in settings.studies and name not in groups:
            raise StudyError(f"There is no study or group '{name}'.{suggestion(name, [*settings.studies, *groups])}")
    wanted = set(settings.problems or settings.studies)
    return [name for name, entry in settings.studies.items() if wanted & {name, entry.group}]


def _folder_of(name: str, folder: Path) -> Path:
    """One of the shipped studies, or else a folder beside the benchmark's file."""
    for place in (data_folder("conf") / "bench" / "studies" / name, folder / name):
        if (place / "study.yaml").is_file():
            return place
    raise StudyError(f"studies.{name}: there is no file {folder / name / 'study.yaml'}.")
