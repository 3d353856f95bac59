"""The `vocs` block of a study, spelled as in gest-api and Xopt."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.config import yaml12
from orchestrator.config.cases import check_names, read_abort, read_cases
from orchestrator.config.fidelity import level_vocs, read_levels
from orchestrator.config.suggest import refuse_unknown, suggestion
from orchestrator.errors import StudyError
from orchestrator.study import Case, Constraint, Level, Objective, Study, Variable, is_number
from orchestrator.study.values import Curve

MAX_VARIABLES = 1_000
MAX_OBJECTIVES = 30
MAX_CONSTRAINTS = 1_000
MAX_CHOICES = 10_000
MAX_FORMULAS = 1_000
_MAX_STEPS = 10**15  # a float cannot tell more steps apart

_SECTIONS = {"variables": MAX_VARIABLES, "objectives": MAX_OBJECTIVES, "constraints": MAX_CONSTRAINTS}
_VARIABLE_KEYS = ("range", "scale", "type", "choices", "unit", "step", "tolerance", "previous", "when", "default")
_TYPES = {"float": False, "continuousvariable": False, "discretevariable": False, "int": True, "integer": True}
_LIMITS = {"LESS_THAN": ("high",), "GREATER_THAN": ("low",), "BOUNDS": ("low", "high")}


def read_study(config: Mapping[str, Any]) -> Study:
    """The study of a whole config, as a run records it."""
    study = replace(read_vocs(config["vocs"]), formulas=_formulas(config.get("formulas") or {}))
    study = replace(study, cases=tuple(_case(*item) for item in read_cases(config).items()), abort=read_abort(config))
    if entries := read_levels(config):
        study = _with_levels(study, config["vocs"], entries)
    study = _with_robust(study, config.get("robust"))
    if study.robust and isinstance(stop := config.get("stop"), Mapping) and stop.get("stalled"):
        raise StudyError(
            "stop.stalled cannot be used with robust. It follows the nominal front, which a robust search does not "
            "improve, so it would end the run too early. Set stop.stalled=null."
        )
    check_names(study)
    example = study.decode([0.5] * len(study.variables))
    for name in study.known_names:
        if name in study.scored_names and isinstance(example[name], list):
            raise StudyError(f"formulas.{name} gives an array. To score it, take its mean, min, max or sum.")
    for constraint in study.constraints:
        if constraint.low == constraint.high and constraint.name not in study.parsed.discrete:
            raise StudyError(_no_equality(constraint))
    return study


def _with_robust(study: Study, level: Any) -> Study:
    if level is None:
        return study
    if not is_number(level) or not 0.5 <= level < 1:
        raise StudyError(
            f"robust is the yield to reach, from 0.5 to below 1, as in `robust: 0.95`. It is {level!r:.60}."
        )
    if not study.constant_tolerances and not any(variable.tolerance for variable in study.variables):
        raise StudyError(
            "robust needs a `tolerance` on a variable or a constant: one standard deviation, in its own unit. "
            "For example `wall: {range: [1, 5], tolerance: 0.1}`, or `load: {value: 120, tolerance: 6}`."
        )
    for variable in (v for v in study.variables if v.tolerance > v.high - v.low):
        raise StudyError(
            f"vocs.variables.{variable.name}.tolerance is wider than its whole range. Give it in the variable's unit."
        )
    return replace(study, robust=float(level))


def _case(name: str, entry: Mapping[str, Any]) -> Case:
    for key in entry.get("constants", ()):
        _refuse_bad_name(f"cases.{name}.constants", key)
        if _has_tolerance(entry["constants"][key]):
            raise StudyError(
                f"cases.{name}.constants.{key} cannot have a tolerance. Put a factor with a tolerance into "
                "vocs.constants, and multiply by that."
            )
    constants = {key: _constant(key, value) for key, value in entry.get("constants", {}).items()}
    return Case(name, constants, tuple(entry.get("after", ())), str(entry.get("when", "")))


def _no_equality(constraint: Constraint) -> str:
    name, value = constraint.name, constraint.low
    count = f" If it is a count, write [BOUNDS, {value - 0.5}, {value + 0.5}]." if value.is_integer() else ""
    return (
        f"vocs.constraints.{name}: no search can hit exactly {value:g}, unless it is a formula of whole numbers or "
        f"steps. For an output, allow a tolerance.{count} For inputs, eliminate a variable: for a + b + c = 1, remove "
        "c from the variables, write `formulas: {c: 1 - a - b}`, and add the constraint `c: [GREATER_THAN, 0]`."
    )


def _with_levels(study: Study, vocs: Mapping[str, Any], entries: Mapping[str, Mapping[str, Any]]) -> Study:
    levels = tuple(Level(name, read_vocs(level_vocs(vocs, e)).constants, e.get("cost")) for name, e in entries.items())
    study = replace(study, constants=levels[-1].constants, levels=levels)
    varying = {name for level in levels for name, value in level.constants.items() if value != study.constants[name]}
    for name in varying.intersection([*study.activity.used, *study.constant_tolerances]):
        raise StudyError(
            f"'{name}' differs between the fidelity levels, so it cannot have a tolerance or be used in a `when`."
        )
    for constraint in (c.name for c in study.constraints if c.name in study.known_names):
        for name in varying.intersection(study.parsed.used_by([constraint])):
            raise StudyError(
                f"The known constraint on '{constraint}' uses '{name}', which differs between the fidelity levels. "
                "The same designs must be allowed at every level, so write the strictest value into the formula."
            )
    return study


def _formulas(block: Any) -> dict[str, str]:
    if not isinstance(block, Mapping):
        raise StudyError(f"formulas must hold `name: expression` entries, and is {block!r:.200}.")
    if len(block) > MAX_FORMULAS:
        raise StudyError(f"formulas has {len(block):,} entries; the limit is {MAX_FORMULAS:,}.")
    for name, text in block.items():
        _refuse_bad_name("formulas", name)
        if name.startswith(("inputs.", "outputs.")):
            raise StudyError(f"formulas: the name '{name}' cannot begin with `inputs.` or `outputs.`. Rename it.")
        if not isinstance(text, str | int | float):
            raise StudyError(f"formulas.{name} must be an expression, and is {text!r:.200}. Put it in quotes.")
    return {name: str(text) for name, text in block.items()}


def read_vocs(vocs: Any) -> Study:
    """The study of `vocs` as a run records it. What a user typed goes through `normalize_vocs` first."""
    if not isinstance(vocs, Mapping) or not vocs:
        raise StudyError("The study needs `vocs`, with `variables` and `objectives`. `orchestrate init` writes one.")
    refuse_unknown(vocs, [*_SECTIONS, "constants", "observables"], "vocs.")
    variables, objectives, constraints, constants = (_section(vocs, name) for name in (*_SECTIONS, "constants"))
    if not variables or not objectives:
        example = "`objectives: {cost: MINIMIZE}`" if variables else "`variables: {length: [0, 1]}`"
        raise StudyError(f"vocs.{'objectives' if variables else 'variables'} is empty. Add one, as in {example}.")
    for name in variables.keys() & constants.keys():
        raise StudyError(f"'{name}' is both in vocs.variables and in vocs.constants. Remove one.")
    return Study(
        tuple(_with_extras(name, entry) for name, entry in variables.items()),
        tuple(_objective(name, entry) for name, entry in objectives.items()),
        tuple(_constraint(name, entry) for name, entry in constraints.items()),
        {name: _constant(name, entry) for name, entry in constants.items()},
        constant_tolerances={n: size for n, entry in constants.items() if (size := _constant_tolerance(n, entry))},
    )


def _section(vocs: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    section = vocs.get(name) or {}
    if not isinstance(section, Mapping):
        raise StudyError(f"vocs.{name} must hold `name: value` entries, and is {section!r:.200}.")
    if len(section) > _SECTIONS.get(name, len(section)):
        raise StudyError(f"vocs.{name} has {len(section):,} entries; the limit is {_SECTIONS[name]:,}.")
    for key in section:
        _refuse_bad_name(f"vocs.{name}", key)
    return section


def _refuse_bad_name(section: str, name: Any) -> None:
    if not isinstance(name, str) or not name.strip() or any(ord(character) < 32 for character in name):
        raise StudyError(f"{section}: {name!r} cannot be a name. A name is text without control characters.")


def _with_extras(name: str, entry: Any) -> Variable:
    """The variable, with the keys that any kind of variable may have: `previous`, `when` and `default`."""
    if not isinstance(entry, Mapping):
        return _variable(name, entry)
    key, variable = f"vocs.variables.{name}", _variable(name, entry)
    previous, default = (_value_of(variable, f"{key}.{each}", entry.get(each)) for each in ("previous", "default"))
    if not isinstance(when := entry.get("when"), str | None):
        raise StudyError(
            f'{key}.when must be a formula of other variables, such as `cutout == "slot"`, not {when!r:.60}.'
        )
    if default is not None and not when:
        raise StudyError(f"{key}.default is the value of a variable while it is inactive, so it needs a `when`.")
    if default is not None and variable.choices and default not in variable.choices:
        raise StudyError(f"{key}.default must be one of its choices, and is {default!r:.60}.")
    if variable.integer and not isinstance(default, int | None):
        raise StudyError(f"{key}.default must be a whole number, and is {default!r}.")
    return replace(variable, previous=previous, when=str(when or ""), default=default)


def _value_of(variable: Variable, key: str, value: Any) -> Any:
    if value is None or (variable.choices and isinstance(value, str | int | float)):
        return yaml12.plain(value)
    number = _number(key, value)
    return int(number) if variable.integer and number.is_integer() else number


def _variable(name: str, entry: Any) -> Variable:
    key = f"vocs.variables.{name}"
    if not isinstance(entry, Mapping):
        entry = {"range": entry}
    gest = {"domain": "range", "values": "choices"}
    entry = {gest.get(k, k): value for k, value in entry.items() if k not in ("dtype", "default_value")}
    refuse_unknown(entry, _VARIABLE_KEYS, f"{key}.")
    unit = str(yaml12.as_typed(entry.get("unit")) or "")
    if "choices" in entry:
        if entry.keys() & {"range", "scale", "step"}:
            raise StudyError(f"{key} has `choices`, so it takes no `range`, `scale` or `step`.")
        if entry.get("tolerance") is not None:
            raise StudyError(f"{key} has `choices`, so it takes no `tolerance`. A range with a `step` does.")
        return Variable(name, choices=_choices(key, entry["choices"]), unit=unit)
    bounds = entry.get("range")
    if not isinstance(bounds, list | tuple) or len(bounds) != 2:
        raise StudyError(f"{key} needs a range [low, high] or {{choices: [...]}}, and has {bounds!r:.200}.")
    low, high = (_number(key, bound) for bound in bounds)
    if not low < high:
        remedy = "Move it to vocs.constants." if low == high else "Write the lower bound first."
        raise StudyError(f"{key}: the lower bound {low:g} is not below the upper bound {high:g}. {remedy}")
    log = _word(f"{key}.scale", entry.get("scale", "linear"), {"linear": False, "log": True})
    integer = _word(f"{key}.type", entry.get("type", "float"), _TYPES)
    if log and low <= 0:
        raise StudyError(f"{key}: a log scale needs bounds above 0, and the lower one is {low:g}.")
    if not is_number(high / low if log else high - low):
        raise StudyError(f"{key}: the range is too wide to compute with.")
    if integer and not (low.is_integer() and high.is_integer() and max(-low, high) <= 1e12):
        raise StudyError(f"{key}: an integer's bounds must be whole numbers within ±1e12, not [{low:g}, {high:g}].")
    tolerance = _tolerance(f"{key}.tolerance", entry.get("tolerance"))
    variable = Variable(name, low, high, log, integer, unit=unit, tolerance=tolerance)
    return variable if entry.get("step") is None else _stepped(key, variable, _number(f"{key}.step", entry["step"]))


def _stepped(key: str, variable: Variable, step: float) -> Variable:
    if variable.log:
        raise StudyError(f"{key} has a `step`, so its scale cannot be log. List the values under `choices`.")
    if variable.integer and not step.is_integer():
        raise StudyError(f"{key}: an integer's step must be a whole number, not {step:g}.")
    stepped = replace(variable, step=step)
    if step <= 0 or stepped.axis.levels < 2:
        raise StudyError(f"{key}.step must be above 0 and no wider than the range, and is {step:g}.")
    if max(-variable.low, variable.high) / step > _MAX_STEPS / 2:
        raise StudyError(f"{key}.step is too fine for numbers of this size. Leave it out.")
    return stepped


def _choices(key: str, choices: Any) -> tuple[Any, ...]:
    if not isinstance(choices, list | tuple) or not 0 < len(choices) <= MAX_CHOICES:
        raise StudyError(f"{key}.choices must be a list of 1 to {MAX_CHOICES:,} values.")
    if not all(isinstance(choice, str | bool) or is_number(choice) for choice in choices):
        raise StudyError(f"{key}.choices may hold only text, numbers, true and false. Put null in quotes.")
    if len(set(choices)) < len(choices):
        raise StudyError(f"{key}.choices names a value twice.")
    return tuple(yaml12.plain(choices))


def _objective(name: str, entry: Any) -> Objective:
    unit = ""
    if isinstance(entry, Mapping):
        unit = str(yaml12.as_typed(entry.get("unit")) or "")
        entry = str(entry.get("type")).removesuffix("Objective")
    directions = {"MINIMIZE": False, "MAXIMIZE": True, "MINIMISE": False, "MAXIMISE": True}
    return Objective(name, _word(f"vocs.objectives.{name}", entry, directions), unit)


def _constraint(name: str, entry: Any) -> Constraint:
    key = f"vocs.constraints.{name}"
    if isinstance(entry, Mapping):
        kinds = {f"{kind.title().replace('_', '')}Constraint": kind for kind in _LIMITS}
        entry = [_word(f"{key}.type", entry.get("type"), kinds), *(entry.get("range") or [entry.get("value")])]
    named = isinstance(entry, list | tuple) and entry and isinstance(entry[0], str)
    if not named or len(entry) != 1 + len(sides := _word(key, entry[0], _LIMITS)):
        forms = "[LESS_THAN, limit], [GREATER_THAN, limit] or [BOUNDS, low, high]"
        raise StudyError(f"{key} must read {forms}, and is {entry!r:.200}.")
    constraint = Constraint(name, **{side: _number(key, limit) for side, limit in zip(sides, entry[1:], strict=True)})
    if constraint.low > constraint.high:
        raise StudyError(f"{key}: the lower limit {constraint.low:g} is above the upper limit {constraint.high:g}.")
    return constraint


def _has_tolerance(entry: Any) -> bool:
    """Whether a constant is written as `{value, tolerance}`. Any other mapping is itself the value."""
    return isinstance(entry, Mapping) and entry.keys() - {"type"} == {"value", "tolerance"}


def _constant_tolerance(name: str, entry: Any) -> float:
    return _tolerance(f"vocs.constants.{name}.tolerance", entry["tolerance"]) if _has_tolerance(entry) else 0.0


def _tolerance(key: str, given: Any) -> float:
    if isinstance(given, str) and any(sign in given for sign in ("%", "±", "+-", "+/-")):
        raise StudyError(
            f"{key} cannot be {given!r:.60}. Give one standard deviation, as a number in the input's own unit. "
            "For a percentage, multiply by the design's value: 2% of 50 is 1. The ± limits of a drawing are usually "
            "taken as three standard deviations, so ±0.3 is 0.1."
        )
    if (tolerance := _number(key, given or 0)) < 0:
        raise StudyError(f"{key} is one standard deviation, so it cannot be {tolerance:g}.")
    return tolerance


def _constant(name: str, entry: Any) -> Any:
    if _has_tolerance(entry):
        return entry["value"] if is_number(entry["value"]) else _number(f"vocs.constants.{name}.value", entry["value"])
    if entry is None and ":" in name:
        raise StudyError(f"vocs.constants: '{name}' has no value. Put a plain space after the colon.")
    if isinstance(entry, Mapping) and entry.get("type") == "Constant":
        entry = entry.get("value")
    if isinstance(entry, Mapping) and entry.keys() == {"file", "column", "numbers"}:  # as a plan has read them
        return Curve.of(np.array([_number(f"vocs.constants.{name}", word) for word in str(entry["numbers"]).split()]))
    try:
        return json.loads(json.dumps(entry))
    except TypeError:
        raise StudyError(f"vocs.constants.{name} must be a number, text, or a list or mapping of them.") from None


def _number(key: str, value: Any) -> float:
    try:
        number = float(value.lower().replace("d", "e")) if isinstance(value, str) else value  # Fortran's 1d-9 too
    except ValueError:
        number = math.nan
    if not is_number(number):
        raise StudyError(f"{key}: {value!r:.200} is not a finite number.")
    return float(number)


def _word(key: str, word: Any, meanings: Mapping[str, Any]) -> Any:
    for known, meaning in meanings.items():
        if str(word).strip().lower() == known.lower():
            return meaning
    raise StudyError(f"{key} cannot be '{word}'.{suggestion(str(word), meanings)}")
