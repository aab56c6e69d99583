# Worst-case (H-infinity) design: hold a cart still against the nastiest push of a given energy.
name: worst_case
system:
  states: [position, speed]
  inputs: [force]
  A: [[0, 1], [0, 0]]
  B: [0, 1]
objectives:
  - {name: hold, Q: {diag: [1, 0]}, R: 1}
worst_case:
  B: [0, 1]                   # the disturbance enters where the force does
  gamma: smallest             # or a number: the bound on the gain from disturbance to cost
  margin: 0.3                 # design 30% above the critical gamma, at which the gains blow up
simulation: {x0: [1, 0], duration: 15}    # the run itself has no disturbance
