"""The surrogate's plots: the ranking of the variables, predicted against actual, and slices through a design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from orchestrator.explanation.explain import Explanation
from orchestrator.explanation.predictor import Quality
from orchestrator.explanation.slices import Slice
from orchestrator.reporting.charts.description import AMBER, BLUE, PINK, Axis, Chart, Panel, Series, Style, padded
from orchestrator.reporting.charts.levels import against_diagonal
from orchestrator.reporting.charts.variables import variable_axis
from orchestrator.reporting.dataset import Dataset

_BARS = 13


def ranking_chart(ranked: Mapping[str, Explanation]) -> Chart:
    """A panel of bars for each output, with its most important variables."""
    panels = []
    for name, each in ranked.items():
        order = each.ranking()[:_BARS]
        kinds = (
            ("over the whole range", BLUE, each.sensitivity, -0.2),
            ("near the front", AMBER, each.sensitivity_near_front, 0.2),
        )
        series = [
            Series(
                kind,
                np.array([indices[variable] for variable in order]),
                np.arange(len(order)) + shift,
                Style(colour),
                "bars",
                start=np.zeros(len(order)),
                thickness=0.4,
                labels=[f"{variable}: {indices[variable]:.2f} {kind}" for variable in order],
            )
            for kind, colour, indices, shift in kinds
            if indices
        ]
        y = Axis(ends=(len(order) - 0.5, -0.5), ticks={float(k): variable for k, variable in enumerate(order)})
        panels.append(Panel(Axis(f"total index for {name}", ends=(0, 1)), y, series))
    return Chart(panels, 80 + 26 * len(panels[0].y.ticks))


def validation_chart(data: Dataset, tested: Mapping[str, Quality]) -> Chart:
    """A panel for each output, with the cross-validated predictions against the simulated values."""
    panels = []
    for name, quality in tested.items():
        quantity = data.quantities[data.heading(name)]
        actual, predicted = quality.actual * quantity.factor, quality.predicted * quantity.factor
        series = Series("", actual, predicted, Style(BLUE, "circle"), ids=quality.ids)
        panels.append(against_diagonal(quantity.label, "predicted", [series]))
    return Chart(panels, 280, compact=True)


def slices_charts(data: Dataset, slices: Sequence[Sequence[Slice]], index: np.ndarray) -> list[Chart]:
    """One chart for each row in `index`, with a slice through that design for each output and variable."""
    panels: list[list[Panel]] = [[] for _ in index]
    for cuts in slices:
        name = data.heading(cuts[0].output)
        quantity, simulated = data.quantities[name], data.column(name).numbers
        for cut in cuts:
            x, own = variable_axis(data, cut.variable), data.column(data.variables[cut.variable])
            places = np.array([own.categories.index(v) if own.categories else v * x.factor for v in cut.values], float)
            style = Style(BLUE, "circle") if own.categories else Style(BLUE, line="solid")
            for k, row in enumerate(index):
                kept = np.isfinite(cut.bands[0, k])
                median, low, high = cut.bands[:, k, kept] * quantity.factor
                ring = Style(PINK, "circle", size=9, hollow=True)
                series = [
                    Series("90% interval", places[kept], high, Style(BLUE), "band", start=low),
                    Series("predicted", places[kept], median, style),
                    Series("simulated", own.numbers[[row]] * x.factor, simulated[[row]] * quantity.factor, ring),
                ]
                ends = _ends(np.hstack([each.bands[:, k] for each in cuts]) * quantity.factor)
                panels[k].append(Panel(replace(x, column=None), Axis(quantity.label, ends=ends), series))
    return [Chart(own, 210, compact=True) for own in panels]


def _ends(bands: np.ndarray) -> tuple[float, float] | None:
    """The ends of the y axis for `bands`, (3, n). A very wide band is cut off, or the lines would look flat."""
    median, low, high = bands[:, np.isfinite(bands[0])]
    if not len(median):
        return None
    room = max(np.ptp(median), np.median(high - low))
    ends = padded(float(max(low.min(), median.min() - room)), float(min(high.max(), median.max() + room)), log=False)
    return ends if np.isfinite(ends).all() else None
