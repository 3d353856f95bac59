"""Any gest-api generator as the optimizer of a study."""

import contextlib
import inspect
import math
import random
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.config.suggest import refuse_unknown
from orchestrator.engine.model import StudySetup
from orchestrator.gest.vocs import plain, to_vocs
from orchestrator.optimizers.base import Optimizer, Setup
from orchestrator.optimizers.common.space import Space
from orchestrator.study import Constraint, Objective, Study, Variable
from simulators import Context, SettingsError
from simulators.loading import load_object

Row = dict[str, Any]


class Gest(Optimizer):
    """Runs a gest-api generator. It sees the study's own names, units and signs, and NaN for a failure's outputs."""

    checkpoints = False  # gest-api has no way to save a generator

    def __init__(
        self,
        setup: Setup,
        *,
        generator: str | None = None,
        settings: dict[str, Any] | None = None,
        n_initial: int = 10,
        batch_size: int = 4,
    ) -> None:
        super().__init__(setup, n_initial=n_initial, batch_size=batch_size)
        if not generator:
            raise ValueError("generator is required. Name its class, as in xopt.generators.ga:CNSGAGenerator")
        self._study = setup.study if isinstance(setup, StudySetup) else _nameless(setup.space)
        try:
            self._class = load_object(
                generator, setup.context if isinstance(setup, StudySetup) else Context(Path.cwd())
            )
        except SettingsError as error:
            raise ValueError(f"generator: {error}") from None
        self._settings = settings or {}
        self._renamed: dict[str, str] = {}
        try:
            self._start()
        except Exception as error:
            raise ValueError(f"{generator} refuses this study or its settings: {error}") from error
        if self._is_xopt:  # some of which swallow a misspelt setting
            known = [*type(self._generator).model_fields, *inspect.signature(self._class).parameters]
            refuse_unknown(self._settings, list(dict.fromkeys(known)), "optimizer.settings.")
        self._sequential = self._is_xopt and hasattr(self._generator, "is_active")
        if self._sequential:
            self.batch_size = 1

    def propose(self, n: int) -> np.ndarray:
        if self._sequential and (n > 1 or len(self.history.pending)):
            raise ValueError("This generator takes one point at a time. Set mode=sync, and no batch_size.")
        points: dict[bytes, np.ndarray] = {}
        repeats: set[bytes] = set()
        with _seeded(self.rng):
            self._ingest_news()
            while len(points) < n and (suggestion := self._next(n - len(points))) is not None:
                x = self._point(suggestion)
                key = x.tobytes()
                if key in self._known:
                    self._generator.ingest([self._row(*self._known[key], suggestion)])
                else:
                    self._suggested.setdefault(key, []).append(suggestion)
                if x not in self.history and key not in points:
                    points[key] = x
                elif key in repeats:  # it is stuck, and not just retracing its steps after a resume
                    break
                else:
                    repeats.add(key)
        return np.reshape(list(points.values()), (-1, self.space.n_var))

    def _start(self) -> None:
        vocs = to_vocs(self._study, self._renamed)
        first = next(iter(inspect.signature(self._class).parameters.values()), None)
        with _seeded(self.rng):
            if first is not None and first.kind in (first.POSITIONAL_ONLY, first.POSITIONAL_OR_KEYWORD):
                self._generator = self._class(vocs, **self._settings)
            else:
                self._generator = self._class(vocs=vocs, **self._settings)
        if not all(hasattr(self._generator, method) for method in ("suggest", "ingest")):
            raise TypeError("it is no gest-api generator, which has `suggest` and `ingest`")
        self._is_xopt = any(base.__module__.startswith("xopt.") for base in type(self._generator).__mro__)
        self._ingested = 0  # successes
        self._known: dict[bytes, tuple[np.ndarray, Row | None]] = {}
        self._suggested: dict[bytes, list[Row]] = {}  # waiting for their results, with `_id` and the like
        self._spare: list[Row] = []

    def _next(self, wanted: int) -> Row | None:
        if not self._spare:
            try:
                self._spare = list(self._generator.suggest(wanted if self._takes_batches() else 1) or ())
            except ValueError:  # gest-api's way to say: not that many
                self._spare = list(self._generator.suggest(None) or ())
        return self._spare.pop(0) if self._spare else None

    def _takes_batches(self) -> bool:
        """Whether the generator can suggest several points at once. Xopt's genetic ones can, without saying so."""
        flagged = getattr(self._generator, "supports_batch_generation", True)
        return bool(flagged or hasattr(self._generator, "population_size"))

    def _ingest_news(self) -> None:
        history, start = self.history, self._ingested
        news: list[tuple[np.ndarray, Row | None]] = [
            (x, self._study.unscore(f, g))
            for x, f, g in zip(history.x[start:], history.f[start:], history.g[start:], strict=True)
        ]
        if shadowed := {name for x, outputs in news for name in self._shadowed(x, outputs or {})}:
            self._renamed |= {name: f"inputs.{name}" for name in shadowed}
            self._start()
            return self._ingest_news()
        # gest-api cannot say of a result that it is for the model alone, so those outside the space are not passed on.
        failed = history.failed[self.space.distance(history.failed) == 0]
        news += [(x, None) for x in failed if x.tobytes() not in self._known]
        self._ingested = len(history)
        self._known |= {x.tobytes(): (x, outputs) for x, outputs in news}
        rows = [self._row(x, outputs, s) for x, outputs in news for s in self._suggested.pop(x.tobytes(), [{}])]
        if rows:
            self._generator.ingest(rows)
        return None

    def _shadowed(self, x: np.ndarray, outputs: Row) -> list[str]:
        """The inputs that turn out to have the name of an output. They must be renamed, since one dict holds both."""
        inputs = self._study.decode(x.tolist())
        shared = (outputs.keys() & inputs.keys()) - self._renamed.keys() - self._study.formulas.keys()
        return [
            n for n in shared if isinstance(inputs[n], str) or not math.isclose(inputs[n], outputs[n], rel_tol=1e-6)
        ]

    def _row(self, x: np.ndarray, outputs: Row | None, suggestion: Row) -> Row:
        # An inactive variable's default may lie outside the bounds that the generator was given.
        own = {v.name: v.decode(u) for v, u in zip(self._study.variables, x.tolist(), strict=True) if v.when}
        inputs = {self._renamed.get(n, n): value for n, value in (self._study.decode(x.tolist()) | own).items()}
        # Some of Xopt's generators count on the columns that its own loop adds.
        extras = {"xopt_error": outputs is None, "xopt_runtime": 0.0, "xopt_candidate_idx": -1} if self._is_xopt else {}
        return extras | suggestion | (outputs or dict.fromkeys(self._study.scored_names, math.nan)) | inputs

    def _point(self, suggestion: Mapping[str, Any]) -> np.ndarray:
        """The allowed point of the unit cube that is nearest to a suggestion."""
        x = []
        for variable in self._study.variables:
            value = plain(suggestion[self._renamed.get(variable.name, variable.name)])
            if not variable.choices:
                value = min(max(float(value), variable.low), variable.high)
                if variable.step:
                    level = min(round((value - variable.low) / variable.step), variable.axis.levels - 1)
                    value = variable.decode(float(variable.axis.centre(np.asarray(level))))
                value = round(value) if variable.integer else value
            elif value not in variable.choices and variable.axis.ordered:
                value = variable.choices[np.abs(np.subtract(variable.choices, value)).argmin()]
            if (u := variable.encode(value)) is None:
                raise ValueError(f"The generator suggested {value!r} for '{variable.name}', which cannot take it.")
            x.append(u)
        return self.space.snap(np.array(x))


