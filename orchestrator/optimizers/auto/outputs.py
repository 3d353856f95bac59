"""The model of the objectives and constraints: a Gaussian process for each, or for the terms of its formula."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from orchestrator.optimizers.auto.formulas import TorchFormulas, join
from orchestrator.optimizers.auto.training_data import Samples
from orchestrator.optimizers.common.composite import as_table, usual_lengths
from orchestrator.optimizers.common.related import MOST_SOURCES
from orchestrator.optimizers.common.space import Space
from orchestrator.surrogates.gaussian_process import Posterior
from orchestrator.surrogates.structured_kernel import StructuredKernel
from orchestrator.surrogates.warped_gp import WarpedGP
from orchestrator.surrogates.warping import Warp, WarpTensors, candidate_warps, power_warps, rank_error

ITERATIONS = 20  # of one tuning. Few suffice, since it starts where the last one ended.
MOST_TO_TUNE = 300  # results, since the cost of a tuning grows with their cube
_MOST_TO_TUNE_TERMS = 120  # fewer, since terms have more processes
_MOST_PROCESSES = 16  # for all the terms
_SEGMENTS = 4  # of a curve, each with a process. More predict no better from a few dozen results, and take longer.
_FEWEST_WITH_TERMS = 4  # results
_CLEARLY_BETTER = 0.7  # a formula's own process replaces its terms if it cuts their error to this share
_SAMPLES = 32, 16  # posterior samples of the terms: as a rule, and if they include a long curve
_LONG = 128  # points, from which on a curve counts as long
_BANDWIDTH = 0.25  # each sample stands for a normal distribution this wide, in units of the samples' spread
_LEAST_VARIANCE = 1e-12  # of a score; 0 would leave the acquisition function no slope behind the front
_KNOWN_VARIANCE = 1e-6
_WORST = 1e3  # the score where a formula has no value


@dataclass(frozen=True)
class Layout:
    """What is modelled. The first results decide it, and later ones may change it."""

    sources: list[float]
    """The related sources that have hyperparameters of their own."""
    lengths: list[int]
    """How many values each term has, or 0 if it is not modelled."""

    def inputs(self, space: Space, samples: Samples) -> np.ndarray:
        """The encoded points with a column for each source, (n, n_features + n_sources), for `RelatedKernel`."""
        own = samples.sources[:, None] == np.array(self.sources)
        own[:, -1:] |= ((samples.sources != 0) & ~own.any(axis=1))[:, None]
        return np.hstack([space.encode(samples.x), own])

    @property
    def widths(self) -> list[int]:
        """How many values of the terms each process has. Terms share one only if they outnumber the processes."""
        lengths = [length for length in self.lengths if length]
        if len(lengths) > _MOST_PROCESSES:
            return [len(part) for part in np.array_split(range(sum(lengths)), _MOST_PROCESSES)]
        counts = [min(max(_SEGMENTS * length // sum(lengths), 1), length) for length in lengths]
        return [len(part) for n, count in zip(lengths, counts, strict=True) for part in np.array_split(range(n), count)]


class OutputModel:
    """The warps and hyperparameters, which last from one proposal to the next."""

    def __init__(self, space: Space, kernel: type[StructuredKernel], device: str) -> None:
        self.space, self._kernel, self.device = space, kernel(space.n_features + space.n_constants), device
        graph = space.composite
        self._terms_of = {column: graph.terms_of([column]) for column in graph.columns} if graph else {}
        self.known = [column for column, terms in self._terms_of.items() if not terms]
        """The columns that need no simulation."""
        self.simulated = [j for j in range(space.n_obj + space.n_simulated_con) if j not in self.known] or [0]
        """The columns that have a process of their own. There is always at least one."""
        self.composite: list[int] = []
        """The simulated columns that are predicted from the terms of their formulas."""
        self._build(Layout([], [0] * (graph.n_terms if graph else 0)))

    @property
    def uses_priors(self) -> bool:
        """Whether an objective learns from a related source."""
        return bool(self.direct.trusted[: self.space.n_obj].any())

    def layout_for(self, samples: Samples) -> Layout:
        """The largest sources, and the terms of those formulas all of whose terms can be modelled."""
        sources, counts = np.unique(samples.sources[samples.sources != 0], return_counts=True)
        lengths = usual_lengths(samples.terms, len(self.layout.lengths))
        if sum(map(bool, samples.terms)) < _FEWEST_WITH_TERMS:
            lengths = [0] * len(lengths)
        used = {term for column in self._with_all_terms(lengths) for term in self._terms_of[column]}
        largest = np.sort(sources[np.argsort(-counts, kind="stable")[:MOST_SOURCES]])
        return Layout(largest.tolist(), [length * (i in used) for i, length in enumerate(lengths)])

    def fit(self, samples: Samples, *, warp: bool) -> None:
        """Learn the hyperparameters again, and choose for each formula between its terms and its own process."""
        if (layout := self.layout_for(samples)) != self.layout:
            self._build(layout)
        some = samples.thinned(MOST_TO_TUNE)
        x, y = layout.inputs(self.space, some), some.y[:, self.simulated]
        self.direct.fit(x, y, ITERATIONS, candidate_warps if warp else None)
        # A constraint's false noise would have the search try the same infeasible points for ever.
        self.direct.retune_as_detail(x, y, np.flatnonzero(np.array(self.simulated) >= self.space.n_obj), ITERATIONS)
        self.direct.choose_terms(x, y, ITERATIONS)
        self.composite = []
        if self.terms is not None:
            fewer = samples.thinned(_MOST_TO_TUNE_TERMS)
            table = as_table(fewer.terms, layout.lengths)
            self.terms.fit(layout.inputs(self.space, fewer), table, ITERATIONS, power_warps if warp else None)
            self.composite = self._better_by_terms(some, self._with_all_terms(layout.lengths))

    def state_dict(self) -> dict[str, Any]:
        """Arrays and JSON values."""
        terms = self.terms.state_dict() if self.terms else None
        return self.direct.state_dict() | {"layout": vars(self.layout), "terms": terms, "composite": self.composite}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore what `state_dict` returned. A checkpoint of format 1 or 2 has the direct processes alone."""
        if "layout" in state:
            self._build(Layout(**state["layout"]))
        self.direct.load_state_dict(state)
        self.composite = list(state.get("composite", ()))
        if self.terms is not None:
            self.terms.load_state_dict(state["terms"])

    def _with_all_terms(self, lengths: Sequence[int]) -> list[int]:
        """The columns that are formulas of terms, all of which have a length here."""
        return [j for j, terms in self._terms_of.items() if terms and all(lengths[i] for i in terms)]

    def _build(self, layout: Layout) -> None:
        self.layout, n_sources = layout, len(layout.sources)
        self.direct = WarpedGP(self._kernel, len(self.simulated), self.device, n_sources)
        self.terms = WarpedGP(self._kernel, layout.widths, self.device, n_sources) if any(layout.lengths) else None

    def _better_by_terms(self, samples: Samples, columns: list[int]) -> list[int]:
        """The `columns` that their terms predict well enough, by leave-one-out cross-validation."""
        assert self.terms is not None
        x, table = self.layout.inputs(self.space, samples), as_table(samples.terms, self.layout.lengths)
        y, tensor = samples.y[:, self.simulated], self.direct.tensor
        direct, terms = self.direct.posterior(x, y), self.terms.posterior(x, table)
        formulas = TorchFormulas(self.space, columns, self.layout.lengths, tensor)
        left_out = _warp_tensors(terms).values(tensor(terms.scores(table) - terms.residuals()))
        by_terms = formulas(tensor(self.space.encode(samples.x)), left_out).cpu().numpy()
        by_itself = _warp_tensors(direct).values(tensor(direct.scores(y) - direct.residuals())).cpu().numpy()
        better = []
        for column, guesses in zip(columns, by_terms.T, strict=True):
            values, own = samples.y[:, column], by_itself[:, self.simulated.index(column)]
            rows = (samples.sources == 0) & np.isfinite(guesses + values)
            if rows.sum() < _FEWEST_WITH_TERMS:
                continue
            error, own_error = (rank_error(values[rows], each[rows]) for each in (guesses, own))
            # If most results came without their terms, as from a table, it is the terms that must prove themselves.
            is_usual = 2 * rows.sum() >= (samples.sources == 0).sum()
            if own_error >= _CLEARLY_BETTER * error if is_usual else error < _CLEARLY_BETTER * own_error:
                better.append(column)
        return better


