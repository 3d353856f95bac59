"""A chart as plotly's traces and layout. Nothing here needs WebGL, which remote desktops often lack."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from orchestrator.analysis.quantity import Quantity
from orchestrator.optimizers.common.selection import unit_range
from orchestrator.reporting.charts.description import AMBER, GREY, INK, Axis, Chart, Group, Panel, Series, shortened
from orchestrator.reporting.page import AXIS, Figure, literal
from orchestrator.reporting.snapshot import evenly

POINTS = 3000
"""The most points of a series that one figure draws. Browsers slow down at several times as many."""

_FONT = "system-ui, -apple-system, 'Segoe UI', Roboto, 'Liberation Sans', sans-serif"
_SYMBOLS = {"triangle": "triangle-up", "cross": "x-thin", "plus": "cross-thin"}
_GAP = 70  # pixels between rows of panels


def figure(chart: Chart, describe: Callable[[int], Sequence[str]]) -> Figure:
    """All the panels in one figure. `describe` gives the lines that hovering shows for an evaluation's id."""
    columns = min(len(chart.panels), 4 if chart.compact else 3)
    rows, data, named = math.ceil(len(chart.panels) / columns), [], set[str]()
    layout: dict[str, Any] = common_layout() | {"height": rows * chart.height + 60, "showlegend": True}
    layout["legend"] = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"}
    for n, panel in enumerate(chart.panels):
        x, y = (f"{letter}{n + 1 if n else ''}" for letter in "xy")
        for series in (series for series in panel.series if len(series.x)):
            kept = _thinned(series, panel, max(POINTS // len(chart.panels), 100))
            drawn: dict[str, Any] = trace(series, kept) | {"xaxis": x, "yaxis": y, "legendgroup": series.name}
            drawn["showlegend"] = bool(series.name) and series.name not in named
            named.add(series.name)
            if isinstance(series.source, Group):
                drawn["name"] += f" ({len(series.x):,}{', thinned' * (len(kept) < len(series.x))})"
            if len(series.ids):
                texts = ["<br>".join(map(literal, describe(id))) for id in np.asarray(series.ids)[kept].tolist()]
                drawn |= {"hovertext": texts, "hovertemplate": "%{hovertext}<extra></extra>"}
            data.append(drawn)
        across = _domain(n % columns, columns, 0.08)
        down = _domain(rows - 1 - n // columns, rows, _GAP / chart.height / rows)
        layout[x.replace("x", "xaxis")] = axis(panel.x) | {"domain": across, "anchor": y}
        layout[y.replace("y", "yaxis")] = axis(panel.y) | {"domain": down, "anchor": x}
        for key, entries in marks(panel, x, y).items():
            layout.setdefault(key, []).extend(entries)
    return {"data": data, "layout": layout}


def common_layout() -> dict[str, Any]:
    """The look that all plots share."""
    return {
        "template": {"layout": {"plot_bgcolor": "white"}},  # plotly's Python side replaces an empty one
        "font": {"family": _FONT, "size": 12, "color": INK},
        "margin": {"l": 60, "r": 14, "t": 22, "b": 48},
        "showlegend": False,
        "barmode": "overlay",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": GREY, "font": {"color": INK, "size": 12}, "align": "left"},
    }


def axis(own: Axis, length: int = 44) -> dict[str, Any]:
    """Plotly's settings for an axis. The title is cut to `length` letters."""
    found = AXIS | {
        "showline": True,
        "mirror": True,
        "linecolor": "#b8c1cc",
        "ticks": "outside",
        "tickcolor": "#b8c1cc",
    }
    found |= {"type": "log" if own.log else "linear", "exponentformat": "e" if own.log else "power"}
    found |= {"title": {"text": literal(shortened(own.title, length)), "standoff": 6}, "minorloglabels": "complete"}
    found |= {"rangemode": "tozero"} if own.from_zero else {}
    if own.ends:
        found["range"] = [math.log10(end) if own.log else float(end) for end in own.ends]
    if own.ticks:
        texts = [literal(shortened(text, 18)) for text in own.ticks.values()]
        found |= {"tickvals": list(own.ticks), "ticktext": texts, "showgrid": False}
    return found


def trace(series: Series, kept: np.ndarray | None = None) -> dict[str, Any]:
    """Plotly's trace for a series. `kept` gives the indices of the points to draw, by default all."""
    index, style = np.arange(len(series.x)) if kept is None else kept, series.style
    found: dict[str, Any] = {"name": literal(series.name)} | points(series, index)
    if series.kind == "band":
        look = {"fill": "toself", "fillcolor": style.colour, "opacity": 0.18, "line": {"width": 0}, "mode": "lines"}
        return found | look | {"type": "scatter", "hoverinfo": "skip"}
    if series.labels:
        found |= {"hovertext": [literal(series.labels[i]) for i in index.tolist()], "hoverinfo": "text"}
    else:
        x, y = (max(Quantity("").spanning(values).precision, 5) for values in (series.x, series.y))
        owner = "evaluation %{customdata}<br>" if len(series.ids) else ""
        found["hovertemplate"] = f"{owner}%{{x:.{x}~g}}, %{{y:.{y}~g}}<br>{literal(series.name)}<extra></extra>"
    if len(series.ids):
        found["customdata"] = np.asarray(series.ids)[index].tolist()
    if series.kind == "bars":
        outline = {"color": "white", "width": 0.6 * (len(index) < 300)}
        found |= {"base": _numbers(series.start[index]), "x": _numbers((series.x - series.start)[index])}
        look = {"orientation": "h", "width": series.thickness, "marker": {"color": style.colour, "line": outline}}
        return found | look | {"type": "bar"}
    symbol = _SYMBOLS.get(style.marker, style.marker or "circle") + "-open" * style.hollow
    edge = {"color": style.colour, "width": 1.5 if style.hollow or "thin" in symbol else 0}
    return found | {
        "type": "scatter",
        "mode": "+".join(["lines"] * bool(style.line) + ["markers"] * bool(style.marker)),
        "marker": {"symbol": symbol, "size": style.size, "color": style.colour, "line": edge},
        "line": {"color": style.colour, "dash": style.line or "solid", "shape": "hv" if style.steps else "linear"},
    }


def points(series: Series, index: np.ndarray | slice = slice(None)) -> dict[str, list[float | None]]:
    """The `x` and `y` of a series' trace. For a band, they follow its outline."""
    x, y = series.x[index], series.y[index]
    if series.kind == "band":
        x, y = np.append(x, x[::-1]), np.append(y, series.start[index][::-1])
    return {"x": _numbers(x), "y": _numbers(y)}


def marks(panel: Panel, x: str = "x", y: str = "y") -> dict[str, list[dict[str, Any]]]:
    """The layout's `shapes` and `annotations` for a panel on these axes."""
    shapes, notes = [], []
    for mark in panel.marks:
        place = {"xref": x, "yref": f"{y} domain", "x0": mark.start, "x1": mark.end or mark.start, "y0": 0, "y1": 1}
        rule = {"type": "line", "line": {"color": AMBER, "dash": "dash", "width": 1.5}}
        band = {"type": "rect", "layer": "below", "fillcolor": "rgba(154,167,182,0.15)", "line": {"width": 0}}
        shapes.append(place | (rule if mark.end is None else band))
        upright = {"y": 0, "xanchor": "right", "textangle": -90} if mark.end is None else {}
        notes.append({"text": literal(mark.text), "xref": x, "x": mark.start} | upright)
    notes.append({"text": literal(panel.note), "xref": f"{x} domain", "x": 0, "font": {"color": "#a85a0c"}})
    common = {"yref": f"{y} domain", "y": 1, "xanchor": "left", "yanchor": "bottom", "showarrow": False}
    return {"shapes": shapes, "annotations": [common | note for note in notes if note["text"]]}


def _numbers(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _domain(place: int, count: int, gap: float) -> list[float]:
    """Where panel number `place` of `count` in a line begins and ends, from 0 to 1. `gap` lies between panels."""
    size = (1 - gap * (count - 1)) / count
    return [place * (size + gap), min(place * (size + gap) + size, 1.0)]


def _thinned(series: Series, panel: Panel, limit: int) -> np.ndarray:
    """The indices of at most `limit` points of a group.

    Half are one from each cell of a grid, which keeps the outline and every outlier. The rest keep the density.
    """
    index = np.arange(len(series.x))
    if len(index) <= limit or not isinstance(series.source, Group):
        return index
    with np.errstate(all="ignore"):
        sides = [np.log(values) if own.log else values for values, own in ((series.x, panel.x), (series.y, panel.y))]
    index = index[np.isfinite(sides).all(axis=0)]
    if len(index) <= limit:
        return index
    unit, cells = unit_range(np.column_stack(sides)[index]), 512
    while len(kept := np.unique((unit * cells).astype(int) @ [cells + 1, 1], return_index=True)[1]) > limit // 2:
        cells = int(cells / 1.5)
    return np.union1d(index[kept], evenly(index, limit - len(kept)))
