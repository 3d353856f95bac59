# A triplet of quadrupoles that should give a small spot with weak magnets. See docs/how-to/formulas.md.
defaults:
  - simulator: function

vocs:
  variables:
    z1: {range: [0.2, 2.8], step: 0.05, unit: m}  # the girder has holes every 5 cm
    z2: {range: [0.2, 2.8], step: 0.05, unit: m}
    z3: {range: [0.2, 2.8], step: 0.05, unit: m}
    k1: {range: [0, 3], unit: 1/m}
    k2: {range: [-4, 0], unit: 1/m}
    k3: {range: [0, 3], unit: 1/m}
  objectives:
    spot: {type: MINIMIZE, unit: m}
    power: MINIMIZE
  constraints:
    gap12: [GREATER_THAN, 0.25]  # known: a design that breaks one is never simulated
    gap23: [GREATER_THAN, 0.25]
    widest: [LESS_THAN, 0.005]  # needs the simulation
  constants:
    length: 3.0  # m

formulas:
  gap12: z2 - z1
  gap23: z3 - z2
  power: k1**2 + k2**2 + k3**2
  spot: hypot(sigma_x, sigma_y)
  widest: max(max(envelope_x), max(envelope_y))

simulator:
  function: model.py:evaluate

budget: 80
stop:
  stalled: 30
