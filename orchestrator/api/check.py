"""One evaluation without Ray and without a run, to try a study or to look closely at a design."""

import contextlib
import itertools
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from orchestrator.api.comparison import Comparison, compare
from orchestrator.api.vary import Effect, Result, vary_each
from orchestrator.archive.copies import Copies, take_copies
from orchestrator.archive.evaluation import Evaluation, Point, Standing
from orchestrator.archive.state import RunState
from orchestrator.config.compose import Source, absolute
from orchestrator.config.overrides import parse_override
from orchestrator.config.vocs import read_study
from orchestrator.engine.earlier import seed_of, seeds_of
from orchestrator.errors import StudyError
from orchestrator.execution.design import Design
from orchestrator.execution.evaluator import MOST_STARTED
from orchestrator.execution.protocol import Ended, Task
from orchestrator.execution.worker import Assignment, Worker, by_kind, try_seed
from orchestrator.lifecycle.plan import assignments, make_plan
from orchestrator.study import Study
from orchestrator.study.conflicts import allowed_point


@dataclass(frozen=True)
class Trial:
    """What `check` found by evaluating one point."""

    inputs: dict[str, Any]
    outcome: Ended
    workdirs: list[Path]
    """The working directory of each case that ran."""
    units: Mapping[str, Mapping[str, str]]
    """The units by name, under the keys `inputs` and `outputs`."""
    level: str
    """The name of its fidelity level, if the study has any."""
    differences: list[str]
    """With `repeat`, the results that depended on what the worker had evaluated before."""
    effects: list[Effect]
    """With `vary`, what moving each variable did. Empty if the first design failed."""
    comparison: Comparison | None = None
    """With `at`, the comparison with the recorded result. Only the trial at that result's fidelity level has one."""
    errors: Mapping[str, str] = field(default_factory=dict)
    """The error of each case that failed. `outcome` has only the first."""


@dataclass(frozen=True)
class _Level:
    """How the designs of one fidelity level are simulated."""

    assignments: Sequence[Assignment]
    """The assignment of each case."""
    seeds: Callable[[str], int]

    @property
    def study(self) -> Study:
        return self.assignments[0].study

    @contextlib.contextmanager
    def started(self, work: Path, keep: str = "all") -> Iterator[Callable[[int, dict[str, Any]], Design]]:
        """Yields a function that runs the cases of a design in turn.

        Each case gets a worker, which later designs reuse.
        """
        workers: dict[str, Worker] = {}
        by_case = {each.case: replace(each, keep=keep, scratch=None) for each in self.assignments}

        def evaluate(id: int, inputs: dict[str, Any]) -> Design:
            design = Design(self.study, Task(id, inputs), work, self.seeds)
            while ready := design.ready(despite_failures=True):
                if (case := ready[0]) not in workers:
                    workers[case] = Worker(0, by_case[case], work)
                    workers[case].start()
                design.add(workers[case].evaluate(design.task(case)))
                if len(workers) > MOST_STARTED:
                    workers[case].end_simulator()
            return design

        try:
            yield evaluate
        finally:
            for worker in workers.values():
                worker.close(journalled=False)


def run_trials(
    study_file: str | None,
    overrides: Sequence[str],
    *,
    at: str | None = None,
    repeat: bool = False,
    vary: bool = False,
    progress: Callable[[str], None] = lambda text: None,
) -> list[Trial]:
    """Evaluate one design at each fidelity level. The temporary working directories are kept for the user to see."""
    run_dir, state, row = _find_design(at) if at else (None, None, None)
    with contextlib.ExitStack() as stack:
        work = Path(tempfile.mkdtemp(prefix="orchestrate-check-"))
        removal = stack.enter_context(contextlib.ExitStack())
        removal.callback(shutil.rmtree, work, ignore_errors=True)
        if run_dir is not None and state is not None and study_file is None:
            config, units, seed = state.header["config"], state.header["units"], state.header["config"]["seed"]
            for override in map(parse_override, overrides):
                if (
                    not override.within("simulator", "timeout", "fidelity", "cases", "abort")
                    or override.key == "simulator"
                ):
                    raise StudyError(
                        f"With --at and no study, only timeout, simulator.*, fidelity.*, cases.* and abort.* can be "
                        f"set, not {override.key}."
                    )
                override.apply(config)
            study, context = read_study(config), Copies(**state.header["copies"]).context(run_dir, 1)
        else:
            plan = make_plan(Source(study_file and str(absolute(study_file)), overrides))
            plan.check(here=True)
            if plan.config.get("warm_start"):
                progress("warm_start is not checked here. A run reads it, and refuses a bad file before it simulates.")
            study, config, units, seed = plan.study, plan.config, plan.units(), plan.settings.seed
            # From copies, as in a run, so that a file that the study forgot to name is missed here too.
            context = take_copies(plan.files(), plan.source.folder, work, revision=0).context(work, 1)
        inputs = study.decode(allowed_point(study))
        names, own_level = [level.name for level in study.levels] or [""], None
        seed, fact = try_seed(seed or 0, 0, 0), None
        if state is not None and row is not None:
            if lacking := [variable.name for variable in study.variables if variable.name not in row.inputs]:
                raise StudyError(f"{at} has no value for the study's variable '{lacking[0]}'.")
            inputs |= {variable.name: row.inputs[variable.name] for variable in study.variables}
            seed = try_seed(state.header["config"]["seed"], row.id, state.failures[row.id, ""])
            if isinstance(row, Evaluation) and (recorded := seed_of(state, fact := state.fact(row.id))) is not None:
                seed = recorded
            if isinstance(row, Evaluation) and row.standing is Standing.PRIOR:
                progress(f"{at} is a prior: it {row.reason}. This check uses today's files and settings instead.")
            own_level = state.study.levels[row.level].name if state.study.levels else ""
            if own_level not in names and row.level == state.study.truth:
                own_level = names[-1]
        inputs = study.with_formulas(inputs)
        if broken := study.broken_constraint(inputs):
            raise StudyError(f"{at} breaks the known constraint on '{broken}', and so is not simulated.")

        trials = []
        all_units = {"inputs": {variable.name: variable.unit for variable in study.variables}, "outputs": units}
        kinds = by_kind(assignments("check", config, study, context))
        for index, name in enumerate(names):
            level = _Level([kinds[index, case] for case in study.case_names], seeds_of(fact, seed))
            folder = work / (name and f"level-{name}")
            own = level.study.with_formulas(inputs | dict(level.study.constants))
            folder.mkdir(exist_ok=True)
            if repeat:
                design, differences = _repeat(level, folder, own)
            else:
                (design,), differences = _evaluate(level, folder, {0: own}), []
            outcome, workdirs = design.result(), [folder / each.workdir for each in design.ended.values()]
            errors = {case: each.error for case, each in design.ended.items() if case and each.error}
            if outcome.arrays or any(any(workdir.iterdir()) for workdir in workdirs):
                removal.pop_all()
            effects = []
            if vary and outcome.status == "ok":
                effects = _vary(level, own, outcome, at is None, progress)
            comparison = None
            if name == own_level and run_dir is not None and isinstance(row, Evaluation):
                comparison = compare(level.study, run_dir, row, _result(own, outcome))
            trials.append(Trial(own, outcome, workdirs, all_units, name, differences, effects, comparison, errors))
    return trials


