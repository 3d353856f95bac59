"""The optimizer within a run: it is restored from the journal, told the results, asked for points and saved."""

import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.archive import checkpoint
from orchestrator.archive.journal import Record
from orchestrator.archive.records import Ask
from orchestrator.archive.state import RunState
from orchestrator.config.settings import read_arguments, target_of
from orchestrator.config.vocs import read_study
from orchestrator.engine.results import Results, located, trains
from orchestrator.optimizers.base import AskTell, Setup
from orchestrator.optimizers.common.history import Result
from orchestrator.optimizers.fidelity import with_levels
from orchestrator.study import Study
from simulators import Context
from simulators.loading import load_object

_CHECKPOINT_PAUSE = 2.0  # seconds
_CHECKPOINT_SHARE = 0.02  # the share of the time that saving checkpoints may take
_FAULTS_BEFORE_RESET = 3


@dataclass(frozen=True, kw_only=True)
class StudySetup(Setup):
    """A `Setup` with the study's names and files. Only an optimizer that calls other software needs these."""

    study: Study
    context: Context


@dataclass(frozen=True)
class OptimizerSpec:
    """An optimizer's class and settings, in a form that can be sent to another process."""

    target: str
    settings: Mapping[str, Any]
    study: Study | None = None

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "OptimizerSpec":
        """The spec in a run's config. It imports nothing, so that a driver that resumes never loads torch."""
        return cls(target_of(config, "optimizer"), config["optimizer"], read_study(config))

    @property
    def references(self) -> list[str]:
        """The code that it loads: its class, and the generator of `optimizer=gest`."""
        generator = self.settings.get("generator") if self.target.startswith("orchestrator.gest.") else None
        return [self.target, *([str(generator)] if generator else [])]

    def build(self, setup: Setup, context: Context) -> AskTell:
        """Import the class, check its settings and construct the optimizer."""
        if self.study is not None:
            setup = StudySetup(**vars(setup), study=self.study, context=context)
        algorithm = load_object(self.target, context)
        n_levels = len(self.study.levels) if self.study else 0
        return with_levels(algorithm, setup, read_arguments("optimizer", algorithm, self.settings), n_levels)


@dataclass(frozen=True)
class News:
    """What has reached the journal since the model's last step, other than its own points."""

    results: Results
    designs: list[np.ndarray]
    """The user's points: an array for each `ask` record that the model did not make."""


class Unseen:
    """Tracks what the model has not been told yet. It assumes that the model knows all that is in the journal now."""

    def __init__(self, state: RunState, folder: Path) -> None:
        self._state, self._folder, self._results, self._asks = state, folder, len(state.history), len(state.asks)

    def take(self) -> News:
        """The news since the last call."""
        state = self._state
        designs = [_points(state.study, [ask]) for ask in state.asks[self._asks :] if ask.asked == 0]
        news = News(_results(state, self._folder, self._results), designs)
        self._results, self._asks = len(state.history), len(state.asks)
        return news


def _points(study: Study, asks: Sequence[Ask]) -> np.ndarray:
    return located(study, [point for ask in asks for point in ask.points])


def _results(state: RunState, folder: Path, start: int = 0) -> Results:
    return Results.of(state.study, list(filter(trains, state.history[start:])), folder, state.revisions)


def as_entry(study: Study, id: int, point: list[float]) -> Record:
    """An optimizer's point as an entry of an `ask` record."""
    x, level = (point[:-1], int(point[-1])) if study.truth else (point, 0)
    inputs = study.at(level).decode(x)
    if level == study.truth and (probe := study.uncertain.probe(id)):
        inputs = inputs if study.broken_constraint(probed := study.with_formulas(inputs | probe)) else probed
    return {"id": id, "x": x, "inputs": inputs} | ({"level": level} if level else {})


@dataclass(frozen=True)
class OptimizerLog:
    """All that the journal knows of the optimizer's work."""

    run: str
    results: Results
    points: np.ndarray
    steps: list[tuple[int, int | None, int, dict[str, Any]]]
    """For each ask: the number of results told before it, of points asked for and of points given, and the guidance."""
    checkpoint: bytes | None
    exact: bool
    """Whether to repeat the asks since the checkpoint, which brings a synchronous run to the very same state."""

    @classmethod
    def of(cls, state: RunState, folder: Path, saved: bytes | None) -> "OptimizerLog":
        """What the journal holds of the optimizer's past, with its checkpoint `saved`."""
        points = _points(state.study, state.asks)
        steps = [(ask.told, ask.asked, len(ask.points), ask.guidance) for ask in state.asks]
        exact = state.header["config"]["mode"] == "sync"
        run = state.header["run"] + f"/{state.epoch}" * bool(state.epoch)
        return cls(run, _results(state, folder), points, steps, saved, exact)


@dataclass(frozen=True)
class Proposal:
    """The model's answer to one step: new points in the unit cube, and perhaps a checkpoint."""

    points: np.ndarray
    asked: int | None
    told: int
    spent: bool
    """Whether every point of the space has been proposed."""
    seconds: float
    next_batch: int
    checkpoint: bytes | None = None
    warnings: list[str] = field(default_factory=list)
    guidance: Mapping[str, Any] | None = None


