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
earlier_results: check # what to do with results of an edited simulator: check, keep, prior or ignore
reference_point: null  # by objective name; default: derived from the first feasible results
stop:                  # end before the budget is spent
  core_hours: null     # the wall time of all simulations, multiplied by their CPUs
  hours: null          # the run's running time, over all its resumes
  stalled: null        # stop once this many evaluations in a row raise the hypervolume by less than 0.1%
model:
  device: auto         # where the optimizer computes: auto, cpu or cuda
