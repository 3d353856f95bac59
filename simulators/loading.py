"""Load the user's Python code by reference, from the run's copies of it."""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, cast

from simulators.base import Context
from simulators.errors import SettingsError

# A file beside the study with one of these names must not replace a module that the run itself needs.
_RESERVED = frozenset({*sys.stdlib_module_names, "orchestrator", "simulators", "ray", "numpy"})
# Run directories and users' files name these modules by their earlier paths.
_MOVED = {
    "orchestrator.runtime.local": "orchestrator.execution.ray.local",
    "orchestrator.runtime.remote": "orchestrator.execution.ray.existing",
    "orchestrator.runtime.slurm": "orchestrator.execution.ray.slurm",
    "orchestrator.schedulers.evaluations.settings": "orchestrator.execution.jobs.settings",
}


def load_object(reference: str, context: Context) -> Any:
    """What `file.py:name`, `package.module:name` or `package.module.name` refers to. Raises `SettingsError`."""
    source, name = _split(reference)
    try:
        found = _import(_MOVED.get(source, source), context)
    except SettingsError:
        raise
    except (Exception, SystemExit) as error:
        raise SettingsError(f"{reference}: cannot import {source}: {_explain(error)}") from error
    for part in name.split("."):
        if not hasattr(found, part):
            offered = [key for key, value in getattr(found, "__dict__", {}).items() if _is_offered(key, value, found)]
            raise SettingsError(f"{reference}: {source} has no {name!r}. It defines: {', '.join(offered) or 'nothing'}")
        found = getattr(found, part)
    return found


def load_function(reference: str, context: Context, setting: str) -> Callable[..., Any]:
    """As `load_object`, for a setting that must name a function."""
    try:
        found = load_object(reference, context)
    except SettingsError as error:
        raise SettingsError(f"simulator.{setting}: {error}") from error
    if not callable(found):
        raise SettingsError(f"simulator.{setting}: {reference} is a {type(found).__name__}, not a function")
    return cast(Callable[..., Any], found)


def source_files(reference: str, context: Context) -> list[Path]:
    """The user's file and, transitively, the modules beside it that it imports. Empty for an installed package."""
    source, _ = _split(reference)
    return script_files(source, context) if source.endswith(".py") else _scan([], source, _Finder(context))


def script_files(name: str | Path, context: Context) -> list[Path]:
    """A Python file and, transitively, the modules beside it that it imports, found without running any."""
    finder = _Finder(context)
    file = _existing(name, context)
    folder, module = _place(file, context)
    finder.add(folder)
    return _scan([(file, module)], module.rpartition(".")[0], finder)


def import_path() -> list[str]:
    """`sys.path` for another process: absolute, and without the folders that were added for a study."""
    added = [entry for finder in sys.meta_path if isinstance(finder, _Finder) for entry in finder.added_to_path]
    return [str(Path(entry).absolute()) for entry in sys.path if entry not in added]


def _split(reference: str) -> tuple[str, str]:
    source, _, name = reference.strip().rpartition(":" if ":" in reference else ".")
    if not source or not name or (name == "py" and ":" not in reference):
        example = f"{reference}:evaluate" if reference.endswith(".py") else "model.py:evaluate"
        raise SettingsError(f"{reference!r} must be `file.py:name` or `package.module:name`, such as {example}")
    return source.strip(), name.strip()


def _existing(name: str | Path, context: Context) -> Path:
    if not context.path(name).is_file():
        raise SettingsError(f"there is no file {context.original(name)}. Paths are relative to the study file")
    return context.original(name)


def _is_offered(key: str, value: Any, module: Any) -> bool:
    return not key.startswith("_") and getattr(value, "__module__", None) == getattr(module, "__name__", "")


def _explain(error: BaseException) -> str:
    text = f"{type(error).__name__}: {error}"
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.name == "<module>"]
    if frames:
        text += f" ({frames[-1].filename}, line {frames[-1].lineno})"
    if isinstance(error, ModuleNotFoundError):
        text += f". Put it beside the study, or install it for {sys.executable}"
    return text


def _imports(file: Path, context: Context) -> list[ast.Import | ast.ImportFrom]:
    try:
        tree = ast.parse(context.path(file).read_bytes())
    except (SyntaxError, ValueError):  # reported on import; a script may also be meant for another Python
        return []
    return [node for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]


def _place(file: Path, context: Context) -> tuple[Path, str]:
    """The folder from which a file is imported, and its module name: dotted only if it imports relatively."""
    folder, parts = file.parent, [file.stem]
    for _ in range(max((getattr(node, "level", 0) for node in _imports(file, context)), default=0)):
        folder, parts = folder.parent, [folder.name, *parts]
    return folder, ".".join(parts)


def _scan(files: list[tuple[Path, str]], first: str, finder: "_Finder") -> list[Path]:
    def located(dotted: str) -> Iterator[tuple[Path, str]]:
        parts = dotted.split(".")
        for name in (".".join(parts[: n + 1]) for n in range(len(parts))):
            if (file := finder.locate(name)) and file.suffix == ".py":
                yield file, name

    pending, found = [*files, *located(first)], list[Path]()
    while pending:
        file, module = pending.pop(0)
        if file in found:
            continue
        found.append(file)
        package = module.split(".")[: None if file.name == "__init__.py" else -1]
        for node in _imports(file, finder.context):
            base = []
            if isinstance(node, ast.ImportFrom):
                base = package[: len(package) + 1 - node.level] if node.level else []
                base += [node.module] if node.module else []
            for alias in node.names:
                pending.extend(located(".".join([*base, alias.name])))
    return found


