"""One set of beam statistics for every accelerator backend, under the names and units of openPMD-beamphysics."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simulators.base import Group
from simulators.errors import BeamLostError, OutputError

SPEED_OF_LIGHT = 299_792_458.0  # m/s
ELEMENTARY_CHARGE = 1.602176634e-19  # C
ELECTRON_MASS = 510_998.95  # eV
PROTON_MASS = 938_272_088.16  # eV
MASSES = {
    **dict.fromkeys(("electron", "positron"), ELECTRON_MASS),
    **dict.fromkeys(("muon", "antimuon"), 105_658_375.5),
    **dict.fromkeys(("proton", "anti-proton"), PROTON_MASS),
    "H-": PROTON_MASS + 2 * ELECTRON_MASS,
    "H2+": 2 * PROTON_MASS + ELECTRON_MASS,
}

UNITS = {
    "n_particle": "",
    "charge": "C",
    "norm_emit_x": "m",
    "norm_emit_y": "m",
    "sigma_x": "m",
    "sigma_y": "m",
    "sigma_z": "m",
    "sigma_t": "s",
    "mean_z": "m",
    "mean_t": "s",
    "mean_kinetic_energy": "eV",
    "sigma_energy": "eV",
    "transmission": "",
}
DIMENSIONED = {name: unit for name, unit in UNITS.items() if unit}
_LEAST_ANGLE = 1e-3  # rad; a smaller tilt adds under 0.5% to the length of a bunch 100 times wider than long
_STANDARD_ERRORS = 5  # a beam is deflected if its mean transverse momentum exceeds this many standard errors


@dataclass(frozen=True)
class Beam:
    """The live particles of a bunch, as arrays of shape (n,). A snapshot has one `t`, and a screen one `z`."""

    x: np.ndarray  # m
    y: np.ndarray
    z: np.ndarray
    px: np.ndarray  # eV/c
    py: np.ndarray
    pz: np.ndarray
    t: np.ndarray  # s
    weight: np.ndarray  # C, positive. All zero for test particles, which then count equally.
    mass: float | np.ndarray = ELECTRON_MASS  # eV; an array where species are mixed
    species: str = "electron"
    follows_orbit: bool = False
    """Whether the code's own z already turns with each bend, as elegant's does."""

    def __len__(self) -> int:
        return len(self.x)

    @property
    def shares(self) -> np.ndarray:
        """The weights for statistics: the charges, or ones for test particles without charge."""
        return self.weight if self.weight.any() else np.ones(len(self))

    @property
    def kinetic_energy(self) -> np.ndarray:
        """E - mc² in eV, in a form that keeps its digits for the meV of a cathode."""
        squared = self.px**2 + self.py**2 + self.pz**2
        return squared / (np.sqrt(squared + self.mass**2) + self.mass)

    @property
    def velocity(self) -> np.ndarray:
        """Shape (3, n), in m/s."""
        return SPEED_OF_LIGHT * np.array([self.px, self.py, self.pz]) / (self.kinetic_energy + self.mass)

    @property
    def is_at_cathode(self) -> bool:
        """Whether the particles lie in one plane with thermal energies, so that `t` is when each is emitted."""
        return bool(np.ptp(self.z) < 1e-9 and self.kinetic_energy.mean() < 100)

    def drifted(self, times: np.ndarray) -> "Beam":
        """The beam after each particle has moved along a straight line for its entry of `times`, in s."""
        x, y, z = np.array([self.x, self.y, self.z]) + self.velocity * times
        return replace(self, x=x, y=y, z=z, t=self.t + times)


def in_own_frame(beam: Beam) -> Beam:
    """The beam rotated about its centre so that it moves along z. Behind a bend, the laboratory's axes mix x and z.

    A beam is not rotated if it is at the cathode, or if its deflection is only sampling noise or a slight steering.
    """
    weights = beam.shares
    momenta = np.array([beam.px, beam.py, beam.pz])
    mean = np.array([average(p, weights) for p in momenta])
    noise = math.hypot(_sigma(beam.px, weights), _sigma(beam.py, weights)) * np.linalg.norm(weights / weights.sum())
    least = max(_STANDARD_ERRORS * float(noise), _LEAST_ANGLE * abs(mean[2]))
    if beam.follows_orbit or not math.hypot(*mean[:2]) > least or beam.is_at_cathode:
        return beam
    # The smallest such rotation. It leaves y alone behind a horizontal bend, and x behind a vertical one.
    along = mean / np.linalg.norm(mean)
    axis = np.array([along[1], -along[0], 0]) / math.hypot(*along[:2])
    cross = np.cross(np.eye(3), axis)
    turn = np.eye(3) + math.hypot(*along[:2]) * cross + (1 - along[2]) * cross @ cross  # Rodrigues' formula
    places = np.array([beam.x, beam.y, beam.z])
    centre = np.array([[average(values, weights)] for values in places])
    (x, y, z), (px, py, pz) = centre + turn @ (places - centre), turn @ momenta
    turned = replace(beam, x=x, y=y, z=z, px=px, py=py, pz=pz)
    if np.ptp(beam.t) and _is_flat(places - centre) and (pz > 0).all():  # a screen is turned with the beam
        turned = turned.drifted((centre[2] - z) / turned.velocity[2])
        return replace(turned, z=np.full(len(beam), centre[2, 0]))
    return turned


def _is_flat(offsets: np.ndarray) -> bool:
    """Whether these offsets from their centre, of shape (3, n), lie in one plane."""
    variances = np.linalg.eigvalsh(offsets @ offsets.T)
    return bool(variances[0] <= 1e-12 * variances[-1])


def species_of(mass: float, charge: float) -> str:
    """The openPMD name of a particle of this mass (eV) and sign of charge."""
    for negative, positive in (("electron", "positron"), ("muon", "antimuon"), ("anti-proton", "proton")):
        if math.isclose(mass, MASSES[negative], rel_tol=3e-4):
            return positive if charge > 0 else negative
    ion = "H2+" if charge > 0 else "H-"
    return ion if math.isclose(mass, MASSES[ion], rel_tol=3e-4) else "ion"


@np.errstate(all="ignore")
def statistics(beam: Beam) -> dict[str, float]:
    """Charge-weighted population moments, in the axes of the file. They use kinetic, not canonical, momenta."""
    if not len(beam):
        raise BeamLostError("no particle is left")
    for name in ("x", "y", "z", "px", "py", "pz", "t", "weight"):
        if not np.isfinite(getattr(beam, name)).all():
            raise OutputError(f"the particles' {name} holds values that are not finite numbers")
    weights, kinetic = beam.shares, beam.kinetic_energy
    values = {
        "n_particle": len(beam),
        "charge": float(beam.weight.sum()),
        "norm_emit_x": emittance(beam.x, beam.px / beam.mass, weights),
        "norm_emit_y": emittance(beam.y, beam.py / beam.mass, weights),
        "sigma_x": _sigma(beam.x, weights),
        "sigma_y": _sigma(beam.y, weights),
        "sigma_z": _sigma(beam.z, weights),
        "sigma_t": _sigma(beam.t, weights),
        "mean_z": average(beam.z, weights),
        "mean_t": average(beam.t, weights),
        "mean_kinetic_energy": average(kinetic, weights),
        "sigma_energy": _sigma(kinetic, weights),
    }
    if overflown := [name for name, value in values.items() if not math.isfinite(value)]:
        raise OutputError(f"the particles' {overflown[0]} is not a finite number")
    return values


def beam_outputs(beam: Beam, transmission: float, *, save_particles: bool = False) -> dict[str, Any]:
    """The outputs of an evaluation: `statistics` in the beam's own frame, with both `sigma_z` and `sigma_t`.

    A snapshot has no spread in time and a screen none in z, so an objective would turn into a constant zero when
    the backend is swapped. The missing one comes from moving the bunch rigidly at its mean velocity.
    """
    # Rounded, so that a whole beam is exactly 1 whatever the order in which its charges were added.
    outputs: dict[str, Any] = {**statistics(beam), "transmission": round(transmission, 12)}
    given, beam, weights = beam, in_own_frame(beam), beam.shares
    if beam is not given:
        outputs |= {name: value for name, value in statistics(beam).items() if name.startswith(("sigma", "norm"))}
    energy = np.sqrt(beam.px**2 + beam.py**2 + beam.pz**2 + beam.mass**2)
    vx, vy, vz = (SPEED_OF_LIGHT * average(p / energy, weights) for p in (beam.px, beam.py, beam.pz))
    speed = math.hypot(vx, vy, vz)
    if speed * outputs["sigma_t"] > outputs["sigma_z"]:
        outputs["sigma_z"] = _sigma(beam.z - vz * beam.t, weights)
    elif speed > 0:
        outputs["sigma_t"] = _sigma(beam.t - (vx * beam.x + vy * beam.y + vz * beam.z) / speed**2, weights)
    if save_particles:
        outputs["particles"] = to_group(given)
    return outputs


def to_group(beam: Beam) -> Group:
    """The particles as openPMD records, which `ParticleGroup(h5=group)` opens."""
    length, time, charge = (1, 0, 0, 0, 0, 0, 0), (0, 0, 1, 0, 0, 0, 0), (0, 0, 1, 1, 0, 0, 0)
    momentum = (ELEMENTARY_CHARGE / SPEED_OF_LIGHT, "eV/c", (1, 1, -1, 0, 0, 0, 0))
    records = {
        **{f"position/{axis}": (getattr(beam, axis), 1.0, "m", length) for axis in "xyz"},
        **{f"momentum/{axis}": (getattr(beam, f"p{axis}"), *momentum) for axis in "xyz"},
        "time": (beam.t, 1.0, "s", time),
        "weight": (beam.weight, 1.0, "C", charge),
        "particleStatus": (np.ones(len(beam), dtype=np.int32), 1.0, "1", (0,) * 7),
    }
    attrs: dict[str, dict[str, Any]] = {
        path: {"unitSI": factor, "unitSymbol": symbol, "unitDimension": [float(power) for power in dimension]}
        for path, (_, factor, symbol, dimension) in records.items()
    }
    attrs[""] = {
        "speciesType": beam.species,
        "numParticles": len(beam),
        "totalCharge": float(beam.weight.sum()),
        "chargeUnitSI": 1.0,
    }
    return Group({path: np.ascontiguousarray(record[0]) for path, record in records.items()}, attrs)


def average(values: np.ndarray, weights: np.ndarray) -> float:
    """The weighted mean. Equal values have exactly that mean, and so a spread of exactly zero."""
    return float(np.average(values, weights=weights) if np.ptp(values) else values[0])


def _sigma(values: np.ndarray, weights: np.ndarray) -> float:
    return math.sqrt(average((values - average(values, weights)) ** 2, weights))


def emittance(position: np.ndarray, momentum: np.ndarray, weights: np.ndarray) -> float:
    """The rms area in the phase plane, from central population moments."""
    x, u = position - average(position, weights), momentum - average(momentum, weights)
    correlation = average(x * u, weights)  # a product overflows to infinity, where a power would raise
    return math.sqrt(max(average(x**2, weights) * average(u**2, weights) - correlation * correlation, 0.0))
