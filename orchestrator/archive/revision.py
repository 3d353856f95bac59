"""What produced a result: a study, and a fingerprint of its simulator at each fidelity level."""

import functools
import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.archive.copies import Copies
from orchestrator.archive.journal import Record
from orchestrator.config.cases import case_configs
from orchestrator.config.fidelity import level_configs
from orchestrator.config.settings import STUDY_KEYS
from orchestrator.config.vocs import read_study
from orchestrator.study import Study

CALLABLE = "<callable>"
"""Stands in a saved config for a function that was passed from Python, and must be passed again to resume."""
_WORK, _RESOURCES = ("cpus", "keep", "scratch"), ("nodes", "gpus", "memory")
_READING = ("outputs", "parser")


@dataclass(frozen=True, eq=False)
class Revision:
    """One state of a study, of this run or of one that it has imported."""

    config: Mapping[str, Any]
    """The part of the config under the `STUDY_KEYS`."""
    simulators: list[str]
    """For each level, a hash of the simulator's settings and files."""
    solvers: list[str]
    """The same hashes, without the settings that only say how outputs are read."""

    @classmethod
    def of(cls, header: Record) -> "Revision":
        """The revision that a `study` record describes."""
        config, copies = header["config"], header["copies"]
        base = os.path.relpath(copies["root"], copies["folder"])
        files = {os.path.normpath(f"{base}/{name}"): digest for name, digest in Copies(**copies).of_simulator.items()}
        own, simulators, solvers = {key: config.get(key) for key in STUDY_KEYS}, list[str](), list[str]()
        for level, each in enumerate(level_configs(config)):
            blocks = {case: _relevant_settings(c["simulator"], header["run"]) for case, c in case_configs(each).items()}
            wiring = _case_inputs(_study(json.dumps(own)).at(level)) if config.get("cases") else None
            for hashes, digest in ((simulators, _hash), (solvers, _hash_without_parser)):
                by_case = {case: digest(block, files) for case, block in blocks.items()}
                hashes.append(by_case[""] if wiring is None else _hash(by_case, wiring))
        return cls(own, simulators, solvers)

    @functools.cached_property
    def study(self) -> Study:
        """Its variables, goals, constants, formulas and levels."""
        return _study(json.dumps(self.config))

    def is_like(self, other: "Revision") -> bool:
        """Whether a result of one revision is, unchanged, a result of the other. Units and tolerances may differ."""
        return self is other or (self.simulators, meaning(self.study)) == (other.simulators, meaning(other.study))

    def level_like(self, other: "Revision", level: int) -> int | None:
        """The index of this revision's fidelity level that matches `level` of `other`, or None.

        Levels are matched by name, or else by their simulator and constants, or else by both being the last.
        """
        names, theirs = [each.name for each in self.study.levels], other.study.at(level)
        if other.study.levels and (name := other.study.levels[level].name) in names:
            return names.index(name)
        for own in reversed(range(len(self.simulators))):
            if self.simulators[own] == other.simulators[level] and self.study.at(own).constants == theirs.constants:
                return own
        return self.study.truth if level == other.study.truth else None


def meaning(study: Study) -> tuple[Any, ...]:
    """All of a study that affects its results, in a form that can be compared.

    Spelling and units are left out, and so are the tolerances unless the study is robust. Abort rules are left out too:
    like a timeout, they do not change a finished result.
    """
    variables = [
        (v.name, v.low, v.high, v.log, v.integer, v.choices, v.step, v.previous, "".join(v.when.split()), v.default)
        for v in study.variables
    ]
    formulas = {name: "".join(text.split()) for name, text in study.formulas.items()}
    robust = study.robust and (study.robust, {v.name: v.tolerance for v in study.variables}, study.constant_tolerances)
    constants = dict(study.constants)
    return variables, study.objectives, study.constraints, constants, formulas, study.levels, study.cases, robust


@functools.lru_cache(maxsize=16)
def _study(config: str) -> Study:
    return read_study(json.loads(config))


def _case_inputs(study: Study) -> list[Any]:
    """What the simulators of the cases get besides the inputs that a result records."""
    used = study.parsed.used_by(study.case_formulas)
    formulas = {name: "".join(text.split()) for name, text in study.formulas.items() if name in used}
    constants = {name: value for name, value in study.constants.items() if name in used}
    return [{case.name: (dict(case.constants), case.after) for case in study.cases}, formulas, constants]


def _relevant_settings(block: Mapping[str, Any], run: str) -> dict[str, Any]:
    """The simulator's settings that can affect its outputs.

    Resources are ignored only for built-in simulators, since a user's class may have a setting such as `memory`. A
    callable that was passed from Python cannot be compared, so it is identified by its run.
    """
    ignored = _WORK + _RESOURCES * str(block["_target_"]).startswith("simulators.")
    own = {key: value for key, value in block.items() if key not in ignored and value is not None}
    return own | ({"run": run} if block.get("function") == CALLABLE else {})


def _hash_without_parser(block: Mapping[str, Any], files: Mapping[str, str]) -> str:
    parser = os.path.normpath(str(block.get("parser")).rpartition(":")[0])
    rest = {key: value for key, value in block.items() if key not in _READING}
    only_parses = os.path.basename(parser) not in json.dumps(rest)  # noqa: PTH119
    return _hash(rest, {name: digest for name, digest in files.items() if name != parser or not only_parses})


def _hash(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]
