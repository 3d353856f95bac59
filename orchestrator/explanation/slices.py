"""An output along one variable, with the others held at those of a design."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.explanation.designs import Designs
from orchestrator.explanation.models import Models

_POINTS = 25  # enough for a smooth curve in a small panel


@dataclass(frozen=True)
class Slice:
    """One output along one variable, through each of several designs."""

    output: str
    variable: int
    values: list[Any]
    """The values of the variable, over its whole range."""
    bands: np.ndarray
    """The prediction and its 90% interval, (3, n_designs, n_values). NaN for a forbidden or inactive value."""


def slice_through(models: Models, x: np.ndarray, output: str, variable: int) -> Slice:
    """The slice through the designs at the points `x`, (n_designs, n_var)."""
    study, own = models.study, models.study.variables[variable]
    steps = np.linspace(0, 1, _POINTS)
    steps = own.axis.centre(np.unique(own.axis.level(steps))) if own.axis.levels else steps
    points = np.repeat(x, len(steps), axis=0)
    points[:, variable] = np.tile(steps, len(x))
    active = ~study.space.inactive(points)[:, variable] if study.space.inactive else True
    bands = np.where(study.space.allows(points) & active, models[output].interval(Designs.at(study, points)), np.nan)
    return Slice(output, variable, list(map(own.decode, steps.tolist())), bands.reshape(3, len(x), len(steps)))
