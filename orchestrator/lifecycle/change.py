"""Works out the journal record for a change of the study. It is one line, so a kill leaves the old or the new study."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.journal import Record
from orchestrator.archive.revision import Revision
from orchestrator.archive.standing import Judge, Verdict, earlier_record
from orchestrator.archive.state import RunState
from orchestrator.config.settings import STUDY_KEYS, EarlierResults
from orchestrator.lifecycle import earlier
from orchestrator.lifecycle.reparse import Reread
from orchestrator.study import Study

SEARCH_KEYS = ("optimizer", "mode", "batch_size", "seed")
"""A change of these keys starts the optimizer afresh, and leaves the results as they are."""


@dataclass
class Change:
    """The records that a resume must write, and the lines that it prints."""

    records: list[Record] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)
    alters_results: bool = False
    arrays: dict[int, bytes] = field(default_factory=dict)
    """By id, the files of arrays that must be saved before the records."""


def plan_change(
    state: RunState,
    folder: Path,
    header: Record,
    files: Sequence[Path],
    word: EarlierResults | None,
    reread: Mapping[int, Reread],
) -> Change:
    """The change from the run's study to the one in `header`. Raises `StudyError` if it is not possible.

    `files` are the new simulator's files, `word` is `earlier_results`, and `reread` is what `--reparse` has found.
    """
    today, old, new = Revision.of(header), state.header["config"], header["config"]
    lines = _changed_keys(old, new)
    lines += _edited_files(state.header["copies"]["sha256"], header["copies"]["sha256"])
    same_study = today.is_like(state.judge.today)
    if same_study and not reread and all(old.get(key) == new.get(key) for key in SEARCH_KEYS):
        records = [header] if (new, header["copies"]) != (old, state.header["copies"]) else []
        if word is None or not (meant := state.earlier or _imported_or_all(state)):
            return Change(records, lines)
        record = earlier_record(_chosen_verdicts(state, word, meant), meant)
        return Change([_as_one_record([*records, record, _NEW_REFERENCE])], lines, True)

    facts = [
        replace(fact, **reread[fact.id].fields) if fact.id in reread else fact
        for fact in map(state.fact, state.evaluations)
    ]
    outputs = [{"type": "outputs", "id": id, "fields": each.fields} for id, each in reread.items()]
    lines += [f"The outputs of {len(reread)} results are read again."] * bool(reread)
    revisions = {key: today if each.is_like(today) else each for key, each in state.revisions.items()}
    names = {name for each in (today, *revisions.values()) for name in each.study.input_names}
    judge = Judge(today, revisions, earlier.unread_inputs(names, new, today.study, files))
    verdicts, ids = _verdicts(state, judge, facts, word, reread)
    fates = state.verdicts | verdicts
    wanted = (f for f in facts if f.id not in state.excluded and getattr(fates.get(f.id), "word", "") != "ignore")
    earlier.require_previous(today.study, wanted, f"The run in {folder}")
    records = [header, {"type": "unread", "names": list(judge.unread)}, *outputs, earlier_record(verdicts, ids)]
    if scores := earlier.array_scores(judge, facts, folder, {id: each.image for id, each in reread.items()}):
        records.append({"type": "scores", "values": scores})
    if word or _goals(today.study) != _goals(state.study):
        records.append(_NEW_REFERENCE)
    costs = {level.name: cost for level, cost in zip(state.study.levels, state.costs, strict=False)}
    keys = dict.fromkeys(key for key, _, _ in differences(old, new) if key.startswith(_STUDY_DEFINING_KEYS))
    words = ", ".join(keys) or ("the simulator's files" if not same_study else "outputs read again")
    change = {"type": "change", "words": words, "costs": costs, "jobs": _lasting_jobs(state, judge), "records": records}
    return Change([change], lines, True, {id: each.image for id, each in reread.items() if each.image})


def differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each dotted key whose value differs, with both values."""
    for key in {**old, **new}:
        was, now = old.get(key), new.get(key)
        if isinstance(was, dict) and isinstance(now, dict):
            yield from differences(was, now, f"{prefix}{key}.")
        elif was != now and repr(was) != repr(now) and key != "defaults":  # NaN differs from itself
            yield prefix + key, was, now


_NEW_REFERENCE = {"type": "reference", "point": None}
_STUDY_DEFINING_KEYS = (*STUDY_KEYS, *SEARCH_KEYS, "simulator")


