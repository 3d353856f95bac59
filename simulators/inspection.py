"""Reads the beam statistics from one output file of ASTRA, GPT, IMPACT-T or elegant, and detects its format."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from simulators.accelerator import fortran
from simulators.accelerator.deck import read_deck
from simulators.accelerator.openpmd import read_openpmd
from simulators.astra import output as astra
from simulators.beam import UNITS, Beam, in_own_frame, statistics
from simulators.elegant import output as elegant
from simulators.errors import BeamLostError, OutputError, SettingsError
from simulators.gpt import output as gpt
from simulators.impact_t import output as impact
from simulators.impact_t.deck import ImpactDeck

_TABLES = {**astra.TABLES, **impact.TABLES}
_NEED_THE_MASS = ("norm_emit_x", "norm_emit_y", "mean_kinetic_energy", "sigma_energy")
_GDFA_COLUMNS = {
    "numpar": "n_particle",
    "Q": "charge",
    "nemixrms": "norm_emit_x",
    "nemiyrms": "norm_emit_y",
    "stdx": "sigma_x",
    "stdy": "sigma_y",
    "stdz": "sigma_z",
    "stdt": "sigma_t",
    "avgz": "mean_z",
    "avgt": "mean_t",
}
_KNOWN = f"Readable are particle, GDF and SDDS files, ASTRA's log, and tables named with {', '.join(_TABLES)}"


@dataclass(frozen=True)
class Inspection:
    """The beam statistics found in one file."""

    what: str
    """A description of the file's format, with any assumptions that were made."""
    values: dict[str, float]
    beam: Beam | None = None
    """The particles, if the file holds them with their mass and can start a run."""


def inspect_file(path: Path) -> Inspection:
    """The statistics that the file holds, in the order of `UNITS`. Raises `SimulationError` if it holds none."""
    try:
        found = _inspect(path)
    except OSError as error:
        raise OutputError(f"cannot read {path}: {error.strerror}") from None
    turned = found.beam is not None and in_own_frame(found.beam) is not found.beam
    what = found.what + ", along the file's axes, although the beam moves at an angle to z" * turned
    return Inspection(what, {name: found.values[name] for name in UNITS if name in found.values}, found.beam)


def _inspect(path: Path) -> Inspection:
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(gpt.MAGIC):
        return _gdf(gpt.read_gdf(path))
    if head.startswith(elegant.MAGIC):
        return _sdds(elegant.read_sdds(path))
    if h5py.is_hdf5(path):
        beam = read_openpmd(path)
        return Inspection("openPMD particles", _moments(beam, *(() if np.ptp(beam.t) else ("sigma_t",))), beam)
    if astra.byte_order(head) is not None:
        return _astra_dump(astra.read_dump(path))
    text = head.decode(fortran.encoding_of(path), errors="replace")
    lines = [line.split() for line in text.splitlines() if line.strip()[:1] not in ("", "#", "!")]
    if lines and not re.match(r"[+-]?(\.?\d|nan|inf)|\*", lines[0][0], re.IGNORECASE):
        return _log(path)
    counted = (
        len(lines) > 1 and len(lines[0]) == 1 and lines[0][0].isdigit() and text.splitlines()[0].split() == lines[0]
    )
    rows = fortran.read_table(path, skip=int(counted))  # IMPACT-T's partcl.data begins with the number of particles
    if counted and len(rows) != int(lines[0][0]):
        raise OutputError(f"{path.name} announces {lines[0][0]} particles, but holds {len(rows)}")
    if astra.is_dump(rows):
        return _astra_dump(astra.Dump(path.name, rows))
    if impact.is_dump(rows) and not _is_six_column_table(rows):
        return _impact_dump(rows, path)
    for kind in _TABLES:
        if re.search(rf"(?<![a-z]){re.escape(kind)}(?![a-z\d])", path.name, re.IGNORECASE):
            return _table(kind, rows, path)
    raise OutputError(f"{path.name}, with {rows.shape[1]} columns, is not a known table of beam statistics. {_KNOWN}")


