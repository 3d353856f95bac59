defaults:
- simulator: function
- optimizer: nsga2
- cluster: processes
simulator:
  _target_: simulators.function:Function
  function: model.py:evaluate
  kwargs: null
  files: null
  env: null
  keep: none
  cpus: 1
  scratch: null
optimizer:
  _target_: orchestrator.optimizers.nsga2:NSGA2
  population: 4
  n_initial: null
cluster:
  _target_: orchestrator.execution.processes:ProcessesCluster
budget: 12
seed: 3
workers: 1
mode: sync
batch_size: null
timeout: null
retries: 0
grace: 30.0
run_dir: /tmp/format-3/run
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
    gap:
      range: [0.5, 2.9]
      unit: mm
      tolerance: 0.1
    cutout:
      choices: [none, slot]
    depth:
      range: [1, 2]
      when: cutout == "slot"
      default: 0
  objectives:
    cost: MINIMIZE
    misfit: MINIMIZE
  constants:
    load: 3
    measured:
      file: target.csv
      column: second
      numbers: 2.0 3.0
formulas:
  misfit: sum((profile - measured) ** 2)
abort:
  diverged: residual > 11
