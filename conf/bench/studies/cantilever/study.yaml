# A tapered steel arm with 5 kg at its tip, in CalculiX: mass, lowest natural frequency and deflection.
defaults:
  - simulator: command
vocs:
  variables:  # at four even stations from the root to the tip
    width1: {range: [8, 50], unit: mm}
    width2: {range: [8, 50], unit: mm}
    width3: {range: [8, 50], unit: mm}
    width4: {range: [8, 50], unit: mm}
    height1: {range: [8, 70], unit: mm}
    height2: {range: [8, 70], unit: mm}
    height3: {range: [8, 70], unit: mm}
    height4: {range: [8, 70], unit: mm}
  objectives: {mass: MINIMIZE, lowest_mode: MAXIMIZE, deflection: MINIMIZE}
  constraints:
    largest_stress: [LESS_THAN, 120]  # MPa
formulas:
  lowest_mode: frequencies[0]
  largest_stress: max(stress)
simulator:
  command: ccx cantilever
  templates: [cantilever.inp.j2]
  parser: read.py:outputs
