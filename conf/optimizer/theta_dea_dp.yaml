# θ-DEA-DP: two networks predict dominance and pick one of thousands of offspring. For a few hundred evaluations.
_target_: orchestrator.optimizers.theta_dea_dp:ThetaDeaDp
n_initial: null  # points of the initial Latin hypercube; null: 11n - 1 for n variables
divisions: null  # of the weight vectors, [outer] or [outer, inner]; null: [10] for two objectives, [4] for three, ...
theta: 5.0  # penalty on the distance from a weight vector
limits: null  # [low, high] of each objective on the true front, [-high, -low] if it is maximised; null: estimated
n_offspring: 7000  # children that the networks choose from
category_size: 300  # the largest number of children that reach the second stage of that choice
depth: 3  # layers of each network, the output included
width: 200  # units in each hidden layer
epochs: 20  # of the first training; an update takes fewer, the more accurate a network is
learning_rate: 0.005  # of Adam, at the start of each training
weight_decay: 1.0e-5  # of Adam
window: null  # the latest evaluations to train on; null: 11n + 24 for n variables
accuracy: 0.9  # a network this accurate on new results, in every class, is not updated
