"""Widens the ranges of the study for `evaluate`, until they hold all the given designs.

Each result then lies within the study that produced it, as in any other run. A constant that the designs set becomes a
variable.
"""

import copy
import logging
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from orchestrator.archive.revision import meaning
from orchestrator.config.vocs import read_study
from orchestrator.errors import StudyError
from orchestrator.lifecycle.designs import Design
from orchestrator.study import Study, Variable, is_number

log = logging.getLogger(__name__)

NO_BUDGET = "budget has no effect, since this run simulates the given designs and no others."


def widened(config: Mapping[str, Any], study: Study, designs: Sequence[Design]) -> dict[str, Any]:
    """A copy of the config of `study`, whose variables can take the values of all these designs."""
    variables = dict(config["vocs"]["variables"])
    for variable in study.variables:
        values = dict.fromkeys(design.values[variable.name] for design in designs)
        if outside := [value for value in values if variable.encode(value) is None]:
            variables[variable.name] = _wider(variable, outside)
    for name in (name for name in study.constants if any(name in design.values for design in designs)):
        variables[name] = _varied(name, [d.values.get(name, study.at(d.level).constants[name]) for d in designs])
    wide = copy.deepcopy(dict(config))
    _set_variables(wide, variables)
    return wide


def keep_designs(config: dict[str, Any], recorded: Mapping[str, Any], *, from_file: bool) -> None:
    """For a resume of `evaluate`: keep the recorded budget and variables, and refuse a change of the variables."""
    if config["budget"] != recorded["budget"] and not from_file:
        log.warning(NO_BUDGET)
    config["budget"], own = recorded["budget"], recorded["vocs"]["variables"]
    if from_file and config["vocs"]["variables"].keys() <= own.keys() <= set(read_study(config).input_names):
        _set_variables(config, own)
    old, new = read_study(recorded), read_study(config)
    if meaning(old)[0] != meaning(new)[0] or [v.name for v in old.levels] != [v.name for v in new.levels]:
        raise StudyError(
            "This run simulates given designs, so its variables and the names of its fidelity levels cannot change. "
            "Make another run with `orchestrate evaluate`."
        )


def _set_variables(config: dict[str, Any], variables: Mapping[str, Any]) -> None:
    config["vocs"]["variables"] = copy.deepcopy(dict(variables))
    for block in (config["vocs"], *(config.get("fidelity") or {}).values()):
        if block.get("constants"):
            block["constants"] = {name: value for name, value in block["constants"].items() if name not in variables}


def _wider(variable: Variable, outside: Iterable[Any]) -> dict[str, Any]:
    kept = {"unit": variable.unit, "tolerance": variable.tolerance}
    entry: dict[str, Any] = {key: value for key, value in kept.items() if value}
    entry |= {"when": variable.when, "default": variable.inactive_value} if variable.when else {}
    if variable.choices:
        return {"choices": sorted([*variable.choices, *outside])} | entry
    values = [variable.low, variable.high, *outside]
    entry |= {"type": "int"} if variable.integer else {}
    entry |= {"scale": "log"} if variable.log and min(values) > 0 else {}
    return {"range": [min(values), max(values)]} | entry


def _varied(name: str, values: Sequence[Any]) -> dict[str, Any]:
    if not all(isinstance(value, str | bool) or is_number(value) for value in values):
        raise StudyError(
            f"The designs cannot set the constant '{name}' to anything but a finite number or text. "
            f"Remove its column, or add vocs.constants.{name}=VALUE."
        )
    if not all(map(is_number, values)) or min(values) == max(values):
        return {"choices": list(dict.fromkeys(values))}
    return {"range": [min(values), max(values)]} | ({"type": "int"} if all(type(v) is int for v in values) else {})
