"""The papers' own algorithms against their published figures, as a CSV with one row for each figure.

    python -m benchmarks.papers [OPTIMIZER ...] [--again] [--no-run] [--seeds 3] [--workers N]

It runs the cells of the presets of `orchestrate bench`, seed by seed and the cheapest optimizer first. The CSV holds
each seed's value and is written after each cell. A value that it has is not run again, so the work can be stopped at
any time and carried on elsewhere. After a change to an optimizer or its preset, name it with `--again`.
"""

import argparse
import csv
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from orchestrator.archive.files import write_atomically
from orchestrator.bench.cell import Case, Cell
from orchestrator.bench.config import Benchmark, load_benchmark
from orchestrator.bench.published import Figure
from orchestrator.bench.runner import run_cells
from orchestrator.bench.store import Store
from orchestrator.bench.table import centre
from orchestrator.tables.csv_out import csv_text

# For each optimizer, the cheapest first: its preset, and the part of it that is run.
EXPERIMENTS = {
    "theta_dea": ("theta_dea_dp", "n_obj=2,3,8"),
    "mg_gpo": ("mg_gpo",),
    "saea_me": ("saea_me",),
    "crsea": ("crsea",),
    "theta_dea_dp": ("theta_dea_dp", "n_obj=2,3,8"),
}

_KEY = ("optimizer", "problem", "n_var", "n_obj", "evaluations")
_PUBLISHED = ("indicator", "statistic", "published", "published_std", "published_min", "published_max")
_SEED = "seed_"


@dataclass(frozen=True)
class Comparison:
    """A published figure of the one optimizer in `benchmark`, and our value for each seed that has been run."""

    benchmark: Benchmark
    case: Case
    evaluations: int
    figure: Figure
    values: dict[int, float] = field(default_factory=dict)

    @property
    def optimizer(self) -> str:
        """Its name in `conf/optimizer/`."""
        return self.benchmark.settings.optimizers[0]

    @property
    def cells(self) -> list[Cell]:
        """One for each seed."""
        return self.benchmark.plan[self.case][self.optimizer]

    @property
    def key(self) -> tuple[str, ...]:
        """The columns that name its row in the CSV."""
        return self.optimizer, self.case.problem, *map(str, (self.case.n_var, self.case.n_obj, self.evaluations))

    @property
    def ours(self) -> float | None:
        """The paper's statistic of our values."""
        values = np.array(list(self.values.values()))
        return _rounded(centre(values, self.benchmark.settings.statistic)) if self.values else None

    @property
    def verdict(self) -> str:
        """The verdict of `orchestrate bench`. If the paper gives no spread, ours must match its figure or beat it."""
        if (ours := self.ours) is None:
            return ""
        sign = -1 if self.benchmark.settings.indicator == "hypervolume" else 1
        return self.figure.judge(ours, sign) or ("better" if sign * ours <= sign * self.figure.value else "worse")

    def collect(self) -> None:
        """Read the values of the missing seeds from the saved cells."""
        store, indicator = Store(self.benchmark.out), self.benchmark.settings.indicator
        for cell in self.cells:
            if cell.seed not in self.values and (outcome := store.read(cell)):
                self.values[cell.seed] = _rounded(outcome.curve.at(indicator, self.evaluations))

    def forget(self) -> None:
        """Drop our values, and the saved cells that they came from."""
        self.values.clear()
        for cell in self.cells:
            Store(self.benchmark.out).path(cell).unlink(missing_ok=True)


def comparisons(out: Path, overrides: Sequence[str]) -> Iterator[Comparison]:
    """Every figure that is compared, without our values. Cells are saved under `out`."""
    for optimizer, (preset, *part) in EXPERIMENTS.items():
        benchmark = load_benchmark(preset, [f"optimizers={optimizer}", *part, f"out={out / preset}", *overrides])
        assert benchmark.published is not None
        for case in benchmark.plan:
            for at, figures in benchmark.published.figures[str(case)].items():
                if optimizer != "mg_gpo" or _counts_for_mg_gpo(case, at):
                    yield Comparison(benchmark, case, int(at), figures[optimizer])


def read_values(path: Path) -> dict[tuple[str, ...], dict[int, float]]:
    """Each seed's value in the CSV, by `Comparison.key`."""
    if not path.exists():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        return {
            tuple(row[name] for name in _KEY): {
                int(name.removeprefix(_SEED)): float(text)
                for name, text in row.items()
                if name.startswith(_SEED) and text
            }
            for row in csv.DictReader(file)
        }


