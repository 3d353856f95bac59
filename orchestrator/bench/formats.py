"""The table as text: aligned for people, which is also Markdown, and with plain numbers as CSV."""

import math
import re
from typing import Any

import numpy as np

from orchestrator.bench.published import Figure
from orchestrator.bench.table import SIGNIFICANCE, Line, Table, centre, deviation
from orchestrator.tables.csv_out import csv_text

TITLES = {"igd": "IGD", "igd_scaled": "scaled IGD", "hypervolume": "hypervolume", "evaluations": "evaluations"}


def rows(table: Table) -> list[dict[str, str]]:
    """Each row as texts by heading, without the columns that are empty throughout."""
    full = [_words(line, table) for line in table.lines]
    return [{title: words for title, words in row.items() if any(other[title] for other in full)} for row in full]


def notes(table: Table) -> list[str]:
    """The sentences below a table that explain its figures and marks."""
    spread = "Mean (standard deviation)" if table.statistic == "mean" else "Median [least, greatest]"
    found = [f"{spread} over the seeds. Model time is the mean CPU time of a run in ask and tell."]
    if any(np.isinf(values).any() for line in table.lines for values in line.samples.values()):
        found.append(
            "∞: not reached within the budget." if table.indicator == "evaluations" else "∞: nothing feasible."
        )
    if any(line.mark for line in table.lines):
        found.append(
            f"Marks: better (+) or worse (-) than {table.baseline}, or neither (≈), by Wilcoxon's rank-sum test at "
            f"{SIGNIFICANCE:.0%}, which needs four seeds or more to tell."
        )
    if any(line.verdict for line in table.lines):
        found.append("Ours is: within the published standard deviation or range, or better or worse than that.")
    if table.source:
        found.append(f"Published {TITLES[table.indicator]}: {table.source}.")
    return found


def to_markdown(table: Table) -> str:
    """The table and its notes as Markdown, with aligned columns."""
    body = rows(table)
    grid = [
        [re.sub(r"([|<`*])", r"\\\1", words) for words in row] for row in (body[0], *(row.values() for row in body))
    ]
    widths = [max(3, *map(len, column)) for column in zip(*grid, strict=True)]
    grid.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in grid]
    return "\n".join([*lines, "", *notes(table), ""])


def to_csv(table: Table) -> str:
    """The table as CSV, with each number in a column of its own."""
    body = [_numbers(line, table) for line in table.lines]
    return csv_text(list(body[0]), [row.values() for row in body])


def _words(line: Line, table: Table) -> dict[str, str]:
    counts = table.indicator == "evaluations"
    row = {
        "problem": str(line.case),
        "ΔH" if counts else "budget": f"{line.at:g}" if counts else str(line.at),
        "optimizer": line.optimizer,
        "seeds": str(len(line.samples[table.indicator])),
    }
    for indicator, values in line.samples.items():
        mark = line.mark if indicator == table.indicator else ""
        row[TITLES[indicator]] = f"{_figure(_summary(values, table.statistic))} {mark}".strip()
    row["model time"] = "" if line.model_seconds is None else f"{_number(line.model_seconds, 3)} s"
    return row | {"published": _figure(line.published), "ours is": line.verdict, "best published": _figure(line.best)}


def _numbers(line: Line, table: Table) -> dict[str, Any]:
    case, counts = line.case, table.indicator == "evaluations"
    row: dict[str, Any] = {"problem": case.problem, "n_var": case.n_var, "n_obj": case.n_obj, "k": case.k}
    row |= {"budget": case.budget, "error": line.at} if counts else {"budget": line.at}
    row |= {"optimizer": line.optimizer, "seeds": len(line.samples[table.indicator])}
    for name, values in line.samples.items():
        row |= {f"{name}_mean": values.mean(), f"{name}_std": deviation(values)}
        row |= {f"{name}_median": np.median(values), f"{name}_min": values.min(), f"{name}_max": values.max()}
    rank_sum = {"+": "better", "-": "worse", "≈": "same", "": ""}[line.mark]
    row |= {"model_seconds": line.model_seconds, "p_value": line.p_value, "rank_sum": rank_sum}
    for column, field in (("", "value"), ("_std", "std"), ("_min", "low"), ("_max", "high")):
        row[f"published{column}"] = getattr(line.published, field, None)
    best = {"best_published": getattr(line.best, "value", None), "best_published_by": getattr(line.best, "by", None)}
    return row | {"ours_is": line.verdict} | best


def _summary(values: np.ndarray, statistic: str) -> Figure:
    value, std = centre(values, statistic), deviation(values)
    if statistic == "median" and len(values) > 1:
        return Figure(value=value, low=values.min(), high=values.max())
    return Figure(value=value, std=None if math.isnan(std) else std)


def _figure(figure: Figure | None) -> str:
    if figure is None:
        return ""
    words = [_number(figure.value, 4)]
    if figure.std is not None:
        words.append(f"({_number(figure.std, 2)})")
    if figure.low is not None and figure.high is not None:
        words.append(f"[{_number(figure.low, 3)}, {_number(figure.high, 3)}]")
    return " ".join([*words, figure.by] if figure.by else words)


def _number(value: float, digits: int) -> str:
    if math.isinf(value):
        return "∞"
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e9 else f"{value:.{digits}g}"
