defaults:
- simulator: function
- optimizer: random
- cluster: local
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
  _target_: orchestrator.optimizers.random:RandomSearch
cluster:
  _target_: orchestrator.runtime.local:LocalCluster
budget: 3
seed: 3
workers: 1
mode: sync
batch_size: null
timeout: null
retries: 0
grace: 30.0
run_dir: /tmp/format-2/added-rows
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
      range: [0.1, 10]
      step: 0.1
    cells:
      range: [1, 4]
      type: int
  objectives:
    cost: MINIMIZE
    gain: MAXIMIZE
  constraints:
    room: [GREATER_THAN, 0]
formulas:
  width: 2 * gap
  room: 12 - gap - cells
  gain: mean(gains)
fidelity:
  coarse:
    constants:
      mesh: 4
    cost: 0.25
  fine:
    constants:
      mesh: 64
    cost: 1
