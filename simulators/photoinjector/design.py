"""The 13 variables of the photoinjector, in SI units."""

from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from simulators.base import Inputs
from simulators.errors import SettingsError


def _variable(
    nominal: float, low: float, high: float, unit: str, limits: tuple[float, float], scale: str = "linear"
) -> Any:
    """A variable. `low` to `high` is its default range. Values outside `limits` are refused as unphysical."""
    spec = {"range": [low, high]} | ({"scale": scale} if scale != "linear" else {}) | ({"unit": unit} if unit else {})
    return field(default=nominal, metadata={"spec": spec, "limits": limits})


@dataclass(frozen=True)
class Design:
    """One setting of the beamline. Positions are the elements' centres, from the cathode."""

    emitted_charge: float = _variable(2e-14, 1e-15, 1e-13, "C", (0, 1e-9), "log")
    laser_spot_size: float = _variable(12e-6, 1e-6, 30e-6, "m", (1e-8, 1e-2), "log")
    laser_spot_cut: float = _variable(1.2, 0.3, 3.0, "", (0.01, 10))
    laser_length: float = _variable(8e-12, 2e-12, 25e-12, "s", (1e-15, 3e-11))
    laser_length_cut: float = _variable(1.2, 0.3, 3.0, "", (0.01, 10))
    solenoid1_field: float = _variable(0.045, 0.03, 0.06, "T", (-0.5, 0.5))
    solenoid1_position: float = _variable(0.18, 0.12, 0.28, "m", (0.08, 5))
    buncher_voltage: float = _variable(2e4, 1e4, 3e4, "V", (0, 1e5))
    buncher_phase: float = _variable(-90.0, -120.0, -60.0, "deg", (-360, 360))
    buncher_position: float = _variable(0.45, 0.38, 0.55, "m", (0.08, 5))
    solenoid2_field: float = _variable(0.03, 0.01, 0.05, "T", (-0.5, 0.5))
    solenoid2_position: float = _variable(0.72, 0.65, 0.8, "m", (0.08, 5))
    sample_position: float = _variable(1.0, 0.92, 1.1, "m", (0.08, 5))


def variables() -> dict[str, dict[str, Any]]:
    """The variables as a study file spells them."""
    return {f.name: {**f.metadata["spec"], "range": list(f.metadata["spec"]["range"])} for f in fields(Design)}


def read_design(inputs: Inputs) -> Design:
    """The nominal design, changed by `inputs`."""
    limits = {f.name: f.metadata["limits"] for f in fields(Design)}
    for name, value in inputs.items():
        if name not in limits:
            raise SettingsError(
                f"The photoinjector has no input {name!r}. Its variables and constants are: {', '.join(limits)}. "
                "Settings such as the mesh go under `simulator:`."
            )
        low, high = limits[name]
        if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
            unit = variables()[name].get("unit", "")
            span = f"{low:g} to {high:g} {unit}".rstrip()
            raise SettingsError(f"The photoinjector's {name} must be a number from {span}, not {value!r}.")
    return Design(**{name: float(value) for name, value in inputs.items()})
