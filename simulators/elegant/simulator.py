"""Run elegant on the user's command file and lattice."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from simulators.accelerator.code import Folder, TrackingCode
from simulators.accelerator.deck import Parameter
from simulators.accelerator.report import Arrival, Screen, is_deflected
from simulators.base import Outputs
from simulators.beam import Beam
from simulators.elegant import idle, output, progress, rpn
from simulators.elegant.deck import ElegantDeck
from simulators.elegant.keys import Keys
from simulators.elegant.stages import BEAMS, KEEPING
from simulators.errors import BeamLostError, OutputError, ProgramError, SettingsError
from simulators.process import Finished, run_program

_OURS = "orchestrate"  # begins the names of the files and elements that are not the user's
_SAME_PLACE = 1e-4  # m
_CAVITIES = ("RFCA", "RFCW")
_OTHER_CAVITIES = ("TWLA", "TWMTA", "TWPL", "TMCF", "RFTMEZ0", "MODRF", "RAMPRF")
# A line that ends in a colon has its cause on the next.
_ERROR = re.compile(
    r"^.*(\berror\b(?! *=)|unknown (parameter|token)|no recognized statement|unable to find).*?(:\s*\n.*)?$",
    re.M | re.I,
)


class Elegant(TrackingCode[ElegantDeck]):
    """Runs elegant, and measures the beam at the end of the beamline or behind an element."""

    program = "elegant"
    log = "elegant.log"
    along_the_line = progress.NAMES

    def _open(self, name: str) -> ElegantDeck:
        return ElegantDeck(self._read, name)

    def _parameter(self, name: str) -> Parameter:
        try:
            return super()._parameter(name)
        except SettingsError:
            if (left_out := self.deck.naming.left_out(name, self._keys())) is None:
                raise
        return self.deck.parameters.get(self.deck.naming.key(left_out.name), left_out)

    def _keys(self) -> Keys | None:
        try:
            return Keys(self._located(self.command, "command"), self.env)
        except SettingsError:  # as on a login node
            return None

    def _why_idle(self, parameter: Parameter, varied: Mapping[Parameter, Any], replaced: bool) -> str | None:
        # If the study may set a length, the element that ends at a given s can change.
        moving = any(not re.fullmatch(r".+:(?!L$)[A-Z][A-Z\d_]*", other.name) for other in varied)
        indices = [
            None if moving and screen.z is not None else _index(self.deck, screen) for screen in self.report.screens
        ]
        fixed = None not in indices
        last = max(index or 0 for index in indices) if fixed else None
        reach = idle.Reach(last, replaced, bool(self.report.parser))
        return idle.why_idle(self.deck.example(varied), parameter.name, reach)

    def _complete(self, deck: ElegantDeck) -> ElegantDeck:
        name, control = deck.names[0], deck.tracked.command("run_control")
        if (control and control.text("n_steps") not in ("", "1")) or deck.tracked.command("vary_element"):
            raise SettingsError(f"{name} tracks several steps in one evaluation. Set n_steps = 1, and vary nothing")
        if control and control.text("n_passes") not in ("", "1"):
            raise SettingsError(f"{name} tracks several passes, and only one can be measured. Set n_passes = 1")
        if deck.setup.is_set("back_tracking") and self.report.wants_envelope:
            raise SettingsError(f"{name} has back_tracking, for which there is no envelope. Use simulator.screens")
        if deck.divides_elements() and any(screen.place is not None for screen in self.report.screens):
            raise SettingsError(f"{name} divides its elements, so that a screen would stand inside one. Take that out")
        if shared := [path for path in deck.outputs() if path.is_absolute() or ".." in path.parts]:
            raise SettingsError(f"{name}: evaluations would share the output {shared[0]}. Keep it in the deck's folder")
        self._cavities(deck)
        for index in sorted({_index(deck, screen) for screen in self.report.screens} - {None}, key=str):
            element = deck.beamline[index or 0]
            if deck.setup.is_set("back_tracking") and deck.tracked.line.count(element.name) > 1:
                raise SettingsError(
                    f"{name} has back_tracking, with which elegant cannot tell the occurrences of {element.name} "
                    "apart. Put a MARK with a name of its own where the beam is to be measured"
                )
            where = f'name = "{element.name}", skip = 0, total_occurrences = 1, occurrence[0] = {element.number}'
            deck = deck.with_element(where, f'{_OURS}{index}: WATCH, FILENAME="{_OURS}.{index}", MODE="coordinate"')
        deck = progress.with_watch_points(deck) if self._is_watched else deck
        needed = ["output", "centroid", *["sigma"] * self.report.wants_envelope]
        needed += ["parameters"] * _may_overrule(deck)
        keys = {key: f"{_OURS}.{key}" for key in needed if not deck.setup.text(key)}
        if _may_overrule(deck) and deck.setup.is_set("suppress_parameter_defaults"):
            keys["suppress_parameter_defaults"] = "0"
        return deck.with_keys(deck.setup, **keys)

    def _cavities(self, deck: ElegantDeck) -> list[str]:
        """The cavities that `autophase` names. elegant times each by the bunch's arrival, with the crest at 90°."""
        types = {name: deck.tracked.type_of(name) for name in deck.tracked.line}
        driven = [name for name, kind in types.items() if kind in (*_CAVITIES, *_OTHER_CAVITIES)]
        entries = driven * self.autophase if isinstance(self.autophase, bool) else self.autophase
        names = [name.upper() for entry in entries for name in ([entry] if isinstance(entry, str) else entry)]
        for name in names:
            if name not in driven:
                known = ", ".join(driven) or "none"
                raise SettingsError(f"simulator.autophase: the beamline has no RF cavity {name!r}. It has {known}")
            own_clock = any(deck.place_of(name, key) for key in ("PHASE_REFERENCE", "T_REFERENCE", "FIDUCIAL"))
            if types[name] not in _CAVITIES or own_clock or deck.particle()[1] != "electron":
                raise SettingsError(
                    f"simulator.autophase: the crest of {name} is not known. It needs electrons, and an RFCA or "
                    "RFCW without PHASE_REFERENCE, T_REFERENCE or FIDUCIAL"
                )
            if "PHASE" not in deck.tracked.definitions[name].values or None in (
                deck.number(name, k) for k in ("PHASE", "VOLT")
            ):
                raise SettingsError(f"simulator.autophase: give {name} a PHASE of its own and a VOLT, both as numbers")
            if any(deck.place_of(other, "PHASE") == deck.place_of(name, "PHASE") for other in set(driven) - {name}):
                raise SettingsError(f"simulator.autophase: a copy of {name} shares its PHASE. Give the copy its own")
            if (name, "PHASE") in deck.flow.scaled or deck.place_of(name, "PHASE") in deck.flow.overruled:
                raise SettingsError(f"simulator.autophase: a command in {deck.names[0]} sets the PHASE of {name}")
        return list(dict.fromkeys(names))

    def _phased(self, deck: ElegantDeck, folder: Folder) -> tuple[ElegantDeck, Outputs]:
        crests = {name: 270.0 if _volts(deck, name) < 0 else 90.0 for name in self._cavities(deck)}
        phases = {f"{name}:PHASE": crest + (deck.number(name, "PHASE") or 0) for name, crest in crests.items()}
        return deck.with_named(phases), {f"crest.{name}": crest for name, crest in crests.items()}

    def _particle(self, deck: ElegantDeck) -> tuple[float, str]:
        return deck.particle()

    def _bunch_file(self, deck: ElegantDeck) -> str | None:
        if not self.source.is_native and any(deck.place_of(name, "TOTAL") is None for name in _charges(deck)):
            raise SettingsError("simulator.beam sets the TOTAL of the lattice's CHARGE element. Give it one")
        command = deck.tracked.command("sdds_beam")
        return (command.text("input") if command else "") or None

    def _with_bunch(self, deck: ElegantDeck, beam: Beam, folder: Folder) -> ElegantDeck:
        if beam.is_at_cathode:
            raise SettingsError("elegant cannot emit a bunch from a cathode. Give simulator.beam.mean_kinetic_energy")
        if np.ptp(beam.weight) > 1e-9 * beam.weight.max():
            raise SettingsError("elegant needs particles of equal charge, and those of simulator.beam.file differ")
        if self.source.handed and not beam.follows_orbit and _is_off_axis(beam):
            raise SettingsError(
                "the bunch of the case before moves at an angle to z, as behind a bend, and elegant would take that "
                "for an angle to its orbit. End that case in front of the bend"
            )
        output.write_particles(folder.path / f"{_OURS}.bunch", beam)
        edits = [(command.place, "") for command in deck.tracked.commands if command.name in BEAMS]
        track = deck.commands[-1]
        deck = deck.edited([*edits, (track.opening, f"&sdds_beam input = {_OURS}.bunch &end\n&track")])
        charge = float(beam.weight.sum())
        if places := {deck.place_of(name, "TOTAL") for name in _charges(deck)}:
            return deck.with_named({":".join(deck.owners[place]): charge for place in places if place})
        where = f'name = "{_OURS}", skip = 0, add_at_start = 1, allow_no_matches = 1'
        return deck.with_element(where, f"{_OURS}q: CHARGE, TOTAL={charge!r}")

    def _track(self, deck: ElegantDeck, folder: Folder) -> Finished:
        for path in deck.outputs():
            (folder.path / path.parent).mkdir(parents=True, exist_ok=True)
        env = dict(self.env)
        if not (env.get("RPN_DEFNS") or os.environ.get("RPN_DEFNS")):
            env["RPN_DEFNS"] = f"{_OURS}.rpn"
            (folder.path / env["RPN_DEFNS"]).write_text(rpn.definitions(deck.texts.values()))
        command = [*self._located(self.command, "command"), deck.names[0]]
        launcher = self._located(self.launcher, "launcher")
        return run_program(command, folder.path, log=self.log, env=env, launcher=launcher)

    def _statistics(self, deck: ElegantDeck, folder: Folder) -> Callable[[], Sequence[Outputs]]:
        return progress.WatchPoints(deck, folder).read

    def _arrivals(self, deck: ElegantDeck, folder: Folder, finished: Finished) -> list[Arrival]:
        log = finished.log.read_text(errors="replace")
        if "Finished tracking" not in log or "unknown token" in log or finished.returncode:
            found = _ERROR.search(log)
            cause = " ".join((found[0] if found else finished.tail(1)).split())
            if "unknown token" in cause:
                cause += ". If a file of RPN definitions has that word, set RPN_DEFNS to its path"
            raise ProgramError(f"elegant did not finish: {cause}")
        if _may_overrule(deck):
            idle.require_kept(deck, _written(deck, folder, "parameters"))
        centroid = _written(deck, folder, "centroid")
        s, counts = centroid.column("s"), centroid.column("Particles")
        arrivals = []
        for screen in self.report.screens:
            index = _index(deck, screen)
            row = _row(centroid, index)
            if not counts[row]:
                lost = int(np.argmax(counts == 0))
                raise BeamLostError(
                    f"the beam did not reach s = {s[row]:g} m: the last particles were lost in "
                    f"{centroid.column('ElementName')[lost]}, at s = {s[lost]:g} m"
                )
            end = None if index is None else deck.beamline[index].end
            if end is not None and abs(s[row] - end) > _SAME_PLACE:
                raise OutputError(f"{screen.setting} is at s = {end:g} m in the lattice, but elegant has {s[row]:g} m")
            sdds = _written(deck, folder, "output") if index is None else _read(folder, f"{_OURS}.{index}")
            beam = output.to_beam(sdds, *deck.particle(), s=float(s[row]))
            arrivals.append(Arrival(beam, len(beam) / int(counts.max())))
        return arrivals

    def _envelope(self, deck: ElegantDeck, folder: Folder, last: Beam) -> Mapping[str, np.ndarray]:
        sigma, centroid = _written(deck, folder, "sigma"), _written(deck, folder, "centroid")
        arrays = output.envelope(sigma, centroid, deck.particle()[0])
        theirs = ~np.char.startswith(centroid.column("ElementName").astype(str), progress.PREFIX.upper())
        return {name: values[theirs & (arrays["mean_z"] < last.z[0])] for name, values in arrays.items()}


