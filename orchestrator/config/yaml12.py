"""YAML by the 1.2 core schema, under which `12:00:00`, `on` and `2026_01` are text and `1e-9` is a number."""

import functools
import io
import pickle
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode
from ruamel.yaml.representer import SafeRepresenter

from orchestrator.config.files import read_at_most
from orchestrator.config.quoting import quoting_hint
from orchestrator.errors import StudyError
from simulators.encoding import marked

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000  # with every alias expanded

_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,300})")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_WORDS: dict[str, Any] = {"": None, "~": None} | {
    spelling: value
    for word, value in {"null": None, "true": True, "false": False}.items()
    for spelling in (word, word.title(), word.upper())
}
_WORDS |= {".inf": float("inf"), "+.inf": float("inf"), "-.inf": float("-inf"), ".nan": float("nan")}


class _TypedFloat(float):
    """A float that remembers how it was typed, in case its setting turns out to take text."""

    text: str


def scalar(text: str) -> Any:
    """The value of an unquoted word. Digits with a leading zero, such as an account `0042`, stay text."""
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text) and not text.isdigit():
        number = _TypedFloat(text)
        number.text = text
        return number
    return text


def as_typed(value: Any) -> Any:
    """`value` with every number and truth value in it turned back into the text that was typed."""
    if isinstance(value, dict):
        return {key: as_typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_typed(item) for item in value]
    if isinstance(value, bool):
        return str(value).lower()
    return getattr(value, "text", str(value)) if isinstance(value, int | float) else value


def plain(value: Any) -> Any:
    """A copy made of built-in types only."""
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return float(value) if isinstance(value, float) else value


def parse(text: str, source: str) -> Any:
    """Read YAML 1.2 into plain values. `source` names the text in a `StudyError`."""
    try:
        node = _compose(text)
        return None if node is None else _construct(node, source, iter(range(MAX_VALUES)))
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        problem = getattr(error, "problem", None) or str(error)
        at_tab = mark is not None and text[mark.index : mark.index + 1] == "\t"
        hint = " Indent with spaces, not tabs." if at_tab else quoting_hint(text, error)
        raise StudyError(f"{source}{place}: not valid YAML: {problem}.{hint}") from None
    except RecursionError:
        raise StudyError(f"{source} is nested too deeply, or an alias in it refers to itself.") from None


@functools.lru_cache(maxsize=64)  # every plan reads the same files of conf/
def _compose(text: str) -> Node | None:
    node: Node | None = YAML(typ="safe", pure=True).compose(text)
    return node


def read(path: Path) -> dict[str, Any]:
    """The mapping in a file, which may be UTF-8, or UTF-16 or UTF-32 with a byte-order mark."""
    too_large = f"larger than the limit of {MAX_BYTES:,} bytes. Keep data in files of their own."
    data = read_at_most(path, MAX_BYTES, too_large)
    mark, encoding = marked(data)
    data = data.removeprefix(mark)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise StudyError(f"{path}, line {line}: not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise StudyError(f"{path} is not UTF-8 text. Save the file as UTF-8.")
    tree = parse(text, str(path))
    if not isinstance(tree, dict):
        raise StudyError(f"{path} must hold `key: value` lines, and {'is empty' if tree is None else 'does not'}.")
    return tree


class _Representer(SafeRepresenter):
    def represent_sequence(self, tag: Any, sequence: Any, flow_style: Any = None) -> Any:
        return super().represent_sequence(tag, sequence, not any(isinstance(item, dict) for item in sequence))


def dump(tree: Any) -> str:
    """Write block-style YAML, with the keys in their given order."""
    return _dump(pickle.dumps(plain(tree)))


@functools.lru_cache(maxsize=8)  # a run writes its configuration into every version of its archive
def _dump(pickled: bytes) -> str:
    yaml = YAML(typ="safe", pure=True)
    yaml.default_flow_style = False
    yaml.Representer = _Representer
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 1_000_000
    stream = io.StringIO()
    yaml.dump(pickle.loads(pickled), stream)
    return stream.getvalue()


def _construct(node: Node, source: str, allowance: Iterator[int]) -> Any:
    where = f"{source}, line {node.start_mark.line + 1}"
    kind = str(node.tag).removeprefix("tag:yaml.org,2002:")
    if next(allowance, None) is None:
        raise StudyError(f"{source} holds more than the limit of {MAX_VALUES:,} values.")
    if not kind.isalpha():
        raise StudyError(f"{where}: the tag {node.tag} is not supported. Put text that begins with ! in quotes.")
    if isinstance(node, ScalarNode):
        return node.value if node.style else scalar(node.value)
    if not isinstance(node, MappingNode):
        return [_construct(item, source, allowance) for item in node.value]
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, item in node.value:
        where = f"{source}, line {key.start_mark.line + 1}"
        value = _construct(item, source, allowance)
        if not isinstance(key, ScalarNode):
            raise StudyError(f"{where}: a key must be text. Put a value that begins with {{{{ in quotes.")
        if key.value in own:
            raise StudyError(f"{where}: the key '{key.value}' appears twice. Remove one.")
        parents = value if isinstance(value, list) else [value]
        if key.value == "<<" and all(isinstance(parent, dict) for parent in parents):
            for parent in reversed(parents):
                merged |= parent
        else:
            own[key.value] = value
    return [_construct(key, source, allowance) for key, _ in node.value] if kind == "set" else merged | own
