"""GPT's binary files: screens and snapshots, particle files, and the tables of `gdfa`."""

import logging
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import easygdf
import numpy as np

from simulators.beam import ELECTRON_MASS, ELEMENTARY_CHARGE, SPEED_OF_LIGHT, Beam, species_of
from simulators.errors import OutputError

MAGIC = easygdf.GDF_MAGIC.to_bytes(4, "little")

logging.getLogger("easygdf").addHandler(logging.NullHandler())  # it logs each error that it also raises

Columns = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Output:
    """A screen at the position `at`, or a snapshot at the time `at`."""

    at: float
    columns: Columns

    def __len__(self) -> int:
        return len(self.columns.get("x", ()))

    def arrival(self) -> float:
        """The particles' mean time in s; minus infinity where there are none, or they have no times."""
        if not len(self) or "t" not in self.columns:
            return -np.inf
        if not np.isfinite(time := float(self.columns["t"].mean())):  # or another screen could be mistaken for the last
            raise OutputError(f"the screen at {self.at:g} m has an arrival time that is not a number")
        return time


@dataclass(frozen=True)
class Gdf:
    """The contents of a GDF file."""

    name: str
    creator: str
    screens: Sequence[Output]
    snapshots: Sequence[Output]
    columns: Columns
    """The arrays outside any group."""
    runs: int
    """How many runs ended; `mr` writes several into one file."""
    finished: bool


def read_gdf(path: Path) -> Gdf:
    """Read a GDF file. Raises `OutputError` if it is empty or damaged."""
    if not path.stat().st_size:
        raise OutputError(f"{path.name} is empty")
    try:
        content = easygdf.load(str(path), max_block=1e9)
    except (struct.error, OSError, ValueError, TypeError, OverflowError, MemoryError, easygdf.GDFError) as error:
        raise OutputError(f"{path.name} is truncated or not a GDF file: {error}") from None
    blocks = list(_flatten(content["blocks"]))
    screens, snapshots = (
        [Output(block["value"], _columns(block["children"])) for block in blocks if _is_group(block, name)]
        for name in ("position", "time")
    )
    if not np.isfinite([output.at for output in (*screens, *snapshots)]).all():
        raise OutputError(f"{path.name} has a screen or snapshot whose place is not a number")
    return Gdf(
        path.name,
        content["creator"],
        screens,
        snapshots,
        _columns(content["blocks"]),
        runs=sum(block["name"] == "cputime" for block in blocks),
        finished=bool(blocks) and blocks[-1]["name"] == "cputime",
    )


def _flatten(blocks: Sequence[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for block in blocks:
        yield block
        yield from _flatten(block["children"])


def _is_group(block: Mapping[str, Any], name: str) -> bool:
    return block["name"] == name and isinstance(block["value"], float)


def _columns(blocks: Sequence[dict[str, Any]]) -> Columns:
    return {block["name"]: block["value"] for block in blocks if isinstance(block["value"], np.ndarray)}


def write_particles(path: Path, beam: Beam) -> None:
    """`beam` as a file for `setfile`. GPT releases each particle at its own time."""
    charge = ELEMENTARY_CHARGE * (-1 if beam.species in ("electron", "muon", "anti-proton", "H-") else 1)
    columns = {
        **{axis: getattr(beam, axis) for axis in "xyzt"},
        **{f"GB{axis}": getattr(beam, f"p{axis}") / beam.mass for axis in "xyz"},
        "m": beam.mass * (ELEMENTARY_CHARGE / SPEED_OF_LIGHT**2),
        "q": charge,
        "nmacro": beam.weight / ELEMENTARY_CHARGE,
    }
    path.unlink(missing_ok=True)
    easygdf.save(str(path), [{"name": name, "value": value + np.zeros(len(beam))} for name, value in columns.items()])


def holds_particles(columns: Columns) -> bool:
    """A magnetic field map has x, y, z, Bx, By and Bz as well, where particles have their velocities."""
    momenta = {"GBx", "GBy", "GBz"} <= set(columns)
    velocities = {"Bx", "By", "Bz"} <= set(columns) and bool({"G", "m", "q", "nmacro"} & set(columns))
    return {"x", "y", "z"} <= set(columns) and (momenta or velocities)


def charges(columns: Columns) -> np.ndarray | None:
    """Each macroparticle's charge in C, if the file gives it."""
    if "nmacro" not in columns or len(columns.get("q", columns["nmacro"])) != len(columns["nmacro"]):
        return None
    return np.abs(columns.get("q", ELEMENTARY_CHARGE) * columns["nmacro"].astype(float))


def to_beam(columns: Columns, file: str, time: float = 0.0) -> Beam:
    """The particles in `columns`; electrons unless these give a mass, and at `time` unless they give times."""
    if not holds_particles(columns):
        raise OutputError(f"{file} lacks the particles' positions or momenta. It has {', '.join(columns) or 'nothing'}")
    count = len(columns["x"])
    wanted = ("x", "y", "z", "GBx", "GBy", "GBz", "Bx", "By", "Bz", "G", "t", "m", "q", "nmacro")
    data = {name: np.asarray(columns[name], dtype=float) for name in wanted if name in columns}
    if uneven := [name for name, values in columns.items() if name in data and len(values) != count]:
        raise OutputError(f"{file} is truncated: its columns x and {uneven[0]} differ in length")
    with np.errstate(all="ignore"):  # `statistics` names what is not finite
        if "GBz" in data:
            ux, uy, uz = (data[f"GB{axis}"] for axis in "xyz")
        else:
            gamma = data["G"] if "G" in data else (1 - sum(data[f"B{axis}"] ** 2 for axis in "xyz")) ** -0.5
            ux, uy, uz = (gamma * data[f"B{axis}"] for axis in "xyz")
    mass = data["m"] * (SPEED_OF_LIGHT**2 / ELEMENTARY_CHARGE) if "m" in data else np.full(count, ELECTRON_MASS)
    mass[np.isclose(mass, ELECTRON_MASS, rtol=1e-4)] = ELECTRON_MASS  # GPT's `me` has varied with its version
    if not (mass > 0).all():
        raise OutputError(f"{file} has particles without a mass")
    weight = charges(data)
    return Beam(
        *(data["x"], data["y"], data["z"], ux * mass, uy * mass, uz * mass, data.get("t", np.full(count, time))),
        weight=np.zeros(count) if weight is None else weight,
        mass=mass,
        species=species_of(mass[0], data["q"][0] if "q" in data else -1) if count else "electron",
    )
