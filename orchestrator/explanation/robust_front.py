"""The robust front: the designs that reach the study's yield, ranked by their mean objectives under the tolerances."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from orchestrator.analysis.indicators import exactly_non_dominated
from orchestrator.archive.evaluation import Evaluation
from orchestrator.archive.front import scores
from orchestrator.archive.state import RunState
from orchestrator.archive.table import heading
from orchestrator.engine.results import Results, trains
from orchestrator.explanation import MEAN, YIELD
from orchestrator.explanation.models import Models
from orchestrator.explanation.verdict import FEWEST_TO_TRUST, POOR
from orchestrator.optimizers.base import Setup
from orchestrator.optimizers.common.history import History
from orchestrator.optimizers.common.selection import nsga2_order

if TYPE_CHECKING:
    from orchestrator.optimizers.auto.robust import RobustPosterior

_PAIRS = 256  # of opposite errors for each design, which resolve a yield to about 1%
_MOST_CANDIDATES = 2000  # half of them the latest results, and half the best
_FEWEST_OWN = 4  # results must count before priors and those outside the ranges add to their number
_MOST_JUDGED = 300  # designs, which bounds the time
_TOO_FEW = f"The robust front cannot be judged yet: the model needs {FEWEST_TO_TRUST} results, and has {{}}."


@dataclass(frozen=True)
class RobustFront:
    """`yields` and `means` are predictions for all the designs that were judged, by the id of their evaluation."""

    members: list[Evaluation]
    """In the order of the first objective's mean, best first."""
    verdict: str
    """How far the front can be trusted, in sentences."""
    yields: dict[int, float] = field(default_factory=dict)
    means: dict[int, list[float]] = field(default_factory=dict)
    """Of each objective, with the user's sign."""


def robust_front(
    state: RunState, folder: Path, rows: Sequence[Evaluation] | None = None, also: Sequence[Evaluation] = ()
) -> RobustFront:
    """The robust front of `rows`, or of all results of the run in `folder`. Those in `also` are judged in any case."""
    study, history = state.study, _history(state, folder)
    assert study.robust is not None
    count = len(history) + (history.n_outside + len(history.related)) * (len(history) >= _FEWEST_OWN)
    if count < FEWEST_TO_TRUST:
        return RobustFront([], _TOO_FEW.format(count))
    posterior, signs = _posterior(history), np.array([objective.sign for objective in study.objectives])
    from orchestrator.optimizers.auto.robust import normal_errors

    assert study.space.tolerances is not None
    errors, perturb = normal_errors(_PAIRS, study.space.tolerances.n_errors), study.space.tolerances.perturb
    yields, means, likely_to_fail = dict[int, float](), dict[int, np.ndarray](), Models(state).results.likely_to_fail

    def judge(row: Evaluation) -> None:
        x = np.array(row.x)
        means[row.id], chances = posterior.builds(x, errors)
        yields[row.id] = float((chances * ~likely_to_fail(perturb(x[None], errors)[:, 0, : len(x)])).mean())

    candidates = _candidates(state, state.evaluations.values() if rows is None else rows)
    rough = posterior.estimates(np.reshape([row.x for row in candidates], (-1, study.space.n_var)))
    f, g = np.hsplit(rough, [study.space.n_obj])
    passed: list[Evaluation] = []
    for i in np.lexsort([*f.T[::-1], (g > 0).any(axis=1)]).tolist():  # the likely ones first, and the best of those
        if len(yields) < _MOST_JUDGED and not any((f[i] >= means[other.id]).all() for other in passed):
            judge(candidates[i])
            passed += [candidates[i]] * (yields[candidates[i].id] >= study.robust)
    for row in (row for row in also if row.id not in yields and not np.isnan(row.x).any()):
        judge(row)
    best = exactly_non_dominated(np.array([means[row.id] for row in passed])) if passed else np.zeros(0, bool)
    members = sorted((row for row, kept in zip(passed, best, strict=True) if kept), key=lambda r: means[r.id].tolist())
    verdict = " ".join(_sentences(state, posterior, members, yields))
    return RobustFront(members, verdict, yields, {id: (signs * values).tolist() for id, values in means.items()})


def with_predictions(columns: Mapping[str, Sequence[Any]], state: RunState, front: RobustFront) -> dict[str, list[Any]]:
    """A table of evaluations, with `NAME.mean` beside each objective, and `yield` after the last of these."""
    found, ids = dict[str, list[Any]](), columns["id"]
    objectives = {heading(columns, "outputs", o.name): j for j, o in enumerate(state.study.objectives)}
    for name, values in columns.items():
        found[f"outputs.{name}" if name == YIELD else name] = list(values)
        if (j := objectives.pop(name, None)) is not None:
            found[name + MEAN] = [front.means[id][j] if id in front.means else None for id in ids]
            found |= {} if objectives else {YIELD: [front.yields.get(id) for id in ids]}
    return found


def _history(state: RunState, folder: Path) -> History:
    """The results as `auto` has them. Those of a cheap fidelity level are a related source."""
    study = state.study
    results = Results.of(study, list(filter(trains, state.history)), folder, state.revisions).by_id()
    results = [result.at_one_level(study.truth) for result in results] if study.truth else results
    history = History(study.space)
    history.add([result for result in results if not result.is_related])
    history.add_related([result for result in results if result.is_related and result.f is not None])
    return history


def _posterior(history: History) -> "RobustPosterior":
    from orchestrator.explanation.fit import one_thread  # loads torch
    from orchestrator.optimizers.auto import Auto

    optimizer = Auto(Setup(history.space, seed=0, budget=len(history)))
    optimizer.history = history
    with one_thread():
        for _ in range(3):  # the warps depend on the hyperparameters, and those on the warps
            optimizer.retune()
            posterior = optimizer.posterior()[0].outputs
    return cast("RobustPosterior", posterior)


def _candidates(state: RunState, rows: Iterable[Evaluation]) -> list[Evaluation]:
    """The results that count, and that are feasible as they were simulated."""
    rows = [row for row in rows if row.counts and row.level == state.study.truth]
    f, g = scores(state.study, rows)
    kept = np.flatnonzero((g <= 0).all(axis=1))
    if len(kept) > _MOST_CANDIDATES:
        kept = np.union1d(kept[nsga2_order(f[kept])[: _MOST_CANDIDATES // 2]], kept[-_MOST_CANDIDATES // 2 :])
    return [rows[i] for i in kept]


def _sentences(
    state: RunState, posterior: "RobustPosterior", members: Sequence[Evaluation], yields: Mapping[int, float]
) -> list[str]:
    study, sentences = state.study, []
    if members:
        sentences.append(f"The columns {YIELD} and NAME{MEAN} are the model's predictions under the tolerances.")
    elif yields:
        id = max(yields, key=yields.__getitem__)
        sentences.append(
            f"No design is predicted to reach the yield of {study.robust:g} yet. "
            f"The best is evaluation {id}, with {yields[id]:.3f}."
        )
    if (r2 := 1 - float(posterior.errors.max(initial=0)) ** 2) < POOR:
        sentences.append(
            f"The model is too poor to judge the designs: in cross-validation, its worst R² was {max(r2, -1):.2f}. "
            "Check a design with: orchestrate evaluate RUN_DIR --at ID --samples 100"
        )
    probed = {name for row in state.evaluations.values() for name in study.uncertain.differing(row.inputs)}
    if lacking := [name for name in study.uncertain.nominal if name not in probed]:
        sentences.append(
            f"No result has another value of '{lacking[0]}', so the model cannot know what its tolerance does. "
            "Resume the run with a larger budget."
        )
    return sentences
