defaults:
- simulator: function
- optimizer: random
- cluster: processes
simulator:
  _target_: simulators.function:Function
  function: beam.py:solve
  kwargs: null
  files: null
  env: null
  cpus: 1
  keep: failed
  scratch: null
optimizer:
  _target_: orchestrator.optimizers.random:RandomSearch
cluster:
  _target_: orchestrator.execution.processes:ProcessesCluster
budget: 4
seed: 1
workers: 1
mode: async
batch_size: null
timeout: null
retries: 0
grace: 0.0
run_dir: /tmp/format-3/cases
warm_start: null
reference_point: null
stop:
  core_hours: null
  hours: null
  stalled: null
model:
  device: auto
formulas:
  worst: max(cases.stress)
vocs:
  variables:
    height: [1, 4]
  objectives:
    mesh.mass: MINIMIZE
    down.stress: MINIMIZE
  constraints:
    worst: [LESS_THAN, 50]
cases:
  mesh:
    simulator:
      function: beam.py:mesh
  down:
    after: [mesh]
    constants:
      load: 120
  side:
    after: [mesh]
    constants:
      load: 40
    when: down.stress < 60
