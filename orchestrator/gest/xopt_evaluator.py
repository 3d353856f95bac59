"""The `evaluator` of an Xopt file as a study's simulator, with the files that it needs in order to run unchanged."""

import ast
import contextlib
import importlib.util
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from orchestrator.errors import StudyError
from simulators import Context
from simulators.loading import source_files

_ADAPTER = "one_at_a_time"
_ADAPTER_SOURCE = '''"""Calls a vectorized Xopt evaluator with a table of one row."""

import pandas

from {module} import {name} as vectorized


def evaluate(inputs, **kwargs):
    return dict(vectorized(pandas.DataFrame([inputs]), **kwargs))
'''
_NAMES_A_FOLDER = re.compile("path|dir|folder", re.IGNORECASE)


def carry_evaluator(
    evaluator: dict[str, Any], folder: Path, study: dict[str, Any], files: dict[Path, Path | str], notes: list[str]
) -> None:
    """Translate the evaluator, adding to `study`, `files` and `notes`. `folder` holds the Xopt file."""
    function = evaluator.pop("function").strip()
    module, _, name = function.rpartition(".")
    if not name.isidentifier() or not module or not all(part.isidentifier() for part in module.split(".")):
        raise StudyError(f"evaluator.function must read module.function, and is '{function}'.")
    if module == "__main__":
        module = "model"
        notes.append(f"{name} was defined in a script or notebook. Put it into model.py, beside the study.")
    # Xopt imports from the folder in which it is started, and so does the evaluator open its files.
    found = {home: source_files(f"{module}:{name}", Context(home)) for home in (folder, Path.cwd())}
    home = next((home for home, sources in found.items() if sources), folder)
    if not found[home] and not function.startswith("__main__.") and not _is_installed(module):
        notes.append(f"The module {module} is neither here nor installed. Put it beside the study, or install it.")
    data = sorted({file for source in found[home] for file in _files_named_in(source, home)} - set(found[home]))
    files |= {file.relative_to(home): file for file in (*found[home], *data)}

    simulator: dict[str, Any] = {"function": f"{module}:{name}"}
    vectorized, workers = evaluator.pop("vectorized", False), evaluator.pop("max_workers", None)
    if vectorized:
        files[Path(f"{_ADAPTER}.py")] = _ADAPTER_SOURCE.format(module=module, name=name)
        simulator["function"] = f"{_ADAPTER}.py:evaluate"
        notes.append(f"The evaluator is vectorized, so {_ADAPTER}.py calls it, with one point at a time.")
    if kwargs := evaluator.pop("function_kwargs", None):
        if not isinstance(kwargs, dict):
            raise StudyError(f"evaluator.function_kwargs must hold `name: value` entries, and is {kwargs!r:.200}.")
        simulator["kwargs"] = _anchored(kwargs, "simulator.kwargs", home, notes)
    if data:
        simulator["files"] = [str(file.relative_to(home)) for file in data]
    if "constants" in study["vocs"]:
        study["vocs"]["constants"] = _anchored(study["vocs"]["constants"], "vocs.constants", home, notes)
    study["simulator"] = simulator
    # An evaluator that has only ever run alone may drive a machine, or write to one fixed file.
    study["workers"] = 1 if vectorized else count(workers) or 1
    if study["workers"] == 1:
        notes.append("`workers` is 1, as Xopt made one call at a time. Raise it if calls can run side by side.")
    notes += [f"`evaluator.{key}` is left out." for key, value in evaluator.items() if value]


def count(value: Any) -> int:
    """A setting as a positive whole number, also from quoted text, as Xopt reads it. Anything else gives 0."""
    try:
        return max(int(float(value)), 0)
    except (TypeError, ValueError, OverflowError):
        return 0


def _is_installed(module: str) -> bool:
    """Whether the module's top package is installed. Looking for the module itself would import that package."""
    with contextlib.suppress(ValueError):
        return importlib.util.find_spec(module.partition(".")[0]) is not None
    return True


def _files_named_in(source: Path, home: Path) -> Iterator[Path]:
    """The files within `home` whose names stand in the code as text."""
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and not node.value.startswith("/"):
                for base in (home, source.parent):
                    file = Path(os.path.normpath(base / node.value))
                    if file.is_relative_to(home) and os.path.isfile(file):  # noqa: PTH113 (it takes any text)
                        yield file


def _anchored(value: Any, key: str, home: Path, notes: list[str]) -> Any:
    """Relative paths made absolute, since here each evaluation runs in a folder of its own."""
    if isinstance(value, dict):
        return {name: _anchored(item, f"{key}.{name}", home, notes) for name, item in value.items()}
    if isinstance(value, list):
        return [_anchored(item, key, home, notes) for item in value]
    if not isinstance(value, str) or not value or value.startswith("/"):
        return value
    path = os.path.normpath(home / value)
    meant_as_folder = "/" in value or _NAMES_A_FOLDER.search(key.rpartition(".")[2])
    if os.path.isfile(path) or (meant_as_folder and os.path.isdir(path)):  # noqa: PTH112, PTH113
        notes.append(f"{key} is now the absolute path {path}, since each evaluation runs in a folder of its own.")
        return path
    return value
