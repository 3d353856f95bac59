# RASM: a ranking SVM, trained on dominance, filters offspring. For thousands of evaluations.
_target_: orchestrator.optimizers.rasm:Rasm
base: s_nsga2  # the algorithm that breeds and selects: s_nsga2 or mo_cma_es
p: 10  # children bred for each one evaluated
population: 100  # survivors, and the batch of a synchronous run
n_initial: null  # points of the initial Latin hypercube; null: one population
sigma: 0.6  # the first step size of mo_cma_es, as a share of each variable's range
training_size: 1000  # the largest number of evaluations to train on; the worst are dropped
c: 1000.0  # the SVM's penalty for a violated constraint
