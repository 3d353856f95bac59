"""BoTorch's qLogNEHVI, Xopt's MOBO and scipy's `least_squares`, for `orchestrate bench benchmarks/simulators.yaml`.

Each is set up as someone who knows the tool would set it up. The two Bayesian ones take the initial design, whole
numbers and known constraints from our base class, and count a failure as the worst result so far.
"""

import contextlib
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import torch
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.acquisition.objective import GenericMCObjective
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.optimize import least_squares

from orchestrator.optimizers.base import Optimizer


class _Bayesian(Optimizer):
    def __init__(self, setup, *, samples: int, restarts: int, iterations: int):
        super().__init__(setup, n_initial=2 * (setup.space.n_var + 1), batch_size=4)
        self.study, self.samples, self.restarts, self.iterations = setup.study, samples, restarts, iterations

    def propose(self, n):
        history = self.history
        x = np.vstack([history.x, history.failed])
        f, g = (np.vstack([y, np.tile(y.max(axis=0), (len(history.failed), 1))]) for y in (history.f, history.g))
        with warnings.catch_warnings(action="ignore"), torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(self.rng.integers(2**31)))
            return self.suggest(x, f, g, n)

    def reference(self, f):
        """The given point, or else one just beyond the worst results. Also the scale of each objective."""
        point = np.where(np.isfinite(self.reference_point), self.reference_point, f.max(0) + 0.1 * np.ptp(f, axis=0))
        return point, np.maximum(np.abs(point - f.min(axis=0)), 0.1 * np.abs(point)) + 1e-300


class Transform:
    """The logarithm for an outcome that spans a decade, asinh for a signed one with a long tail, or else none."""

    def __init__(self, values, centre):
        self.sign, self.centre = np.sign(values[0]), centre
        sizes, distances = values * self.sign, np.abs(values - centre)
        self.is_log = sizes.min() > 0 and sizes.max() > 10 * sizes.min() and centre * self.sign > 0
        self.scale = np.quantile(distances[distances > 0], 0.25) if distances.any() else 1.0
        self.is_asinh = not self.is_log and distances.max() > 50 * self.scale

    def forward(self, values):
        """Ascending, and 0 at the centre."""
        if self.is_log:
            return self.sign * np.log(values / self.centre)
        scaled = (values - self.centre) / self.scale
        return np.arcsinh(scaled) if self.is_asinh else scaled

    def backward(self, samples):
        if self.is_log:
            return self.centre * torch.exp((self.sign * samples).clamp(max=30))
        return self.centre + self.scale * (torch.sinh(samples.clamp(-30, 30)) if self.is_asinh else samples)


class QLogNEHVI(_Bayesian):
    """A GP for each transformed outcome, and the hypervolume in the study's own units. qLogNEI for one objective."""

    def suggest(self, x, f, g, n):
        transforms = [Transform(column, column.min()) for column in f.T]
        columns = [transform.forward(column) for transform, column in zip(transforms, f.T, strict=True)]
        values = [self.study.unscore(*row) for row in zip(f, g, strict=True)]
        for constraint in (c for c in self.study.constraints if c.name not in self.study.known_names):
            own = np.array([row[constraint.name] for row in values])
            for sign, limit in ((-1, constraint.low), (1, constraint.high)):
                if np.isfinite(limit):
                    margin = sign * Transform(own, limit).forward(own)
                    columns.append(margin / (margin.std() or 1))
        x, n_obj = torch.tensor(x), f.shape[1]
        model = SingleTaskGP(x, torch.tensor(np.column_stack(columns)))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        common = {
            "X_baseline": x,
            "sampler": SobolQMCNormalSampler(torch.Size([self.samples])),
            "constraints": [lambda y, j=j: y[..., j] for j in range(n_obj, len(columns))] or None,
            "prune_baseline": True,
        }
        if n_obj == 1:
            objective = GenericMCObjective(lambda y, X=None: -y[..., 0])
            acquisition = qLogNoisyExpectedImprovement(model, objective=objective, **common)
        else:
            point, scale = self.reference(f)

            def gains(y, X=None):
                return torch.stack(
                    [(point[j] - t.backward(y[..., j])) / scale[j] for j, t in enumerate(transforms)], -1
                )

            objective = GenericMCMultiOutputObjective(gains)
            acquisition = qLogNoisyExpectedHypervolumeImprovement(model, [0.0] * n_obj, objective=objective, **common)
        bounds = torch.tensor([[0.0], [1.0]], dtype=x.dtype).expand(2, x.shape[1])
        options = {"maxiter": self.iterations, "sample_around_best": True}
        return (
            optimize_acqf(
                acquisition,
                bounds,
                n,
                self.restarts,
                256,
                options,
                sequential=True,
                retry_on_optimization_warning=False,
            )[0]
            .detach()
            .numpy()
        )


