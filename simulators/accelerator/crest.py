"""The search for the phase at which a cavity gives the most energy."""

from collections.abc import Callable

import numpy as np

from simulators.errors import BeamLostError

_SCAN = 30.0  # degrees between the phases of the first, coarse scan
_FINEST = 3.0  # degrees. A parabola through closer points would follow the noise of the time steps.


def find_crest(energy: Callable[[float], float], cavity: str) -> float:
    """The phase of the highest `energy`, from 0 to 360 degrees. `energy` must return 0 if the particle is lost."""
    seen: dict[float, float] = {}

    def at(phase: float) -> float:
        if phase % 360 not in seen:
            seen[phase % 360] = energy(phase % 360)
        return seen[phase % 360]

    best = max(np.arange(0, 360, _SCAN).tolist(), key=at)
    if not at(best):
        raise BeamLostError(f"{cavity} has no crest: at no phase does the bunch's centre get through it")
    if np.ptp(list(seen.values())) <= 1e-12 * at(best):
        raise BeamLostError(f"{cavity} has no crest: its phase does not change the energy")
    width = _SCAN
    for _ in range(40):
        low, middle, high = at(best - width), at(best), at(best + width)
        if max(low, high) > middle:
            best += width if high > low else -width
        elif not (low and high):  # the crest lies near phases at which the particle is lost
            if (width := width / 2) < 0.1:
                return best % 360
        else:
            curvature = low - 2 * middle + high
            best += width * (low - high) / (2 * curvature) if curvature else 0.0
            if width <= _FINEST:
                return best % 360
            width = _FINEST
    raise BeamLostError(f"the search for the crest of {cavity} does not converge")
