"""From `vocs` as it was typed to `vocs` as a run records it.

The points and the checkpoint of a saved run depend on how `read_vocs` reads its recorded `vocs`, so that function must
never change its reading. Alternative spellings are interpreted here instead, once, before a run is recorded.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from orchestrator.errors import StudyError
from orchestrator.study import is_number

_DTYPE_NAME = re.compile(r"(?:<class ')?(?:\w+\.)*([^']*)(?:'>)?")  # int64, also from np.int64 or <class 'numpy.int64'>
_DTYPE_WORDS = {"integer": "int", "real": "float", "number": "float", "bfloat16": "float"}


def normalize_vocs(vocs: Any) -> Any:
    """A copy with numeric choices in ascending order, and `type: int` for an integer `dtype`.

    What is malformed is passed on, for `read_vocs` to refuse.
    """
    if not isinstance(vocs, Mapping) or not isinstance(vocs.get("variables"), Mapping):
        return vocs
    variables = {
        name: _variable(f"vocs.variables.{name}", dict(entry)) if isinstance(entry, Mapping) else entry
        for name, entry in vocs["variables"].items()
    }
    return {**vocs, "variables": variables}


def give_keys(key: str, vocs: Any) -> None:
    """Turn `[0, 1]` into `{range: [0, 1]}`, or `5` into `{value: 5}`, if the override `key` sets a key in it."""
    for section, word, ending in (("variables", "range", ""), ("constants", "value", "tolerance")):
        if not isinstance(vocs, dict) or not isinstance(entries := vocs.get(section), dict):
            continue
        for name, entry in entries.items():
            if key.startswith(f"vocs.{section}.{name}.{ending}") and not isinstance(entry, dict):
                entries[name] = {word: entry}


def _variable(key: str, entry: dict[str, Any]) -> dict[str, Any]:
    dtype = entry.pop("dtype") if entry.get("dtype") is not None else None
    kind, declared = _kind(dtype), str(entry.get("type")).strip().lower()
    for field in entry.keys() & {"choices", "values"}:
        if isinstance(choices := entry[field], list | tuple) and all(map(is_number, choices)):
            if kind == "int" and any(choice != int(choice) for choice in choices):
                raise StudyError(f"{key} has the dtype {dtype}, but not all of its {field} are whole numbers.")
            entry[field] = sorted(map(int, choices) if kind == "int" else choices)
        return entry
    if declared == "discretevariable":
        raise StudyError(f"{key}: a DiscreteVariable needs `values`. For a range of whole numbers, write `type: int`.")
    if kind is None:
        raise StudyError(f"{key}.dtype cannot be {dtype!r:.80}. A range holds single values, of int or float.")
    if kind == "int":
        if declared == "float":
            raise StudyError(f"{key} has the type float and the dtype {dtype}. Remove one.")
        if declared in ("none", "continuousvariable"):
            entry["type"] = "int"
        for field in entry.keys() & {"range", "domain"}:
            if isinstance(ends := entry[field], list | tuple) and len(ends) == 2 and all(map(is_number, ends)):
                entry[field] = [math.ceil(ends[0]), math.floor(ends[1])]
    return entry


def _kind(dtype: Any) -> str | None:
    """The kind of number that `dtype` names, `int` or `float`. None for text, arrays and unknown names."""
    if isinstance(dtype, str) and (match := _DTYPE_NAME.fullmatch(dtype.strip())):
        name = match[1].lower() if len(match[1]) > 2 and match[1][1].isalpha() else match[1]  # U8 is text, u8 is not
        dtype = _DTYPE_WORDS.get(name, name)
    try:
        return {"i": "int", "u": "int", "b": "int", "f": "float"}.get(np.dtype(dtype).kind)
    except (TypeError, ValueError, SyntaxError):
        return None