class OutputPosterior:
    """`model` given the results. It takes encoded points, and gives scores: warped and standardised values.

    A formula's posterior is not normal. It is a mixture of narrow normal ones, one for each sample of the terms.
    """

    def __init__(self, model: OutputModel, samples: Samples) -> None:
        space, layout, y = model.space, model.layout, samples.y
        x, self._tensor = layout.inputs(space, samples), model.direct.tensor
        self.direct = model.direct.posterior(x, y[:, model.simulated])
        own, self._encode = y[samples.sources == 0], space.encode
        self.warps = [Warp(np.nanmean(column), np.nanmax(column) - np.nanmin(column) or 1.0) for column in own.T]
        self.offset, self.scale, noise = np.zeros(y.shape[1]), np.full(y.shape[1], 0.3), np.zeros(y.shape[1])
        for j, warp in zip(model.simulated, model.direct.warps, strict=True):
            self.warps[j] = warp
        self.offset[model.simulated], self.scale[model.simulated] = self.direct.offset, self.direct.scale
        noise[model.simulated] = np.exp(model.direct.theta[:, -1])
        self.by_formula = sorted(model.known + model.composite)
        """The columns that are not taken from `direct`."""
        noise[self.by_formula] = 0
        self.noise = self._tensor(noise)
        self._own = [k for k, j in enumerate(model.simulated) if j not in self.by_formula]
        self._order = np.argsort([model.simulated[k] for k in self._own] + self.by_formula).tolist()
        errors = [self.direct.residuals()[:, self._own]]
        self._terms = _TermPosterior(model, x, samples) if model.composite else None
        self.has_terms, self.samples_objectives = bool(model.composite), any(j < space.n_obj for j in model.composite)
        if self._terms is not None:
            errors.append(self._terms.posterior.residuals())
        squares = np.square(np.hstack(errors)[samples.sources == 0])
        self.errors = np.sqrt(np.nansum(squares, axis=0) / np.isfinite(squares).sum(axis=0).clip(1))
        """The root mean square of the leave-one-out errors, for each output and term whose process is in use."""
        if self.by_formula:
            columns, lengths = self.by_formula, layout.lengths if self._terms else []
            self._formulas = TorchFormulas(space, columns, lengths, self._tensor)
            warps = [self.warps[j] for j in columns]
            self._warps = WarpTensors(warps, self.offset[columns], self.scale[columns], model.direct.device)
            self._least = self._tensor(np.where(np.isin(columns, model.known), _KNOWN_VARIANCE, _LEAST_VARIANCE))

    def scores(self, y: np.ndarray) -> np.ndarray:
        """Warp and standardise the outputs `y`, (n, n_columns). The last columns may be missing."""
        warped = np.column_stack([warp(column) for warp, column in zip(self.warps, y.T, strict=False)])
        return (warped - self.offset[: y.shape[1]]) / self.scale[: y.shape[1]]

    def values(self, scores: np.ndarray) -> np.ndarray:
        """The inverse of `scores`, for all columns."""
        return np.column_stack(
            [w.invert(z) for w, z in zip(self.warps, (self.offset + self.scale * scores).T, strict=True)]
        )

    @torch.no_grad()
    def estimates(self, points: np.ndarray) -> np.ndarray:
        """The posterior mean at points of the space, (n, n_var), in the user's units."""
        return self.values(self.mean(self._tensor(self._encode(points))).cpu().numpy())

    def condition_on_pending(self, x: Tensor) -> None:
        """Count these encoded points as observed at the posterior mean, which shrinks the variance around them."""
        self.direct.condition_on_pending(x)
        if self._terms is not None:
            self._terms.posterior.condition_on_pending(x)

    def mean(self, x: Tensor) -> Tensor:
        """The posterior mean, (n, n_columns). For a formula, this is its value at the means of its terms."""
        return self.complete(x, self.direct.mean(x))

    def __call__(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The means of the mixture's parts, (n_samples, n, n_columns), and their common variance, (n, n_columns)."""
        if not self.by_formula:
            mean, variance = self.direct(x)
            return mean[None], variance
        mean, variance = self.direct(x) if self._own else (x[:, :0], x[:, :0])
        scores = self._by_formula(x, self._terms.fixed_directions) if self._terms else self._by_formula(x, None)[None]
        spread = (scores - scores.mean(dim=0)).abs().mean(dim=0)
        return self._joined(mean, scores), self._joined(variance, (_BANDWIDTH * spread).square() + self._least)

    def directions(self, rng: np.random.Generator, n: int) -> Tensor:
        """`n` random errors of the terms, in standard deviations, correlated as the data are: (n, n_values)."""
        return self._terms.directions(rng, n) if self._terms else self.noise.new_zeros(n, 0)

    def complete(self, x: Tensor, direct: Tensor, directions: Tensor | None = None) -> Tensor:
        """All columns, from the values of `direct`, (..., n, n_simulated), and the errors of the terms."""
        return self._joined(direct, self._by_formula(x, directions)) if self.by_formula else direct

    def _by_formula(self, x: Tensor, directions: Tensor | None) -> Tensor:
        terms = self._terms.values(x, directions) if self._terms else x[:, :0]
        return self._warps.scores(self._formulas(x, terms)).nan_to_num(_WORST).clamp(-_WORST, _WORST)

    def _joined(self, direct: Tensor, by_formula: Tensor) -> Tensor:
        return join(direct[..., self._own], by_formula)[..., self._order]


class _TermPosterior:
    """The posterior of the formulas' terms, whose values stand side by side."""

    def __init__(self, model: OutputModel, x: np.ndarray, samples: Samples) -> None:
        assert model.terms is not None
        lengths, widths = model.layout.lengths, model.layout.widths
        self.posterior = model.terms.posterior(x, as_table(samples.terms, lengths))
        self._warps, self._innovations = _warp_tensors(self.posterior), self.posterior.innovations()
        self._process_of = torch.tensor(np.repeat(range(len(widths)), widths), device=model.terms.device)
        self._noise = self.posterior.noise * bool(model.space.tolerances)  # a yield is that of new simulations
        half = self.directions(np.random.default_rng(len(x)), _SAMPLES[sum(lengths) > _LONG] // 2)
        self.fixed_directions = torch.cat([half, -half])[:, None]  # (n_samples, 1, n_values)

    def directions(self, rng: np.random.Generator, n: int) -> Tensor:
        draws = self.posterior.gp.tensor(rng.standard_normal((n, len(self._innovations)))) @ self._innovations
        return draws / draws.square().mean(dim=0).sqrt().clamp_min(1e-300)

    def values(self, x: Tensor, directions: Tensor | None) -> Tensor:
        """The terms at encoded points, (..., n, n_values): their means, or samples that err in these directions."""
        if directions is None:
            return self._warps.values(self.posterior.mean(x))
        mean, variance = self.posterior(x)
        return self._warps.values(mean + (variance + self._noise).sqrt()[:, self._process_of] * directions)


def _warp_tensors(posterior: Posterior) -> WarpTensors:
    gp = posterior.gp
    assert isinstance(gp, WarpedGP)
    warps: Sequence[Warp] = [warp for warp, width in zip(gp.warps, gp.widths, strict=True) for _ in range(width)]
    return WarpTensors(warps, posterior.offset, posterior.scale, gp.device)
