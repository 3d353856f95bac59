# What `orchestrate bench` runs by default. Every other preset extends this one.
suite:  # a row stands for every combination of its lists; a size that is left out is the problem's usual one
  - {problems: [zdt1, zdt3, dtlz2], n_var: 6, budget: 100}
optimizers: [crsea, nsga2, random]  # the first is the one that the others are tested against
settings: {}  # by optimizer; with `optimizer: NAME` among them, the entry is a variant under a name of its own
seeds: 5  # how many, counted from 0, or a list

problems: null  # run only these problems; one that is not in the suite at the sizes below is added
n_var: null  # run only these sizes: a number or a list
n_obj: null
k: null
budget: null  # evaluations, in place of each row's
in_flight: null  # imitate this many asynchronous workers; null: batches, as with mode=sync
fidelity: null  # cheap levels below each problem, as approximations and their costs, such as {moved: 0.02}

indicator: igd  # what is tested, plotted and set beside the published figure: igd, igd_scaled or hypervolume
statistic: mean  # mean, shown with the standard deviation, or median, shown with the range
report_at: []  # smaller budgets that get rows in the table too
reference_point: null  # of the hypervolume; null: the true front's worst values plus reference_offset
reference_offset: null  # null: a tenth of each objective's range on the true front
errors: []  # hypervolume errors; the table then counts the evaluations to each, and a cell stops at the smallest
published: null  # a file of conf/bench/published/, without .yaml
front_points: {}  # points of the true front for IGD, by number of objectives, as in {8: 1000000}; otherwise 1,000
front_limits: false  # give the true front's range to each optimizer whose `limits` are null

out: null  # the folder of results; null: runs/bench/PRESET
workers: null  # cells at once; null: one for each CPU; 1 on the local machine needs no Ray