class _Loader(SourceFileLoader):
    """Runs the copy at `path` under the name of its original, and caches no bytecode."""

    def __init__(self, name: str, original: Path, context: Context) -> None:
        super().__init__(name, str(context.path(original)))
        self.original = original
        self.source = Path(self.path).read_bytes()

    def get_code(self, fullname: str) -> CodeType:
        # Tracebacks quote lines from the file named here.
        shown = str(self.original) if _holds(self.original, self.source) else self.path
        return compile(self.source, shown, "exec", dont_inherit=True)


def _holds(file: Path, content: bytes) -> bool:
    try:
        return file.read_bytes() == content
    except OSError:
        return False


class _Finder:
    """Imports the modules of one study. At most one is on `sys.meta_path`, so that studies never mix."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.folders = [context.folder]
        self.specs: dict[str, ModuleSpec] = {}
        self.added_to_path: list[str] = []

    def add(self, folder: Path) -> None:
        self.folders = list(dict.fromkeys([folder, *self.folders]))

    def locate(self, name: str) -> Path | None:
        """The original file of a module beside the study, or the folder of a package without `__init__.py`."""
        top = name.partition(".")[0]
        if top in _RESERVED or not all(name.split(".")):
            return None
        for folder in self.folders:
            if self._file(folder / top) or (self.context.path(folder / top).is_dir() and not self._installed(top)):
                stem = folder.joinpath(*name.split("."))
                if found := self._file(stem) or (stem if self.context.path(stem).is_dir() else None):
                    return found
        return None

    def _file(self, stem: Path) -> Path | None:
        candidates = (stem / "__init__.py", stem.with_name(f"{stem.name}.py"))
        return next((file for file in candidates if self.context.path(file).is_file()), None)

    def _installed(self, name: str) -> bool:
        specs = (finder.find_spec(name, None) for finder in sys.meta_path if not isinstance(finder, _Finder))
        return any(spec is not None and spec.origin is not None for spec in specs)

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if path is not None and name.partition(".")[0] not in self.specs:
            return None
        found = self.locate(name)
        return None if found is None else self.spec(name, found)

    def spec(self, name: str, original: Path) -> ModuleSpec:
        shown = original if original.parent.is_dir() else self.context.path(original)
        if original.suffix == ".py":
            spec = ModuleSpec(name, _Loader(name, original, self.context), origin=str(shown))
            spec.has_location = True
            spec.submodule_search_locations = [str(shown.parent)] if original.name == "__init__.py" else None
        else:
            spec = ModuleSpec(name, None)
            spec.submodule_search_locations = [str(shown)]
        self.specs[name] = spec
        return spec

    def serves(self, context: Context) -> bool:
        loaders = [spec.loader for spec in self.specs.values() if isinstance(spec.loader, _Loader)]
        return context == self.context and all(_holds(Path(loader.path), loader.source) for loader in loaders)

    def extend_path(self) -> None:
        """For compiled modules, and for the fresh interpreters of `multiprocessing`, which inherit `sys.path`."""
        for folder in self.folders:
            original = str(folder)
            for entry in (original, str(self.context.path(folder))):  # the copy goes before the original
                if entry not in sys.path:
                    sys.path.insert(sys.path.index(original) if original in sys.path else len(sys.path), entry)
                    self.added_to_path.append(entry)

    def retire(self) -> None:
        sys.meta_path.remove(self)
        sys.path[:] = [entry for entry in sys.path if entry not in self.added_to_path]
        for name, spec in self.specs.items():
            if getattr(sys.modules.get(name), "__spec__", None) is spec:
                del sys.modules[name]


def _activate(context: Context) -> _Finder:
    for finder in list(sys.meta_path):
        if isinstance(finder, _Finder):
            if finder.serves(context):
                return finder
            finder.retire()
    fresh = _Finder(context)
    sys.meta_path.insert(0, fresh)
    return fresh


def _import(source: str, context: Context) -> ModuleType:
    file = _existing(source, context) if source.endswith(".py") else None
    if file is None and _Finder(context).locate(source) is None:
        return importlib.import_module(source)
    finder = _activate(context)
    if file is not None:
        folder, source = _place(file, context)
        finder.add(folder)
    finder.extend_path()
    home = context.folder if context.folder.is_dir() else context.path(".")
    # As a script started beside the study would run, except that standard output is kept for data.
    with contextlib.chdir(home if home.is_dir() else "."), contextlib.redirect_stdout(sys.stderr):
        if file is None or (finder.locate(source) == file and _is_free(source, file)):
            return importlib.import_module(source)
        return _import_renamed(file, finder)


def _is_free(name: str, file: Path) -> bool:
    loader = getattr(sys.modules.get(name), "__loader__", None)
    return name not in sys.modules or (isinstance(loader, _Loader) and loader.original == file)


def _import_renamed(file: Path, finder: _Finder) -> ModuleType:
    """Import a file whose own name is taken, such as `random.py`, or is no module name, such as `model.v2.py`."""
    name = f"_study_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = finder.spec(name, file)
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            module.__loader__.exec_module(module)  # type: ignore[union-attr]
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
