"""Which cases of a design can run, and their combined result. A study without cases has one, with an empty name."""

import math
import shutil
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.archive import hdf5, workdirs
from orchestrator.archive.evaluation import CASE_FIELDS, NOT_RUN, SKIPPED
from orchestrator.archive.files import write_atomically
from orchestrator.archive.outcome import Outcome
from orchestrator.execution.protocol import Ended, Task
from orchestrator.study import Study
from orchestrator.study.cases import Remaining, case_of
from orchestrator.study.values import unwrapped

_LONGEST_INPUT = 100_000  # a longer array is not passed to later cases as an input


class Design:
    """One design and its finished cases. `study` is that of the task's level, and `seed(case)` seeds the next try.

    What the cases pass to each other lies in a folder under `work`: their arrays, and their files as tar `parcels`.
    """

    def __init__(
        self, study: Study, task: Task, work: Path, seed: Callable[[str], int], ended: Mapping[str, Ended] | None = None
    ) -> None:
        self._study, self._task, self._seed, self._work = study, task, seed, work
        self.ended = dict(ended or {})
        """The final outcome of each case that has one, in the order of finishing."""

    @property
    def folder(self) -> Path:
        """The folder of what the cases pass to each other. It is created only when something is saved there."""
        return workdirs.between_cases(self._work, self._task.id)

    @property
    def has_failed(self) -> bool:
        """Whether any case has failed, timed out or been aborted."""
        return any(each.status is not Outcome.OK for each in self.ended.values())

    def ready(self, *, despite_failures: bool = False) -> list[str]:
        """The cases that can run now, or are running. If there are none, the design has its `result`."""
        if not self._study.cases:
            return [] if self.ended else [""]
        if self.has_failed and not despite_failures:
            return []
        remaining = self._remaining()
        ready = [case for case in remaining.ready if case not in self.ended or self.ended[case].status is Outcome.OK]
        return ready if despite_failures or not remaining.undefined else []

    def task(self, case: str) -> Task:
        """The task for a new try of this case."""
        own = self._task
        task = Task(own.id, own.inputs, own.level, self._seed(case), own.shadowed, case=case)
        if not case:
            return task
        graph, earlier = self._study.graph, dict[str, Any]()
        for name in (name for name in graph.earlier[case] if name in self.ended):
            arrays = hdf5.read_arrays(self._arrays(name), self.ended[name].arrays, most=_LONGEST_INPUT)
            earlier |= self.ended[name].outputs | {key: _as_input(array) for key, array in arrays.items()}
        return replace(task, earlier=earlier, parcels={n: self.ended[n].parcel for n in graph.by_name[case].after})

    def add(self, ended: Ended) -> None:
        """Record the final outcome of a case, and save the arrays and files that came with it."""
        if ended.case:
            for path, data in (
                (self._arrays(ended.case), ended.image),
                (self.folder / ended.parcel, ended.parcel_data),
            ):
                if data is not None:
                    self.folder.mkdir(parents=True, exist_ok=True)
                    write_atomically(path, data)
            ended = replace(ended, image=None, parcel_data=None)
        self.ended[ended.case] = ended

    def result(self) -> Ended:
        """Combine the cases into the design's result. If any failed, the first failure gives the status and error."""
        if not self._study.cases:
            return self.ended[""]
        study, task, remaining = self._study, self._task, self._remaining()
        parts = [self.ended[case.name] for case in study.cases if case.name in self.ended]
        failures = [each for each in self.ended.values() if each.status is not Outcome.OK]
        scored = study.parsed.with_outputs(task.inputs, self._outputs([e for e in parts if e.status is Outcome.OK]))
        found = {name: value for each in parts for name, value in each.outputs.items()} | self._single_numbers(parts)
        found |= {name: value for name, value in scored.items() if name in study.formulas}
        derived = {name: value for name, value in found.items() if isinstance(value, np.ndarray)}
        arrays = [name for each in parts for name in each.arrays if name not in found]
        if failures:
            cause, status, error = failures[0], failures[0].status, f"Case '{failures[0].case}': {failures[0].error}"
        else:
            cause = max(parts, key=lambda each: each.finished, default=Ended(task.id, Outcome.OK))
            error = self._undefined(remaining) or study.fault(task.inputs, scored | found, task.shadowed)
            status = Outcome.FAILED if error else Outcome.OK
        simulated = [each for each in parts if each.source == "simulated"]
        return replace(
            cause,
            status=status,
            error=error,
            outputs={name: value for name, value in found.items() if name not in derived},
            arrays=[*arrays, *derived],
            image=self._image(parts, arrays, derived),
            started=min((each.started for each in simulated if each.started == each.started), default=math.nan),
            finished=max((each.finished for each in simulated if each.finished == each.finished), default=math.nan),
            attempts=max((each.attempts for each in parts), default=1),
            cases={case.name: self._summary(case.name, remaining) for case in study.cases},
            case="",
            parcel="",
            seed=None,
            source="simulated",
        )

    def discard(self) -> None:
        """Remove what the cases have left for each other."""
        if self._study.cases:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _arrays(self, case: str) -> Path:
        return self.folder / f"{case}.h5"

    def _image(self, parts: list[Ended], arrays: list[str], derived: Mapping[str, np.ndarray]) -> bytes | None:
        if not arrays and not derived:
            return None
        files = [self._arrays(each.case) for each in parts]
        return hdf5.joined([hdf5.encode_arrays(derived), *files], [*arrays, *derived])

    def _outputs(self, parts: list[Ended]) -> dict[str, Any]:
        """The outputs of these cases, with those of their arrays that the study uses."""
        outputs = {name: value for each in parts for name, value in each.outputs.items()}
        for each in (each for each in parts if each.arrays):
            used = [name for name in self._study.output_names if case_of(name) == each.case]
            outputs |= hdf5.read_arrays(self._arrays(each.case), used)
        return outputs

    def _single_numbers(self, parts: list[Ended]) -> dict[str, Any]:
        """The arrays that hold a single number. The result stores them as plain numbers."""
        arrays = (hdf5.read_arrays(self._arrays(each.case), each.arrays, most=1) for each in parts if each.arrays)
        values = {name: unwrapped(array) for found in arrays for name, array in found.items()}
        return {name: value for name, value in values.items() if not isinstance(value, np.ndarray)}

    def _remaining(self) -> Remaining:
        """The cases that have yet to run. A successful case runs again if its files are needed and are gone."""
        graph = self._study.graph
        done = {case: each for case, each in self.ended.items() if each.status is Outcome.OK}
        done = {case: each for case, each in done.items() if not each.arrays or self._arrays(case).is_file()}
        while True:
            remaining = graph.remaining(
                self._task.inputs, self._outputs(list(done.values())) if graph.conditions else {}, done
            )
            needed = {name for case in remaining.ready for name in graph.by_name[case].after}
            if not (gone := [name for name in needed if not (self.folder / done[name].parcel).is_file()]):
                return remaining
            done = {case: each for case, each in done.items() if case not in gone}

    def _undefined(self, remaining: Remaining) -> str:
        for case in remaining.undefined:
            return f"Case '{case}': its `when`, {self._study.graph.by_name[case].when}, is neither true nor false"
        return ""

    def _summary(self, case: str, remaining: Remaining) -> dict[str, Any]:
        if case not in self.ended:
            return {"status": SKIPPED if case in remaining.skipped else NOT_RUN}
        return {name: getattr(self.ended[case], name) for name in CASE_FIELDS} | {
            "status": str(self.ended[case].status)
        }


def _as_input(array: np.ndarray) -> Any:
    """An array as a plain number or list, which is what inputs must be."""
    return unwrapped(array) if array.size == 1 and array.dtype.kind in "biuf" else array.tolist()
