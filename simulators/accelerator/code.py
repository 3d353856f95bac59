"""The base class of the beam codes. It writes the deck, stages its files, runs the program and measures the beam."""

import filecmp
import os
from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from simulators.accelerator.deck import Deck, Parameter, read_deck, write_deck
from simulators.accelerator.handover import bunch_file, save_bunch
from simulators.accelerator.mapping import ParameterMap, Target, deck_values, read_targets, targets_of
from simulators.accelerator.report import Arrival, Report
from simulators.accelerator.source import PREFIX, Source
from simulators.base import Context, Inputs, Outputs, Simulator, is_undefined, require_defined
from simulators.beam import ELECTRON_MASS, Beam
from simulators.errors import OutputError, SettingsError, SimulationError
from simulators.process import (
    Finished,
    environment,
    expand_files,
    find_executable,
    run_program,
    split_command,
    split_launcher,
    stage,
)
from simulators.process.staging import STAGED_TIME
from simulators.watching import watching

Command = str | list[str | int | float | dict[str, None]] | None
Environment = dict[str, str | int | float | bool] | None
Autophase = bool | list[str | list[str]]
D = TypeVar("D", bound=Deck)


@dataclass(frozen=True)
class Folder:
    """The folder in which the program runs."""

    path: Path

    def wrote(self, name: str) -> bool:
        """Whether the program wrote `name`. An old result among the staged files does not count."""
        file = self.path / name
        return file.is_file() and not file.is_symlink() and file.stat().st_mtime != STAGED_TIME


