# SAEA/ME: Gaussian processes on the variables that matter, searched by NSGA-II. For smooth problems of 10 to 50 variables.
_target_: orchestrator.optimizers.saea_me:SAEAME
k: 10  # points chosen from each search, and the batch of a synchronous run
population: null  # of the search on the models; null: 50 up to 10 variables, 100 at 20, 300 from 50
generations: 30  # of each search on the models
probe: true  # spend n + 1 evaluations, at corners of the bounds, to find which variables affect which output
n_initial: null  # points of the initial Latin hypercube; null: 5 per variable up to 20 variables, 300 from 50
crossover: sbx  # blend adds the authors' blend crossover to the search, which favours the middle of the ranges
