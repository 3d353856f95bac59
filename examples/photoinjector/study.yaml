# Emittance against delivered charge in an electron diffraction beamline: see docs/reference/photoinjector.md.
# The simulator brings its 13 variables and both objectives.
defaults:
  - simulator: photoinjector
budget: 100
reference_point:
  norm_emit_x: 2e-8  # m
  charge: 0  # C
