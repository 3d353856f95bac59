"""The description of a plot, which knows no plotting library. All its text is plain text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

INK, BLUE, GREY, AMBER, RED = "#1d2733", "#12478f", "#a3aebb", "#e08a2e", "#c23030"
GREEN, PURPLE, SKY, PINK = "#1f8a5b", "#7b4fb3", "#8fc7e8", "#d6246e"

_LOG_RATIO = 100
_LOG_CROWDING = 0.05

Marker = Literal["", "circle", "square", "diamond", "triangle", "cross", "plus"]
Line = Literal["", "solid", "dash", "dot", "dashdot"]


@dataclass(frozen=True)
class Style:
    """Series that share a panel differ in marker or line, and not in colour alone, so that a grey print is clear."""

    colour: str
    marker: Marker = ""
    line: Line = ""
    size: float = 6
    """Of a marker, in pixels of a screen."""
    hollow: bool = False
    steps: bool = False
    """Whether the line keeps its height until the next point."""


@dataclass(frozen=True)
class Axis:
    """Its numbers are in the unit that its title names."""

    title: str = ""
    log: bool = False
    ends: tuple[float, float] | None = None
    """None to fit the data."""
    ticks: Mapping[float, str] = field(default_factory=dict)
    from_zero: bool = False
    column: str | None = None
    """The heading of the column that it shows, on which a reader can then set a limit."""
    factor: float = 1.0
    """From that column's unit to the one shown."""


@dataclass(frozen=True)
class Group:
    """Says that a series is one of `Dataset.groups` in two columns, so that the page can redraw it under limits."""

    run: int
    name: str
    x: str
    y: str


@dataclass(frozen=True)
class Progress:
    """Says that a series is a run's progress, so that the page can add that of the results within the limits."""

    run: int
    spent: np.ndarray
    """For each of the run's rows."""
    reference: Sequence[float]
    """Minimised. Empty for the best value of a single objective."""
    factor: float


@dataclass(frozen=True)
class Series:
    """Points or a line, which NaN interrupts. A `band` reaches from `start` up to `y`, and `bars` across to `x`."""

    name: str
    """In the legend, unless it is empty."""
    x: np.ndarray
    y: np.ndarray
    style: Style
    kind: Literal["points", "band", "bars"] = "points"
    start: np.ndarray = field(default_factory=lambda: np.zeros(0))
    thickness: float = 0.75
    """Of bars."""
    ids: Sequence[int] | np.ndarray = ()
    """The evaluation that each point stands for."""
    labels: Sequence[str] = ()
    """What hovering over each point says."""
    source: Group | Progress | None = None


@dataclass(frozen=True)
class Mark:
    """A dashed line across a panel, at `start` on its horizontal axis. With an `end`, a shaded stretch."""

    start: float
    end: float | None = None
    text: str = ""


@dataclass(frozen=True)
class Panel:
    """One pair of axes. Its series are listed from the back to the fore."""

    x: Axis
    y: Axis
    series: Sequence[Series]
    note: str = ""
    marks: Sequence[Mark] = ()


@dataclass(frozen=True)
class Chart:
    """Panels with one legend. Whoever draws it puts as many side by side as there is room for."""

    panels: Sequence[Panel]
    height: int = 260
    """Of each panel, in pixels of a screen."""
    compact: bool = False
    """Whether a panel can be read at half a column's width."""

    def legend(self) -> dict[str, Series]:
        """By name, the first series that has any points."""
        found: dict[str, Series] = {}
        for series in (series for panel in self.panels for series in panel.series):
            if series.name and len(series.x):
                found.setdefault(series.name, series)
        return found


def nth_style(n: int) -> Style:
    """For one of several series of the same kind. Neighbours differ in lightness too."""
    colours = (BLUE, AMBER, GREEN, SKY, PURPLE, RED, INK)
    markers: tuple[Marker, ...] = ("circle", "square", "triangle", "diamond", "plus", "cross")
    lines: tuple[Line, ...] = ("solid", "dash", "dot", "dashdot")
    return Style(colours[n % len(colours)], markers[n % len(markers)], lines[n % len(lines)], 7)


def wants_log(values: np.ndarray) -> bool:
    """Whether they span decades and crowd at the low end. A few that come near zero are no reason."""
    values = values[np.isfinite(values)]
    if not len(values) or values.min() <= 0:
        return False
    return bool(values.max() / _LOG_RATIO > values.min() and np.median(values) < _LOG_CROWDING * values.max())


def padded(low: float, high: float, log: bool, share: float = 0.05) -> tuple[float, float]:
    """The ends of an axis with some room beyond these values."""
    if log:
        room = (high / low) ** share if high > low else 2.0
        return low / room, high * room
    room = share * (high - low or abs(high) or 1.0)
    return low - room, high + room


def shortened(text: str, length: int) -> str:
    """Cut in the middle, since long names tend to differ at their ends, where the unit is too."""
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-(length // 2) :]}"
