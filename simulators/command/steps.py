"""One program of an evaluation, with its arguments."""

import os
import re
import shutil
import stat
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simulators.base import Context, Inputs
from simulators.command.scripts import Scripts, is_local, names_file
from simulators.command.templates import Template, inside_workdir
from simulators.errors import SettingsError
from simulators.process import Finished, find_executable, run_program, split_command, split_launcher
from simulators.process.launchers import placeholders

_KEYS = ("command", "launcher", "stdin", "stdout")
_JINJA = re.compile(r"\{\{.*?\}\}|\{%.*?%\}", re.DOTALL)
_SHELL_SYNTAX = re.compile(r"\d?>.*|<.*|&&|\|\|?|;|\$\{?\w+\}?")
_PYTHON = re.compile(r"python[\d.]*")
_INTERPRETERS = {".py": sys.executable, ".sh": "/bin/sh"}


@dataclass(frozen=True)
class Step:
    """A program, its arguments and launcher, and where its input and output go."""

    setting: str
    args: list[str]
    templates: Mapping[int, Template]
    """The templates of the arguments that use inputs, by position."""
    launcher: list[str]
    log: str
    stdin: Path | None
    stdout: Path | None

    @classmethod
    def parse(cls, given: Any, setting: str, log: str, launcher: Any, context: Context) -> "Step":
        """Parse the step in `simulator.<setting>`. It uses `launcher` unless it has one of its own."""
        step = given if isinstance(given, Mapping) else {"command": given}
        if unknown := [key for key in step if key not in _KEYS]:
            raise SettingsError(f"simulator.{setting} has no key {unknown[0]!r}. A step has: {', '.join(_KEYS)}")
        args = [placeholders(context).get(arg, arg) for arg in _split(step.get("command"), setting)]
        if not args or not args[0]:
            raise SettingsError(f"simulator.{setting} is empty. Give a program and its arguments")
        templates = {n: Template(arg, f"simulator.{setting}, {arg!r}") for n, arg in enumerate(args) if "{{" in arg}
        stdin, stdout = (
            None if step.get(key) is None else inside_workdir(step[key], f"{setting}.{key}") for key in _KEYS[2:]
        )
        prefix = split_launcher(step.get("launcher", launcher), context)
        return cls(setting, args, templates, prefix, log, stdin, stdout)

    def check_installed(
        self, context: Context, env: Mapping[str, str], scripts: Scripts, staged: Collection[Path], *, first: bool
    ) -> None:
        """Raise `SettingsError` if the program is neither installed, staged, nor made by an earlier step."""
        if self.launcher:  # it may find the program elsewhere, such as in a container
            find_executable(self.launcher[0], context, "launcher", env)
            return
        name = self.args[0]
        if first and _PYTHON.fullmatch(Path(name).name) and 1 not in self.templates:
            for script in self.args[1:2]:
                if script.endswith(".py") and Path(script) not in staged and not names_file(script, context):
                    raise SettingsError(
                        f"simulator.{self.setting}: there is no file {context.original(script)}. "
                        "Paths are relative to the study file"
                    )
        built_earlier = not first and os.sep in name and is_local(name)
        if not (0 in self.templates or Path(name) in staged or name in scripts.outside or built_earlier):
            find_executable(_python_or(name, env), context, self.setting, env)

    def run(
        self, inputs: Inputs, workdir: Path, context: Context, env: Mapping[str, str], scripts: Scripts
    ) -> Finished:
        """Render the arguments, run the program in `workdir`, and wait for it."""
        name, *rest = (
            self.templates[n].render(inputs) if n in self.templates else scripts.locate(arg)
            for n, arg in enumerate(self.args)
        )
        launcher = self.launcher and [str(find_executable(self.launcher[0], context, "launcher", env))]
        return run_program(
            [*_program(name, workdir, context, env), *rest],
            workdir,
            log=self.log,
            env=env,
            launcher=[*launcher, *self.launcher[1:]],
            stdin=self.stdin,
            stdout=self.stdout,
        )

    def hint(self, context: Context, workdir: Path) -> str:
        """A likely cause of a failure, as a sentence to append."""
        for argument in self.args[1:]:
            if _SHELL_SYNTAX.fullmatch(argument):
                return f". No shell is run, so {argument} was a plain argument: use a script, sh -c or simulator.steps"
            if is_local(argument) and names_file(argument, context) and not (workdir / argument).exists():
                return f". If it reads {argument}, list that under simulator.files or simulator.templates"
        return ""


def _split(command: Any, setting: str) -> list[str]:
    if isinstance(command, list | tuple) or command is None:
        return split_command(command, setting)
    if not isinstance(command, str):
        raise SettingsError(f"simulator.{setting}: {command!r} must be a string or a list of arguments")
    # Spaces and quotes inside {{ }} belong to Jinja, so those spans are masked while the command is split.
    spans = iter(_JINJA.findall(command) if "{{" in command else ())
    args = split_command(_JINJA.sub("\uffff", command) if "{{" in command else command, setting)
    return [re.sub("\uffff", lambda _: next(spans), arg) for arg in args]


def _python_or(name: str, env: Mapping[str, str]) -> str:
    """`name`, or this very interpreter if `name` is `python` and the system has no such program."""
    missing = name in ("python", "python3") and not shutil.which(name, path=env.get("PATH"))
    return sys.executable if missing else name


def _program(name: str, workdir: Path, context: Context, env: Mapping[str, str]) -> list[str]:
    """The arguments that start the program `name`."""
    name = _python_or(name, env)
    if os.sep not in name and shutil.which(name, path=env.get("PATH")):
        return [name]
    if is_local(name) and (workdir / name).is_file():
        path, name = workdir / name, f"./{Path(name)}"
        if not path.is_symlink():
            path.chmod(path.stat().st_mode | stat.S_IXUSR)
    elif names_file(name, context):
        path = Path(name) if Path(name).is_absolute() else context.path(name)
        name = str(path)
    else:
        return [name]
    if path.suffix in _INTERPRETERS:
        with path.open("rb") as file:
            if file.read(2) != b"#!":
                return [_INTERPRETERS[path.suffix], name]
    return [name]
