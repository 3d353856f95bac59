"""Which variables change an output, found by moving each in turn. It needs no knowledge of the simulator."""

import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self
from urllib.parse import unquote

import h5py
import numpy as np

from orchestrator.study import Study
from orchestrator.study.conflicts import allowed_point
from orchestrator.study.variables import Variable

_ROUND_OFF = 1e-13  # a smaller relative change of an output counts as none
_ECHO = 1e-5  # relative; an output this close to an input echoes it, as when it is printed with six digits
_NOISE_SAMPLES = 5
_NOISE_RANGES = 5  # a change counts if it is this many times the range of those samples
_FIRST_MOVE = 0.83  # share of the range; at a simple fraction, a symmetric or periodic output may equal the centre's
_OTHER_DESIGNS = (0.23, 0.79)  # shares of every range; at the centre, one variable is often 0 and hides another
_HALVINGS = 10  # how often a move is halved while it breaks a known constraint
_MOST_CHOICES = 20
_MOST_FAILURES = 4  # failed moves of one variable from one design, after which it is given up
_SHOWN_NAMES = 6


@dataclass(frozen=True)
class Result:
    """One evaluation. `outputs` has arrays too, and those of a group as `GROUP/PATH`."""

    inputs: dict[str, Any]
    outputs: dict[str, Any]
    error: str = ""

    @classmethod
    def of(cls, inputs: dict[str, Any], scalars: Mapping[str, Any], image: bytes | None, error: str) -> Self:
        """The result with these `scalars`, and with the arrays in `image`, the bytes of an HDF5 file."""
        outputs = dict(scalars)
        if image is not None:
            with h5py.File(io.BytesIO(image)) as file:
                paths: list[str] = []
                file.visit(paths.append)
                outputs |= {unquote(path): file[path][()] for path in paths if isinstance(file[path], h5py.Dataset)}
        return cls(inputs, outputs, error)


@dataclass(frozen=True)
class Effect:
    """What moving one variable did."""

    variable: str
    verdict: Literal["effective", "idle", "unknown"]
    summary: str
    """The rest of a sentence that begins with the variable's name."""


@dataclass
class _Findings:
    """What the moves of one variable have shown so far."""

    outputs: list[str] = field(default_factory=list)
    formulas: list[str] = field(default_factory=list)
    values: list[Any] = field(default_factory=list)
    """The values with which an evaluation succeeded."""
    failures: list[str] = field(default_factory=list)
    noisy: list[str] = field(default_factory=list)
    """The outputs that the study uses, and whose noise may have hidden a change."""


Evaluate = Callable[[dict[str, Any]], Result]


def vary_each(
    study: Study, first: Result, evaluate: Evaluate, elsewhere: bool, progress: Callable[[str], None]
) -> list[Effect]:
    """Move each variable from the design `first`. With `elsewhere`, try those that do nothing at other designs too."""
    findings = {variable.name: _Findings() for variable in study.variables}
    tried = []
    others = [study.decode(allowed_point(study, share)) for share in _OTHER_DESIGNS * elsewhere]
    for inputs in (first.inputs, *_activating(study), *others):
        inactive, is_first = study.activity.of_rows([inputs])[0], inputs is first.inputs
        waiting = [v for v in study.variables if v.axis.levels != 1 and not findings[v.name].outputs]
        waiting = [variable for variable in waiting if variable.name not in inactive]
        if not waiting or inputs in tried:
            continue
        tried.append(inputs)
        if (start := first if is_first else evaluate(inputs)).error:
            continue
        probe = _Probe(study, start, evaluate)
        for variable in waiting:
            progress(f"Moving {variable.name}{'' if is_first else ' at another design'}")
            probe.move(variable, findings[variable.name], thorough=is_first or bool(variable.when))
    return [_judge(variable, findings[variable.name]) for variable in study.variables]


