# The worst of 20 seeds on problems that can trap a run, beside `auto` without escapes.
suite:
  - {problems: [islands, gears], budget: 300}
optimizers: [auto, escapes]
settings:
  escapes: {optimizer: without, part: escapes}
indicator: hypervolume
statistic: median
seeds: [100, 101, 102, 103, 104, 105, 106, 107, 108, 109, 110, 111, 112, 113, 114, 115, 116, 117, 118, 119]
