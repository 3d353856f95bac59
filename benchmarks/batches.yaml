# Eight batches of 256.
suite:
  - {problems: [ellipsoids], n_var: 40, budget: 2048}
  - {problems: [cone], n_var: 60, budget: 2048}
  - {problems: [dome, wfg9], n_var: 16, budget: 2048}
  - {problems: [walled], n_var: 18, budget: 2048}
  - {problems: [dtlz7], n_var: 22, budget: 2048}
optimizers: [auto]
settings:
  auto: {n_initial: 256, batch_size: 256}
  on_gpu: {n_initial: 256, batch_size: 256}
indicator: hypervolume
seeds: [101]
