"""The `fidelity` block of a study: its levels, cheapest first, and the complete config of each level."""

import itertools
from collections.abc import Mapping
from typing import Any

from orchestrator.config.compose import merge
from orchestrator.config.suggest import refuse_unknown
from orchestrator.errors import StudyError
from orchestrator.study import is_number

MAX_LEVELS = 10
_KEYS = ("constants", "simulator", "timeout", "cost")
_EXAMPLE = "`fidelity: {coarse: {simulator: {mesh: 8}}, fine: {simulator: {mesh: 32}}}`"


def read_levels(config: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The validated levels by name, without their null keys. Empty for a study without levels."""
    block = config.get("fidelity")
    if block is None or block == {}:
        return {}
    if not isinstance(block, Mapping):
        raise StudyError(f"fidelity must hold named levels, cheapest first, as in {_EXAMPLE}. It is {block!r:.200}.")
    if len(block) > MAX_LEVELS:
        raise StudyError(f"fidelity has {len(block):,} levels; the limit is {MAX_LEVELS}.")
    levels = {_name(name): _level(f"fidelity.{name}", entry) for name, entry in block.items()}
    _check_costs({name: level.get("cost") for name, level in levels.items()})
    common = config["vocs"].get("constants") or {}
    for name, level in levels.items():
        for constant in level.get("constants", ()):
            if constant in config["vocs"]["variables"]:
                raise StudyError(f"fidelity.{name}.constants: '{constant}' is a variable, so a level cannot fix it.")
            lacking = [other for other, entry in levels.items() if constant not in entry.get("constants", ())]
            if lacking and constant not in common:
                raise StudyError(
                    f"The constant '{constant}' has a value at the level '{name}', and none at '{lacking[0]}'. "
                    "Give it for every level, or under vocs.constants."
                )
    return levels


def level_configs(config: Mapping[str, Any]) -> list[dict[str, Any]]:
    """For each level, the config of a study without levels that runs the same simulation. At least one."""
    configs = []
    for level in (config.get("fidelity") or {"": {}}).values():
        own = {key: value for key, value in config.items() if key != "fidelity"}
        own["simulator"] = merge(config["simulator"], level.get("simulator") or {})
        own["timeout"] = level.get("timeout", config["timeout"])
        configs.append(own | {"vocs": level_vocs(config["vocs"], level)})
    return configs


def level_vocs(vocs: Mapping[str, Any], level: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `vocs` in which the constants of this level or case replace the study's."""
    if not level.get("constants"):
        return dict(vocs)
    return dict(vocs) | {"constants": (vocs.get("constants") or {}) | level["constants"]}


def _name(name: Any) -> str:
    text = str(name)
    if not text.replace("_", "a").replace("-", "a").isalnum() or text.startswith("-"):
        raise StudyError(f"fidelity: {name!r:.80} cannot name a level. Use letters, digits, _ and -.")
    return text


def _level(key: str, entry: Any) -> dict[str, Any]:
    if not isinstance(entry, Mapping | None):
        raise StudyError(f"{key} must hold any of {', '.join(_KEYS)}, as in {_EXAMPLE}. It is {entry!r:.200}.")
    refuse_unknown(entry or {}, _KEYS, f"{key}.", " A simulator's setting goes under the level's `simulator`.")
    level = {name: value for name, value in (entry or {}).items() if value is not None}
    for name, value in level.items():
        if name in ("constants", "simulator") and not isinstance(value, Mapping):
            raise StudyError(f"{key}.{name} must hold `name: value` entries, and is {value!r:.200}.")
        if name in ("timeout", "cost") and not (is_number(value) and value > 0):
            raise StudyError(f"{key}.{name} must be a number above 0, and is {value!r:.200}.")
    return level


def _check_costs(costs: Mapping[str, Any]) -> None:
    given = [name for name, cost in costs.items() if cost is not None]
    if given and (lacking := [name for name in costs if name not in given]):
        raise StudyError(
            f"The level '{given[0]}' has a cost, and '{lacking[0]}' has none. Give it for all levels, or for none: "
            "it is then measured."
        )
    for cheaper, finer in itertools.pairwise(given):
        if costs[cheaper] > costs[finer]:
            raise StudyError(
                f"The level '{cheaper}' costs more than '{finer}', which follows it. Write the cheapest level first: "
                "the last level is the most accurate one."
            )
