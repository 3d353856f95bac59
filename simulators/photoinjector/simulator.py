"""The photoinjector as a study sees it: settings, variables and outputs."""

import importlib.util
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from simulators.base import Context, Inputs, Outputs, Simulator, is_undefined, require_defined
from simulators.beam import DIMENSIONED, beam_outputs
from simulators.bunch import COPIES
from simulators.errors import BeamLostError, SettingsError
from simulators.figures import FIGURE_UNITS, figures
from simulators.photoinjector.cathode import emit
from simulators.photoinjector.design import read_design, variables
from simulators.photoinjector.fields import GUN_END
from simulators.photoinjector.tracking import load_rf_track, track

FEWEST_ARRIVALS = 16
"""Fewer macroparticles have an emittance near zero, which would put the design on the front."""


class Photoinjector(Simulator):
    """Cathode, 225 kV gun, solenoid, 3 GHz buncher, solenoid, sample. It draws no random numbers."""

    def __init__(
        self,
        context: Context,
        *,
        particles: int = 800,
        mesh: int = 16,
        refinement: float = 1.0,
        space_charge: bool = True,
        mean_transverse_energy: float = 0.1,
        screen: float | None = None,
        save_particles: bool = False,
    ) -> None:
        super().__init__(context)
        _require("particles", particles, 2 * FEWEST_ARRIVALS, 10_000_000)
        if particles % COPIES:
            raise SettingsError(f"simulator.particles must be a multiple of {COPIES}, not {particles}.")
        _require("mesh", mesh, 4, 256)
        _require("refinement", refinement, 1, 100)
        _require("mean_transverse_energy", mean_transverse_energy, 0, 10, " eV")
        if screen is not None:
            _require("screen", screen, GUN_END, 5, " m")
        self._particles = particles
        self._mesh = mesh if space_charge else None
        self._refinement = refinement
        self._mean_transverse_energy = mean_transverse_energy
        self._screen = screen
        self._save_particles = save_particles

    def vocs(self) -> dict[str, Any]:
        return {"variables": variables(), "objectives": {"norm_emit_x": "MINIMIZE", "charge": "MAXIMIZE"}}

    def units(self) -> Mapping[str, str]:
        return DIMENSIONED | FIGURE_UNITS

    def check(self, inputs: Inputs) -> None:
        read_design({name: value for name, value in self._own(inputs).items() if not is_undefined(value)})

    def _own(self, inputs: Inputs) -> Inputs:
        """The inputs without those that only the study's formulas, or only its other cases, use."""
        spare = {name for name in self.context.optional if ":" not in name} - set(variables())
        spare.update(self.unused(inputs))
        return {name: value for name, value in inputs.items() if name not in spare}

    def unused(self, inputs: Inputs) -> Collection[str]:
        return inputs.keys() - variables().keys() if self.context.case else ()

    def check_installed(self) -> None:
        if importlib.util.find_spec("RF_Track") is None:
            raise SettingsError(
                "simulator=photoinjector needs RF-Track, from the extra [photoinjector]: pip install rf-track"
            )

    def evaluate(self, inputs: Inputs, workdir: Path) -> Outputs:
        self.check_installed()
        require_defined(inputs, self._own(inputs))
        design = read_design(self._own(inputs))
        screen = design.sample_position if self._screen is None else self._screen
        emission = emit(design, self._particles, self._mean_transverse_energy)
        rft = load_rf_track(threads=self.context.cpus)
        beam = track(rft, design, emission, screen, self._mesh, self._refinement)
        if len(beam) < FEWEST_ARRIVALS:
            raise BeamLostError(
                f"Only {len(beam)} of {self._particles} particles reached z = {screen:g} m, too few for an emittance."
            )
        outputs = beam_outputs(beam, len(beam) / self._particles, save_particles=self._save_particles)
        return {**outputs, **figures(beam, self.context.wanted)}


def _require(setting: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not low <= value <= high:
        raise SettingsError(f"simulator.{setting} must be from {low:,} to {high:,}{unit}, not {value!r}.")
