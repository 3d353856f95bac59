# A low-pass filter of lossy coils in ngspice: the loss up to 1 MHz against the attenuation from 1.5 MHz on.
defaults:
  - simulator: command
vocs:
  variables:
    c1: {range: [1, 8], scale: log, unit: nF}
    l2: {range: [4, 16], scale: log, unit: uH}
    c2: {range: [0.1, 2], scale: log, unit: nF}
    c3: {range: [1, 8], scale: log, unit: nF}
    l4: {range: [4, 16], scale: log, unit: uH}
    c4: {range: [0.1, 2], scale: log, unit: nF}
    c5: {range: [1, 8], scale: log, unit: nF}
  objectives: {loss: MINIMIZE, attenuation: MAXIMIZE}
formulas:  # the gain is in dB, at every 25 kHz from 25 kHz on
  loss: -min(gain[:40])
  attenuation: -max(gain[59:])
simulator:
  command: ngspice -n -b lowpass.cir
  templates: [lowpass.cir.j2]
  outputs:
    gain: {file: gain.txt, column: 2, row: all, unit: dB}
