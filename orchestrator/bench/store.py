"""The folder of a benchmark's results, with one JSON file for each cell under `cells/`."""

import dataclasses
import hashlib
import json
import logging
import re
import tempfile
import uuid
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from orchestrator.archive.files import write_atomically
from orchestrator.bench.cell import Cell, Outcome
from orchestrator.errors import RunError, StudyError

log = logging.getLogger(__name__)


class _Record(BaseModel, ser_json_inf_nan="strings"):  # JSON has no infinity
    cell: Cell
    outcome: Outcome


@dataclass(frozen=True)
class Store:
    """A benchmark's output folder, with one file for each finished cell."""

    folder: Path
    """An absolute path."""

    def prepare(self) -> None:
        """Check that the folder can be written to, before any cell is run."""
        try:
            (self.folder / "cells").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder / "cells").close()
        except OSError as error:
            raise StudyError(f"Cannot write to {self.folder}: {error.strerror}. Choose another out=.") from None

    def path(self, cell: Cell) -> Path:
        """The cell's file. Its name has a hash of the whole cell, so a cell with other settings gets another file."""
        fields = dataclasses.asdict(cell)
        for name in ("front_points", "fidelity"):
            if not fields[name]:
                del fields[name]  # so that cells saved by a version without it are found
        digest = hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:16]
        words = f"{cell.case} {cell.target.rpartition(':')[2]} seed{cell.seed} {digest}".replace("=", "")
        return self.folder / "cells" / (re.sub(r"\W+", "-", words) + ".json")

    def read(self, cell: Cell) -> Outcome | None:
        """The cell's saved outcome, or None if it is missing or damaged."""
        path = self.path(cell)
        try:
            return _Record.model_validate_json(path.read_bytes()).outcome
        except (FileNotFoundError, NotADirectoryError):
            return None
        except ValueError:
            log.warning("%s is damaged, so its cell counts as not run", path)
            return None

    def write(self, cell: Cell, outcome: Outcome) -> None:
        """Save the cell's outcome, and forget an earlier failure."""
        path = self.path(cell)
        self.write_text(path, _Record(cell=cell, outcome=outcome).model_dump_json())
        path.with_suffix(".error").unlink(missing_ok=True)

    def write_failure(self, cell: Cell, details: str) -> Path:
        """Save why the cell failed. Returns the file."""
        path = self.path(cell).with_suffix(".error")
        self.write_text(path, details)
        return path

    def write_text(self, name: str | Path, text: str) -> None:
        """Write a file into the folder, atomically."""
        path = self.folder / name
        try:
            write_atomically(path, text.encode(), tag=uuid.uuid4().hex)
        except OSError as error:
            raise RunError(f"Cannot write {path}: {error.strerror}. The same command carries on from here.") from None
