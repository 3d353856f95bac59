"""Taking results out of a run's front and model, live or stopped, and putting them back."""

import logging
from collections.abc import Sequence
from pathlib import Path

from orchestrator.analysis.quantity import counted
from orchestrator.api.add import hand_over, with_inbox
from orchestrator.errors import StudyError

log = logging.getLogger(__name__)


def exclude(folder: Path, ids: Sequence[int], reason: str = "", *, undo: bool = False) -> None:
    """Exclude these evaluations, or take them back in. Their rows stay. One without a result yet is cancelled."""
    state = with_inbox(folder)
    for id in ids:
        if not state.knows(id):
            raise StudyError(f"The run in {folder} has no evaluation {id}. `orchestrate export` lists them.")
        if undo and id not in state.excluded:
            ignored = id in state.verdicts and state.verdicts[id].word == "ignore"
            remedy = " It is ignored as an earlier result: resume with earlier_results=keep or check." * ignored
            raise StudyError(f"Evaluation {id} was not taken out by `orchestrate exclude`.{remedy}")
    ids = list(dict.fromkeys(ids))
    taken = hand_over(folder, [{"type": "exclude", "ids": ids, "reason": reason, "undo": undo}])
    log.info("%s %s.", counted(len(ids), "evaluation"), "taken back in" if undo else "excluded")
    if not taken:
        log.info("The run's driver does this at its next step, or else at the next `resume`.")
