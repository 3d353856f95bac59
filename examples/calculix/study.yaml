# A tapered steel cantilever in CalculiX: one mesh and three load cases. Mass against deflection, within a stress limit.
# Needs ccx on PATH, which Debian has as calculix-ccx.
defaults:
  - simulator: command

vocs:
  variables:
    width: {range: [10, 50], unit: mm}
    root_height: {range: [20, 80], unit: mm}
    tip_height: {range: [10, 60], unit: mm}
  constants: {length: 500, downward: 0, sideways: 0, pull: 0}  # mm, and the forces at the tip in N
  objectives:
    mesh.mass: {type: MINIMIZE, unit: kg}
    down.deflection: {type: MINIMIZE, unit: mm}
  constraints:
    worst_stress: [LESS_THAN, 160]  # MPa

formulas:
  worst_stress: max(cases.stress)

simulator:  # of each case that does not say otherwise
  command: ccx load
  templates: load.inp.j2
  parser: results.py:read

cases:
  mesh:
    simulator: {command: python mesh.py, templates: null, parser: null}
  down: {after: mesh, constants: {downward: 2000}}
  side: {after: mesh, constants: {sideways: 800}}
  oblique: {after: mesh, constants: {downward: 1200, sideways: 500, pull: 10000}}

budget: 40
timeout: 120
