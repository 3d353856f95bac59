"""Many designs at once, both as the user's values and as points of the unit cube."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from orchestrator.study import Study
from orchestrator.study.values import as_column, as_values, first_entries


@dataclass(frozen=True)
class Designs:
    """`x` is (n, n_var). It lies outside the cube for a value beyond its range, and need not keep to the steps."""

    study: Study
    x: np.ndarray
    values: dict[str, np.ndarray]
    """Each variable's values by its name, as formulas take them: (n,)."""

    @classmethod
    def at(cls, study: Study, x: np.ndarray) -> "Designs":
        """The designs at these points of the cube, each moved to the centre of its cell."""
        x = study.space.to_grid(x)
        return cls(study, x, study.values_at(x))

    @classmethod
    def of(cls, study: Study, columns: Mapping[str, Sequence[Any] | np.ndarray]) -> "Designs":
        """The designs with these values. Each must be a known choice or a finite number, and above 0 on a log scale."""
        values = {v.name: as_column(list(columns[v.name])) for v in study.variables}
        x, inactive = [], study.activity.inactive(values, len(values[study.variables[0].name]))
        for v in study.variables:
            own = values[v.name]
            if v.when:
                values[v.name] = np.where(inactive[v.name], as_column([v.inactive_value]), own)
                own = np.where(inactive[v.name], as_column([v.decode(0.5)]), own)
            x.append(np.array([v.encode(value) for value in own], float) if v.choices else v.locate(own))
        return cls(study, np.column_stack(x), values)

    def known(self, name: str) -> np.ndarray:
        """The values of a numeric input, or of a formula of inputs alone: (n,)."""
        inputs = {constant: as_values(value) for constant, value in self.study.constants.items()} | self.values
        values = self.study.parsed.on_arrays(inputs, self.study.parsed.used_by([name]))
        return np.broadcast_to(first_entries(values[name]), len(self.x)).astype(float)
