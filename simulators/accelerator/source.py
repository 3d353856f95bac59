"""`simulator.beam`: where each evaluation's initial bunch comes from."""

import difflib
import math
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from simulators.accelerator import fortran
from simulators.accelerator.deck import Parameter
from simulators.accelerator.handover import bunch_file, load_bunch
from simulators.base import Context, Inputs, Outputs
from simulators.beam import Beam
from simulators.bunch import PULSES, SPOTS, Bunch, sample
from simulators.command import Command
from simulators.command.templates import inside_workdir
from simulators.errors import OutputError, SettingsError

PREFIX = "beam:"
_KEYS = {field.name: field.default for field in fields(Bunch)}
_STEP_KEYS = ("command", "steps", "templates")
_WORDS = {"spot": SPOTS, "pulse": PULSES}
_MAY_BE_ZERO = ("charge", "mean_transverse_energy", "norm_emit_x", "sigma_energy")
_RANGES = {"n_particle": (16, 1e8), "pulse_power": (0.5, 50)}


class _Steps(Command):
    """Programs that are run for the files they write."""

    def _read(self, workdir: Path, but: Collection[str] = ()) -> Outputs:
        return {}

    def names(self) -> frozenset[str]:
        """The inputs that the templates and the arguments name."""
        templates = [file.template for file in self._templates.values()]
        templates += [template for step in self._steps for template in step.templates.values()]
        return frozenset(name for template in templates for name, _ in template._names())


class Source:
    """The initial bunch: a `Bunch` to sample, or a `file` of particles, which the user's own `steps` may write.

    A case that follows another beam code uses neither. It gets that code's final bunch in the file `handed`.
    """

    def __init__(self, settings: Mapping[str, Any] | None, context: Context, env: Mapping[str, Any]) -> None:
        self.handed = bunch_file(context.case.bunch_from) if context.case and context.case.bunch_from else ""
        settings = {} if self.handed else settings
        given = {key: value for key, value in (settings or {}).items() if value is not None}
        if unknown := [key for key in given if key not in (*_KEYS, *_STEP_KEYS, "file")]:
            raise SettingsError(f"simulator.beam has no key {unknown[0]!r}.{_advice(unknown[0], *_STEP_KEYS, 'file')}")
        self._context = context
        self._is_set = settings is not None
        self._values = {key: value for key, value in given.items() if key in _KEYS}
        self._file = None if "file" not in given else str(given["file"])
        step = {key: given[key] for key in _STEP_KEYS if key in given}
        try:
            self.steps = _Steps(context, env=dict(env), **step) if step else None
        except SettingsError as error:
            raise SettingsError(str(error).replace("simulator.", "simulator.beam.")) from None
        if self._file and self.steps is not None:
            inside_workdir(self._file, "beam.file")
        self.inputs = frozenset() if self.steps is None else self.steps.names()
        """The inputs that the steps use. These need no parameter in the deck."""
        if self._file and self.steps is None and not context.path(self._file).is_file():
            raise SettingsError(f"simulator.beam.file: there is no file {context.original(self._file)}")

    def parameter(self, name: str) -> Parameter:
        """The key of `beam` that a name such as `beam:sigma_x` means, as a parameter with no place in the deck."""
        if (key := name.removeprefix(PREFIX)) not in _KEYS:
            raise SettingsError(f"The beam has no key {key!r}.{_advice(key)}")
        own = self._values.get(key, _KEYS[key])
        return Parameter(PREFIX + key, (), "" if own in (None, MISSING) else str(own))

    def files(self) -> list[Path]:
        """The user's files that the bunch is made from."""
        if self.steps is not None:
            return list(self.steps.files())
        return [self._context.original(self._file)] if self._file else []

    def is_used(self, values: Mapping[str, Any]) -> bool:
        """Whether the deck's own bunch is replaced. `values` are the keys of `beam` that inputs set."""
        return self._is_set or bool(values)

    @property
    def is_native(self) -> bool:
        """Whether the steps write the very file that the deck names, which is then used as it is."""
        return self.steps is not None and self._file is None

    def check(self, values: Mapping[str, Any], undefined: bool = False) -> dict[str, Any]:
        """Validate the keys of `beam`, with `values` in place of the settings. `undefined`: some input is NaN."""
        keys = {key: _checked(key, value) for key, value in {**self._values, **values}.items()}
        if self.steps is not None or self._file or self.handed:
            if spare := sorted(set(keys) - ({"charge"} if self._file else set())):
                raise SettingsError(f"{PREFIX}{spare[0]} would have no effect: the bunch comes from a file")
            return keys
        if not undefined and (missing := [key for key in _KEYS if _KEYS[key] is MISSING and key not in keys]):
            raise SettingsError(
                f"simulator.beam needs {' and '.join(missing)}. Give a value there, or a variable {PREFIX}{missing[0]}"
            )
        full = {**_KEYS, **keys}
        # If a variable chooses the shape, a key may apply to only some of the shapes.
        idle = {
            "spot_cut": "spot" not in values and full["spot"] == "flat" and "the spot is flat",
            "pulse_cut": "pulse" not in values and full["pulse"] == "flat" and "the pulse is flat",
            "pulse_power": "pulse" not in values and full["pulse"] != PULSES[2] and f"the pulse is not {PULSES[2]}",
            "mean_transverse_energy": "norm_emit_x" in keys and "norm_emit_x is given too",
            "sigma_energy": not undefined and "mean_kinetic_energy" not in keys and "mean_kinetic_energy is not given",
        }
        for key in keys:
            if idle.get(key):
                raise SettingsError(f"{PREFIX}{key} would have no effect: {idle[key]}")
        return keys

    def make(self, values: Mapping[str, Any], inputs: Inputs, folder: Path, mass: float, species: str) -> Beam | None:
        """Run the steps in `folder`, and give the bunch; None if it `is_native`. `mass` is in eV."""
        keys = self.check(values)
        if self.handed:
            return load_bunch(folder / self.handed, mass)
        if self.steps is not None:
            if self._file:
                (folder / self._file).unlink(missing_ok=True)  # an old one among the staged files
            self.steps.evaluate(inputs, folder)
        if self._file:
            path = self._context.path(self._file) if self.steps is None else folder / self._file
            return _read(path, keys.get("charge"), mass)
        if self.steps is not None:
            return None
        beam = sample(Bunch(**keys), mass, species)
        if not np.isfinite(beam.pz).all():
            raise SettingsError("the beam's spread of energies or momenta is too large for its mean_kinetic_energy")
        return beam


