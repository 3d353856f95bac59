"""`KEY=VALUE` arguments. They are written as for Hydra, whose own parser would change or refuse many paths."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from orchestrator.config import yaml12
from orchestrator.errors import StudyError

_PATH_KEYS = ("run_dir", "warm_start")
_RANGE = re.compile(r"range\(\s*(-?\d+)\s*(?:,\s*(-?\d+)\s*(?:,\s*(-?[1-9]\d*)\s*)?)?\)")
_MAX_SWEEP = 10_000


@dataclass(frozen=True)
class Override:
    """One `KEY=VALUE` or `~KEY` of the command line."""

    key: str
    value: Any = None
    delete: bool = False

    def within(self, *keys: str) -> bool:
        """Whether this sets one of `keys`, or something below it."""
        return any(self.key == key or self.key.startswith(key + ".") for key in keys)

    def apply(self, tree: dict[str, Any]) -> None:
        """Set or delete the dotted key in `tree`, in place."""
        node, key = tree, self.key
        while key not in node and "." in key:
            # The longest key that exists wins, since a variable's name may hold a dot.
            head = max((name for name in node if key.startswith(name + ".")), key=len, default=key.split(".")[0])
            if node.get(head) is None:
                node[head] = {}
            if not isinstance(node[head], dict):
                raise StudyError(f"Cannot set {self.key}: '{head}' has no keys. Give its whole value.")
            node, key = node[head], key[len(head) + 1 :]
        if not self.delete:
            node[key] = self.value
        elif key in node:
            del node[key]
        else:
            raise StudyError(f"Cannot remove {self.key}: there is no such key.")


def parse_override(argument: str) -> Override:
    """Read `KEY=VALUE` or `~KEY`. The value is YAML, except for the keys that take a path."""
    key, equals, text = argument.partition("=")
    if key.startswith("~") and key[1:]:
        return Override(key[1:], delete=True)
    key = key.lstrip("+").strip()
    if not equals or not key:
        raise StudyError(f"'{argument}' is not of the form KEY=VALUE.")
    if key == "warm_start" and text[:1] + text[-1:] == "[]" and not os.path.exists(text):  # noqa: PTH110
        return Override(key, [parse_override(f"{key}={part.strip()}").value for part in _split_commas(text[1:-1])])
    if key in _PATH_KEYS:
        quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
        return Override(key, None if text in ("", "null") else text[1:-1] if quoted else text)
    if text.startswith(("[", "{")):
        return Override(key, _split_tight_pairs(yaml12.parse(text, f"The value of {key}")))
    if len(text) > 1 and text[0] in "'\"" and text.find(text[0], 1) == len(text) - 1:
        return Override(key, text[1:-1])
    return Override(key, yaml12.scalar(text))


def sweep(arguments: Sequence[str]) -> list[list[str]]:
    """Every combination of the alternatives in `KEY=A,B` and `KEY=range(START,STOP)`."""
    alternatives = []
    for argument in arguments:
        key, equals, text = argument.partition("=")
        values: Sequence[Any] = [text] if key in _PATH_KEYS else _split_commas(text)
        if match := _RANGE.fullmatch(text):
            values = range(*(int(number) for number in match.groups() if number))[: _MAX_SWEEP + 1]
        alternatives.append([f"{key}{equals}{value}" for value in values])
    combinations = [list(c) for c in itertools.islice(itertools.product(*alternatives), _MAX_SWEEP + 1)]
    if not 0 < len(combinations) <= _MAX_SWEEP:
        raise StudyError(f"A sweep must have from 1 to {_MAX_SWEEP:,} runs.")
    return combinations


def _split_commas(text: str) -> list[str]:
    parts, depth, quote = [""], 0, ""
    for character in text:
        if quote or character in "'\"":
            quote = "" if character == quote else quote or character
        else:
            depth += (character in "[{(") - (character in "]})")
        if character == "," and not depth and not quote:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def _split_tight_pairs(value: Any) -> Any:
    """Read Hydra's `{a:1}` as `{a: 1}`. YAML takes it for the key `a:1` without a value."""
    if not isinstance(value, dict):
        return value
    mapping = {}
    for key, item in value.items():
        if item is None and ":" in key:
            key, _, text = key.rpartition(":")
            item = yaml12.scalar(text)
        mapping[key] = _split_tight_pairs(item)
    return mapping
