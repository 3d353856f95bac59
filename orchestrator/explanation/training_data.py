"""The arrays that the model of one output is fitted to."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class TrainingData:
    """The results that have one output, row for row."""

    ids: np.ndarray
    x: np.ndarray
    """The points, and then a coordinate for each constant that has a tolerance: (n, n_var + n_constants)."""
    y: np.ndarray
    """The output, (n,)."""
    sources: np.ndarray
    """0 for today's simulator at its last level. Cheap levels and priors are numbered from 1."""
    testable: np.ndarray
    """Whether it is a result of source 0 that lies within today's ranges. Only these may test a model."""

    def __getitem__(self, rows: np.ndarray) -> "TrainingData":
        return TrainingData(*(column[rows] for column in vars(self).values()))
