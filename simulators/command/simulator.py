"""Stage a working directory, run the steps, and read the outputs."""

import json
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from simulators.base import Context, Inputs, Outputs, Simulator, require_defined
from simulators.command.outputs import Rule, read_json
from simulators.command.progress import OutputsSoFar
from simulators.command.scripts import Scripts
from simulators.command.steps import Step
from simulators.command.templates import read_templates
from simulators.errors import OutputError, ProgramError, SettingsError
from simulators.loading import load_function, source_files
from simulators.process import environment, expand_files, stage_files
from simulators.process.values import plain_outputs
from simulators.watching import watching

INPUTS, OUTPUTS = "inputs.json", "outputs.json"


class Command(Simulator):
    """Runs a program where it finds `inputs.json`, the rendered templates and the files."""

    path_settings = ("templates", "files", "links", "parser")

    def __init__(
        self,
        context: Context,
        *,
        command: str | list[Any] | None = None,
        steps: list[Any] | None = None,
        templates: str | list[str] | dict[str, str] | None = None,
        files: str | list[str] | None = None,
        links: str | list[str] | None = None,
        launcher: str | list[Any] | None = None,
        env: dict[str, Any] | None = None,
        outputs: dict[str, Any] | None = None,
        parser: str | None = None,
    ) -> None:
        super().__init__(context)
        self._steps = _parse_steps(command, steps, launcher, context)
        self._logs = [step.log for step in self._steps]
        self._env = {"PYTHONDONTWRITEBYTECODE": "1", "PYTHONUNBUFFERED": "1", **environment(env)}
        self._rules = {name: Rule.parse(name, rule) for name, rule in (outputs or {}).items()}
        self._parser = parser
        self._sources = source_files(parser, context) if parser else []
        self._templates = read_templates(templates, context)
        self._scripts = Scripts(context, self._templates)
        for step in self._steps:
            self._scripts.collect(step.args)
        # A folder or a pattern may include the outputs of a trial by hand, which must not be mistaken for results.
        written = {INPUTS, OUTPUTS, *self._logs, *(step.stdout for step in self._steps)}
        written |= {*self._templates, *(rule.file for rule in self._rules.values())}
        skipped = {Path(name) for name in written if name}
        self._links = _without(expand_files(links, context, "links"), skipped)
        copies = {**self._scripts.staged, **expand_files(files, context, "files")}
        self._copies = _without(copies, skipped | set(self._links))

    def evaluate(self, inputs: Inputs, workdir: Path) -> Outputs:
        needed = (name for name in inputs if not self.context.is_earlier_output(name))
        require_defined(inputs, (name for name in needed if name not in self.context.optional))
        named = self._for_templates(inputs)
        self._stage(inputs, named, workdir)
        linked = self._link_times()
        so_far = OutputsSoFar(self._rules, workdir, self._logs) if self.context.watched & self._rules.keys() else None
        for step in self._steps:
            with watching(so_far.read if so_far else None, self.progress):
                finished = step.run(named, workdir, self.context, self._env, self._scripts)
            if finished.returncode:
                reason = f"{step.args[0]} {finished.ending()}{step.hint(self.context, workdir)}"
                raise ProgramError(finished.explain(reason))
        if changed := [str(name) for name, time in self._link_times().items() if time != linked[name]]:
            raise ProgramError(f"the linked {', '.join(changed)} was written to. List it under simulator.files instead")
        try:
            return self._read(workdir)
        except OutputError as error:
            raise OutputError(finished.explain(f"{error}{step.hint(self.context, workdir)}")) from None

    def _for_templates(self, inputs: Inputs) -> Inputs:
        """The inputs, with a namespace for each earlier case, so that `{{ mesh.mass }}` works."""
        cases = {case: SimpleNamespace() for case in self.context.earlier}
        for name in filter(self.context.is_earlier_output, inputs):
            case, _, output = name.partition(".")
            vars(cases[case])[output] = inputs[name]
        return {**cases, **inputs}

    def _stage(self, inputs: Inputs, named: Inputs, workdir: Path) -> None:
        for name in (INPUTS, OUTPUTS, *self._logs) if self.context.earlier else ():
            (workdir / name).unlink(missing_ok=True)  # the files of an earlier case must not be mistaken for this one's
        # ASCII, so that the program reads it rightly in any locale.
        (workdir / INPUTS).write_text(json.dumps(dict(inputs), indent=2, default=_jsonable) + "\n")
        stage_files(self._copies, self.context, workdir)
        stage_files(self._links, self.context, workdir, link=True)
        for target, template in self._templates.items():
            template.write(named, workdir / target)

    def _link_times(self) -> dict[Path, int]:
        return {name: self.context.path(original).stat().st_mtime_ns for name, original in self._links.items()}

    def reread(self, inputs: Inputs, workdir: Path) -> Outputs:
        files = {name: [rule.file] if rule.file else self._logs for name, rule in self._rules.items()}
        absent = {name: file for name in files for file in files[name] if not (workdir / file).is_file()}
        if not (self._rules or self._parser or (workdir / OUTPUTS).is_file()):
            raise OutputError(f"the working directory has no {OUTPUTS}")
        outputs = self._read(workdir, but=absent)
        if absent and not outputs:
            raise OutputError(f"the working directory has no {', '.join(dict.fromkeys(map(str, absent.values())))}")
        return outputs

    def _read(self, workdir: Path, but: Collection[str] = ()) -> Outputs:
        outputs: dict[str, Any] = {}
        only_files = self.context.case is not None and self.context.case.followed
        if not self._parser and (not (self._rules or only_files) or os.path.lexists(workdir / OUTPUTS)):
            outputs.update(read_json(workdir, OUTPUTS))
        for name, rule in self._rules.items():
            if name in but:
                outputs.pop(name, None)  # the rule overrules outputs.json
                continue
            try:
                outputs[name] = rule.read(workdir, self._logs)
            except OutputError as error:
                raise OutputError(f"output {name}: {error}") from None
        if self._parse is not None:
            try:
                outputs.update(plain_outputs(self._parse(workdir)))
            except Exception as error:
                raise OutputError(f"{self._parser} failed: {type(error).__name__}: {error}") from error
        return outputs

    @cached_property
    def _parse(self) -> Callable[[Path], Outputs] | None:
        return load_function(self._parser, self.context, "parser") if self._parser else None

    def units(self) -> Mapping[str, str]:
        return {name: rule.unit for name, rule in self._rules.items() if rule.unit}

    def outputs_so_far(self) -> Collection[str]:
        return self._rules.keys()

    def files(self) -> Sequence[Path]:
        outside = [file for files in self._scripts.outside.values() for file in files]
        templates = [template.original for template in self._templates.values()]
        return list(
            dict.fromkeys([*templates, *self._copies.values(), *self._links.values(), *outside, *self._sources])
        )

    def check(self, inputs: Inputs) -> None:
        for file in self._templates.values():
            file.template.check(inputs, self.context.earlier)
        for step in self._steps:
            for template in step.templates.values():
                template.check(inputs, self.context.earlier)

    def check_installed(self) -> None:
        staged = {*self._templates, *self._copies, *self._links}
        for step in self._steps:
            step.check_installed(self.context, self._env, self._scripts, staged, first=step is self._steps[0])
        _ = self._parse


def _parse_steps(command: Any, steps: list[Any] | None, launcher: Any, context: Context) -> list[Step]:
    if command and steps:
        raise SettingsError("simulator.command and simulator.steps are both set. Make the command one of the steps")
    if steps:
        return [Step.parse(step, f"steps[{n}]", f"step{n + 1}.log", launcher, context) for n, step in enumerate(steps)]
    if not command:
        raise SettingsError("simulator.command is required. Give the program and its arguments, as in `python sim.py`")
    return [Step.parse(command, "command", "command.log", launcher, context)]


def _without(files: Mapping[Path, Path], names: set[Path]) -> dict[Path, Path]:
    return {name: original for name, original in files.items() if name not in names}


def _jsonable(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
