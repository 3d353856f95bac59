# A staged gas-turbine burner as a chain of reactors in Cantera: nitric oxide against the temperature at its exit.
defaults:
  - simulator: function
vocs:
  variables:
    equivalence_ratio: [0.45, 0.85]
    primary_air: [0.3, 0.9]   # the share of the air that enters the first stage
    primary_fuel: [0.4, 1]    # and of the fuel
    hydrogen: [0, 0.4]        # the share of the fuel, by volume
    steam: [0, 0.12]          # moles for each mole of air
    flame_time: {range: [0.3, 4], scale: log, unit: ms}     # in the first, stirred zone
    primary_time: {range: [0.5, 12], scale: log, unit: ms}  # in the duct behind it
    burnout_time: {range: [0.5, 12], scale: log, unit: ms}  # after the rest has been mixed in
  objectives: {NO: MINIMIZE, exit_temperature: MAXIMIZE}  # ppm and K
  constraints:
    total_time: [LESS_THAN, 12]
    CO: [LESS_THAN, 150]  # ppm
  constants: {inlet_temperature: 700, pressure: 15e5}
formulas:
  total_time: flame_time + primary_time + burnout_time
simulator:
  function: reactors.py:evaluate