def _activating(study: Study) -> list[dict[str, Any]]:
    """For each conditional variable, a design near the centre in which it is active."""
    if study.space.inactive is None:
        return []
    x = study.space.snap(study.space.sample(np.random.default_rng(0), 1024))
    x = x[np.argsort(np.abs(x - 0.5).max(axis=1))]
    rows = {int(column.argmin()) for column in study.space.inactive(x).T if column.any() and not column.all()}
    return [study.decode(x[row].tolist()) for row in sorted(rows)]


class _Probe:
    """Moves variables away from one design. That design is evaluated several times, to see which outputs are noisy."""

    def __init__(self, study: Study, start: Result, evaluate: Evaluate) -> None:
        self._study, self._evaluate, self._start = study, evaluate, start
        self._used = {*study.output_names, *study.scored_names}
        self._samples = [start]
        self._sample()
        for _ in range(_NOISE_SAMPLES - 2 if self._noisy() & self._used else 0):
            self._sample()

    def move(self, variable: Variable, findings: _Findings, thorough: bool) -> None:
        """Try values of `variable` until an output changes.

        Unless `thorough`, a range stops at its first successful value.
        """
        failures, before = 0, len(findings.values)
        for value in self._values(variable, lambda: len(findings.values) == before):
            moved = self._evaluate(self._with(variable, value))
            if moved.error:
                findings.failures.append(f"at {_shown(value)}: {moved.error.splitlines()[0]}")
                if (failures := failures + 1) == _MOST_FAILURES:
                    break
                continue
            findings.values.append(value)
            findings.outputs = self._changed_outputs(moved)
            findings.formulas = findings.formulas or self._changed_scores(moved)
            if findings.outputs or not (thorough or variable.choices):
                break
        findings.noisy = findings.noisy or sorted(self._noisy() & self._used - self._study.formulas.keys())

    def _values(self, variable: Variable, all_failed: Callable[[], bool]) -> Iterator[Any]:
        """The values to try: a far one, then the bounds, and then near ones if all of those failed."""
        own = self._start.inputs[variable.name]
        seen = [own]
        if variable.choices:
            others = (choice for choice in variable.choices[::-1] if choice != own and self._allows(variable, choice))
            yield from (choice for _, choice in zip(range(_MOST_CHOICES), others, strict=False))
            return
        here = 0.5 if (found := variable.encode(own)) is None else found
        far = _FIRST_MOVE if here < 0.6 else 1 - _FIRST_MOVE
        for target in (far, float(far < here), float(far > here)):
            closer = (variable.decode(here + (target - here) / 2**count) for count in range(_HALVINGS))
            value = next((value for value in closer if self._allows(variable, value)), own)
            if value not in seen:
                seen.append(value)
                yield value
        for target in (here + (far - here) / 20, here - (far - here) / 20) if all_failed() else ():
            if (value := variable.decode(min(max(target, 0), 1))) not in seen and self._allows(variable, value):
                seen.append(value)
                yield value

    def _with(self, variable: Variable, value: Any) -> dict[str, Any]:
        """The design with this value.

        A variable that becomes active gets the middle of its range, and not its default.
        """
        study, inactive = self._study, self._study.activity.of_rows([self._start.inputs])[0]
        middles = {v.name: v.decode(0.5) for v in study.variables if v.name in inactive}
        return study.with_formulas(self._start.inputs | middles | {variable.name: value})

    def _allows(self, variable: Variable, value: Any) -> bool:
        return not self._study.broken_constraint(self._with(variable, value))

    def _sample(self) -> None:
        if not (result := self._evaluate(self._start.inputs)).error:
            self._samples.append(result)

    def _noisy(self) -> set[str]:
        first, *others = (sample.outputs for sample in self._samples)
        return {name for other in others for name in first | other if not _same(first.get(name), other.get(name))}

    def _changed_outputs(self, moved: Result) -> list[str]:
        """The simulator's outputs that changed. An unused one must repeat, and must not just echo an input."""
        names = [name for name in self._start.outputs | moved.outputs if name not in self._study.formulas]
        changed = [name for name in names if self._differs(name, moved)]
        used = [name for name in changed if self._is_used(name)]
        if used and set(used) <= self._noisy():  # an outlier, such as one slow run, does not come twice
            repeated = self._evaluate(moved.inputs)
            used = [name for name in used if not repeated.error and self._differs(name, repeated)]
        if used:
            return used + [name for name in changed if name not in used and not self._is_suspect(name, moved)]
        if not (changed := [name for name in changed if not self._is_suspect(name, moved)]):
            return []
        # A clock or a counter may give the same value twice, but it will not follow the variable there and back.
        self._sample()
        again = self._evaluate(moved.inputs).outputs
        return [
            name for name in changed if name not in self._noisy() and _same(moved.outputs.get(name), again.get(name))
        ]

    def _changed_scores(self, moved: Result) -> list[str]:
        """The objectives and constraints that changed and are formulas or inputs. Known constraints do not count."""
        known = {c.name for c in self._study.constraints if c.name in self._study.input_names}
        names = [o.name for o in self._study.objectives] + [n for n in self._study.scored_names if n not in known]
        return [
            name
            for name in dict.fromkeys(names)
            if not _same(self._start.inputs.get(name), moved.inputs.get(name))
            or (name in self._study.formulas and self._differs(name, moved))
        ]

    def _is_used(self, name: str) -> bool:
        return name.removeprefix("outputs.") in self._used

    def _is_suspect(self, name: str, moved: Result) -> bool:
        """Whether the output does not repeat, or only echoes an input."""
        return name in self._noisy() or any(
            all(_same(result.outputs.get(name), result.inputs[key], _ECHO) for result in (self._start, moved))
            for key in moved.inputs
        )

    def _differs(self, name: str, moved: Result) -> bool:
        samples, value = [sample.outputs.get(name) for sample in self._samples], moved.outputs.get(name)
        if all(_same(samples[0], sample) for sample in samples):
            return not _same(samples[0], value)
        try:
            *numbers, number = np.array([*samples, value], dtype=float)
        except (TypeError, ValueError):  # text, or arrays of several lengths
            return False
        change, noise = np.abs(number - np.mean(numbers, axis=0)), np.ptp(numbers, axis=0)
        return bool(len(samples) >= _NOISE_SAMPLES and np.nansum(change) > _NOISE_RANGES * np.nansum(noise))


