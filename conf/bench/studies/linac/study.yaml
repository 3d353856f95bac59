# Two stages of bunch compression with a harmonic cavity, in elegant: bunch length against energy spread.
defaults:
  - simulator: elegant
vocs:
  variables:
    L1:PHASE: {range: [-30, -5], unit: deg}  # from the crest
    HARMONIC:VOLT: {range: [0, 30e6], unit: V}
    HARMONIC:PHASE: {range: [160, 200], unit: deg}
    angle1: {range: [0.06, 0.12], unit: rad}
    L2:PHASE: {range: [-30, 10], unit: deg}
    angle2: {range: [0.02, 0.07], unit: rad}
    L3:PHASE: {range: [-10, 40], unit: deg}
  objectives: {sigma_t: MINIMIZE, spread: MINIMIZE}
  constraints:
    mean_kinetic_energy: [GREATER_THAN, 1.1e9]
formulas:
  spread: sigma_energy / mean_kinetic_energy
simulator:
  deck: linac.ele
  beam: {charge: 100e-12, n_particle: 400, mean_kinetic_energy: 100e6, sigma_energy: 20e3, sigma_t: 2.5e-12, sigma_x: 2e-4, norm_emit_x: 5e-7}
  autophase: true
