# The great fish war: two countries fish one stock, and each takes more than they would agree on.
# Levhari and Mirman (1980) found its feedback equilibrium in closed form.
name: fish_war
parameters: {growth: 0.5}
system:
  time: discrete              # a step is a year
  states: [stock]             # as a share of what the sea would hold with no fishing
  inputs: [catch_north, catch_south]
  dynamics: {stock: (stock - catch_north - catch_south)^growth}
objectives:                   # a cost is minus the utility; at the end they split what is left
  - {name: north, cost: -log(catch_north), terminal_cost: -log(stock / 2)}
  - {name: south, cost: -log(catch_south), terminal_cost: -log(stock / 2)}
horizon: 20
discount_factor: 0.95
solver:
  guess: {catch_north: stock / 5, catch_south: stock / 5}       # no catch at all would have no logarithm
simulation: {x0: [0.8]}