class TrackingCode(Simulator, Generic[D]):
    """The settings and the steps that ASTRA, GPT, IMPACT-T and elegant share."""

    path_settings: ClassVar[Sequence[str]] = ("deck", "files", "parser", "beam.templates")
    tracks_bunch: ClassVar[bool] = True
    """Marks a beam code. As a case that follows another beam code, it starts from that code's final bunch."""
    program: ClassVar[str]
    """The executable's usual name."""
    log: ClassVar[str]
    """The name of the file that receives the program's output."""
    along_the_line: ClassVar[Collection[str]] = ()
    """The names of the outputs that `_statistics` gives while the program runs."""

    def __init__(
        self,
        context: Context,
        *,
        deck: str | None = None,
        command: Command = None,
        launcher: Command = None,
        env: Environment = None,
        parameters: ParameterMap | None = None,
        screen: float | str | None = None,
        screens: dict[str, float | str] | None = None,
        beam: dict[str, Any] | None = None,
        autophase: Autophase = False,
        parser: str | None = None,
        files: list[str] | None = None,
        save_particles: bool = False,
    ) -> None:
        super().__init__(context)
        self._refuse_secrets(command=command, launcher=launcher, env=env, beam=beam)
        if not deck:
            raise SettingsError("simulator.deck is required: give the path of your input deck")
        self.command = split_command(command, "command") or [self.program]
        self.launcher = split_launcher(launcher, context)
        self.env = environment(env)
        self.autophase = autophase
        self._leaves_bunch = context.case is not None and context.case.leaves_bunch
        self._is_watched = not context.watched.isdisjoint(self.along_the_line)
        self._final: Beam | None = None
        self.report = Report(context, screen, screens or {}, parser, save_particles)
        self.source = Source(beam, context, self.env)
        self.home = context.original(deck).parent
        """The folder of the original deck. The file names in the deck are relative to it."""
        self.deck = self._open(Path(deck).name)
        self._targets = read_targets(parameters, self._parameter, self.deck)
        self._extras = {
            original.relative_to(self.home) if original.is_relative_to(self.home) else target: original
            for target, original in expand_files(files or (), context, "files").items()
        }

    def _refuse_secrets(self, **settings: object) -> None:
        """Raise `SettingsError` if these settings hold something that must not be saved."""

    @abstractmethod
    def _open(self, name: str) -> D:
        """The deck called `name`, read through `self._read`."""

    @abstractmethod
    def _complete(self, deck: D) -> D:
        """The deck with the screens and outputs that `self.report` needs. Raises `SettingsError` if it is unusable."""

    @abstractmethod
    def _bunch_file(self, deck: D) -> str | None:
        """The file from which the deck reads its bunch, if any. Raises `SettingsError` if `beam` cannot be used."""

    @abstractmethod
    def _with_bunch(self, deck: D, beam: Beam, folder: Folder) -> D:
        """Write `beam` in the code's format, and give the deck that starts from it."""

    @abstractmethod
    def _track(self, deck: D, folder: Folder) -> Finished:
        """Run the program."""

    @abstractmethod
    def _arrivals(self, deck: D, folder: Folder, finished: Finished) -> list[Arrival]:
        """Check from its files that the program succeeded, and read the beam at each of `self.report.screens`."""

    @abstractmethod
    def _envelope(self, deck: D, folder: Folder, last: Beam) -> Mapping[str, np.ndarray]:
        """The arrays of `ENVELOPE` along the line, up to where the beam `last` was measured.

        The optional masks `deflected_x` and `deflected_y` mark the points at which the beam moves at an angle to z.
        """

    def _particle(self, deck: D) -> tuple[float, str]:
        """The mass in eV and the name of what the deck tracks."""
        return ELECTRON_MASS, "electron"

    def _with_native_bunch(self, deck: D, file: Path) -> D:
        """Adapt the deck to a bunch file that the user's own command has written in the code's format."""
        return deck

    def _phased(self, deck: D, folder: Folder) -> tuple[D, Outputs]:
        """Apply `autophase`. Returns the deck with absolute phases, and the crests as outputs."""
        return deck, {}

    def _statistics(self, deck: D, folder: Folder) -> Callable[[], Sequence[Outputs]]:
        """A function that gives the rows of `along_the_line` which the program has written since its last call."""
        return list

    def _why_idle(self, parameter: Parameter, varied: Mapping[Parameter, Any], replaced: bool) -> str | None:
        """Why `parameter` has no effect under these settings, if so. `replaced`: `beam` replaces the deck's bunch."""
        return self.deck.why_idle(parameter, varied)

    def _measure(self, deck: D, folder: Folder, finished: Finished) -> Outputs:
        arrivals = self._arrivals(deck, folder, finished)
        self._final = arrivals[0].beam if self._leaves_bunch else None
        return self.report.outputs(arrivals, folder.path, lambda last: self._envelope(deck, folder, last))

    def units(self) -> Mapping[str, str]:
        return self.report.units()

    def outputs_so_far(self) -> Collection[str]:
        return self.along_the_line

    def unused(self, inputs: Inputs) -> Collection[str]:
        return inputs.keys() - self._targets_of(inputs).keys() - self._targets.keys() - self.source.inputs

    def files(self) -> Sequence[Path]:
        named = [name for reference in self.deck.references() for name in reference.names]
        originals = [self._original(name) for name in (*self.deck.texts, *named) if self._source(name).is_file()]
        scripts = [self.context.original(name) for name in self._programs().values() if self._is_own_script(name)]
        own = [*self._extras.values(), *scripts, *self.source.files(), *self.report.files()]
        return list(dict.fromkeys([*originals, *own]))

    def check(self, inputs: Inputs) -> None:
        values, keys = self._values(inputs)
        replaced = self.source.is_used(keys) and not self.source.is_native
        for parameter in values:
            if (reason := self._why_idle(parameter, values, replaced)) is not None:
                raise SettingsError(f"{parameter.name} would have no effect: {reason}")
        defined_values, defined_keys = self._values({k: v for k, v in inputs.items() if not is_undefined(v)})
        if self.source.is_used(keys):
            self.source.check(defined_keys, undefined=len(defined_keys) < len(keys))
        if self.source.steps is not None:
            self.source.steps.check(inputs)
        self._prepare(defined_values, self.source.is_used(keys))

    def check_installed(self) -> None:
        for setting, name in self._programs().items():
            find_executable(name, self.context, setting, self.env)
        if self.source.steps is not None:
            self.source.steps.check_installed()
        self.report.check_installed()

    def evaluate(self, inputs: Inputs, workdir: Path) -> Outputs:
        try:
            require_defined(inputs, self._targets_of(inputs))
            values, keys = self._values(inputs)
            deck, companions = self._prepare(values, self.source.is_used(keys))
            folder = self._stage(deck, companions, workdir)
            if self.context.earlier:
                (folder.path / self.log).unlink(missing_ok=True)  # an earlier case may have left one
            if self.source.is_used(keys):
                deck = self._launch(deck, keys, inputs, folder, workdir)
            deck, crests = self._phased(deck, folder)
            self._write(deck, folder)
            with watching(self._statistics(deck, folder) if self._is_watched else None, self.progress):
                finished = self._track(deck, folder)
        except SettingsError as error:
            raise SimulationError(str(error)) from None
        try:
            outputs = {**self._measure(deck, folder, finished), **crests}
        except SimulationError as error:
            ending = f" ({Path(self.command[0]).name} {finished.ending()})" if finished.returncode else ""
            raise type(error)(finished.explain(f"{error}{ending}")) from None
        if self._final is not None and self.context.case is not None:
            save_bunch(workdir / bunch_file(self.context.case.name), self._final)
        return outputs

    def reread(self, inputs: Inputs, workdir: Path) -> Outputs:
        """Read the outputs again, except the crests, which are known only while they are searched for.

        The files are read according to the deck that was kept with them, since the study's deck may have been edited.
        """
        name = self._staged_name(self.deck.names[0])
        paths = (self._folder_in(workdir, depth) for depth in range(len(self.home.parts) + 1))
        folder = Folder(next((path for path in paths if (path / name).is_file()), workdir))
        texts = [self._staged_name(text) for text in self.deck.texts if not Path(text).is_absolute()]
        if absent := [file for file in (*texts, self.log) if not (folder.path / file).is_file()]:
            raise OutputError(f"the working directory has no {', '.join(absent)}")
        try:
            deck = type(self.deck)(partial(self._read_kept, folder), *self.deck.names)
            return self._measure(deck, folder, Finished(0, folder.path / self.log))
        except SettingsError as error:
            raise OutputError(f"with the deck that was simulated, {error}") from None
        except FileNotFoundError as error:
            raise OutputError(f"the working directory has no {Path(error.filename).name}") from None

    def _read_kept(self, folder: Folder, name: str) -> str:
        try:
            return self._read(name) if Path(name).is_absolute() else read_deck(folder.path / self._staged_name(name))
        except OSError as error:
            raise SettingsError(f"cannot read {name}: {error.strerror}") from None

    def _launch(self, deck: D, keys: Mapping[str, Any], inputs: Inputs, folder: Folder, workdir: Path) -> D:
        """Make this evaluation's bunch, and give the deck that reads it."""
        beam = self.source.make(keys, inputs, workdir if self.source.handed else folder.path, *self._particle(deck))
        if beam is not None:
            return self._with_bunch(deck, beam, folder)
        if not folder.wrote(name := self._bunch_file(deck) or ""):
            raise OutputError(f"simulator.beam wrote no {name}. If it writes another file, name that in its `file`")
        return self._with_native_bunch(deck, folder.path / name)

    def _programs(self) -> dict[str, str]:
        """The executables, by the setting that names each."""
        return {"command": self.command[0], **({"launcher": self.launcher[0]} if self.launcher else {})}

    def _is_own_script(self, name: str) -> bool:
        path = self.context.path(name)
        if not (self.context.original(name).is_relative_to(self.context.folder) and path.is_file()):
            return False
        with path.open("rb") as file:
            return file.read(2) == b"#!"

    def _located(self, command: Sequence[str], setting: str) -> list[str]:
        return [str(find_executable(command[0], self.context, setting, self.env)), *command[1:]] if command else []

    def _run(self, arguments: Sequence[str], folder: Folder, secrets: Sequence[str] = ()) -> Finished:
        command = [*self._located(self.command, "command"), *arguments]
        launcher = self._located(self.launcher, "launcher")
        return run_program(command, folder.path, log=self.log, env=self.env, launcher=launcher, secrets=secrets)

    def _original(self, name: str) -> Path:
        return self.context.original(self.home / name)

    def _source(self, name: str) -> Path:
        return self.context.path(self.home / name)

    def _read(self, name: str) -> str:
        try:
            return read_deck(self._source(name))
        except OSError as error:
            raise SettingsError(
                f"cannot read the deck {self._original(name)}: {error.strerror}. Paths are relative to the study file"
            ) from None

    def _parameter(self, name: str) -> Parameter:
        try:
            return self.deck.parameter(name)
        except SettingsError:
            if not name.startswith(PREFIX):
                raise
        return self.source.parameter(name)

    def _targets_of(self, inputs: Inputs) -> dict[str, list[Target]]:
        used = self.context.optional | self.source.inputs
        names = [name for name in inputs if name in self._targets or not self.context.is_earlier_output(name)]
        names = [
            name for name in names if name in self._targets or not (self.source.handed and name.startswith(PREFIX))
        ]
        return targets_of(names, self._targets, self._parameter, used, shared=self.context.case is not None)

    def _values(self, inputs: Inputs) -> tuple[dict[Parameter, Any], dict[str, Any]]:
        """What the inputs set: the deck's parameters, and the keys of `beam`."""
        values = deck_values(inputs, self._targets_of(inputs))
        keys = {key.name.removeprefix(PREFIX): value for key, value in values.items() if not key.places}
        return {key: value for key, value in values.items() if key.places}, keys

    def _prepare(self, values: Mapping[Parameter, Any], own_bunch: bool) -> tuple[D, dict[str, bool]]:
        """The deck with these values, and the files that it names. Each file maps to whether it may be linked."""
        deck = self._complete(self.deck.with_values(values))
        bunch = self._bunch_file(deck) if own_bunch else None
        if self.source.is_native and (bunch is None or Path(bunch).is_absolute() or ".." in Path(bunch).parts):
            raise SettingsError(
                f"{deck.names[0]} reads no particle file in its own folder, which simulator.beam could write. "
                "Set simulator.beam.file to the file that the command writes"
            )
        companions: dict[str, bool] = {}
        for reference in deck.references():
            is_bunch = reference.names[0] == bunch
            if is_bunch and (self.source.is_native or not reference.beside_bunch):
                continue
            found = [name for name in reference.names if self._source(name).is_file()]
            if reference.required and not found and not (is_bunch and self.source.steps is not None):
                raise SettingsError(
                    f"{deck.names[0]} needs {self._original(reference.names[0])} for {reference.used_by}, "
                    "and there is no such file. Put it there, or fix the deck"
                )
            companions.update(dict.fromkeys(found, reference.field_map and not is_bunch))
        for name, text in deck.texts.items():
            if Path(name).is_absolute() and text != self.deck.texts.get(name, text):
                raise SettingsError(f"cannot change {name}, which is included by its absolute path. Make that relative")
        return deck, companions

    def _folder_in(self, workdir: Path, depth: int) -> Path:
        """The program's folder, `depth` levels inside `workdir`, so that `../fields/gun.dat` stays inside too."""
        return workdir.joinpath(*(["deck"] * depth + list(self.home.parts[1:]))[-depth:]) if depth else workdir

    def _stage(self, deck: D, companions: Mapping[str, bool], workdir: Path) -> Folder:
        depth = max(Path(os.path.normpath(name)).parts.count("..") for name in (*deck.texts, *companions))
        folder = self._folder_in(workdir, depth)
        folder.mkdir(parents=True, exist_ok=True)
        copies = {target: (self.context.path(original), False) for target, original in self._extras.items()}
        for name in (*companions, *deck.texts):
            if Path(name).is_absolute():
                self._require_unchanged(name)
            elif name in companions:
                copies[Path(os.path.normpath(name))] = (self._source(name), companions[name])
        for target, (source, link) in copies.items():
            stage(source, folder / target, link=link)
            if not link:
                os.utime(folder / target, (STAGED_TIME, STAGED_TIME))
        return Folder(folder)

    def _write(self, deck: D, folder: Folder) -> None:
        for name, text in deck.texts.items():
            if not Path(name).is_absolute():
                write_deck(folder.path / self._staged_name(name), text)

    def _staged_name(self, name: str) -> str:
        """The name under which the deck's file `name` is written for the program."""
        return name

    def _require_unchanged(self, name: str) -> None:
        """Check a file that the deck names by an absolute path. The program reads the original, not the run's copy."""
        original, copy = Path(name), self._source(name)
        if not original.is_file() or not filecmp.cmp(original, copy):
            raise SimulationError(
                f"{name} is missing on this node, or was changed during the run. "
                "Name it in the deck by a relative path, so that the run's copy is used"
            )
