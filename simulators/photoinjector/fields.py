"""The beamline's fields on the axis, in SI units. RF-Track expands them off the axis."""

import numpy as np
from scipy import constants

from simulators.beam import ELECTRON_MASS

GUN_VOLTAGE = 225e3
GUN_GAP = 0.02
GUN_FRINGE = 0.004  # the width over which the field leaks through the anode's hole
GUN_END = 0.05
SOLENOID_WIDTH = 0.025  # rms
BUNCHER_WIDTH = 0.005  # rms
BUNCHER_FREQUENCY = 3e9
REACH = 5  # widths on either side of its centre over which a Gaussian field is mapped

ANODE_RADIUS = 2.5e-3
BUNCHER_RADIUS = 2e-3
PIPE_RADIUS = 10e-3

SPEED = constants.c * (1 - (1 + GUN_VOLTAGE / ELECTRON_MASS) ** -2) ** 0.5  # after the gun


def gun(z: np.ndarray) -> np.ndarray:
    """Ez. It is even in z, as at a flat conductor, and its integral from the cathode is minus the gun's voltage."""
    return -GUN_VOLTAGE / GUN_GAP * (np.tanh((z + GUN_GAP) / GUN_FRINGE) - np.tanh((z - GUN_GAP) / GUN_FRINGE)) / 2


def solenoid(z: np.ndarray, peak: float) -> np.ndarray:
    """Bz of an iron-clad coil centred on z = 0."""
    return peak * np.exp(-((z / SOLENOID_WIDTH) ** 2) / 2)


def buncher(z: np.ndarray, voltage: float) -> np.ndarray:
    """The amplitude of Ez in a gap centred on z = 0, such that an electron from the gun gains `voltage` on crest."""
    transit_factor = np.exp(-((2 * np.pi * BUNCHER_FREQUENCY * BUNCHER_WIDTH / SPEED) ** 2) / 2)
    return -voltage / transit_factor * np.exp(-((z / BUNCHER_WIDTH) ** 2) / 2) / (np.sqrt(2 * np.pi) * BUNCHER_WIDTH)


def arrival_time(position: float) -> float:
    """When an electron that left the cathode at rest at t = 0 passes `position`, beyond the gun, with no buncher."""
    root = np.linspace(0, np.sqrt(GUN_END), 2001)  # z = root², which removes the singularity of 1/v at the cathode
    field = gun(root**2)
    gamma = 1 - np.cumsum(np.diff(root**2) * (field[1:] + field[:-1]) / 2) / ELECTRON_MASS
    pace = 2 * root[1:] / (constants.c * np.sqrt(1 - gamma**-2))
    return float(np.trapezoid([pace[0], *pace], root)) + (position - GUN_END) / SPEED
