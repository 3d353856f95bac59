"""A chart as a matplotlib figure for a paper. It needs no screen, and leaves matplotlib's own settings alone."""

import io
import math
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as MplAxis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orchestrator.reporting.charts.description import AMBER, GREY, Axis, Chart, Panel, Series, shortened

_MM = 1 / 25.4  # inches
_PANEL_WIDTHS = {True: 42, False: 80}  # the least, in mm, for compact panels and for others
_POINTS_PER_PIXEL = 0.55
_MOST_VECTORS = 5000  # more points go into a PDF or SVG as an image, which keeps the file small
_DPI = 300
_MARKERS = {"": "none", "circle": "o", "square": "s", "diamond": "D", "triangle": "^", "cross": "x", "plus": "+"}
_LINES = {"": "none", "solid": "-", "dash": "--", "dot": ":", "dashdot": "-."}
_SETTINGS: dict[Any, Any] = {
    "font.size": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.use_mathtext": True,
    "text.usetex": False,
    "pdf.fonttype": 42,  # TrueType, embedded. Many journals refuse the default, Type 3.
    "pdf.use14corefonts": False,
    "svg.fonttype": "path",
    "svg.hashsalt": "pareto-orchestrator",
    "savefig.bbox": "standard",
}


def draw(chart: Chart, width: float) -> Figure:
    """Draw a chart as a figure that is `width` mm wide."""
    count = len(chart.panels)
    columns = max(min(count, int(width // _PANEL_WIDTHS[chart.compact])), 1)
    rows = math.ceil(count / columns)
    height = width / columns * (0.75 if count == 1 or chart.compact else 0.55)
    shared_x = len({panel.x.title for panel in chart.panels}) == 1
    with mpl.rc_context(_SETTINGS):
        figure = Figure((width * _MM, (rows * height + 4 * (count > 1)) * _MM), dpi=150, layout="constrained")
        FigureCanvasAgg(figure)
        handles: dict[str, Artist] = {}
        for n, panel in enumerate(chart.panels):
            axes = figure.add_subplot(rows, columns, n + 1)
            handles |= _draw_panel(axes, panel, (width / columns, height))
            if shared_x and n + columns < count:
                axes.set_xlabel("")
        if len(handles) > 1:
            _add_legend(figure, handles)
        figure.draw_without_rendering()  # the ticks are made now, with these settings
    return figure


def encode(figure: Figure, format: str) -> bytes:
    """The figure as a `pdf`, `svg` or `png` file. The same figure always gives the same bytes."""
    metadata: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
    with mpl.rc_context(_SETTINGS), io.BytesIO() as stream:
        figure.savefig(stream, format=format, dpi=_DPI, metadata=metadata[format])
        return stream.getvalue()


def _draw_panel(axes: Axes, panel: Panel, size: tuple[float, float]) -> dict[str, Artist]:
    """Draw a panel, and return its entries for the legend. `size` is in mm."""
    drawn = [(series.name, _draw_series(axes, series)) for series in panel.series if len(series.x)]
    for mark in panel.marks:
        if mark.end is None:
            axes.axvline(mark.start, color=AMBER, linestyle="--", linewidth=0.7)
        else:
            axes.axvspan(mark.start, mark.end, color=GREY, alpha=0.2, linewidth=0)
        place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        axes.annotate(mark.text, (mark.start, 1), (2, -3), va="top", rotation=90, fontsize=6, **place)
    for letter, axis, side, length in (("x", panel.x, axes.xaxis, size[0]), ("y", panel.y, axes.yaxis, size[1])):
        axes.set(**{f"{letter}scale": "log" if axis.log else "linear"})
        _label(side, axis, length)
        if axis.ends or axis.from_zero:
            axes.set(**{f"{letter}lim": axis.ends or (0, None)})
    return {name: artist for name, artist in drawn if name}


def _draw_series(axes: Axes, series: Series) -> Artist:
    style = series.style
    (line,) = axes.plot(
        series.x,
        np.where(np.isfinite(series.y), series.y, np.nan),
        label=series.name,
        color=style.colour,
        marker=_MARKERS[style.marker],
        markersize=style.size * _POINTS_PER_PIXEL * (0.8 if style.marker == "diamond" else 1),
        markerfacecolor="none" if style.hollow else style.colour,
        markeredgewidth=0.7 if style.hollow or style.marker in ("cross", "plus") else 0,
        linestyle=_LINES[style.line],
        linewidth=0.9,
        drawstyle="steps-post" if style.steps else "default",
        rasterized=len(series.x) > _MOST_VECTORS,
    )
    return line


def _label(side: MplAxis, axis: Axis, length: float) -> None:
    """Set an axis' title and ticks. The axis is `length` mm long. A longer title is broken before its unit."""
    room, title = int(length / 1.7), axis.title
    name, bracket, unit = title.rpartition(" (")
    if len(title) > room:
        title = f"{shortened(name, room + 4)}\n({unit}" if bracket else shortened(title, room + 4)
    side.set_label_text(title, parse_math=False)
    if axis.ticks:
        side.set_ticks(list(axis.ticks), [shortened(text, 14) for text in axis.ticks.values()], parse_math=False)
    elif not axis.log:
        side.set_major_locator(MaxNLocator(max(int(length / 10), 4), steps=[1, 2, 2.5, 5, 10]))


def _add_legend(figure: Figure, handles: dict[str, Artist]) -> None:
    """Put the legend above the panels, where it hides no point. The figure grows by the legend's height."""
    names, (width, height) = list(handles), figure.get_size_inches()
    widest = 0.055 * max(map(len, names)) + 0.42  # inches
    columns = max(min(len(names), int(width / widest)), 1)
    look: dict[str, Any] = {"frameon": False, "columnspacing": 1, "handletextpad": 0.4, "borderpad": 0.1}
    legend = figure.legend(handles.values(), ["-"] * len(names), loc="outside upper center", ncols=columns, **look)
    for text, name in zip(legend.get_texts(), names, strict=True):  # matplotlib would drop a name that begins with _
        text.set(text=shortened(name, int((width - 0.42) / 0.055)), parse_math=False)
    figure.set_size_inches(width, height + 0.15 * math.ceil(len(names) / columns))
