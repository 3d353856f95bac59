"""Each cavity's crest, from runs of one particle that starts at the bunch's centre and stays on the axis."""

import itertools
import shutil
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from simulators.accelerator import fortran
from simulators.accelerator.code import Autophase
from simulators.accelerator.crest import find_crest
from simulators.errors import ProgramError, SettingsError
from simulators.impact_t import output
from simulators.impact_t.deck import Element, ImpactDeck
from simulators.impact_t.idle import OFFSETS
from simulators.impact_t.launch import PARTICLES, write_particles
from simulators.impact_t.names import HEADER, STOP, TIME_STEP, WHOLE
from simulators.process import Finished, stage

Cavity = Sequence[Element]
"""Elements that one source drives, such as the parts of a travelling-wave structure. The first gives its phase."""


def cavities(deck: ImpactDeck, autophase: Autophase) -> list[Cavity]:
    """Those that `autophase` names and that have a field before the end, in the order of the line."""
    driven = [element for element in deck.elements if element.type > 100 and element.v(3)]
    if isinstance(autophase, bool):
        names = dict.fromkeys(element.name.lower() for element in driven if autophase)
        found = [[element for element in driven if element.name.lower() == name] for name in names]
        for one, other in itertools.combinations(found, 2):
            if any(a.v(3) == b.v(3) and _overlap(a, b) for a in one for b in other):
                raise SettingsError(
                    f"simulator.autophase: {one[0].name} and {other[0].name} overlap, and may be parts of one "
                    f"structure. List the cavities, with its parts together: [[{one[0].name}, {other[0].name}], ...]"
                )
    else:
        entries = [[entry] if isinstance(entry, str) else entry for entry in autophase]
        found = [[element for name in entry for element in _named(deck, driven, name)] for entry in entries if entry]
    labels = [element.label for cavity in found for element in cavity]
    if twice := [label for label in labels if labels.count(label) > 1]:
        raise SettingsError(f"simulator.autophase lists {twice[0]} twice")
    for cavity in found:
        # Cavities in a row may share a name so that one variable sets them all, and each has its own crest.
        if len(cavity) > 1 and not (_is_one_structure(cavity) and len({element.v(3) for element in cavity}) == 1):
            raise SettingsError(
                f"simulator.autophase: the elements of {cavity[0].name} are not one structure, of one frequency and "
                f"with parts that overlap. List them one by one: {', '.join(element.label for element in cavity)}"
            )
    active = [cavity for cavity in found if any(e.v(2) and e.v(1) < deck.end() for e in cavity)]
    return sorted(active, key=lambda cavity: min(element.v(1) for element in cavity))


def _named(deck: ImpactDeck, driven: Sequence[Element], name: str) -> list[Element]:
    if found := [element for element in driven if name.lower() in (element.name.lower(), element.label)]:
        return found
    known = ", ".join(dict.fromkeys(element.name for element in driven)) or "none"
    raise SettingsError(f"simulator.autophase: {deck.names[0]} has no RF cavity {name!r}. It has {known}")


def _overlap(one: Element, other: Element) -> bool:
    return min(one.end, other.end) - max(one.v(1), other.v(1)) > 1e-4


def _is_one_structure(cavity: Cavity) -> bool:
    return any(_overlap(one, other) for one, other in itertools.combinations(cavity, 2))


class Phasing:
    """Finds crests. It calls `run` to run IMPACT-T in `folder`, with the files that were staged in its parent."""

    def __init__(self, deck: ImpactDeck, folder: Path, run: Callable[[Path], Finished]) -> None:
        self._deck, self._folder, self._run = deck, folder, run
        self._header = {**deck.header, "npcol": 1, "nprow": 1, "flagdiag": 0, "flagerr": 0}
        self._changes: dict[str, Mapping[int, float]] = {}
        """The values that differ from the deck's, by element and position."""
        shutil.rmtree(folder, ignore_errors=True)  # an earlier case may have left its own
        folder.mkdir()
        for name in {name for reference in deck.references() for name in reference.names}:
            if (folder.parent / name).exists():
                stage(folder.parent / name, folder / name, link=True)

    def crests(self, found: Sequence[Cavity]) -> list[float]:
        """Each cavity's phase of highest energy gain in degrees, with those before it at their own phases."""
        self._launch_the_centre()
        self._changes = {element.label: {2: 0.0} for cavity in found for element in cavity}
        crests = []
        for cavity in found:
            crests.append(find_crest(partial(self._energy, cavity), cavity[0].name))
            self._shift(cavity, crests[-1])
        return crests

    def _launch_the_centre(self) -> None:
        """Write one particle at the bunch's centre. A run of no steps finds that, for any kind of distribution."""
        self._track({**self._header, "ntstep": 0}, self._deck.end())
        rows = fortran.read_table(self._folder / f"fort.{output.INITIAL}")
        weights = np.abs(rows[:, 7]) if rows.shape[1] == 9 and rows[:, 7].any() else None
        z, uz = np.average(rows[:, 4:6], axis=0, weights=weights)
        write_particles(self._folder / PARTICLES, np.array([[0, 0, 0, 0, z, uz]]))
        self._header |= {"np": 1, "flagdist": 16, "bcurr": 0, **dict.fromkeys(OFFSETS, 0)}

    def _shift(self, cavity: Cavity, degrees: float) -> None:
        self._changes |= {element.label: {4: element.v(4) + degrees} for element in cavity}

    def _energy(self, cavity: Cavity, phase: float) -> float:
        """γ behind the cavity; 0 if the particle does not get there."""
        self._shift(cavity, phase - cavity[0].v(4))
        end = max(element.end for element in cavity)
        rows = self._track(self._header, end)
        return float(np.hypot(1, np.linalg.norm(rows[0, 1:6:2]))) if len(rows) and rows[0, 4] >= end else 0.0

    def _track(self, header: Mapping[str, float], end: float) -> np.ndarray:
        """Track to `end`, and return the particles there. Elements of negative type go, except time steps."""
        lines = [" ".join(f"{header[name]:{'.0f' if name in WHOLE else '.17g'}}" for name in line) for line in HEADER]
        for element in self._deck.elements:
            if element.type == TIME_STEP or (element.type >= 0 and element.v(1) < end):
                values = dict(enumerate(element.values, 1)) | dict(self._changes.get(element.label, {}))
                lines.append(f"{element.length!r} 0 0 {element.type} {' '.join(map(repr, values.values()))} /")
        (self._folder / "ImpactT.in").write_text("\n".join([*lines, f"0 0 0 {STOP} {end!r} 0 {end!r} /\n"]))
        final = self._folder / f"fort.{output.FINAL}"
        for old in (final, self._folder / output.LOG):
            old.unlink(missing_ok=True)
        finished = self._run(self._folder)
        if not final.exists():
            raise ProgramError(finished.explain("IMPACT-T did not finish a run of simulator.autophase"))
        return fortran.read_table(final) if final.stat().st_size else np.empty((0, 6))
