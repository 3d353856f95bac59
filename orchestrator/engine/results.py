"""What the optimizer is told of a run's results."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.archive.evaluation import Evaluation, Point, Standing
from orchestrator.archive.revision import Revision
from orchestrator.optimizers.common.composite import MOST_RESULTS
from orchestrator.optimizers.common.history import Result
from orchestrator.study import Study, is_number

_OF_TODAYS_SIMULATOR = Standing.COUNTS, Standing.OUTSIDE
# The most files of arrays that are read at once. So the replay of a longer synchronous run may differ.
_MOST_READ = 5 * MOST_RESULTS


def trains(row: Evaluation) -> bool:
    """Whether the optimizer is told of this result. It is not told of an earlier simulator's failures."""
    if row.standing is Standing.COUNTS:
        return True
    placed = row.standing is not Standing.EXCLUDED and not math.isnan(sum(row.x))
    return placed and (row.standing is Standing.OUTSIDE or row.status == "ok")


@dataclass(frozen=True)
class Results:
    """n results as arrays, which are faster to send to another process than objects."""

    ids: np.ndarray
    x: np.ndarray
    f: np.ndarray
    """The objectives, (n, n_obj). Here and in `g`, (n, n_con), a value that a result lacks is NaN."""
    g: np.ndarray
    sources: np.ndarray
    """The source of each result as in `Result`. It is -1 for a failure, or a design that has skipped a case."""
    terms: np.ndarray
    """The terms of each result as in `Result`, in an array of objects."""
    constants: np.ndarray
    """The constants that have a tolerance, as coordinates of `Tolerances`, (n, n_constants)."""

    @classmethod
    def of(
        cls,
        study: Study,
        rows: Sequence[Evaluation],
        folder: Path | None = None,
        revisions: Mapping[str, Revision] | None = None,
    ) -> "Results":
        """Score these evaluations. `folder` is the run directory that has their arrays, unless their outputs do."""
        space, ok = study.space, [i for i, row in enumerate(rows) if row.status == "ok"]
        f, g = np.full((len(rows), space.n_obj), np.nan), np.full((len(rows), space.n_con), np.nan)
        f[ok], g[ok] = study.score([(rows[i].inputs, _scored(study, rows[i])) for i in ok])
        sources, terms = np.full(len(rows), -1), np.full(len(rows), None)
        sources[ok] = [_source(rows[i], revisions) for i in ok]
        skipped = np.isnan(np.hstack([f, g])).any(axis=1) & np.array(
            [row.standing in _OF_TODAYS_SIMULATOR for row in rows], bool
        )
        sources[skipped] = -1
        if space.composite is not None and space.composite.n_terms:
            for i in ok[-_MOST_READ:]:
                terms[i] = study.decomposition.terms(rows[i].inputs, _own_outputs(study, rows[i], folder))
        constants = study.uncertain.coordinates([row.inputs for row in rows])
        return cls(np.array([row.id for row in rows]), located(study, rows), f, g, sources, terms, constants)

    def __getitem__(self, rows: slice) -> "Results":
        return Results(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Results") -> "Results":
        return Results(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def by_id(self) -> list[Result]:
        """The results sorted by id, since the order of finishing depends on the number of workers and on chance.

        A design that has skipped a case comes twice: as a failure, and as a related result with the values that it has.
        """
        sources, has_values = self.sources.tolist(), ~np.isnan(np.hstack([self.f, self.g])).all(axis=1)
        results, probes = [], (self.constants != 0.5).any(axis=1)
        for i in np.argsort(self.ids, kind="stable").tolist():
            if sources[i] < 0:
                results.append(Result(self.x[i], None))
            if has_values[i]:
                constants = self.constants[i] if probes[i] else None
                results.append(Result(self.x[i], self.f[i], self.g[i], self.terms[i], max(sources[i], 0), constants))
        return results


def located(study: Study, rows: Sequence[Point | Evaluation]) -> np.ndarray:
    """The points as an optimizer has them: where there are several fidelity levels, with the level in a last column."""
    x = np.reshape([row.x for row in rows], (-1, study.space.n_var))
    return np.column_stack([x, [row.level for row in rows]]) if study.truth else x


def _scored(study: Study, row: Evaluation) -> Mapping[str, Any]:
    """The outputs, with NaN for each objective and constraint that the result lacks."""
    if row.standing in _OF_TODAYS_SIMULATOR:
        return row.outputs
    values = {name: row.outputs.get(name, row.inputs.get(name)) for name in study.scored_names}
    return {name: value if isinstance(value, bool) or is_number(value) else math.nan for name, value in values.items()}


def _source(row: Evaluation, revisions: Mapping[str, Revision] | None) -> int:
    """0 for a result of today's simulator. Priors share a number if their simulator, level and cause are the same."""
    if row.standing is not Standing.PRIOR:
        return 0
    simulators = revisions[row.revision].simulators if revisions else row.revision
    return 1 + zlib.crc32(repr((simulators, row.level, row.cause)).encode())


def _own_outputs(study: Study, row: Evaluation, folder: Path | None) -> dict[str, Any]:
    arrays = {}
    if folder is not None and row.arrays:
        from orchestrator.archive import hdf5

        names = map(study.parsed.stored_name, study.decomposition.term_outputs())
        arrays = hdf5.read_arrays(folder / hdf5.arrays_file(row.id), set(names).difference(row.outputs))
    return study.parsed.without_formulas(row.outputs | arrays)
