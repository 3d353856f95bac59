"""Objectives and constraints that are formulas of simpler quantities, which a surrogate can model in their place.

This is the composite function of Astudillo and Frazier (ICML 2019). A quantity that a simulation gives is a *term*.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

MOST_RESULTS = 1000
"""Terms may be long curves, so only those of the latest results are kept."""
_USUAL_SHARE = 0.6  # the share of the results that must agree on the length of a term

Terms = tuple[np.ndarray, ...]
"""One result's value of each term, as a flat array. It is empty if the result lacks that term."""


class Node(NamedTuple):
    """One operation of a formula, on the values of earlier nodes."""

    operation: str
    """A function's or an operator's name. Or `term`, `known` or `constant`, whose one operand is an index."""
    operands: tuple[int, ...]


@dataclass(frozen=True)
class Composite:
    """The formulas as one graph, from terms, known values and constants to objectives and constraints."""

    nodes: tuple[Node, ...]
    columns: Mapping[int, int]
    """The node that gives each column, counted over the objectives and then the constraints."""
    n_terms: int
    known: Callable[[np.ndarray], Sequence[np.ndarray]]
    """From points, (n, n_var), to the values that need no simulation, each (n, k)."""
    constants: tuple[np.ndarray, ...]

    def needed(self, columns: Iterable[int]) -> list[int]:
        """The nodes that these columns depend on, in order."""
        found = {self.columns[column] for column in columns}
        for index in reversed(range(len(self.nodes))):
            if index in found and self.nodes[index].operation not in ("term", "known", "constant"):
                found.update(self.nodes[index].operands)
        return sorted(found)

    def terms_of(self, columns: Iterable[int]) -> list[int]:
        """The terms that these columns depend on."""
        return [node.operands[0] for index in self.needed(columns) if (node := self.nodes[index]).operation == "term"]


class TermStore:
    """The terms of the latest results, by point and source."""

    def __init__(self) -> None:
        self._terms: dict[bytes, Terms] = {}

    def add(self, x: np.ndarray, source: int, terms: Terms | None) -> None:
        """Keep these terms, if there are any, and forget the oldest."""
        if terms:
            self._terms[np.append(x, source).tobytes()] = terms
            for key in list(islice(self._terms, max(len(self._terms) - MOST_RESULTS, 0))):
                del self._terms[key]

    def lookup(self, x: np.ndarray, sources: np.ndarray) -> list[Terms | None]:
        """The terms of each point at its source, or None where they are not stored."""
        return [self._terms.get(key.tobytes()) for key in np.column_stack([x, sources])]

    def state_dict(self) -> dict[str, Any]:
        """Arrays, for a checkpoint."""
        return {
            "keys": np.array([np.frombuffer(key) for key in self._terms]),
            "lengths": np.array([list(map(len, terms)) for terms in self._terms.values()], dtype=np.int64),
            "values": np.concatenate([np.zeros(0), *(term for terms in self._terms.values() for term in terms)]),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned."""
        values, rows = (
            iter(np.split(state["values"], state["lengths"].cumsum())),
            zip(state["keys"], state["lengths"], strict=True),
        )
        self._terms = {key.tobytes(): tuple(islice(values, len(lengths))) for key, lengths in rows}


def usual_lengths(rows: Sequence[Terms | None], n_terms: int) -> list[int]:
    """Each term's length in most of these results. It is 0 if they disagree, as on a grid that the solver adapts."""
    lengths = np.reshape([list(map(len, terms)) for terms in rows if terms], (-1, max(n_terms, 1))).astype(np.int64)
    counts = [np.bincount(column[column > 0], minlength=1) for column in lengths.T[:n_terms]]
    return [int(count.argmax()) * bool(count.max() >= _USUAL_SHARE * count.sum()) for count in counts]


def as_table(rows: Sequence[Terms | None], lengths: Sequence[int]) -> np.ndarray:
    """The terms side by side, (len(rows), sum(lengths)), with NaN where a result has none of that length."""
    table, ends = np.full((len(rows), sum(lengths)), np.nan), np.cumsum(lengths).tolist()
    for row, terms in zip(table, rows, strict=True):
        for term, length, end in zip(terms or (), lengths, ends, strict=False):
            if len(term) == length:
                row[end - length : end] = term
    return table