class Model:
    """Owns the optimizer: restores it from a checkpoint and the journal, then tells and asks it."""

    optimizer: AskTell
    _steps: int
    _told: int
    _faults: int

    def __init__(self, spec: OptimizerSpec, setup: Setup, context: Context, logged: OptimizerLog) -> None:
        self._build = lambda: spec.build(setup, context)
        self._seed = setup.seed
        self._run = logged.run
        self._warnings: list[str] = []
        self._checkpoint_due = 0.0
        self._next_batch = 1
        self._load(logged)
        if logged.exact and not self._replay(logged):
            self._warnings.append(
                "The optimizer did not repeat its earlier proposals, as happens on other hardware or library "
                "versions. The run goes on, but with other points than an uninterrupted run would have had."
            )
            self._load(logged)
        if self._steps < len(logged.steps):
            self._catch_up(logged)
        self._untold = logged.results[self._told :]

    def step(
        self,
        results: Results,
        n: int | None,
        designs: Sequence[np.ndarray] = (),
        guidance: Mapping[str, Any] | None = None,
    ) -> Proposal:
        """Tell `results` and the user's `designs`, then ask for `n` points, or for the optimizer's own batch."""
        began = time.perf_counter()
        for points in designs:
            self.optimizer.add_pending(points)
            self._steps += 1
        points, wanted = self._tell_and_ask(self._untold + results, n, guidance or {})
        self._untold = self._untold[:0]
        seconds = time.perf_counter() - began
        saved = self._checkpoint()
        warnings, self._warnings = self._warnings, []
        return Proposal(
            points, n, self._told, len(points) < wanted, seconds, self._next_batch, saved, warnings, guidance
        )

    def _tell_and_ask(self, news: Results, n: int | None, guidance: Mapping[str, Any]) -> tuple[np.ndarray, int]:
        self._told += len(news.ids)
        self._steps += 1
        results = news.by_id()
        related = [result for result in results if result.is_related]
        results = [result for result in results if not result.is_related] if related else results
        try:
            self.optimizer.guide(**guidance)
            if related:
                self.optimizer.tell_related(related)
            if results:
                self.optimizer.tell(results)
            wanted = self.optimizer.next_batch() if n is None else n
            points = self.optimizer.ask(wanted)
            self._faults, self._next_batch = 0, self.optimizer.next_batch()
        except Exception:
            self._warnings.append(
                f"The model failed, so this step's points are drawn at random.\n{traceback.format_exc(limit=-4)}"
            )
            self._recover(results)
            wanted = self.optimizer.batch_size if n is None else n
            points = self.optimizer.ask_at_random(wanted)
        return points, wanted

    def _recover(self, results: list[Result]) -> None:
        history = self.optimizer.history
        pending = {x.tobytes() for x in history.pending}
        history.add([result for result in results if result.x.tobytes() in pending or result.x not in history])
        self._faults += 1
        if self._faults % _FAULTS_BEFORE_RESET == 0:  # weights that became NaN would fail for ever
            self.optimizer = self._build()
            self.optimizer.history.load_state_dict(history.state_dict())
            self._reseed()

    def _load(self, logged: OptimizerLog) -> None:
        if logged.checkpoint is not None:
            try:
                saved = checkpoint.decode(logged.checkpoint)
                if saved["run"] != logged.run and saved["run"].split("/")[0] == logged.run.split("/")[0]:
                    self._load(replace(logged, checkpoint=None))  # it is from before the results were judged afresh
                    return
                if (
                    saved["run"] != logged.run
                    or saved["steps"] > len(logged.steps)
                    or saved["told"] > len(logged.results.x)
                ):
                    raise ValueError("it does not match the journal")
                self.optimizer = self._build()
                self.optimizer.load_state_dict(saved["optimizer"])
                self._steps, self._told, self._faults = saved["steps"], saved["told"], saved["faults"]
                return
            except Exception as error:
                self._warnings.append(
                    f"The checkpoint is damaged ({error}). The optimizer is rebuilt from the journal."
                )
        self.optimizer = self._build()
        self._steps = self._told = self._faults = 0

    def _replay(self, logged: OptimizerLog) -> bool:
        start = sum(count for _, _, count, _ in logged.steps[: self._steps])
        for told, asked, count, guidance in logged.steps[self._steps :]:
            journalled, start = logged.points[start : start + count], start + count
            if asked == 0:
                self.optimizer.add_pending(journalled)
                self._steps += 1
            elif not np.array_equal(
                self._tell_and_ask(logged.results[self._told : told], asked, guidance)[0], journalled
            ):
                return False
        return True

    def _catch_up(self, logged: OptimizerLog) -> None:
        self.optimizer.add_pending(logged.points[sum(count for _, _, count, _ in logged.steps[: self._steps]) :])
        self._steps = len(logged.steps)
        self._reseed()

    def _reseed(self) -> None:
        """Seed the generator anew. The state in an older checkpoint would draw the same points again."""
        self.optimizer.rng.bit_generator.state = np.random.default_rng([self._seed, self._steps]).bit_generator.state

    def _checkpoint(self) -> bytes | None:
        began = time.monotonic()
        if began < self._checkpoint_due or not self.optimizer.checkpoints:
            return None
        progress = {"run": self._run, "steps": self._steps, "told": self._told, "faults": self._faults}
        try:
            data = checkpoint.encode(progress | {"optimizer": self.optimizer.state_dict()})
        except Exception as error:
            self._warnings.append(f"The optimizer cannot be saved ({error}). A resume will rebuild it.")
            self._checkpoint_due = float("inf")
            return None
        self._checkpoint_due = began + max(_CHECKPOINT_PAUSE, (time.monotonic() - began) / _CHECKPOINT_SHARE)
        return data