def write_table(path: Path, rows: Sequence[Comparison]) -> None:
    """Replace the CSV."""
    seeds = sorted({seed for row in rows for seed in row.values})
    lines = [
        [
            *row.key,
            *(row.benchmark.settings.indicator, row.benchmark.settings.statistic),
            *(row.figure.value, row.figure.std, row.figure.low, row.figure.high),
            *(row.ours, row.verdict, *map(row.values.get, seeds)),
        ]
        for row in rows
    ]
    header = [*_KEY, *_PUBLISHED, "ours", "ours_is", *(f"{_SEED}{seed}" for seed in seeds)]
    write_atomically(path, csv_text(header, lines).encode())


def summary(rows: Sequence[Comparison], seeds: int) -> str:
    """A Markdown table with one row for each optimizer."""
    groups = {f"`{name}`": [row for row in rows if row.optimizer == name] for name in sorted(EXPERIMENTS)}
    lines = [f"| optimizer | figures | not run | run | with {seeds} seeds | matched | missed |", "|---" * 7 + "|"]
    for name, own in (groups | {"all": list(rows)}).items():
        run, missed = sum(bool(row.values) for row in own), sum(row.verdict == "worse" for row in own)
        counts = (len(own), len(own) - run, run, sum(len(row.values) >= seeds for row in own), run - missed, missed)
        lines.append(f"| {name} | " + " | ".join(map(str, counts)) + " |")
    return "\n".join(lines)


def run_missing(rows: Sequence[Comparison], seeds: int) -> Iterator[str | None]:
    """Run the cells that `rows` lack, and read their values. After each cell, yields why it failed, or None."""
    for seed in range(seeds):
        for optimizer in EXPERIMENTS:
            if not (lacking := [row for row in rows if row.optimizer == optimizer and seed not in row.values]):
                continue
            cells = list(dict.fromkeys(row.cells[seed] for row in lacking))
            with closing(run_cells(lacking[0].benchmark, cells)) as results:
                for cell, result in results:
                    _collect(row for row in lacking if row.case == cell.case)
                    failure = result if isinstance(result, str) else None
                    print(f"{optimizer} {cell.case} seed {seed}: {failure or 'done'}", file=sys.stderr)
                    yield failure


def main(table: Path, words: Sequence[str] | None = None) -> int:
    """Run what is missing, write the CSV `table` and print the summary. Returns 1 if a cell failed."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("optimizers", nargs="*", metavar="OPTIMIZER", help="run only these; the CSV keeps the others")
    parser.add_argument("--again", action="store_true", help="drop their values and saved cells first")
    parser.add_argument("--no-run", action="store_true", help="only take in the cells that are saved")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, help="cells at once (default: one for each CPU); 1 needs no Ray")
    parser.add_argument("--out", type=Path, default=Path("runs/papers"), help="the folder of the saved cells")
    parser.add_argument("--csv", type=Path, default=table)
    args = parser.parse_args(words)
    if unknown := set(args.optimizers) - set(EXPERIMENTS):
        parser.error(f"there are no figures of {min(unknown)}; choose from {', '.join(EXPERIMENTS)}")
    rows = list(comparisons(args.out, [f"seeds={args.seeds}", f"workers={args.workers or 'null'}"]))
    chosen = [row for row in rows if row.optimizer in (args.optimizers or EXPERIMENTS)]
    known = read_values(args.csv)
    for row in rows:
        row.values.update(known.get(row.key, {}))
    if args.again:
        for row in chosen:
            row.forget()
    _collect(chosen)
    write_table(args.csv, rows)
    failed = False
    for failure in () if args.no_run else run_missing(chosen, args.seeds):
        failed |= failure is not None
        write_table(args.csv, rows)
    print(summary(rows, args.seeds))
    return int(failed)


def _collect(rows: Iterable[Comparison]) -> None:
    for row in rows:
        row.collect()


def _counts_for_mg_gpo(case: Case, evaluations: float) -> bool:
    """The MG-GPO paper reports each run at four budgets. These are the ones that we compare."""
    return evaluations in (2000, 4000) or (evaluations == 1000 and case.n_var == 30 and case.problem != "zdt6")


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")