def _is_six_column_table(rows: np.ndarray) -> bool:
    """Whether six columns are a table, not particles: LandF has counts in place of px and py, and fort.18 γ for y."""
    if rows.shape[1] != 6:
        return False
    counts = rows[:, [1, 3]]
    rising = bool((np.diff(rows[:, 0]) >= 0).all())
    return bool((counts == np.round(counts)).all() and rows[0, 1] >= 1) or (rising and bool((rows[:, 2] >= 1).all()))


def _moments(beam: Beam, *unknown: str) -> dict[str, float]:
    return {name: value for name, value in statistics(beam).items() if name not in unknown}


def _log(path: Path) -> Inspection:
    text = path.read_text(fortran.encoding_of(path), errors="replace") if path.stat().st_size < 1 << 28 else ""
    if astra.SUMMARY_MARK not in text:
        raise OutputError(f"{path.name} is not an output with beam statistics. {_KNOWN}")
    if "finished simulation" not in text and "phase-space distribution saved" not in text:
        raise OutputError(f"{path.name} is the log of an ASTRA run that did not finish")
    return Inspection("ASTRA log, last summary of the beam", astra.log_summary(text))


def _astra_dump(dump: astra.Dump) -> Inspection:
    waiting = dump.waiting.all()
    if not (waiting or dump.live.any()):
        raise BeamLostError(f"none of the {len(dump.rows)} particles in {dump.name} is alive")
    # Only the deck has the masses of ions. Any will do for the moments that do not depend on them.
    beam = dump.beam(dump.waiting if waiting else dump.live, ion_masses=[1.0] * astra.IONS)
    values = _moments(beam, *(_NEED_THE_MASS if dump.has_ions else ()))
    known = None if dump.has_ions else beam
    if waiting:
        what = f"ASTRA particles, none alive yet: moments of the {len(beam)} at the cathode"
        return Inspection(what, {**values, "n_particle": 0}, known)
    if not values["sigma_t"]:
        del values["sigma_t"]  # a snapshot
    return Inspection("ASTRA particles", {**values, "transmission": dump.transmission}, known)


def _deck_beside(path: Path) -> ImpactDeck | None:
    try:
        return ImpactDeck(lambda name: read_deck(path.parent / name), "ImpactT.in")
    except (OSError, SettingsError):
        return None


def _impact_dump(rows: np.ndarray, path: Path) -> Inspection:
    deck = _deck_beside(path)
    if deck is not None and (source := _source_of(path.name, deck)) is not None and len(rows) <= source[0]["np"]:
        bunch, period = source
        beam = impact.to_beam([rows], [bunch], period)
        values = _moments(beam, "sigma_t", "mean_t")
        values["transmission"] = min(len(rows) * period / bunch["np"], 1.0)
        return Inspection("IMPACT-T particles, with mass and charge from ImpactT.in", values, _emitted(beam))
    beam = impact.to_beam([rows], [impact.ELECTRONS if deck is None else deck.header])
    if rows.shape[1] == 9:
        return Inspection("IMPACT-T particles", _moments(beam, "sigma_t", "mean_t"), _emitted(beam))
    mass = "taken for electrons, as no ImpactT.in lies beside them" if deck is None else "with the mass in ImpactT.in"
    values = _moments(beam, "sigma_t", "mean_t", "charge")
    return Inspection(f"IMPACT-T particles, {mass}", values, _emitted(replace(beam, weight=np.zeros(len(beam)))))


def _emitted(beam: Beam) -> Beam | None:
    """The beam, or None if it is still behind IMPACT-T's cathode. There, z encodes a time, by the deck's speed."""
    return beam if beam.z.max() > 0 else None


def _source_of(name: str, deck: ImpactDeck) -> tuple[impact.Bunch, int] | None:
    """The bunch that the dump `name` samples, and n if it holds every n-th particle. None if the deck does not say."""
    periods = {impact.INITIAL: 1, impact.FINAL: 1, **{dump.bmpstp: max(dump.bnseg, 1) for dump in deck.dumps()}}
    for index, bunch in enumerate(deck.bunches):
        for unit, period in periods.items():
            if name == f"fort.{unit + index}":
                return bunch, period
    return (deck.header, 1) if len(deck.bunches) == max(periods.values()) == 1 else None


