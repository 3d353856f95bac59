# Table 1 of the SAEA/ME paper.
defaults: [default, _self_]
suite:
  - problems: &all [zdt1, zdt2, zdt3, zdt4, zdt6, dtlz1, dtlz2, dtlz3, dtlz4, dtlz5, dtlz6, dtlz7]
    n_var: 10
    budget: 300
  - {problems: *all, n_var: 20, budget: 400}
  - {problems: *all, n_var: 50, budget: 800}
optimizers: [saea_me]
settings:
  saea_me: {crossover: blend}  # as in the authors' code
seeds: 20
published: saea_me