def _as_one_record(records: list[Record]) -> Record:
    return {"type": "add", "name": "", "records": records}


def _verdicts(
    state: RunState,
    judge: Judge,
    facts: Sequence[Evaluation],
    word: EarlierResults | None,
    reread: Mapping[int, Reread],
) -> tuple[dict[int, Verdict | None], list[int] | None]:
    """The verdicts that change, and the ids to which `earlier_results` applies from now on, or None if unchanged.

    `earlier_results` applies to the results that were trusted so far. The priors of an earlier change stay priors.
    """
    carried_over, group = functools.cache(earlier.carried_over), f"study {len(state.headers)}"
    verdicts: dict[int, Verdict | None] = {}
    trusted, newly_mismatched, same_solver = [], [], state.judge.today.solvers == judge.today.solvers
    for fact in facts:
        verdict, before, now = state.verdicts.get(fact.id), state.judge.mismatch(fact), judge.mismatch(fact)
        after = carried_over(verdict, before, now, group)
        # After a reparse, a simulator that differs only in how it reads its outputs is the same one.
        if fact.id in reread and after and after.group == group and now and now.only_simulator and same_solver:
            after = Verdict("keep", stale=reread[fact.id].stale)
        if after != verdict:
            verdicts[fact.id] = after
        if verdict is None or verdict.word in ("keep", "check"):
            trusted.append(fact.id)
            newly_mismatched += [fact.id] * (now is not None and now != before)
    if word is None:
        return verdicts, newly_mismatched or None
    ids = newly_mismatched or ([] if word in ("keep", "check") else trusted) or state.earlier
    return verdicts | _chosen_verdicts(state, word, ids), ids


def _chosen_verdicts(state: RunState, word: EarlierResults, ids: Sequence[int]) -> dict[int, Verdict | None]:
    return {id: earlier.chosen_verdict(word, state.verdicts.get(id)) for id in ids if id in state.evaluations}


def _imported_or_all(state: RunState) -> list[int]:
    return [id for id, row in state.evaluations.items() if row.source == "imported"] or list(state.evaluations)


def _goals(study: Study) -> tuple[Any, ...]:
    """What a derived reference point depends on."""
    return study.objectives, dict(study.constants), [study.parsed.definition(o.name) for o in study.objectives]


def _lasting_jobs(state: RunState, judge: Judge) -> list[int]:
    """The designs whose running jobs and finished cases stay valid, since the new study simulates the same."""
    lasting, key = [], str(len(state.headers) - 1)
    current = [job["id"] for job in state.jobs.values() if "obsolete" not in job]
    if state.study.cases and not set(state.study.output_names).issuperset(judge.today.study.output_names):
        return []  # some outputs are computed only where a study uses them
    for id in dict.fromkeys([*current, *state.cases]):
        if (before := state.waiting.get(id)) and (now := judge.point(before, key)):
            read = (before.inputs.keys() | now.inputs.keys()).difference(judge.unread)
            same = state.judge.today.simulators[before.level] == judge.today.simulators[now.level]
            lasting += [id] * (same and all(before.inputs.get(name) == now.inputs.get(name) for name in read))
    return lasting


def _changed_keys(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """A sentence for each key that differs. A constant that became a variable, or the reverse, gets only one."""
    found = {key: (was, now) for key, was, now in differences(old, new)}
    was, now = (part or {} for part in found.pop("vocs.constants", (None, None)))  # one of the studies has none
    found |= {f"vocs.constants.{name}": (was.get(name), now.get(name)) for name in (*was, *now)}
    lines = {key: f"{key} was {_shown(was)}, and is now {_shown(now)}." for key, (was, now) in found.items()}
    for before, after in (("constant", "variable"), ("variable", "constant")):
        for key, (was, now) in found.items():
            name = key.removeprefix(f"vocs.{before}s.")
            twin = f"vocs.{after}s.{name}"
            if name != key and now is None and twin in found and found[twin][0] is None:
                lines[key] = f"{name} was a {before} ({_shown(was)}), and is now a {after} ({_shown(found[twin][1])})."
                del lines[twin]
    return list(lines.values())


def _edited_files(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    return [f"{name} {'was edited' if name in old else 'is new'}." for name in new if old.get(name) != new[name]]


def _shown(value: Any) -> str:
    return "not set" if value is None else f"{value!s:.200}"
