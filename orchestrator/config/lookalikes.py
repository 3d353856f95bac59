"""Text in a study that was probably meant as a number, a truth value or null."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from orchestrator.study import Study

_TRUTH = {"yes": "true", "on": "true", "true": "true", "no": "false", "off": "false", "false": "false"}
_MINUS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))
_NUMBER = re.compile(
    r"""[-+]?\ ?(?:
        (?: (?:\d{1,3}(?:[.,_'\u2019\ ]\d{3})+ | \d+) (?:[.,]\d*)? | [.,]\d+ )  # any decimal mark, any grouping
        (?: \ ?(?:[edq] | [x*\u00d7\u00b7]\ ?10(?:\^|\*\*)? | \^ | \*\*)[-+]?\d+ | /\d+ )?  # an exponent or a divisor
        | inf | infinity | nan
    )""",
    re.VERBOSE,
)


def lookalike_warnings(study: Study, kwargs: Any = None) -> Iterator[str]:
    """A warning for each constant, variable or entry of `kwargs` that has such text. No value is changed."""
    yield from _warnings("vocs.constants", study.constants)
    for variable in study.variables:
        yield from _warnings(f"vocs.variables.{variable.name}.choices", variable.choices)
    yield from _warnings("simulator.kwargs", kwargs)


def _warnings(key: str, value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        before = None
        for name, item in value.items():
            if item is None and before is not None and re.fullmatch(r"\d+([eE][-+]?\d+)?", str(name)):
                yield (
                    f"{key}.{before} is {value[before]}, and '{name}' is a name with no value: inside {{ }} a comma "
                    f"ends the entry. For one number, write {value[before]}.{name}."
                )
            yield from _warnings(f"{key}.{name}", item)
            before = name
    elif isinstance(value, list | tuple):
        yield from [warning for item in value for warning in _warnings(key, item)][-1:]
    elif isinstance(value, str) and (advice := _advice(value)):
        yield f"{key}: {value!r} is passed on as text{advice}."


def _advice(text: str) -> str:
    word = unicodedata.normalize("NFKC", text).translate(_MINUS).strip().lower()
    if word in _TRUTH:
        return f", and in Python any such text counts as true. For a truth value, write {_TRUTH[word]}"
    if text == "None":
        return ". For no value, write null"
    if _NUMBER.fullmatch(word):
        return ". For a number, write it as in -1250.75 or 1.25e3, without quotes"
    return ""
