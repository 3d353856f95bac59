"""The results in an Xopt dump, which are rounded to ten decimal places."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.study import Study, is_number

_STEP = 1e-10
_SMALL = 1e-6  # below this, ten decimal places leave fewer than four digits


@dataclass(frozen=True)
class Dump:
    """The evaluations in an Xopt dump, and what its rounding has cost them."""

    rows: list[dict[str, Any]]
    rounded: list[str]
    """The variables, objectives and constraints that lost too many digits."""
    usable: bool = True
    """False if a whole column has lost too many digits."""
    emptied: int = 0
    """The number of rows whose outputs were removed for that reason. They are now designs."""


def read_dump(data: Mapping[str, Mapping[Any, Any]], study: Study) -> Dump:
    """Read the `data` of a dump, which has the form {column: {row: value}}."""
    keys = sorted({key for column in data.values() for key in column}, key=lambda key: (len(str(key)), str(key)))
    rows: list[dict[str, Any]] = [{name: column.get(key) for name, column in data.items()} for key in keys]
    for row in rows:
        for name, value in study.constants.items():
            if is_number(value) and is_number(row.get(name)) and abs(row[name] - value) <= _STEP:
                row[name] = value

    results = [row for row in rows if not row.get("xopt_error")]
    outputs = [name for name in study.scored_names if name in data and name not in study.input_names]
    sizes = {
        name: [abs(row[name]) for row in results if isinstance(row.get(name), float)]
        for name in (*(variable.name for variable in study.variables), *outputs)
    }
    narrow = [v.name for v in study.variables if not v.choices and v.high - v.low < _SMALL]
    if lost := [name for name, values in sizes.items() if values and (max(values) < _SMALL or name in narrow)]:
        return Dump(rows, lost, usable=False)

    doubtful = [name for name in outputs if _small_values_matter(name, sizes[name], study)]
    found = [[name for name in doubtful if isinstance(row[name], float) and abs(row[name]) < _SMALL] for row in results]
    for row, names in zip(results, found, strict=True):
        if names:
            row.update(dict.fromkeys(outputs))
    rounded = [name for name in doubtful if any(name in names for names in found)]
    return Dump(rows, rounded, emptied=sum(map(bool, found)))


def _small_values_matter(name: str, sizes: list[float], study: Study) -> bool:
    """Whether rounding small values harms this output: an objective, or a constraint with a tiny limit.

    A 0.0 is taken as exact if all values are whole, or if the limit is 0 and the other values are of ordinary size.
    """
    if all(size.is_integer() for size in sizes):
        return False
    if any(objective.name == name for objective in study.objectives):
        return True
    limits = [abs(limit) for c in study.constraints if c.name == name for limit in (c.low, c.high)]
    return min(limits) < _SMALL and any(0 < size < _SMALL for size in (*limits, *sizes))
