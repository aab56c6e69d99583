# A leader: two pumps refill one reservoir, and the one that commits first leaves most of the work to the other.
name: leader
system:
  time: discrete
  states: [level]             # m, off its set point
  inputs: [flow_city, flow_farm]      # cubic metres in one step
  A: 1
  B: [[0.5, 0.5]]             # m for each of those
objectives:                   # both want the level back, and each pays for its own pumping
  - {name: city, Q: 10, R: 1}
  - {name: farm, Q: 10, R: 1}
solver:
  leader: city                # at each step it sets its flow first, and the farm replies
simulation: {x0: [-1]}
