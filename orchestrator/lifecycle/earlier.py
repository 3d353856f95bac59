"""Finds what a new study must know to judge earlier results, after a change or an import."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.archive import hdf5
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.standing import Judge, Mismatch, Verdict
from orchestrator.config.settings import EarlierResults
from orchestrator.errors import StudyError
from orchestrator.study import Study, is_number
from orchestrator.tables.progress import tracked

_CHUNK = 200  # facts whose arrays are in memory at once


def unread_inputs(names: Iterable[str], config: Mapping[str, Any], study: Study, files: Iterable[Path]) -> list[str]:
    """The inputs among `names` that the simulator does not read, since none of its files or settings has them.

    This is evidence only if the files or settings do name the variables. Otherwise the simulator gets its inputs in a
    way that we cannot see, and the list is empty.
    """
    parts = [part.get("simulator") for key in ("fidelity", "cases") for part in (config.get(key) or {}).values()]
    texts = [json.dumps([config["simulator"], parts], ensure_ascii=False).encode(errors="replace")]
    texts += [file.read_bytes() for file in files]
    texts = [text.replace(b"\0", b"").lower() for text in texts]  # UTF-16 too

    def is_named(name: str) -> bool:
        """A name with signs always counts as read, since a deck may hold `Q1:K1` in parts or not at all."""
        word = name.encode(errors="replace").lower()
        pattern = re.compile(rb"(?<![a-z0-9_])" + re.escape(word) + rb"(?![a-z0-9_])")
        return not re.fullmatch(rb"\w+", word) or any(word in text and pattern.search(text) for text in texts)

    direct = [v.name for v in study.variables if v.name not in study.optional_names]
    if not all(map(is_named, direct)) or not any(map(is_named, [*direct, *study.optional_names, *study.known_names])):
        return []
    return sorted(name for name in set(names) if not is_named(name))


def carried_over(verdict: Verdict | None, before: Mismatch | None, now: Mismatch | None, group: str) -> Verdict | None:
    """A fact's verdict under a new study. The facts that counted so far form `group`, and share one check."""
    if before == now or (verdict is not None and verdict.word == "ignore"):
        return verdict
    if now is None:
        return None
    if verdict is None:
        return Verdict("check", group) if before is None else None
    if verdict.word == "keep":
        return Verdict("check", group, verdict.stale)
    return Verdict("check", verdict.group, verdict.stale) if verdict.group else verdict


def chosen_verdict(word: EarlierResults, verdict: Verdict | None) -> Verdict:
    """The verdict for `earlier_results=word`. Outputs that differed in a check stay stale, except on `keep`."""
    return Verdict(word, "", verdict.stale if verdict and word != "keep" else ())


def require_previous(study: Study, facts: Iterable[Evaluation], whose: str) -> None:
    """Raise a `StudyError` if a variable has no value in these facts."""
    unknown = [variable.name for variable in study.variables if variable.previous is None]
    for fact in facts:
        if missing := [name for name in unknown if name not in fact.inputs]:
            raise StudyError(
                f"{whose} has no input '{missing[0]}' in its result {fact.id}. Say which value it had there, with "
                f"vocs.variables.{missing[0]}.previous=VALUE, or set earlier_results=ignore."
            )


def array_scores(
    judge: Judge, facts: Sequence[Evaluation], folder: Path, images: Mapping[int, bytes | None] | None = None
) -> dict[int, dict[str, Any]]:
    """By id, the values of today's formulas that need the arrays in `folder`. They go into the journal.

    `images` are files that are about to replace those in `folder`.
    """
    study = judge.today.study
    needed = list(dict.fromkeys(n for formula in study.parsed.derived for n in study.parsed.outputs_of(formula.name)))
    ever_arrays = {name for fact in facts for name in fact.arrays}

    def stored(fact: Evaluation) -> dict[str, str]:
        name_of = judge.revisions[fact.revision].study.parsed.stored_name
        return {name_of(name): name_of(name.partition("/")[0]) for name in needed}

    def arrays(fact: Evaluation) -> dict[str, Any]:
        wanted = [name for name, top in stored(fact).items() if top in fact.arrays or name in fact.arrays]
        # The journal holds an array of one number as that number. Other rows show that it was an array.
        ones = {name: np.array([fact.outputs[name]]) for name in ever_arrays if is_number(fact.outputs.get(name))}
        source = (images or {}).get(fact.id) or folder / hdf5.arrays_file(fact.id)
        return ones | (hdf5.read_arrays(source, wanted) if wanted else {})

    facts = [fact for fact in facts if ever_arrays and not ever_arrays.isdisjoint([*stored(fact).values(), *needed])]
    scores, parts = {}, [facts[start : start + _CHUNK] for start in range(0, len(facts), _CHUNK)]
    for part in tracked(parts, len(parts), "Scoring arrays"):
        for fact, row in zip(part, judge.rows(part, arrays), strict=True):
            if row.outputs is not fact.outputs:
                scores[fact.id] = {f.name: row.outputs[f.name] for f in study.parsed.derived if f.name in row.outputs}
    return scores
