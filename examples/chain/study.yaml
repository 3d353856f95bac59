# A photoinjector in IMPACT-T, whose bunch goes on through a linac and a chicane in elegant.
# Needs ImpactTexe and elegant on PATH.
defaults:
  - simulator: impact_t

vocs:
  variables:
    beam:sigma_t: {range: [3e-12, 8e-12], unit: s}  # the laser's pulse
    solenoid: [0.9, 1.1]                            # times the deck's field
    LINAC:PHASE: {range: [-30, 0], unit: deg}       # each code takes the variables that its deck has
    chicane: [0.7, 1.3]                             # times the lattice's angles
  objectives:
    compressor.norm_emit_x: MINIMIZE
    compressor.sigma_t: MINIMIZE
  constraints:
    compressor.transmission: [GREATER_THAN, 0.95]

cases:
  injector:
    simulator:
      deck: ImpactT.in
      beam: {charge: 100e-12, n_particle: 1000, sigma_x: 0.4e-3, mean_transverse_energy: 0.2}
      autophase: true
      parameters:
        solenoid: {name: SOL:solenoid_field_scale, relative: multiply}
  compressor:
    after: injector  # and so starts from its final bunch
    backend: elegant
    simulator:
      deck: compressor.ele
      autophase: true
      parameters:
        chicane: {name: angle, relative: multiply}

abort:
  lost: transmission < 0.8

budget: 40
timeout: 900
