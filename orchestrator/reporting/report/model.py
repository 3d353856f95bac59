"""The report's section on the surrogate. Its cost is bounded, and a fault in it costs only the section."""

import json
import logging
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from orchestrator.explanation.explain import explain
from orchestrator.explanation.models import Models
from orchestrator.explanation.noise import Noise, find_noise
from orchestrator.explanation.slices import slice_through
from orchestrator.explanation.verdict import FEWEST_TO_TRUST
from orchestrator.optimizers.common.selection import unit_range
from orchestrator.reporting.page import Figure
from orchestrator.reporting.plots.model import ranking_plot, slices_plot, validation_plot
from orchestrator.reporting.snapshot import Snapshot, evenly

log = logging.getLogger(__name__)

_MOST_RUNS = 3
_OUTPUTS = 4
_SLICES = 5  # for each output
_DESIGNS = 40  # that have slices of their own
_LINKED = 5000  # designs for which the page knows the nearest of those


@dataclass(frozen=True)
class ModelSection:
    """Any part may be empty."""

    note: str = ""
    verdicts: dict[str, str] = field(default_factory=dict)
    figures: dict[str, Figure] = field(default_factory=dict)
    noise: dict[str, Noise] = field(default_factory=dict)


def model_section(run: Snapshot, index: np.ndarray, chosen: int, n_runs: int) -> ModelSection:
    """`index` are the rows that a reader can select, and `chosen` is the one that is selected at first."""
    if n_runs > _MOST_RUNS:
        return ModelSection(f"A report on more than {_MOST_RUNS} runs fits no models. Write one on this run alone.")
    if len(run.rows) < FEWEST_TO_TRUST:
        has = f"{len(run.rows)}{' that count' if run.status.left_off else ''}"
        return ModelSection(f"It cannot tell yet. A model needs {FEWEST_TO_TRUST} results, and has {has}.")
    try:
        section = _section(run, index, chosen)
        json.dumps(section.figures, allow_nan=False)  # or the page would fail on it
    except Exception as error:
        note = f"The model could not be fitted: {type(error).__name__}: {error}"
        log.warning("%s: %s", run.path, note)
        return ModelSection(note)
    return section


def _section(run: Snapshot, index: np.ndarray, chosen: int) -> ModelSection:
    models = Models(run.state)
    simulated = [name for name in run.scored if name in run.rows[0].outputs]
    found = explain(models, (simulated + [name for name in run.scored if name not in simulated])[:_OUTPUTS])
    figures = {}
    if ranked := {name: each for name, each in found.items() if each.ranking()}:
        figures["ranking"] = ranking_plot(run, ranked)
    if tested := {name: models[name].quality for name in found if len(models[name].quality.ids) > 1}:
        figures["validation"] = validation_plot(run, tested)
    if ranked:
        sliced = np.union1d(evenly(index, _DESIGNS), [chosen])
        x, names = np.array([run.rows[i].x for i in sliced]), [variable.name for variable in run.study.variables]
        slices = [
            [slice_through(models, x, name, names.index(variable)) for variable in each.ranking()[:_SLICES]]
            for name, each in ranked.items()
        ]
        figures["slices"] = slices_plot(run, slices, sliced, chosen)
        figures["slices"]["layout"]["meta"]["nearest"] = _nearest(run, evenly(index, _LINKED), sliced)
    note = f"These are {_OUTPUTS} of the {len(run.scored)} outputs. `orchestrate explain` has them all."
    noise = find_noise(models, [run.rows[i].id for i in index])
    return ModelSection(
        note * (len(run.scored) > _OUTPUTS), {n: each.verdict for n, each in found.items()}, figures, noise
    )


def _nearest(run: Snapshot, index: np.ndarray, sliced: np.ndarray) -> dict[str, str]:
    own, others = np.split(unit_range(run.f[np.concatenate([index, sliced])]), [len(index)])
    nearest = sliced[cdist(own, others).argmin(axis=1)]
    return {str(run.rows[i].id): str(run.rows[j].id) for i, j in zip(index, nearest, strict=True)}
