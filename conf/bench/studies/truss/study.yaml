# The classic truss of ten bars in CalculiX: weight against deflection, under a limit on the stress.
defaults:
  - simulator: command
vocs:
  variables:
    a1: {range: [0.1, 35], unit: in^2}
    a2: {range: [0.1, 35], unit: in^2}
    a3: {range: [0.1, 35], unit: in^2}
    a4: {range: [0.1, 35], unit: in^2}
    a5: {range: [0.1, 35], unit: in^2}
    a6: {range: [0.1, 35], unit: in^2}
    a7: {range: [0.1, 35], unit: in^2}
    a8: {range: [0.1, 35], unit: in^2}
    a9: {range: [0.1, 35], unit: in^2}
    a10: {range: [0.1, 35], unit: in^2}
  objectives: {weight: MINIMIZE, deflection: MINIMIZE}
  constraints:
    largest_stress: [LESS_THAN, 25]  # ksi
formulas:
  weight: 0.1 * 360 * (a1 + a2 + a3 + a4 + a5 + a6 + sqrt(2) * (a7 + a8 + a9 + a10))  # lb
  deflection: max(abs(sag))
  largest_stress: max(abs(stress))
simulator:
  command: ccx truss
  templates: [truss.inp.j2]
  parser: read.py:outputs
