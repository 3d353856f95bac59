"""elegant's SDDS files: particles, and the tables of moments."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simulators.beam import ELECTRON_MASS, SPEED_OF_LIGHT, Beam
from simulators.errors import BeamLostError, OutputError

MAGIC = b"SDDS"
_COORDINATES = ("x", "xp", "y", "yp", "t", "p")
_MOMENTS = {
    "Particles": "n_particle",
    "Charge": "charge",
    "enx": "norm_emit_x",
    "eny": "norm_emit_y",
    "Sx": "sigma_x",
    "Sy": "sigma_y",
    "St": "sigma_t",
    "s": "mean_z",
    "Ct": "mean_t",
}

logging.getLogger("pysdds").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Sdds:
    """The one page of an SDDS file."""

    name: str
    parameters: Mapping[str, Any]
    columns: Mapping[str, np.ndarray]

    def column(self, name: str) -> np.ndarray:
        """Raises `OutputError` if there is none."""
        if name not in self.columns:
            raise OutputError(f"{self.name} has no column {name}")
        return self.columns[name]


def read_sdds(path: Path) -> Sdds:
    """Read a file of one page, text or binary. Raises `OutputError` for any other."""
    import pysdds  # which imports pandas

    try:
        file = pysdds.read(path)
    except Exception as error:  # of many kinds
        raise OutputError(f"{path.name} is truncated or not an SDDS file: {error}") from None
    if file.n_pages != 1:
        kind = "is truncated: it has no data" if not file.n_pages else f"holds {file.n_pages} steps or passes, not one"
        raise OutputError(f"{path.name} {kind}")
    parameters = {item.name: item.data[0] for item in file.parameters if len(item.data)}
    return Sdds(path.name, parameters, {item.name: np.asarray(item.data[0]) for item in file.columns})


def holds_particles(sdds: Sdds) -> bool:
    """Whether it has elegant's six coordinates."""
    return set(_COORDINATES) <= set(sdds.columns)


def to_beam(sdds: Sdds, mass: float = ELECTRON_MASS, species: str = "electron", s: float | None = None) -> Beam:
    """The particles as they cross one plane, whose z is the path length `s` or else the file's own."""
    x, xp, y, yp, t, p = (sdds.column(name).astype(float) for name in _COORDINATES)
    count = sdds.parameters.get("SampledParticles", sdds.parameters.get("Particles", len(x)))
    if len(x) != count:
        raise OutputError(f"{sdds.name} is truncated: it has {len(x)} of {count} particles")
    if not len(x):
        raise BeamLostError(f"no particle is left in {sdds.name}")
    pz = p * mass / np.sqrt(1 + xp**2 + yp**2)
    z = np.full(len(x), float(sdds.parameters.get("s", 0.0)) if s is None else s)
    weight = np.full(len(x), abs(float(sdds.parameters.get("Charge", 0.0))) / len(x))
    return Beam(x, y, z, xp * pz, yp * pz, pz, t, weight, mass, species, follows_orbit=True)


def write_particles(path: Path, beam: Beam) -> None:
    """`beam` for `&sdds_beam`, as it crosses the plane of its mean z."""
    beam = beam.drifted((beam.z.mean() - beam.z) / beam.velocity[2])
    p = np.sqrt(beam.px**2 + beam.py**2 + beam.pz**2) / beam.mass
    units = ("units=m, ", "", "units=m, ", "", "units=s, ", 'units="m$be$nc", ')
    columns = [f"&column name={name}, {unit}type=double &end" for name, unit in zip(_COORDINATES, units, strict=True)]
    header = "\n".join(["SDDS1", *columns, "&data mode=ascii &end", str(len(beam))])
    rows = np.column_stack([beam.x, beam.px / beam.pz, beam.y, beam.py / beam.pz, beam.t, p])
    path.unlink(missing_ok=True)
    np.savetxt(path, rows, fmt="%.17g", header=header, comments="")


def envelope(sigma: Sdds, centroid: Sdds, mass: float) -> dict[str, np.ndarray]:
    """The arrays of the envelope, with one point at the end of each element."""
    if len(sigma.column("s")) != len(centroid.column("s")):
        raise OutputError(f"{sigma.name} and {centroid.name} differ in length")
    u = centroid.column("pCentral") * (1 + centroid.column("Cdelta"))
    gamma = np.hypot(1, u)
    return {
        **{_MOMENTS[name]: sigma.column(name) for name in ("s", "Sx", "Sy", "enx", "eny")},
        "sigma_z": sigma.column("St") * SPEED_OF_LIGHT * u / gamma,
        "mean_kinetic_energy": mass * u**2 / (gamma + 1),
    }


def last_row(sdds: Sdds) -> dict[str, float]:
    """The outputs in a `final`, `sigma` or `centroid` file. elegant gives a lost beam moments of 0."""
    found = {**sdds.parameters, **{name: values[-1] for name, values in sdds.columns.items() if len(values)}}
    if not {"enx", "Cx"} & set(found):
        raise OutputError(f"{sdds.name} holds neither particles nor their moments")
    if found.get("Particles") == 0 or not any(found.get(name, 1) for name in ("Sx", "Sy", "St")):
        raise BeamLostError(f"no particle is left at the end of {sdds.name}")
    values = {key: found[name].item() for name, key in _MOMENTS.items() if name in found}
    return {key: value for key, value in values.items() if np.isfinite(value) and (value or key != "charge")}
