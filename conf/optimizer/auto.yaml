# The default: Bayesian optimisation that finds out during the run which model and search suit the problem.
_target_: orchestrator.optimizers.auto:Auto
n_initial: null  # points of the initial design; null: the number of variables plus 2, but at most a fifth of the budget, and at least 6
batch_size: 4  # points at a time with mode=sync