def _evaluate(level: _Level, work: Path, designs: Mapping[int, dict[str, Any]]) -> list[Design]:
    """Evaluate the designs, which are given by id, in turn on one new worker."""
    with level.started(work) as evaluate:
        return [evaluate(id, inputs) for id, inputs in designs.items()]


def _repeat(level: _Level, work: Path, inputs: dict[str, Any]) -> tuple[Design, list[str]]:
    """Evaluate `inputs` and a second design, twice in turn. Returns the first result, and what did not repeat.

    A simulator that is stuck on its first design would repeat perfectly. So the second design is also evaluated on a
    new worker.
    """
    study = level.study
    candidates = (study.decode(allowed_point(study, share)) for share in (0.4, 0.1, 0.9))
    other = next((design for design in candidates if design != inputs), inputs)
    designs = _evaluate(level, work, {0: inputs, 1: other, 2: inputs, 3: other}) + _evaluate(level, work, {4: other})
    first, second, first_again, second_again, alone = (design.result() for design in designs)
    return designs[0], [
        *_differences(first, first_again, "at first", "after another design"),
        *(
            _differences(alone, second, "for a second design on a new worker", "after the first design")
            or _differences(alone, second_again, "for a second design on a new worker", "after three evaluations")
        ),
    ]


def _vary(
    level: _Level,
    inputs: dict[str, Any],
    outcome: Ended,
    elsewhere: bool,
    progress: Callable[[str], None],
) -> list[Effect]:
    """Move each variable from `inputs`, whose result is `outcome`.

    All evaluations share one seed, and leave no files.
    """
    with (
        tempfile.TemporaryDirectory(prefix="orchestrate-vary-", ignore_cleanup_errors=True) as work,
        level.started(Path(work), keep="none") as simulate,
    ):
        ids = itertools.count(1)

        def evaluate(values: dict[str, Any]) -> Result:
            design = simulate(next(ids), values)
            result = _result(values, design.result())
            design.discard()
            return result

        return vary_each(level.study, _result(inputs, outcome), evaluate, elsewhere, progress)


def _result(inputs: dict[str, Any], outcome: Ended) -> Result:
    error = "" if outcome.status == "ok" else outcome.error or outcome.status
    return Result.of(inputs, outcome.outputs, outcome.image, error)


def _differences(one: Ended, other: Ended, when: str, other_when: str) -> list[str]:
    if one.status != other.status:
        return [f"the status is {one.status} {when}, and {other.status} {other_when}: {one.error or other.error}"]
    pairs = {name: (repr(one.outputs.get(name)), repr(other.outputs.get(name))) for name in one.outputs | other.outputs}
    return [f"{name} is {a} {when}, and {b} {other_when}" for name, (a, b) in pairs.items() if a != b]


def _find_design(at: str) -> tuple[Path, RunState, Evaluation | Point]:
    folder, _, number = at.rpartition(":")
    if not folder or not number.isdecimal():
        raise StudyError(f"--at takes RUN_DIR:ID, such as runs/first:17, not '{at}'.")
    state = RunState.read(absolute(folder))
    found = state.evaluations.get(int(number)) or state.waiting.get(int(number))
    if found is None:
        raise StudyError(f"The run in {folder} has no evaluation {number}. `orchestrate export` lists them.")
    return absolute(folder), state, found
