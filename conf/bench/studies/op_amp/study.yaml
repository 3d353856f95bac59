# A two-stage CMOS operational amplifier in ngspice: bandwidth against power, with enough gain and phase margin.
defaults:
  - simulator: command
vocs:
  variables:
    w_input: {range: [5, 200], scale: log, unit: um}
    w_mirror: {range: [2, 100], scale: log, unit: um}
    w_tail: {range: [2, 100], scale: log, unit: um}
    w_driver: {range: [10, 500], scale: log, unit: um}
    w_sink: {range: [10, 300], scale: log, unit: um}
    length1: {range: [0.5, 3], scale: log, unit: um}
    length2: {range: [0.5, 3], scale: log, unit: um}
    c_miller: {range: [0.5, 8], scale: log, unit: pF}
    r_zero: {range: [100, 10000], scale: log, unit: ohm}
  objectives: {bandwidth: MAXIMIZE, power: MINIMIZE}
  constraints:
    gain: [GREATER_THAN, 75]
    phase_margin: [GREATER_THAN, 60]
formulas:
  power: 3.3 * supply_current
  phase_margin: 180 + degrees(phase)
simulator:
  command: ngspice -n -b op_amp.cir
  templates: [op_amp.cir.j2]
  outputs:
    gain: {regex: '^gain\s*=\s*(\S+)', unit: dB}
    bandwidth: {regex: '^bandwidth\s*=\s*(\S+)', unit: Hz}
    phase: {regex: '^phase\s*=\s*(\S+)', unit: rad}
    supply_current: {regex: '^supply_current\s*=\s*(\S+)', unit: A}
