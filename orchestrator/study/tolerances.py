"""What tolerances do to a design. An error is normal, and is counted in standard deviations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.optimizers.common.space import CONSTANT_SPAN
from orchestrator.study.variables import Variable, is_number

_PROBE_EVERY = 6  # simulations
_PROBE_ERROR = 2.0  # standard deviations: large beside the model's error, and still within what can occur


def moved(variable: Variable, values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """`values` with these errors added, which are in standard deviations.

    A variable on a log scale stays above a tenth of its value, and an integer stays whole.
    """
    found = np.maximum(
        values + variable.tolerance * errors, np.where(variable.log & (values > 0), values / 10, -np.inf)
    )
    return np.rint(found) if variable.integer else found


@dataclass(frozen=True)
class UncertainConstants:
    """The constants of a robust study that have a tolerance.

    The surrogate can only learn what they do from simulations in which they differ. Those are called probes.
    """

    nominal: Mapping[str, float]
    tolerances: Mapping[str, float]

    def probe(self, id: int) -> dict[str, float]:
        """The values of these constants for the evaluation `id` if it is a probe, or else an empty dict."""
        if not self.nominal or (id + 1) % _PROBE_EVERY:
            return {}
        turns = id // _PROBE_EVERY + np.random.default_rng(id).integers(2, size=len(self.nominal))
        turns[0] = id // _PROBE_EVERY  # so that a single constant goes up and down in turn
        errors = zip(self.nominal.items(), (_PROBE_ERROR * (-1.0) ** turns).tolist(), strict=True)
        return {name: value + error * self.tolerances[name] for (name, value), error in errors}

    def differing(self, inputs: Mapping[str, Any]) -> list[str]:
        """The names of the constants that do not have their nominal value in these inputs."""
        return [name for name, value in self.nominal.items() if is_number(inputs.get(name)) and inputs[name] != value]

    def coordinates(self, designs: Sequence[Mapping[str, Any]]) -> np.ndarray:
        """The constants of each design as coordinates of `Tolerances`, (n, n_constants). 0.5 is the nominal value."""
        rows = [{**self.nominal, **{name: row[name] for name in self.differing(row)}} for row in designs]
        values = np.reshape([list(row.values()) for row in rows], (len(rows), len(self.nominal)))
        return np.asarray(0.5 + (values - list(self.nominal.values())) / self._widths)

    def values(self, coordinates: np.ndarray) -> dict[str, np.ndarray]:
        """The inverse of `coordinates`."""
        return dict(
            zip(self.nominal, (list(self.nominal.values()) + (coordinates - 0.5) * self._widths).T, strict=True)
        )

    @property
    def _widths(self) -> np.ndarray:
        return CONSTANT_SPAN * np.array([self.tolerances[name] for name in self.nominal])
