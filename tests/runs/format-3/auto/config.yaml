defaults:
- simulator: function
- optimizer: auto
- cluster: processes
simulator:
  _target_: simulators.function:Function
  function: model.py:evaluate
  kwargs: null
  files: null
  env: null
  cpus: 1
  keep: failed
  scratch: null
optimizer:
  _target_: orchestrator.optimizers.auto:Auto
  n_initial: null
  batch_size: 4
cluster:
  _target_: orchestrator.execution.processes:ProcessesCluster
budget: 24
seed: 3
workers: 1
mode: sync
batch_size: null
timeout: null
retries: 0
grace: 30.0
run_dir: /tmp/format-3/auto
warm_start: null
reference_point: null
stop:
  core_hours: null
  hours: null
  stalled: null
model:
  device: auto
vocs:
  variables:
    gap: [0.5, 3]
    depth: [1, 2]
  objectives:
    cost: MINIMIZE
    misfit: MINIMIZE
  constants:
    load: 2.2
formulas:
  misfit: sum((profile - 1) ** 2)
fidelity:
  coarse:
    constants:
      cells: 10
    cost: 0.25
  fine:
    constants:
      cells: 50
    cost: 1
