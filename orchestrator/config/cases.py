"""The `cases` and `abort` blocks of a study, and the complete config of each case."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from orchestrator.config.compose import merge
from orchestrator.config.fidelity import level_vocs
from orchestrator.config.suggest import refuse_unknown, suggestion
from orchestrator.errors import StudyError
from orchestrator.study import Study, is_number
from orchestrator.study.formulas import CASES

MAX_CASES = 1_000
MAX_RULES = 100
_KEYS = ("constants", "simulator", "timeout", "backend", "after", "when")
_RESERVED = ("cases", "inputs", "outputs", "math")
_OF_ANY_BACKEND = ("keep", "scratch")
_EXAMPLE = "`cases: {down: {constants: {load: 120}}, side: {constants: {load: 40}}}`"


def read_cases(config: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The validated cases by name, without their null keys. Empty for a study without cases."""
    block = config.get("cases")
    if block is None:
        return {}
    if not isinstance(block, Mapping):
        raise StudyError(f"cases must hold named cases, as in {_EXAMPLE}. It is {block!r:.200}.")
    if len(block) > MAX_CASES:
        raise StudyError(f"cases has {len(block):,} entries; the limit is {MAX_CASES:,}.")
    cases = {_name(name): _case(f"cases.{name}", entry) for name, entry in block.items()}
    for name, case in cases.items():
        for other in (other for other in case.get("after", ()) if other not in cases):
            raise StudyError(
                f"cases.{name}.after: there is no case '{other}'.{suggestion(other, cases.keys() - {name})}"
            )
    return cases


def read_abort(config: Mapping[str, Any]) -> dict[str, str]:
    """The texts of the abort rules by name."""
    block = {} if config.get("abort") is None else config["abort"]
    if not isinstance(block, Mapping):
        raise StudyError(
            f"abort must hold named rules, as in `abort: {{diverged: residual > 1e3}}`. It is {block!r:.200}."
        )
    if len(block) > MAX_RULES:
        raise StudyError(f"abort has {len(block):,} rules; the limit is {MAX_RULES}.")
    for name, text in block.items():
        if not isinstance(text, str | None):
            raise StudyError(f"abort.{name} must be a formula such as `residual > 1e3`, and is {text!r:.200}.")
    return {str(name): text for name, text in block.items() if text is not None}


def case_configs(config: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """For each case, the config of a study without cases that runs the same simulation.

    `config` is that of one fidelity level. A study without cases gives one entry, whose name is empty.
    """
    configs, common = {}, {key: value for key, value in config.items() if key != "cases"}
    for name, case in (config.get("cases") or {"": {}}).items():
        own = {"simulator": _simulator(config["simulator"], case), "timeout": case.get("timeout", config["timeout"])}
        configs[name] = common | own | {"vocs": level_vocs(config["vocs"], case)}
    return configs


def check_names(study: Study) -> None:
    """Raise a `StudyError` for a name that no case can give, and for an abort rule that no output can make true."""
    for case in study.cases:
        for variable in (variable for variable in study.variables if variable.name in case.constants):
            raise StudyError(f"cases.{case.name}.constants: '{variable.name}' is a variable, so a case cannot fix it.")
    for rule in (rule for rule in study.rules.values() if not rule.outputs):
        raise StudyError(f"{rule.key} uses no output. To keep designs from being simulated, write a known constraint.")
    if not study.cases:
        return
    for name in study.formulas:
        if name.startswith(CASES) or ("." in name and name.partition(".")[0] in study.graph.by_name):
            raise StudyError(f"formulas: '{name}' looks like an output of a case. Rename it.")
    for name in study.scored_names:
        if name.startswith(CASES):
            raise StudyError(
                f"vocs: '{name}' is an array. Score a formula of it, as in `formulas: {{worst: max({name})}}`."
            )
        if name not in study.input_names and name not in study.formulas:
            _refuse_caseless(study, "vocs", [name])
    for name in study.formulas:
        if name in study.scored_names or name not in study.case_formulas:
            _refuse_caseless(study, f"formulas.{name}", study.parsed.outputs_of(name))
    for condition in study.graph.conditions.values():
        _refuse_caseless(study, condition.key, condition.outputs)


def _refuse_caseless(study: Study, key: str, outputs: Iterable[str]) -> None:
    cases = study.graph.by_name
    for output in outputs:
        case, dot, _ = output.partition(".")
        if dot and case not in cases:
            raise StudyError(f"{key} uses '{output}', but there is no case '{case}'.{suggestion(case, cases)}")
        if not dot and any(output in each.constants for each in study.cases):
            raise StudyError(f"{key} uses '{output}', which is a constant of some cases, and not of the whole design.")
        if not dot:
            raise StudyError(
                f"{key} uses '{output}', which is not an input or a formula. In a study with cases, an output "
                f"is named with its case, as in {study.cases[-1].name}.{output}, or as {CASES}{output} for all of them."
            )


def _simulator(common: Mapping[str, Any], case: Mapping[str, Any]) -> dict[str, Any]:
    own = case.get("simulator") or {}
    if "_target_" in own:  # another backend
        return {"cpus": 1, **{key: common[key] for key in _OF_ANY_BACKEND}, **own}
    block = merge(dict(common), own)
    for key, other in (("command", "steps"), ("steps", "command")):
        if own.get(key) and other in block and other not in own:
            block[other] = None
    if isinstance(own.get("outputs"), Mapping):
        block["outputs"] = {name: rule for name, rule in block["outputs"].items() if rule is not None}
    return block


def _name(name: Any) -> str:
    if not re.fullmatch(r"[^\W\d][\w-]{0,79}", str(name)):
        raise StudyError(
            f"cases: {name!r:.80} cannot name a case. Use up to 80 letters, digits, _ and -, and begin with a letter."
        )
    if name in _RESERVED:
        raise StudyError(f"cases: '{name}' has another meaning in formulas, so it cannot name a case.")
    return str(name)


def _case(key: str, entry: Any) -> dict[str, Any]:
    if not isinstance(entry, Mapping | None):
        raise StudyError(f"{key} must hold any of {', '.join(_KEYS)}, as in {_EXAMPLE}. It is {entry!r:.200}.")
    refuse_unknown(entry or {}, _KEYS, f"{key}.", " A simulator's setting goes under the case's `simulator`.")
    case = {name: value for name, value in (entry or {}).items() if value is not None}
    if "after" in case:
        names = case["after"] if isinstance(case["after"], list | tuple) else [case["after"]]
        case["after"] = list(dict.fromkeys(map(str, names)))
    for name, value in case.items():
        if name in ("constants", "simulator") and not isinstance(value, Mapping):
            raise StudyError(f"{key}.{name} must hold `name: value` entries, and is {value!r:.200}.")
        if name == "timeout" and not (is_number(value) and value > 0):
            raise StudyError(f"{key}.timeout must be a number above 0, and is {value!r:.200}.")
        if name == "backend" and not isinstance(value, str):
            raise StudyError(f"{key}.backend must name a simulator, such as `command`, and is {value!r:.200}.")
        if name == "when" and not isinstance(value, str | bool):
            raise StudyError(f"{key}.when must be a formula such as `down.stress < 400`, and is {value!r:.200}.")
    return case
