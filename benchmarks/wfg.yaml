# `auto` on the WFG problems of the CRSEA paper, with 16 variables.
suite:
  - {problems: [wfg1, wfg2, wfg3, wfg4, wfg5, wfg6, wfg7, wfg8, wfg9], n_var: 16, n_obj: 2, k: 2, budget: 300}
optimizers: [auto]
seeds: [100, 101, 102]
published: crsea
