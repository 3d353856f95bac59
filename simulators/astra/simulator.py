"""Run ASTRA on the user's deck, after its generator if there is one."""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simulators.accelerator import fortran
from simulators.accelerator.code import Autophase, Command, Environment, Folder, TrackingCode
from simulators.accelerator.mapping import ParameterMap
from simulators.accelerator.progress import GrowingTables
from simulators.accelerator.report import Arrival, Screen, is_deflected
from simulators.astra import output
from simulators.astra.deck import SCALINGS, AstraDeck
from simulators.base import Context, Outputs
from simulators.beam import SPEED_OF_LIGHT, UNITS, Beam, statistics
from simulators.errors import BeamLostError, OutputError, ProgramError, SettingsError
from simulators.process import Finished, run_program, split_command

# With one of these on, the tables' emittance is not that of a snapshot's plain momenta.
_OTHER_DEFINITIONS = ("Lproject_emit", "Local_emit", "Lsub_rot", "Lsub_Larmor", "Lsub_coup")
_BUNCH = "orchestrate-bunch.ini"


class Astra(TrackingCode[AstraDeck]):
    """Runs ASTRA, and measures the beam in its particle files or, failing those, in its tables."""

    path_settings = (*TrackingCode.path_settings, "generator")
    program = "Astra"
    along_the_line = (*dict.fromkeys(name for _, columns in output.TABLES.values() for name in columns), "transmission")
    log = "astra.log"

    def __init__(
        self,
        context: Context,
        *,
        deck: str | None = None,
        command: Command = None,
        launcher: Command = None,
        env: Environment = None,
        generator: str | None = None,
        generator_command: Command = None,
        parameters: ParameterMap | None = None,
        screen: float | str | None = None,
        screens: dict[str, float | str] | None = None,
        beam: dict[str, Any] | None = None,
        autophase: Autophase = False,
        parser: str | None = None,
        files: list[str] | None = None,
        save_particles: bool = False,
    ) -> None:
        self.generator = None if generator is None else context.original(generator)
        self.generator_command = split_command(generator_command, "generator_command") or ["generator"]
        super().__init__(
            context,
            deck=deck,
            command=command,
            launcher=launcher,
            env=env,
            parameters=parameters,
            screen=screen,
            screens=screens,
            beam=beam,
            autophase=autophase,
            parser=parser,
            files=files,
            save_particles=save_particles,
        )

    def _open(self, name: str) -> AstraDeck:
        names = [name] if self.generator is None else [name, os.path.relpath(self.generator, self.home)]
        for setting, file in zip(("deck", "generator"), names, strict=False):
            if not file.endswith(".in"):
                raise SettingsError(f"simulator.{setting}: ASTRA reads only decks whose name ends in .in, not {file}")
        if len({Path(file).name for file in names}) < len(names):
            raise SettingsError(f"simulator.generator: the two decks are both called {name}. Rename one")
        return AstraDeck(self._read, *names)

    def _staged_name(self, name: str) -> str:
        return Path(name).name

    def _programs(self) -> dict[str, str]:
        return {**super()._programs(), **({"generator_command": self.generator_command[0]} if self.generator else {})}

    def _complete(self, deck: AstraDeck) -> AstraDeck:
        if self.autophase is True:
            deck = deck.with_key("newrun", "Auto_Phase", "T")
        elif self.autophase:
            raise SettingsError("simulator.autophase: ASTRA phases all its cavities or none. Write `true`")
        if self.report.wants_envelope:
            deck = deck.with_key("output", "EmitS", "T")
        for z in (screen.z for screen in self.report.screens[1:] if screen.z is not None):
            start, stop = deck.extent()
            if start < z < stop and min(abs(z - other) for other in deck.screens()) > _tolerance(deck):
                deck = deck.with_screen(z)
        self._check_deck(deck)
        return deck

    def _bunch_file(self, deck: AstraDeck) -> str | None:
        if self.generator is not None:
            raise SettingsError("simulator.beam and simulator.generator would both make the bunch. Keep one")
        if not self.source.is_native and (active := [key for key in SCALINGS if deck.scaling(key)]):
            raise SettingsError(f"{deck.names[0]}: {active[0]} would rescale the bunch of simulator.beam. Take it out")
        return deck.text("newrun:distribution")

    def _with_bunch(self, deck: AstraDeck, beam: Beam, folder: Folder) -> AstraDeck:
        output.write_dump(folder.path / _BUNCH, beam)
        return deck.with_key("newrun", "Distribution", f"'{_BUNCH}'")

    def _check_deck(self, deck: AstraDeck) -> None:
        name = deck.names[0]
        for screen in self.report.screens:
            _place(deck, screen)
        if deck.text("newrun:track_all") is not None and not deck.is_on("newrun:track_all"):
            raise SettingsError(f"{name} has Track_All=F, so only the reference particle is tracked. Set Track_All=T")
        if deck.is_on("newrun:loop"):
            raise SettingsError(f"{name} has Loop=T, which makes several runs of one evaluation. Set Loop=F")
        if not deck.is_on("output:phases") and (reason := self._why_not_tables(deck)) is not None:
            raise SettingsError(f"{name} saves no particles, and {reason}. Set PhaseS=T in &OUTPUT")
        if self.generator is not None:
            made, wanted = deck.text("input:fname") or "", deck.text("newrun:distribution") or ""
            if not made or os.path.normpath(made) != os.path.normpath(wanted):
                raise SettingsError(
                    f"{deck.names[1]} writes FNAME={made!r}, but {name} reads Distribution={wanted!r}. Make them equal"
                )
            if Path(made).is_absolute() or ".." in Path(made).parts:
                raise SettingsError(f"{deck.names[1]}: evaluations would share FNAME={made!r}. Use a plain file name")

    def _why_not_tables(self, deck: AstraDeck) -> str | None:
        """Why ASTRA's own tables cannot stand in for the particles."""
        if (need := self.report.needs_particles()) is not None:
            return f"{need} needs them"
        if not deck.is_on("output:emits"):
            return "it writes no tables either"
        if deck.is_on("solenoid:lbfield") and not deck.is_on("output:lmagnetized"):
            return "inside a solenoid its tables have the emittance of canonical momenta"
        switch = next((switch for switch in _OTHER_DEFINITIONS if deck.is_on(f"output:{switch}")), None)
        return None if switch is None else f"{switch}=T changes what its tables mean"

    def _track(self, deck: AstraDeck, folder: Folder) -> Finished:
        if self.generator is not None:
            made = deck.text("input:fname") or ""
            (folder.path / made).parent.mkdir(parents=True, exist_ok=True)
            command = [*self._located(self.generator_command, "generator_command"), self.generator.name]
            finished = run_program(command, folder.path, log="generator.log", env=self.env)
            try:
                if not folder.wrote(made):
                    raise OutputError(f"it wrote no {made} and {finished.ending()}")
                output.read_dump(folder.path / made)
            except OutputError as error:
                raise OutputError(finished.explain(f"the generator failed: {error}")) from None
        return self._run([deck.names[0]], folder)

    def _statistics(self, deck: AstraDeck, folder: Folder) -> Callable[[], Sequence[Outputs]]:
        """`LandF` is read apart from the others, since ASTRA writes it only if the deck says `LandFS = T`."""
        moments, losses = (
            GrowingTables({folder.path / _table_name(deck, kind): output.TABLES[kind] for kind in kinds})
            for kinds in (("Xemit", "Yemit", "Zemit"), ("LandF",))
        )
        return lambda: [*losses.read(), *moments.read()]

    def _measure(self, deck: AstraDeck, folder: Folder, finished: Finished) -> Outputs:
        log = finished.log.read_text(errors="replace")
        if "finished simulation" not in log:
            cause = re.search(r"^.*(Error reading|Program stops).*$", log, re.MULTILINE | re.IGNORECASE)
            raise ProgramError(f"ASTRA did not finish: {cause[0].strip() if cause else 'its log breaks off'}")
        if deck.is_on("output:phases"):
            return super()._measure(deck, folder, finished)
        self._check_deck(deck)  # a kept deck was checked against other settings
        return self._from_tables(deck, folder, log)

    def _arrivals(self, deck: AstraDeck, folder: Folder, finished: Finished) -> list[Arrival]:
        log = finished.log.read_text(errors="replace")
        return [self._from_dump(deck, folder, log, _place(deck, screen)) for screen in self.report.screens]

    def _envelope(self, deck: AstraDeck, folder: Folder, last: Beam) -> Mapping[str, np.ndarray]:
        arrays: dict[str, np.ndarray] = {}
        for kind in ("Xemit", "Yemit", "Zemit"):
            name, rows = _table(deck, folder, kind)
            end = fortran.last_row(rows, output.TABLES[kind], name).get("mean_z", math.nan)
            spacing = np.ptp(deck.extent()) / max(deck.number("output:zemit") or 100, 1)
            if not end >= last.z.mean() - spacing - _tolerance(deck):
                raise OutputError(f"{name} is truncated: it ends at z = {end:g} m")
            before = rows[:, 0] < last.z.mean() - _tolerance(deck)
            if kind != "Zemit":
                arrays[f"deflected_{kind[0].lower()}"] = _deflected(rows)[before]
            rows = rows[before]
            arrays |= {key: rows[:, column] * unit for key, (column, unit) in output.TABLES[kind][1].items()}
        if len({len(values) for values in arrays.values()}) > 1:
            raise OutputError("ASTRA's Xemit, Yemit and Zemit tables differ in length")
        return arrays

    def _from_dump(self, deck: AstraDeck, folder: Folder, log: str, target: float) -> Arrival:
        # The number in a dump's name has no fixed unit or origin.
        pattern = re.compile(rf"{re.escape(Path(deck.names[0]).stem)}\.-?\d+\.\d+")
        names = [
            path.name for path in folder.path.iterdir() if pattern.fullmatch(path.name) and folder.wrote(path.name)
        ]
        places = {name: output.reference_z(folder.path / name) for name in sorted(names)}
        distances = {name: abs(z - target) for name, z in places.items() if z is not None}
        lost = re.search(
            r"^.*(reference particle.*lost|lost.*reference particle).*$", log, re.MULTILINE | re.IGNORECASE
        )
        reached = f"ASTRA saved no particles{f' ({lost[0].strip()})' if lost else ''}"
        if distances:
            dump = output.read_dump(folder.path / min(distances, key=distances.__getitem__))
            self._require_every_row(dump, deck, folder, log)
            if not dump.live.any():
                raise BeamLostError(
                    f"the beam did not reach z = {target:g} m: no particle in {dump.name} is alive; {dump.fate}"
                )
            beam = dump.beam(dump.live, deck.ion_masses())
            outputs = statistics(beam)
            if abs(outputs["mean_z"] - target) <= _tolerance(deck) + min(outputs["sigma_z"], 0.01):
                return Arrival(beam, dump.transmission)
            reached = f"the nearest particles, in {dump.name}, are at z = {outputs['mean_z']:g} m"
        if damaged := sorted(set(places) - set(distances)):
            raise OutputError(f"{damaged[-1]} is empty or truncated")
        raise BeamLostError(f"the beam did not reach z = {target:g} m: {reached}")

    def _require_every_row(self, dump: output.Dump, deck: AstraDeck, folder: Folder, log: str) -> None:
        """Lost particles keep their rows, so a short dump was cut off. The stack may grow by secondary emission."""
        stack = output.particles_on_stack(log)
        if stack is not None and len(dump.rows) >= stack:
            return
        launched = len(self._launched(deck, folder).rows) // max(int(deck.number("newrun:n_red") or 1), 1)
        if len(dump.rows) < (expected := min(launched, stack or launched)):
            raise OutputError(f"{dump.name} is truncated: it has {len(dump.rows)} of {expected} particles")

    def _launched(self, deck: AstraDeck, folder: Folder) -> output.Dump:
        path = folder.path / (deck.text("newrun:distribution") or "")
        if not path.is_file():
            raise OutputError("the input distribution, with which the result is compared, is missing")
        return output.read_dump(path)

    def _from_tables(self, deck: AstraDeck, folder: Folder, log: str) -> Outputs:
        target, summary = deck.extent()[1], output.log_summary(log)
        if summary["n_particle"] < output.FEWEST_PARTICLES:
            raise BeamLostError(f"only {summary['n_particle']} particles are left, too few for ASTRA's tables")
        outputs: dict[str, float] = {name: summary[name] for name in ("n_particle", "charge") if name in summary}
        for kind in ("Xemit", "Yemit", "Zemit"):
            name, rows = _table(deck, folder, kind)
            row = fortran.last_row(rows, output.TABLES[kind], name)
            if not abs(row.get("mean_z", math.nan) - target) <= _tolerance(deck):
                raise BeamLostError(
                    f"the beam did not reach z = {target:g} m: {name} ends at z = {row.get('mean_z')} m"
                )
            if kind != "Zemit" and _deflected(rows)[-1]:
                raise OutputError(
                    f"the beam ends at an angle to z, where {name} mixes its length with its width. Set PhaseS=T"
                )
            outputs.update(row)
        if missing := sorted(set(UNITS) - set(outputs) - {"sigma_t", "transmission"}):
            raise OutputError(f"ASTRA gave no number for {', '.join(missing)}")
        launched = self._launched(deck, folder)
        beam = launched.beam(launched.live | launched.waiting, deck.ion_masses())
        gamma = 1 + outputs["mean_kinetic_energy"] / float(np.mean(beam.mass))
        if gamma <= 1:
            raise OutputError("ASTRA's tables show a beam at rest")
        charge = abs(deck.number("newrun:qbunch") or 0) * 1e-9 or float(beam.weight.sum())
        # The log has four digits of the charge.
        share = min(outputs["charge"] / charge, 1.0) if charge else outputs["n_particle"] / len(beam)
        sigma_t = outputs["sigma_z"] / (SPEED_OF_LIGHT * math.sqrt(1 - gamma**-2))
        return {**outputs, "sigma_t": sigma_t, "transmission": share}


