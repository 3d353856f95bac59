"""The report's section on the surrogate. Its cost is bounded, and if it fails the rest of the report stands."""

import logging
from dataclasses import dataclass, field

import numpy as np

from orchestrator.explanation.explain import explain
from orchestrator.explanation.models import Models
from orchestrator.explanation.noise import Noise, find_noise
from orchestrator.explanation.slices import slice_through
from orchestrator.explanation.verdict import FEWEST_TO_TRUST
from orchestrator.reporting.charts.description import Chart
from orchestrator.reporting.charts.model import ranking_chart, slices_charts, validation_chart
from orchestrator.reporting.dataset import Dataset
from orchestrator.reporting.levels import simulated_names
from orchestrator.reporting.snapshot import evenly
from orchestrator.study import is_number

log = logging.getLogger(__name__)

_MOST_RUNS = 3
_OUTPUTS = 4
_SLICES = 4  # for each output
_DESIGNS = 40  # that have slices of their own


@dataclass(frozen=True)
class ModelSection:
    """What the section shows. Any part may be empty."""

    note: str = ""
    verdicts: dict[str, str] = field(default_factory=dict)
    charts: dict[str, Chart] = field(default_factory=dict)
    slices: dict[int, Chart] = field(default_factory=dict)
    """By the id of the design that they go through."""
    noise: dict[str, Noise] = field(default_factory=dict)


def model_section(data: Dataset, n_runs: int) -> ModelSection:
    """Fit the models and describe them. The run must have results at its last fidelity level."""
    run = data.run
    if n_runs > _MOST_RUNS:
        return ModelSection(f"A report on more than {_MOST_RUNS} runs has no models. Make a report on this run alone.")
    if max(len(run.rows), len(run.cheap)) < FEWEST_TO_TRUST:
        has = f"{len(run.rows)}{' that count' if run.status.left_off else ''}"
        return ModelSection(f"It cannot tell yet. A model needs {FEWEST_TO_TRUST} results, and has {has}.")
    try:
        return _section(data)
    except Exception as error:
        note = f"The model could not be fitted: {type(error).__name__}: {error}"
        log.warning("%s: %s", run.path, note)
        return ModelSection(note)


def _outputs(data: Dataset) -> list[str]:
    """The simulated objectives and constraints, then the outputs behind their formulas, then the formulas of inputs."""
    study, example = data.run.study, data.rows[data.suggested or 0].outputs
    used = [name for name in map(study.parsed.stored_name, study.output_names) if is_number(example.get(name))]
    return list(dict.fromkeys([*simulated_names(data.run), *used, *data.run.scored]))


def _section(data: Dataset) -> ModelSection:
    models, names = Models(data.run.state), _outputs(data)
    found, charts, slices = explain(models, names[:_OUTPUTS]), {}, {}
    if ranked := {name: each for name, each in found.items() if each.ranking()}:
        charts["ranking"] = ranking_chart(ranked)
    if tested := {name: models[name].quality for name in found if len(models[name].quality.ids) > 1}:
        charts["validation"] = validation_chart(data, tested)
    if ranked:
        index = np.union1d(evenly(data.best, _DESIGNS), [data.suggested or 0])
        x, variables = np.array([data.rows[i].x for i in index]), [v.name for v in data.run.study.variables]
        cuts = [
            [slice_through(models, x, name, variables.index(variable)) for variable in each.ranking()[:_SLICES]]
            for name, each in ranked.items()
        ]
        slices = dict(zip(data.ids[index].tolist(), slices_charts(data, cuts, index), strict=True))
    note = f"Only {_OUTPUTS} of the outputs are shown. For any other, use `orchestrate explain --output NAME`."
    noise = find_noise(models, data.ids[np.union1d(data.best, data.run.front)].tolist())
    verdicts = {name: each.verdict for name, each in found.items()}
    return ModelSection(note * (len(names) > _OUTPUTS), verdicts, charts, slices, noise)
