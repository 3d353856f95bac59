"""Run GPT on the user's deck."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simulators.accelerator.code import Folder, TrackingCode
from simulators.accelerator.deck import Parameter
from simulators.accelerator.report import ENVELOPE, Arrival, Screen
from simulators.beam import Beam, beam_outputs
from simulators.errors import BeamLostError, OutputError, ProgramError, SettingsError
from simulators.gpt.deck import Element, GptDeck
from simulators.gpt.output import Gdf, Output, charges, read_gdf, to_beam, write_particles
from simulators.process import Finished

LICENCE = "GPTLICENSE"
_RESULT = "orchestrate-result.gdf"
_BUNCH = "orchestrate-bunch.gdf"
_SHAPES_THE_BUNCH = re.compile(r"setparticles|settotalcharge|set(?!rmacro)\w+dist|setGB[xy]emittance", re.IGNORECASE)
_FAILURE = re.compile(r"^.*(\(\d+\): Error:|gpt: Error|No valid GPT license|gpt: Spacecharge3Dmesh:).*$", re.MULTILINE)
_SAME_PLACE = 1e-6  # m


class Gpt(TrackingCode[GptDeck]):
    """Runs GPT, and measures the beam at a screen or, in a deck without screens, in the last snapshot."""

    program = "gpt"
    log = "gpt.log"

    def _refuse_secrets(self, **settings: object) -> None:
        for setting, value in settings.items():
            if _holds_licence(repr(value)):
                raise SettingsError(
                    f"simulator.{setting} holds the GPT licence, and settings are saved with the run. "
                    f"Take it out, and export {LICENCE} in the environment instead"
                )

    def _open(self, name: str) -> GptDeck:
        deck = GptDeck(self._read, name)
        for file, text in deck.texts.items():
            if re.search(rf"{LICENCE}\s*=\s*\d", text):
                raise SettingsError(
                    f"{file} holds the GPT licence, and the run keeps a copy of it. "
                    f"Take it out, and export {LICENCE} in the environment instead"
                )
        return deck

    def _why_idle(self, parameter: Parameter, varied: Mapping[Parameter, Any], replaced: bool) -> str | None:
        unused = parameter.name.partition("(")[0] not in self.deck.follow(varied).needed()
        reason = f"no statement of {self.deck.names[0]} that runs passes its value on to an element" if unused else None
        return self.deck.why_idle(parameter, varied) or reason

    def _complete(self, deck: GptDeck) -> GptDeck:
        if self.autophase:
            raise SettingsError("simulator.autophase is not available for GPT. Work out the phases in the deck")
        for screen in self.report.screens[1:]:
            calls = [call.split() for call in _calls(deck, "screen") if call.certain]
            straight = [z for frame, own in calls if frame == ("wcs", "I") for z in _series(own) or ()]
            # A screen beyond the others would move the end of the line.
            if screen.z is not None and straight and screen.z < max(straight) and not _typed(screen.z, straight):
                deck = deck.appended(f'screen("wcs", "I", {screen.z!r});')
        places = [self._places(deck, screen) for screen in self.report.screens]
        if not places[0] and not _calls(deck, "tout", "snapshot"):
            raise SettingsError(f"{deck.names[0]} writes no particles. Add a screen where the beam is to be measured")
        return deck

    def _bunch_file(self, deck: GptDeck) -> str | None:
        calls = _calls(deck, "setfile")
        if not self.source.is_native:
            for element in deck.trace.elements:
                if _SHAPES_THE_BUNCH.fullmatch(element.name):
                    raise SettingsError(
                        f"simulator.beam gives the bunch, and the {element.where} would change it. "
                        'Leave only setfile("beam", "bunch.gdf"); in the deck'
                    )
        file = calls[0].arguments[1] if len(calls) == 1 and calls[0].certain and calls[0].arguments[1:] else None
        if not isinstance(file, str):
            raise SettingsError(f'simulator.beam needs one setfile("beam", "bunch.gdf"); in {deck.names[0]}')
        return file

    def _with_bunch(self, deck: GptDeck, beam: Beam, folder: Folder) -> GptDeck:
        write_particles(folder.path / _BUNCH, beam)
        return deck.with_file(self._bunch_file(deck) or "", _BUNCH)

    def _places(self, deck: GptDeck, screen: Screen) -> dict[float, int]:
        """The positions that the beam must reach, each with the number of screens there. Empty without screens.

        A position is in the screen's own coordinate system. So after a bend, the line has one end in each system.
        """
        frames: dict[object, list[float]] = defaultdict(list)
        unknown = None
        for element in _calls(deck, "screen"):
            frame, own = element.split()
            if element.certain and (positions := _series(own)) is not None:
                frames[frame if None not in frame else element.where] += positions
            else:
                unknown = element
        if screen.place is not None:
            wanted = [_named_screen(deck, screen, [z for zs in frames.values() for z in zs], complete=unknown is None)]
        elif unknown is not None:
            raise SettingsError(
                f"cannot work out where the line ends, because of the {unknown.where}. "
                "Set simulator.screen to the position at which the beam is to be measured"
            )
        else:
            wanted = [max(positions) for positions in frames.values()]
        return {z: max(sum(_among(z, positions) for positions in frames.values()), 1) for z in wanted}

    def _track(self, deck: GptDeck, folder: Folder) -> Finished:
        threads = [] if any(word.startswith("-j") for word in self.command) else [f"-j{self.context.cpus}"]
        return self._run([*threads, "-v", "-o", _RESULT, deck.names[0]], folder, [_licence()])

    def _arrivals(self, deck: GptDeck, folder: Folder, finished: Finished) -> list[Arrival]:
        if (failure := _FAILURE.search(finished.log.read_text(errors="replace"))) is not None:
            raise ProgramError(f"GPT failed: {failure[0].strip()}")
        if not folder.wrote(_RESULT):
            raise OutputError("GPT wrote no output")
        gdf = read_gdf(folder.path / _RESULT)
        if not gdf.finished:
            raise OutputError(f"GPT did not finish: {_RESULT} is truncated, since it does not end in cputime")
        arrivals = []
        for screen in self.report.screens:
            places = self._places(deck, screen)
            chosen = _last_screen(gdf, places) if places else _last_snapshot(gdf, deck)
            beam = to_beam(chosen.columns, _RESULT, time=chosen.at)
            if places and "ID" in chosen.columns and len(np.unique(chosen.columns["ID"])) < len(beam):
                raise BeamLostError(f"particles were turned back, and crossed the screen at {chosen.at:g} m twice")
            arrivals.append(Arrival(beam, _transmission(beam, gdf, deck, folder.path)))
        return arrivals

    def _envelope(self, deck: GptDeck, folder: Folder, last: Beam) -> Mapping[str, np.ndarray]:
        gdf = read_gdf(folder.path / _RESULT)
        beams = (to_beam(out.columns, _RESULT, time=out.at) for out in (*gdf.screens, *gdf.snapshots) if len(out))
        end = beam_outputs(last, 1.0)["mean_t"]
        rows = sorted((beam_outputs(beam, 1.0) for beam in beams), key=lambda row: row["mean_t"])
        return {name: np.array([row[name] for row in rows if row["mean_t"] < end]) for name in ENVELOPE}


def _typed(z: float, positions: Sequence[float]) -> list[float]:
    """The positions that equal `z` to six digits, as a user would type it. The nearest comes first."""
    near = [position for position in positions if abs(position - z) <= _SAME_PLACE + 1e-5 * abs(z)]
    return sorted(near, key=lambda position: abs(position - z))


def _named_screen(deck: GptDeck, screen: Screen, positions: Sequence[float], complete: bool) -> float:
    wanted = deck.trace.known.get(str(screen.place)) if screen.z is None else screen.z
    if wanted is None:
        raise SettingsError(
            f"{screen.setting}: {screen.place!r} is neither a position nor a variable of {deck.names[0]} "
            "whose value can be worked out"
        )
    if meant := _typed(wanted, positions):
        return meant[0]
    if complete:
        nearest = sorted(set(positions), key=lambda z: abs(z - wanted))[:5]
        choice = f"The nearest are at {', '.join(f'{z:.7g}' for z in sorted(nearest))} m" if nearest else "Add one"
        raise SettingsError(f"{screen.setting}: {deck.names[0]} has no screen at {wanted:g} m. {choice}")
    return wanted


def _licence() -> str:
    return os.environ.get(LICENCE, "").strip()


def _holds_licence(text: str) -> bool:
    """Whether a text has the licence: as `GPTLICENSE=...`, a key of `env` or a bare number. `-x GPTLICENSE` is fine."""
    given = re.search(rf"{LICENCE}(\s*=|':)", text, re.IGNORECASE)
    return given is not None or (len(_licence()) > 5 and _licence() in text)


def _calls(deck: GptDeck, *names: str) -> list[Element]:
    return [element for element in deck.trace.elements if element.name in names]


def _among(z: float, positions: Sequence[float]) -> bool:
    return any(abs(z - position) <= _SAME_PLACE for position in positions)


def _series(arguments: Sequence[float | str | None]) -> list[float] | None:
    """The values meant by `at`, or by `from, to, step`. A coordinate system's name may follow."""
    numbers = [argument for argument in arguments if isinstance(argument, float)]
    if None in arguments or len(numbers) not in (1, 3):
        return None
    if len(numbers) == 1:
        return numbers
    first, last, step = numbers
    if not step or not 0 <= (steps := (last - first) / step) < 1e6:
        return None
    return [first + index * step for index in range(math.floor(steps + 1e-9) + 1)]


