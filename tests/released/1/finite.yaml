version: 1
name: finite
system: {time: sampled, dt: 0.5, sampled_cost: exact, A: [[0, 1], [0, 0]], B: [0, 1]}
objectives:
  - {Q: 1, R: 1, Qf: 2}
horizon: 2
worst_case: {B: [0, 1], gamma: 5}
simulation: {x0: [1, 0], samples: 5}
