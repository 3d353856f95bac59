"""`orchestrate init`: write a working study to edit."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.terminal import say
from orchestrator.errors import StudyError
from orchestrator.resources import data_folder

_TEMPLATES = sorted(study.parent.name for study in data_folder("examples").glob("*/study.yaml"))
_NOT_COPIED = {"__pycache__", "runs"}  # left behind if an example is run in its own folder


def init(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it; created if need be.")],
    template: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"One of: {', '.join(_TEMPLATES)}. Default: function.")
    ] = None,
    from_xopt: Annotated[Path | None, typer.Option(metavar="FILE.yaml", help="Convert an Xopt 2 or 3 file.")] = None,
) -> None:
    """Write a working study to edit. No existing file is overwritten."""
    if from_xopt is None:
        written, notes = _write(_template_files(template or "function"), directory), []
    elif template is not None:
        raise StudyError("Give either --template or --from-xopt.")
    else:
        from orchestrator.gest.xopt import convert

        conversion = convert(from_xopt)
        written, notes = _write(conversion.files, directory), conversion.notes
    for note in notes:
        say(f"Note: {note}")
    study = shlex.quote(str(directory / "study.yaml"))
    say(f"Wrote {', '.join(written)} to {directory}. Next:\n  orchestrate check {study}\n  orchestrate run {study}")


def _template_files(template: str) -> dict[Path, Path]:
    if template not in _TEMPLATES:
        raise StudyError(f"There is no template {template!r}. Choose one of: {', '.join(_TEMPLATES)}.")
    source = data_folder("examples") / template
    names = (file.relative_to(source) for file in source.rglob("*") if file.is_file())
    return {name: source / name for name in names if not _NOT_COPIED.intersection(name.parts)}


def _write(files: Mapping[Path, Path | str], directory: Path) -> list[str]:
    """Write `files`, each a file to copy or a text, into `directory`.

    A file that is already there itself is skipped.
    """
    from simulators.process import stage

    new = {
        name: content
        for name, content in sorted(files.items())
        if isinstance(content, str) or os.path.realpath(content) != os.path.realpath(directory / name)
    } or dict(files)
    if taken := [str(directory / name) for name in new if os.path.lexists(directory / name)]:
        raise StudyError(f"Nothing was written, since that would overwrite {', '.join(taken)}. Choose another folder.")
    try:
        for name, content in new.items():
            if isinstance(content, str):
                (directory / name).parent.mkdir(parents=True, exist_ok=True)
                (directory / name).write_text(content, encoding="utf-8", errors="replace")
            else:
                stage(content, directory / name)
    except OSError as error:
        raise StudyError(f"Cannot write to {directory}: {error.strerror}. Choose another folder.") from error
    return list(map(str, new))
