"""Put the study's files into a working directory."""

import glob
import os
import shutil
import stat
from collections.abc import Iterable, Mapping
from pathlib import Path

from simulators.base import Context
from simulators.errors import SettingsError

STAGED_TIME = 946_684_800
"""A modification time long past, in Unix seconds. A file that still has it was not written by the program."""


def staged_name(name: str | Path, context: Context) -> Path:
    """A file keeps its path from the study's folder; one from outside that folder keeps only its name."""
    original = context.original(name)
    return original.relative_to(context.folder) if original.is_relative_to(context.folder) else Path(original.name)


def expand_files(names: str | Iterable[str] | None, context: Context, setting: str) -> dict[Path, Path]:
    """Files, folders and glob patterns as single files: the original of each, by its path in a working directory."""
    files: dict[Path, Path] = {}
    for name in [names] if isinstance(names, str) else names or ():
        matches = _matches(name, context)
        if not matches:
            raise SettingsError(
                f"simulator.{setting}: there is no file at {context.original(name)}. "
                "Paths are relative to the study file"
            )
        for target, original in matches:
            if files.setdefault(target, original) != original:
                raise SettingsError(
                    f"simulator.{setting}: {files[target]} and {original} would both be {target}. Rename one"
                )
    return files


def _matches(name: str, context: Context) -> list[tuple[Path, Path]]:
    """The files that `name` matches. The run's copies are searched first, so that a file added later is ignored."""
    original = context.original(name)
    places = [(Path(original.anchor), Path(original.anchor))]
    if context.root is not None and context.copies is not None and original.is_relative_to(context.root):
        places.insert(0, (context.root, context.copies))
    for root, place in places:
        if (place / original.relative_to(root)).exists():
            found = [original]
        else:
            # The study's own folder may have brackets in its name.
            literal = Path(os.path.commonpath([original, context.folder]))
            literal = literal if literal.is_relative_to(root) else root
            folder, pattern = place / literal.relative_to(root), str(original.relative_to(literal))
            found = [literal / match for match in sorted(glob.glob(pattern, root_dir=folder, recursive=True))]  # noqa: PTH207
        matches = [
            (staged_name(match, context) / inner, match / inner)
            for match in found
            for inner in _contents(place / match.relative_to(root))
        ]
        if matches:
            return matches
    return []


def _contents(path: Path) -> list[Path]:
    """The files in a folder, relative to it; `.` for a file."""
    if not path.is_dir():
        return [Path()] if path.is_file() else []
    files = []
    for folder, folders, names in os.walk(path, followlinks=True):
        here = Path(folder).resolve()
        folders[:] = sorted(
            name
            for name in folders
            if name not in ("__pycache__", ".git") and not here.is_relative_to((here / name).resolve())
        )
        files += [Path(folder, name).relative_to(path) for name in sorted(names) if Path(folder, name).is_file()]
    return files


def stage(source: Path, target: Path, *, link: bool = False) -> None:
    """Copy a file, writable and with its executable bit, or make a symbolic link to it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    target.unlink(missing_ok=True)  # never write through an earlier link
    if link:
        target.symlink_to(source.absolute())
    else:
        shutil.copyfile(source, target)
        target.chmod(stat.S_IMODE(source.stat().st_mode) | stat.S_IWUSR)


def stage_files(files: Mapping[Path, Path], context: Context, workdir: Path, *, link: bool = False) -> None:
    """Stage what `expand_files` found, from the run's copies."""
    for target, original in files.items():
        stage(context.path(original), workdir / target, link=link)
