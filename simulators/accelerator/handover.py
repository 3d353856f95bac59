"""The bunch that one case's beam code leaves for the next."""

from dataclasses import fields
from pathlib import Path

import numpy as np

from simulators.beam import Beam
from simulators.errors import OutputError


def bunch_file(case: str) -> str:
    """The name of the file in which `case` leaves its bunch."""
    return f"{case}.bunch.npz"


def save_bunch(path: Path, beam: Beam) -> None:
    """Save a bunch without any loss of digits."""
    np.savez(path, **vars(beam))


def load_bunch(path: Path, mass: float) -> Beam:
    """Load a saved bunch. Raises `OutputError` if it is missing, or its particles do not have `mass`, in eV."""
    if not path.is_file():
        raise OutputError(f"the case before this one left no {path.name}")
    with np.load(path, allow_pickle=False) as saved:
        values = {field.name: saved[field.name] for field in fields(Beam)}
    beam = Beam(**{name: value if value.ndim else value.item() for name, value in values.items()})
    if not np.allclose(beam.mass, mass, rtol=1e-3):
        raise OutputError(f"the particles in {path.name} do not have the deck's mass, {mass:g} eV")
    return beam
