"""What ASTRA writes: particle dumps, emittance tables and the log."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simulators.accelerator import fortran
from simulators.beam import ELECTRON_MASS, PROTON_MASS, Beam
from simulators.errors import OutputError

COLUMNS = 10
IONS = 10  # species 5 to 14, whose masses the deck gives
_X, _Y, _Z, _PX, _PY, _PZ, _CLOCK, _CHARGE, _SPECIES, _STATUS = range(COLUMNS)
_RECORD = 72  # bytes between the two length marks of a binary row
_SPECIES_OF = {
    1: ("electron", ELECTRON_MASS),
    2: ("positron", ELECTRON_MASS),
    3: ("proton", PROTON_MASS),
    4: ("H-", PROTON_MASS + 2 * ELECTRON_MASS),
}
_FATES = {
    range(-6, 0): "most never left the cathode. Check the gun's phase and sign",
    range(-22, -14): "most were lost on an aperture",
    range(-90, -84): "most were turned back. Check the phases and signs of the fields",
    range(-92, -90): "most were driven back into the cathode by space charge",
}

TABLES: dict[str, fortran.Layout] = {
    "Xemit": (7, {"mean_z": (0, 1), "mean_t": (1, 1e-9), "sigma_x": (3, 1e-3), "norm_emit_x": (5, 1e-6)}),
    "Yemit": (7, {"mean_z": (0, 1), "mean_t": (1, 1e-9), "sigma_y": (3, 1e-3), "norm_emit_y": (5, 1e-6)}),
    "Zemit": (
        7,
        {
            "mean_z": (0, 1),
            "mean_t": (1, 1e-9),
            "mean_kinetic_energy": (2, 1e6),
            "sigma_z": (3, 1e-3),
            "sigma_energy": (4, 1e3),
        },
    ),
    "LandF": (6, {"mean_z": (0, 1), "n_particle": (1, 1), "charge": (2, 1e-9)}),
}
_SUMMARY = {
    "charge": (r"total charge\s+Q", 1e-9),
    "mean_z": (r"longitudinal beam position\s+z", 1),
    "sigma_x": ("sig x", 1e-3),
    "sigma_y": ("sig y", 1e-3),
    "sigma_z": ("sig z", 1e-3),
    "sigma_t": ("sig t", 1e-9),
    "mean_kinetic_energy": (r"average kinetic energy\s+E", 1e6),
    "sigma_energy": (r"energy spread\s+dE", 1e3),
    "norm_emit_x": (r"emittance\s+eps x", 1e-6),
    "norm_emit_y": (r"emittance\s+eps y", 1e-6),
}
SUMMARY_MARK = "Particles taken into account"
FEWEST_PARTICLES = 5  # below this, ASTRA's own statistics are all zero


@dataclass(frozen=True)
class Dump:
    """Every row of a particle file, lost ones included. After row 1, z, pz and the clock are relative to it."""

    name: str
    rows: np.ndarray

    @property
    def live(self) -> np.ndarray:
        """A mask of the particles that ASTRA counts in its statistics."""
        return self.rows[:, _STATUS] > 1

    @property
    def waiting(self) -> np.ndarray:
        """A mask of the particles that are still at the cathode."""
        return (self.rows[:, _STATUS] < 0) & (self.rows[:, _STATUS] >= -6)

    @property
    def transmission(self) -> float:
        """The live share of the charge, or of the particles if they have none."""
        charge = np.abs(self.rows[:, _CHARGE])
        if not np.isfinite(charge).all():
            raise OutputError(f"{self.name} has a particle whose charge is not a number")
        return float(charge[self.live].sum() / charge.sum() if charge.any() else self.live.mean())

    @property
    def fate(self) -> str:
        """A clause that says what became of most particles, according to their status flags."""
        flags, counts = np.unique(self.rows[:, _STATUS], return_counts=True)
        flag = int(flags[counts.argmax()])
        return next((words for kinds, words in _FATES.items() if flag in kinds), f"most have the status {flag}")

    @property
    def has_ions(self) -> bool:
        """Whether some particles have a mass that only the deck knows."""
        return bool((self.rows[:, _SPECIES] > len(_SPECIES_OF)).any())

    def beam(self, chosen: np.ndarray, ion_masses: Sequence[float] = ()) -> Beam:
        """The particles in the mask `chosen`. `ion_masses` are those of species 5, 6, ..., in eV."""

        def column(index: int) -> np.ndarray:
            values = self.rows[chosen, index]
            if index in (_Z, _PZ, _CLOCK):
                values[int(chosen[0]) :] += self.rows[0, index]
            return values

        known = {**_SPECIES_OF, **{kind: ("ion", mass) for kind, mass in enumerate(ion_masses, 5) if mass}}
        kinds, counts = np.unique(species := column(_SPECIES), return_counts=True)
        if unknown := set(kinds.tolist()) - set(known):
            raise OutputError(f"{self.name} has particles of species {min(unknown):g}, for which there is no ion_mass")
        name, mass = known[int(kinds[counts.argmax()]) if len(kinds) else 1]
        masses = np.array([known[kind][1] for kind in kinds])
        z, t = column(_Z), column(_CLOCK) * 1e-9
        # A particle's clock is its time of emission. That is its present time only while all lie in one plane.
        if len(z) and np.ptp(z) > 1e-12:
            t.fill(self.rows[0, _CLOCK] * 1e-9)
        return Beam(
            *(column(_X), column(_Y), z, column(_PX), column(_PY), column(_PZ), t),
            weight=np.abs(column(_CHARGE)) * 1e-9,
            mass=masses[np.searchsorted(kinds, species)] if len(kinds) > 1 else mass,
            species=name,
        )


def byte_order(head: bytes) -> str | None:
    """`<` or `>` if a file that begins so is a binary dump."""
    return {_RECORD.to_bytes(4, "little"): "<", _RECORD.to_bytes(4, "big"): ">"}.get(head[:4])


def is_dump(rows: np.ndarray) -> bool:
    """Whether the rows have ten columns that end in a species and a status flag."""
    flags = rows[:, _SPECIES:]
    return rows.shape[1] == COLUMNS and bool((flags == np.round(flags)).all() and (flags[:, 0] >= 1).all())


def read_dump(path: Path) -> Dump:
    """Read a particle file, text or binary. Raises `OutputError` for anything else."""
    with path.open("rb") as file:
        order = byte_order(file.read(4))
    rows = fortran.read_table(path) if order is None else _read_records(path, order)
    if not is_dump(rows):
        raise OutputError(f"{path.name} is not an ASTRA particle file: its rows are not 8 numbers and 2 integers")
    return Dump(path.name, rows)


def write_dump(path: Path, beam: Beam) -> None:
    """Write `beam` as an input distribution. Its first row is a reference particle at the centre, without charge."""
    if not (kinds := [kind for kind, (name, _) in _SPECIES_OF.items() if name == beam.species]):
        raise OutputError(f"ASTRA has no index for the species {beam.species}")
    if not (waiting := beam.is_at_cathode):
        beam = beam.drifted(np.average(beam.t, weights=beam.shares) - beam.t)
    rows = np.column_stack([beam.x, beam.y, beam.z, beam.px, beam.py, beam.pz, beam.t * 1e9, -beam.weight * 1e9])
    reference = np.average(rows, axis=0, weights=beam.shares) * (np.arange(_SPECIES) != _CHARGE)
    rows[:, [_Z, _PZ, _CLOCK]] -= reference[[_Z, _PZ, _CLOCK]]
    path.unlink(missing_ok=True)
    np.savetxt(
        path, np.vstack([reference, rows]), fmt="%20.12E " * _SPECIES + f"{kinds[0]:3d} {-1 if waiting else 5:3d}"
    )


def _read_records(path: Path, order: str) -> np.ndarray:
    integer, real = f"{order}i4", f"{order}f8"
    layout = np.dtype([("before", integer), ("reals", real, 8), ("flags", integer, 2), ("after", integer)])
    records = np.fromfile(path, layout)
    if path.stat().st_size % layout.itemsize:
        raise OutputError(f"{path.name} is truncated: record {len(records) + 1} breaks off")
    if (records["before"] != _RECORD).any() or (records["after"] != _RECORD).any():
        raise OutputError(f"{path.name} is damaged: not all of its records are {_RECORD} bytes long")
    return np.hstack([records["reals"], records["flags"]], dtype=float)


def reference_z(path: Path) -> float | None:
    """The z in a dump's first row, without reading the others; None if even that row is damaged."""
    with path.open("rb") as file:
        head = file.read(1024)
    if (order := byte_order(head)) is not None:
        return float(np.frombuffer(head, f"{order}f8", 3, 4)[_Z]) if len(head) >= _RECORD else None
    values = fortran.separate(head.decode(errors="replace").lstrip().partition("\n")[0]).split()
    return fortran.number(values[_Z]) if len(values) == COLUMNS else None


def log_summary(log: str) -> dict[str, float]:
    """The last beam summary in the standard output of ASTRA or its generator, which has four digits."""
    block = log.rpartition(SUMMARY_MARK)[2]
    count = re.match(r"\s*N\s*=\s*(\d+)", block)
    if count is None or "emittance ratio" not in block:
        raise OutputError("the log holds no complete summary of the beam")
    summary: dict[str, float] = {"n_particle": int(count[1])}
    for name, (label, unit) in _SUMMARY.items():
        match = re.search(rf"{label}\s*=\s*(\S+)", block)
        value = None if match is None else fortran.number(match[1])
        if value is not None and (name == "charge" or summary["n_particle"] >= FEWEST_PARTICLES):
            summary[name] = abs(value) * unit if name == "charge" else value * unit
    return summary


def particles_on_stack(log: str) -> int | None:
    """The log's last count of particles, lost ones included; None if it has none."""
    counts = re.findall(r"particles on stack\s*=\s*(\S*)", log)
    return int(counts[-1]) if counts and counts[-1].isdecimal() else None