def _same(one: Any, other: Any, tolerance: float = _ROUND_OFF) -> bool:
    a, b = np.asarray(one), np.asarray(other)
    if a.dtype.kind in "biufc" and b.dtype.kind in "biufc":
        return a.shape == b.shape and bool(np.allclose(a, b, rtol=tolerance, atol=0, equal_nan=True))
    return bool(a.tolist() == b.tolist())


def _judge(variable: Variable, found: _Findings) -> Effect:
    failure = f". The evaluation failed {found.failures[0]}" if found.failures else ""
    values = ", ".join(dict.fromkeys(map(_shown, found.values)))
    if variable.axis.levels == 1:
        return Effect(variable.name, "effective", "has only one value")
    if found.outputs:
        return Effect(variable.name, "effective", f"changes {_listed(found.outputs)}{failure}")
    if found.formulas:
        summary = f"changes {_listed(found.formulas)}, but no output of the simulator{failure}"
        return Effect(variable.name, "effective", summary)
    if not found.values:
        reason = f"fails wherever it is moved{failure}" if failure else "cannot move alone within the known constraints"
        return Effect(variable.name, "unknown", reason)
    if found.noisy:
        summary = f"changes no output by more than the noise of {_listed(found.noisy)}, at {values}{failure}"
        return Effect(variable.name, "unknown", summary)
    return Effect(variable.name, "idle", f"changes no output, at {values}{failure}")


def _shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_SHOWN_NAMES]) + (
        f" and {len(names) - _SHOWN_NAMES} more" if len(names) > _SHOWN_NAMES else ""
    )