def _last_screen(gdf: Gdf, places: dict[float, int]) -> Output:
    """The screen at `places` that the beam reaches last. A screen that no particle hit is empty or absent."""
    filled = [screen for screen in gdf.screens if len(screen)]
    candidates = []
    for z, count in places.items():
        there = [screen for screen in filled if _among(z, [screen.at])]
        if len(there) < count:
            last = max(filled, key=Output.arrival, default=None)
            seen = "no screen has particles" if last is None else f"it was last seen at {last.at:g} m"
            raise BeamLostError(f"the beam did not reach the screen at {z:g} m: {seen}")
        candidates += there
    return max(candidates, key=Output.arrival)


def _last_snapshot(gdf: Gdf, deck: GptDeck) -> Output:
    if not gdf.snapshots:
        raise OutputError("GPT finished without writing a screen or a snapshot")
    last = max(gdf.snapshots, key=lambda snapshot: (snapshot.at, len(snapshot)))
    if not len(last):
        raise BeamLostError(
            f"the beam did not reach the last snapshot, at {last.at:g} s. If it is meant to leave earlier, add a screen"
        )
    for element in _calls(deck, "tout", "snapshot"):
        times = [t for t in _series(element.arguments) or () if t <= deck.trace.known.get("tmax", math.inf)]
        # Rounding decides whether GPT writes the last of a series.
        if element.certain and times and last.at < (due := times[-2:][0]) - 1e-6 * abs(due):
            raise BeamLostError(f"the beam did not reach the snapshot at {times[-1]:g} s: the last is at {last.at:g} s")
    return last


