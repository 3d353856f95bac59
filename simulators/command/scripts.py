"""Find the user's own scripts among the arguments of a command, so that they need not be listed in `files`.

Only scripts and programs are copied without being listed. Any other file that an argument names may be the output of an
earlier trial by hand, and must not be mistaken for a result.
"""

import filecmp
import os
from collections.abc import Collection, Sequence
from pathlib import Path

from simulators.base import Context
from simulators.loading import script_files, source_files
from simulators.process.staging import staged_name

_SUFFIXES = frozenset({".py", ".sh", ".bash", ".csh", ".jl", ".m", ".r", ".pl", ".js", ".rb", ".tcl", ".lua", ".awk"})


class Scripts:
    """The scripts that the steps name, with the modules that they import."""

    def __init__(self, context: Context, rendered: Collection[Path]) -> None:
        self._context = context
        self._rendered = rendered
        self.staged: dict[Path, Path] = {}
        """The scripts inside the study's folder: the original of each, by its path in a working directory."""
        self.outside: dict[str, list[Path]] = {}
        """The scripts outside that folder, by argument: each script and the modules that it imports."""

    def collect(self, args: Sequence[str]) -> None:
        """Note the scripts among one step's arguments."""
        for position, argument in enumerate(args):
            if position and args[position - 1] == "-m" and all(map(str.isidentifier, argument.split("."))):
                self._stage(source_files(f"{argument}.__main__:main", self._context))
            elif self._is_script(argument, is_program=position == 0):
                if is_local(argument):
                    self._stage(self._with_imports(argument))
                else:
                    self.outside[argument] = self._with_imports(argument)
            elif position and args[position - 1] == "-c":  # a shell line
                for word in (word.strip("\"'();&|") for word in argument.split()):
                    if is_local(word) and self._is_script(word, is_program=word.startswith("./")):
                        self._stage(self._with_imports(word))

    def locate(self, argument: str) -> str:
        """The path to run for an argument. An outside script runs where it lies, or from the run's copy if edited."""
        files = self.outside.get(argument)
        if files is None:
            return argument
        unchanged = all(file.is_file() and filecmp.cmp(file, self._context.path(file)) for file in files)
        return str(files[0] if unchanged else self._context.path(files[0]))

    def _stage(self, files: Sequence[Path]) -> None:
        self.staged.update({staged_name(file, self._context): file for file in files})

    def _with_imports(self, name: str) -> list[Path]:
        return script_files(name, self._context) if name.endswith(".py") else [self._context.original(name)]

    def _is_script(self, name: str, *, is_program: bool) -> bool:
        if Path(name) in self._rendered or not names_file(name, self._context):
            return False
        path = self._context.path(name)
        if path.suffix.lower() in _SUFFIXES:
            return True
        # An installed program cannot be copied away, even from a virtual environment beside the study.
        if not is_local(name) or any((path.parent.parent / sign).exists() for sign in ("pyvenv.cfg", "conda-meta")):
            return False
        with path.open("rb") as file:
            start = file.read(4)
        if start.startswith(b"#!"):
            return True
        return not path.is_symlink() and (is_program or start == b"\x7fELF")


def is_local(name: str) -> bool:
    """Whether a path means the same beside the study and in a working directory."""
    return not name.startswith((os.sep, "~")) and ".." not in Path(name).parts


def names_file(argument: str, context: Context) -> bool:
    """Whether `argument` is the path of a file, counted from the study's folder."""
    try:
        return context.path(argument).is_file()
    except (OSError, RuntimeError):  # too long for a path, or an unknown ~user
        return False
