# Three equilibria: two like pumps hold one unstable level, and either may leave the work to the other.
# List them with `diffgame equilibria`, and use one with `--equilibrium 2`.
name: shared_load
parameters: {growth: 3}       # at 1 or less there is only one equilibrium
system:
  states: [level]
  inputs: [pump1, pump2]
  A: growth
  B: [1, 1]
objectives:
  - {name: first, Q: 1, R: 1}
  - {name: second, Q: 1, R: 1}
simulation: {x0: [1]}
