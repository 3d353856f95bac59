"""inbox/: the records that `orchestrate add` and `exclude` have handed to a run, and that are not in its journal yet.

Each file becomes one `add` record that holds the file's name. So it is applied exactly once, whenever a crash comes.
"""

import itertools
import json
import logging
import time
import uuid
from collections.abc import Sequence
from pathlib import Path

from orchestrator.archive.evaluation import Point
from orchestrator.archive.files import write_atomically
from orchestrator.archive.journal import Record
from orchestrator.archive.repeats import awaited, new_designs, new_results
from orchestrator.archive.state import RunState

NAME = "inbox"

log = logging.getLogger(__name__)


def new_file(folder: Path) -> Path:
    """The path for a new file in the inbox. Its name sorts after those of all earlier files."""
    (folder / NAME).mkdir(exist_ok=True)
    return folder / NAME / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.json"


def arrays_of(path: Path) -> Path:
    """The folder with the arrays of that file's results."""
    return path.with_suffix(".arrays")


def post(path: Path, records: Sequence[Record]) -> None:
    """Leave records for the driver. The ids of their results and designs do not matter."""
    write_atomically(path, json.dumps(records).encode())


def files(folder: Path) -> list[Path]:
    """The files in the inbox, the oldest first."""
    return sorted((folder / NAME).glob("[0-9]*.json"))


def as_record(path: Path, state: RunState) -> Record | None:
    """The `add` record for a file, without what the run already has. None if it is applied, or damaged."""
    if path.name in state.added:
        return None
    try:
        records = renumbered(json.loads(path.read_bytes()), state)
    except (ValueError, KeyError, TypeError) as error:
        log.warning("%s is damaged, and is dropped (%s). Add its rows again.", path, error)
        return None
    return {"type": "add", "name": path.name, "records": records}


def renumbered(records: Sequence[Record], state: RunState) -> list[Record]:
    """The records with the run's next ids, and without designs or results that the run has or that come twice.

    The result of a design that is waiting gets the id of that design, so that it is not simulated.
    """
    others = [record for record in records if record["type"] not in ("result", "ask")]
    results = [record | {"id": id} for id, record in enumerate(r for r in records if r["type"] == "result")]
    asks = [record for record in records if record["type"] == "ask"]
    unread = {"type": "unread", "names": list(state.unread)}
    alone = RunState([*state.headers, unread, *(o for o in others if o["type"] != "exclude"), *results])
    rows, ids = new_results(alone.history, state), itertools.count(state.next_id)
    waiting, taken = awaited(rows, state), []
    for row in rows:
        point = waiting.get(row.id)
        same_x = {"x": point.x} if point and alone.revisions[row.revision] is alone.judge.today else {}
        taken.append(results[row.id] | {"id": point.id if point else next(ids)} | same_x)
    for ask in asks:
        key = ask.get("revision", str(len(state.headers) - 1))
        placed = [state.judge.point(Point(**point | {"id": id}), key) for id, point in enumerate(ask["points"])]
        designs = new_designs([point for point in placed if point is not None], rows, state)
        taken += [ask | {"points": [ask["points"][point.id] | {"id": next(ids)} for point in designs]}] * bool(designs)
    return [*(other for other in others if taken or other["type"] == "exclude"), *taken]
