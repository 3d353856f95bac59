# The two-loop water network of Alperovits and Shamir (1977) in EPANET: the cost of its pipes against its resilience.
defaults:
  - simulator: function
vocs:
  variables:  # each pipe is one of 14 sizes that can be bought
    pipe1: {range: [0, 13], type: int}
    pipe2: {range: [0, 13], type: int}
    pipe3: {range: [0, 13], type: int}
    pipe4: {range: [0, 13], type: int}
    pipe5: {range: [0, 13], type: int}
    pipe6: {range: [0, 13], type: int}
    pipe7: {range: [0, 13], type: int}
    pipe8: {range: [0, 13], type: int}
  objectives: {cost: MINIMIZE, resilience: MAXIMIZE}
  constraints:
    lowest_pressure: [GREATER_THAN, 30]  # m
  constants:
    inches: [1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24]
    price: [2, 5, 8, 11, 16, 23, 32, 50, 60, 90, 130, 170, 300, 550]  # of a metre
    elevation: [150, 160, 155, 150, 165, 160]  # m
    demand: [100, 100, 120, 270, 330, 200]  # m^3/h
formulas:
  cost: 1000 * sum(price[[pipe1, pipe2, pipe3, pipe4, pipe5, pipe6, pipe7, pipe8]])
  lowest_pressure: min(pressure)
  # Todini's index: the share of the spare power that reaches the consumers. The reservoir lies at 210 m.
  resilience: sum(demand * (pressure - 30)) / sum(demand * (210 - elevation - 30))
simulator:
  function: network.py:evaluate
