"""A design's array outputs as curves, each beside the target that a formula compares it with."""

import ast
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.analysis.quantity import Quantity
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.hdf5 import arrays_file, read_all_arrays, read_arrays
from orchestrator.reporting.charts.description import AMBER, BLUE, Axis, Chart, Panel, Series, Style, wants_log
from orchestrator.reporting.snapshot import Snapshot
from orchestrator.study import Study
from orchestrator.study.curves import FUNCTIONS
from orchestrator.study.operations import OPERATORS
from orchestrator.study.program import Apply, Name
from orchestrator.study.values import Curve, as_column

_POSITIONS = ("z", "s", "t", "x", "time", "position", "freq", "frequency", "frequencies", "wavelength", "mean_z")
_MOST_MARKED = 30  # a curve with more points is drawn without markers


@dataclass(frozen=True)
class CurveSpec:
    """The names of the arrays in one panel. Without `positions`, the values are drawn against their index."""

    values: str
    positions: str = ""
    target: str = ""
    target_positions: str = ""


@dataclass(frozen=True)
class _Operand:
    """An array on the stack of a formula."""

    name: str
    positions: str = ""
    """The name of the array of positions at which it was interpolated, if any."""
    applied: tuple[object, ...] = ()
    """The functions of one argument that it went through."""


def curves_of(run: Snapshot, row: Evaluation) -> list[CurveSpec]:
    """The curves of this evaluation: first those with a target, then those that formulas use, then the rest."""
    outputs = {
        name: values for name, values in read_all_arrays(run.path / arrays_file(row.id)).items() if _is_curve(values)
    }
    given = _given(run.study, row)
    arrays = given | outputs
    grids, targets = _in_formulas(run.study, outputs, given)

    def positions(name: str) -> str:
        group, slash, _ = name.rpartition("/")
        case = f"{name.partition('.')[0]}." if name.partition(".")[0] in run.study.case_names else ""
        usual = [prefix + word for prefix in ([group + slash] if slash else [case, ""]) for word in _POSITIONS]
        fitting = (each for each in usual if each in arrays and arrays[each].shape == arrays[name].shape)
        found = grids.get(name) or next((each for each in fitting if (np.diff(arrays[each]) >= 0).all()), "")
        return found if found in arrays else ""

    specs = [CurveSpec(name, positions(name)) for name in outputs]
    # An array that serves as positions is no curve, and neither is a group without any, such as a bunch's particles.
    axes = {spec.positions for spec in specs if spec.positions != spec.values}
    specs = [replace(s, positions="") if s.positions == s.values else s for s in specs if s.values not in axes]
    specs = [spec for spec in specs if spec.positions or "/" not in spec.values]
    for i, spec in enumerate(specs):
        if spec.values in targets:
            target, at = targets[spec.values]
            specs[i] = replace(spec, target=target, target_positions=at or grids.get(target) or spec.positions)
    return sorted(specs, key=lambda spec: (not spec.target, spec.values not in run.study.output_names))


def curves_charts(
    run: Snapshot, rows: Sequence[Evaluation], specs: Sequence[CurveSpec], most_points: int | None = None
) -> list[Chart]:
    """For each of these rows, a panel for each of the `specs`. All have the units that suit the first row."""
    names = {name for spec in specs for name in vars(spec).values() if name}
    every = [_given(run.study, row) | read_arrays(run.path / arrays_file(row.id), names) for row in rows]
    every = [{name: values for name, values in arrays.items() if _is_curve(values)} for arrays in every]
    units = run.state.header["units"]
    shown = {name: Quantity.fitted(name, units.get(name, ""), every[0].get(name, ())) for name in names}
    return [Chart([_panel(spec, arrays, shown, most_points) for spec in specs]) for arrays in every]


