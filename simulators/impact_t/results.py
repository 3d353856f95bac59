"""Reads the beam from the files of a finished IMPACT-T run, or finds why it is not where it was wanted."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from simulators.accelerator import fortran
from simulators.accelerator.code import Folder
from simulators.accelerator.report import Arrival, is_deflected
from simulators.beam import SPEED_OF_LIGHT, Beam
from simulators.errors import BeamLostError, OutputError
from simulators.impact_t import output
from simulators.impact_t.deck import Element, ImpactDeck
from simulators.impact_t.names import MERGE
from simulators.impact_t.places import longest_step

_STEPS_OFF = 1.5  # IMPACT-T writes a dump within half a step of its place, and stops within one step behind the end


class Results:
    """The files that one run of `deck` left in `folder`."""

    def __init__(self, deck: ImpactDeck, folder: Folder) -> None:
        self._deck, self._folder = deck, folder

    def arrival(self, dump: Element | None) -> Arrival:
        """The beam in this dump. None means the end of the line."""
        deck = self._deck
        target = deck.end() if dump is None else dump.v(3)
        unit, period = (output.FINAL, 1) if dump is None else (dump.bmpstp, max(dump.bnseg, 1))
        names = [f"fort.{unit + index}" for index in range(len(deck.bunches))]
        merges = [element.v(3) for element in deck.elements if element.type == MERGE]
        if merges and merges[-1] <= target and not any(map(self._folder.wrote, names[1:])):
            names = names[:1]
        files = [self._folder.path / name for name in names]
        if not all(map(self._folder.wrote, names)) or not any(file.stat().st_size for file in files):
            raise self._why_absent(names[0], target, dump)
        dumps = [fortran.read_table(file) if file.stat().st_size else np.empty((0, 6)) for file in files]
        beam = output.to_beam(dumps, deck.bunches[: len(dumps)], period)
        z = float(beam.z.mean())
        step = float(np.abs(beam.velocity[2]).mean()) * longest_step(deck, target)
        sampling = 5 * float(beam.z.std()) / np.sqrt(len(beam)) if period > 1 else 0.0
        if z < target - _STEPS_OFF * step - sampling:
            cause = "it was moving backwards" if beam.pz.mean() < 0 else "is Ntstep large enough?"
            raise BeamLostError(f"the beam did not reach z = {target:g} m: it stopped at z = {z:g} m; {cause}")
        if z > target + _STEPS_OFF * step + sampling:
            raise OutputError(f"{names[0]} holds the beam at z = {z:g} m, beyond the {target:g} m that was asked for")
        t = self._time_at(z)
        most, fewest = self._counts_around(z - step - sampling, z + step + sampling)
        if len(beam) < fewest // period and not (dump is None and len(beam) == self._sliced(len(files))):
            raise OutputError(f"{names[0]} is truncated: it has {len(beam)} of {fewest // period} particles")
        count = len(beam) if period == 1 else int(np.clip(len(beam) * period, fewest, most))
        total = sum(bunch["np"] for bunch in deck.bunches)
        charge = float(beam.weight.sum()) * count / (len(beam) * period)
        if period > 1 and charge:  # the dump's particles stand for all that are alive
            charge = self._launched if count == total else min(charge, self._launched)
            beam = replace(beam, weight=beam.weight * (charge / beam.weight.sum()))
        share = charge / self._launched if self._launched else count / total
        return Arrival(replace(beam, t=np.full(len(beam), t)), min(share, 1.0))

    def envelope(self, last: Beam) -> dict[str, np.ndarray]:
        """The envelope from the end of the emission up to `last`. The tables have no rows inside a dipole."""
        header = self._deck.header
        emitted = header["tini"] + header["temission"] if header["nemission"] > 0 else -np.inf
        arrays: dict[str, np.ndarray] = {}
        tables = {}
        for name in ("fort.18", "fort.24", "fort.25", "fort.26"):
            width, columns = output.TABLES[name]
            if len(rows := self._table(name, width)) != len(self._counts):
                raise OutputError(f"{name} and fort.28 differ in length, so one of them is truncated")
            tables[name] = rows = rows[(rows[:, 0] >= emitted) & (rows[:, 0] < last.t[0])]
            arrays |= {key: rows[:, column] * unit for key, (column, unit) in columns.items()}
        pz = tables["fort.26"][:, 3]
        for axis, name in (("x", "fort.24"), ("y", "fort.25")):
            mean, spread = tables[name][:, 4:6].T
            arrays[f"deflected_{axis}"] = is_deflected(mean, pz, spread / np.maximum(np.abs(pz), 1e-12))
        return arrays

    def how_lost(self) -> str:
        """Why the last particles are gone."""
        seen, header = self._seen, self._deck.bunches[-1]
        reach = 6 * SPEED_OF_LIGHT * longest_step(self._deck, seen[-1])
        if seen[-1] < seen.max() - reach or seen[-1] <= (reach if self._deck.header["nemission"] > 0 else 0):
            return "the field turned it back, and it was lost at z = 0. Check the phase and the sign of the gun"
        if seen[-1] + reach >= header["perdlen"]:
            return f"IMPACT-T drops all particles beyond Perdlen, which is {header['perdlen']:g} m"
        return f"the last particles were lost on the aperture near z = {seen[-1]:g} m"

    @cached_property
    def _seen(self) -> np.ndarray:
        """The bunch's z in each row that has particles."""
        counts = self._counts
        if not len(seen := counts[(counts[:, 4] > 0) & np.isfinite(counts[:, 1]), 1]):
            raise OutputError("fort.28 has no row with particles")
        return seen

    def _why_absent(self, name: str, target: float, dump: Element | None) -> Exception:
        missed = f"the beam did not reach z = {target:g} m"
        counts, seen = self._counts, self._seen
        final = self._folder.path / f"fort.{output.FINAL}"
        step = SPEED_OF_LIGHT * longest_step(self._deck, target)
        if seen.max() >= target + step and dump is not None:
            dumps = self._deck.dumps()
            first = next(d for d in dumps if d is dump or not self._folder.wrote(f"fort.{d.bmpstp}"))
            if not self._folder.wrote(f"fort.{first.bmpstp}"):
                where = "before the bunch's start" if first.v(3) < seen[0] else "within one time step of another"
                return OutputError(
                    f"IMPACT-T passed the dump at {first.v(3):g} m without writing it, and then writes no later one. "
                    f"Is it {where}? Move it"
                )
        elif not final.stat().st_size and (counts[-1, 4] < counts[0, 4] or not self._sliced(1)):
            return BeamLostError(f"{missed}: {self.how_lost()}")
        elif seen.max() < target - 6 * step or dump is not None:
            return BeamLostError(f"{missed}: it was last seen at z = {seen[-1]:g} m. Is Ntstep large enough?")
        return OutputError(f"{name} is missing or empty")

    def _table(self, name: str, width: int) -> np.ndarray:
        if not self._folder.wrote(name):
            raise OutputError(f"IMPACT-T wrote no {name}")
        rows = fortran.read_table(self._folder.path / name)
        if rows.shape[1] != width:
            raise OutputError(f"{name} has {rows.shape[1]} columns, not {width}")
        return rows

    @cached_property
    def _counts(self) -> np.ndarray:
        """Rows of t, z, ..., count."""
        rows = self._table("fort.28", 5)
        if not np.isfinite(rows[:, 4]).all():
            raise OutputError("fort.28 has a count that is not a number")
        return rows

    def _counts_around(self, before: float, behind: float) -> tuple[int, int]:
        """The particle counts in the rows before and behind a place. They bound the count at that place."""
        counts = self._counts
        passed = np.maximum.accumulate(np.nan_to_num(counts[:, 1], nan=np.inf))
        earlier, later = counts[passed <= before, 4], counts[passed >= behind, 4]
        return int(earlier[-1] if len(earlier) else counts[0, 4]), int(later[0] if len(later) else counts[-1, 4])

    def _sliced(self, bunches: int) -> int | None:
        """The particle count in the final slices. Unlike the tables, it includes losses in the last few steps."""
        names = [f"fort.{output.FINAL_SLICES + index}" for index in range(bunches)]
        if not all(map(self._folder.wrote, names)):
            return None
        total = sum(self._table(name, 7)[:, 1].sum() for name in names)
        return round(total) if np.isfinite(total) else None

    def _time_at(self, z: float) -> float:
        """The time at which the bunch is at `z`, from the nearest row of fort.18 (t, z, γ, kinetic energy, β)."""
        rows = self._table("fort.18", 7)
        # A row may lack numbers only after the beam is lost. Before that, a neighbouring row is no substitute.
        alive = self._counts[: len(rows), 4] > 0
        if len(alive) < len(rows) or not np.isfinite(rows[alive][:, [0, 1, 4]]).all():
            raise OutputError("fort.18 has a row without numbers, or does not match fort.28")
        t, near, _, _, beta = rows[alive][np.abs(rows[alive, 1] - z).argmin(), :5]
        return float(t + (z - near) / (beta * SPEED_OF_LIGHT) if beta > 0 else t)

    @cached_property
    def _launched(self) -> float:
        """The charge in C. With Flagdist 166 the particle file gives it."""
        charge = 0.0
        for index, bunch in enumerate(self._deck.bunches):
            if bunch["flagdist"] == 166:
                charge += np.abs(self._table(f"fort.{output.INITIAL + index}", 9)[:, 7]).sum()
            else:
                charge += output.bunch_charge(bunch)
        if not np.isfinite(charge):
            raise OutputError(f"fort.{output.INITIAL} has a particle whose charge is not a number")
        return float(charge)
