"""The remedy for a YAML error that comes from text without quotes, such as a formula that begins with a backtick."""

import re

_VALUE = re.compile(r"\s*(?:(?:- +)*[^\s#'\"\[{][^#]*?: +|(?:- +)+)(\S.*?)\s*")
_RESERVED = re.compile(r"[`@%*&!|>,\]}]|[-?:](?= )")
_CLOSED_EARLY = re.compile(r"""(\[.*\]|\{.*\}|"[^"]*"|'[^']*')\s*[^\s#,\]}].*""")


def quoting_hint(text: str, error: Exception) -> str:
    """Advice on quotes to append to this error of PyYAML or ruamel. It begins with a space, or is empty."""
    lines = re.split(r"\r\n?|\n", text)
    marks = [getattr(error, name, None) for name in ("problem_mark", "context_mark")]
    for mark in (mark for mark in marks if mark is not None and mark.line < len(lines)):
        line = lines[mark.line]
        found = _VALUE.fullmatch(line)
        value = found[1] if found and found.start(1) <= mark.column else ""
        if _RESERVED.match(value) or _CLOSED_EARLY.fullmatch(value):
            if not re.fullmatch(r"(\*\w+|&\w+|[|>][-+\d]*)\s*(#.*)?", value):  # YAML's own aliases and blocks
                return _hint(f"that begins with {value[0]}", value)
        elif ": " in value and value[0] not in "[{" and line[mark.column :].startswith(": "):
            return _hint("that holds a colon and a space", value)
        if (sign := line[mark.column : mark.column + 1]) and sign in "`@%":  # within brackets
            return _hint(f"that begins with {sign}", "")
    return ""


def _hint(which: str, value: str) -> str:
    value = re.sub(r"\s+#.*", "", value).replace("'", "''")
    return f" Put text {which} in quotes" + (f": '{value}'" if 0 < len(value) <= 100 else ".")
