"""Optimisation over several fidelity levels. docs/explanation/fidelity.md explains the methods."""

from collections.abc import Mapping
from typing import Any

from orchestrator.optimizers.base import AskTell, Optimizer, Setup


def with_levels(algorithm: type[Optimizer], setup: Setup, settings: Mapping[str, Any], n_levels: int) -> AskTell:
    """The optimizer for a study. With two or more levels, its points have their level in a last column."""
    if n_levels < 2:
        return algorithm(setup, **settings)
    if getattr(algorithm, "models_levels", False):
        from orchestrator.optimizers.fidelity.related_levels import RelatedLevels  # loads torch

        return RelatedLevels(algorithm, setup, settings, n_levels)
    from orchestrator.optimizers.fidelity.ladder import Ladder

    return Ladder(algorithm, setup, settings, n_levels)
