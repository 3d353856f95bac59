# Fit the equivalent circuit of a loudspeaker in a vented box (ngspice) to its impedance at 100 frequencies.
defaults:
  - simulator: command
vocs:
  variables:
    r_coil: {range: [4, 8], unit: ohm}
    l_coil: {range: [0.2, 1.5], scale: log, unit: mH}
    force_factor: {range: [5, 11], unit: T m}
    moving_mass: {range: [10, 30], scale: log, unit: g}
    compliance: {range: [0.5, 2], scale: log, unit: mm/N}
    damping: {range: [1, 4], scale: log, unit: kg/s}
    box_tuning: {range: [30, 60], unit: Hz}
  objectives: {misfit: MINIMIZE}
  constants:
    measured: {file: measured.csv, column: impedance}
formulas:
  misfit: sum((impedance - measured) ** 2)
simulator:
  command: ngspice -n -b loudspeaker.cir
  templates: [loudspeaker.cir.j2]
  outputs:
    impedance: {file: impedance.txt, column: 2, row: all, unit: ohm}
