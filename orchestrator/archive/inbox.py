"""inbox/: rows that `orchestrate add` has handed to a run, and that are not in its journal yet.

Each file becomes one `add` record, which names it. So a crash at any moment applies it once.
"""

import itertools
import json
import logging
import time
import uuid
from collections.abc import Sequence
from pathlib import Path

from orchestrator.archive.files import write_atomically
from orchestrator.archive.journal import Record
from orchestrator.archive.repeats import awaited, new_designs, new_results
from orchestrator.archive.state import RunState

NAME = "inbox"

log = logging.getLogger(__name__)


def post(folder: Path, records: Sequence[Record]) -> Path:
    """Leave `result` and `ask` records for the driver. Their ids do not matter."""
    (folder / NAME).mkdir(exist_ok=True)
    path = folder / NAME / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.json"
    write_atomically(path, json.dumps(records).encode())
    return path


def files(folder: Path) -> list[Path]:
    """In the order of posting."""
    return sorted((folder / NAME).glob("[0-9]*.json"))


def as_record(path: Path, state: RunState) -> Record | None:
    """The `add` record for a file, without what the run already has. None if it is applied, or damaged."""
    if path.name in state.added:
        return None
    try:
        records = renumbered(json.loads(path.read_bytes()), state)
        RunState([state.header, *records])  # raises for what it would not understand
    except (ValueError, KeyError, TypeError) as error:
        log.warning("%s is damaged, and is dropped (%s). Add its rows again.", path, error)
        return None
    return {"type": "add", "name": path.name, "records": records}


def renumbered(records: Sequence[Record], state: RunState) -> list[Record]:
    """Without the designs and the results that the run has, or that come twice.

    They get the run's next ids. But the result of a waiting point gets that point's, so that it is not simulated.
    """
    results = new_results([record for record in records if record["type"] == "result"], state)
    points = [point for record in records if record["type"] == "ask" for point in record["points"]]
    designs, waiting, ids = new_designs(points, results, state), awaited(results, state), itertools.count(state.next_id)
    numbered = [
        entry | ({"id": waiting[index].id, "x": waiting[index].x} if index in waiting else {"id": next(ids)})
        for index, entry in enumerate([*results, *designs])
    ]
    ask = {"type": "ask", "told": 0, "asked": 0, "points": numbered[len(results) :]}
    return numbered[: len(results)] + [ask] * bool(designs)
