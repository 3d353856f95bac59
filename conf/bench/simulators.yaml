# Ordinary studies with real simulators. Tune an optimizer on one group, and report on the other.
studies:  # each is a folder in conf/bench/studies, or beside your own file; `reference` is that of the hypervolume
  photoinjector: {group: tuning, reference: {norm_emit_x: 3.3e-9, charge: 0}, at: {charge: 8e-14}}
  photoinjector_short: {group: tuning, reference: {norm_emit_x: 1.5e-8, charge: 0}, at: {charge: 8e-14}}
  op_amp: {group: tuning, reference: {bandwidth: 0, power: 1e-3}}
  lowpass: {group: tuning, reference: {loss: 3, attenuation: 20}}
  truss: {group: tuning, reference: {weight: 10000, deflection: 6}}
  envelope: {group: tuning}
  linac: {group: reporting, reference: {sigma_t: 5e-13, spread: 2e-3}}
  cantilever: {group: reporting, reference: {mass: 10, lowest_mode: 20, deflection: 6}}
  water: {group: reporting, reference: {cost: 1.5e6, resilience: 0.2}}
  burner: {group: reporting, reference: {NO: 25, exit_temperature: 1800}}
  loudspeaker: {group: reporting}
  girder: {group: reporting}
problems: null  # run only these studies or groups
optimizers: [auto]  # the first is the one that the others are compared with
settings: {}  # by optimizer; with `optimizer: NAME` among them, the entry is a variant under a name of its own
guided: []  # the optimizers that are told the reference point
seeds: 3  # how many, counted from 0, or a list
budget: 100
batch_size: 4  # null: each optimizer's own
report_at: [40]  # smaller budgets that get rows in the table too
compare: {}  # other folders of results to set beside these, as in {before: runs/bench/old}
out: null  # the folder of results; null: runs/bench/simulators
