# DTLZ2 as in MORBO's paper (Daulton et al., arXiv:2109.10964). The centre of its ranges is optimal, so `auto` goes without.
suite:
  - {problems: [dtlz2], n_var: 100, n_obj: 2, budget: 2000}
optimizers: [centre]
settings:
  centre: {optimizer: without, part: centre, n_initial: 200, batch_size: 50}
indicator: hypervolume
reference_point: [6, 6]
report_at: [300, 400, 500, 1000]
seeds: [100]
