"""What errors in the variables do to one design: Monte Carlo on functions drawn from the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import norm, qmc

from orchestrator.config.suggest import suggestion
from orchestrator.config.vocs import read_vocs
from orchestrator.errors import StudyError
from orchestrator.explanation.designs import Designs
from orchestrator.explanation.models import Models
from orchestrator.explanation.predictor import Predictor
from orchestrator.explanation.sensitivity import total_indices
from orchestrator.explanation.verdict import POOR, enough_results, trusted, verdict
from orchestrator.study import Study, is_number
from orchestrator.study.tolerances import moved

_ERRORS = 512  # designs around the chosen one, which resolve a probability to about 1%
_DRAWS = 200  # functions from the model, so that ten lie beyond each end of a 90% interval
_ROUGH = 2.0  # a spread is called rough if the ends of its interval differ by this factor
_KNOWN_SHARE = 0.5  # a variable is blamed only if the prediction, not its uncertainty, gives this much of the variance
_OFTEN = 0.05  # the share of designs beyond a range from which the verdict mentions them


@dataclass(frozen=True)
class Spread:
    """How one output varies under the tolerances. None means that the model cannot tell."""

    verdict: str
    r2: float | None
    coverage: float | None
    mean: float | None = None
    std: float | None = None
    std_low: float | None = None
    std_high: float | None = None
    shares: dict[str, float] | None = None
    blame: str | None = None


@dataclass(frozen=True)
class Robustness:
    """The fields are the keys of `orchestrate explain --at ID --json`."""

    id: int
    tolerances: dict[str, float]
    outputs: dict[str, Spread]
    feasible: float | None
    feasible_low: float | None
    feasible_high: float | None
    verdict: str


def robustness(models: Models, id: int, given: Mapping[str, float], names: Sequence[str]) -> Robustness:
    """What the tolerances do to the design of evaluation `id`. Those `given` replace those of the run."""
    study, rng = models.study, np.random.default_rng(0)
    if id not in models.state.evaluations:
        raise StudyError(f"The run has no finished evaluation {id!r}. `orchestrate front` lists the best, by id.")
    row, tolerances = models.state.evaluations[id], _tolerances(models, given)
    if row.status != "ok":
        raise StudyError(f"Evaluation {id} did not succeed, so the model knows nothing of its design.")
    if np.isnan(row.x).any():
        lacking = study.variables[int(np.isnan(row.x).argmax())].name
        raise StudyError(f"Evaluation {id} has no value of '{lacking}' that the model of today's study can take.")
    a, b = np.hsplit(norm.ppf(qmc.Sobol(2 * len(tolerances), rng=rng).random(_ERRORS).clip(1e-9, 1 - 1e-9)), 2)
    blocks = np.vstack([a, b, *(np.where(own, b, a) for own in np.eye(len(tolerances), dtype=bool))])
    designs, mixed = (_perturbed(study, row.inputs, tolerances, errors) for errors in (a, blocks))
    draws = {name: models[name].draws(designs, rng, _DRAWS) for name in names}
    outputs = {name: _spread(models[name], draws[name], mixed, list(tolerances)) for name in names}

    fails = models.results.likely_to_fail(designs.x)
    met = np.tile(~fails, (_DRAWS, 1))
    for c in study.constraints:
        met &= (c.low <= draws[c.name]) & (draws[c.name] <= c.high)
    chances = met.mean(axis=1)
    chance: list[float | None] = [float(chances.mean()), *np.quantile(chances, [0.05, 0.95]).tolist()]
    modelled = [c.name for c in study.constraints if not models[c.name].quality.exact]
    if unknown := [name for name in modelled if outputs[name].std is None]:
        chance, sentences = [None] * 3, [f"Cannot tell the chance of staying feasible without a model of {unknown[0]}."]
    elif study.constraints or fails.any():
        mean, low, high = map(_percent, chance)
        interval = f" (90% interval: {low} to {high})" if low != high else ""
        sentences = [f"The chance of staying feasible is {mean}{interval}."]
    else:
        sentences = ["The study has no constraints, so the design stays feasible."]
    if fails.any():
        sentences.append(f"{fails.mean():.0%} of the designs count as infeasible, since they would probably fail.")
    if (outside := ((designs.x < 0) | (designs.x > 1)).any(axis=1).mean()) >= _OFTEN:
        sentences.append(f"{outside:.0%} of the designs lie beyond a variable's range, where the model extrapolates.")
    if not row.counts:
        sentences.append(
            f"Evaluation {id} itself does not count ({': '.join(filter(None, [row.standing, row.reason]))}). "
            "These figures are the model's for its variables, under the study as it is now."
        )
    return Robustness(id, tolerances, outputs, chance[0], chance[1], chance[2], " ".join(sentences))


def _tolerances(models: Models, given: Mapping[str, float]) -> dict[str, float]:
    """The tolerances that are above 0. A resume may have changed them, so they come from the newest header."""
    variables = {v.name: v for v in read_vocs(models.state.header["config"]["vocs"]).variables}
    for name, value in given.items():
        if name not in variables:
            raise StudyError(f"The run has no variable '{name}' to give a tolerance.{suggestion(name, variables)}")
        if variables[name].choices:
            raise StudyError(f"'{name}' has choices, so it takes no tolerance.")
        if not is_number(value) or value < 0:
            raise StudyError(f"The tolerance of '{name}' must be a number of 0 or more, and is {value!r:.60}.")
    found = {name: float(t) for name, v in variables.items() if (t := given.get(name, v.tolerance))}
    if not found:
        raise StudyError(
            "No variable has a tolerance. Give one standard deviation in the variable's unit: "
            "`--tolerance NAME=VALUE` here, or the key `tolerance` in the study."
        )
    for name, tolerance in found.items():
        if tolerance > (width := variables[name].high - variables[name].low):
            raise StudyError(
                f"The tolerance of '{name}', {tolerance:g}, is wider than its whole range, {width:g}. "
                "Give it in the variable's own unit."
            )
    return found


def _perturbed(study: Study, inputs: Mapping[str, Any], tolerances: Mapping[str, float], errors: np.ndarray) -> Designs:
    """The design `inputs`, moved by each row of `errors`, which is (n, n_tolerances) in standard deviations."""
    columns: dict[str, Any] = {v.name: [inputs[v.name]] * len(errors) for v in study.variables}
    for v, column in zip((v for v in study.variables if v.name in tolerances), errors.T, strict=True):
        columns[v.name] = moved(
            replace(v, tolerance=tolerances[v.name], integer=False), np.array(inputs[v.name]), column
        )
    return Designs.of(study, columns)


def _spread(model: Predictor, draws: np.ndarray, mixed: Designs, variables: Sequence[str]) -> Spread:
    quality = model.quality
    r2, coverage = quality.r2_nearby, quality.coverage
    if quality.obstacle and np.isfinite(draws).all():
        return Spread(f"No spread is known: {quality.obstacle}.", r2, coverage, float(draws[0, 0]), 0.0, 0.0, 0.0)
    if quality.obstacle or not enough_results(quality):
        return Spread(verdict(quality), r2, coverage)
    if not np.isfinite(draws).all():
        return Spread("Cannot tell: it has no value at some of the designs.", r2, coverage)
    figures = f"In cross-validation close to the results, R² was {max(r2 or 0, -1):.3f}."
    if (r2 or 0) < POOR:
        return Spread(f"Cannot tell: the model is poor. {figures}", r2, coverage)
    std, low, high = np.quantile((draws - draws[:, :1]).std(axis=1), [0.5, 0.05, 0.95]).tolist()
    blocks = model.median(mixed).reshape(-1, _ERRORS)
    known = np.isfinite(blocks).all() and blocks[0].var() >= _KNOWN_SHARE * std**2
    indices = total_indices(blocks) if known else None
    shares = None if indices is None else dict(zip(variables, indices.tolist(), strict=True))
    sentences = [verdict(quality) if quality.exact else figures]
    if not known:
        sentences.append("Most of this spread is the model's own uncertainty, so the true one may be smaller.")
    elif not trusted(quality):
        sentences.append("Elsewhere the model is poor or untested, so the true spread may lie outside the interval.")
    elif high > _ROUGH * low:
        sentences.append("The spread is rough, since few results lie close to the design.")
    mean = float(np.median(draws.mean(axis=1)))
    blame = max(shares, key=shares.__getitem__) if shares else None
    return Spread(" ".join(sentences), r2, coverage, mean, std, low, high, shares, blame)


def _percent(share: float | None) -> str:
    """A probability in words. A sample of this size cannot show that something is certain."""
    return "over 99%" if (share or 0) > 0.99 else "under 1%" if (share or 0) < 0.01 else f"{share:.0%}"
