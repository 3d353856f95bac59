"""Converts between gest-api's VOCS and a study."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gest_api.vocs import VOCS, Constant, ContextualVariable, DiscreteVariable

from orchestrator.config.normalize import normalize_vocs
from orchestrator.config.suggest import refuse_unknown
from orchestrator.config.vocs import read_vocs
from orchestrator.study import Constraint, Study


def plain(value: Any) -> Any:
    """The value as a Python number, if it is a numpy number."""
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value


def to_study(vocs: VOCS, when: Mapping[str, str] | None = None) -> Study:
    """The study of this VOCS, without its constants, which may be any object. Raises `StudyError` or `ValueError`."""
    study, when = read_vocs(to_block(vocs)), when or {}
    refuse_unknown(when, vocs.variables, "when.")
    study = replace(study, variables=tuple(replace(v, when=when.get(v.name, "")) for v in study.variables))
    study.decode([0.5] * len(study.variables))  # checks the conditions
    return study


def to_block(vocs: VOCS) -> dict[str, Any]:
    """The variables, objectives and constraints as a study file spells them."""
    directions = {name: type(entry).__name__.removesuffix("Objective") for name, entry in vocs.objectives.items()}
    constraints = {}
    for name, entry in vocs.constraints.items():
        word = type(entry).__name__.removesuffix("Constraint").replace("Than", "_Than").upper()
        constraints[name] = [word, *(entry.range if word == "BOUNDS" else [entry.value])]
    variables = {name: _variable(name, entry) for name, entry in vocs.variables.items()}
    variables = normalize_vocs({"variables": variables})["variables"]
    return {
        "variables": {
            name: entry["range"] if entry.keys() == {"range"} else entry for name, entry in variables.items()
        },
        "objectives": {name: direction.upper() for name, direction in directions.items()},
        "constraints": constraints,
    }


def to_vocs(study: Study, renamed: Mapping[str, str]) -> VOCS:
    """The VOCS of a study. Log scales and integers become plain ranges, since few generators or none know them."""
    return VOCS(
        variables={renamed.get(v.name, v.name): set(v.choices) or [v.low, v.high] for v in study.variables},
        objectives={o.name: "MAXIMIZE" if o.maximize else "MINIMIZE" for o in study.objectives},
        constraints={constraint.name: _constraint(constraint) for constraint in study.constraints},
        constants={renamed.get(name, name): Constant(value=value) for name, value in study.constants.items()},
    )


def _variable(name: str, entry: Any) -> dict[str, Any]:
    dtype = {} if entry.dtype is None else {"dtype": entry.dtype}
    if isinstance(entry, DiscreteVariable):
        # A set has no order, and that of text changes from one process to the next.
        values = [plain(value) for value in entry.values]
        values.sort(key=lambda v: (0, v, "") if isinstance(v, int | float) else (1, 0, str(v)))
        return {"choices": values} | dtype
    if isinstance(entry, ContextualVariable) or isinstance(entry.dtype, tuple):
        raise ValueError(f"The variable '{name}' is contextual or an array. Only single values can be searched.")
    return {"range": list(entry.domain)} | dtype


def _constraint(constraint: Constraint) -> list[Any]:
    if math.isinf(constraint.low):
        return ["LESS_THAN", constraint.high]
    if math.isinf(constraint.high):
        return ["GREATER_THAN", constraint.low]
    # gest-api takes no equal limits.
    return ["BOUNDS", constraint.low, max(constraint.high, math.nextafter(constraint.low, math.inf))]
