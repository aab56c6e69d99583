# Three power stations steady one grid's frequency. Two of them cooperate, and the third rides on their effort.
name: coalition
system:
  states: [frequency]         # Hz, off its nominal value
  inputs: [power_east, power_west, power_north]     # GW
  A: -0.1                     # 1/s: the loads' own damping
  B: [[0.2, 0.2, 0.2]]        # Hz/s for each GW
objectives:                   # all want the frequency back, and each pays for its own fuel
  - {name: east, Q: 100, R: 1}
  - {name: west, Q: 100, R: 1}
  - {name: north, Q: 100, R: 1}
solver:
  coalitions: [[east, west]]  # they minimise the sum of their costs
simulation: {x0: [-0.2]}
