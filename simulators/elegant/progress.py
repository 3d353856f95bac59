"""The beam's statistics while elegant runs.

elegant writes its tables only when it has finished. So watch points are put into the beamline, each of which writes a
small file as the beam passes.
"""

import contextlib
from collections import deque
from pathlib import Path

import numpy as np

from simulators.accelerator import fortran
from simulators.accelerator.code import Folder
from simulators.beam import SPEED_OF_LIGHT
from simulators.elegant.deck import ElegantDeck
from simulators.elegant.output import read_sdds
from simulators.errors import OutputError

PREFIX = "orchestrate_step"
NAMES = (
    *("mean_z", "mean_t", "n_particle", "transmission", "mean_kinetic_energy"),
    *("sigma_x", "sigma_y", "sigma_z", "sigma_t", "norm_emit_x", "norm_emit_y"),
)
_MOST_POINTS = 30


def with_watch_points(deck: ElegantDeck) -> ElegantDeck:
    """The deck with watch points along its line. It is left unchanged if extra elements could change the result."""
    for index in _places(deck):
        element, name = deck.beamline[index], f"{PREFIX}{index}"
        where = f'name = "{element.name}", skip = 0, total_occurrences = 1, occurrence[0] = {element.number}'
        deck = deck.with_element(where, f'{name}: WATCH, FILENAME="{name}", MODE="parameter", FLUSH_INTERVAL=1')
    return deck


class WatchPoints:
    """Follows the files of `with_watch_points`."""

    def __init__(self, deck: ElegantDeck, folder: Folder) -> None:
        self._folder, self._mass = folder, deck.particle()[0]
        self._waiting = deque(f"{PREFIX}{index}" for index in _places(deck))

    def read(self) -> list[dict[str, float]]:
        """A row for each point that the beam has newly passed."""
        rows = []
        with contextlib.suppress(OutputError, LookupError):  # the file is not whole yet
            while self._waiting and self._folder.wrote(self._waiting[0]):
                rows.append(_row(self._folder.path / self._waiting[0], self._mass))
                self._waiting.popleft()
        return rows


def _places(deck: ElegantDeck) -> list[int]:
    """The elements that get a watch point, evenly spread. Bends get none: their CSR wake depends on what follows."""
    concatenates = fortran.number(deck.setup.text("concat_order"))
    if deck.divides_elements() or deck.setup.is_set("back_tracking") or concatenates:
        return []
    kinds = [deck.tracked.type_of(element.name) for element in deck.beamline]
    free = [index for index, kind in enumerate(kinds) if "BEN" not in str(kind)]
    return [free[i] for i in np.linspace(0, len(free) - 1, min(len(free), _MOST_POINTS)).round().astype(int)]


def _row(path: Path, mass: float) -> dict[str, float]:
    sdds = read_sdds(path)
    own = {name: float(values[0]) for name, values in sdds.columns.items()}
    row = {"mean_z": float(sdds.parameters["s"]), "n_particle": own["Particles"], "transmission": own["Transmission"]}
    if not own["Particles"]:  # elegant gives a lost beam moments of 0
        return row
    momentum = own["pAverage"]
    gamma = float(np.hypot(1, momentum))
    return row | {
        "mean_t": own["Ct"],
        "mean_kinetic_energy": mass * momentum**2 / (gamma + 1),
        "sigma_x": own["Sx"],
        "sigma_y": own["Sy"],
        "sigma_z": own["St"] * SPEED_OF_LIGHT * momentum / gamma,
        "sigma_t": own["St"],
        "norm_emit_x": own["ex"] * momentum,
        "norm_emit_y": own["ey"] * momentum,
    }