def _advice(key: str, *others: str) -> str:
    close = difflib.get_close_matches(key, [*_KEYS, *others], n=1)
    return f" Did you mean {close[0]}?" if close else f" It has {', '.join([*_KEYS, *others])}."


def _checked(key: str, value: Any) -> Any:
    if key in _WORDS:
        if value not in _WORDS[key]:
            raise SettingsError(f"{PREFIX}{key} is one of {', '.join(_WORDS[key])}, not {value!r}")
        return value
    number = None if isinstance(value, bool) else fortran.number(str(value))
    if number is None or not 0 <= number < math.inf or (number == 0 and key not in _MAY_BE_ZERO):
        least = "of 0 or more" if key in _MAY_BE_ZERO else "above 0"
        raise SettingsError(f"{PREFIX}{key} takes a number {least}, not {value!r}")
    low, high = _RANGES.get(key, (0, math.inf))
    if not low <= number <= high:
        raise SettingsError(f"{PREFIX}{key} must be from {low:g} to {high:,.0f}, not {value!r}")
    if key == "n_particle" and not number.is_integer():
        raise SettingsError(f"{PREFIX}{key} takes a whole number, not {value}. Give its variable `type: int`")
    return int(number) if key == "n_particle" else number


def _read(path: Path, charge: float | None, mass: float) -> Beam:
    from simulators.inspection import inspect_file  # which imports every code, and so this module

    beam = inspect_file(path).beam
    if beam is None:
        raise OutputError(f"simulator.beam.file: {path.name} holds no particles of a known mass")
    if not np.allclose(beam.mass, mass, rtol=1e-3):
        raise OutputError(f"simulator.beam.file: the particles in {path.name} do not have the deck's mass, {mass:g} eV")
    if beam.weight.any():  # without ASTRA's reference particle
        beam = replace(beam, **{key: value[beam.weight > 0] for key, value in vars(beam).items() if np.ndim(value)})
    if charge is not None:
        return replace(beam, weight=beam.shares * (charge / beam.shares.sum()))
    if not beam.weight.any():
        raise OutputError(f"simulator.beam.file: {path.name} gives no charge. Set simulator.beam.charge")
    return beam
