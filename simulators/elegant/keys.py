"""The keys of elements and commands, with their defaults, as the installed elegant lists them."""

import functools
import os
import re
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from simulators.accelerator import fortran

_TIMEOUT = 20  # s
_LATTICE = "D: DRIF, L=1\nL: LINE=(D)\n"
# elegant echoes a command with all its keys, but only once the commands that must precede it have run.
_PRELUDE = ("run_setup lattice = line.lte, p_central = 100", "run_control", "bunched_beam", "optimization_setup")
_ROW = re.compile(r'^"(\w+)" +"[^"]*" +"(\w+)" *(\S+)', re.MULTILINE)


@dataclass(frozen=True)
class Key:
    """The default and type of a key."""

    default: str
    """A number, or `""` for a key that takes text."""
    whole: bool = False


class Keys:
    """Asks the program `command` for its keys. A method returns None if there is no answer, as without elegant."""

    def __init__(self, command: Sequence[str], env: Mapping[str, str]) -> None:
        self._program = tuple(command), tuple(env.items())

    def of_element(self, kind: str) -> dict[str, Key] | None:
        """`kind` may be longer or shorter than elegant's own name, as in a lattice."""
        listing = _ask(*self._program, ("print_dictionary filename = answer, SDDS_form = 1",))
        parts = re.split(r"^!\*+ element type (\w+):", listing, flags=re.MULTILINE)
        pages = dict(zip(parts[1::2], parts[2::2], strict=True))
        found = [kind] if kind in pages else [name for name in pages if kind.startswith(name) or name.startswith(kind)]
        if len(found) != 1:
            return None
        return {
            name: Key('""' if takes.lower() == "string" else default, takes in ("long", "short"))
            for name, takes, default in _ROW.findall(pages[found[0]])
        }

    def of_command(self, name: str) -> dict[str, Key] | None:
        """An array has a key for each index."""
        for count in range(len(_PRELUDE) + 1):
            log = _ask(*self._program, (*_PRELUDE[:count], name))
            if echo := re.search(rf"^&{name}\n(.*?)^&end", log, re.MULTILINE | re.DOTALL):
                keys = {}
                for key, array, texts in re.findall(r"(\w+)(\[0\])? = ([^=]*),\s", echo[1]):
                    for index, text in enumerate(map(str.strip, texts.split(","))):
                        default = '""' if fortran.number(text) is None else text
                        keys[f"{key}[{index}]" if array else key] = Key(default, text.lstrip("-").isdigit())
                return keys
        return None


@functools.cache
def _ask(command: tuple[str, ...], env: tuple[tuple[str, str], ...], commands: tuple[str, ...]) -> str:
    """Run elegant on these commands. Returns the file `answer` if they write one, and otherwise the log."""
    with tempfile.TemporaryDirectory(prefix="orchestrate-keys-") as name:
        folder = Path(name)
        files = {"ask.ele": "".join(f"&{text} &end\n" for text in commands), "line.lte": _LATTICE, "none.rpn": ""}
        for file, text in files.items():
            (folder / file).write_text(text)
        try:
            log = subprocess.run(
                [*command, "ask.ele"],
                cwd=folder,
                env={**os.environ, **dict(env), "RPN_DEFNS": "none.rpn"},
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_TIMEOUT,
                check=False,
            ).stdout
        except (OSError, subprocess.TimeoutExpired):
            return ""
        return ((folder / "answer").read_bytes() if (folder / "answer").exists() else log).decode(errors="replace")
