"""The command `orchestrate`. The subcommand NAME is the function NAME in the module `cli.NAME`."""

import gc
import importlib
import logging
import os
import sys
from typing import Annotated

import typer

from orchestrator.cli import terminal
from orchestrator.errors import RunError, StudyError

COMMANDS = (
    "init",
    "check",
    "run",
    "resume",
    "evaluate",
    "submit",
    "add",
    "exclude",
    "stop",
    "status",
    "front",
    "export",
    "explain",
    "predict",
    "report",
    "plot",
    "inspect",
    "bench",
)

_HIDDEN = ("job",)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("pareto-orchestrator"))
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def make_app() -> typer.Typer:
    """The Typer application, with each command taken from the module of its name."""
    app = typer.Typer(
        help="Multi-objective optimisation of expensive simulations.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    for name in (*COMMANDS, *_HIDDEN):
        app.command(name, hidden=name in _HIDDEN)(getattr(importlib.import_module(f"{__name__}.{name}"), name))
    return app


def main() -> None:
    """Run `orchestrate`, and turn errors into messages and exit statuses."""
    gc.set_threshold(50_000)  # at Python's default, the collector searches the libraries many times as they load
    logger = logging.getLogger("orchestrator")
    logger.addHandler(terminal.LogHandler(logging.INFO))
    logger.setLevel(logging.INFO)
    logger.propagate = False
    terminal.tolerate_any_text()
    try:
        make_app()(prog_name="orchestrate")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        sys.exit(1)
    except RunError as error:
        terminal.say(f"Error: {error}")
        if error.run_dir is not None:
            terminal.say_how_to_resume(error.run_dir)
        sys.exit(1)
    except Exception as error:
        from simulators import SettingsError

        if not isinstance(error, StudyError | SettingsError):
            raise
        terminal.say(f"Error: {error}")
        sys.exit(2)
