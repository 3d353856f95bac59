"""Particles in an openPMD file, as distgen and openPMD-beamphysics write it."""

from pathlib import Path

import h5py
import numpy as np

from simulators.beam import ELEMENTARY_CHARGE, MASSES, SPEED_OF_LIGHT, Beam
from simulators.errors import OutputError

_ALIVE, _AT_THE_CATHODE = 1, 0


def read_openpmd(path: Path) -> Beam:
    """The live particles of the file's one bunch or, if none has started, those at the cathode."""
    with h5py.File(path, locking=False) as file:  # some file systems have no locks
        groups = [file] if "momentum" in file else []
        file.visititems(lambda _, item: groups.append(item.parent) if item.name.endswith("/momentum") else None)
        if len(groups := list(dict.fromkeys(groups))) != 1:
            raise OutputError(f"{path.name} holds {len(groups)} openPMD bunches, where one is needed")
        try:
            return _beam(groups[0], path.name)
        except (KeyError, ValueError, IndexError) as error:
            raise OutputError(f"{path.name} is not a whole openPMD bunch: {error}") from None


def _beam(group: h5py.Group, file: str) -> Beam:
    species = group.attrs["speciesType"]
    species = species.decode() if isinstance(species, bytes) else str(species)
    if species not in MASSES:
        raise OutputError(f"{file} has particles of the species {species!r}, whose mass is not known")
    status = _record(group, "particleStatus")
    chosen = status == (_AT_THE_CATHODE if (status == _AT_THE_CATHODE).all() else _ALIVE)
    position = (_record(group, f"position/{axis}") for axis in "xyz")
    momentum = (_record(group, f"momentum/{axis}") * (SPEED_OF_LIGHT / ELEMENTARY_CHARGE) for axis in "xyz")
    records = (*position, *momentum, _record(group, "time"), np.abs(_record(group, "weight")))
    x, y, z, px, py, pz, t, weight = (record[chosen] for record in records)
    return Beam(x, y, z, px, py, pz, t, weight, MASSES[species], species)


def _record(group: h5py.Group, name: str) -> np.ndarray:
    """In SI units, with its offset. A constant is stored as a group with a value and a shape."""
    item = group[name]
    values = item[()] if isinstance(item, h5py.Dataset) else np.full(item.attrs["shape"], item.attrs["value"])
    offset = "{}Offset{}{}".format(*name.partition("/"))
    return values * item.attrs.get("unitSI", 1.0) + (_record(group, offset) if offset in group else 0.0)
