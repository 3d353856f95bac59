"""Run IMPACT-T on the user's deck."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simulators.accelerator.code import Folder, TrackingCode
from simulators.accelerator.deck import Parameter
from simulators.accelerator.progress import GrowingTables
from simulators.accelerator.report import Arrival
from simulators.base import Outputs
from simulators.beam import Beam, species_of
from simulators.errors import BeamLostError, ProgramError, SettingsError
from simulators.impact_t import launch, output, phasing, places
from simulators.impact_t.deck import ImpactDeck
from simulators.impact_t.idle import why_idle
from simulators.impact_t.names import PARTICLE_FILES
from simulators.impact_t.results import Results
from simulators.process import Finished, run_program

_RANKS = re.compile(r"((?:^|\0)(?:-n|-np|--np|--ntasks)[\0=]?)(\d+)")  # in arguments joined by NUL
_OFF_THE_MAP = re.compile(r"^ *ir: +\d+ +(\S+)", re.MULTILINE)
_MESH_COLLAPSED = re.compile(r"dep - \w+: +-?\d+ +(\S+) +\1\s")  # the mesh's two ends are equal


class ImpactT(TrackingCode[ImpactDeck]):
    """Runs IMPACT-T, and measures the beam in particle dumps or at the end of the line."""

    program = "ImpactTexe"
    log = output.LOG
    along_the_line = (*dict.fromkeys(name for _, columns in output.TABLES.values() for name in columns), "transmission")

    def _open(self, name: str) -> ImpactDeck:
        return ImpactDeck(self._read, name)

    def _staged_name(self, name: str) -> str:
        return "ImpactT.in" if name == self.deck.names[0] else name

    def _why_idle(self, parameter: Parameter, varied: Mapping[Parameter, Any], replaced: bool) -> str | None:
        screens, furthest = self.report.screens, None
        moves = any(self.deck.owners[place][1] in ("s", "v3") for key in varied for place in key.places)
        if screens[0].place is not None and not (self.report.parser or moves):
            deck = places.with_screens(self.deck.with_defined(varied), screens)
            furthest = max(places.z_of(deck, screen) for screen in screens)
        return why_idle(self.deck, parameter, varied, furthest, replaced)

    def _complete(self, deck: ImpactDeck) -> ImpactDeck:
        name = deck.names[0]
        ranks = _RANKS.search("\0".join(self.launcher))
        if ranks is not None and int(ranks[2]) != _processes(deck):
            raise SettingsError(
                f"simulator.launcher starts {ranks[2]} processes, but Npcol × Nprow in {name} is "
                f"{_processes(deck)}. Change simulator.cpus, the launcher, or the deck's first line"
            )
        if (flag := deck.bunches[-1]["flagdiag"]) not in (1, 2, 3):
            effect = "gives canonical momenta" if flag == 105 else "writes none of the tables by which a run is judged"
            raise SettingsError(f"{name}: with Flagdiag {flag:g} IMPACT-T {effect}. Set it to 1 or 2, in line 3")
        if len({bunch["dt"] for bunch in deck.bunches}) > 1:
            raise SettingsError(f"{name}: the bunches' files differ in Dt, and IMPACT-T would mix them. Make it equal")
        if deck.lines_read != len(deck.elements):
            raise SettingsError(
                f"IMPACT-T counts the elements in the file of the last bunch, which has {deck.lines_read} where "
                f"{name} has {len(deck.elements)}. Give both the same lattice"
            )
        if phasing.cavities(deck, self.autophase):
            _require_one_new_bunch(deck, "autophase")
        deck = launch.with_mesh(deck)
        if deck.header["bcurr"] and not deck.header["sigy"] * deck.header["yscale"] and not self.source.is_used({}):
            raise SettingsError(f"{name}: with a sigy or yscale of 0, IMPACT-T leaves out space charge. Change line 7")
        return places.with_screens(deck, self.report.screens)

    def _particle(self, deck: ImpactDeck) -> tuple[float, str]:
        return deck.header["bmass"], species_of(deck.header["bmass"], deck.header["bcharge"])

    def _bunch_file(self, deck: ImpactDeck) -> str | None:
        _require_one_new_bunch(deck, "beam")
        return launch.PARTICLES if deck.header["flagdist"] in PARTICLE_FILES else None

    def _with_bunch(self, deck: ImpactDeck, beam: Beam, folder: Folder) -> ImpactDeck:
        return launch.with_bunch(deck, beam, folder.path)

    def _with_native_bunch(self, deck: ImpactDeck, file: Path) -> ImpactDeck:
        return launch.with_count(deck, file) if deck.header["flagdist"] in (16, 166) else deck

    def _phased(self, deck: ImpactDeck, folder: Folder) -> tuple[ImpactDeck, Outputs]:
        if not (cavities := phasing.cavities(deck, self.autophase)):
            return deck, {}
        crests = phasing.Phasing(deck, folder.path / "autophase", self._run_alone).crests(cavities)
        found = list(zip(cavities, crests, strict=True))
        phases = {f"{part.label}:v4": part.v(4) + crest for cavity, crest in found for part in cavity}
        names = [cavity[0].name for cavity in cavities]
        return deck.with_named(phases), {
            f"crest.{first.name if names.count(first.name) == 1 else first.label}": crest
            for (first, *_), crest in found
        }

    def _run_alone(self, folder: Path) -> Finished:
        """Run IMPACT-T as a single process. A launcher that does not give its number of processes is left out."""
        text, counted = _RANKS.subn(r"\g<1>1", "\0".join(self.launcher))
        launcher = text.split("\0") if counted else self.launcher if _processes(self.deck) == 1 else []
        command, launcher = self._located(self.command, "command"), self._located(launcher, "launcher")
        return run_program(command, folder, log=output.LOG, env=self.env, launcher=launcher)

    def _track(self, deck: ImpactDeck, folder: Folder) -> Finished:
        return self._run([], folder)

    def _statistics(self, deck: ImpactDeck, folder: Folder) -> Callable[[], Sequence[Outputs]]:
        """The rows after the end of the emission. Before that, the tables also count particles behind the cathode."""
        tables, header = GrowingTables({folder.path / name: t for name, t in output.TABLES.items()}), deck.header
        emitted = header["tini"] + header["temission"] if header["nemission"] > 0 else -np.inf
        return lambda: [row for row in tables.read() if row.get("mean_t", np.inf) >= emitted]

    def _arrivals(self, deck: ImpactDeck, folder: Folder, finished: Finished) -> list[Arrival]:
        results = Results(deck, folder)
        if not folder.wrote(f"fort.{output.FINAL}"):
            if _MESH_COLLAPSED.search(finished.tail(5)):
                raise BeamLostError(f"too little of the beam is left for a space-charge mesh: {results.how_lost()}")
            raise ProgramError(f"IMPACT-T did not finish: {self._why_unfinished(deck, finished)}")
        return [results.arrival(places.readable_dump(deck, screen)) for screen in self.report.screens]

    def _envelope(self, deck: ImpactDeck, folder: Folder, last: Beam) -> Mapping[str, np.ndarray]:
        return Results(deck, folder).envelope(last)

    def _why_unfinished(self, deck: ImpactDeck, finished: Finished) -> str:
        tail = finished.tail(50)
        if (outside := _OFF_THE_MAP.search(tail)) is not None:
            return (
                f"a particle left a 2D field map, at a radius of {float(outside[1]):.3g} m. Use a wider map, or an "
                "element's radius below 0.7 of the map's, so that such particles are lost first"
            )
        error = re.search(r"^.*error.*$", tail, re.MULTILINE | re.IGNORECASE)
        reason = f"it wrote no fort.{output.FINAL}" if error is None else error[0].strip()
        if _processes(deck) > 1 and not self.launcher:
            return f"{reason}. The deck asks for {_processes(deck)} processes, and simulator.launcher is not set"
        return reason


def _processes(deck: ImpactDeck) -> int:
    return int(deck.header["npcol"] * deck.header["nprow"])


def _require_one_new_bunch(deck: ImpactDeck, setting: str) -> None:
    if len(deck.bunches) > 1 or deck.header["rstartflg"]:
        raise SettingsError(f"simulator.{setting} needs a deck with one bunch (Nbunch 1) and no restart (Rstartflg 0)")