def _transmission(beam: Beam, gdf: Gdf, deck: GptDeck, folder: Path) -> float:
    """The beam's share of the launched charge. GPT does not record that, so it comes from the deck and the outputs."""
    sets: dict[object, tuple[float, float]] = {}  # the count and the charge of each set of particles
    for element in _calls(deck, "setparticles", "setfile", "settotalcharge"):
        name, *own = element.arguments or (None,)
        count, charge = sets.get(name, (0.0, 0.0))
        match element.certain and element.name, own:
            case "setparticles", [float(more), *_, float(total)]:
                sets[name] = count + more, charge + abs(total)
            case "settotalcharge", [float(total)]:
                sets[name] = count, abs(total)
            case "setfile", [str(file), *_]:
                columns = read_gdf(folder / file).columns
                weights = charges(columns)
                sets[name] = count + len(columns.get("x", ())), charge + (0 if weights is None else weights.sum())
    outputs = [*gdf.screens, *gdf.snapshots]
    if not beam.weight.any():
        return len(beam) / max(sum(count for count, _ in sets.values()), *map(len, outputs))
    seen = [weights.sum() for output in outputs if (weights := charges(output.columns)) is not None]
    return float(beam.weight.sum() / max(sum(charge for _, charge in sets.values()), *seen))
