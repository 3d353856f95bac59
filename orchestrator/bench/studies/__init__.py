"""Optimizers on ordinary studies with real simulators, judged against the best results that are known."""