class XoptMOBO(_Bayesian):
    """Xopt's own model and acquisition function, given outcomes of a size near 1."""

    def suggest(self, x, f, g, n):
        from xopt import VOCS
        from xopt.generators.bayesian import ExpectedImprovementGenerator, MOBOGenerator

        point, scale = self.reference(f)
        parts = {"x": x, "f": (f - point) / scale, "g": g / self.history.constraint_scale()}
        names = {key: [f"{key}{j}" for j in range(part.shape[1])] for key, part in parts.items()}
        vocs = VOCS(
            variables={name: [0, 1] for name in names["x"]},
            objectives=dict.fromkeys(names["f"], "MINIMIZE"),
            constraints={name: ["LESS_THAN", 0] for name in names["g"]},
        )
        if f.shape[1] == 1:
            generator = ExpectedImprovementGenerator(vocs=vocs, n_monte_carlo_samples=self.samples)
        else:
            reference = dict.fromkeys(names["f"], 0.0)
            generator = MOBOGenerator(vocs=vocs, reference_point=reference, n_monte_carlo_samples=self.samples)
        generator.numerical_optimizer.n_restarts = self.restarts
        generator.numerical_optimizer.max_iter = self.iterations
        generator.numerical_optimizer.max_time = None  # or the points would depend on the machine's load
        generator.add_data(pd.concat([pd.DataFrame(part, columns=names[key]) for key, part in parts.items()], axis=1))
        return pd.DataFrame(generator.generate(n))[names["x"]].to_numpy(float)


class _BudgetSpent(Exception):
    pass


class LeastSquares:
    """For an objective `sum((...) ** 2)`. It simulates one point at a time, and its finite differences count too.

    It starts within the middle fifth of each range, and again at a random point if it converges early.
    """

    def __init__(self, setup, *, step: float):
        self.study, self.step, self.rng = setup.study, step, np.random.default_rng(setup.seed)
        (name,) = (objective.name for objective in self.study.objectives)
        if not (match := re.fullmatch(r"sum\((\(.*\)) ?\*\* ?2\)", self.study.formulas.get(name, ""))):
            raise ValueError("least_squares needs an objective of the form sum((...) ** 2)")
        self.formulas = replace(self.study, formulas={**self.study.formulas, "residuals": match[1]}).parsed

    def guide(self, **guidance):
        pass

    def minimize(self, simulate, budget):
        seen = {}

        def residuals(shifted):  # the step of a finite difference is relative, so the cube is shifted away from 0
            if shifted.tobytes() not in seen:
                if len(seen) == budget:
                    raise _BudgetSpent
                x = shifted - 1
                outputs = self.study.parsed.without_formulas(simulate(x))
                seen[shifted.tobytes()] = self.formulas.with_outputs(self.study.decode(x.tolist()), outputs)[
                    "residuals"
                ]
            return seen[shifted.tobytes()]

        start = self.rng.uniform(1.4, 1.6, self.study.space.n_var)
        with contextlib.suppress(_BudgetSpent):
            while True:
                least_squares(residuals, start, bounds=(1, 2), diff_step=self.step)
                start = self.rng.uniform(1, 2, len(start))