def _is_off_axis(beam: Beam) -> bool:
    pz = beam.pz.mean()
    return any(is_deflected(p.mean(), pz, p.std() / abs(pz)) for p in (beam.px, beam.py))


def _may_overrule(deck: ElegantDeck) -> bool:
    return any(command.name not in KEEPING for command in deck.commands)


def _volts(deck: ElegantDeck, cavity: str) -> float:
    """A cavity's VOLT as it is tracked, if that is known, and otherwise as the lattice gives it."""
    return deck.flow.number(cavity, "VOLT") or deck.number(cavity, "VOLT") or 0


def _charges(deck: ElegantDeck) -> set[str]:
    return {name for name in deck.tracked.line if deck.tracked.type_of(name) == "CHARGE"}


def _index(deck: ElegantDeck, screen: Screen) -> int | None:
    """The index of the element behind which the beam is measured. None means the end of the beamline."""
    if screen.place is None:
        return None
    line, name = deck.beamline, str(screen.place).upper()
    if screen.z is None:
        found = [index for index, element in enumerate(line) if name in (element.name, str(element))]
        if len(found) == 1:
            return found[0]
        problem = f"{name} {len(found)} times. Write {name}#1 for the first" if found else f"no element {name}"
        raise SettingsError(f"{screen.setting}: the beamline has {problem}")
    distances = {index: abs(element.end - screen.z) for index, element in enumerate(line) if element.end is not None}
    if found := [index for index, distance in distances.items() if distance <= _SAME_PLACE]:
        return found[-1]
    nearest = ", ".join(f"{line[i]} at {line[i].end:g} m" for i in sorted(distances, key=distances.__getitem__)[:2])
    example = f", such as {nearest}" if nearest else ""
    raise SettingsError(f"{screen.setting}: no element is known to end at s = {screen.z:g} m. Name one{example}")


def _row(centroid: output.Sdds, index: int | None) -> int:
    """The row of the watch point behind the element `index`, or the last."""
    rows = [-1] if index is None else np.flatnonzero(centroid.column("ElementName") == f"{_OURS}{index}".upper())
    if len(rows) != 1 or not len(centroid.column("s")):
        raise OutputError(f"{centroid.name} is truncated, or lacks the screen's row")
    return int(rows[0])


def _read(folder: Folder, name: str) -> output.Sdds:
    if not folder.wrote(name):
        raise OutputError(f"elegant wrote no {name}")
    return output.read_sdds(folder.path / name)


def _written(deck: ElegantDeck, folder: Folder, key: str) -> output.Sdds:
    """The file that this key of `&run_setup` names."""
    if not (name := deck.setup.text(key)):
        raise OutputError(f"elegant was not asked for a `{key}` file in this simulation")
    return _read(folder, deck.tracked.output(name))
