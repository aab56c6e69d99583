system:
  time: continuous
  sampled_cost: exact
  states: [position, speed]
  inputs: [push, brake]
  A:
  - [0.0, 1.0]
  - [-2.0, -0.1]
  B: '[0 0; 1 -0.5]'
  M:
  - [2.0, 0.0]
  - [0.0, 1.0]
  C: [1.0, 1.0]
  outputs: [sum]
objectives:
- name: hold
  size: 1.0
  Q:
    diag: {position: 10.0}
  R: 0.5
  R_others: {calm: 0.1}
  Qf: 1.0
- name: calm
  Q:
  - [1.0, 0.0]
  - [0.0, 4.0]
  R_joint:
    diag: [0.2, 1.0]
  N:
  - [0.0, 0.1]
  - [0.0, 0.0]
horizon: infinite
discount_rate: 0.01
solver: {method: auto, start: terminal, concept: feedback, window: 5, max_iterations: 500.0, allow_indefinite: false,
  keep_values: false}
lqr: {Q: 1.0, R: 1.0}
version: 1
name: linear
parameters: {k: 2.0, effort: 0.5}
tolerances: {residual: 1.0e-10, state: 0.001}
simulation:
  x0: [1.0, 0.0]
  target: {position: 0.5}
  tracking: feedforward
  duration: 8.0
  samples: 5.0
