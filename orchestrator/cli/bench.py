"""`orchestrate bench`."""

import sys
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from orchestrator.cli.ending import EXIT_STATUS
from orchestrator.cli.terminal import say

if TYPE_CHECKING:
    from orchestrator.bench.config import Benchmark
    from orchestrator.bench.studies.suite import Suite
    from orchestrator.bench.table import Table

_PRESETS = "simulators, auto, crsea, saea_me, theta_dea_dp, rasm, mg_gpo"
_ARGUMENTS = f"A preset ({_PRESETS}) or a file that extends one, then overrides."


def bench(
    arguments: Annotated[
        list[str] | None, typer.Argument(metavar="[PRESET|FILE.yaml] [KEY=VALUE...]", help=_ARGUMENTS)
    ] = None,
    run: Annotated[
        bool, typer.Option(help="Run what is missing, or only print the table of the saved results.")
    ] = True,
    cfg: Annotated[bool, typer.Option("--cfg", help="Print the composed config and do nothing else.")] = False,
    update_best: Annotated[
        bool, typer.Option("--update-best", help="For `simulators`: merge the results into the best known fronts.")
    ] = False,
) -> None:
    """Compare optimizers on real simulators, or on test problems with the published figures beside ours.

    It runs each combination of problem, optimizer and seed (a cell), unless its result is saved already. For example:

    \b
    orchestrate bench crsea problems=wfg4,wfg5 n_var=16 seeds=3
    """
    from orchestrator.bench.config import benchmark_of, compose_benchmark
    from orchestrator.bench.runner import write_results
    from orchestrator.bench.studies.suite import Suite
    from orchestrator.config import yaml12
    from orchestrator.errors import StudyError

    words = list(arguments or [])
    has_source = words and "=" not in words[0] and not (words[0].startswith("~") and "/" not in words[0])
    composition = compose_benchmark(words.pop(0) if has_source else "default", words)
    benchmark = Suite.of(composition) if "studies" in composition.tree else benchmark_of(composition)
    if cfg:
        print(yaml12.dump(benchmark.settings.model_dump(mode="json")), end="")
        return
    if isinstance(benchmark, Suite):
        status = _run_suite(benchmark) if run else 0
        found = _show_suite(benchmark, update_best)
    elif update_best:
        raise StudyError("--update-best is for a benchmark of studies. The fronts of test problems are known exactly.")
    else:
        status = _run(benchmark) if run else 0
        table = write_results(benchmark)
        found = table is not None
        if table is not None:
            _show(table)
            say(f"table.md, table.csv and convergence.html are in {benchmark.out}")
    if not found and not run:
        raise StudyError(f"{benchmark.out} holds none of these cells. Give the out= and settings that they ran with.")
    raise typer.Exit(status)


def _run(benchmark: "Benchmark") -> int:
    from orchestrator.bench.runner import missing_cells, run_cells

    names = missing_cells(benchmark)
    total = sum(len(cells) for by_optimizer in benchmark.plan.values() for cells in by_optimizer.values())
    with closing(run_cells(benchmark, list(names))) as results:
        news = (
            (names[cell], result if isinstance(result, str) else (result.curve.evaluations[-1], result.model_seconds))
            for cell, result in results
        )
        return _follow(news, len(names), total, benchmark.out)


def _run_suite(suite: "Suite") -> int:
    cells = suite.missing()
    news = (
        (str(cell), result if isinstance(result, str) else (len(result.x), result.model_seconds[-1]))
        for cell, result in suite.run(cells)
    )
    return _follow(news, len(cells), len(suite.cells), suite.out)


def _follow(news: Iterable[tuple[str, str | tuple[int, float]]], missing: int, total: int, out: Path) -> int:
    """Print each cell as it ends, and return the exit status. `news` has its name, and its error or its figures."""
    say(f"Cells: {missing} to run, {total - missing} already in {out}")
    failed = 0
    try:
        for count, (name, result) in enumerate(news, 1):
            if isinstance(result, str):
                failed += 1
                say(f"[{count}/{missing}] {name}: failed with {result}")
            else:
                say(f"[{count}/{missing}] {name}: {result[0]} evaluations, model time {result[1]:.2f} s")
    except KeyboardInterrupt:
        say("Stopped. The same command carries on from here.")
        return EXIT_STATUS["stopped"]
    if failed:
        say(f"{failed} of {missing} cells failed and are left out. The same command tries them again.")
    return int(failed > 0)


def _show_suite(suite: "Suite", update_best: bool) -> bool:
    """Print the table of a benchmark on real simulators. Returns whether there was anything to show."""
    from orchestrator.bench.studies.table import write_table

    improved = suite.improve_best() if update_best else []
    for problem in improved:
        say(f"{problem.folder / 'best.csv'} is now better.")
    if table := write_table(suite):
        print(table, end="")
        say(f"table.md and table.csv are in {suite.out}")
    return bool(table or improved)


def _show(table: "Table") -> None:
    """Print the table: folded to the width of a terminal, or as Markdown into a pipe."""
    import rich.box
    import rich.console
    import rich.table

    from orchestrator.bench import formats

    if not sys.stdout.isatty():
        print(formats.to_markdown(table), end="")
        return
    rows = formats.rows(table)
    columns = [rich.table.Column(heading, overflow="fold") for heading in rows[0]]
    grid = rich.table.Table(*columns, box=rich.box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0))
    for row in rows:
        grid.add_row(*row.values())
    console = rich.console.Console(markup=False, highlight=False, emoji=False)
    console.print(grid)
    console.print("", *formats.notes(table), sep="\n", style="dim")
