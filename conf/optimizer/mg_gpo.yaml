# MG-GPO: evolution whose children are filtered by Gaussian processes. For many workers and a thousand evaluations or more.
_target_: orchestrator.optimizers.mg_gpo:MGGPO
population: 80  # survivors, and the batch of a synchronous run
mutations: 20  # mutants of each survivor that the models judge in a generation
crossovers: 20  # crossovers of each survivor that the models judge in a generation
kappa: 2.0  # children are judged by their mean minus this many standard deviations; 0 never explores
kappa_decay: 0.85  # the factor on kappa in each generation
swarm: false  # breed by a particle swarm too, as the authors' code does; quicker where the optimum is on the bounds
n_initial: null  # points of the initial Latin hypercube; null: one population
