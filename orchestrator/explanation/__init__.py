"""The surrogate as a user sees it: fitted from the archive, validated, and asked questions."""

ESTIMATE = ".estimate"
"""Follows the name of a noisy objective, in the heading of its estimates."""
YIELD, MEAN = "yield", ".mean"
"""The heading of a design's predicted yield, and the ending of that of an objective's predicted mean."""
