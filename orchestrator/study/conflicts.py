"""Finds a design that meets the known constraints, or names the constraints that conflict."""

from dataclasses import replace

import numpy as np

from orchestrator.errors import StudyError
from orchestrator.optimizers.common.region import EmptyRegionError
from orchestrator.study.study import Constraint, Study


def allowed_point(study: Study, share: float = 0.5) -> list[float]:
    """The point at this share of every range, or else a point well inside the known constraints.

    Raises `StudyError` if the known constraints allow no point.
    """
    x, region = np.full((1, len(study.variables)), share), study.space.region
    if region is not None and not region.allows(x)[0]:
        if _is_empty(study):
            raise StudyError(_explain(study))
        inside = region.particles[:, region.columns]
        x[0, region.columns] = inside[np.square(inside - np.quantile(inside, share, axis=0)).sum(axis=1).argmin()]
    point: list[float] = x[0].tolist()
    return point


def _is_empty(study: Study) -> bool:
    try:
        return study.space.region is not None and not len(study.space.region.particles)
    except EmptyRegionError:
        return True


def _explain(study: Study) -> str:
    """The message that names a smallest set of conflicting constraints, found by Chinneck's deletion filter."""
    needed = [c for c in study.constraints if c.name in study.known_names]
    for constraint in list(needed):
        others = [c for c in needed if c != constraint]
        if _is_empty(replace(study, constraints=tuple(others))):
            needed = others
    verdict = "this known constraint" if len(needed) == 1 else "these known constraints together, so they conflict"
    listed = "".join(f"\n  {_describe(study, constraint)}" for constraint in needed)
    return f"No design within the variables' ranges was found that meets {verdict}:{listed}\nWiden a range or a limit."


def _describe(study: Study, constraint: Constraint) -> str:
    sides = (("at least", constraint.low), ("at most", constraint.high))
    limits = " and ".join(f"{word} {limit:g}" for word, limit in sides if np.isfinite(limit))
    return f"{constraint.name} = {study.formulas[constraint.name]:.200} must be {limits}"
