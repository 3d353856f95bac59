"""The shell script of a batch job, for any scheduler."""

import functools
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from orchestrator.archive.job import SCRIPT
from orchestrator.resources import data_folder


def job_script(header: Sequence[str], setup: Sequence[str] | str | None, purpose: str, *arguments: str) -> str:
    """A script that runs the user's `setup` lines as typed, and then this Python with `arguments`."""
    lines = [setup] if isinstance(setup, str) else setup or []
    command = shlex.join([sys.executable, "-P", *arguments])
    return str(_template().render(header=header, setup=lines, purpose=purpose, command=command))


@functools.cache
def _template() -> Any:
    import jinja2

    text = (data_folder("cluster") / f"{SCRIPT}.j2").read_text(encoding="utf-8")
    return jinja2.Template(text, trim_blocks=True, keep_trailing_newline=True)
