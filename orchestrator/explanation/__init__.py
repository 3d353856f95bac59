"""The surrogate behind `explain` and `predict`. It is fitted to a run's results, and tested by cross-validation."""

ESTIMATE = ".estimate"
"""The ending of the heading under which a noisy objective is given without its noise."""
YIELD, MEAN = "yield", ".mean"
"""The heading of a design's predicted yield, and the ending of the heading of an objective's predicted mean."""