def _nameless(space: Space) -> Study:
    """A study with made-up names for this space. A benchmark has only a space."""
    variables = []
    for j, axis in enumerate(space.axes, 1):
        if not axis.ordered or axis.levels == 1:
            variables.append(Variable(f"x{j}", choices=tuple(f"c{level}" for level in range(axis.levels))))
        elif axis.levels:
            variables.append(Variable(f"x{j}", axis.log_from, axis.log_from + axis.levels - 1, axis.log_from > 0, True))
        else:
            variables.append(Variable(f"x{j}"))
    objectives = tuple(Objective(f"f{j + 1}") for j in range(space.n_obj))
    return Study(tuple(variables), objectives, tuple(Constraint(f"g{j + 1}", high=0.0) for j in range(space.n_con)))


@contextlib.contextmanager
def _seeded(rng: np.random.Generator) -> Iterator[None]:
    """Seed the global random states from `rng` inside the block, since generators draw from those."""
    seed, torch = int(rng.integers(2**32)), sys.modules.get("torch")
    states = random.getstate(), np.random.get_state()
    with torch.random.fork_rng(devices=[]) if torch else contextlib.nullcontext():
        random.seed(seed)
        np.random.seed(seed)
        if torch:
            torch.default_generator.manual_seed(seed)
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])
