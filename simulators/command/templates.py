"""Jinja2 templates, for decks and for arguments."""

import difflib
import shlex
import stat
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import meta, nodes
from jinja2.sandbox import ImmutableSandboxedEnvironment

from simulators.base import Context, Inputs, is_undefined, require_defined
from simulators.encoding import detect
from simulators.errors import ProgramError, SettingsError
from simulators.process.staging import staged_name

_SUFFIXES = (".j2", ".jinja", ".jinja2")
_SHELL_LENGTH, _MASKED = "${#", "${\0#"  # Jinja would take the shell's ${#name} for the start of a comment


class Template:
    """Text in which each input can be used by its name, or as `inputs["any name"]`."""

    def __init__(self, text: str, where: str) -> None:
        self.where = where
        environment = ImmutableSandboxedEnvironment(undefined=jinja2.StrictUndefined, keep_trailing_newline=True)
        if 2 * text.count("\r\n") > text.count("\n"):
            environment.newline_sequence = "\r\n"
        elif "\r" in text and "\n" not in text:
            environment.newline_sequence = "\r"
        environment.filters["quote"] = lambda value: shlex.quote(str(value))
        try:
            self._tree = environment.parse(text.replace(_SHELL_LENGTH, _MASKED))
            self._template = environment.from_string(self._tree)
        except jinja2.TemplateSyntaxError as error:
            raise SettingsError(
                f"{where}, line {error.lineno}: {str(error.message).rstrip('.')}. "
                'Write an unusual name as {{ inputs["name"] }}, and literal braces between {% raw %} and {% endraw %}'
            ) from None
        if list(meta.find_referenced_templates(self._tree)):
            raise SettingsError(f"{where}: a template cannot include another. List both under simulator.templates")

    def render(self, inputs: Inputs) -> str:
        """The text for `inputs`. Raises `ProgramError` if the template fails on them."""
        require_defined(inputs, filter(None, map(_input_name, self._tree.find_all((nodes.Name, nodes.Getitem)))))
        try:
            return self._render(inputs)
        except Exception as error:
            raise ProgramError(f"{self.where} cannot be rendered: {type(error).__name__}: {error}") from error

    def _render(self, inputs: Inputs) -> str:
        return self._template.render({**inputs, "inputs": dict(inputs)}).replace(_MASKED, _SHELL_LENGTH)

    def check(self, inputs: Inputs, earlier: Collection[str] = ()) -> None:
        """Refuse an undefined name, also in a branch that these inputs do not take.

        The outputs of the `earlier` cases are not known yet, so a template that uses them is not rendered.
        """
        later = [name for name, _ in self._names() if name not in inputs and name.partition(".")[0] in earlier]
        for name, line in self._names():
            if name not in inputs and name not in later:
                raise SettingsError(f"{self.where}, line {line}: {name!r} is undefined. {_advice(name, inputs)}")
        if later or any(map(is_undefined, inputs.values())):  # such a point is never rendered
            return
        try:
            self._render(inputs)
        except ArithmeticError:  # a fault of this point, not of the template
            return
        except Exception as error:
            raise SettingsError(f"{self.where} cannot be rendered: {error}") from error

    def _names(self) -> Iterator[tuple[str, int]]:
        """The inputs that the template needs, with their lines."""
        tests: list[Any] = list(self._tree.find_all((nodes.Filter, nodes.Test)))
        optional = {_input_name(test.node) for test in tests if test.name in ("default", "d", "defined", "undefined")}
        assigned = {node.name for node in self._tree.find_all(nodes.Name) if node.ctx != "load"}
        free = meta.find_undeclared_variables(self._tree) - assigned - {"inputs"}
        for node in self._tree.find_all((nodes.Name, nodes.Getitem)):
            name = _input_name(node)
            if name is not None and name not in optional and (isinstance(node, nodes.Getitem) or name in free):
                yield name, node.lineno


def _input_name(node: nodes.Node | None) -> str | None:
    match node:
        case nodes.Name(name=name) | nodes.Getitem(node=nodes.Name(name="inputs"), arg=nodes.Const(value=name)):
            return str(name)
    return None


def _advice(name: str, inputs: Inputs) -> str:
    close = [known for known in inputs if name in known and not known.isidentifier()]
    for known in close or difflib.get_close_matches(name, list(inputs), n=1):
        return f"Did you mean {known}?" if known.isidentifier() else f'Did you mean inputs["{known}"]?'
    return f"Add it to vocs.variables or vocs.constants, which have: {', '.join(inputs)}"


@dataclass(frozen=True)
class TemplateFile:
    """A template that is written with the encoding, line ends and permissions of its source."""

    original: Path
    template: Template
    mark: bytes
    encoding: str
    mode: int

    @classmethod
    def read(cls, name: str, context: Context) -> "TemplateFile":
        """Load the template that the study calls `name`."""
        path = context.path(name)
        if not path.is_file():
            raise SettingsError(
                f"simulator.templates: there is no file {context.original(name)}. "
                "Paths are relative to the study file, and a mapping reads `template: rendered name`"
            )
        data = path.read_bytes()
        mark, encoding = detect(data)
        try:
            text = data[len(mark) :].decode(encoding, errors="surrogateescape")  # a legacy code page passes through
        except UnicodeError:
            raise SettingsError(f"simulator.templates: {name} is not valid {encoding}. Save it as UTF-8") from None
        mode = stat.S_IMODE(path.stat().st_mode) | stat.S_IWUSR
        return cls(context.original(name), Template(text, f"template {name}"), mark, encoding, mode)

    def write(self, inputs: Inputs, target: Path) -> None:
        """Render the template into the file `target`."""
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(self.mark + self.template.render(inputs).encode(self.encoding, errors="surrogateescape"))
        target.chmod(self.mode)


def read_templates(given: str | Sequence[str] | Mapping[str, str] | None, context: Context) -> dict[Path, TemplateFile]:
    """The templates of `simulator.templates`, by the path of each in a working directory."""
    if isinstance(given, Mapping):
        pairs = [(name, inside_workdir(target, "templates")) for name, target in given.items()]
    else:
        pairs = [(name, _rendered_name(name, context)) for name in ([given] if isinstance(given, str) else given or ())]
    templates: dict[Path, TemplateFile] = {}
    for name, target in pairs:
        if target.suffix in _SUFFIXES and Path(name).suffix not in _SUFFIXES:
            raise SettingsError(f"simulator.templates: the template comes first. Write `{target}: {name}`")
        if target in templates:
            raise SettingsError(f"simulator.templates: two templates would be written to {target}. Rename one")
        templates[target] = TemplateFile.read(name, context)
    return templates


def _rendered_name(name: str, context: Context) -> Path:
    target = staged_name(name, context)
    return target.with_suffix("") if target.suffix in _SUFFIXES else target


def inside_workdir(name: Any, setting: str) -> Path:
    """`name` as a relative path. Raises `SettingsError` if it leads out of the working directory."""
    path = Path(str(name))
    if not isinstance(name, str) or path.is_absolute() or ".." in path.parts or not path.name:
        raise SettingsError(f"simulator.{setting}: {name!r} must name a file inside the working directory")
    return path
