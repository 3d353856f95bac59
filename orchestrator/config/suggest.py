"""Suggestions for a name that does not exist, to end an error message with."""

import difflib
from collections.abc import Collection, Iterable

from orchestrator.errors import StudyError


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence to append to an error: the closest known name, or else all of them."""
    names = {option.lower(): option for option in known}
    if close := difflib.get_close_matches(name.lower(), names, n=1):
        return f" Did you mean '{names[close[0]]}'?"
    return f" Choose from: {', '.join(names.values())}." if names else " Remove it."


def refuse_unknown(keys: Iterable[str], known: Collection[str], prefix: str = "", more: str = "") -> None:
    """Raise a `StudyError` with a suggestion for the first key that is not known."""
    for key in keys:
        if key not in known:
            raise StudyError(f"Unknown key '{prefix}{key}'.{suggestion(key, known)}{more}")
