"""What an evaluation gives: the statistics at each screen, the envelope, and what the user's parser finds."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from simulators.accelerator import fortran
from simulators.base import Context, Group, Outputs
from simulators.beam import DIMENSIONED, Beam, beam_outputs
from simulators.errors import BeamLostError, OutputError, SettingsError
from simulators.figures import FIGURE_UNITS, FIGURES, figures
from simulators.loading import load_function, source_files
from simulators.process.values import plain_outputs

ENVELOPE = ("mean_z", "sigma_x", "sigma_y", "sigma_z", "norm_emit_x", "norm_emit_y", "mean_kinetic_energy")
_LEAST_DEFLECTION = 0.01  # rad
_FEWEST_SURVIVORS = 5  # fewer particles have an emittance near zero, which would put the design on the front


@dataclass(frozen=True)
class Screen:
    """A place where the beam is measured."""

    name: str
    """Empty for the place whose outputs have plain names."""
    place: float | str | None
    """A z in m or a name in the deck; None for the end of the line."""

    @property
    def setting(self) -> str:
        """The key of the study that names this screen, for messages."""
        return f"simulator.screens.{self.name}" if self.name else "simulator.screen"

    @property
    def z(self) -> float | None:
        """The place, if it is given as a number."""
        return fortran.number(str(self.place))

    @property
    def prefix(self) -> str:
        """What stands before the names of its outputs."""
        return f"{self.name}." if self.name else ""


@dataclass(frozen=True)
class Arrival:
    """The beam at a screen, and its share of the charge that was launched."""

    beam: Beam
    transmission: float


def is_deflected(across: np.ndarray, along: np.ndarray, divergence: np.ndarray) -> np.ndarray:
    """Whether the centroid's slope, `across / along`, exceeds both the beam's rms `divergence` and 10 mrad."""
    return np.abs(across) > np.maximum(divergence, _LEAST_DEFLECTION) * np.abs(along)


class Report:
    """Turns the beams at `screens` into outputs. The first screen is the one without a name."""

    def __init__(
        self,
        context: Context,
        screen: float | str | None,
        screens: Mapping[str, float | str],
        parser: str | None,
        save_particles: bool,
    ) -> None:
        if bad := [name for name in screens if not name.isidentifier() or name == "outputs"]:
            raise SettingsError(f"simulator.screens: {bad[0]!r} cannot be a name. Use letters, digits and _")
        self.screens = [Screen("", screen), *(Screen(name, place) for name, place in screens.items())]
        self.parser = parser
        self._context = context
        self._save_particles = save_particles
        arrays = {name.removeprefix("envelope/") for name in context.wanted if name.startswith("envelope/")}
        if unknown := sorted(arrays - set(ENVELOPE)):
            raise SettingsError(f"There is no envelope/{unknown[0]}. The envelope has {', '.join(ENVELOPE)}")
        self.wants_envelope = bool(arrays)
        self._envelope_arrays = arrays

    def needs_particles(self) -> str | None:
        """The first setting or output that needs the particles, and not only tables of moments, if any."""
        needs = {
            "simulator.save_particles": self._save_particles,
            "simulator.screen": self.screens[0].place is not None,
            "simulator.screens": len(self.screens) > 1,
            "simulator.parser": self.parser,
            "the case after this one": self._context.case and self._context.case.leaves_bunch,
            "the envelope": self.wants_envelope,
            **{name: name in self._context.wanted for name in FIGURES},
        }
        return next((name for name, needed in needs.items() if needed), None)

    def files(self) -> list[Path]:
        """The parser's source."""
        return source_files(self.parser, self._context) if self.parser else []

    def check_installed(self) -> None:
        """Raise `SettingsError` if the parser cannot be loaded."""
        _ = self._parse

    def units(self) -> dict[str, str]:
        """The unit of each output that has one."""
        units = DIMENSIONED | FIGURE_UNITS
        return {screen.prefix + name: unit for screen in self.screens for name, unit in units.items()}

    def outputs(
        self, arrivals: Sequence[Arrival], folder: Path, envelope: Callable[[Beam], Mapping[str, np.ndarray]]
    ) -> Outputs:
        """The outputs, from one arrival for each of `screens`. `envelope(beam)` gives the arrays up to a beam."""
        outputs: dict[str, Any] = {}
        for screen, arrival in zip(self.screens, arrivals, strict=True):
            beam = arrival.beam
            found = beam_outputs(beam, arrival.transmission, save_particles=self._save_particles)
            if len(beam) < _FEWEST_SURVIVORS and found["transmission"] < 1:
                raise BeamLostError(f"all but {len(beam)} particles were lost before z = {found['mean_z']:g} m")
            found |= figures(beam, self._wanted(screen))
            outputs |= {screen.prefix + name: value for name, value in found.items()}
        if self.wants_envelope:
            screen, arrival = max(
                zip(self.screens, arrivals, strict=True), key=lambda pair: outputs[f"{pair[0].prefix}mean_t"]
            )
            along = envelope(arrival.beam)
            arrays = {name: np.r_[along[name], outputs[screen.prefix + name]] for name in ENVELOPE}
            if broken := [name for name, values in arrays.items() if not np.isfinite(values).all()]:
                raise OutputError(f"the envelope's {broken[0]} holds values that are not finite numbers")
            self._blank_deflected(arrays, along)
            outputs["envelope"] = Group(arrays)
        parsed = self._parsed([arrival.beam for arrival in arrivals], folder)
        spare = {screen.prefix + name for screen in self.screens for name in FIGURES} - self._context.wanted
        if taken := sorted((parsed.keys() & outputs.keys()) - spare):
            raise OutputError(f"{self.parser} returned {taken[0]}, which is an output already. Choose another name")
        return outputs | parsed

    def _blank_deflected(self, arrays: dict[str, np.ndarray], along: Mapping[str, np.ndarray]) -> None:
        """Put NaN where the beam moves at an angle to z. Tables of moments cannot be rotated into its own frame."""
        for axis in "xy":
            rows = np.flatnonzero(along.get(f"deflected_{axis}", []))
            for name in (f"sigma_{axis}", f"norm_emit_{axis}", "sigma_z") if len(rows) else ():
                if name in self._envelope_arrays:
                    raise OutputError(
                        f"envelope/{name} is not known at z = {along['mean_z'][rows[0]]:g} m, where the beam moves "
                        "at an angle to z and the code's tables mix its length with its width. Use simulator.screens"
                    )
                arrays[name][rows] = np.nan

    def _wanted(self, screen: Screen) -> set[str]:
        return {name for name in FIGURES if screen.prefix + name in self._context.wanted}

    @cached_property
    def _parse(self) -> Callable[..., Outputs] | None:
        return load_function(self.parser, self._context, "parser") if self.parser else None

    def _parsed(self, beams: Sequence[Beam], folder: Path) -> dict[str, Any]:
        if self._parse is None:
            return {}
        named = {screen.name: beam for screen, beam in zip(self.screens[1:], beams[1:], strict=True)}
        offered = {"screens": named, "workdir": folder}
        try:
            asked = list(inspect.signature(self._parse).parameters)[1:]
            return plain_outputs(self._parse(beams[0], **{name: offered[name] for name in asked if name in offered}))
        except Exception as error:
            raise OutputError(f"{self.parser} failed: {type(error).__name__}: {error}") from error
