"""How each variable changes along the front."""

from typing import Any

import numpy as np

from orchestrator.analysis.quantity import Quantity
from orchestrator.reporting.page import Figure, literal
from orchestrator.reporting.plots import parts
from orchestrator.reporting.plots.front import POINTS, Group, groups, scatter
from orchestrator.reporting.plots.parts import AMBER, BLUE, GREY
from orchestrator.reporting.snapshot import NEAR_BOUND, Snapshot
from orchestrator.study import Variable

PANELS = 100
_ROW_HEIGHT = 205  # pixels, with the gap
_GAP = 75
_TICKS = 12


def variables_plot(run: Snapshot) -> Figure:
    """A panel for each variable over its whole range, against the first objective.

    With one objective the front is a single design, so the other feasible ones are drawn behind it.
    """
    variables, sides = run.study.variables, run.active_bounds
    shown = sorted(sorted(range(len(variables)), key=lambda k: variables[k] not in sides)[:PANELS])
    columns = len(shown) if len(shown) < 4 else 3 if len(shown) in (5, 6, 9) else 4
    rows = -(-len(shown) // columns)
    height = max(rows * _ROW_HEIGHT - _GAP, 220)
    drawn = [g for g in groups(run) if g.role or (len(run.objectives) == 1 and g.name != "infeasible")]
    index = np.concatenate([group.index for group in drawn])
    log = parts.wants_log(run.shown[index, 0])
    data, notes, layout = [], [], {}
    bands: list[dict[str, Any]] = []
    for number, k in enumerate(shown):
        variable, quantity, pressed = variables[k], run.variables[k], list(sides.get(variables[k], []))
        x, y, on = parts.panel(number)
        points = np.zeros((len(run.rows), 2))
        points[:, 0] = run.shown[:, 0]
        points[index, 1] = [position(variable, quantity, run.rows[i].inputs[variable.name]) for i in index]
        for group in drawn:
            marker = {"size": 6, "color": AMBER if pressed else BLUE} if group.role else {"size": 4, "color": GREY}
            plain = Group(group.name, run, group.index, marker, group.role)
            data.append(scatter(plain, points, (log, variable.log), max(POINTS // len(shown), 60), variables=[k]) | on)
        last = number + columns >= len(shown)
        layout[x] = parts.axis(run.objectives[0].label if last else "", log=log, nticks=5)
        layout[x] |= {"domain": parts.domain(number % columns, columns, 0.065), "anchor": on["yaxis"]}
        layout[y] = variable_axis(variable, quantity)
        layout[y] |= {"domain": parts.domain(rows - 1 - number // columns, rows, _GAP / height), "anchor": on["xaxis"]}
        place: dict[str, Any] = {"xref": f"{on['xaxis']} domain", "yref": f"{on['yaxis']} domain"}
        title = f"<b>{parts.shortened(quantity.label, 30)}</b>"
        if pressed:
            bound = f"the {pressed[0]} bound" if len(pressed) == 1 else "both bounds"
            title += f'<br><span style="color:#a85a0c">presses on {bound}</span>'
        notes.append(place | {"x": 0, "y": 1, "xanchor": "left", "yanchor": "bottom", "text": title})
        for side in pressed:
            y0, y1 = (0, 3 * NEAR_BOUND) if side == "lower" else (1 - 3 * NEAR_BOUND, 1)
            bands.append(place | {"type": "rect", "x0": 0, "x1": 1, "y0": y0, "y1": y1})
    return parts.figure(
        data,
        height + 95,
        annotations=[note | {"showarrow": False, "align": "left", "font": {"size": 12}} for note in notes],
        shapes=[band | {"fillcolor": "#fbe9d5", "line": {"width": 0}, "layer": "below"} for band in bands],
        showlegend=False,
        font={"family": parts.FONT, "size": 11, "color": parts.INK},
        **layout,
    )


def position(variable: Variable, quantity: Quantity, value: Any) -> float:
    """Where a value lies on the variable's axis."""
    return variable.choices.index(value) if variable.choices else value * quantity.factor


def variable_axis(variable: Variable, quantity: Quantity) -> dict[str, Any]:
    """An axis without a title, over the variable's whole range or all its choices."""
    if variable.choices:
        ticks = list(range(0, len(variable.choices), -(-len(variable.choices) // _TICKS)))
        words = [literal(quantity.digits(variable.choices[tick])[:12]) for tick in ticks]
        return parts.axis("", range=[-0.5, len(variable.choices) - 0.5], tickvals=ticks, ticktext=words)
    ends = np.array([variable.low, variable.high]) * quantity.factor
    low, high = (np.log10(ends) if variable.log else ends).tolist()
    margin = 0.05 * (high - low)
    return parts.axis("", log=variable.log, range=[low - margin, high + margin], nticks=5)
