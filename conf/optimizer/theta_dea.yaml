# θ-DEA, without a surrogate: the baseline of theta_dea_dp.
_target_: orchestrator.optimizers.theta_dea:ThetaDea
n_initial: null  # points of the initial Latin hypercube; null: 11n - 1 for n variables
divisions: null  # of the weight vectors, [outer] or [outer, inner]; null: [10] for two objectives, [4] for three, ...
theta: 5.0  # penalty on the distance from a weight vector
limits: null  # [low, high] of each objective on the true front, [-high, -low] if it is maximised; null: estimated
