defaults:
  - simulator: analytic
  - optimizer: auto
  - cluster: local
  - _self_

budget: 100            # evaluations to finish, failed ones included
seed: null             # default: drawn at the start, and recorded
workers: null          # simulations at once; default: as many as the CPUs allow
mode: async            # async keeps every worker busy; sync works in batches and is reproducible
batch_size: null       # for sync; default: the optimizer's own
timeout: null          # seconds for one evaluation
retries: 0             # further tries after a failure
grace: 30              # seconds that running simulations get at a graceful stop
run_dir: null          # default: a new dated folder under runs/
warm_start: null       # a CSV file or a run directory of earlier results, or a list of them
earlier_results: check # if their simulator differs: check one design, or take them as keep, prior or ignore
reference_point: null  # by objective name; default: derived from the first feasible results
stop:                  # end before the budget is spent
  core_hours: null     # the simulations' wall time times their CPUs
  hours: null          # the run's running time, over all its resumes
  stalled: null        # evaluations in a row that gain under 0.1% of hypervolume
model:
  device: auto         # auto, cpu or cuda
