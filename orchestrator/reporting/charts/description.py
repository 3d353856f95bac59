"""The description of a plot, independent of any plotting library. All its text is plain, without markup."""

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
    """The size of a marker, in screen pixels."""
    hollow: bool = False
    steps: bool = False
    """Whether the line keeps its height until the next point."""


@dataclass(frozen=True)
class Axis:
    """One axis of a panel. Its numbers are in the unit that its title names."""

    title: str = ""
    log: bool = False
    ends: tuple[float, float] | None = None
    """The lower and upper end, or None to fit the data."""
    ticks: Mapping[float, str] = field(default_factory=dict)
    from_zero: bool = False
    column: str | None = None
    """The heading of the column that the axis shows. The report's reader can set a limit on that column."""
    factor: float = 1.0
    """Converts from that column's unit to the unit shown."""


@dataclass(frozen=True)
class Group:
    """Marks a series as one of `Dataset.groups`, drawn in columns `x` and `y`. The page redraws it under limits."""

    run: int
    name: str
    x: str
    y: str


@dataclass(frozen=True)
class Progress:
    """Marks a series as a run's progress. The page adds a second line for the results within the limits."""

    run: int
    spent: np.ndarray
    """The budget that was spent when each of the run's rows had finished."""
    reference: Sequence[float]
    """The reference point, with all objectives minimised. Empty if there is a single objective."""
    factor: float


@dataclass(frozen=True)
class Series:
    """Points or a line, which NaN interrupts. A `band` reaches from `start` up to `y`, and `bars` across to `x`."""

    name: str
    """Its entry in the legend. A series with an empty name has none."""
    x: np.ndarray
    y: np.ndarray
    style: Style
    kind: Literal["points", "band", "bars"] = "points"
    start: np.ndarray = field(default_factory=lambda: np.zeros(0))
    thickness: float = 0.75
    """The thickness of bars, as a share of the distance between them."""
    ids: Sequence[int] | np.ndarray = ()
    """The evaluation that each point stands for."""
    labels: Sequence[str] = ()
    """What hovering over each point says."""
    source: Group | Progress | None = None


@dataclass(frozen=True)
class Mark:
    """A dashed vertical line at x = `start`. With an `end`, a shaded band from `start` to `end`."""

    start: float
    end: float | None = None
    text: str = ""


@dataclass(frozen=True)
class Panel:
    """One pair of axes. Later series are drawn on top of earlier ones."""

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
    """The height of each panel, in screen pixels."""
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
    """The style of the nth of several series of one kind. Neighbouring styles differ in lightness too."""
    colours = (BLUE, AMBER, GREEN, SKY, PURPLE, RED, INK)
    markers: tuple[Marker, ...] = ("circle", "square", "triangle", "diamond", "plus", "cross")
    lines: tuple[Line, ...] = ("solid", "dash", "dot", "dashdot")
    return Style(colours[n % len(colours)], markers[n % len(markers)], lines[n % len(lines)], 7)


def wants_log(values: np.ndarray) -> bool:
    """Whether values need a log axis: they span over two decades, and their median lies near the low end."""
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
    """Cut a text to `length`. The middle is removed, since long names tend to differ at their ends."""
    return text if len(text) <= length else f"{text[: length // 2 - 1]}…{text[-(length // 2) :]}"
