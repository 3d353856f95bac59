"""The run's own copies of the decks, scripts and field maps that its study names."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from orchestrator.archive.files import sync
from orchestrator.errors import StudyError
from simulators import Context


@dataclass(frozen=True)
class Copies:
    """The run's own copies of the files that its study needs."""

    folder: str
    """The folder of the study file, at the time of copying."""
    root: str
    """The deepest folder that held both `folder` and all the files."""
    place: str
    """Where the copies are, within the run directory."""
    sha256: dict[str, str]
    """The hash of each file, by its path relative to `root`."""
    tables: list[str] = field(default_factory=list)
    """The files from which only constants are read. They are not part of the simulator."""

    @property
    def of_simulator(self) -> dict[str, str]:
        """`sha256`, without the `tables`."""
        return {name: digest for name, digest in self.sha256.items() if name not in self.tables}

    def context(self, run_dir: Path, cpus: int) -> Context:
        """The context in which the study's paths lead to these copies."""
        return Context(Path(self.folder), cpus, Path(self.root), run_dir / self.place)

    def edited_originals(self) -> list[Path]:
        """The original files that differ from their copies. A missing one is left out: it may have moved."""
        originals = {Path(self.root, name): digest for name, digest in self.sha256.items()}
        return [path for path, digest in originals.items() if _digest(path) not in (None, digest)]

    def damaged_copies(self, run_dir: Path) -> list[Path]:
        """The copies that are missing, or no longer have their recorded hash."""
        copies = {run_dir / self.place / name: digest for name, digest in self.sha256.items()}
        return [path for path, digest in copies.items() if _digest(path) != digest]


def describe_copies(
    files: Iterable[Path], folder: Path, revision: int, at: Callable[[Path], Path] = Path, tables: Iterable[Path] = ()
) -> Copies:
    """The copies that `files` and `tables` would have in `study/REVISION`. Nothing is written.

    The paths are relative to `folder`. `at` maps each original path to the place where the file can be read now.
    """
    of_simulator, of_constants = ({Path(os.path.normpath(folder / file)) for file in each} for each in (files, tables))
    originals = sorted(of_simulator | of_constants)
    root, digests = Path(os.path.commonpath([folder, *(file.parent for file in originals)])), {}
    for original in originals:
        if not at(original).is_file() or (digest := _digest(at(original))) is None:
            raise StudyError(f"The study needs {original}, which is not a readable file.")
        digests[str(original.relative_to(root))] = digest
    only_tables = sorted(str(table.relative_to(root)) for table in of_constants - of_simulator)
    return Copies(str(folder), str(root), f"study/{revision}", digests, only_tables)


def write_copies(copies: Copies, run_dir: Path, at: Callable[[Path], Path] = Path) -> Copies:
    """Copy the originals into the run directory. `at` may lead to another run's copy of each."""
    place = run_dir / copies.place
    shutil.rmtree(place, ignore_errors=True)  # left by a crash before the journal named it
    (place / Path(copies.folder).relative_to(copies.root)).mkdir(parents=True)
    for name in copies.sha256:
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        sync(Path(shutil.copy(at(Path(copies.root, name)), place / name)))
    for copy in copies.damaged_copies(run_dir):
        raise StudyError(f"{Path(copies.root, copy.relative_to(place))} changed while it was copied. Try again.")
    return copies


def take_copies(files: Iterable[Path], folder: Path, run_dir: Path, revision: int) -> Copies:
    """Copy `files`, which are relative to `folder`, into the run directory."""
    return write_copies(describe_copies(files, folder, revision), run_dir)


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