def _panel(spec: CurveSpec, arrays: Mapping[str, np.ndarray], shown: Mapping[str, Quantity], most: int | None) -> Panel:
    x, y = shown.get(spec.positions, Quantity("index")), shown[spec.values]

    def series(label: str, name: str, positions: str, style: Style) -> Series:
        values = arrays.get(name, np.zeros(0)).astype(float)
        places = arrays.get(positions, np.zeros(0)) if positions else np.arange(len(values))
        kept = _outline(values, most) if len(places) == len(values) else np.zeros(0, int)
        style = replace(style, marker=style.marker if len(kept) <= _MOST_MARKED else "")
        return Series(label, places[kept] * x.factor, values[kept] * y.factor, style)

    drawn = [series("simulated" * bool(spec.target), spec.values, spec.positions, Style(BLUE, "circle", "solid", 5))]
    if spec.target:
        style = Style(AMBER, "square", "dash", hollow=True)
        label = spec.target if "target" in spec.target.lower() else f"target: {spec.target}"
        drawn.append(series(label, spec.target, spec.target_positions, style))
    log = _is_log_sweep(arrays.get(spec.positions, np.zeros(0))) and all((each.x > 0).all() for each in drawn)
    return Panel(Axis(x.label, log), Axis(y.label), drawn)


def _is_log_sweep(places: np.ndarray) -> bool:
    """Whether the places grow by a constant factor over at least a decade, or crowd at the low end of a wide range."""
    if len(places) < 3 or not (places > 0).all():
        return False
    factors = places[1:] / places[:-1]
    return wants_log(places) or bool(places.max() >= 10 * places.min() and np.allclose(factors, factors[0], rtol=1e-3))


def _outline(values: np.ndarray, most: int | None) -> np.ndarray:
    """The indices to draw. Above `most` points, only each stretch's minimum and maximum are kept, so peaks stay."""
    if most is None or len(values) <= most:
        return np.arange(len(values))
    parts, values = np.array_split(np.arange(len(values)), most // 2), np.nan_to_num(values)
    return np.unique(
        [0, len(values) - 1, *(part[pick(values[part])] for part in parts for pick in (np.argmin, np.argmax))]
    )


def _is_curve(values: np.ndarray) -> bool:
    return values.ndim == 1 and len(values) > 1 and values.dtype.kind in "iuf"


def _given(study: Study, row: Evaluation) -> dict[str, np.ndarray]:
    """The inputs that are arrays."""
    lists = {name: as_column(value) for name, value in row.inputs.items() if isinstance(value, list)}
    found = lists | {name: value.numbers for name, value in study.constants.items() if isinstance(value, Curve)}
    return {name: values for name, values in found.items() if _is_curve(values)}


def _in_formulas(
    study: Study, outputs: Collection[str], given: Collection[str]
) -> tuple[dict[str, str], dict[str, tuple[str, str]]]:
    """Read two mappings off the formulas: {array: its positions}, and {output: (its target, the target's positions)}.

    The positions are those that `interp` and `trapezoid` are given. A target is an input that is subtracted from an
    output, or that divides it. Both may have gone through the same function, as in `log(sigma) - log(measured)`.
    """
    grids, targets = dict[str, str](), dict[str, tuple[str, str]]()

    def apply(operation: object, operands: list[_Operand | None]) -> _Operand | None:
        match operands:
            case [_Operand() as at, _Operand() as grid, _Operand() as values] if operation is FUNCTIONS["interp"][0]:
                grids[values.name] = grid.name
                return replace(values, positions=at.name)
            case [_, _Operand() as grid, _Operand() as values] if operation is FUNCTIONS["interp"][0]:
                grids[values.name] = grid.name
            case [_Operand() as values, _Operand() as grid] if operation is FUNCTIONS["trapezoid"][0]:
                grids[values.name] = grid.name
            case [_Operand() as a, _Operand() as b] if operation in (OPERATORS[ast.Sub], OPERATORS[ast.Div]):
                for output, target in ((a, b), (b, a)):
                    if output.name in outputs and target.name in given and a.applied == b.applied:
                        targets.setdefault(output.name, (target.name, output.positions))
            case [_Operand() as only]:
                return replace(only, applied=(*only.applied, operation))
        return None

    for formula in study.parsed.derived:
        stack: list[_Operand | None] = []
        for step in formula.steps:
            if isinstance(step, Apply):
                stack[-step.count :] = [apply(step.operation, stack[-step.count :])]
            else:
                name = step.name.removeprefix("outputs.") if isinstance(step, Name) else ""
                stack.append(_Operand(name) if name in outputs or name in given else None)
    return grids, targets
