"""The beam's statistics along the line, from tables that a code is still writing."""

import math
from collections import deque
from collections.abc import Mapping
from pathlib import Path

from simulators.accelerator import fortran
from simulators.watching import Tail


class GrowingTables:
    """Tables that each gain one row for every step along the line."""

    def __init__(self, layouts: Mapping[Path, fortran.Layout]) -> None:
        self._tables = [(Tail(path), layout, deque[dict[str, float]]()) for path, layout in layouts.items()]
        self._most = 0.0

    def read(self) -> list[dict[str, float]]:
        """The statistics of each new step that all the tables have reached."""
        for tail, layout, waiting in self._tables:
            lines, afresh = tail.read()
            if afresh:
                waiting.clear()
            waiting.extend(_row(line, layout) for line in lines.splitlines() if line.strip())
        rows = []
        while all(waiting for _, _, waiting in self._tables):
            row = {name: value for _, _, waiting in self._tables for name, value in waiting.popleft().items()}
            self._most = max(self._most, row.get("n_particle", 0))
            rows.append(row | ({"transmission": row["n_particle"] / self._most} if self._counts(row) else {}))
        return rows

    def _counts(self, row: Mapping[str, float]) -> bool:
        return "n_particle" in row and self._most > 0


def _row(line: str, layout: fortran.Layout) -> dict[str, float]:
    """The values in one line of a table, without those that are not numbers. Empty for a damaged line."""
    (width, columns), words = layout, fortran.separate(line).split()
    if len(words) != width:
        return {}
    values = {name: (fortran.number(words[column]), unit) for name, (column, unit) in columns.items()}
    found = {name: value * unit for name, (value, unit) in values.items() if value is not None and math.isfinite(value)}
    return found | ({"charge": abs(found["charge"])} if "charge" in found else {})
