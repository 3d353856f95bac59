# Find the stiffness that is left in each of eight sections of a girder (CalculiX), from its deflection at 30 places.
defaults:
  - simulator: command
vocs:
  variables:  # shares of the stiffness of sound concrete
    section1: [0.3, 1.2]
    section2: [0.3, 1.2]
    section3: [0.3, 1.2]
    section4: [0.3, 1.2]
    section5: [0.3, 1.2]
    section6: [0.3, 1.2]
    section7: [0.3, 1.2]
    section8: [0.3, 1.2]
  objectives: {misfit: MINIMIZE}
  constants:
    measured: {file: measured.csv, column: deflection}
formulas:
  misfit: sum((deflection - measured) ** 2)
simulator:
  command: ccx girder
  templates: [girder.inp.j2]
  outputs:
    deflection: {file: girder.dat, column: 4, row: all, unit: mm}