def _table_name(deck: AstraDeck, kind: str) -> str:
    return f"{Path(deck.names[0]).stem}.{kind}.{int(deck.number('newrun:run') or 1):03d}"


def _table(deck: AstraDeck, folder: Folder, kind: str) -> tuple[str, np.ndarray]:
    """The name and the rows of a table such as `Xemit`."""
    name = _table_name(deck, kind)
    if not folder.wrote(name):
        raise OutputError(f"ASTRA wrote no {name}")
    return name, fortran.read_table(folder.path / name)


def _deflected(rows: np.ndarray) -> np.ndarray:
    """A mask of the deflected rows of `Xemit` or `Yemit`. It takes two steps, since a loss moves the centroid once."""
    steps = is_deflected(np.diff(rows[:, 2]) * 1e-3, np.diff(rows[:, 0]), rows[1:, 4] * 1e-3) & (
        np.diff(rows[:, 0]) != 0
    )
    return np.r_[False, False, steps[1:] & steps[:-1]][: len(rows)].astype(bool)


def _place(deck: AstraDeck, screen: Screen) -> float:
    """The z at which the beam is measured."""
    if screen.place is None:
        return deck.extent()[1]
    wanted = deck.number(str(screen.place)) if screen.z is None else screen.z
    nearest = min(deck.screens(), key=lambda z: abs(z - (wanted or 0)))
    if wanted is None or abs(nearest - wanted) > _tolerance(deck):
        raise SettingsError(
            f"{screen.setting}: {deck.names[0]} saves no particles at {screen.place}, only at z = "
            f"{', '.join(f'{z:g}' for z in deck.screens()[-12:])} m. Choose one, or add a Screen(i) before ZSTOP"
        )
    return nearest


def _tolerance(deck: AstraDeck) -> float:
    """The distance in m within which the beam counts as at a place: about one time step, plus ASTRA's rounding."""
    start, stop = deck.extent()
    return min(1e-3, 0.01 * abs(stop - start)) + 1e-4 * max(abs(start), abs(stop))
