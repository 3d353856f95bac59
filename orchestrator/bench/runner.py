"""Running the cells that a benchmark lacks, and writing its results."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from functools import partial

from orchestrator.bench import formats
from orchestrator.bench.cell import Cell, Crash, Outcome, try_cell
from orchestrator.bench.config import Benchmark
from orchestrator.bench.plots import to_html
from orchestrator.bench.settings import Settings
from orchestrator.bench.store import Store
from orchestrator.bench.table import Table, make_table
from orchestrator.errors import StudyError
from orchestrator.execution.clusters import build_cluster
from orchestrator.execution.ray.session import OnRay


def missing_cells(benchmark: Benchmark) -> dict[Cell, str]:
    """The cells without an outcome and their names, seed by seed, so that an interrupted table is evenly filled."""
    store = Store(benchmark.out)
    cells = {
        cell: f"{case} {optimizer} seed {cell.seed}"
        for case, by_optimizer in benchmark.plan.items()
        for optimizer, seeds in by_optimizer.items()
        for cell in seeds
        if store.read(cell) is None
    }
    return dict(sorted(cells.items(), key=lambda item: item[0].seed))


def run_cells(benchmark: Benchmark, cells: list[Cell]) -> Generator[tuple[Cell, Outcome | str], None, None]:
    """Yield each cell as it ends, once it is saved, with its outcome or why it failed.

    One that fails is run again by the next call.
    """
    store = Store(benchmark.out)
    store.prepare()
    attempt = partial(try_cell, folder=benchmark.folder)
    with ExitStack() as stack:
        results: Iterator[tuple[Cell, Outcome | Crash | Exception]]
        if cluster := _ray_for(benchmark.settings, cells):
            stack.enter_context(cluster.connected(min(benchmark.settings.workers or 1, len(cells))))
            from orchestrator.execution.ray.tasks import run_tasks  # Ray reads its environment on import

            results = stack.enter_context(closing(run_tasks(attempt, cells, benchmark.settings.workers)))
        else:
            results = ((cell, attempt(cell)) for cell in cells)
        for cell, result in results:
            if isinstance(result, Outcome):
                store.write(cell, result)
                yield cell, result
            else:
                crash = Crash.of(result) if isinstance(result, Exception) else result
                yield cell, f"{crash.cause} (see {store.write_failure(cell, crash.details)})"


def write_results(benchmark: Benchmark) -> Table | None:
    """Write `table.md`, `table.csv` and `convergence.html` from the cells that are there, if there are any."""
    store = Store(benchmark.out)
    outcomes = {
        case: {name: list(filter(None, map(store.read, cells))) for name, cells in by_optimizer.items()}
        for case, by_optimizer in benchmark.plan.items()
    }
    table = make_table(outcomes, benchmark.settings, benchmark.published)
    if not table.lines:
        return None
    store.write_text("table.md", formats.to_markdown(table))
    store.write_text("table.csv", formats.to_csv(table))
    store.write_text("convergence.html", to_html(benchmark.name, outcomes, table, benchmark.settings))
    return table


def _ray_for(settings: Settings, cells: list[Cell]) -> OnRay | None:
    """None where the cells run one after another in this process."""
    cluster = build_cluster(settings.cluster)
    if not cells or (cluster.local and (len(cells) == 1 or settings.workers == 1)):
        return None
    if not isinstance(cluster, OnRay):
        raise StudyError(
            "`bench` runs its cells on Ray. Use cluster=local, slurm or ray, or cluster=processes workers=1."
        )
    return cluster