def _table(kind: str, rows: np.ndarray, path: Path) -> Inspection:
    values = fortran.last_row(rows, _TABLES[kind], path.name)
    if kind == "fort.18" and rows[-1, 2] > 1.001:  # closer to rest, γ has too few digits to give the mass
        _, _, gamma, kinetic, _, _, sigma_gamma = rows[-1]
        values["sigma_energy"] = float(sigma_gamma * kinetic * 1e6 / (gamma - 1))
    if kind == "fort.28" and rows[0, 4] > 0:
        values["transmission"] = float(rows[-1, 4] / rows[0, 4])
    code = "ASTRA" if kind in astra.TABLES else "IMPACT-T"
    return Inspection(f"{code} table {kind}, last row", {key: v for key, v in values.items() if np.isfinite(v)})


def _sdds(sdds: elegant.Sdds) -> Inspection:
    if not elegant.holds_particles(sdds):
        return Inspection("elegant table, last row", elegant.last_row(sdds))
    beam = elegant.to_beam(sdds)
    unknown = ["sigma_z", *(() if "s" in sdds.parameters else ("mean_z",)), *(() if beam.weight.any() else ("charge",))]
    return Inspection("elegant particles, taken for electrons", _moments(beam, *unknown), beam)


def _gdf(gdf: gpt.Gdf) -> Inspection:
    if not gdf.finished and gdf.creator in ("GPT", "MR"):
        raise OutputError(f"{gdf.name} is truncated, or its run did not finish: it does not end in cputime")
    if gdf.runs > 1:
        raise OutputError(f"{gdf.name} holds a scan of {gdf.runs} runs. Inspect the output of a single one")
    if screens := [screen for screen in gdf.screens if len(screen)]:
        screen = max(screens, key=lambda screen: (screen.at, screen.arrival()))
        return Inspection(
            f"GPT screen at {screen.at:g} m",
            _gdf_moments(screen.columns, gdf.name),
            gpt.to_beam(screen.columns, gdf.name),
        )
    if snapshots := [snapshot for snapshot in gdf.snapshots if len(snapshot)]:
        snapshot = max(snapshots, key=lambda snapshot: snapshot.at)
        values = {**_gdf_moments(snapshot.columns, gdf.name), "mean_t": snapshot.at}
        return Inspection(
            f"GPT snapshot at {snapshot.at:g} s", values, gpt.to_beam(snapshot.columns, gdf.name, snapshot.at)
        )
    if gpt.holds_particles(gdf.columns):
        return Inspection("GPT particle file", _gdf_moments(gdf.columns, gdf.name), gpt.to_beam(gdf.columns, gdf.name))
    if (row := _gdfa_row(gdf)) is not None:
        return Inspection("gdfa table, furthest row with particles", row)
    kind = f"only the columns {', '.join(gdf.columns)}" if gdf.columns else "no screen or snapshot with particles"
    raise OutputError(f"{gdf.name} holds {kind}")


def _gdf_moments(columns: gpt.Columns, file: str) -> dict[str, float]:
    beam = gpt.to_beam(columns, file)
    unknown = [*(() if "t" in columns else ("sigma_t", "mean_t")), *(() if "nmacro" in columns else ("charge",))]
    return _moments(beam, *unknown)


def _gdfa_row(gdf: gpt.Gdf) -> dict[str, float] | None:
    columns = gdf.columns
    along = columns.get("position", columns.get("time"))
    if along is None or not set(columns) & set(_GDFA_COLUMNS):
        return None
    if any(len(values) != len(along) for values in columns.values()):
        raise OutputError(f"{gdf.name} is truncated: its columns differ in length")
    counts = columns.get("numpar", np.ones(len(along)))
    if not (np.isfinite(along).all() and np.isfinite(counts).all()):
        raise OutputError(f"{gdf.name} has a row whose place or number of particles is not a number")
    filled = np.flatnonzero(counts > 0)
    if not len(filled):
        return None
    row = np.array([[columns[column][filled[along[filled].argmax()]] for column in columns]], dtype=float)
    layout = {_GDFA_COLUMNS[column]: (index, 1.0) for index, column in enumerate(columns) if column in _GDFA_COLUMNS}
    return fortran.last_row(row, (len(columns), layout), gdf.name)
