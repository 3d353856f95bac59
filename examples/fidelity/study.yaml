# The photoinjector at two resolutions: see docs/how-to/fidelity.md.
# The simulator brings its 13 variables and both objectives.
defaults:
  - simulator: photoinjector
fidelity:      # cheapest first; the last level is the truth
  coarse: {simulator: {particles: 200, mesh: 8}, cost: 0.0125}
  fine: {simulator: {particles: 8000, mesh: 32, refinement: 2}, cost: 1}
budget: 15     # in fine evaluations; a coarse one uses its share
reference_point:
  norm_emit_x: 9e-9  # m
  charge: 0  # C
