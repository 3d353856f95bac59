"""A recorded result beside a new simulation of its design."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.analysis.quantity import array_in_words
from orchestrator.api.vary import Result
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.files import read_if_present
from orchestrator.archive.hdf5 import arrays_file
from orchestrator.archive.standing import agree
from orchestrator.study import Study

_TOLERANCE = 1e-6  # relative


@dataclass(frozen=True)
class Pair:
    """One output, as recorded and as simulated now. An array or a missing value is described in text."""

    name: str
    recorded: Any
    now: Any
    differs: bool


@dataclass(frozen=True)
class Comparison:
    """All the outputs side by side, and a verdict in words on those that the study uses."""

    pairs: list[Pair]
    verdict: str


def compare(study: Study, run_dir: Path, row: Evaluation, new: Result) -> Comparison:
    """Compare the result that `row` records with a `new` simulation of its design."""
    image = read_if_present(run_dir / arrays_file(row.id)) if row.arrays else None
    outputs = {name: value for name, value in row.outputs.items() if value is not None}
    old = Result.of(row.inputs, outputs, image, "" if row.status == "ok" else row.error or row.status)
    both = old.outputs.keys() & new.outputs.keys()
    differing = {n for n in both if not agree(np.squeeze(old.outputs[n]), np.squeeze(new.outputs[n]), _TOLERANCE)}
    pairs = [Pair(name, _shown(old, name), _shown(new, name), name in differing) for name in new.outputs | old.outputs]
    verdict = _verdict(_used(study, old, new), differing, old, new)
    if changed := [n for n in study.constants if n in old.inputs and old.inputs[n] != new.inputs[n]]:
        verdict += f" These constants had other values then: {', '.join(changed)}."
    return Comparison(pairs, verdict)


def _used(study: Study, old: Result, new: Result) -> list[str]:
    """The simulator's outputs that the study uses. An imported row may have only the value of a formula of them."""
    stored = study.parsed.stored_name
    used = dict.fromkeys(map(stored, study.output_names))
    for name in study.scored_names:
        if name in study.formulas and any(stored(n) not in old.outputs for n in study.parsed.outputs_of(name)):
            used[name] = None
    return [name for name in used if name in new.outputs or name in old.outputs]


def _verdict(used: list[str], differing: set[str], old: Result, new: Result) -> str:
    if old.error:
        cause = old.error.partition("\n")[0].rstrip(".")
        start = "Both evaluations failed" if new.error else "The results differ: this evaluation succeeded"
        return f"{start}. The recorded one failed with: {cause}."
    if new.error:
        return "The results differ: the recorded evaluation succeeded, and this one failed."
    if names := [name for name in used if name in differing or name not in new.outputs]:
        return f"The results differ by more than one part in a million, in {', '.join(names)}."
    unrecorded = [name for name in used if name not in old.outputs]
    if len(unrecorded) == len(used):
        return "The results cannot be compared, since no output that the study uses was recorded."
    rest = f", except {', '.join(unrecorded)}, which the run did not record" if unrecorded else ""
    return f"The results agree to one part in a million, in every output that the study uses{rest}."


def _shown(result: Result, name: str) -> Any:
    value = result.outputs.get(name, "-")
    return array_in_words(value) if isinstance(value, np.ndarray) else value
