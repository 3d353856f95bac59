from typing import Annotated

import typer

from orchestrator.cli.arguments import RunDir, Where
from orchestrator.cli.export import Format, explain_empty, for_people, print_columns
from orchestrator.cli.terminal import print_table, say


def front(run_dir: RunDir, format: Annotated[Format, typer.Option()] = Format.table, where: Where = None) -> None:
    """Print the Pareto front: the feasible evaluations that no other dominates."""
    from orchestrator.api.reader import front_columns
    from orchestrator.archive.state import RunState
    from orchestrator.archive.summary import standings_in_words

    state = RunState.read(run_dir)
    columns, verdict = front_columns(state, run_dir, where)
    if verdict or not columns["id"]:
        say(verdict or (explain_empty(state) if where is None else "No feasible result meets --where."))
    for line in standings_in_words(state.standings):
        say(line)
    if format != Format.table:
        print_columns(run_dir, state, columns, format)
    elif columns["id"]:
        from orchestrator.archive.summary import Summary
        from orchestrator.explanation.models import Models
        from orchestrator.explanation.noise import find_noise, noise_in_words, with_estimates
        from orchestrator.reporting.snapshot import Snapshot

        noise = find_noise(Models(state), columns["id"])
        print_table(for_people(run_dir, state, with_estimates(columns, noise)))
        if noise:
            say(noise_in_words(noise, Snapshot(run_dir, state, Summary(state).status()).scored))
