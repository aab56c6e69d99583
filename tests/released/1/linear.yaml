version: 1
name: linear
parameters: {k: 2, effort: k / 4}
system:
  states: [position, speed]
  inputs: [push, brake]
  A: {file: A.csv}
  B: "[0 0; 1 -0.5]"
  M: [[2, 0], [0, 1]]
  C: [1, 1]
  outputs: [sum]
objectives:
  - {name: hold, size: 1, Q: {diag: {position: 10}}, R: effort, R_others: {calm: 0.1}, Qf: 1}
  - {name: calm, Q: [[1, 0], [0, k^2]], R_joint: {diag: [0.2, 1]}, N: [[0, 0.1], [0, 0]]}
horizon: infinite
discount_rate: 0.01
tolerances: {residual: 1e-10, state: 1e-3}
solver: {method: auto, start: terminal, concept: feedback, max_iterations: 500}
lqr: {Q: 1, R: 1}
simulation: {x0: [1, 0], target: {position: 0.5}, tracking: feedforward, duration: 8, samples: 5}
sweep:
  vary: {k: "lin:1:2:2"}
  run: compare-lqr
  gains: true
